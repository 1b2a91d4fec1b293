"""A sheet fitted to points: least squares, and then Levenberg-Marquardt.

The energy of control points c is

    E = sum_i w_i |p_i - S(u_i, v_i)|^2 + fairing c' K c + (c - c0)' A (c - c0),

with K the thin-plate energy, and A holding the net loosely to the first, linear fit c0.

The parameters of the points are eliminated from each step: a point resists only along its normal, and slides freely but
for the damping. With weights the control points have four coordinates, and the same step moves all of them.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...arrays import TINY, Bools, Floats, Ints, cross, dot, norm, record, unit
from ...brep.brep import Brep
from ...measure.projection import FRAME, newton_step
from ...mesh.factorisation import factorise
from ..solvers import conjugate_gradients
from .space import SheetSpace

_EVENNESS = 0.004  # what holds a point to its first parameters, beside a pull of one along its normal
_FIRST_DAMPING = 0.1
_LEAST_AREA = 0.35  # of the first fit's
_HOLD = 0.08  # the weight that ties a tangent to its first value
_HOLDINGS = 2
_MOST_EMPHASIS = 30.0
_WEIGHTS = 0.25, 4.0
_WEIGHT_STIFFNESS = 0.3  # beside that of a coordinate
_CORNER_OPENING = 0.06  # the least sine between the two sides


@record
class Points:
    positions: Floats
    patch: Ints
    uv: Floats
    weights: Floats


@record
class _Feet:
    """Where the points stand on one surface."""

    uv: Floats
    offsets: Floats
    ways: Floats  # the normal; on the border, its direction
    on_border: Bools

    def resisted(self, shifts: Floats) -> Floats:
        """The part of each foot's shift that sliding cannot make up for."""
        along = self.ways * dot(self.ways, shifts)[:, None]
        return np.where(self.on_border[:, None], shifts - along, along)


class SheetFit:
    def __init__(self, space: SheetSpace, points: Points, fairing: float, rational: bool) -> None:
        self._space = space
        self._points = points
        self._weights = points.weights
        self._rational = rational
        home = space.rows(points.patch, points.uv)
        self._fairing = fairing * space.fairing
        mass = csr_array(home.T @ diags_array(self._weights) @ home)
        first = factorise(mass + self._fairing)(home.T @ (self._weights[:, None] * points.positions))
        self._first = np.column_stack([first, np.ones(len(first))]) if rational else first
        self._mass = mass
        self._anchor = _EVENNESS * mass
        self._solve = factorise(0.2 * mass + self._fairing)
        self._scales = np.array([1.0, 1.0, 1.0, _WEIGHT_STIFFNESS])[: self._first.shape[1]]
        self._controls = self._first
        self._feet = self._feet_on(self._first, points.uv)
        self._nodes = [(np.arange(3 * size) + 0.5) / (3 * size) for size in space.sizes]
        self._first_normals = self._normals(self._first)

    @property
    def brep(self) -> Brep:
        return _with_open_corners(self._space, self._controls)

    def improve(self, steps: int, tolerance: float | None) -> float:
        """Take that many Levenberg-Marquardt steps, and return the largest distance from a point."""
        damping = _FIRST_DAMPING
        for _ in range(steps):
            if tolerance:  # the points that miss count for more
                more = (norm(self._feet.offsets) / (0.7 * tolerance)).clip(1, 3)
                self._weights = np.minimum(self._weights * more, _MOST_EMPHASIS * self._points.weights)
            trial = self._step(self._controls, self._feet, damping)
            for _ in range(_HOLDINGS):
                if not self._hold_what_shrinks(trial):
                    break
                trial = self._step(self._controls, self._feet, damping)
            feet = self._feet_on(trial, self._feet.uv)
            if self._cost(trial, feet) < self._cost(self._controls, self._feet):
                self._controls = trial
                self._feet = feet
                damping /= 3
            else:
                damping *= 8
        return float(norm(self._feet.offsets).max())

    def add(self, positions: Floats, patch: Ints, uv: Floats) -> None:
        """Add points to fit, with their patches and parameters."""
        more = Points(positions, patch, uv.clip(1e-9, 1 - 1e-9), np.full(len(uv), self._points.weights.min()))
        self._points = Points(*map(np.concatenate, zip(vars(self._points).values(), vars(more).values(), strict=True)))
        self._weights = np.concatenate([self._weights, more.weights])
        self._feet = self._feet_on(self._controls, np.concatenate([self._feet.uv, uv]))

    def _normals(self, controls: Floats) -> Floats:
        """On a grid over each patch, the second one's transposed."""
        normals = []
        for way, patch in zip((1, -1), self._space.brep(controls).patches, strict=False):
            u, v = self._nodes[::way]
            own = cross(patch.grid(u, v, du=1), patch.grid(u, v, dv=1))
            normals.append(own if way > 0 else own.transpose(1, 0, 2))
        return np.stack(normals)

    def _hold_what_shrinks(self, controls: Floats) -> bool:
        """The closest fit to a ridge is a cusp. Where one is forming, the tangents are tied to their first values."""
        first = self._first_normals
        patch, i, j = np.nonzero(dot(self._normals(controls), first) < _LEAST_AREA * dot(first, first))
        if len(patch):
            uv = np.column_stack([self._nodes[0][i], self._nodes[1][j]])
            uv = np.where(patch[:, None] == 0, uv, uv[:, ::-1])
            for rows in (self._space.rows(patch, uv, du=1), self._space.rows(patch, uv, dv=1)):
                self._anchor = csr_array(self._anchor + _HOLD * rows.T @ rows)
            self._solve = factorise(0.2 * self._mass + self._fairing + self._anchor)
        return bool(len(patch))

    def _cost(self, controls: Floats, feet: _Feet) -> float:
        away = controls - self._first
        inner = controls * (self._fairing @ controls) + away * (self._anchor @ away)
        return float(self._weights @ dot(feet.offsets, feet.offsets) + inner.sum(axis=0) @ self._scales)

    def _step(self, controls: Floats, feet: _Feet, damping: float) -> Floats:
        rows = self._space.rows(self._points.patch, feet.uv)
        at = self._points.positions - feet.offsets
        rows = diags_array(1 / (rows @ controls[:, 3])) @ rows if self._rational else rows

        def spread(rhs: Floats) -> Floats:
            rhs = np.column_stack([rhs, -dot(rhs, at)]) if self._rational else rhs
            return rows.T @ (self._weights[:, None] * rhs)

        def hessian(step: Floats) -> Floats:
            shifts = rows @ step
            shifts = shifts[:, :3] - shifts[:, 3:] * at if self._rational else shifts
            inner = self._fairing @ step + self._anchor @ step
            return spread(feet.resisted(shifts) + damping * shifts) + self._scales * inner

        inner = self._fairing @ controls + self._anchor @ (controls - self._first)
        rhs = spread(feet.offsets) - self._scales * inner
        trial = controls + conjugate_gradients(hessian, self._solve, rhs, 20 if self._rational else 10)
        return trial * trial[:, 3:].clip(*_WEIGHTS) / trial[:, 3:] if self._rational else trial

    def _feet_on(self, controls: Floats, uv: Floats) -> _Feet:
        """By two short steps from uv. The points of the border stay on their side."""
        space = self._space
        points = self._points
        brep = space.brep(controls)
        fixed = (points.uv == 0) | (points.uv == 1)
        fixed[:, 0] &= not space.is_ring
        on_border = fixed.any(axis=1)
        reach = 0.7 / np.array([[u.spans, v.spans] for u, v in space.bases])[points.patch]
        at, du, dv = brep.evaluate(points.patch, uv, FRAME)
        for _ in range(2):
            offsets = points.positions - at
            along = np.where(fixed[:, :1], dv, du)
            step = newton_step(offsets, du, dv)
            step[on_border] = (dot(offsets, along) / (dot(along, along) + TINY))[on_border, None] * ~fixed[on_border]
            trial = space.inside(uv + step / np.abs(step / reach).max(axis=1, keepdims=True).clip(1))
            frame = brep.evaluate(points.patch, trial, FRAME)
            closer = (norm(points.positions - frame[0]) < norm(offsets))[:, None]
            uv = np.where(closer, trial, uv)
            at, du, dv = np.where(closer, frame, (at, du, dv))
        along = unit(np.where(fixed[:, :1], dv, du)) * ~fixed.all(axis=1, keepdims=True)
        return _Feet(uv, points.positions - at, np.where(on_border[:, None], along, unit(cross(du, dv))), on_border)


def _with_open_corners(space: SheetSpace, controls: Floats) -> Brep:
    """Where the border runs straight through a corner, that is drawn out a little, or it would have no normal."""
    brep = space.brep(controls)
    if space.is_ring or len(brep.patches) > 1:
        return brep
    points = brep.patches[0].points.copy()
    for side in range(4):
        net = np.rot90(points, -side)
        one = net[1, 0] - net[0, 0]
        other = net[0, 1] - net[0, 0]
        inward = unit(cross(cross(one - other, net[1, 1] - net[0, 0]), one - other))
        lack = _CORNER_OPENING - (unit(one) + unit(other)) @ inward
        net[0, 0] -= inward * max(float(lack), 0.0) / (1 / norm(one) + 1 / norm(other))
    return replace(brep, patches=(replace(brep.patches[0], points=points),))
