"""The vertices of a cage, free to slide over their own region of the mesh, or along their own curve."""

import numpy as np

from ...arrays import Floats, Ints, dot, unit
from ...mesh.columns import as_columns, dot_columns
from ...mesh.connectivity import half_edges
from ...mesh.facing import CurvePoints, FacingPoints, cut_along
from ...mesh.geometry import centroids
from .curves import CurveNetwork
from .quad_cage import QuadCage
from .side_lengths import SideLengths


class Ground:
    """The searches for points on a network's mesh, which is cut open along the curves, and on those curves."""

    def __init__(self, network: CurveNetwork) -> None:
        mesh = network.features.mesh
        self.surface = FacingPoints(*cut_along(mesh, network.is_curve), network.features.primitive_of)
        self.curve_of = network.curve_of
        self.curves = CurvePoints(mesh.vertices[mesh.edges[network.is_curve]], self.curve_of[network.is_curve])


class SlidingCage:
    """`points` always lie on the mesh. Corners do not move."""

    def __init__(self, cage: QuadCage, ground: Ground) -> None:
        count = len(cage.vertices)
        self.quads, self.side_lengths = cage.quads, SideLengths(cage.quads, cage.is_corner)
        self._surface, self._curves = ground.surface, ground.curves
        self._curve_at, region = np.full((2, count), -1)
        on_curve = cage.curve_edge >= 0
        self._curve_sides = np.flatnonzero(on_curve)
        self._curve_at[cage.quads[on_curve]] = ground.curve_of[cage.curve_edge[on_curve]]
        region[cage.quads] = cage.primitive_of[:, None]
        self._on_curve = (self._curve_at >= 0) & ~cage.is_corner
        self.is_free = (self._curve_at < 0) & ~cage.is_corner
        self._free, self._sliding = np.flatnonzero(self.is_free), np.flatnonzero(self._on_curve)
        self._inner = cage.quads[np.arange(len(cage.quads)), self.is_free[cage.quads].argmax(axis=1)]
        self.points, self._tangents = cage.vertices.copy(), np.zeros((3, count))
        feet = self._surface.find(self.points, unit(cage.normals), region)
        self.faces = feet.face
        self._settle(feet.points[self._free], self.points[self._sliding])

    @property
    def inner_faces(self) -> Ints:
        """(Q,) the face of the mesh under a corner of each quad, in the quad's own region."""
        return self.faces.take(self._inner)

    def turns(self) -> Floats:
        """Return the angle (Q, 4) by which the surface turns along each side, or the curve that it follows."""
        start, end = half_edges(self.quads)
        cosines = dot_columns(self.normals.take(start, axis=1), self.normals.take(end, axis=1))
        turns = np.arccos(cosines.clip(-1, 1)) * (self.is_free.take(start) & self.is_free.take(end))
        ends = np.stack([start[self._curve_sides], end[self._curve_sides]])
        cosines = np.abs(dot(self._tangents.T[ends], unit(self.points[ends[1]] - self.points[ends[0]])))
        turns[self._curve_sides] = (np.arccos(cosines.clip(0, 1)) * self._on_curve[ends]).sum(axis=0)
        return np.asarray(turns.reshape(-1, 4))

    def move_to(self, places: Floats) -> None:
        """Move the vertices to the mesh beside these places (V, 3)."""
        feet = self._surface.closest.walk(places.take(self._free, axis=0), self.faces.take(self._free))
        self.faces[self._free] = feet.face
        self._settle(feet.points, places.take(self._sliding, axis=0))

    def _settle(self, free_points: Floats, near_curves: Floats) -> None:
        self.points[self._free] = free_points
        # (3, V) which on a curve are those of one of its sides
        self.normals = as_columns(self._surface.outward.take(self.faces, axis=0))
        if len(self._sliding):
            self.points[self._sliding], tangents = self._curves.find(near_curves, self._curve_at[self._sliding])
            self._tangents[:, self._sliding] = tangents.T

    def allowed(self, moves: Floats) -> Floats:
        """Return the part of each move (3, V) that slides."""
        within = (moves - self.normals * dot_columns(moves, self.normals)) * self.is_free
        return within + self._tangents * dot_columns(moves, self._tangents)

    def faces_under(self) -> Ints:
        """Return the face of the mesh under the middle of each quad."""
        return self._surface.closest.walk(centroids(self.points, self.quads), self.inner_faces).face

    def onto_mesh(self, points: Floats, quads: Ints) -> Floats:
        """Return the point of the mesh under each of the points (N, 3) of these quads (N,)."""
        return self._surface.closest.walk(points, self.inner_faces.take(quads)).points
