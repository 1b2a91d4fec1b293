"""Cones, spheres and tori. With planes and cylinders they are the elementary surfaces of ISO 10303-42.

For each, u is the angle about the axis from the x of its `frame`, and Su x Sv points away from the axis or the tube.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..arrays import TINY, Floats, cross, norm, unit
from ..mesh.columns import dot_columns, norm_columns
from ..mesh.frames import frame

SINGLE_PRECISION = 5e-7  # of Blender's matrices
_MOST_FITTED_POINTS = 3000
_GAUSS_NEWTON_STEPS = 8


@dataclass(frozen=True, eq=False)
class Revolved:
    """The base of these and of the cylinder: a meridian that is turned about an axis."""

    is_flat: ClassVar[bool] = False

    point: Floats  # (3,) on the axis
    axis: Floats  # (3,) of length one
    radius: float
    hole: bool  # the material is outside

    @property
    def same_sense(self) -> bool:
        """Whether the surface's own normal, Su x Sv, points out of the material."""
        return not self.hole

    def signed_distance(self, points: Floats) -> Floats:
        """Return the distance of each point (..., 3) from the surface, positive outside the material."""
        return self._measure(*self._in_meridian(points)[:2])[0] * (-1 if self.hole else 1)

    def normals(self, points: Floats) -> Floats:
        """Return the unit normal, out of the material, at the closest point to each point."""
        reach, level, outward = self._in_meridian(points)
        _, across, along = self._measure(reach, level)
        away = across[..., None] * outward + along[..., None] * self.axis
        return np.asarray(-away if self.hole else away)

    def measure(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the `normals` (3, N) and the `signed_distance` of points that are given as columns (3, N)."""
        offsets, axis = points - self.point[:, None], self.axis[:, None]
        level = dot_columns(offsets, axis)
        spokes = offsets - level * axis
        reach, sign = norm_columns(spokes), -1.0 if self.hole else 1.0
        distance, across, along = self._measure(reach, level)
        return sign * across / (reach + TINY) * spokes + sign * along * axis, sign * distance

    def uv(self, points: Floats) -> Floats:
        """Return the parameters (..., 2) of the closest points. Angles run from -π to π."""
        return np.stack([self.angles(points), self._v(norm(self.spokes(points)), self.levels(points))], axis=-1)

    def at(self, uv: Floats) -> Floats:
        """Return the points (..., 3) that have these parameters."""
        reach, level = self.meridian(uv[..., 1])
        outward = np.stack([np.cos(uv[..., 0]), np.sin(uv[..., 0])], axis=-1) @ frame(self.axis)
        return self.point + reach[..., None] * outward + level[..., None] * self.axis

    def meridian(self, v: Floats) -> tuple[Floats, Floats]:
        """Return the distance from the axis, and the level along it, at each v."""
        raise NotImplementedError

    def refit(self, points: Floats, keep_axis: bool = False) -> Self:
        """Take Gauss-Newton steps on the radius, the position of the axis and, unless `keep_axis`, its direction."""
        points = points[:: 1 + len(points) // _MOST_FITTED_POINTS]
        fitted = self
        for _ in range(_GAUSS_NEWTON_STEPS):
            reach, level, outward = fitted._in_meridian(points)
            distances, across, along = fitted._measure(reach, level)
            by_shift = across[:, None] * outward + along[:, None] * fitted.axis
            by_tilt = (not keep_axis) * (across * level - along * reach)[:, None] * outward
            by_radius = np.ones_like(across) if isinstance(self, Sphere) else across
            step = np.linalg.lstsq(np.column_stack([by_shift, by_tilt, by_radius]), distances, rcond=1e-9)[0]
            axis = fitted.axis if keep_axis else unit(fitted.axis + step[3:6])
            fitted = replace(fitted, point=fitted.point + step[:3], axis=axis, radius=float(fitted.radius + step[6]))
            if np.abs(step).max() < 1e-10:
                break
        return fitted

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        """Return a copy that is scaled about the origin by a positive factor and then translated."""
        return replace(self, point=self.point * factor + then_add, radius=self.radius * factor)

    def placed(self, matrix: Floats) -> Self | None:
        """Return the image under a 4 x 4 affine map, or None unless that is a similarity."""
        linear = matrix[:3, :3]
        factors = np.linalg.svd(linear, compute_uv=False)
        if factors[0] - factors[2] > SINGLE_PRECISION * factors[0]:
            return None
        point = linear @ self.point + matrix[:3, 3]
        return replace(self.scaled(float(factors.mean())), point=point, axis=unit(linear @ self.axis))

    def offsets_at(self, reach: Floats, level: Floats) -> Floats:
        """Return the distance from the meridian, at these distances from the axis and levels along it."""
        return self._measure(reach, level)[0]

    def levels(self, points: Floats) -> Floats:
        """Return each point's coordinate along the axis."""
        return (points - self.point) @ self.axis

    def spokes(self, points: Floats) -> Floats:
        """Return the radial vector from the axis to each point."""
        return points - self.point - self.levels(points)[..., None] * self.axis

    def angles(self, points: Floats) -> Floats:
        """Return each point's angle from -π to π, counter-clockwise about the axis from the x of its `frame`."""
        x, y = np.moveaxis((points - self.point) @ frame(self.axis).T, -1, 0)
        return np.arctan2(y, x)

    def _in_meridian(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Each point's distance from the axis, its level, and the unit vector from the axis to it."""
        offsets = points - self.point
        spokes = cross(self.axis, cross(offsets, self.axis))
        return norm(spokes), offsets @ self.axis, unit(spokes)

    def _measure(self, reach: Floats, level: Floats) -> tuple[Floats, Floats, Floats]:
        """The distance from the meridian, and the two components of its normal."""
        raise NotImplementedError

    def _v(self, reach: Floats, level: Floats) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Cone(Revolved):
    """It has `radius` at `point`, and widens along the axis. v is the level along the axis."""

    kind: ClassVar[str] = "cone"

    angle: float  # between the axis and the surface, above 0 and below π / 2

    @property
    def apex(self) -> Floats:
        return np.asarray(self.point - self.radius / np.tan(self.angle) * self.axis)

    def meridian(self, v: Floats) -> tuple[Floats, Floats]:
        return self.radius + v * np.tan(self.angle), v

    def _measure(self, reach: Floats, level: Floats) -> tuple[Floats, Floats, Floats]:
        across, along = np.full_like(reach, np.cos(self.angle)), np.full_like(reach, -np.sin(self.angle))
        return (reach - self.radius) * across + level * along, across, along

    def _v(self, reach: Floats, level: Floats) -> Floats:
        distance, _, along = self._measure(reach, level)
        return level - distance * along


@dataclass(frozen=True, eq=False)
class Sphere(Revolved):
    """`point` is its centre, and v the latitude. The axis only places the poles."""

    kind: ClassVar[str] = "sphere"

    def meridian(self, v: Floats) -> tuple[Floats, Floats]:
        return self.radius * np.cos(v), self.radius * np.sin(v)

    def _measure(self, reach: Floats, level: Floats) -> tuple[Floats, Floats, Floats]:
        v = self._v(reach, level)
        return np.hypot(reach, level) - self.radius, np.cos(v), np.sin(v)

    def _v(self, reach: Floats, level: Floats) -> Floats:
        return np.arctan2(level, reach)


@dataclass(frozen=True, eq=False)
class Torus(Revolved):
    """A tube round the circle of `radius` about `point`. v is the angle round the tube, from its outer equator."""

    kind: ClassVar[str] = "torus"

    tube: float  # its radius, which may be the larger of the two

    def meridian(self, v: Floats) -> tuple[Floats, Floats]:
        return self.radius + self.tube * np.cos(v), self.tube * np.sin(v)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        return replace(super().scaled(factor, then_add), tube=self.tube * factor)

    def _measure(self, reach: Floats, level: Floats) -> tuple[Floats, Floats, Floats]:
        across = reach - self.radius + TINY
        off_circle = np.sqrt(across * across + level * level) + TINY
        return off_circle - self.tube, across / off_circle, level / off_circle

    def _v(self, reach: Floats, level: Floats) -> Floats:
        return np.arctan2(level, reach - self.radius)
