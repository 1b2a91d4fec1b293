"""The user's marks, carried from the given mesh to the working one."""

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, norm, record
from ..marks import ROUND
from ..mesh.closest import ClosestPoints
from ..mesh.connectivity import pair_keys
from ..mesh.geometry import edge_length_graph
from ..mesh.triangle_mesh import TriangleMesh
from ..solid.shapes import Kind, is_proper
from .checked_marks import CheckedMarks
from .dual_graph import SHARP, DualGraph, members
from .features import NO_EDGES
from .regions import Region, fit_region
from .seeds import LARGEST_RADIUS

_FEWEST_ON_A_CYLINDER = 6  # vertices


@record
class Misfit:
    """A mark that no primitive of its kind fits."""

    kind: int
    distance: float
    point: Floats


def marked_creases(mesh: TriangleMesh, checked_marks: CheckedMarks) -> Ints:
    """Return the working mesh's edges (K, 2) along the edges that are marked sharp."""
    if not len(checked_marks.sharp):
        return NO_EDGES
    return edges_along(mesh, cKDTree(mesh.vertices).query(checked_marks.vertices[checked_marks.sharp])[1])


def edges_along(mesh: TriangleMesh, pairs: Ints) -> Ints:
    """Return the interior edges that join each pair of vertices, directly or by a shortest path.

    A pair is passed over if its path is over three times as long as its chord.
    """
    keys = pair_keys(*mesh.edges.T)
    direct = np.isin(pair_keys(*pairs.T), keys)
    found = pairs[direct].tolist()
    graph = edge_length_graph(mesh.vertices, mesh.edges)
    for start, end in pairs[~direct & (pairs[:, 0] != pairs[:, 1])].tolist():
        reach = 3 * norm(mesh.vertices[start] - mesh.vertices[end])
        before = dijkstra(graph, directed=False, indices=start, limit=reach, return_predecessors=True)[1]
        while before[end] >= 0:
            found.append([end, end := int(before[end])])
    wanted = pair_keys(*np.array(found, dtype=np.int64).reshape(-1, 2).T)
    return mesh.edges[np.isin(keys, wanted) & (mesh.degree == 2)]


def fit_marked_regions(
    dual: DualGraph, checked_marks: CheckedMarks, creases: Ints, is_free: Bools, tolerance: float
) -> tuple[list[Region], list[Misfit]]:
    """Fit a primitive to each connected region of marked faces between sharp edges.

    Only faces in the mask `is_free` count. Returns the regions, and the marks that nothing fits within the tolerance.
    """
    if not checked_marks.kinds.any():
        return [], []
    kinds = checked_marks.kinds[ClosestPoints(checked_marks.vertices, checked_marks.triangles).find(dual.centres).face]
    kinds = kinds * is_free
    left, right = kinds[dual.links.T]
    joined: Bools = (left == right) & ~np.isin(pair_keys(*dual.ends.T), pair_keys(*creases.T))
    # A coarse hole turns at each facet as sharply as flat faces do at an edge.
    piece = dual.groups(joined & (dual.sharpness < np.where(left == ROUND, 2 * SHARP, SHARP)))
    regions = []
    misfits = []
    for faces in members(piece, np.unique(piece[kinds > 0])):
        kind = int(kinds[faces[0]])
        region = fit_region(dual, Kind.PLANE, faces)
        points = dual.vertices[region.vertices]
        probes = np.concatenate([points, dual.centres[faces]])
        if kind == ROUND and (
            len(points) < _FEWEST_ON_A_CYLINDER or np.abs(region.heights(points)).max() < tolerance / 10
        ):
            misfits.append(Misfit(kind, 0.0, points.mean(axis=0)))
            continue
        fits = _round_fits(dual, faces) if kind == ROUND else [region]
        fitting = [one for one in fits if np.abs(one.heights(probes)).max() < 0.95 * tolerance]
        if fitting:
            least = min(one.band for one in fitting)
            regions.append(next(one for one in fitting if one.band < 2 * least))
        else:
            distances = np.abs(fits[0].heights(probes))
            misfits.append(Misfit(kind, float(distances.max()), probes[distances.argmax()]))
    return regions, misfits


def _round_fits(dual: DualGraph, faces: Ints) -> list[Region]:
    """The cylinder, and then the other curved surfaces that the faces determine."""
    with np.errstate(all="ignore"):
        cylinder, *others = (fit_region(dual, kind, faces) for kind in tuple(Kind)[1:])
    is_bounded = len(dual.outline(faces)[0]) > 0
    return [cylinder, *(one for one in others if is_bounded and is_proper(one.kind, one.row, LARGEST_RADIUS))]
