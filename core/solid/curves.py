"""The curves that the edges of trimmed faces lie on. Each runs from its edge's start at t = 0 to its end at t = 1."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Floats, cross, norm, record, unit
from ..brep.basis import Basis
from ..brep.patch import homogeneous

_SAME_KNOT = 1e-9


@record
class Line:
    ends: Floats  # (2, 3)

    def at(self, t: Floats) -> Floats:
        return self.ends[0] + t[:, None] * (self.ends[1] - self.ends[0])

    def between(self, start: float, end: float) -> Self:
        """Return the part from one t to another. It runs backwards if the second is the lower."""
        return replace(self, ends=self.at(np.array([start, end])))

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        return replace(self, ends=self.ends * factor + then_add)


@record
class EllipticArc:
    """The points centre + radii[0] cos(a) axes[0] + radii[1] sin(a) axes[1]. It is circular if the radii are equal."""

    centre: Floats
    axes: Floats  # (2, 3) orthonormal
    radii: tuple[float, float]  # the larger first
    start: float  # the angle a at t = 0
    sweep: float  # above 0, and 2 π for a closed edge

    @classmethod
    def circular(cls, centre: Floats, axis: Floats, first: Floats, sweep: float) -> Self:
        """Return the arc that turns the point `first` counter-clockwise about the unit axis."""
        x, radius = unit(first - centre), float(norm(first - centre))
        return cls(centre, np.stack([x, cross(axis, x)]), (radius, radius), 0.0, sweep)

    @property
    def is_circular(self) -> bool:
        return self.radii[0] == self.radii[1]

    def at(self, t: Floats) -> Floats:
        angles = self.start + t * self.sweep
        return np.asarray(self.centre + (np.column_stack([np.cos(angles), np.sin(angles)]) * self.radii) @ self.axes)

    def angles(self, points: Floats) -> Floats:
        """Return the angle a, from -π to π, of each point (N, 3) on or near the ellipse."""
        x, y = ((points - self.centre) @ self.axes.T / self.radii).T
        return np.arctan2(y, x)

    def between(self, start: float, end: float) -> Self:
        """Return the part from one t to another. It runs backwards if the second is the lower."""
        way = 1.0 if end > start else -1.0
        first, sweep = self.start + start * self.sweep, (end - start) * self.sweep
        return replace(self, axes=self.axes * [[1.0], [way]], start=way * first, sweep=way * sweep)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        radii = self.radii[0] * factor, self.radii[1] * factor
        return replace(self, centre=self.centre * factor + then_add, radii=radii)


@record
class SplineCurve:
    basis: Basis
    points: Floats  # (basis.size, 3)
    weights: Floats | None = None

    def at(self, t: Floats) -> Floats:
        """Return the points at t (N,), by de Boor's algorithm."""
        degree, knots = self.basis.degree, self._knots
        first = knots[degree + 1 : self.basis.size].searchsorted(t, side="right")
        near = first + np.arange(2 * degree + 1)[:, None]
        offsets, values = (knots.take(near[1:]) - t)[..., None], self._net.take(near[: degree + 1], axis=0)
        for count in range(degree, 0, -1):
            before, after = offsets[degree - count : degree], offsets[degree : degree + count]
            share = before / (before - after)
            values = (1 - share) * values[:-1] + share * values[1:]
        values = values[0]
        return np.asarray(values if self.weights is None else values[:, :3] / values[:, 3:])

    def between(self, start: float, end: float) -> Self:
        """Return the part from one t to another, by knot insertion. It runs backwards if the second is the lower."""
        degree, knots, net = self.basis.degree, self._knots, self._net
        cuts = np.clip(sorted([start, end]), 0.0, 1.0)
        nearest = knots[np.abs(knots - cuts[:, None]).argmin(axis=1)]
        low, high = np.where(np.abs(nearest - cuts) < _SAME_KNOT, nearest, cuts)
        for cut in (low, high):
            for _ in range(degree - np.count_nonzero(knots == cut)):
                knots, net = _insert_knot(knots, net, cut)
        first, last = np.searchsorted(knots, low, side="right"), np.searchsorted(knots, high)
        inner = ((knots[first:last] - low) / (high - low)).tolist()
        basis = Basis(degree, (0.0,) * (degree + 1) + tuple(inner) + (1.0,) * (degree + 1))
        net = net[first - degree - 1 : last]
        if end < start:
            basis, net = basis.reversed(), net[::-1]
        if self.weights is None:
            return replace(self, basis=basis, points=net)
        return replace(self, basis=basis, points=net[:, :3] / net[:, 3:], weights=net[:, 3])

    @cached_property
    def _knots(self) -> Floats:
        return np.array(self.basis.knots)

    @cached_property
    def _net(self) -> Floats:
        return np.ascontiguousarray(homogeneous(self.points, self.weights), dtype=np.float64)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        return replace(self, points=self.points * factor + then_add)


Curve = Line | EllipticArc | SplineCurve


def samples(curve: Curve, least: int = 8) -> Floats:
    """Return rising values of t from 0 to 1: at least so many steps, and two in each knot span of a spline."""
    if not isinstance(curve, SplineCurve):
        return np.linspace(0.0, 1.0, least + 1)
    spans = curve.basis.spans
    steps = spans * max(2, -(-least // spans))
    return np.interp(np.linspace(0, spans, steps + 1), np.arange(spans + 1), curve.basis.breaks)


def _insert_knot(knots: Floats, net: Floats, knot: float) -> tuple[Floats, Floats]:
    """The knots and the control points of the same curve with one more inner knot (Boehm 1980)."""
    degree, place = len(knots) - len(net) - 1, int(np.searchsorted(knots, knot, side="right"))
    first = place - degree
    share = ((knot - knots[first:place]) / (knots[place : place + degree] - knots[first:place]))[:, None]
    new = (1 - share) * net[first - 1 : place - 1] + share * net[first:place]
    return np.insert(knots, place, knot), np.concatenate([net[:first], new, net[place - 1 :]])
