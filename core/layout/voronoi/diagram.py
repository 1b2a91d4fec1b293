"""Vertices shared out among sites, and the conditions of Beccari et al. 2025, Definition 1, on the result.

The paper grows tiles over faces. Here they grow over vertices, and part at the middles of edges, so at
most three tiles meet in a point and the mesh is covered by construction.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Bools, Floats, Ints, record
from ...mesh.connectivity import key_pairs, pair_keys
from .sizing_field import SizingField

INVALID = 1000
_WIDE = np.radians([140, 300])  # corners beyond these need two patches, and three
_MOST_TRIANGLES = 8  # at one site: more means a large tile beside small ones


@record
class VoronoiDiagram:
    """A discrete geodesic Voronoi diagram. Its cells are the tiles, and its dual triangles the macro triangles."""

    sizing: SizingField
    sites: Ints  # (S,) vertex numbers
    labels: Ints  # (V,) the tile of each vertex
    distance: Floats  # (V,) to its site

    @classmethod
    def grow(cls, sizing: SizingField, sites: Ints) -> "VoronoiDiagram":
        """Give each vertex to its nearest site. The sites must differ, and each shell must have one."""
        return cls(sizing, sites, *sizing.nearest_sites(sites))

    @cached_property
    def mass(self) -> Floats:
        """The area (S,) of each tile, as a fraction of the area that it should have."""
        return np.bincount(self.labels, self.sizing.mass).astype(np.float64)

    @cached_property
    def triangles(self) -> Ints:
        """The tiles (T, 3) round each point where three meet, counter-clockwise."""
        return self._mixed_faces[self._is_junction]

    @cached_property
    def neighbours(self) -> Ints:
        """The pairs (N, 2) of tiles that touch."""
        return key_pairs(self._crossings[0])

    @cached_property
    def touches_rim(self) -> Bools:
        """For each tile, whether its site lies on the boundary of the mesh."""
        return self.sizing.graph.on_rim[self.sites]

    @cached_property
    def invalid(self) -> Bools:
        """For each tile, whether it is no disk, or meets a neighbour or the boundary in more than one arc."""
        graph = self.sizing.graph
        a, b = self._edge_labels
        euler = self._count(self.labels) - self._count(a[a == b]) + self._count(self._face_labels[0][~self._is_mixed])
        invalid = (euler != 1) | (self.valence < np.where(self.touches_rim, 1, 3))

        # An arc between two tiles crosses one more edge than it crosses faces of those two tiles alone.
        keys, crossed = self._crossings
        plain = self._mixed_faces[~self._is_junction]
        passed = np.bincount(np.searchsorted(keys, pair_keys(plain.min(axis=1), plain.max(axis=1))), None, len(keys))
        invalid[self.neighbours[crossed - passed != 1]] = True

        if self.sizing.curves:  # the two sides of one site must not meet round the end of a crease
            wideness = np.searchsorted(_WIDE, self.sizing.curves.cuts.angles_at(self.sites))
            invalid |= self.valence < np.where(self.touches_rim, 1 + wideness, 1)
            one, other = self.sizing.curves.cuts.welded(self.sites)[self.neighbours.T]
            invalid[self.neighbours[one == other]] = True

        ends = self.labels[graph.rim]
        boundary_ends = self._count(ends[ends[:, 0] != ends[:, 1]].ravel())
        return invalid | (self.touches_rim & (boundary_ends != 2))

    @cached_property
    def in_three_cycle(self) -> Bools:
        """For each tile, whether it is in a cycle of three round a strut, a hole or a fourth. Quads there overlap."""
        pairs = self.neighbours
        count = len(self.sites)
        touching = csr_array((np.ones(pairs.size), (pairs.ravel(), pairs[:, ::-1].ravel())), shape=(count, count))
        cycles = (touching @ touching).multiply(touching).sum(axis=1) / 2
        return cycles > self.valence

    @cached_property
    def valence(self) -> Ints:
        """The number (S,) of macro triangles at each site."""
        return self._count(self.triangles.ravel())

    @cached_property
    def defect_score(self) -> Ints:
        """For each tile, 0 if it is good, more if it would make poor quads, and INVALID if it is invalid."""
        most = np.where(self.touches_rim, _MOST_TRIANGLES - 3, _MOST_TRIANGLES)
        in_three_cycle = self.in_three_cycle
        if self.sizing.curves:  # a site that is added on a cut brings several more
            most = np.where(self.touches_rim, 3 + 4 * self.sizing.curves.cuts.angles_at(self.sites) // np.pi, most)
            in_three_cycle = in_three_cycle & ~self.around(self.touches_rim)
        surplus = (self.valence - most).clip(0).astype(np.int64)
        return np.where(self.invalid, INVALID, np.where(in_three_cycle, surplus + 1, surplus))

    @property
    def face_count(self) -> float:
        """The number of faces that the model will have, if the tiles are valid."""
        primitives = len(self.sizing.curves.cuts.primitives) if self.sizing.curves else 0
        return primitives + np.count_nonzero(self.sizing.is_free[self.sites[self.triangles[:, 0]]]) / 2

    def around(self, chosen: Bools) -> Bools:
        """Return the mask of the chosen tiles and their neighbours."""
        wider = chosen.copy()
        wider[self.neighbours[chosen[self.neighbours].any(axis=1)]] = True
        return wider

    def _count(self, tiles: Ints) -> Ints:
        return np.bincount(tiles, minlength=len(self.sites))

    @cached_property
    def _edge_labels(self) -> Ints:
        return self.labels[self.sizing.graph.edges.T]

    @cached_property
    def _face_labels(self) -> Ints:
        return self.labels[self.sizing.graph.faces.T]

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
