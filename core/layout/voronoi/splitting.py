"""Which sides to halve so that the triangles left over by a pairing become quads.

Between cuts there is seldom a perfect pairing. But a triangle with one side halved is a quad, and with all three it
is three. A quad with two sides halved is two or three quads, and with all four it is four. So leftovers are joined
in pairs by the cheapest chains of halved sides. Halving every side always works, so this never fails.
"""

import numpy as np
import rustworkx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...arrays import Bools, Floats, Ints, expand, max_by, norm, record
from ...mesh.connectivity import pair_keys
from .pairing import Pairing

_TURN = 1.2  # quads added by a chain that turns in a polygon, for each of its two sides
_ON_A_PRIMITIVE = 0.3  # those patches are not exported
_AWKWARD = 3.0
_ALONG_A_STRUT = 8.0
_SHORT_SIDE = 0.012  # of the longest side: halving one like this costs as much as a quad
_UNREACHABLE = 1e4


@record
class Polygons:
    """The quads of a pairing and then its leftovers, as runs of sides."""

    owner: Ints  # (N,) the polygon of each side
    start: Ints  # (N,) sites
    end: Ints
    edge: Ints  # (N,) the same on both sides of a cut
    on_cut: Bools

    @classmethod
    def of(cls, triangles: Ints, pairing: Pairing, weld: Ints) -> "Polygons":
        """List the sides of the quads and of the unpaired triangles. `weld` identifies the copies of a site."""
        parts = pairing.quads, triangles[pairing.quad_of < 0]
        owner = expand(np.repeat([4, 3], [len(part) for part in parts]))[0]
        start, end = (np.concatenate([np.roll(part, -step, axis=1).ravel() for part in parts]) for step in (0, 1))
        _, which, uses = np.unique(pair_keys(start, end), return_inverse=True, return_counts=True)
        on_cut = uses[which] == 1
        keys = np.where(on_cut, -1 - pair_keys(weld[start], weld[end]), pair_keys(start, end))
        return cls(owner, start, end, np.unique(keys, return_inverse=True)[1], on_cut)

    @property
    def sizes(self) -> Ints:
        """The number of sides of each polygon."""
        return np.bincount(self.owner)

    def count_halved(self, halved: Bools) -> Ints:
        """Return how many sides of each polygon are among the `halved` edges."""
        return np.bincount(self.owner, halved[self.edge]).astype(np.int64)

    def quad_counts(self, halved: Bools) -> Ints:
        """Return how many quads each polygon becomes when those edges are halved."""
        counts = self.count_halved(halved)
        first = np.cumsum(self.sizes) - self.sizes
        straight = halved[self.edge[first]] == halved[self.edge[first + 2]]
        return np.where((counts == 2) & ~straight, 3, np.maximum(counts, 1))


def halved_edges(polygons: Polygons, points: Floats, is_free: Bools, on_ring: Bools) -> Bools:
    """Return the mask (E,) of the edges to halve so that every polygon has an even number of sides.

    This is a minimum-weight T-join: shortest paths between the odd polygons, paired by a matching. The sites lie at
    `points` (S, K); `is_free` marks those on no primitive, and `on_ring` those at the end of a strut.
    """
    owner = polygons.owner
    edge = polygons.edge
    sizes = polygons.sizes
    lengths = norm(points[polygons.start] - points[polygons.end]) + 1e-12
    slender = np.log2(max_by(owner, lengths, len(sizes))[owner] / lengths)
    in_triangle = sizes[owner] == 3
    edges = edge.max() + 1
    # A triangle's only new corner is flat. The patches bend it, but not on a cut, nor against another such corner.
    awkward = in_triangle & (polygons.on_cut | (np.bincount(edge, in_triangle)[edge] == 2))
    weight = np.where(is_free[polygons.start], 1.0, _ON_A_PRIMITIVE)
    shape_cost = weight * np.where(in_triangle, 1.2 * slender, (slender - 0.8).clip(0))
    shape_cost += (_SHORT_SIDE / lengths) ** 2 + np.where(
        on_ring[polygons.start] & polygons.on_cut, _ALONG_A_STRUT, 0.0
    )
    to_polygon = weight * _TURN + shape_cost + np.where(awkward, _AWKWARD, 0.0)
    one = np.flatnonzero(~in_triangle & (np.arange(len(owner)) % 4 < 2))
    boundary = np.flatnonzero(np.bincount(edge) == 1)
    outside = edges + len(sizes)
    links = np.concatenate(
        [np.c_[edge, edges + owner], np.c_[edge[one], edge[one + 2]], np.c_[boundary, np.full(len(boundary), outside)]]
    )
    costs = np.concatenate(
        [to_polygon, weight[one] + shape_cost[one] + shape_cost[one + 2], np.full(len(boundary), 0.01)]
    )

    thirded = np.zeros(len(sizes), dtype=bool)
    while True:
        halved = np.zeros(outside + 1, dtype=bool)
        halved[edge[thirded[owner]]] = True
        open_links = ~halved[links].any(axis=1)
        graph = csr_array((costs[open_links], links[open_links].T.astype(np.int32)), shape=(outside + 1,) * 2)
        odd = np.flatnonzero((polygons.count_halved(halved) + sizes) % 2)
        for way in _cheapest_ways(graph, edges + odd, outside):
            halved[way] ^= True
        flat = halved[edge] & (polygons.count_halved(halved) == 1)[owner]
        spoilt = flat & (polygons.on_cut | (np.bincount(edge, flat)[edge] == 2))
        if not spoilt.any():
            return halved[:edges]
        thirded[owner[spoilt][np.unique(edge[spoilt], return_index=True)[1]]] = True


def _cheapest_ways(graph: csr_array, ends: Ints, outside: int) -> list[list[int]]:
    """Ways that join the ends in pairs, or each to the outside."""
    if not len(ends):
        return []
    distance, before = dijkstra(graph, directed=False, indices=ends, return_predecessors=True)
    goals = np.append(ends, outside)[: len(ends) + len(ends) % 2]
    costs = distance[:, goals].clip(None, _UNREACHABLE)
    pairs = rustworkx.PyGraph()
    pairs.add_nodes_from(range(len(goals)))
    one, other = np.triu_indices(len(goals), 1)
    gains = np.rint(100 * (_UNREACHABLE + 1 - costs[one, other])).astype(np.int64)
    pairs.add_edges_from(list(zip(one.tolist(), other.tolist(), gains.tolist(), strict=True)))
    ways = []
    for pair in rustworkx.max_weight_matching(pairs, max_cardinality=True, weight_fn=int):
        way = [int(goals[max(pair)])]
        while before[min(pair), way[-1]] >= 0:
            way.append(int(before[min(pair), way[-1]]))
        ways.append(way)
    return ways
