"""The lengths that the sides of a cage's quads should have."""

import numpy as np

from ...arrays import Bools, Floats, Ints, max_by
from ...mesh.connectivity import half_edges, next_half_edge, twin_half_edges
from ...mesh.geometry import edge_lengths

_GRADING = 0.15  # how far an edge's length goes towards those of the edges before and after it
_GROWTH = 2.0  # from one side to the next in line, at most
_SHORTEST = 0.1  # of the longest edge of its quad


class SideLengths:
    """Draws each side's length towards that of the side opposite, and of the sides in line with it."""

    def __init__(self, quads: Ints, is_corner: Bools) -> None:
        self._ends = np.stack(half_edges(quads))
        self.twin = twin_half_edges(quads)
        halves = np.arange(quads.size)
        ahead, behind = (self.twin.take(next_half_edge(halves, 4, step)) for step in (1, 3))
        self._ahead = np.where(ahead < 0, halves, next_half_edge(ahead, 4, 1))
        self._behind = np.where(behind < 0, halves, next_half_edge(behind, 4, 3))
        self._opposite, self._other = halves ^ 2, np.where(self.twin < 0, halves, self.twin)
        end, self._at_corner = np.nonzero(is_corner.take(self._ends))
        self._corner = self._ends[end, self._at_corner]

    def even(self, points: Floats) -> Floats:
        """Return the lengths (Q, 4) for the cage on these points (V, 3)."""
        values = edge_lengths(points, *self._ends)
        longest = np.maximum(values, values.take(self._opposite))
        values = np.maximum(values, np.repeat(_SHORTEST * np.maximum(longest[::4], longest[1::4]), 4)) + 1e-6
        for _ in range(2):
            values = 0.6 * values + 0.4 * values.take(self._opposite)
            values = (1 - _GRADING) * values + _GRADING / 2 * (values.take(self._ahead) + values.take(self._behind))
            values = np.minimum(values, _GROWTH * np.minimum(values.take(self._ahead), values.take(self._behind)))
            # The patches round a corner are joined as if its edges were equally long.
            shortest = -max_by(self._corner, -values[self._at_corner], len(points), -np.inf)
            np.minimum.at(values, self._at_corner, _GROWTH * shortest[self._corner])
            values = (values + values.take(self._other)) / 2
        return values.reshape(-1, 4)
