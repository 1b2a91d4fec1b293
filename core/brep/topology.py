"""How quads are joined. Side k of quad q is half-edge 4 q + k and runs from the quad's corner k to corner k + 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Ints
from ..mesh.connectivity import components, twin_half_edges


@dataclass(frozen=True, eq=False)
class QuadTopology:
    """The half-edge structure of a conforming, oriented quad mesh."""

    quads: Ints  # (Q, 4) corner numbers, counter-clockwise seen from outside; every number from 0 up is used
    twin: Ints  # (4 Q,) the half-edge that runs back along the same edge, or -1 on the boundary

    @classmethod
    def from_quads(cls, quads: Ints) -> "QuadTopology":
        """Pair the sides by their corners. No two different edges may join the same two corners."""
        return cls(quads, twin_half_edges(quads))

    @cached_property
    def corner_count(self) -> int:
        """The number of corners."""
        return int(self.quads.max()) + 1

    def touching(self, chosen: Ints | Bools) -> Bools:
        """Return the mask (Q,) of the chosen quads, and of all that share a corner with one."""
        is_shared = np.zeros(self.corner_count, dtype=bool)
        is_shared[self.quads[chosen]] = True
        return np.asarray(np.logical_or.reduce(is_shared[self.quads.T]))

    @cached_property
    def edge_half(self) -> Ints:
        """The half-edge (E,) that gives each edge its direction."""
        return np.flatnonzero((self.twin < 0) | (self.twin > np.arange(len(self.twin))))

    @cached_property
    def edge_of(self) -> Ints:
        """The edge (4 Q,) of each half-edge."""
        halves = np.arange(len(self.twin))
        return np.searchsorted(self.edge_half, np.where(self.twin < 0, halves, np.minimum(halves, self.twin)))

    @cached_property
    def edge_ends(self) -> Ints:
        """The corners (E, 2) at which each edge starts and ends."""
        return np.stack([self.quads, np.roll(self.quads, -1, axis=1)], axis=-1).reshape(-1, 2)[self.edge_half]

    @cached_property
    def seams(self) -> Ints:
        """Both half-edges (S, 2) of each edge that joins two quads."""
        first = self.edge_half[self.twin[self.edge_half] >= 0]
        return np.stack([first, self.twin[first]], axis=1)

    @cached_property
    def shell_of(self) -> Ints:
        """The connected shell (Q,) of each quad, numbered from 0."""
        return components(self.seams // 4, len(self.quads))

    @property
    def shell_is_closed(self) -> Bools:
        """For each shell, whether it has no boundary."""
        return np.bincount(np.repeat(self.shell_of, 4), self.twin < 0) == 0

    @cached_property
    def valence(self) -> Ints:
        """The number of quads at each corner."""
        return np.bincount(self.quads.ravel())

    @property
    def genus(self) -> int:
        """The number of handles, summed over the shells, by the Euler-Poincaré formula."""
        boundary = self.edge_ends[self.twin[self.edge_half] < 0]
        boundary_loops = len(np.unique(components(boundary, self.corner_count)[boundary]))
        euler = self.corner_count - len(self.edge_half) + len(self.quads)
        return int(2 * (self.shell_of.max() + 1) - boundary_loops - euler) // 2
