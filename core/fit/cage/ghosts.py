"""The unknowns of a sector's cage that lie behind its mirror planes, and follow those in front.

The sector's patches are those of the whole cage, so they are as smooth across a plane as anywhere, caps included. Only
the first ring of unknowns behind each plane reaches them. An unknown on a plane is its own image, and so stays on it.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Bools, Floats, Ints, record
from ...mesh.mirrors import Mirrors


@record
class Ghosts:
    """Each of K unknowns as an image of one of the sector's own."""

    mirrors: Mirrors
    source: Ints  # (K,) itself, if it is the sector's own
    copy: Ints  # (K,) the planes that it lies behind, as bits
    planes: Ints  # (K,) those that it lies on, likewise
    is_point: Bools  # (K,) a vertex of the cage, and no offset

    @cached_property
    def matrix(self) -> csr_array:
        """The map (3 K, 3 K) from a change of the own unknowns to that of all, one coordinate after another."""
        count, maps = len(self.source), self.mirrors.linear_maps
        onto_planes = (np.eye(3) + maps) / 2
        for plane in range(1, len(self.mirrors.normals)):
            bit = 1 << plane
            onto_planes[bit : 2 * bit] = onto_planes[:bit] @ onto_planes[bit]
        blocks = maps[self.copy] @ onto_planes[self.planes]
        unknown, row, column = np.nonzero(np.abs(blocks) > 1e-15)
        places = row * count + unknown, column * count + self.source[unknown]
        return csr_array((blocks[unknown, row, column], places), shape=(3 * count, 3 * count))

    @cached_property
    def is_near(self) -> Bools:
        """(K,) the own unknowns that lie on a plane or have a ghost."""
        return (self.copy == 0) & ((self.planes > 0) | (np.bincount(self.source, minlength=len(self.source)) > 1))

    def spread(self, change: Floats) -> Floats:
        """Return the change (K, 3) of all unknowns that follows from that of the own ones."""
        return (self.matrix @ change.T.ravel()).reshape(3, -1).T.copy()

    def gather(self, forces: Floats) -> Floats:
        """Return the forces (K, 3) with those on the ghosts moved to their sources: the transpose of `spread`."""
        return (self.matrix.T @ forces.T.ravel()).reshape(3, -1).T.copy()

    def placed(self, unknowns: Floats) -> Floats:
        """Return the unknowns (K, 3) with every ghost in its place."""
        origins = self.is_point[:, None] * self.mirrors.point
        return self.spread(unknowns - origins) + origins
