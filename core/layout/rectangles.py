"""A mesh of quads cut into few rectangles: the motorcycle graph of Eppstein et al. (2008), with two changes.

A cut that ends on another makes two corners, or half a rectangle, while one that joins two special vertices makes none.
So as many of those as can avoid each other go first. The other cuts then race, but slowly where they run close beside
a cut, so that they are stopped before they leave a sliver.
"""

import heapq

import numpy as np

from ..arrays import Bools, Ints
from ..brep.blocks import Block, arrange_blocks
from ..brep.topology import QuadTopology
from ..mesh.connectivity import components, next_half_edge

_SLIVER_TIME = 100  # steps that an edge takes when only one quad parts it from a cut


def cut_rectangles(topology: QuadTopology, curves: Bools, is_special: Bools) -> Ints:
    """Return the rectangle (Q,) of each quad, numbered from 0.

    No rectangle crosses one of the half-edges `curves` (4 Q,), nor an edge at a vertex that `is_special` (V,), is
    irregular, or at which a curve turns or ends. No rectangle meets itself, even at a vertex.
    """
    curves = curves | (topology.twin < 0) | curves[topology.twin]
    is_special = is_special | _is_irregular(topology, curves)
    sources = np.flatnonzero(is_special[topology.quads.ravel()] & ~curves).tolist()
    cuts = _Cuts(topology, curves, is_special)
    cuts.connect(sources)
    cuts.race(sources)
    while True:
        is_cut = np.array(cuts.is_cut)
        joined = np.flatnonzero(~is_cut)
        labels = components(np.column_stack([joined, topology.twin[joined]]) // 4, len(topology.quads))
        starts = _across_rings(cuts, is_cut, labels) or _between_contacts(topology, is_cut, labels)
        if not starts:
            return labels
        for half in starts:
            cuts.cut(cuts.line(half))


class _Cuts:
    """The edges that are cut so far. Lists, since the cuts advance an edge at a time."""

    def __init__(self, topology: QuadTopology, curves: Bools, is_special: Bools) -> None:
        corners = topology.quads.ravel()
        following = next_half_edge(np.arange(len(curves)), 4)
        self.is_cut: list[bool] = curves.tolist()
        self._ahead: list[int] = next_half_edge(topology.twin[following], 4).tolist()
        self._start: list[int] = corners.tolist()
        self._end: list[int] = corners[following].tolist()
        self._twin: list[int] = topology.twin.tolist()
        self._is_special: list[bool] = is_special.tolist()
        self._is_taken: list[bool] = (is_special | (np.bincount(corners, curves) > 0)).tolist()

    def line(self, half: int) -> list[int]:
        """Return the half-edges straight on from this one, up to a cut, a special vertex or the line itself."""
        line = [half]
        seen = {self._start[half]}
        while not self._is_taken[end := self._end[line[-1]]] and end not in seen:
            seen.add(end)
            line.append(self._ahead[line[-1]])
        return line

    def cut(self, line: list[int]) -> None:
        """Cut these half-edges."""
        for half in line:
            self.is_cut[half] = self.is_cut[self._twin[half]] = True
            self._is_taken[self._end[half]] = True

    def connect(self, sources: list[int]) -> None:
        """Cut straight lines between special vertices that do not cross: first those that rule out fewest others."""
        lines = [line for line in map(self.line, sources) if self._is_special[self._end[line[-1]]]]
        lines = sorted((line for line in lines if line[0] < self._twin[line[-1]]), key=len)
        crossings = {number: set[int]() for number in range(len(lines))}
        first_at: dict[int, int] = {}
        for number, line in enumerate(lines):
            for other in {first_at.setdefault(self._end[half], number) for half in line[:-1]} - {number}:
                crossings[number].add(other)
                crossings[other].add(number)
        queue = sorted((len(others), number) for number, others in crossings.items())
        while queue:
            if (number := heapq.heappop(queue)[1]) in crossings:
                self.cut(lines[number])
                gone = {number, *crossings[number]}
                for other in {other for one in gone for other in crossings.pop(one)} - gone:
                    crossings[other] -= gone
                    heapq.heappush(queue, (len(crossings[other]), other))

    def race(self, sources: list[int]) -> None:
        """Cut on from all these half-edges at once, each until it meets a cut."""
        queue = [(0, half) for half in sources]
        while queue:
            time, half = heapq.heappop(queue)
            goes_on = not self.is_cut[half] and not self._is_taken[self._end[half]]
            self.cut([half])
            if goes_on:
                ahead = self._ahead[half]
                is_close = self.is_cut[ahead ^ 2] or self.is_cut[self._twin[ahead] ^ 2]
                heapq.heappush(queue, (time + (_SLIVER_TIME if is_close else 1), ahead))


def _is_irregular(topology: QuadTopology, curves: Bools) -> Bools:
    """(V,) where the quads make no grid, or a curve has more than two of them on one side."""
    corners = topology.quads.ravel()
    on_boundary = np.bincount(corners, topology.twin < 0) > 0
    is_clear = ~curves & ~curves[next_half_edge(np.arange(len(curves)), 4, 3)]
    is_reflex = (np.bincount(corners, curves) > 0) & (np.bincount(corners, is_clear) > 0)
    return is_reflex | (topology.valence != np.where(on_boundary, 2, 4))


def _across_rings(cuts: _Cuts, is_cut: Bools, labels: Ints) -> list[int]:
    """For each region without a corner, a half-edge that leads across it if it is a ring, or round it if a torus."""
    own = np.repeat(labels, 4)
    follows_cut = is_cut[next_half_edge(np.arange(len(own)), 4, 3)]
    starts = []
    for label in np.flatnonzero(np.bincount(own, is_cut & follows_cut) == 0):
        halves = np.flatnonzero(own == label)
        choices = halves[follows_cut[halves]][:1].tolist() or halves[:2].tolist()
        starts.append(min(choices, key=lambda half: len(cuts.line(half))))
    return starts


def _between_contacts(topology: QuadTopology, is_cut: Bools, labels: Ints) -> list[int]:
    """For each rectangle that has a vertex twice on its outline, a half-edge that leads across it between the two."""
    outline = np.flatnonzero(is_cut)
    keys = labels[outline // 4] << 32 | topology.quads.ravel()[outline]
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if not len(repeats):
        return []
    pairs = outline[order[np.column_stack([repeats, repeats + 1])]]
    touching, first = np.unique(labels[pairs[:, 0] // 4], return_index=True)
    blocks = arrange_blocks(topology, labels, ~is_cut)
    starts = (_between(blocks[label], pair) for label, pair in zip(touching, pairs[first], strict=True))
    return [half for half in starts if not is_cut[half]]


def _between(block: Block, pair: Ints) -> int:
    halves = (block.cells - block.cells % 4)[..., None] + np.arange(4)
    places = np.rint(np.concatenate([block.corners()[halves == half] for half in pair]) * block.cells.shape)
    i, j = places.sum(axis=0).astype(np.int64) // 2
    along_u, along_v = np.ptp(places, axis=0)
    return int(next_half_edge(block.cells[i, -1], 4, 3) if along_u >= along_v else block.cells[0, j])
