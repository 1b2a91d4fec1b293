"""A spline patch with the questions that an elementary surface answers."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Floats, Ints, cross, dot, norm, record, unit
from ..brep.patch import Patch
from .curves import SplineCurve

if TYPE_CHECKING:
    from scipy.interpolate import NdBSpline

_FRAME = ((0, 0), (1, 0), (0, 1))
_SEEDS_PER_SPAN = 4
_LEAST_SEEDS = 12
_STEPS = 12
_SETTLED = 1e-8  # a step so short leaves an error that is shorter by the distance times the curvature
_ACROSS = 0.05  # the least cosine between the rulings and a plane's normal
_SAME = 1e-10  # of the patch's size
_RIVALS = 24  # the nearest seeds, among which the other side of a thin wedge is looked for


@record
class SplineSurface:
    """Su x Sv points out of the material. A face may lie on all of the unit square, or be trimmed within it."""

    kind: ClassVar[str] = "spline"
    is_flat: ClassVar[bool] = False
    same_sense: ClassVar[bool] = True

    patch: Patch
    contacts: tuple[SplineCurve, ...] = ()  # along which it touches its neighbours, so that no intersection finds them

    @cached_property
    def closed(self) -> tuple[bool, bool]:
        """For u and for v, whether the borders at 0 and 1 are one curve. The surface may have a crease there."""
        points = self.patch.points
        same = _SAME * np.ptp(points, axis=(0, 1)).max()
        return bool(np.abs(points[0] - points[-1]).max() <= same), bool(
            np.abs(points[:, 0] - points[:, -1]).max() <= same
        )

    def at(self, uv: Floats) -> Floats:
        """Return the points (..., 3) that have these parameters."""
        values = self._values(uv, False)[0]
        return np.asarray(values if self.patch.weights is None else values[..., :3] / values[..., 3:])

    def frames(self, uv: Floats) -> Floats:
        """Return the points and their two tangents (3, ..., 3)."""
        values = self._values(uv, True)
        if self.patch.weights is None:
            return values
        frames = values[..., :3] / values[0, ..., 3:]
        frames[1:] -= frames[0] * (values[1:, ..., 3:] / values[0, ..., 3:])
        return frames

    def uv(self, points: Floats) -> Floats:
        """Return the parameters (..., 2) of the closest points. The points must be near."""
        flat = points.reshape(-1, 3)
        seeds, normals, tree = self._seeds
        nearest = tree.query(flat)[1]
        uv = self.descend(flat, seeds[nearest])
        for axis in np.flatnonzero(self.closed):
            if len(rows := np.flatnonzero(uv[:, axis] % 1 == 0)):
                across = uv[rows]
                across[:, axis] = 1 - across[:, axis]
                uv[rows] = self._closer(flat[rows], uv[rows], across)
        if (normals @ normals.sum(axis=0)).min() <= _SAME or any(self.closed):
            # Where the surface turns back on itself, the nearest seed may lie on the wrong side.
            rivals = tree.query(flat, _RIVALS)[1]
            opposes = dot(normals[rivals], normals[nearest, None]) < 0
            if len(rows := np.flatnonzero(opposes.any(axis=1))):
                uv[rows] = self._closer(flat[rows], uv[rows], seeds[rivals[rows, opposes[rows].argmax(axis=1)]])
        return uv.reshape(*points.shape[:-1], 2)

    def descend(self, points: Floats, uv: Floats, steps: int = _STEPS) -> Floats:
        """Return the parameters of the locally closest points, by Gauss-Newton steps from `uv` within the square."""
        for _ in range(steps):
            at, du, dv = self.frames(uv)
            e, f, g, a, b = dot(du, du), dot(du, dv), dot(dv, dv), dot(points - at, du), dot(points - at, dv)
            step = np.stack([g * a - f * b, e * b - f * a], axis=-1) / (e * g * (1 + 1e-12) - f * f + TINY)[..., None]
            # A parameter that is held at the border leaves the other to move along it.
            is_held = ((uv <= 0) & (step < 0)) | ((uv >= 1) & (step > 0))
            step = np.where(is_held[..., ::-1], np.stack([a / (e + TINY), b / (g + TINY)], axis=-1), step)
            uv, before = (uv + step).clip(0, 1), uv
            if np.abs(uv - before).max(initial=0.0) < _SETTLED:
                break
        return np.asarray(uv)

    def signed_distance(self, points: Floats) -> Floats:
        """Return each point's height over the tangent plane at its closest point, positive outside the material."""
        at, du, dv = self.frames(self.uv(points))
        return dot(points - at, unit(cross(du, dv)))

    def normals(self, points: Floats) -> Floats:
        """Return the unit normal, out of the material, at the closest point to each point."""
        return unit(cross(*self.frames(self.uv(points))[1:]))

    def section(self, point: Floats, normal: Floats) -> SplineCurve | None:
        """Return the exact curve in which an extruded surface meets a plane across it, or None for any other."""
        patch = self.patch
        rulings = patch.points[:, -1] - patch.points[:, 0]
        if patch.v.size != 2 or patch.weights is not None or np.ptp(rulings, axis=0).max() > _SAME:
            return None
        if abs(rise := rulings[0] @ normal) < _ACROSS * norm(rulings[0]):
            return None
        starts = patch.points[:, 0]
        return SplineCurve(patch.u, starts + ((point - starts) @ normal / rise)[:, None] * rulings[0])

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        contacts = tuple(curve.scaled(factor, then_add) for curve in self.contacts)
        return replace(self, patch=self.patch.scaled(factor, then_add), contacts=contacts)

    def placed(self, matrix: Floats) -> Self:
        """Return the image under an invertible 4 x 4 affine map. A mirror swaps u and v, to keep the normal outward."""
        patch = replace(self.patch, points=self.patch.points @ matrix[:3, :3].T + matrix[:3, 3])
        if np.linalg.det(matrix[:3, :3]) < 0:
            weights = None if patch.weights is None else patch.weights.T
            patch = Patch(patch.v, patch.u, patch.points.transpose(1, 0, 2), weights)
        contacts = tuple(replace(c, points=c.points @ matrix[:3, :3].T + matrix[:3, 3]) for c in self.contacts)
        return replace(self, patch=patch, contacts=contacts)

    def _closer(self, points: Floats, uv: Floats, start: Floats) -> Floats:
        """`uv`, or where it leads closer, the descent from another `start`."""
        other = self.descend(points, start)
        return np.where((norm(self.at(other) - points) < norm(self.at(uv) - points))[:, None], other, uv)

    def _values(self, uv: Floats, with_slopes: bool) -> Floats:
        """(1 or 3, ..., K): the spline of the net, and then its derivatives by u and by v."""
        return np.array([self._spline(uv, nu=derivative) for derivative in _FRAME[: 3 if with_slopes else 1]])

    @cached_property
    def _spline(self) -> "NdBSpline":
        from scipy.interpolate import NdBSpline  # late, for the sake of `SeldomAskedSurface`

        u, v = self.patch.u, self.patch.v
        return NdBSpline((np.array(u.knots), np.array(v.knots)), self.patch.net, (u.degree, v.degree))

    @cached_property
    def _seeds(self) -> tuple[Floats, Floats, cKDTree]:
        steps = []
        for basis in (self.patch.u, self.patch.v):
            count = max(_SEEDS_PER_SPAN * basis.spans, _LEAST_SEEDS)
            steps.append(np.interp((np.arange(count) + 0.5) / count, np.linspace(0, 1, basis.spans + 1), basis.breaks))
        uv = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, 2)
        points, du, dv = self.frames(uv)
        return uv, unit(cross(du, dv)), cKDTree(points)


class SeldomAskedSurface(SplineSurface):
    """The same in numpy alone. That is slower, but a few hundred questions take less time than loading scipy's."""

    def _values(self, uv: Floats, with_slopes: bool) -> Floats:
        (u, v), patch = uv.reshape(-1, 2).T, self.patch
        rows, along_u = patch.u.window_columns(u)
        columns, along_v = patch.v.window_columns(v)
        net, steps = self._net
        near = net.take((rows * patch.v.size + columns)[:, None, None] + steps, axis=0)
        curves = np.einsum("nabk,bn->nak", near, along_v)
        values = [np.einsum("nak,an->nk", curves, along_u)]
        if with_slopes:
            values.append(np.einsum("nak,an->nk", curves, patch.u.window_columns(u, 1)[1]))
            values.append(np.einsum("nabk,an,bn->nk", near, along_u, patch.v.window_columns(v, 1)[1]))
        return np.array(values).reshape(len(values), *uv.shape[:-1], net.shape[1])

    @cached_property
    def _net(self) -> tuple[Floats, Ints]:
        """The net row after row, and the steps from the first control point of a span to all of its own."""
        u, v, net = self.patch.u, self.patch.v, self.patch.net
        return net.reshape(-1, net.shape[2]).copy(), v.size * np.arange(u.degree + 1)[:, None] + np.arange(v.degree + 1)
