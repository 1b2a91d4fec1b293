"""The cells and the offsets of a hierarchy as places on its quads, which can be carried over to another cage."""

import numpy as np

from ..arrays import Bools, Floats, Ints, record
from ..brep.topology import QuadTopology
from ..fit.cage.catmull_clark import CORNERS
from ..fit.cage.cells import FINEST_LEVEL, Cells

_SIDE = 1 << FINEST_LEVEL


@record
class Places:
    """Points of the grids of 2^level cells each way on some quads. A cell goes by its first corner."""

    quad: Ints  # (N,)
    level: Ints  # (N,)
    steps: Ints  # (N, 2) along u and v

    @classmethod
    def of_cells(cls, keys: Ints) -> "Places":
        """Return the places of the keys of `Cells`."""
        return cls(keys >> 12, keys >> 8 & 7, np.column_stack([keys >> 4 & 15, keys & 15]))

    @classmethod
    def of_offsets(cls, names: Ints) -> "Places":
        """Return the places of the offsets that have these names in a `Hierarchy`."""
        cells = cls.of_cells(names >> 2)
        return cls(cells.quad, cells.level, cells.steps + CORNERS[names & 3])

    def __getitem__(self, rows: Ints | Bools) -> "Places":
        return Places(self.quad[rows], self.level[rows], self.steps[rows])

    @property
    def uv(self) -> Floats:
        """(N, 2) in each quad's unit square."""
        return self.steps / (1 << self.level[:, None])

    def cells(self) -> Cells:
        """Return the cells that start at these places."""
        return Cells(np.unique(self.quad << 12 | self.level << 8 | self.steps[:, 0] << 4 | self.steps[:, 1]))

    def identities(self, topology: QuadTopology) -> Ints:
        """Return a number for each place, which is the same from every quad round it."""
        u, v = (self.steps << FINEST_LEVEL - self.level[:, None]).T
        is_on = np.column_stack([v == 0, u == _SIDE, v == _SIDE, u == 0])
        along = np.column_stack([u, v, _SIDE - u, _SIDE - v])
        side = (is_on & (along < _SIDE)).argmax(axis=1)
        half, along = 4 * self.quad + side, along[np.arange(len(side)), side]
        edge = topology.edge_of[half]
        at_vertex = 3 * topology.quads.ravel()[half]
        on_edge = 3 * (edge * _SIDE + np.where(topology.edge_half[edge] == half, along, _SIDE - along)) + 1
        inside = 3 * ((self.quad * _SIDE + u) * _SIDE + v) + 2
        return np.select([~is_on.any(axis=1), along > 0], [inside, on_edge], at_vertex) << 3 | self.level
