"""Features as labels on a mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, norm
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
    def is_curve(self) -> Bools:
        """For each edge of the surface: is it a crease, or on the outline of a shape?"""
        left, right = self.shape_of[self.surface.twins.T // 3]
        curve = self.is_crease.copy()
        curve[self.surface.edge_of[self.surface.twins[left != right, 0]]] = True
        return curve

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
        """Vertices keep their numbers."""
        surface = self.surface
        middle = np.where(edges, len(surface.vertices) + np.cumsum(edges) - 1, -1)
        points = np.concatenate([surface.vertices, surface.vertices[surface.edges[edges]].mean(axis=1)])
        faces, parents = split_faces(points, surface.faces, middle[surface.edge_of].reshape(-1, 3))
        creases, middle = surface.edges[self.is_crease], middle[self.is_crease]
        halves = [np.column_stack([end, middle])[middle >= 0] for end in creases.T]
        creases = np.concatenate([creases[middle < 0], *halves])
        return Features(Surface(points, faces), self.shapes, self.shape_of[parents], creases)

    def heights(self, faces: Ints, points: Floats) -> Floats:
        """How far each point lies outside the shape of its face; zero where that has none."""
        heights = np.zeros(len(faces))
        for number, shape in enumerate(self.shapes):
            rows = np.flatnonzero(self.shape_of[faces] == number)
            heights[rows] = shape.heights(points[rows])
        return heights

    @property
    def crease_length(self) -> float:
        return float(norm(np.subtract(*self.surface.vertices[self.creases.T])).sum())
