"""The user's cage, checked, and the mesh of its subdivision surface."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ..arrays import Floats, Ints
from ..errors import MeshError
from ..mesh.connectivity import components, pair_keys
from ..prepare.inputs import checked_mesh
from ..prepare.weld import first_equal
from ..settings import MOST_PATCHES
from .subdivision import Cage

_FINE_QUADS = 12_000  # at least, in the mesh of a subdivision surface


def checked_cage(vertices: Any, faces: Any, sharp: Any = None) -> Cage:
    """A manifold cage of quads, after one subdivision if it has other faces. Raises MeshError."""
    try:
        points, corners, sizes = checked_mesh(vertices, faces)
        pairs = np.asarray([] if sharp is None else sharp, dtype=np.int64).reshape(-1, 2)
        same = first_equal(points)
        creases, corners = pair_keys(*same[pairs.T]), same[corners]
    except (MeshError, IndexError, TypeError, ValueError) as error:
        raise MeshError(f"The cage is not a usable mesh. {error}") from error
    if (count := len(sizes) if (sizes == 4).all() else sizes.sum()) > MOST_PATCHES:
        raise MeshError(f"The cage would make {count:,} patches, and the limit is {MOST_PATCHES:,}: give a coarser one")
    used, numbers = np.unique(corners, return_inverse=True)
    cage = Cage(points[used], numbers, sizes, np.empty(0, dtype=bool))
    cage = replace(cage, sharp=np.isin(pair_keys(corners, corners[cage.following]), creases))
    _check_manifold(cage)
    return cage if (sizes == 4).all() else cage.subdivided()


def subdivision_mesh(cage: Cage) -> tuple[Floats, Ints, Ints]:
    """Vertices on the limit surface, quads, and sharp edges."""
    cage = cage.subdivided()
    while len(cage.sizes) < _FINE_QUADS:
        cage = cage.subdivided()
    return cage.limit(), cage.corners.reshape(-1, 4), cage.edges[np.unique(cage.edge_of[cage.sharp])]


def refuse(fault: str, point: Floats, remedy: str) -> NoReturn:
    x, y, z = point.tolist()
    raise MeshError(f"{fault} at ({x:.4g}, {y:.4g}, {z:.4g}): {remedy}", (x, y, z))


def _check_manifold(cage: Cage) -> None:
    start, end, points = cage.corners, cage.corners[cage.following], cage.vertices
    middles, uses = (points[start] + points[end]) / 2, np.bincount(cage.edge_of)[cage.edge_of]
    ways = np.bincount(cage.edge_of, start < end)[cage.edge_of]
    for wrong, fault, remedy in (
        (start == end, "has an edge of no length", "merge its vertices by distance"),
        (uses > 2, "has an edge with more than two faces", "delete the inner faces"),
        ((uses == 2) & (ways != 1), "has faces that point opposite ways", "recalculate its normals"),
    ):
        if wrong.any():
            refuse(f"The cage {fault}", middles[wrong.argmax()], remedy)
    order = np.argsort(cage.edge_of, kind="stable")
    twins = order[uses[order] == 2].reshape(-1, 2)
    fan = components(np.column_stack([twins.ravel(), cage.following[twins[:, ::-1].ravel()]]), len(start))
    if (pinched := np.bincount(start[np.unique(fan, return_index=True)[1]]) > 1).any():
        refuse("The cage touches itself in a vertex", points[pinched.argmax()], "pull the two sides apart")
    if (thin := (np.bincount(start) < 3) & (np.bincount(start, uses == 1) == 0)).any():
        refuse("The cage has an inner vertex with only two faces", points[thin.argmax()], "dissolve it")
