"""A face's loops as closed polygons in the parameters of its surface, across seams and along poles."""

from typing import assert_never

import numpy as np

from ..arrays import Floats, Ints, cross, norm, record, unit
from ..brep.primitives import Cylinder, Plane
from ..brep.revolved import Cone, Sphere, Torus
from .chart import Chart
from .solid import Face
from .spline_surface import SplineSurface
from .surfaces import Surface

RESOLUTION = 1e-6  # of the longest side: points that are closer are one


@record
class Outline:
    """One loop, with the face on its left in the parameters. Each use has its own samples, both ends included."""

    uses: list[int]
    starts: Ints  # (uses + 1,) the first row of each use
    uv: Floats  # (N, 2) without jumps of a period
    free: Ints  # (N,) at a pole the parameter that means nothing there, and elsewhere -1


class Domain:
    """The parameters of a surface, continued over its seams. `size` is the longest side of the solid."""

    def __init__(self, surface: Surface, size: float) -> None:
        self.surface = surface
        self.resolution = RESOLUTION * size
        self._chart = Chart(surface)
        self.periods = self._chart.periods

    def at(self, uv: Floats) -> Floats:
        return self.surface.at(self._wrapped(uv))

    def points_and_normals(self, uv: Floats) -> tuple[Floats, Floats]:
        if isinstance(self.surface, SplineSurface):
            points, du, dv = self.surface.frames(self._wrapped(uv))
            return points, unit(cross(du, dv))
        points = self.surface.at(uv)
        return points, self.surface.normals(points)

    def speeds(self, uv: Floats) -> Floats:
        """Return the lengths (N, 2) of Su and Sv."""
        speeds = np.ones_like(uv)
        match surface := self.surface:
            case Plane():
                pass
            case Cylinder():
                speeds[:, 0] = surface.radius
            case Cone() | Sphere() | Torus():
                speeds[:, 0] = np.abs(surface.meridian(uv[:, 1])[0])
                if isinstance(surface, Cone):
                    speeds[:, 1] = 1 / np.cos(surface.angle)
                else:
                    speeds[:, 1] = surface.tube if isinstance(surface, Torus) else surface.radius
            case SplineSurface():
                speeds = norm(surface.frames(self._wrapped(uv))[1:]).T
            case _:
                assert_never(surface)
        return speeds

    def unroll(self, face: Face, points: dict[int, Floats]) -> list[Outline]:
        """Return the outlines of a face, given points (N, 3) along each of its edges.

        Successive points must be less than half a period apart. Holes are put in the same period as the first loop.
        """
        outlines: list[Outline] = []
        middle = np.full(2, 0.5)
        for loop in face.loops:
            uses = loop.tolist()
            pieces = [points[use // 2][:: -1 if use % 2 else 1] for use in uses]
            if self.periods.any() or self._chart.poles:
                uv = np.concatenate(self._chart.unrolled(pieces)[0])
                centre = (uv.min(axis=0) + uv.max(axis=0)) / 2
                shift = self.periods * np.round((middle - centre) / np.maximum(self.periods, 1.0))
                uv += shift
                middle = middle if outlines else centre + shift
            else:
                uv = self.surface.uv(np.concatenate(pieces))
            if not self.surface.same_sense:
                uses, pieces, uv = [use ^ 1 for use in uses[::-1]], pieces[::-1], uv[::-1]
            free = np.full(len(uv), -1)
            for pole in self._chart.poles:
                free[uv[:, pole.index] == pole.value] = 1 - pole.index
            outlines.append(Outline(uses, np.cumsum([0, *map(len, pieces)]), uv, free))
        return outlines

    def _wrapped(self, uv: Floats) -> Floats:
        if not isinstance(self.surface, SplineSurface):
            return uv
        return np.where((self.periods > 0) & ((uv < 0) | (uv > 1)), uv % 1.0, uv)
