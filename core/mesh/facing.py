"""Closest points that stay on their own side of a thin wall, and on their own curve."""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, cross, dot, norm, unit
from .closest import ClosestPoints, MeshFootPoints
from .connectivity import components, next_half_edge
from .geometry import centroids, vertex_normals
from .trees import nearest
from .triangle_mesh import TriangleMesh

_FACING = 0.02  # of the longest side: the distance that a sixth of a turn of the normal is worth
_APART = 4.0  # between curves, in a part whose longest side is one


class OrientedMesh:
    """Foot points on a mesh, and the outward directions there."""

    def __init__(self, vertices: Floats, faces: Ints) -> None:
        self.closest = ClosestPoints(vertices, faces)

    @cached_property
    def outward(self) -> Floats:
        """(F, 3) each face's normal, smoothed by those of its vertices."""
        return unit(self.closest.normals + centroids(self._vertex_normals, self.closest.faces))

    @cached_property
    def _vertex_normals(self) -> Floats:
        return vertex_normals(self.closest.vertices, self.closest.faces)

    def normals_towards(self, points: Floats, feet: MeshFootPoints) -> Floats:
        """Return the outward normals of the surfaces that run parallel to the mesh through the points."""
        normals, away = self.closest.normals.take(feet.face, axis=0), unit(points - feet.points)
        rows = np.flatnonzero((np.abs(dot(away, normals)) < 0.999) & (feet.distance > 1e-7))
        # Off an edge or a tip, only the normals of the vertices tell inside from outside.
        corners = self.closest.faces[feet.face[rows]]
        spokes = self.closest.vertices[corners] - feet.points[rows, None]
        shares = norm(cross(np.roll(spokes, 1, axis=1), np.roll(spokes, 2, axis=1)))
        between = np.einsum("nc,nck->nk", shares, self._vertex_normals[corners])
        normals[rows] = away[rows] * np.where(dot(away[rows], between) < 0, -1.0, 1.0)[:, None]
        return normals


class FacingPoints(OrientedMesh):
    """Finds the closest point among the faces that look the same way as the point, on a mesh of short edges."""

    def __init__(self, vertices: Floats, faces: Ints, region_of: Ints | None = None) -> None:
        super().__init__(vertices, faces)
        points, self._face_of = self.closest.probe_points
        normals = self.closest.normals.take(self._face_of, axis=0)
        regions = np.zeros(len(normals)) if region_of is None else region_of[self._face_of]
        self._tree = cKDTree(_keys(points, normals, regions), balanced_tree=False)

    def find(self, points: Floats, normals: Floats, regions: Ints | int = 0) -> MeshFootPoints:
        """Return a foot for each of the points (N, 3), whose surface has these unit normals."""
        start = self._face_of[nearest(self._tree, _keys(points, normals, regions), slack=0.5)[1]]
        return self.closest.walk(points, start)

    def follow(self, points: Floats, normals: Floats, faces: Ints, far: float) -> MeshFootPoints:
        """Walk on from earlier faces, and search afresh where that ends `far` away or on a face that looks back."""
        feet = self.closest.walk(points, faces)
        misfit = self._misfit(feet, normals)
        rows = np.flatnonzero(misfit > far)
        if not len(rows):
            return feet
        fresh = self.find(points[rows], normals[rows])
        better = self._misfit(fresh, normals[rows]) < misfit[rows]
        for name in ("points", "face", "distance"):
            getattr(feet, name)[rows[better]] = getattr(fresh, name)[better]
        return feet

    def _misfit(self, feet: MeshFootPoints, normals: Floats) -> Floats:
        return feet.distance + _FACING * (0.3 - dot(self.closest.normals.take(feet.face, axis=0), normals)).clip(0)


def _keys(points: Floats, normals: Floats, regions: Ints | Floats | int) -> Floats:
    return np.column_stack([points + _APART * np.reshape(regions, (-1, 1)), _FACING * normals])


class CurvePoints:
    """Finds the closest point on a named curve. `curve_of` (K,) names the curve of each of the `segments` (K, 2, 3)."""

    def __init__(self, segments: Floats, curve_of: Ints) -> None:
        self._ends = segments
        self._tree = cKDTree(np.column_stack([self._ends.mean(axis=1), _APART * curve_of]))

    def find(self, points: Floats, curves: Ints) -> tuple[Floats, Floats]:
        """Return the foot of each point (N, 3) on its curve, and the curve's unit tangent there."""
        near = self._tree.query(np.column_stack([points, _APART * curves]), [1, 2, 3, 4])
        segments = np.where(near[0] < _APART, near[1], near[1][:, :1])
        start, along = self._ends[segments, 0], self._ends[segments, 1] - self._ends[segments, 0]
        shares = (dot(points[:, None] - start, along) / (dot(along, along) + 1e-30)).clip(0, 1)
        feet = start + shares[..., None] * along
        best = np.arange(len(points)), norm(feet - points[:, None]).argmin(axis=1)
        return feet[best], unit(along[best])


def cut_along(mesh: TriangleMesh, edges: Bools) -> tuple[Floats, Ints]:
    """Return the vertices and faces of the mesh opened along these edges (E,), so that no walk crosses them."""
    joined = mesh.twins[~edges[mesh.edge_of[mesh.twins[:, 0]]]]
    copies = components(np.column_stack([joined.ravel(), next_half_edge(joined[:, ::-1].ravel(), 3)]), mesh.faces.size)
    original = np.empty(copies.max() + 1, dtype=np.int64)
    original[copies] = mesh.faces.ravel()
    return mesh.vertices[original], copies.reshape(-1, 3)
