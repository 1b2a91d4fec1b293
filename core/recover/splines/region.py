"""A connected set of triangles between sharp edges, with what lies round it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints, record
from ...mesh.connectivity import half_edges
from ...mesh.triangle_mesh import TriangleMesh
from ...solid.surfaces import Surface

_AIM = 0.02  # of the tolerance


@dataclass(frozen=True)
class Limits:
    """What a region's faces are held to. Lengths are shares of the longest side."""

    precision: float  # of the file's coordinates
    tolerance: float  # between a vertex and the surface
    sag: float  # between a facet and the surface
    must_meet: bool  # a face is of use only if it passes through its corners and touches its tangent neighbours

    @property
    def aim(self) -> float:
        """How near to its surface a vertex should be."""
        return max(_AIM * self.tolerance, self.precision)


@record
class Region:
    """Half-edge 3 f + k runs from corner k of triangle f to the next."""

    mesh: TriangleMesh  # only its own vertices and triangles
    normals: Floats  # (F, 3) of length one; a triangle with no area has its neighbour's
    twin: Ints  # (3 F,) or -1 on the outline
    is_sharp: Bools  # (3 F,)
    beyond: Ints  # (3 F,) the surface across the outline, or -1 if there is none
    is_corner: Bools  # (V,) three faces or more meet there
    surfaces: tuple[Surface, ...]

    @cached_property
    def ends(self) -> Ints:
        """(3 F, 2) the vertices of each half-edge."""
        return np.column_stack(half_edges(self.mesh.faces))

    @property
    def is_crease(self) -> Bools:
        """(3 F,) the sharp half-edges that have the region on both sides."""
        return self.is_sharp & (self.twin >= 0)

    @cached_property
    def neighbours(self) -> list[Surface]:
        return [self.surfaces[number] for number in np.unique(self.beyond[self.beyond >= 0])]


@record
class Piece:
    """A surface, and the triangles of a region that lie on it."""

    surface: Surface
    triangles: Ints
