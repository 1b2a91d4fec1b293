"""The two motions that sweep a profile into a surface: along a line, and round one."""

from typing import Self

import numpy as np

from ...arrays import Floats, cross, dot, norm, record, unit
from ...brep.basis import Basis
from ...brep.patch import Patch
from ...brep.primitives import Cylinder, Plane
from ...brep.revolved import Cone, Torus
from ...mesh.frames import frame
from .profile_curves import ProfileCurve
from .profiles import Complexes
from .region import Region

_MARGIN = 0.05  # of the sweep, past each of its ends
_MOTION = 1e-3  # the largest root mean square speed across the facets, for a motion of unit speed


@record
class Extrusion:
    """A profile's plane is `frame(axis)`. On the surface u runs along the profile, and v along the axis."""

    axis: Floats
    levels: Floats  # (2,) between which the region lies

    @classmethod
    def find(cls, region: Region, slack: float) -> Self | None:
        """Return the direction that all facets contain, made exactly that of any neighbour which shares it."""
        facets = region.mesh.normals
        values, vectors = np.linalg.eigh(facets.T @ facets)
        if values[0] > _MOTION**2 * values[2]:
            return None
        axis = vectors[:, 0]
        error = slack / np.ptp(region.mesh.vertices @ axis)
        others = [other for other in region.neighbours if isinstance(other, Plane | Cylinder)]
        if parallel := [other.axis for other in others if norm(cross(other.axis, axis)) < error]:
            axis = parallel[0]
        elif walls := [other.axis for other in others if isinstance(other, Plane) and abs(other.axis @ axis) < error]:
            axis = unit(axis - np.linalg.pinv(np.array(walls), rcond=_MOTION) @ (np.array(walls) @ axis))
        levels = region.mesh.vertices @ axis
        return cls(axis, np.array([levels.min(), levels.max()]))

    @property
    def sag(self) -> float:
        """How far the facets fall short of the surface in the direction of the motion."""
        return 0.0

    def flat(self, points: Floats) -> Complexes:
        """Return the points (N, 3) in the profile's plane."""
        return np.asarray(points @ (frame(self.axis).T @ [1, 1j]))

    def flat_vectors(self, vectors: Floats, points: Floats) -> Complexes:
        """Return the vectors (N, 3), which start at the points, in the profile's plane."""
        return self.flat(vectors)

    def patch(self, curve: ProfileCurve) -> Patch:
        levels = self.levels + _MARGIN * np.ptp(self.levels) * np.array([-1, 1])
        return Patch(
            curve.basis, Basis.uniform(1, 1), self._lifted(curve.points)[:, None] + levels[:, None] * self.axis
        )

    def plane(self, ends: Complexes) -> Plane:
        """Return the sweep of one segment."""
        first, last = self._lifted(ends) + self.levels.mean() * self.axis
        return Plane((first + last) / 2, unit(cross(last - first, self.axis)))

    def _lifted(self, flat: Complexes) -> Floats:
        return np.column_stack([flat.real, flat.imag]) @ frame(self.axis)


@record
class Revolution:
    """A profile's point is its distance from the axis plus i times its level. u runs round, and v along the profile."""

    point: Floats
    axis: Floats
    start: float  # the angle from the x of `frame(axis)`
    sweep: float
    sag: float  # how far the facets fall short of the surface in the direction of the motion

    @classmethod
    def find(cls, region: Region, slack: float) -> Self | None:
        """Return the line that all facets' normals meet (Pottmann and Randrup 1998), or a neighbour's if it is that.

        The normals are taken at the circumcentres. There they meet the axis exactly, if two corners are on one circle.
        """
        mesh = region.mesh
        middle = mesh.vertices.mean(axis=0)
        first, second, third = mesh.vertices[mesh.faces.T] - middle
        a, b = second - first, third - first
        # The circumcentre's moment, times the area, needs no division by it.
        towards = dot(a, a)[:, None] * b - dot(b, b)[:, None] * a
        normals = unit(mesh.normals)
        moments = cross(first, mesh.normals) + cross(cross(towards, normals), normals) / 4
        shift = np.linalg.lstsq(mesh.normals, moments, rcond=None)[0]
        rest = moments - mesh.normals @ shift
        values, vectors = np.linalg.eigh(rest.T @ rest)
        if values[0] > (_MOTION * np.ptp(mesh.vertices, axis=0).max()) ** 2 * (mesh.areas @ mesh.areas):
            return None
        axis = vectors[:, 0]
        point = middle + cross(axis, -shift @ axis)
        for other in sorted(region.neighbours, key=lambda surface: surface.is_flat, reverse=True):
            if isinstance(other, Plane | Cylinder | Cone | Torus) and norm(cross(other.axis, axis)) < _MOTION / 10:
                axis = other.axis
                if not other.is_flat and norm(cross(other.point - point, axis)) < 4 * slack:
                    point = other.point

        around = (mesh.vertices - point) @ (frame(axis).T @ [1, 1j])
        edges = around[mesh.edges]
        edges = edges[np.abs(edges).min(axis=1) > slack]
        if not len(edges):
            return None
        steps = np.angle(edges[:, 1] / edges[:, 0])
        sag = float((np.abs(edges).mean(axis=1) * (1 - np.cos(steps / 2))).max())
        return cls(point, axis, *_covered(np.angle(np.where(steps > 0, *edges.T)), np.abs(steps)), sag)

    def flat(self, points: Floats) -> Complexes:
        """Return the points (N, 3) in the profile's plane."""
        return np.asarray(norm(cross(points - self.point, self.axis)) + 1j * ((points - self.point) @ self.axis))

    def flat_vectors(self, vectors: Floats, points: Floats) -> Complexes:
        """Return the vectors (N, 3), which start at the points, in the profile's plane."""
        outward = unit(cross(self.axis, cross(points - self.point, self.axis)))
        return np.asarray(dot(vectors, outward) + 1j * (vectors @ self.axis))

    def patch(self, curve: ProfileCurve) -> Patch:
        """Return the surface in rational quadratic arcs of at most a quarter turn."""
        margin = min(_MARGIN * self.sweep, (2 * np.pi - self.sweep) / 3)
        sweep = self.sweep + 2 * margin
        arcs = int(np.ceil(sweep / (np.pi / 2) - 1e-9))
        angles = self.start - margin + np.linspace(0, sweep, 2 * arcs + 1)
        weights = np.where(np.arange(len(angles)) % 2, np.cos(sweep / arcs / 2), 1.0)
        spokes = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame(self.axis) / weights[:, None]
        points = self.point + spokes[:, None] * curve.points.real[:, None] + curve.points.imag[:, None] * self.axis
        return Patch(Basis.uniform(2, arcs, 2), curve.basis, points, np.outer(weights, np.ones(len(curve.points))))


def _covered(starts: Floats, widths: Floats) -> tuple[float, float]:
    """The start and the length of the shortest arc that holds these arcs."""
    order = np.argsort(starts)
    starts, ends = starts[order], (starts + widths)[order]
    reached = np.maximum.accumulate(np.append(ends.max() - 2 * np.pi, ends))[:-1]
    widest = (starts - reached).argmax()
    gap = starts[widest] - reached[widest]
    return float(starts[widest]), 2 * np.pi - (float(gap) if gap > _MOTION else 0.0)
