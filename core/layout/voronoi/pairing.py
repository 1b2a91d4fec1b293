"""Pair macro triangles into quads (Beccari et al. 2025, 2.2).

The paper's matching sees only each quad's shape. Valence, and quads that share three corners (its three cases), are
not sums over pairs. So they get prices, the neighbourhood is matched again, and each change that truly helps is kept.
"""

import numpy as np
import rustworkx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...arrays import Bools, Floats, Ints, dot, record
from ...mesh.connectivity import components, half_edges, next_half_edge, pair_keys, twin_half_edges
from ...mesh.geometry import corner_angles, face_areas

_ROUNDS = 24
_RINGS = 4  # of triangles round a poor corner that are matched again
_FIRST_BLOCK = 1000  # triangles matched at once
_LATER_BLOCK = 100
_FORBIDDEN = 100.0
# The cost of a corner with 0, 1, 2... quads.
_INNER_COST = np.array([_FORBIDDEN] * 3 + [0.15, 0.0, 0.1, 0.8, 3.0, 6.0, 10.0, 15.0, _FORBIDDEN])
_BOUNDARY_COST = np.array([_FORBIDDEN] * 2 + [0.0, 0.3, 2.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0, _FORBIDDEN])
_TIP_COST = np.array([_FORBIDDEN, 0.0, 0.5, 3.0, 6.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, _FORBIDDEN])
_NOTCH_COST = np.array([_FORBIDDEN] * 2 + [1.5, 0.0, 0.3, 2.0, 5.0, 10.0, 15.0, 20.0, 25.0, _FORBIDDEN])
_COSTS = np.stack([_TIP_COST, _BOUNDARY_COST, _NOTCH_COST, _INNER_COST])
_ANGLES = np.radians([140, 225, 300])  # between those kinds of corner
_POOR = 0.6
_LEFTOVERS = 6.0  # the cost of two
_FLATTEST, _NARROWEST = np.radians([155, 13])


@record
class Pairing:
    """A matching of macro triangles into quads."""

    quads: Ints  # (Q, 4) site numbers
    quad_of: Ints  # (T,) the quad of each triangle, or -1
    faulty: Bools  # (S,) the sites at which no acceptable pairing was found


def pair_triangles(
    triangles: Ints, points: Floats, angles: Floats, weld: Ints | None, known: Ints | None = None
) -> Pairing:
    """Pair triangles (T, 3) over points (S, K) into the squarest quads, by minimum-weight matching.

    The mesh fills `angles` round the points. On a cut mesh no quad has two corners with the same `weld`, nor a spoilt
    diagonal, and triangles may be left over. The `known` quads of an earlier pairing stay, except near new triangles
    and faults. Nothing is raised: the caller must look at `faulty`.
    """
    matcher = _Matcher(triangles, points, angles, weld)
    kept = matcher.among(np.empty((0, 4), dtype=np.int64) if known is None else known)
    best = matcher.completed(kept)
    single = matcher.single(best)
    if single.any() and weld is None:
        faulty = np.bincount(triangles[single].ravel(), minlength=len(points)) > 0
        return Pairing(matcher.quads[best], np.full(len(triangles), -1), faulty)
    best = matcher.improve(best, np.bincount(matcher.quads[best & ~kept].ravel(), minlength=len(points)) > 0)
    if weld is not None:
        best = matcher.without_faults(best)
    quad_of = np.full(len(triangles), -1)
    quad_of[matcher.links[best]] = np.arange(np.count_nonzero(best))[:, None]
    return Pairing(matcher.quads[best], quad_of, matcher.corner_costs(best) >= _FORBIDDEN)


def harmonic_energy(points: Floats, apex: Ints, left: Ints, right: Ints) -> Floats:
    """Return the scale-free Dirichlet energy of the linear map from half a square to each triangle.

    It is least, about 4, for a right isosceles triangle with its right angle at `apex`.
    """
    a, b = points[left] - points[apex], points[right] - points[apex]
    legs = dot(a, a) + dot(b, b)
    return legs / (face_areas(points, np.stack([apex, left, right], axis=1)) + 1e-3 * legs + 1e-30)


def _spoilt_diagonals(triangles: Ints, points: Floats, angles: Floats) -> tuple[Bools, Bools]:
    """(3 T,) the half-edges whose quad would have a flat corner on a cut, and those that lie across a narrow strip."""
    twin = twin_half_edges(triangles)
    start, end = half_edges(triangles)
    halves = np.arange(triangles.size)
    corner = corner_angles(points, triangles).ravel() + 1e-9
    corner *= (angles / np.bincount(start, corner, len(points)).clip(1e-9))[start]
    on_cut = np.bincount(start[twin < 0], minlength=len(points)) > 0
    flat = on_cut[start] & (corner + corner[next_half_edge(twin, 3)] > _FLATTEST)
    apex = next_half_edge(halves, 3, 2)
    narrow = on_cut[start] & on_cut[end] & (corner[apex] < np.minimum(_NARROWEST, 0.9 * angles[start[apex]]))
    return (flat | flat[twin]) & (twin >= 0), (narrow | narrow[twin]) & (twin >= 0)


def share_three_corners(quads: Ints) -> Bools:
    """Return the mask (Q,) of the quads that have three corners in common with another."""
    triples = np.sort(quads, axis=1)[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]]
    keys = triples @ np.array([1 << 42, 1 << 21, 1])
    _, which, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    return (counts[which] > 1).reshape(-1, 4).any(axis=1)


class _Matcher:
    """A matching is a mask over `links`, the inner edges, each of which would be the diagonal of one of `quads`."""

    def __init__(self, triangles: Ints, points: Floats, angles: Floats, weld: Ints | None) -> None:
        twin = twin_half_edges(triangles)
        half = np.flatnonzero(twin > np.arange(len(twin)))
        start, end = half_edges(triangles)
        here = start[next_half_edge(half, 3, 2)]
        there = start[next_half_edge(twin[half], 3, 2)]
        if weld is not None:
            usable = (weld[here] != weld[there]) & ~np.logical_or(*_spoilt_diagonals(triangles, points, angles))[half]
            half = half[usable]
            here = here[usable]
            there = there[usable]
        self.triangles = triangles
        self.random = np.random.default_rng(0)
        self.links = np.stack([half // 3, twin[half] // 3], axis=1)
        self.quads = np.stack([start[half], there, end[half], here], axis=1)
        energy = sum(harmonic_energy(points, apex, start[half], end[half]) for apex in (here, there))
        self.energy = 3 * np.log(energy / 8)  # the logarithm keeps one sliver from ruling its neighbourhood
        self.kind = np.searchsorted(_ANGLES, angles)

    def among(self, quads: Ints) -> Bools:
        """The links that make one of these quads, whose diagonals run from their first corners."""

        def keys(rows: Ints) -> Ints:
            return pair_keys(rows[:, 0], rows[:, 2]) * 1_000_003 + pair_keys(rows[:, 1], rows[:, 3])

        return np.isin(keys(self.quads), keys(quads))

    def completed(self, matching: Bools) -> Bools:
        """Perfect if any is: single triangles are matched again with ever more of their surroundings."""
        block = _FIRST_BLOCK
        rings = _RINGS
        while (single := self.single(matching)).any():
            free = self._around(single, matching, rings)
            matching = self.rematch(matching, self.energy, free, block)
            if block >= len(free) and not (free[self.links[:, 0]] != free[self.links[:, 1]]).any():
                break
            block = block * 3 // 2
            rings = rings * 2
        return matching

    def single(self, matching: Bools) -> Bools:
        return np.bincount(self.links[matching].ravel(), minlength=len(self.triangles)) == 0

    def rematch(self, matching: Bools, cost: Floats, free: Bools, block: int) -> Bools:
        """The cheapest of the largest matchings in each block of free triangles; the others keep their partners."""
        chosen = matching & ~free[self.links[:, 0]]
        usable = np.flatnonzero(free[self.links].all(axis=1))
        gain = np.rint(1e3 * (cost.max(initial=0.0) + 1 - cost)).astype(np.int64)
        owner = self._blocks(matching, usable, block)
        usable = usable[owner[self.links[usable, 0]] == owner[self.links[usable, 1]]]
        region = components(self.links[usable], len(free))[self.links[usable, 0]]
        order = np.argsort(region, kind="stable")
        for links in np.split(usable[order], np.flatnonzero(np.diff(region[order])) + 1):
            nodes, ends = np.unique(self.links[links].ravel(), return_inverse=True)
            graph = rustworkx.PyGraph()
            graph.add_nodes_from(range(len(nodes)))
            graph.add_edges_from(list(zip(ends[::2].tolist(), ends[1::2].tolist(), links.tolist(), strict=True)))
            pairs = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=gain.item)
            chosen[[graph.get_edge_data(a, b) for a, b in pairs]] = True
        return chosen

    def _blocks(self, matching: Bools, usable: Ints, size: int) -> Ints:
        """Random blocks of about that size, in whole pairs: the matcher's time grows with the square of a graph."""
        count = len(self.triangles)
        links = self.links[usable]
        region = components(links, count)
        large = np.flatnonzero(np.bincount(region)[region] > 1.5 * size)
        if not len(large):
            return region
        graph = csr_array((np.ones(len(links)), links.T.astype(np.int32)), shape=(count, count))
        seeds = self.random.choice(large, -(-len(large) // size), replace=False)
        owner = dijkstra(graph, directed=False, indices=seeds, min_only=True, return_predecessors=True)[2]
        owner[self.links[matching, 1]] = owner[self.links[matching, 0]]
        return owner

    def corner_costs(self, matching: Bools) -> Floats:
        quads = self.quads[matching]
        overlaps = np.bincount(quads[share_three_corners(quads)].ravel(), minlength=len(self.kind))
        return _COSTS[self.kind, self._valence(matching).clip(0, _COSTS.shape[1] - 1)] + _FORBIDDEN * overlaps

    def improve(self, best: Bools, new: Bools) -> Bools:
        random = self.random
        price = np.zeros(len(self.kind))
        ban = np.zeros(len(self.links))
        ideal = _COSTS.argmin(axis=1)[self.kind]
        trial = best
        for round_number in range(_ROUNDS):
            limit = np.where(new, _POOR if round_number < _ROUNDS // 3 else 4 * _POOR, _FORBIDDEN - 1)
            poor = self.corner_costs(best) > limit
            if not poor.any():
                break
            # A diagonal takes one quad from each of its ends.
            lack = ideal - self._valence(trial)
            price += 0.25 * lack * np.where(self.corner_costs(trial) > _POOR, 1.0, 0.15) * random.random(len(price)) * 2
            overlapping = np.flatnonzero(trial)[share_three_corners(self.quads[trial])]
            ban[overlapping] += 2 * random.random(len(overlapping))
            free = self._around(poor[self.triangles].any(axis=1), best, _RINGS)
            cost = self.energy + ban + price[self.quads[:, 0]] + price[self.quads[:, 2]]
            trial = self.rematch(best, cost, free, _LATER_BLOCK)
            best = self._fuse(best, trial)
        return best

    def without_faults(self, matching: Bools) -> Bools:
        """Take quads apart where corners have too few, or where they overlap."""
        matching = matching.copy()
        while True:
            starved = _COSTS[self.kind, self._valence(matching).clip(0, 4)] >= _FORBIDDEN
            blamed = matching & starved[self.quads[:, [0, 2]]].any(axis=1)
            blamed[np.flatnonzero(matching)[share_three_corners(self.quads[matching])]] = True
            if not blamed.any():
                return matching
            matching[np.where(blamed, self.energy, -np.inf).argmax()] = False

    def _valence(self, matching: Bools) -> Ints:
        corners = np.concatenate([self.quads[matching].ravel(), self.triangles[self.single(matching)].ravel()])
        return np.bincount(corners, minlength=len(self.kind))

    def _around(self, triangles: Bools, matching: Bools, rings: int) -> Bools:
        """The triangles near the given ones, in whole pairs."""
        free = triangles.copy()
        for links in [self.links] * rings + [self.links[matching]]:
            free[links[free[links].any(axis=1)]] = True
        return free

    def _fuse(self, best: Bools, trial: Bools) -> Bools:
        """Take each separate change of the trial that lowers the cost."""
        changed = np.flatnonzero(best != trial)
        corners = self.quads[changed]
        region = components(np.concatenate([corners[:, [0, k]] for k in (1, 2, 3)]), len(self.kind))
        rise = np.bincount(region, self.corner_costs(trial) - self.corner_costs(best))
        rise += np.bincount(
            region[corners[:, 0]], (self.energy[changed] - _LEFTOVERS) * np.where(trial[changed], 1, -1), len(rise)
        )
        fused = best.copy()
        fused[changed[rise[region[corners[:, 0]]] < 0]] ^= True
        return fused
