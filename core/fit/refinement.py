"""Adaptive refinement: treat the defects, fit, and diagnose again, until none is left or a limit is reached."""

from dataclasses import field, replace

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, record
from ..measure.deviations import Deviations
from ..measure.folds import crumpled_patches, find_folds, warped_patches
from ..measure.inspection import KEPT_VOLUME, Fit, no_patches
from ..measure.seams import doubled_back_patches
from ..measure.self_intersections import crossing_patches
from .constraints import inexact_halves
from .continuity import HIGHEST_LEVEL
from .fitter import Fitter
from .fitting import MEAN_SHARE_WITH_A_COUNT, FitProblem
from .patch_operators import CELLS

_ROUGH_STEPS = 5
_STEPS_OVER_ALL = 2  # in one round
_STEPS_OVER_SOME = 3
_SETTLING_ATTEMPTS = 3
_QUICK_ROUNDS = 3  # in these, the costly searches wait until nothing else is wrong
_NEARLY = 0.98  # of the tolerance: a patch that is further off counts as missing it
_BEYOND_PULLING = 2.0  # tolerances
_SMALL_JOB = 50_000  # samples, up to which each step is solved thoroughly
_FOLDOVER_WEIGHT_FOR_WARPS = 5  # so a warp is treated twice
_MEAN_SHARE = 0.1  # of the tolerance: a patch that is further off on average is refined too


@record
class Diagnosis:
    fit: Fit
    is_complete: bool = False  # were crossings and the largest distances searched for?
    warped: Ints = field(default_factory=no_patches)  # patches that a coarse tessellation would turn over
    crumpled: Ints = field(default_factory=no_patches)  # the same for a fine one
    inexact_halves: Ints = field(default_factory=no_patches)  # half-edges that miss their primitive


class Refinement:
    """The rounds of one fitter. Only the `free` patches change, and at first only the `fresh` ones and those beside."""

    def __init__(self, problem: FitProblem, fitter: Fitter, free: Bools, fresh: Bools) -> None:
        self._problem = problem
        self._fitter = fitter
        self._g1_space = fitter.setup.g1_space
        self._tolerance = problem.part.tolerance
        self._free = free
        self._first = self._with_neighbours(fresh)
        self._on_mesh = self._g1_space.tags.primitive_of < 0
        self._misses = np.zeros(len(free), dtype=np.int64)  # rounds beyond the tolerance, at this level
        self._faults = np.zeros(len(free), dtype=np.int64)  # rounds with a fold or a crossing, at this level
        self._unchecked = np.ones(len(free), dtype=bool)  # changed since the last search for crossings
        self._spent_before = problem.work.spent

    def fit_roughly(self) -> Fit:
        """Take a few steps, and look for distances and folds only."""
        fitter = self._fitter
        self._relax(self._first, _ROUGH_STEPS)
        if not self._tolerance:  # then only tips that stand out of the usual distances are anchored
            fitter.widen_dead_band(5 * float(fitter.mean_distance[self._free].mean()))
        brep = fitter.brep
        return Fit(brep, self._problem.meter.gaps(brep), *find_folds(brep))

    def finish(self, rough: Fit) -> Fit:
        """Return the best model that the rounds reach."""
        diagnosis = Diagnosis(rough)
        active = self._first | self._with_neighbours(self._settle() | self._treatable(diagnosis))
        best: Fit | None = None
        idle = 0
        for number in range(self._problem.limits.rounds):
            active = active | self._with_neighbours(self._treat(diagnosis))
            self._relax(active, _STEPS_OVER_ALL if active.all() else _STEPS_OVER_SOME)
            diagnosis = self._diagnose(diagnosis.fit, active, is_quick=number < _QUICK_ROUNDS)
            if diagnosis.is_complete:
                best, idle = self._better(best, diagnosis.fit, idle)
            active = self._free if self._volume_is_off() else self._with_neighbours(self._treatable(diagnosis))
            if not active.any() or self._is_spent(diagnosis.fit, idle):
                break
        return best or replace(self._problem.inspect(self._fitter.brep), inexact=diagnosis.inexact_halves // 4)

    def _better(self, best: Fit | None, fit: Fit, idle: int) -> tuple[Fit, int]:
        """The better model, or the later of two equal ones, and the rounds since the last gain."""
        score = fit.score(self._tolerance)
        if best is None or score < best.score(self._tolerance):
            return fit, 0
        return fit if score == best.score(self._tolerance) else best, idle + 1

    def _is_spent(self, fit: Fit, idle: int) -> bool:
        limits, work = self._problem.limits, self._problem.work
        most = max(limits.least_samples, limits.steps * len(self._free) * CELLS**2)
        if work.is_spent or work.spent - self._spent_before > most:
            return True
        return idle >= (limits.idle_rounds_while_invalid if fit.fault_count else limits.idle_rounds)

    def _diagnose(self, before: Fit, moved: Bools, is_quick: bool) -> Diagnosis:
        """Look again at the patches that moved. The costly searches wait while much else is wrong."""
        meter = self._problem.meter
        brep = self._fitter.brep
        changed = np.flatnonzero(moved)
        self._unchecked |= moved
        warped = warped_patches(brep)
        fit = Fit(brep, meter.gaps(brep, changed), *find_folds(brep, np.union1d(changed, before.folded)))
        crumpled = crumpled_patches(brep, warped)
        if not self._g1_space.spline_space.smooth:
            crumpled = np.union1d(crumpled, doubled_back_patches(brep))
        diagnosis = Diagnosis(
            fit,
            warped=warped[self._fitter.foldover_weight[warped] < _FOLDOVER_WEIGHT_FOR_WARPS],
            crumpled=crumpled,
            inexact_halves=inexact_halves(brep, self._fitter.setup.constraints),
        )
        treatable = self._treatable(diagnosis)
        if treatable.any() and (is_quick or treatable.mean() >= 0.5):
            return diagnosis

        crossing, crossing_points = crossing_patches(brep, np.flatnonzero(self._unchecked))
        self._unchecked[:] = False
        self._unchecked[crossing] = True
        fit = replace(
            fit,
            deviations=Deviations.joined(fit.deviations, meter.hausdorff_samples(brep, self._tolerance or np.inf)),
            crossing=crossing,
            crossing_points=crossing_points,
            inexact=diagnosis.inexact_halves // 4,
            crumpled=diagnosis.crumpled,
            volume_error=self._problem.volume_error(brep),
        )
        return replace(diagnosis, fit=fit, is_complete=True)

    def _treatable(self, diagnosis: Diagnosis) -> Bools:
        """The patches with a defect for which there is still something to try."""
        largest = self._largest_distances(diagnosis.fit)
        missing = largest > _NEARLY
        pulling_may_do = (self._misses < 3) & (largest < _BEYOND_PULLING)
        treatable = missing & pulling_may_do & (missing.mean() < 0.5 or not self._misses.any())
        treatable[self._affordable(np.where(missing & self._free, 1.0, 0.0))] = True
        treatable[np.r_[diagnosis.fit.invalid, diagnosis.warped, diagnosis.crumpled]] = True
        treatable |= self._coarser_beside(diagnosis.inexact_halves)
        return treatable & self._free

    def _treat(self, diagnosis: Diagnosis) -> Bools:
        """First change weights, which costs nothing, and then add spans. Returns the patches that this moved."""
        fitter = self._fitter
        largest = self._largest_distances(diagnosis.fit)
        self._misses[largest > _NEARLY] += 1
        faulty = np.union1d(diagnosis.fit.invalid, diagnosis.crumpled)
        self._faults[faulty] += 1
        fitter.resist_folds(np.union1d(faulty, diagnosis.warped))
        fitter.stiffen(np.union1d(faulty[self._faults[faulty] > 1], diagnosis.warped))

        chosen = self._affordable(self._need_for_spans(largest, faulty))
        fitter.refine(chosen)
        self._misses[chosen] = self._faults[chosen] = 0
        fitter.anchor_outliers(diagnosis.fit.deviations)
        return self._settle() if len(diagnosis.inexact_halves) else np.zeros_like(self._free)

    def _largest_distances(self, fit: Fit) -> Floats:
        """Each patch's, in tolerances; zero if none is promised."""
        return fit.deviations.largest_by_patch(len(self._free)) / (self._tolerance or np.inf)

    def _need_for_spans(self, largest: Floats, faulty: Ints) -> Floats:
        """Rank the patches, with zero for those that need none."""
        fitter = self._fitter
        missing = largest > _NEARLY
        need = np.zeros(len(largest))
        if self._tolerance:
            share = MEAN_SHARE_WITH_A_COUNT if self._problem.part.settings.patches else _MEAN_SHARE
            mean = fitter.mean_distance / self._tolerance / share
            off_all_over = (mean > largest) & (mean > 1)
            past_pulling = missing & ((self._misses > 1) | (largest > 1.5))
            need = np.where(off_all_over | past_pulling, np.maximum(largest, mean), 0.0)
        if self._tolerance or self._g1_space.spline_space.smooth:
            need[faulty[(self._faults[faulty] > 2) & (fitter.levels[faulty] < 2)]] = np.inf
        need[~self._on_mesh & ~missing & np.isfinite(need)] = 0.0
        # An edge has the spans of its coarser side, so those beyond a curve follow.
        on_curves = np.repeat(missing & (need > 0), 4) & self._g1_space.curves
        need[self._coarser_beside(np.flatnonzero(on_curves))] += 1.0
        return np.where(self._free, need, 0.0)

    def _settle(self) -> Bools:
        """Make the edges on cylinders exact, with more spans where sliding is not enough. Returns what moved."""
        fitter = self._fitter
        moved = np.zeros_like(self._free)
        for attempt in range(_SETTLING_ATTEMPTS):
            beside = self._coarser_beside(inexact_halves(fitter.brep, fitter.setup.constraints)) & self._free
            if not beside.any():
                break
            fitter.refine(self._affordable(np.where(beside & (fitter.levels < attempt), 1.0, 0.0)))
            fitter.settle(np.flatnonzero(self._with_neighbours(beside)))
            moved |= beside
        return moved

    def _affordable(self, need: Floats) -> Ints:
        """The neediest patches whose spans can be doubled within the limit on control points."""
        levels = self._fitter.levels
        sizes = np.array([self._g1_space.spline_space.basis(level).size ** 2 for level in range(HIGHEST_LEVEL + 1)])
        most = max(self._problem.limits.control_points, 3 * len(levels) * sizes[0])
        wanted = np.flatnonzero((need > 0) & (levels < HIGHEST_LEVEL))
        wanted = wanted[np.argsort(-need[wanted], kind="stable")]
        return wanted[sizes[levels].sum() + np.cumsum(np.diff(sizes)[levels[wanted]]) <= most]

    def _coarser_beside(self, halves: Ints) -> Bools:
        """The coarser of the two patches at each half-edge, or both if they are equal."""
        twin = self._g1_space.topology.twin[halves]
        levels = self._fitter.levels
        sides = np.stack([halves, np.where(twin < 0, halves, twin)]) // 4
        return np.bincount(sides[levels[sides] == levels[sides].min(axis=0)], minlength=len(levels)) > 0

    def _with_neighbours(self, patches: Bools) -> Bools:
        whole = self._g1_space.with_whole_lofts(self._fitter.with_images(np.flatnonzero(patches)))
        return self._g1_space.topology.touching(whole) & self._free

    def _relax(self, active: Bools, steps: int) -> None:
        samples = int(((CELLS << self._fitter.levels[active]) ** 2).sum())
        thorough = not active.all() and samples < _SMALL_JOB
        self._problem.work.spend(samples * steps * (2 if thorough else 1))
        for step in range(steps):
            self._fitter.step(np.flatnonzero(active), thorough)
            self._problem.tick()
            if active.all() and step < steps - 1:
                self._keep_volume()

    def _lacking_volumes(self) -> Floats:
        return np.nan_to_num(self._problem.volumes - self._fitter.brep.shell_volumes())

    def _volume_is_off(self) -> bool:
        can_move = self._on_mesh & (np.abs(self._fitter.offset) < self._fitter.largest_offset)
        if not (self._free.all() and can_move.any()):
            return False
        return bool(abs(self._lacking_volumes().sum()) > KEPT_VOLUME / 2 * np.nansum(self._problem.volumes))

    def _keep_volume(self) -> None:
        """Aim a hair's breadth outside or inside the mesh, the same all over a shell."""
        shell = self._g1_space.topology.shell_of
        areas = np.bincount(shell, np.where(self._on_mesh, self._fitter.areas, 0.0)) + TINY
        self._fitter.add_offset((self._lacking_volumes() / areas)[shell])
