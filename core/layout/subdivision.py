"""Catmull-Clark subdivision with sharp edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, expand, sum_by
from ..mesh.connectivity import key_pairs, pair_keys


@dataclass(frozen=True, eq=False)
class Cage:
    """Polygons, whose corners lie end to end. Side k runs from corner k to the next."""

    vertices: Floats
    corners: Ints
    sizes: Ints
    sharp: Bools  # for each side

    @cached_property
    def following(self) -> Ints:
        face, place = expand(self.sizes)
        return np.asarray(np.arange(len(face)) - place + (place + 1) % self.sizes[face])

    @cached_property
    def _edges(self) -> tuple[Ints, Ints]:
        keys, edge_of = np.unique(pair_keys(self.corners, self.corners[self.following]), return_inverse=True)
        return key_pairs(keys), edge_of

    @property
    def edges(self) -> Ints:
        return self._edges[0]

    @property
    def edge_of(self) -> Ints:
        return self._edges[1]

    @cached_property
    def on_border(self) -> Bools:
        """For each side."""
        return np.bincount(self.edge_of)[self.edge_of] == 1

    def subdivided(self) -> "Cage":
        """Quad k starts at corner k. Vertices keep their numbers; those of the edges follow, and then of the faces."""
        points, edges, face = self.vertices, self.edges, expand(self.sizes)[0]
        centres = sum_by(face, points[self.corners], len(self.sizes)) / self.sizes[:, None]
        middles, hard = points[edges].mean(axis=1), np.bincount(self.edge_of, self.sharp | self.on_border) > 0
        on_edges = np.where(hard[:, None], middles, middles / 2 + sum_by(self.edge_of, centres[face], len(edges)) / 4)
        valence = np.bincount(edges.ravel())[:, None]
        around = sum_by(self.corners, centres[face], len(points)) + self._neighbours(edges)
        smooth = ((valence - 2) * points + around / valence) / valence
        moved = self._by_kind(smooth, (6 * points + self._neighbours(edges[hard])) / 8, hard)
        before, side = np.argsort(self.following), len(points) + self.edge_of
        quads = np.column_stack([self.corners, side, len(points) + len(edges) + face, side[before]])
        sharp = np.column_stack([self.sharp, np.zeros((len(face), 2), dtype=bool), self.sharp[before]])
        return Cage(np.concatenate([moved, on_edges, centres]), quads.ravel(), np.full(len(face), 4), sharp.ravel())

    def limit(self) -> Floats:
        """Where the vertices of a cage of quads end after endless subdivision."""
        points, hard = self.vertices, np.bincount(self.edge_of, self.sharp | self.on_border) > 0
        valence = np.bincount(self.edges.ravel())[:, None]
        opposite = sum_by(self.corners, points[self.corners[self.following[self.following]]], len(points))
        smooth = (valence**2 * points + 4 * self._neighbours(self.edges) + opposite) / (valence * (valence + 5))
        return self._by_kind(smooth, (4 * points + self._neighbours(self.edges[hard])) / 6, hard)

    def _neighbours(self, edges: Ints) -> Floats:
        return sum_by(edges.ravel(), self.vertices[edges[:, ::-1].ravel()], len(self.vertices))

    def _by_kind(self, smooth: Floats, on_crease: Floats, hard: Bools) -> Floats:
        creases = np.bincount(self.edges[hard].ravel(), minlength=len(self.vertices))[:, None]
        is_corner = (creases > 2) | (np.bincount(self.corners) == 1)[:, None]
        return np.where(is_corner, self.vertices, np.where(creases == 2, on_crease, smooth))
