"""The user's marks, carried from the given mesh to the working one."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, norm
from ..brep.shapes import Shape
from ..marks import ROUND
from ..mesh.closest import ClosestPoints
from ..mesh.connectivity import pair_keys
from ..prepare.surface import Surface
from .facets import SHARP, Facets, members
from .features import NO_EDGES
from .fitting import fit_cylinder, fit_plane
from .wishes import Wishes

_FEWEST_ON_A_CYLINDER = 6  # vertices


@dataclass(frozen=True, eq=False)
class Misfit:
    """A mark that no shape of its kind fits."""

    kind: int
    distance: float
    point: Floats


def marked_creases(surface: Surface, wishes: Wishes) -> Ints:
    """The working mesh's edges along the sharp ones."""
    if not len(wishes.sharp):
        return NO_EDGES
    return edges_along(surface, cKDTree(surface.vertices).query(wishes.vertices[wishes.sharp])[1])


def edges_along(surface: Surface, pairs: Ints) -> Ints:
    """The inner edges that join each pair of vertices: the one between them, or else the shortest way."""
    keys, count = pair_keys(*surface.edges.T), len(surface.vertices)
    direct = np.isin(pair_keys(*pairs.T), keys)
    found = pairs[direct].tolist()
    graph = csr_array((surface.lengths + 1e-12, surface.edges.T.astype(np.int32)), shape=(count, count))
    for start, end in pairs[~direct & (pairs[:, 0] != pairs[:, 1])].tolist():
        reach = 3 * norm(surface.vertices[start] - surface.vertices[end])
        before = dijkstra(graph, directed=False, indices=start, limit=reach, return_predecessors=True)[1]
        while before[end] >= 0:
            found.append([end, end := int(before[end])])
    wanted = pair_keys(*np.array(found, dtype=np.int64).reshape(-1, 2).T)
    return surface.edges[np.isin(keys, wanted) & (surface.degree == 2)]


def marked_shapes(
    facets: Facets, wishes: Wishes, creases: Ints, tolerance: float
) -> tuple[list[tuple[Shape, Ints]], list[Misfit]]:
    """A shape and its faces for each marked stretch between sharp edges, and the stretches that none fits."""
    if not wishes.kinds.any():
        return [], []
    kinds = wishes.kinds[ClosestPoints(wishes.vertices, wishes.triangles).find(facets.centres).face]
    left, right = kinds[facets.links.T]
    joined: Bools = (left == right) & ~np.isin(pair_keys(*facets.ends.T), pair_keys(*creases.T))
    # A coarse hole turns at each facet as sharply as flat faces do at an edge.
    piece = facets.groups(joined & (facets.sharpness < np.where(left == ROUND, 2 * SHARP, SHARP)))
    shapes, misfits = [], []
    for faces in members(piece, np.unique(piece[kinds > 0])):
        kind, points, normals = int(kinds[faces[0]]), facets.points_of(faces), facets.surface.normals[faces]
        shape: Shape = fit_plane(points, normals)
        probes = np.concatenate([points, facets.centres[faces]])
        bulge = float(np.abs(shape.heights(points)).max())
        if kind == ROUND and (len(points) < _FEWEST_ON_A_CYLINDER or bulge < tolerance / 10):
            misfits.append(Misfit(kind, 0.0, points.mean(axis=0)))
            continue
        if kind == ROUND:
            shape = fit_cylinder(points, normals, facets.centres[faces])
        distances = np.abs(shape.heights(probes))
        if distances.max() < 0.95 * tolerance:
            shapes.append((shape, faces))
        else:
            misfits.append(Misfit(kind, float(distances.max()), probes[distances.argmax()]))
    return shapes, misfits
