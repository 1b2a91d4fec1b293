"""The motorcycle graph of a cross field (Eppstein et al. 2008), along the edges of its mesh.

A trace leaves every singularity and every corner in each of the field's directions, and all run at one speed until
they meet an earlier trace or a curve. Each step takes the edge that keeps the trace nearest to the true streamline,
as in Bresenham's line. Traces share only vertices, so no rounding can make two of them cross.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import cast

import numpy as np

from ...arrays import Bools, Floats, Ints
from .fans import QUARTER, Fans

UNUSED = -(10**6)
_WIDEST_STEP = 0.93  # quarter turns off the field
# In edge lengths off the streamline: what it costs to run into a parallel trace, and what it saves to meet one head-on.
_MERGING = 3.0
_MEETING = 1.0


@dataclass(eq=False, slots=True)
class _Rider:
    vertex: int
    heading: int
    travelled: float = 0.0
    drift: float = 0.0  # to the left of the streamline
    is_running: bool = True


class MotorcycleGraph:
    """Holds, for each spoke that a curve or a trace runs along, the direction of the field that it stands for."""

    def __init__(self, fans: Fans, is_corner: Bools) -> None:
        self._first, self._valence = fans.first.tolist(), fans.valence.tolist()
        # Few spokes are ever looked at, and a view gives plain numbers without making them all.
        self._start, self._twin = fans.start.data, fans.twin.data
        self._angle, self._length = _numbers(fans.angle), _numbers(fans.length)
        self._heading_array = np.where(fans.on_curve, np.rint(fans.angle), UNUSED).astype(np.int64)
        self._headings = self._heading_array.data
        is_source = is_corner | (fans.valence != 4)
        self._is_taken = (is_source | (np.bincount(fans.start, fans.on_curve) > 0)).tolist()
        self._riders: dict[int, _Rider] = {}  # by the vertex at which each stands
        self.run(np.flatnonzero(is_source))

    @property
    def headings(self) -> Ints:
        """(S,) within one quarter turn of each spoke's angle, or UNUSED."""
        return self._heading_array.copy()

    def run(self, sources: Ints) -> None:
        """Trace from these vertices in every direction that has no trace yet."""
        queue: list[tuple[float, int, _Rider]] = []
        ticket = count()
        for vertex in sources.tolist():
            self._is_taken[vertex] = True
        for vertex in sources.tolist():
            for heading in range(self._valence[vertex]):
                rider = _Rider(vertex, heading)
                if not self._has_heading(vertex, heading) and self._step(rider):
                    heapq.heappush(queue, (rider.travelled, next(ticket), rider))
        while queue:
            rider = heapq.heappop(queue)[2]
            if rider.is_running:
                del self._riders[rider.vertex]
                if self._step(rider):
                    heapq.heappush(queue, (rider.travelled, next(ticket), rider))

    def _has_heading(self, vertex: int, heading: int) -> bool:
        own = self._headings[self._first[vertex] : self._first[vertex + 1]]
        return any(one != UNUSED and (one - heading) % self._valence[vertex] == 0 for one in own)

    def _step(self, rider: _Rider) -> bool:
        """Take the best edge ahead. Returns whether the rider goes on from its far end."""
        valence, angles = self._valence[rider.vertex], self._angle
        half_turn, heading, first = valence / 2, rider.heading, self._first[rider.vertex]
        choices = []
        for spoke, angle in enumerate(angles[first : self._first[rider.vertex + 1]], first):
            off = (angle - heading + half_turn) % valence - half_turn
            if -_WIDEST_STEP <= off <= _WIDEST_STEP and self._headings[spoke] == UNUSED:
                back, length = self._twin[spoke], self._length[spoke]
                drift, far_heading = rider.drift + length * math.sin(off * QUARTER), round(angles[back] - off)
                cost = abs(drift) / length + 0.5 * off * off
                other = self._riders.get(self._start[back])
                if other and (other.heading - far_heading) % 4 == 0:
                    cost -= _MEETING
                choices.append((cost, spoke, back, (round(angle - off), far_heading), drift))
        choices.sort()
        least, best = math.inf, None
        for choice in choices:
            cost, spoke, back, headings, _ = choice
            if cost >= least:
                break
            gaps = self._least_gap(spoke, headings[0]), self._least_gap(back, headings[1])
            if min(gaps) >= 0 and (cost := cost + _MERGING * gaps.count(0)) < least:
                least, best = cost, choice
        if best is None:
            return False
        _, spoke, back, headings, rider.drift = best
        self._headings[spoke], self._headings[back] = headings
        rider.vertex, rider.heading = self._start[back], (headings[1] + 2) % 4
        rider.travelled += self._length[spoke]
        if not self._is_taken[rider.vertex]:
            self._is_taken[rider.vertex], self._riders[rider.vertex] = True, rider
            return True
        other = self._riders.get(rider.vertex)
        if other and (other.heading - headings[1]) % 4 == 0:
            self._riders.pop(rider.vertex).is_running = False
        return False

    def _least_gap(self, spoke: int, heading: int) -> int:
        """The smaller of the angles to the used spokes on either side, which is negative if the order is wrong."""
        vertex = self._start[spoke]
        if not self._is_taken[vertex]:
            return 4
        first, valence, least = self._first[vertex], self._valence[vertex], 4
        for rank, other in enumerate(self._headings[first : self._first[vertex + 1]], first):
            if other != UNUSED:
                # The headings rise round a fan, so the nearest used spokes have the smallest gaps.
                ahead = other - heading if rank > spoke else other + valence - heading
                least = min(least, ahead, valence - ahead)
        return least


def _numbers(values: Floats) -> Sequence[float]:
    return cast(Sequence[float], values.data)
