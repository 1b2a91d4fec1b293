"""Vertices shared out among sites, and the conditions of Beccari et al. 2025, Definition 1, on the result.

The paper grows tiles over faces. Here they grow over vertices, and borders run through the middles of edges, so at
most three tiles meet in a point and the mesh is covered by construction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints
from ..mesh.connectivity import key_pairs, pair_keys
from .terrain import Terrain

INVALID = 1000
_WIDE = np.radians([140, 300])  # corners beyond these need two patches, and three
_MOST_TRIANGLES = 8  # at one site: more means a large tile beside small ones


@dataclass(frozen=True, eq=False)
class Partition:
    terrain: Terrain
    sites: Ints  # (S,) vertex numbers
    labels: Ints  # (V,) the tile of each vertex
    distance: Floats  # (V,) to its site

    @classmethod
    def grow(cls, terrain: Terrain, sites: Ints) -> "Partition":
        return cls(terrain, sites, *terrain.nearest_sites(sites))

    @cached_property
    def mass(self) -> Floats:
        """(S,) each tile's size, as a share of the size it should have."""
        return np.bincount(self.labels, self.terrain.mass).astype(np.float64)

    @cached_property
    def triangles(self) -> Ints:
        """(T, 3) the tiles that meet at each point where three do, counter-clockwise."""
        return self._mixed_faces[self._is_junction]

    @cached_property
    def neighbours(self) -> Ints:
        """(N, 2) the pairs of tiles that touch."""
        return key_pairs(self._crossings[0])

    @cached_property
    def touches_rim(self) -> Bools:
        return self.terrain.graph.on_rim[self.sites]

    @cached_property
    def invalid(self) -> Bools:
        """(S,) the tiles that are no disk, or share more than one stretch of border with a neighbour or the rim."""
        graph = self.terrain.graph
        a, b = self._edge_labels
        euler = self._count(self.labels) - self._count(a[a == b]) + self._count(self._face_labels[0][~self._is_mixed])
        invalid = (euler != 1) | (self.valence < np.where(self.touches_rim, 1, 3))

        # A stretch of border crosses one more edge than it crosses faces of those two tiles alone.
        keys, crossed = self._crossings
        plain = self._mixed_faces[~self._is_junction]
        passed = np.bincount(np.searchsorted(keys, pair_keys(plain.min(axis=1), plain.max(axis=1))), None, len(keys))
        invalid[self.neighbours[crossed - passed != 1]] = True

        if self.terrain.curves:  # the two sides of one site must not meet round the end of a crease
            invalid |= (
                self.valence
                < 1 + np.searchsorted(_WIDE, self.terrain.curves.cuts.angles_at(self.sites)) * self.touches_rim
            )
            one, other = self.terrain.curves.cuts.welded(self.sites)[self.neighbours.T]
            invalid[self.neighbours[one == other]] = True

        ends = self.labels[graph.rim]
        rim_ends = self._count(ends[ends[:, 0] != ends[:, 1]].ravel())
        return invalid | (self.touches_rim & (rim_ends != 2))

    @cached_property
    def cramped(self) -> Bools:
        """(S,) the tiles in a ring of only three, round a strut, a hole or a fourth tile. Quads there overlap."""
        pairs, count = self.neighbours, len(self.sites)
        touching = csr_array((np.ones(pairs.size), (pairs.ravel(), pairs[:, ::-1].ravel())), shape=(count, count))
        rings = (touching @ touching).multiply(touching).sum(axis=1) / 2
        return rings > self.valence

    @cached_property
    def valence(self) -> Ints:
        """(S,) the number of macro triangles at each site."""
        return self._count(self.triangles.ravel())

    @cached_property
    def poverty(self) -> Ints:
        """(S,) 0 for a good tile, more for one that would make poor quads, and INVALID."""
        most, cramped = np.where(self.touches_rim, _MOST_TRIANGLES - 3, _MOST_TRIANGLES), self.cramped
        if self.terrain.curves:  # a site that is added on a cut brings several more
            most = np.where(self.touches_rim, 3 + 4 * self.terrain.curves.cuts.angles_at(self.sites) // np.pi, most)
            cramped = cramped & ~self.around(self.touches_rim)
        return np.where(self.invalid, INVALID, cramped + (self.valence - most).clip(0).astype(np.int64))

    @property
    def face_count(self) -> float:
        """How many faces the model will have, if the tiles are valid."""
        shapes = len(self.terrain.curves.cuts.shapes) if self.terrain.curves else 0
        return shapes + np.count_nonzero(self.terrain.is_free[self.sites[self.triangles[:, 0]]]) / 2

    def around(self, chosen: Bools) -> Bools:
        """The chosen tiles and their neighbours."""
        wider = chosen.copy()
        wider[self.neighbours[chosen[self.neighbours].any(axis=1)]] = True
        return wider

    def _count(self, tiles: Ints) -> Ints:
        return np.bincount(tiles, minlength=len(self.sites))

    @cached_property
    def _edge_labels(self) -> Ints:
        return self.labels[self.terrain.graph.edges.T]

    @cached_property
    def _face_labels(self) -> Ints:
        return self.labels[self.terrain.graph.faces.T]

    @cached_property
    def _is_mixed(self) -> Bools:
        a, b, c = self._face_labels
        return (a != b) | (a != c)

    @cached_property
    def _mixed_faces(self) -> Ints:
        return self._face_labels[:, self._is_mixed].T

    @cached_property
    def _is_junction(self) -> Bools:
        a, b, c = self._mixed_faces.T
        return (a != b) & (a != c) & (b != c)

    @cached_property
    def _crossings(self) -> tuple[Ints, Ints]:
        a, b = self._edge_labels
        return np.unique(pair_keys(a[a != b], b[a != b]), return_counts=True)
