"""A boundary representation whose faces are trimmed surfaces."""

from dataclasses import replace
from typing import Self

from ..arrays import Floats, Ints, record
from .curves import Curve
from .surfaces import Surface


@record
class Edge:
    curve: Curve
    ends: tuple[int, int]  # vertices, which are the same for a closed edge


@record
class Face:
    """A connected part of a surface.

    Use 2 e runs along edge e, and use 2 e + 1 against it. Seen from outside, a loop has the face on its left. A face
    that goes round its surface is cut open by a seam, which its first loop uses both ways. So in the surface's
    parameters that loop is the outer one, and the others are holes. It has no edge along a pole or an apex.
    """

    surface: Surface
    loops: tuple[Ints, ...]  # of uses


@record
class Solid:
    """One or more shells, closed or open. Normals point out of the material, so a cavity's point into the cavity."""

    vertices: Floats  # (V, 3)
    edges: tuple[Edge, ...]
    faces: tuple[Face, ...]

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        """Return a copy that is scaled about the origin by a positive factor and then translated."""
        return replace(
            self,
            vertices=self.vertices * factor + then_add,
            edges=tuple(replace(edge, curve=edge.curve.scaled(factor, then_add)) for edge in self.edges),
            faces=tuple(replace(face, surface=face.surface.scaled(factor, then_add)) for face in self.faces),
        )
