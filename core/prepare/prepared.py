"""What the later stages get."""

from dataclasses import dataclass
from functools import cached_property

from ..arrays import Floats, Ints, record
from ..brep.primitives import Plane
from ..mesh.triangle_mesh import TriangleMesh


@record
class Walls:
    """The faces of the working mesh that lie on the walls of the design space. Each plane has one connected region."""

    planes: tuple[Plane, ...]
    plane_of: Ints  # (F,) or -1
    creases: Ints  # (K, 2) the edges of the outlines at which the surface bends sharply


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    """The given mesh and its working copy. Every position and length is normalised as (x - centre) / size."""

    centre: Floats  # (3,)
    size: float  # the longest side of the box
    triangle_count: int  # as given
    given_vertices: Floats  # the user's unsmoothed mesh, which distances are reported against
    given_faces: Ints  # outward triangles, without dropped pieces and faces of no area
    vertices: Floats  # the working mesh
    faces: Ints  # manifold, facing out of the material, so that a cavity has a negative volume
    moved: float  # the largest distance, both ways, between the working and the given mesh
    roughness: float  # the least tolerance that does not chase noise; 0 for a clean mesh
    volume: float | None  # inside the given mesh; None if that is open
    notes: tuple[str, ...]  # what was mended or dropped
    walls: Walls | None = None
    cell: float = 0.0  # of the grid or the noise that was smoothed away
    at_hand: tuple[TriangleMesh, ...] = ()  # meshes whose adjacency and search trees need not be made again

    @cached_property
    def given(self) -> TriangleMesh:
        """The user's unsmoothed mesh."""
        return self._mesh_of(self.given_vertices, self.given_faces)

    @cached_property
    def working(self) -> TriangleMesh:
        """The working mesh."""
        return self._mesh_of(self.vertices, self.faces)

    def _mesh_of(self, vertices: Floats, faces: Ints) -> TriangleMesh:
        same = (mesh for mesh in self.at_hand if mesh.vertices is vertices and mesh.faces is faces)
        return next(same, TriangleMesh(vertices, faces))
