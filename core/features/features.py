"""Features as labels on a mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..brep.shapes import Shape, subset
from ..mesh.connectivity import pair_keys
from ..mesh.split import split_faces
from ..prepare.surface import Surface

NO_EDGES = np.empty((0, 2), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Features:
    """Each shape has one connected region. Where its outline is no crease, the surface leaves it tangentially."""

    surface: Surface
    shapes: tuple[Shape, ...]
    shape_of: Ints  # (F,) or -1
    creases: Ints  # (K, 2) mesh edges

    @classmethod
    def none(cls, surface: Surface) -> "Features":
        return cls(surface, (), np.full(len(surface.faces), -1), NO_EDGES)

    def __bool__(self) -> bool:
        return bool(self.shapes) or len(self.creases) > 0

    @cached_property
    def is_crease(self) -> Bools:
        """For each edge of the surface."""
        return np.isin(pair_keys(*self.surface.edges.T), pair_keys(*self.creases.T))

    @cached_property
    def sides(self) -> Ints:
        """(E, 2) the shapes beside each edge of the surface; -1 for none, and along an open border."""
        sides = np.full((len(self.surface.edges), 2), -1)
        sides[self.surface.edge_of[self.surface.twins[:, 0]]] = self.shape_of[self.surface.twins // 3]
        return sides

    @cached_property
    def is_curve(self) -> Bools:
        """For each edge of the surface: is it a crease, or on the outline of a shape?"""
        return self.is_crease | (self.sides[:, 0] != self.sides[:, 1])

    @property
    def held(self) -> Bools:
        """The vertices on shapes and creases."""
        return self.surface.marked(self.surface.faces[self.shape_of >= 0]) | self.surface.marked(self.creases)

    def keeping(self, shapes: Bools) -> "Features":
        kept, shape_of = subset(self.shapes, self.shape_of, shapes)
        return replace(self, shapes=kept, shape_of=shape_of)

    def refined(self, longest: Callable[["Features"], Floats | float]) -> "Features":
        """With the edges halved until none is longer than `longest` gives for it."""
        features = self
        while (long := features.surface.lengths > longest(features)).any():
            features = features.halved(long)
        return features

    def halved(self, edges: Bools) -> "Features":
        return self.divided(np.where(edges, 0.5, np.nan))[0]

    def divided(self, shares: Floats) -> tuple["Features", Ints]:
        """With a vertex that far along each edge, unless NaN; and each face's parent. Vertices keep their numbers."""
        surface, edges = self.surface, np.isfinite(shares)
        middle = np.where(edges, len(surface.vertices) + np.cumsum(edges) - 1, -1)
        start, end = surface.vertices[surface.edges[edges].T]
        points = np.concatenate([surface.vertices, start + shares[edges, None] * (end - start)])
        faces, parents = split_faces(points, surface.faces, middle[surface.edge_of].reshape(-1, 3))
        creases, middle = surface.edges[self.is_crease], middle[self.is_crease]
        halves = [np.column_stack([end, middle])[middle >= 0] for end in creases.T]
        creases = np.concatenate([creases[middle < 0], *halves])
        return Features(Surface(points, faces), self.shapes, self.shape_of[parents], creases), parents
