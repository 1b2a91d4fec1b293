"""A whole number of quads for each arc of a T-mesh (after Lyon, Campen and Kobbelt 2021).

The counts x minimise

    sum over arcs (x_a - t_a)^2 / max(t_a, 1)  +  sum over cells c_k |difference of opposite sides|,

where t_a is an arc's length in quads. A short arc gets no quad, which lines singularities up. A cell may stay
unbalanced, at the price c_k of a pair of irregular vertices, so there is always a solution.

Each arc lies between two cells, so this is a flow problem. Its linear relaxation is roughly solved and rounded, and
what is then unbalanced is passed on along the cheapest strips of cells (Campen, Bommes and Kobbelt 2015). Branch and
bound gains little over that, and takes a hundred times as long.
"""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from ...arrays import Floats, Ints
from .linear_program import LinearProgram
from .separation import Separations
from .t_mesh import TMesh

_UNBALANCED = 20.0
_UNBALANCED_EXACT = 12.0  # irregular vertices on a primitive add no faces
_TOO_FEW = 2.0  # times the cost of as many quads too many
_STEPS = 3  # each way from an arc's own length, over which its cost is exact; beyond that it is linear
_CANDIDATES = 3  # arcs of a separation that are tried
_FIRST_ROUNDS, _LATER_ROUNDS = 200, 80  # of the relaxation, which starts from its last solution
_NEAR = 3.0  # the cost within which most strips end


class Quantiser:
    """Counts quads for one T-mesh. A row is one direction of one cell, and its excess the difference of two sides."""

    def __init__(self, t_mesh: TMesh) -> None:
        cell, side = np.divmod(t_mesh.side_of, 4)
        self._lengths = t_mesh.arc_lengths
        self._least = np.floor(self._lengths / 2 + 0.6).astype(np.int64)
        self._prices = np.repeat(np.where(t_mesh.is_exact, _UNBALANCED_EXACT, _UNBALANCED), 2)
        row, sign, arc = 2 * cell + side % 2, np.where(side < 2, 1, -1), t_mesh.arc_of
        self._balance = csr_array((1.0 * sign, (row, arc)), shape=(len(self._prices), len(self._lengths)))
        self._fractions, self._duals = np.maximum(self._lengths, self._least), np.zeros(0)
        self._pull = np.zeros(len(self._lengths))
        self._weights = 1 / np.maximum(self._lengths, 1.0)
        self._weights_below = np.where(self._lengths > 0.5, _TOO_FEW, 1.0) * self._weights

        # A state is a row with one quad too many or too few. A move hands that on through one of the row's runs.
        order = np.argsort(arc, kind="stable")
        pairs = np.flatnonzero(np.diff(arc[order]) == 0)
        back = np.full(len(arc), -1)
        back[order[pairs]], back[order[pairs + 1]] = order[pairs + 1], order[pairs]
        run, self._change = np.tile(np.arange(len(arc)), 2), np.repeat([1, -1], len(arc))
        self._arc, self._sink = arc[run], 2 * len(self._prices)
        starts = 2 * row[run] + (self._change * sign[run] < 0)
        ends = np.where(back[run] < 0, self._sink, 2 * row[back[run]] + (self._change * sign[back[run]] > 0))
        self._rise_of = self._arc + len(self._lengths) * (self._change < 0)
        moves = self._sink + 1 + np.arange(len(run))
        places = np.concatenate([starts, moves]).astype(np.int32), np.concatenate([moves, ends]).astype(np.int32)
        self._graph = csr_array((np.full(2 * len(run), 1e-9), places), shape=(moves[-1] + 1,) * 2)

    def solve(self, separations: Separations) -> Ints:
        """Return counts (A,) that meet the separations, which must begin with those of the call before."""
        steps = np.rint(self._lengths).astype(np.int64).clip(self._least) + np.arange(-_STEPS, _STEPS + 1)[:, None]
        knots = np.maximum(steps, self._least).astype(np.float64)
        knots[0], knots[-1] = self._least, np.inf
        rows, paths = len(self._prices), len(separations.least)
        program = LinearProgram(
            knots=knots,
            slopes=np.diff(self._cost(steps), axis=0),
            rows=csr_array(vstack([self._balance, separations.arcs])),
            targets=np.concatenate([np.zeros(rows), separations.least]),
            lowest=np.concatenate([-self._prices, np.zeros(paths)]),
            highest=np.concatenate([self._prices, np.full(paths, np.inf)]),
        )
        duals = np.concatenate([self._duals, np.zeros(rows + paths - len(self._duals))])
        rounds = _LATER_ROUNDS if len(self._duals) else _FIRST_ROUNDS
        self._fractions, self._duals = program.improve(self._fractions, duals, rounds)
        self._pull = self._duals[:rows] @ self._balance
        nudges = 1e-3 * (self._lengths - self._fractions).clip(-1, 1)
        counts = np.floor(self._fractions + 0.5 + nudges).astype(np.int64)
        return self.separate(self._rebalance(counts, separations, np.arange(rows)), separations)

    def separate(self, counts: Ints, separations: Separations) -> Ints:
        """Return counts near the given ones that meet the separations, by the cheapest strips through their arcs."""
        paths = separations.arcs
        for number in np.flatnonzero(paths @ counts < separations.least).tolist():
            arcs = paths.indices[paths.indptr[number] : paths.indptr[number + 1]]
            while counts[arcs].sum() < separations.least[number]:
                trials = []
                for arc in arcs[np.argsort((counts - self._lengths)[arcs], kind="stable")[:_CANDIDATES]].tolist():
                    longer = counts + (np.arange(len(counts)) == arc)
                    trials.append(
                        self._rebalance(longer, separations, np.flatnonzero(self._balance @ (longer - counts)))
                    )
                counts = min(trials, key=self._total)
        return counts

    def _rebalance(self, counts: Ints, separations: Separations, rows: Ints) -> Ints:
        for row in rows[(self._balance @ counts)[rows] != 0].tolist():
            while (better := self._passed_on(counts, separations, row)) is not None:
                counts = better
        return counts

    def _passed_on(self, counts: Ints, separations: Separations, row: int) -> Ints | None:
        """The counts with one quad of this row's excess moved to where it costs least, or None if that is no gain."""
        excess = self._balance @ counts
        if not excess[row]:
            return None
        spare = separations.arcs @ counts - separations.least
        can_shrink = (counts > self._least) & (separations.paths_of @ (spare <= 0) == 0)
        # The relaxation's dual values make the costs positive, and cancel along a strip but for its two ends.
        fewer, now, more = self._cost(counts + np.array([[-1], [0], [1]]))
        rises = np.concatenate([more - now - self._pull, np.where(can_shrink, fewer - now + self._pull, np.inf)])
        self._graph.data[-len(self._arc) :] = np.maximum(rises, 0.02).take(self._rise_of)

        left, stopping = excess.copy(), np.zeros(self._sink + 1)
        left[row] -= np.sign(excess[row])
        for state, arriving in enumerate((-1, 1)):
            penalties = np.where(left * arriving < 0, -self._prices, self._prices)
            stopping[state:-1:2] = penalties + arriving * self._duals[: len(left)]
        start = 2 * row + int(excess[row] > 0)
        node, before = self._cheapest_strip(start, stopping)
        if node == start:
            return None
        better = counts.copy()
        while node != start:
            move = before[node] - self._sink - 1
            better[self._arc[move]] += self._change[move]
            node = before[before[node]]
        # A strip may cross itself, and then take two quads where there was only one to spare.
        is_allowed = (better >= self._least).all() and (separations.arcs @ (counts - better) <= spare.clip(0)).all()
        return better if is_allowed and self._total(better) < now.sum() + self._prices @ np.abs(excess) - 1e-9 else None

    def _cheapest_strip(self, start: int, stopping: Floats) -> tuple[int, Ints]:
        """The state that costs least to reach and to stop in, and each node's predecessor on the way."""
        limit, cheapest = _NEAR, stopping.min()
        while True:
            distance, before = dijkstra(self._graph, indices=start, limit=limit, return_predecessors=True)
            totals = distance[: len(stopping)] + stopping
            if totals.min() - cheapest <= limit:
                return int(totals.argmin()), before
            limit = totals.min() - cheapest

    def _cost(self, counts: Ints) -> Floats:
        misses = counts - self._lengths
        return np.where(misses < 0, self._weights_below, self._weights) * misses**2

    def _total(self, counts: Ints) -> float:
        return float(self._cost(counts).sum() + self._prices @ np.abs(self._balance @ counts))
