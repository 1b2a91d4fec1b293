"""The polyline of which a region is a sweep. Points of the profile's plane are complex numbers."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import cKDTree

from ...arrays import TINY, Bools, Ints, argmax_by, record
from ...mesh.connectivity import components, half_edges

Complexes = NDArray[np.complex128]


@record
class Profile:
    """A polyline with the material on its left. Segment k runs from point k to the next."""

    points: Complexes  # (N,)
    is_closed: bool  # the last point is joined to the first
    point_of: Ints  # (V,) for each vertex of the region, or -1 for one inside a segment
    segment_of: Ints  # (F,) for each triangle


def trace_profile(flat: Complexes, faces: Ints, normals: Complexes, slack: float) -> Profile | None:
    """Return the polyline that the triangles collapse to, or None if they do not collapse to one within `slack`.

    `flat` (V,) are the vertices in the profile's plane, and `normals` (F,) the triangles' normals there. The points
    are put in order by integrating arc length over a spanning tree of the edges.
    """
    sides = flat[np.roll(faces, -1, axis=1)] - flat[faces]
    if (np.abs((sides[:, 0].conj() * sides[:, 1]).imag) > slack * np.abs(sides).max(axis=1)).any():
        return None
    pairs = cKDTree(np.column_stack([flat.real, flat.imag])).query_pairs(slack, output_type="ndarray")
    node_of = components(pairs, len(flat))
    sums = np.asarray(np.bincount(node_of, flat.real) + 1j * np.bincount(node_of, flat.imag), dtype=complex)
    nodes = sums / np.bincount(node_of)
    if len(nodes) < 3:
        return None

    start, end = half_edges(node_of[faces])
    along = nodes[end] - nodes[start]
    steps = np.copysign(np.abs(along), (along * np.repeat(normals, 3).conj()).imag)
    arc = _integrated(start, end, steps, len(nodes))
    period = np.abs(arc[start] + steps - arc[end]).max()
    is_closed = bool(period > np.ptp(arc) / 2)
    # A closed profile starts at a point of its convex hull, which cannot lie inside a segment.
    arc = (arc - arc[np.abs(nodes - nodes.mean()).argmax()]) % period if is_closed else arc - arc.min()
    order = np.argsort(arc)
    path, stations = nodes[order], arc[order]
    if is_closed:
        path, stations = np.append(path, path[0]), np.append(stations, period)
    if np.abs(np.abs(np.diff(path)) - np.diff(stations)).max() > 4 * slack:
        return None  # it forks

    kept = np.flatnonzero(_bends(path, slack))
    point_of = np.full(len(nodes), -1)
    point_of[order[kept[: len(kept) - is_closed]]] = np.arange(len(kept) - is_closed)
    longest = 3 * np.arange(len(faces)) + np.abs(steps).reshape(-1, 3).argmax(axis=1)
    middles = arc[start[longest]] + steps[longest] / 2
    segment_of = np.searchsorted(stations[kept], middles % period if is_closed else middles, side="right") - 1
    return Profile(path[kept[: len(kept) - is_closed]], is_closed, point_of[node_of], segment_of.clip(0, len(kept) - 2))


def _integrated(start: Ints, end: Ints, steps: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """The function on the nodes that has these differences along a spanning tree."""
    keys, first = np.unique(np.concatenate([start * count + end, end * count + start]), return_index=True)
    graph = csr_array((np.ones(len(keys)), (keys // count, keys % count)), shape=(count, count))
    parent = breadth_first_order(graph, 0)[1].astype(np.int64).clip(0)
    total = np.concatenate([steps, -steps])[first[np.searchsorted(keys, parent * count + np.arange(count))]]
    total[0] = 0.0
    for _ in range(count.bit_length()):
        total, parent = total + total[parent], parent[parent]
    return total


def _bends(path: Complexes, slack: float) -> Bools:
    """The points that the polyline needs. Any other is where a cut or a diagonal crosses a facet."""
    kept = np.ones(len(path), dtype=bool)
    kept[1:-1] = _offsets(path[1:-1], path[:-2], path[2:]) > slack
    while True:
        ends = path[kept]
        segment = np.minimum(np.cumsum(kept) - 1, len(ends) - 2)
        offsets = _offsets(path, ends[segment], ends[segment + 1])
        worst = argmax_by(segment, offsets, len(ends) - 1)
        if not len(needed := worst[(offsets[worst] > slack) & ~kept[worst]]):
            return kept
        kept[needed] = True


def _offsets(points: Complexes, first: Complexes, last: Complexes) -> NDArray[np.float64]:
    """The distance of each point from its segment."""
    chord = last - first
    share = ((points - first) * chord.conj()).real / (np.abs(chord) ** 2 + TINY)
    return np.abs(points - first - share.clip(0, 1) * chord)
