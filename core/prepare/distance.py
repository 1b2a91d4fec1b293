"""The Hausdorff distance between two meshes."""

import numpy as np

from ..arrays import Floats, max_by, norm
from ..mesh.closest import ClosestPoints
from ..mesh.geometry import centroids, neighbour_average
from ..mesh.triangle_mesh import TriangleMesh, touches
from .weld import first_equal

_DENSE = 200_000  # faces; the vertices of a denser mesh are samples enough
_AT_ONCE = 200_000
_SECOND_LOOKS = 200
_BLENDING_ROUNDS = 10


def largest_distance(one: TriangleMesh, other: TriangleMesh) -> float:
    """Estimate the two-sided Hausdorff distance, from the vertices and the midpoints of faces and edges."""
    if one is other:
        return 0.0
    if max(len(one.faces), len(other.faces)) <= _DENSE:
        one, other = _drop_common_faces(one, other)
    return _farthest(one, other, _farthest(other, one, 0.0))


def drawn_within(moved: TriangleMesh, before: TriangleMesh, limit: float) -> TriangleMesh:
    """Blend `moved` back towards `before`, which has the same faces, wherever the two are farther apart than that."""
    count = len(moved.vertices)
    half = np.empty(len(moved.edges), dtype=np.int64)
    half[moved.edge_of] = np.arange(moved.faces.size)
    corner = np.empty(count, dtype=np.int64)
    corner[moved.faces.ravel()] = np.arange(moved.faces.size)
    # The samples are the vertices and the edges' midpoints, each as the mean of two vertices.
    pairs, home = np.r_[np.tile(np.arange(count), (2, 1)).T, moved.edges], np.r_[corner, half] // 3
    average = neighbour_average(moved.edges, np.ones(len(moved.edges)), count)
    on_before = before.closest
    for _ in range(_BLENDING_ROUNDS):
        moves = moved.vertices - before.vertices
        far = norm(moves[pairs].mean(axis=1)) > limit
        pairs, home = pairs[far], home[far]
        ahead = on_before.walk(moved.vertices[pairs].mean(axis=1), home)
        behind = moved.closest.walk(before.vertices[pairs].mean(axis=1), home)
        distance = max_by(pairs.ravel(), np.repeat(np.maximum(ahead.distance, behind.distance), 2), count)
        back = np.where(distance > limit, 1 - 0.85 * limit / np.maximum(distance, limit), 0.0)
        if not back.any():
            break
        for _ in range(3):
            back = np.maximum(back, average @ back)
        moved = moved.moved_to(moved.vertices - back[:, None] * moves)
    return moved


def _drop_common_faces(one: TriangleMesh, other: TriangleMesh) -> tuple[TriangleMesh, TriangleMesh]:
    """Both without the faces that they share, but for those beside a difference."""
    first = first_equal(np.concatenate([centroids(each.vertices, each.faces) for each in (one, other)]))
    own = np.split(np.bincount(first)[first] != 2, [len(one.faces)])
    corners = [each.vertices[np.unique(each.faces[rows])] for each, rows in zip((one, other), own, strict=True)]
    first_copy = first_equal(np.concatenate([*corners, one.vertices, other.vertices]))
    count = sum(map(len, corners))
    near = np.split(first_copy[count:] < count, [len(one.vertices)])
    return one.without(~touches(one.faces, near[0])), other.without(~touches(other.faces, near[1]))


def _farthest(mesh: TriangleMesh, other: TriangleMesh, least: float) -> float:
    """The largest distance from the samples of the mesh to the other, if that is above the `least`."""
    if not len(mesh.faces) or not len(other.faces):
        return least
    used = np.flatnonzero(mesh.marked(mesh.faces))
    bounds = np.zeros(len(mesh.vertices))
    bounds[used], least = _search(mesh.vertices.take(used, axis=0), other.closest, least)
    for rows in (mesh.faces, mesh.edges) if len(mesh.faces) <= _DENSE else ():
        # A middle is no further off than a corner, plus its distance from that corner.
        middles = centroids(mesh.vertices, rows)
        reach = np.min([bounds[one] + norm(middles - mesh.vertices.take(one, axis=0)) for one in rows.T], axis=0)
        least = _search(middles[reach > least], other.closest, least)[1]
    return least


def _search(points: Floats, closest: ClosestPoints, least: float) -> tuple[Floats, float]:
    """Bounds of the distances, and the largest. A quick search errs high, so only the farthest need a careful one."""
    blocks = np.array_split(points, 1 + len(points) // _AT_ONCE)
    bounds = np.concatenate([_quick_bounds(block, closest, least) for block in blocks])
    order = np.flatnonzero(bounds > least)
    order = order[np.argsort(-bounds[order])]
    done = 0
    while done < len(order) and bounds[order[done]] > least:
        rows = order[done : 2 * done + _SECOND_LOOKS]
        least = max(least, float(closest.find(points[rows], candidates=24).distance.max()))
        done += len(rows)
    return bounds, least


def _quick_bounds(points: Floats, closest: ClosestPoints, least: float) -> Floats:
    """Once a large distance is known, a mere estimate shows most points to be nearer."""
    if not least:
        return closest.find(points, candidates=1).distance
    bounds = closest.estimate(points, least / 4).distance
    far = np.flatnonzero(bounds > least)
    bounds[far] = closest.find(points.take(far, axis=0), candidates=1).distance
    return bounds
