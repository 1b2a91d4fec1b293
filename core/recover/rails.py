"""The curves that a patch brings with it: its sides, and those along which it touches its neighbours."""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Floats, cross, dot, norm, record, unit
from ..mesh.frames import perpendicular
from ..solid.curves import SplineCurve, samples

_SEEDS = 32
_STEPS = 8
_NUDGE = 1e-6  # of t, for a tangent by differences
_CLOSED = 1e-9  # of the longest side
_AT_END = 1e-7  # of t


@record
class Rail:
    """A curve that an edge may run along, or a corner lie on."""

    curve: SplineCurve

    @cached_property
    def is_closed(self) -> bool:
        return bool(norm(self.curve.points[0] - self.curve.points[-1]) < _CLOSED)

    @property
    def walls(self) -> "list[Wall]":
        return [Wall(self, 0), Wall(self, 1)]

    def closest(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return t, the point and the unit tangent where the curve is closest to each point (N, 3), by Newton steps."""
        seeds, tree = self._seeds
        t = seeds[tree.query(points)[1]]
        for _ in range(_STEPS):
            low, high = (t - _NUDGE).clip(0, 1), (t + _NUDGE).clip(0, 1)
            feet, behind, ahead = np.split(self.curve.at(np.concatenate([t, low, high])), 3)
            pace = (ahead - behind) / (high - low)[:, None]
            onward = t + dot(points - feet, pace) / (dot(pace, pace) + TINY)
            t, before = onward % 1 if self.is_closed else onward.clip(0, 1), t
            if np.abs(t - before).max() < 1e-10:
                break
        return before, feet, unit(pace)

    def distances(self, points: Floats) -> Floats:
        return norm(points - self.closest(points)[1])

    def along(self, points: Floats) -> SplineCurve | None:
        """Return the part from the first of the points by the others to the last, unless it passes the curve's end."""
        t = self.closest(points)[0]
        if self.is_closed:
            t = np.unwrap(t, period=1.0)
            t -= np.floor((t[0] + t[-1]) / 2)
        start, end = np.where(np.abs(t - np.round(t)) < _AT_END, np.round(t), t)[[0, -1]]
        return self.curve.between(start, end) if start != end and 0 <= min(start, end) <= max(start, end) <= 1 else None

    @cached_property
    def _seeds(self) -> tuple[Floats, cKDTree]:
        t = samples(self.curve, _SEEDS)
        t = (t[1:] + t[:-1]) / 2
        return t, cKDTree(self.curve.at(t))


@record
class Wall:
    """One of two surfaces that meet squarely along a rail, and so hold a point to it."""

    rail: Rail
    number: int

    def heights(self, points: Floats) -> tuple[Floats, Floats]:
        """Return each point's signed distance, and the normal there."""
        _, feet, tangents = self.rail.closest(points)
        normals = cross(tangents, perpendicular(tangents)) if self.number else perpendicular(tangents)
        return dot(points - feet, normals), normals
