"""The terms of the cage fit that act at a few scattered places."""

from typing import NamedTuple

from scipy.sparse import csr_array

from ...arrays import TINY, Floats, dot


class Springs(NamedTuple):
    """Linear springs, each between a point of the model and a plane."""

    rows: csr_array
    directions: Floats
    stiffness: Floats
    wanted: Floats  # the movement at which each is at rest

    @classmethod
    def one_sided(
        cls, rows: csr_array, directions: Floats, stiffness: Floats | float, lengths: Floats, least: Floats
    ) -> "Springs":
        """Return springs that only push, until their `lengths` are the `least`."""
        # One that is only just slack stays on, so that the next step does not undo its work.
        shares = (3 - 2 * lengths / (least + TINY)).clip(0, 1)
        return cls(rows, directions, stiffness * shares, (least - lengths).clip(0))

    def forces(self, stretch: Floats) -> Floats:
        return self.rows.T @ ((self.stiffness * stretch)[:, None] * self.directions)

    def resist(self, change: Floats) -> Floats:
        return self.forces(dot(self.rows @ change, self.directions))
