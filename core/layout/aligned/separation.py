"""The conditions that keep apart what a quantisation must not make one point.

They are found as they are needed. Where a class of points is faulty, the corners, curves and singularities in it are
joined by paths of contracted edges, and one of the arcs along such a path must get a quad.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from ...arrays import Bools, Ints, argmax_by, record
from ...mesh.connectivity import components, next_half_edge, pair_keys
from .curves import CurveNetwork
from .fans import Fans
from .gluing import Grids
from .t_mesh import TMesh

_NEAR = 0.15  # in quads: two singularities of valence five that are nearer may become one of valence six
_CORNER, _CURVE, _LOW, _HIGH = range(4)
# Which of those kinds may lie in one point. A low and a high valence cancel.
_MAY_MEET = np.array([[0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 1], [1, 1, 1, 0]], dtype=bool)


@record
class Separations:
    """Each row of `arcs` sums the quads on some arcs, which must be `least` or more."""

    arcs: csr_array
    least: Ints

    @classmethod
    def along_sides(cls, t_mesh: TMesh) -> "Separations":
        """Return the conditions that no side of a cell gets far fewer quads than its length."""
        sides = t_mesh.side_arcs
        least = np.floor(0.75 * (sides @ t_mesh.arc_lengths) + 0.7).astype(np.int64)
        return cls(sides[np.flatnonzero(least)], least[least > 0])

    @cached_property
    def paths_of(self) -> csr_array:
        """The transpose of `arcs`."""
        return csr_array(self.arcs.T)

    def __or__(self, other: "Separations") -> "Separations":
        return Separations(csr_array(vstack([self.arcs, other.arcs])), np.concatenate([self.least, other.least]))


def find_separations(
    network: CurveNetwork,
    fans: Fans,
    t_mesh: TMesh,
    counts: Ints,
    grids: Grids,
    is_broken: Bools,
    is_poor: Bools,
    is_six: Bools,
) -> Separations:
    """Return conditions that these counts miss, for the faulty classes of points."""
    if not is_broken.any() and not is_poor.any():
        return Separations(csr_array((0, len(counts))), counts[:0])
    links, link_arcs = _contracted_links(t_mesh, counts, grids)
    lengths = link_arcs @ t_mesh.arc_lengths + 1e-6
    terminals, names, kinds = _terminals(network, fans, t_mesh, counts, grids)
    keys, order = np.unique(pair_keys(*links.T), return_index=True)
    graph = csr_array((lengths[order], links[order].T.astype(np.int32)), shape=(len(grids.point_class),) * 2)
    distance, before, source = dijkstra(graph, False, terminals, min_only=True, return_predecessors=True)

    # A bridge is the link at which the ways from two terminals meet.
    bridges = order[(source[links[order]] >= 0).all(axis=1)]
    ends = np.searchsorted(terminals, source[links[bridges]])
    spans, classes = distance[links[bridges]].sum(axis=1) + lengths[bridges], grids.point_class[links[bridges, 0]]
    rows = np.flatnonzero((names[ends[:, 0]] != names[ends[:, 1]]) & (is_broken | is_poor)[classes])
    rows = rows[np.argsort(spans[rows], kind="stable")]
    rows = rows[np.unique(pair_keys(*names[ends[rows]].T), return_index=True)[1]]
    rows = rows[~(is_six & ~is_broken)[classes[rows]] | (spans[rows] > _NEAR)]
    is_forbidden = ~_MAY_MEET[kinds[ends[rows, 0]], kinds[ends[rows, 1]]]
    worst = argmax_by(classes[rows], spans[rows] + 1e3 * is_forbidden, len(is_broken))
    is_certain = is_forbidden & (kinds[ends[rows]].max(axis=1) <= _CURVE)
    rows = np.union1d(rows[worst[worst >= 0]], rows[is_certain])

    path, link = [np.arange(len(rows))], [bridges[rows]]
    owners, points = np.repeat(path[0], 2), links[link[0]].ravel()
    while (goes_on := before[points] >= 0).any():
        owners, points = owners[goes_on], points[goes_on]
        path.append(owners)
        link.append(order[np.searchsorted(keys, pair_keys(points, before[points]))])
        points = before[points]
    places = np.concatenate(path), np.concatenate(link)
    paths = csr_array((np.ones(len(places[0])), places), shape=(len(rows), len(links))) @ link_arcs
    paths = csr_array(paths[np.flatnonzero(paths.sum(axis=1))] > 0, dtype=np.float64)
    is_left = is_broken.copy()
    is_left[classes[rows][spans[rows] > 1e-3]] = False
    arcs = csr_array(vstack([paths, _round_loops(t_mesh, counts, grids, is_left)]))
    return Separations(arcs, np.rint(arcs @ counts).astype(np.int64) + 1)


def _contracted_links(t_mesh: TMesh, counts: Ints, grids: Grids) -> tuple[Ints, csr_array]:
    """The pairs of points (N, 2) that are made one, and the arcs (N, A) that could part each."""
    empty, halves = np.flatnonzero(counts[t_mesh.arc_of] == 0), np.flatnonzero(grids.is_contracted)
    across = grids.points[np.column_stack([halves, next_half_edge(halves, 4)])]
    on_arcs = csr_array(
        (np.ones(len(empty)), t_mesh.arc_of[empty], np.arange(len(empty) + 1)), shape=(len(empty), len(counts))
    )
    rows = [csr_array((len(grids.joints), len(counts))), on_arcs, t_mesh.side_arcs[grids.side_along[halves]]]
    return np.concatenate([grids.joints, grids.run_nodes[empty], across]), csr_array(vstack(rows))


def _terminals(network: CurveNetwork, fans: Fans, t_mesh: TMesh, counts: Ints, grids: Grids) -> tuple[Ints, Ints, Ints]:
    """The sorted points that must be kept apart, a name for each, and its kind.

    Points of a curve that are joined along it have one name, and do not count if they are joined to its corner.
    """
    on_curve, nodes = network.is_curve[t_mesh.edge_of], t_mesh.nodes
    stretch = components(grids.run_nodes[on_curve & (counts[t_mesh.arc_of] == 0)], len(grids.point_class))
    corners = nodes[network.is_corner[nodes]]
    kinds = np.full(len(stretch), -1)
    kinds[nodes] = np.select([fans.valence[nodes] < 4, fans.valence[nodes] > 4], [_LOW, _HIGH], -1)
    curve_points = np.union1d(grids.run_nodes[on_curve], grids.unit_points[on_curve[grids.unit_run]])
    kinds[curve_points] = np.where(np.isin(stretch[curve_points], stretch[corners]), -1, _CURVE)
    kinds[corners] = _CORNER
    stretch[corners] = len(stretch) + corners
    terminals = np.flatnonzero(kinds >= 0)
    if not len(terminals):
        return nodes[:1], nodes[:1], np.array([_CORNER])
    return terminals, stretch[terminals], kinds[terminals]


def _round_loops(t_mesh: TMesh, counts: Ints, grids: Grids, chosen: Bools) -> csr_array:
    """For each chosen class, which has closed a loop, the side beside it that is most short of quads."""
    if not chosen.any():
        return csr_array((0, len(counts)))
    sides, classes = t_mesh.side_arcs, grids.point_class[grids.points]
    halves = np.flatnonzero(chosen[classes])
    lengths, quads = sides @ t_mesh.arc_lengths, sides @ counts
    need = np.where(lengths > 0, lengths - quads, -np.inf)[grids.side_along[halves]]
    best = argmax_by(classes[halves], need, len(chosen))
    return sides[np.unique(grids.side_along[halves[best[best >= 0]]])]
