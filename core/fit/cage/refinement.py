"""Fit the cage, measure it, and add unknowns or smoothing where it falls short."""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Bools, Floats, Ints, argmax_by
from ...brep.brep import Brep
from ...measure.deviations import SEARCH_MARGIN, Deviations
from ...measure.inspection import KEPT_VOLUME, Fit, Inspector, no_patches
from ...measure.projection import invert_points
from ..fitting import FitProblem
from .assembly import build_hierarchy
from .carrying import Carried, FitState
from .cells import FINEST_LEVEL, Cells
from .conformity import outline_cells
from .control_cage import ControlCage
from .crushed import CrushedPatches
from .fitter import Anchors, CageFitter, Weights
from .mending import Mending
from .polishing import Spline, carry_polish, polish
from .rounding import rounded
from .samples import along_sides
from .target import CageTarget
from .wedges import thin_wedges

# As shares of the tolerance:
_SLACK = 0.7  # anchors pull beyond this
_WATCHED = 0.45  # points of the mesh this far off are followed from step to step
_FIRST_REFINED = 0.75
_REFINED = 0.93
_SMALLEST_CELL = 0.5  # finer offsets would only make bumps where the anchors pull
_FAR = 2.2  # gets two levels at once
_AIM = 0.985 / SEARCH_MARGIN

_MOST_PULL = 27.0  # anchors that pull harder crumple what they cannot reach
_FIRST_STEPS, _STEPS = 4, 3
_MOST_ROUNDS = 9
_OPENING_ROUNDS = 3  # in which finer unknowns may well make more faults
_CRUSHED_ROUNDS = 2
_SAMPLE_WORK = 2.0  # of a sample in a step, where one of the patch fitter's is 1
_QUAD_WORK = 20.0  # of any quad in a round, likewise
_PROGRESS = 0.7  # the share of the faults that a round may leave, to count as a gain
_LEAST_WORK = 0.35  # of a round, however few its quads
_SOFT_WORK = 0.7  # of a round that only mends crushed patches
_POLISHING_ROUNDS = 6
_ON_OUTLINE = 0.05  # of a quad
_WATCHED_ACROSS = 10  # squares of a quad


class _Candidate(NamedTuple):
    fit: Fit
    rough: Spline
    polished: Spline | None = None


class CageRefinement:
    """The fit of one cage, which starts from its vertices, and where it is the same from an `earlier` fit."""

    def __init__(
        self,
        cage: ControlCage,
        points: Floats,
        target: CageTarget,
        problem: FitProblem,
        earlier: FitState | None = None,
    ) -> None:
        carried = earlier and Carried(earlier, cage, points)
        self._points, self._given_creases = points, cage.tags.creases  # a carried cage has the earlier fit's kinks
        cage = carried.cage if carried else cage
        meter, tolerance, smoothing = problem.meter, problem.part.target_tolerance, problem.part.settings.smoothing
        self._cage, self._target, self._meter, self._tolerance = cage, target, meter, tolerance
        self._aim, self._crushed = _AIM * tolerance, CrushedPatches()
        self._tick, self._work = problem.tick, problem.work
        quads = len(cage.topology.quads)
        halvings = np.log2(target.side_lengths.max(axis=1) / (_SMALLEST_CELL * tolerance))
        self._finest = np.minimum(halvings.astype(np.int64), FINEST_LEVEL - 1)
        detailed = np.flatnonzero(target.levels)
        self._cells = Cells.at(*_all_over(detailed), np.repeat(target.levels[detailed], 16))
        self._outline_cells = outline_cells(cage)
        self._weights = Weights.even(quads, smoothing, _SLACK * tolerance)
        # A tiny quad resists distortion as if it were larger, so its anchors must pull harder from the start.
        self._weights.pull[:] = (tolerance**2 / target.side_lengths[:, :2].prod(axis=1)).clip(1, _MOST_PULL / 3)
        self._offsets, self._watched, self._is_new = np.zeros(quads), Deviations.none(), np.ones(quads, dtype=bool)
        if carried:
            self._cells, self._outline_cells = self._cells | carried.cells, self._outline_cells | carried.all_cells
            self._weights, self._offsets = carried.weights(self._weights), carried.offsets()
            self._is_new = cage.topology.touching(carried.is_new)
        self._cones = np.full(quads, np.nan)  # the volume over each quad
        space = build_hierarchy(cage, self._cells | self._outline_cells)
        self._home = space.without_offsets(points)
        wedges = thin_wedges(space, target, self._home)
        self._weights = replace(self._weights, detail=self._cells.reach(cage), wedges=wedges)
        self._mending = Mending(target.may_soften)
        self._inspector = Inspector(meter, tolerance, quads)
        start, window = carried.start(space, self._home) if carried else (self._home, space.window(self._is_new))
        self._fitter = CageFitter(space, window, target, self._weights, start, self._home)
        self._step(_FIRST_STEPS)
        self._owners = carried.owners(self._fitter.owners()) if carried else self._fitter.owners()

    def run(self, rounds: int, idle_rounds: int) -> tuple[Fit, FitState]:
        """Return the best model that the work of that many rounds over all quads finds, and the state behind it.

        Each round fits again only the quads round the trouble, and counts by their share.
        """
        latest = best = self._inspect(None)
        work, idle = 0.0, 0.0
        for number in count():
            is_done = not any(latest.fit.score(self._tolerance / SEARCH_MARGIN)) and (number or latest.polished)
            is_stuck = idle >= (1 if latest.fit.is_widely_invalid else idle_rounds)
            if is_done or is_stuck or work >= min(rounds, _MOST_ROUNDS) or self._work.is_spent:
                break
            latest = self._round(latest, number)
            share = max(self._fitter.window.moves.mean(), _LEAST_WORK)
            work += share
            idle += _SOFT_WORK if _holds(best.fit, self._aim) else share * (number >= _OPENING_ROUNDS)
            # The first has no crossings yet, and an unpolished one none of the faults of its last offsets.
            if not number or (latest.polished and not best.polished):
                best, idle = latest, 0.0
            elif latest.fit.score(self._aim) < best.fit.score(self._aim):
                best, idle = latest, 0.0 if _is_clear_gain(latest.fit, best.fit, self._aim) else idle
        if not work:
            best = best._replace(fit=self._inspector.with_crossings(best.fit))
        fit = (best if best.polished else self._polish(best, best.rough)).fit
        tags = fit.brep.tags
        halves = np.flatnonzero(tags.creases & ~self._given_creases & ~tags.inside_faces(fit.brep.topology))
        kinks = fit.brep.evaluate(halves // 4, along_sides(halves, np.full(len(halves), 0.5)))[0]
        cells = self._cells & best.rough.space.cells
        state = FitState(self._points, best.rough, cells, self._weights, self._offsets, self._owners)
        return replace(fit, kinks=kinks), state

    def _round(self, latest: _Candidate, number: int) -> _Candidate:
        # Mending a crushed patch may well fold it, so after the first rounds that waits for a model to fall back on.
        if number >= _CRUSHED_ROUNDS and not _holds(latest.fit, self._aim):
            latest = latest._replace(fit=replace(latest.fit, crumpled=no_patches()))
        self._watch(latest.fit.brep, latest.fit.deviations)
        self._mend(latest.fit)
        self._refine(latest, is_first=not number)
        self._step(_STEPS)
        return self._inspect(latest)

    def _inspect(self, before: _Candidate | None) -> _Candidate:
        """Measure the fitter's model. From the first that keeps its promises on, each is polished."""
        rough = Spline(self._fitter.space, self._fitter.unknowns)
        if before and before.polished:
            afresh = self._cage.topology.touching(np.r_[before.fit.invalid, before.fit.inexact, before.fit.crumpled])
            unmeasured = _Candidate(replace(before.fit, volume_error=self._volume_error), rough)
            return self._polish(unmeasured, carry_polish(before.rough, before.polished, rough, afresh))
        fit = self._measure(self._brep, self._volume_error, with_crossings=bool(before))
        if not before and _holds(fit, self._aim):
            fit = self._inspector.with_crossings(fit)
        return self._polish(_Candidate(fit, rough), rough) if _holds(fit, self._aim) else _Candidate(fit, rough)

    def _measure(self, brep: Brep, volume_error: float, with_crossings: bool = True) -> Fit:
        fit = self._inspector.measure(brep, with_crossings)
        return replace(fit, volume_error=volume_error, crumpled=self._crushed.among(brep, self._inspector.has_changed))

    def _polish(self, candidate: _Candidate, start: Spline) -> _Candidate:
        fit = candidate.fit
        polished, inexact = polish(start, self._target, 0 if fit.is_widely_invalid else _POLISHING_ROUNDS, self._tick)
        if polished.unknowns is not candidate.rough.unknowns:
            fit = self._measure(polished.space.model(polished.unknowns), fit.volume_error)
        return _Candidate(replace(fit, inexact=inexact), candidate.rough, polished)

    def _step(self, steps: int) -> None:
        is_whole = bool(self._fitter.window.moves.all())
        self._work.spend(_SAMPLE_WORK * steps * len(self._fitter.samples.quad) + _QUAD_WORK * len(self._offsets))
        model = None
        for step in range(1, steps + 1):
            self._fitter.step(anchors := self._anchors(), self._offsets)
            if step == steps or len(anchors.quad):
                self._brep = model = self._fitter.model(model)
                self._follow()
            if is_whole or step == steps:
                self._keep_volume(is_whole, is_last=step == steps)
            self._tick()

    def _keep_volume(self, is_whole: bool, is_last: bool) -> None:
        shell, is_free = self._cage.topology.shell_of, self._cage.tags.primitive_of < 0
        moves, ghosts = self._fitter.window.moves, self._fitter.space.ghosts
        apex = ghosts.mirrors.point if ghosts else np.zeros(3)
        if is_last:
            moves = moves | np.isnan(self._cones)
            self._cones[moves] = self._brep.cone_volumes(apex, self._brep.groups_among(np.flatnonzero(moves)))[moves]
        else:
            self._cones = self._fitter.cone_volumes(apex)
        lacking = np.nan_to_num(self._target.volumes - np.bincount(shell, self._cones))
        self._volume_error = -float(lacking.sum() / (np.nansum(self._target.volumes) + TINY))
        if not is_whole:
            return
        rise = lacking / (np.bincount(shell, self._fitter.areas * is_free) + TINY)
        most = self._weights.slack / 3
        self._offsets = (self._offsets + 0.7 * is_free * rise[shell]).clip(-most, most)

    def _watch(self, brep: Brep, deviations: Deviations) -> None:
        """Keep the worst pair in each small square of the model."""
        # A pair that was only followed may have lost its nearest place, and would then pull the wrong one.
        is_followed = self._watched.from_mesh & self._inspector.has_changed[self._watched.patch]
        kept, again = self._watched[~is_followed], self._meter.to_model(brep, self._watched.mesh_point[is_followed])
        near = Deviations.joined(deviations[deviations.distance > _WATCHED * self._tolerance], kept, again)
        is_left = near.from_mesh & (near.distance > self._weights.slack)
        self._owners.reassign(brep, near, np.flatnonzero(is_left & (self._cage.tags.primitive_of[near.patch] < 0)))
        self._watched = near[_worst_in_squares(near, np.full(len(near.patch), _WATCHED_ACROSS))]

    def _follow(self) -> None:
        watched = self._watched
        has_moved = self._fitter.window.moves[watched.patch]
        rows, others = np.flatnonzero(has_moved & watched.from_mesh), np.flatnonzero(has_moved & ~watched.from_mesh)
        if not has_moved.any():
            return
        feet = invert_points(self._brep, watched.mesh_point[rows], watched.patch[rows], watched.uv[rows], 3)
        watched.patch[rows], watched.uv[rows], watched.distance[rows] = feet.patch, feet.uv, feet.distance
        if len(others):
            moved = self._meter.from_model(self._brep, watched.patch[others], watched.uv[others])
            watched.mesh_point[others], watched.distance[others] = moved.mesh_point, moved.distance

    def _anchors(self) -> Anchors:
        near = self._watched[self._fitter.window.moves[self._watched.patch]]
        near = near[(near.distance > 0.7 * self._weights.slack) & _can_be_met(self._cage, near)]
        near = near[_worst_in_squares(near, 3 << self._weights.detail[near.patch])]
        return Anchors(near.patch, near.uv, near.mesh_point)

    def _mend(self, fit: Fit) -> None:
        self._cage, self._weights = self._mending.strike(fit, self._cage, self._weights)
        self._outline_cells |= Cells.at(*_all_over(fit.inexact), np.full(16 * len(fit.inexact), 2))
        on_primitive = self._cage.tags.primitive_of[fit.folded] >= 0
        quad, uv = fit.folded[on_primitive], fit.fold_uv[on_primitive]
        self._cells |= Cells.at(quad, uv, np.ones_like(quad))

    def _refine(self, latest: _Candidate, is_first: bool) -> None:
        fit = latest.fit
        limits = np.where(self._is_new & is_first, _FIRST_REFINED, _REFINED) * self._tolerance
        far = self._watched[self._watched.distance > limits[self._watched.patch]]
        level = self._cells.level_at(far.patch, far.uv) + 1 + is_first * (far.distance > _FAR * self._tolerance)
        self._cells |= Cells.at(far.patch, far.uv, np.minimum(level, self._finest[far.patch]))
        self._weights.pull[far.patch] = np.minimum(3 * self._weights.pull[far.patch], _MOST_PULL)

        is_folded = self._fitter.determinants < 0
        quad, uv = self._fitter.samples.quad[is_folded], self._fitter.samples.uv[is_folded]
        self._cells |= Cells.at(quad, uv, np.ones_like(quad))
        self._weights.rigidity[quad] *= 2

        old = self._fitter
        space = build_hierarchy(self._cage, self._cells | self._outline_cells, like=old.space)
        self._weights = replace(self._weights, detail=self._cells.reach(self._cage))
        self._home = space.adopt(old.space, self._home)
        trouble = np.concatenate([far.patch, quad, fit.invalid, fit.inexact, fit.crumpled])
        is_near = self._cage.topology.touching(trouble) | (space.levels != old.space.levels)
        is_near |= (abs(self._volume_error) > 0.75 * KEPT_VOLUME) | (not len(trouble))
        # The first round has so many places that wide windows would cover the part.
        window = space.narrow_window(is_near) if is_first else space.window(is_near)
        start = space.adopt(old.space, old.unknowns)
        # A crumpled surface is a local minimum, so it starts afresh, from a cage that is itself made rounder.
        is_crumpled = self._mending.is_persistent & (self._cage.tags.primitive_of < 0) & (self._weights.firmness > 0)
        if is_crumpled.any():
            vertices = slice(len(self._cage.is_fixed))
            self._home[vertices] = rounded(self._cage, self._home[vertices], self._cage.topology.touching(is_crumpled))
            start = np.where(space.window(is_crumpled).is_free[:, None], self._home, start)
        self._fitter = CageFitter(space, window, self._target, self._weights, start, self._home)
        if is_crumpled.any():
            self._brep = self._fitter.model()
            self._follow()


def _holds(fit: Fit, tolerance: float) -> bool:
    return not any(fit.score(tolerance)._replace(crumpled=0))


def _is_clear_gain(fit: Fit, before: Fit, tolerance: float) -> bool:
    now, then = fit.score(tolerance), before.score(tolerance)
    if then.faults:
        return now.faults <= _PROGRESS * then.faults
    return now.beyond_tolerance <= _PROGRESS * then.beyond_tolerance


def _can_be_met(cage: ControlCage, deviations: Deviations) -> Bools:
    """Of an exact face only the outline can move. A pull on its inside would merely fold its quads.

    A patch that stands off its primitive gets finer unknowns instead.
    """
    u, v = deviations.uv.T
    is_beside = np.column_stack([v, 1 - u, 1 - v, u]) < _ON_OUTLINE
    on_outline = (is_beside & cage.is_sharp.reshape(-1, 4)[deviations.patch]).any(axis=1)
    return on_outline | (cage.tags.primitive_of[deviations.patch] < 0)


def _all_over(quads: Ints) -> tuple[Ints, Floats]:
    """Four by four places on each quad."""
    return np.repeat(quads, 16), np.tile((np.indices((4, 4)).reshape(2, -1).T + 0.5) / 4, (len(quads), 1))


def _worst_in_squares(deviations: Deviations, across: Ints) -> Ints:
    """The row of the largest distance in each square of a grid with that many squares (N,) across the patch."""
    square = (deviations.uv * across[:, None]).astype(np.int64)
    group = np.unique(deviations.patch << 16 | square[:, 0] << 8 | square[:, 1], return_inverse=True)[1]
    return argmax_by(group, deviations.distance, group.max(initial=-1) + 1)
