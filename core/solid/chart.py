"""The parameter plane of a surface: where it wraps round, where it shrinks to a point, and its parameter lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, cross, dot, norm, record, unit
from ..brep.primitives import Cylinder, Plane
from ..brep.revolved import Cone, Sphere, Torus
from .curves import Curve, EllipticArc, Line, SplineCurve
from .spline_surface import SplineSurface
from .surfaces import Surface

TURN = 2 * np.pi
_COINCIDENT = 1e-9  # of a patch's size, between control points that are meant to be the same
AT_POLE = 1e-4  # of the size of a loop, which may be small beside the gaps that the whole solid is allowed
_SAME_SIDE = 1e-4  # of a turn: a loop that leaves a pole this close to where it came has gone round it


@dataclass(frozen=True)
class Pole:
    """A parameter line that is one point, such as an apex. On it, parameter `index` has this `value`."""

    index: int
    value: float
    is_upper: bool  # the surface ends there as the parameter rises


@record
class Chart:
    surface: Surface

    @cached_property
    def periods(self) -> Floats:
        """(2,) after which u and v come round to the same point, or 0."""
        match self.surface:
            case Plane():
                return np.zeros(2)
            case Torus(radius=radius, tube=tube) if radius > tube:
                return np.full(2, TURN)
            case SplineSurface():
                return np.array(self.surface.closed, dtype=np.float64)
        return np.array([TURN, 0.0])

    @cached_property
    def poles(self) -> tuple[Pole, ...]:
        match self.surface:
            case Cone(radius=radius, angle=angle):
                return (Pole(1, -radius / np.tan(angle), False),)
            case Sphere():
                return Pole(1, -np.pi / 2, False), Pole(1, np.pi / 2, True)
            case Torus(radius=radius, tube=tube) if radius <= tube:
                last = float(np.arccos(-radius / tube))
                return Pole(1, -last, False), Pole(1, last, True)
            case SplineSurface(patch=patch):
                rows = {(index, end): np.moveaxis(patch.points, index, 0)[-end] for index in (0, 1) for end in (0, 1)}
                return tuple(Pole(k, end, end == 1) for (k, end), row in rows.items() if self._are_same(row, row[0]))
        return ()

    def point_of(self, pole: Pole) -> Floats:
        return self.surface.at(np.where(np.arange(2) == pole.index, pole.value, 0.0))

    def offsets(self, points: Floats) -> Floats:
        """Return the vector to each point (N, 3) from its closest point of the surface."""
        if isinstance(self.surface, SplineSurface):
            return points - self.surface.at(self.surface.uv(points))
        return self.surface.signed_distance(points)[:, None] * self.surface.normals(points)

    def heights(self, points: Floats) -> tuple[Floats, Floats]:
        """Return each point's signed distance from the tangent plane at its closest point, and that plane's normal."""
        if not isinstance(self.surface, SplineSurface):
            return self.surface.signed_distance(points), self.surface.normals(points)
        at, du, dv = self.surface.frames(self.surface.uv(points))
        normals = unit(cross(du, dv))
        return dot(points - at, normals), normals

    def unrolled(self, pieces: list[Floats]) -> tuple[list[Floats], Ints]:
        """Return the parameters of a loop's pieces without jumps, and how often (2,) it goes round in u and in v.

        Each piece is three or more points along one use of an edge. At a pole the loop runs along the pole's line, with
        the face on its left.
        """
        points = np.concatenate(pieces)
        uv = self.surface.uv(points)
        ways = np.zeros_like(uv)
        for pole in self.poles:
            at_pole = norm(points - self.point_of(pole)) <= AT_POLE * np.ptp(points, axis=0).max()
            is_arrival = at_pole & np.roll(at_pole, -1)
            rows, free = np.flatnonzero(at_pole), 1 - pole.index
            uv[rows, free] = uv[(rows + np.where(is_arrival[rows], -1, 1)) % len(uv), free]
            uv[rows, pole.index] = pole.value
            ways[is_arrival, free] = self.onward(free) * (-1 if pole.is_upper else 1)
        steps = (np.roll(uv, -1, axis=0) - uv) / np.where(self.periods > 0, self.periods, np.inf)
        jumps = np.where(ways == 0, -np.round(steps), ways * np.ceil(_SAME_SIDE - ways * steps)) * (self.periods > 0)
        turns = np.cumsum(jumps, axis=0)
        uv[1:] += turns[:-1] * self.periods
        return np.split(uv, np.cumsum([len(piece) for piece in pieces[:-1]])), turns[-1].astype(np.int64)

    def onward(self, index: int) -> int:
        """Return 1 if a loop along which this parameter rises has its face where the other is higher, and else -1."""
        return 1 if (index == 0) == self.surface.same_sense else -1

    def line(self, index: int, value: float, start: float, end: float) -> Curve:
        """Return the curve on which parameter `index` has the value, while the other rises from start to end.

        On a patch the value must be 0 or 1.
        """
        surface = self.surface
        if isinstance(surface, SplineSurface):
            return border(surface, index, round(value)).between(start, end)
        if isinstance(surface, Plane) or (index == 0 and isinstance(surface, Cylinder | Cone)):
            return Line(surface.at(np.array([[value, start], [value, end]])[:, :: 1 - 2 * index]))
        if index == 1:
            first = surface.at(np.array([start, value]))
            centre = surface.point + (first - surface.point) @ surface.axis * surface.axis
            return EllipticArc.circular(centre, surface.axis, first, end - start)
        outward = unit(surface.at(np.array([value, 0.0])) - surface.point)
        centre = surface.point + (surface.radius if isinstance(surface, Torus) else 0.0) * outward
        first = surface.at(np.array([value, start]))
        return EllipticArc.circular(centre, cross(outward, surface.axis), first, end - start)

    def _are_same(self, points: Floats, others: Floats) -> bool:
        assert isinstance(self.surface, SplineSurface)
        return bool(np.abs(points - others).max() <= _COINCIDENT * np.ptp(self.surface.patch.points, axis=(0, 1)).max())


def border(surface: SplineSurface, index: int, end: int) -> SplineCurve:
    """Return the side of a patch on which parameter `index` is `end`, 0 or 1. It runs as the other parameter does."""
    patch = surface.patch
    weights = None if patch.weights is None else np.moveaxis(patch.weights, index, 0)[-end]
    return SplineCurve((patch.v, patch.u)[index], np.moveaxis(patch.points, index, 0)[-end], weights)
