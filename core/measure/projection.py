"""Closest points on the patches."""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Bools, Floats, Ints, dot, record
from ..brep.brep import Brep
from ..brep.patch import SQUARE
from ..mesh.columns import as_columns, as_rows, cross_columns, dot_columns, norm_columns, unit_columns
from ..mesh.trees import VoxelHash, nearest, quick_tree
from .grids import FRAME, Grids

__all__ = ["FRAME", "PatchFootPoints", "Projector", "invert_points", "newton_step"]

_CANDIDATES = 3
_WIDE_CANDIDATES = 48
_RETRIES = 5
_MOST_FRESH = 0.3  # of the seeds, that are in a second tree before one is built for all
_MOST_PATTERN_POINTS = 40
_SQUARE_ENOUGH = 0.07  # the sine off the normal, at which a distance is a quarter of a percent too long
_LONGEST_STEP = 0.25
_PATTERN_STEPS = 5
_STENCIL = np.mgrid[-2:3, -2:3].reshape(2, -1)
_CORNERS = as_columns(SQUARE)
_ALONG = np.roll(_CORNERS, -1, axis=1) - _CORNERS


@record
class PatchFootPoints:
    """The foot points of N queries. They lie on the model, so each distance is an upper bound of the true one."""

    patch: Ints  # (N,)
    uv: Floats  # (N, 2)
    points: Floats  # (N, 3)
    normals: Floats  # (N, 3)
    distance: Floats  # (N,)

    def adopt(self, rows: Ints, other: "PatchFootPoints") -> None:
        """Overwrite `rows` with the foot points of `other` that are closer."""
        closer = np.flatnonzero(other.distance < self.distance[rows])
        self.replace(rows[closer], other.at(closer))

    def is_askew(self, points: Floats) -> Bools:
        """Tell for each of the points (N, 3) whether it is off the normal at its foot."""
        height = np.abs(dot(points - self.points, self.normals))
        return np.asarray(height < np.sqrt(1 - _SQUARE_ENOUGH**2) * self.distance - 1e-7)

    def at(self, rows: Ints) -> "PatchFootPoints":
        return PatchFootPoints(*(values.take(rows, axis=0) for values in vars(self).values()))

    def replace(self, rows: Ints, other: "PatchFootPoints") -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)

    @classmethod
    def joined(cls, *parts: "PatchFootPoints") -> "PatchFootPoints":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Projector:
    """Point inversion on a normalised model: a k-d tree of samples gives seeds for Gauss-Newton steps.

    With `among`, only those patches give seeds, which will do for points near them. `seeds` may be at hand.
    """

    def __init__(self, brep: Brep, among: Ints | None = None, *, seeds: Grids | None = None) -> None:
        self.brep = brep
        self.seeds = seeds or Grids.on(brep, among)
        self._trees: list[tuple[cKDTree, Ints]] = []  # with the row of each point in `seeds`, or -1 if it is gone

    def update(self, brep: Brep, changed: Ints) -> tuple[Ints, Grids]:
        """Turn to a model that differs in these patches. Returns the rows of the seeds kept, and those appended."""
        is_changed = np.zeros(len(brep.patches), dtype=bool)
        is_changed[changed] = True
        kept, fresh = np.flatnonzero(~is_changed[self.seeds.patch]), Grids.on(brep, changed)
        row_of = np.full(len(self.seeds.patch) + 1, -1)  # the last entry serves the row -1
        row_of[kept] = np.arange(len(kept))
        self.brep, self.seeds = brep, self.seeds.replaced(kept, fresh)
        vars(self).pop("_hash", None)
        if self._trees:
            tree, rows = self._trees[0][0], row_of[self._trees[0][1]]
            others = np.arange(np.count_nonzero(rows >= 0), len(self.seeds.patch))
            is_few = len(others) < _MOST_FRESH * len(self.seeds.patch)
            self._trees = [(tree, rows), *([self._tree_of(others)] if len(others) else [])] if is_few else []
        return kept, fresh

    def project(self, points: Floats, steps: int = 4) -> PatchFootPoints:
        """Return the foot points of points (N, 3), each from the most promising of its nearest seeds.

        On a thin wall the very nearest seed may be on the other side.
        """
        columns = as_columns(points)
        return self._from_seeds(columns, self._choose_seeds(columns, *self._nearest(points, _CANDIDATES), 0.5), steps)

    def estimate(
        self, points: Floats, enough: float, start: PatchFootPoints | None = None, steps: int = 2
    ) -> PatchFootPoints:
        """Return points of the model that are mostly the feet, or else within `enough`, but at times far from either.

        They come from few steps that start at the feet `start` or at a guess, and so cost far less than `project`.
        """
        columns = as_columns(points)
        if start:
            return _invert(self.brep, columns, start.patch.copy(), as_columns(start.uv), steps, enough)
        return self._from_seeds(columns, self._hash.guess(columns), steps, enough)

    def improve(self, points: Floats, feet: PatchFootPoints, rows: Ints) -> None:
        """Search again for those `rows` of the points from many seeds, and update `feet` in place."""
        reach, near = self._nearest(points[rows], _WIDE_CANDIDATES)
        seeds, columns = near[: 3 * _RETRIES : 3].copy(), as_columns(points[rows])
        seeds[-1] = self._choose_seeds(columns, reach, near, 0.03)  # round a sharp edge
        tried = self._from_seeds(np.tile(columns, len(seeds)), seeds.ravel(), 6)
        feet.adopt(
            rows, tried.at(len(rows) * tried.distance.reshape(seeds.shape).argmin(axis=0) + np.arange(len(rows)))
        )
        if len(rows := rows[feet.at(rows).is_askew(points[rows])]):
            self._pattern_search(points, feet, rows[np.argsort(-feet.distance[rows])[:_MOST_PATTERN_POINTS]])

    @cached_property
    def _hash(self) -> VoxelHash:
        return VoxelHash(self.seeds.frames[0], max(float(self.seeds.sides().mean()), 1e-9))

    def _tree_of(self, rows: Ints) -> tuple[cKDTree, Ints]:
        return quick_tree(as_rows(self.seeds.frames[0].take(rows, axis=1))), rows

    def _nearest(self, points: Floats, count: int) -> tuple[Floats, Ints]:
        """The distances and the rows, both (count, N), of the nearest seeds."""
        self._trees = self._trees or [self._tree_of(np.arange(len(self.seeds.patch)))]
        reaches, seeds = [], []
        for tree, row_of in self._trees:
            reach, numbers = nearest(tree, points, min(count, tree.n))
            reaches.append(reach.T)
            seeds.append(row_of.take(numbers.T))
        if len(seeds) == 1:
            return reaches[0], seeds[0]
        rows = np.concatenate(seeds)
        reach = np.where(rows < 0, np.inf, np.concatenate(reaches))
        order = reach.argsort(axis=0, kind="stable")[:count], np.arange(len(points))
        return reach[order], rows[order]

    def _choose_seeds(self, points: Floats, reach: Floats, seeds: Ints, slope: float) -> Ints:
        at, du, dv = self.seeds.frames.take(seeds, axis=2)
        height = dot_columns(points[:, None] - at, unit_columns(cross_columns(du, dv)))
        return seeds[(np.abs(height) + slope * reach).argmin(axis=0), np.arange(seeds.shape[1])]

    def _pattern_search(self, points: Floats, feet: PatchFootPoints, rows: Ints) -> None:
        """For feet that the steps have left askew: without derivatives, which mislead at a sharp ridge."""
        spans = np.empty((2, len(self.brep.patches)))
        for group in self.brep.groups:
            spans[:, group.members] = [[group.u.spans], [group.v.spans]]
        reach, middle, each = 0.25 / spans[:, feet.patch[rows]], feet.uv[rows].T, np.arange(len(rows))
        patch, targets = np.repeat(feet.patch[rows], _STENCIL.shape[1]), points[rows].T[:, :, None]
        for _ in range(_PATTERN_STEPS):
            uv = (middle[:, :, None] + reach[:, :, None] * _STENCIL[:, None]).clip(0, 1)
            at = self.brep.evaluate_columns(patch, uv.reshape(2, -1)).reshape(3, len(rows), -1)
            distance = norm_columns(at - targets)
            best = distance.argmin(axis=1)
            middle = uv[:, each, best]
            reach = reach * np.where(np.abs(_STENCIL[:, best]) < 2, 0.5, 1.0)
        feet.uv[rows], feet.points[rows], feet.distance[rows] = middle.T, at[:, each, best].T, distance[each, best]

    def _from_seeds(self, points: Floats, rows: Ints, steps: int, enough: float = 0.0) -> PatchFootPoints:
        patch, uv, width, (at, du, dv) = self.seeds.at(rows)
        step = np.minimum(np.maximum(_newton_step(points - at, du, dv), -width), width)
        return _invert(self.brep, points, *_cross_seams(self.brep, patch, uv + step), steps, enough)


def invert_points(brep: Brep, points: Floats, patch: Ints, uv: Floats, steps: int) -> PatchFootPoints:
    """Return local foot points, by damped Gauss-Newton steps from `patch` (N,) and `uv` (N, 2) that cross seams."""
    return _invert(brep, as_columns(points), patch.copy(), as_columns(uv), steps, 0.0)


def newton_step(offset: Floats, du: Floats, dv: Floats) -> Floats:
    """Return the step (N, 2) in (u, v) whose image under the tangents `du` and `dv` is nearest to `offset`."""
    return as_rows(_newton_step(as_columns(offset), as_columns(du), as_columns(dv)))


def _invert(brep: Brep, points: Floats, patch: Ints, uv: Floats, steps: int, enough: float) -> PatchFootPoints:
    """`invert_points` in columns. It overwrites `patch`, and leaves a point once it is within `enough`."""
    best, rows, step = _try(brep, points, patch, uv, enough)
    for _ in range(steps):
        if not len(rows):
            break
        new_patch, uv = _cross_seams(brep, patch[rows], best[:2].take(rows, axis=1) + step)
        tried, going, onward = _try(brep, points.take(rows, axis=1), new_patch, uv, enough)
        is_closer = tried[8] < best[8, rows]
        closer, failed, is_going = is_closer.nonzero()[0], (~is_closer).nonzero()[0], is_closer[going]
        at = rows[closer]
        patch[at], best[:, at] = new_patch[closer], tried.take(closer, axis=1)
        rows = np.concatenate([rows[going[is_going]], rows[failed]])
        step = np.concatenate([onward.compress(is_going, axis=1), 0.35 * step.take(failed, axis=1)], axis=1)
    return PatchFootPoints(patch, as_rows(best[:2]), as_rows(best[2:5]), as_rows(best[5:8]), best[8].copy())


def _try(brep: Brep, points: Floats, patch: Ints, uv: Floats, enough: float) -> tuple[Floats, Ints, Floats]:
    """The uv, point, normal and distance (9, N) at these places, and the rows that need a step with that step."""
    at, du, dv = brep.evaluate_columns(patch, uv, FRAME)
    offset, normals = points - at, unit_columns(cross_columns(du, dv))
    squared = dot_columns(offset, offset)
    distance = np.sqrt(squared)
    is_askew = squared - dot_columns(offset, normals) ** 2 > (_SQUARE_ENOUGH * distance + 1e-7) ** 2
    going = (is_askew & (distance > enough)).nonzero()[0]
    step = _newton_step(offset.take(going, axis=1), du.take(going, axis=1), dv.take(going, axis=1))
    step /= np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1.0)
    return np.concatenate([uv, at, normals, distance[None]]), going, step


def _newton_step(offset: Floats, du: Floats, dv: Floats) -> Floats:
    e = dot_columns(du, du)
    f = dot_columns(du, dv)
    g = dot_columns(dv, dv)
    a = dot_columns(offset, du)
    b = dot_columns(offset, dv)
    return np.asarray(np.array([g * a - f * b, e * b - f * a]) / (e * g * (1 + 1e-9) - f * f + TINY))


def _cross_seams(brep: Brep, patch: Ints, uv: Floats) -> tuple[Ints, Floats]:
    """Move the parameters (2, N) that have left their square to the neighbour on that side."""
    inside = np.minimum(np.maximum(uv, 0.0), 1.0)
    out = np.logical_or(*(inside != uv)).nonzero()[0]
    u, v = uv.take(out, axis=1)
    beyond = np.array([-v, u - 1, v - 1, -u])
    side, depth = beyond.argmax(axis=0), beyond.max(axis=0)
    twin = brep.topology.twin[4 * patch[out] + side]
    if (twin < 0).any():
        out, side, depth, twin = (one[twin >= 0] for one in (out, side, depth, twin))
    t = dot_columns(inside.take(out, axis=1) - _CORNERS.take(side, axis=1), _ALONG.take(side, axis=1))
    patch[out], there = twin >> 2, twin & 3
    across = depth / 2 * _ALONG.take((there + 1) & 3, axis=1)
    inside[:, out] = _CORNERS.take(there, axis=1) + (1 - t) * _ALONG.take(there, axis=1) + across
    return patch, inside
