"""Features as labels on a mesh."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, record
from ..brep.primitives import Primitive, subset
from ..mesh.split import split_faces
from ..mesh.triangle_mesh import TriangleMesh

NO_EDGES = np.empty((0, 2), dtype=np.int64)


@record
class Features:
    """Primitives and creases on a manifold. Each primitive has one connected region of faces.

    Where the boundary of a region is no crease, the surface leaves the primitive tangentially.
    """

    mesh: TriangleMesh
    primitives: tuple[Primitive, ...]
    primitive_of: Ints  # (F,) or -1
    creases: Ints  # (K, 2) mesh edges

    @classmethod
    def none(cls, mesh: TriangleMesh) -> "Features":
        """Return the mesh without any feature."""
        return cls(mesh, (), np.full(len(mesh.faces), -1), NO_EDGES)

    def __bool__(self) -> bool:
        return bool(self.primitives) or len(self.creases) > 0

    @cached_property
    def is_crease(self) -> Bools:
        """For each edge of the mesh, whether it is a crease."""
        return self.mesh.edges_among(self.creases)

    @cached_property
    def sides(self) -> Ints:
        """The primitives (E, 2) beside each edge of the mesh; -1 for none, and on the mesh's boundary."""
        inner = self.primitive_of.take(self.mesh.links)
        if len(inner) == len(self.mesh.edges):
            return inner
        sides, rows = np.full((len(self.mesh.edges), 2), -1), np.flatnonzero(self.mesh.degree == 2)
        sides[rows, 0], sides[rows, 1] = inner.T
        return sides

    @cached_property
    def is_curve(self) -> Bools:
        """For each edge of the mesh, whether it is a crease or bounds a primitive's region."""
        return self.is_crease | (self.sides[:, 0] != self.sides[:, 1])

    @property
    def held(self) -> Bools:
        """For each vertex, whether it lies on a primitive or a crease."""
        return self.mesh.marked(self.mesh.faces.compress(self.primitive_of >= 0, axis=0)) | self.mesh.marked(
            self.creases
        )

    def moved_to(self, vertices: Floats) -> "Features":
        """Return the same features on other positions, keeping what is cached."""
        moved = replace(self, mesh=self.mesh.moved_to(vertices))
        vars(moved).update(vars(self) | vars(moved))
        return moved

    def keeping(self, primitives: Bools) -> "Features":
        """Return the features with only the primitives in the mask. All creases stay."""
        kept, primitive_of = subset(self.primitives, self.primitive_of, primitives)
        return replace(self, primitives=kept, primitive_of=primitive_of)

    def refined(self, longest: Callable[["Features"], Floats | float]) -> "Features":
        """Halve edges until none is longer than `longest` gives for it, which must be positive."""
        features = self
        while (long := features.mesh.lengths > longest(features)).any():
            features = features.halved(long)
        return features

    def halved(self, edges: Bools) -> "Features":
        """Split the edges in the mask (E,) at their midpoints."""
        return self.divided(np.where(edges, 0.5, np.nan))[0]

    def divided(self, fractions: Floats) -> tuple["Features", Ints]:
        """Split each edge at that fraction (E,) of the way from its lower vertex, unless the fraction is NaN.

        Returns the features and each face's parent. Old vertices keep their numbers.
        """
        mesh = self.mesh
        edges = np.isfinite(fractions)
        middle = np.where(edges, len(mesh.vertices) + np.cumsum(edges) - 1, -1)
        start, end = mesh.vertices[mesh.edges[edges].T]
        points = np.concatenate([mesh.vertices, start + fractions[edges, None] * (end - start)])
        faces, parents = split_faces(points, mesh.faces, middle[mesh.edge_of].reshape(-1, 3))
        creases = mesh.edges[self.is_crease]
        middle = middle[self.is_crease]
        halves = [np.column_stack([end, middle])[middle >= 0] for end in creases.T]
        creases = np.concatenate([creases[middle < 0], *halves])
        return Features(TriangleMesh(points, faces), self.primitives, self.primitive_of[parents], creases), parents
