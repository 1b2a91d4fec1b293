"""The terms of the cage fit that act at a few scattered places."""

from typing import NamedTuple

from scipy.sparse import csr_array

from ...arrays import Floats, dot


class Springs(NamedTuple):
    """Linear springs, each between a point of the model and a plane."""

    rows: csr_array
    directions: Floats
    stiffness: Floats
    wanted: Floats  # the movement at which each is at rest

    def forces(self, stretch: Floats) -> Floats:
        return self.rows.T @ ((self.stiffness * stretch)[:, None] * self.directions)

    def resist(self, change: Floats) -> Floats:
        return self.forces(dot(self.rows @ change, self.directions))
