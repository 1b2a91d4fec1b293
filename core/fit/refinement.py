"""Fit, inspect and mend, until every promise is kept or the budget is spent."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, argmax_by
from ..measure.crossings import crossing_patches
from ..measure.distances import Gaps, Gauge
from ..measure.folds import crumpled_patches, find_folds, warped_patches
from ..measure.inspection import KEPT_VOLUME, Inspection
from .element import CELLS
from .exactness import inexact_halves
from .fitter import Fitter

MOST_ROUNDS = 16
HIGHEST_LEVEL = 3
_PATIENCE = 4  # rounds without a better model
_MENDING_STEPS = 3
_SETTLING_ATTEMPTS = 3
_QUICK_ROUNDS = 3  # in these, the costly searches wait until nothing else is wrong
_BEYOND_PULLING = 2.0  # tolerances
_SMALL_JOB = 50_000  # samples, up to which each step is solved thoroughly
_EFFORT_ON_WARPS = 5  # so a warp is tried twice
CONTROL_POINT_BUDGET = 200_000  # or three times the unrefined model's, if that is more
_STEPS_BEFORE_RETREAT, _LEAST_WORK = 20, 500_000  # over all patches, and in samples
_MEAN_SHARE = (0.1, 0.05)  # of the tolerance: a patch that is further off on average is refined too


@dataclass(eq=False)
class Refinement:
    """`volumes` is what each shell should enclose. Only the `free` patches change."""

    fitter: Fitter
    gauge: Gauge
    tolerance: float | None
    volumes: Floats
    free: Bools
    tick: Callable[[], None]
    fresh: Bools | None = None  # the patches that have not been fitted before, if not all
    prefers_spans: bool = False  # the number of patches is given, so only spans can bring the surface closer
    can_retreat: bool = False  # giving up a feature is a surer way than many rounds

    def __post_init__(self) -> None:
        count = len(self.free)
        self._misses, self._faults = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
        self._first = self.free if self.fresh is None else self._with_neighbours(self.fresh)
        self._warped = self._crumpled = self._inexact = np.empty(0, dtype=np.int64)
        self._work = 0
        self._is_fitted = self.fitter.network.detail.shape_of < 0
        self._budget = max(CONTROL_POINT_BUDGET, 3 * count * self.fitter.network.family.basis(0).size ** 2)

    def first_look(self) -> Inspection:
        """A quick fit, good enough to tell where the layout is too coarse."""
        self._relax(self._first, 5)
        if not self.tolerance:  # then only tips that stand out of the usual gaps are pulled at
            self.fitter.slack = max(self.fitter.slack, 5 * float(self.fitter.mean_gap[self.free].mean()))
        brep = self.fitter.brep
        return Inspection(brep, self.gauge.gaps(brep), *find_folds(brep), np.empty((0, 2), np.int64), np.empty((0, 3)))

    def finish(self, look: Inspection) -> Inspection:
        """The best model that the rounds reach."""
        best: Inspection | None = None
        unchecked = np.ones(len(self.free), dtype=bool)  # changed since the last search for crossings
        active, idle = self._first | self._with_neighbours(self._settle() | self._troubled(look)), 0
        for round_number in range(MOST_ROUNDS):
            active = active | self._with_neighbours(self._mend(look))
            self._relax(active, 2 if active.all() else _MENDING_STEPS)
            brep, changed = self.fitter.brep, np.flatnonzero(active)
            unchecked |= active
            warped = warped_patches(brep)
            self._warped = warped[self.fitter.effort[warped] < _EFFORT_ON_WARPS]
            self._crumpled = crumpled_patches(brep, warped)
            self._inexact = inexact_halves(brep, self.fitter.conditions)
            gaps, folds = self.gauge.gaps(brep, changed), find_folds(brep, np.union1d(changed, look.folded))
            look = Inspection(brep, gaps, *folds, look.crossing[:0], look.crossing_points[:0])
            troubled = self._troubled(look)
            if not troubled.any() or (round_number >= _QUICK_ROUNDS and troubled.mean() < 0.5):
                gaps = Gaps.joined(gaps, self.gauge.peaks(brep, self.tolerance or np.inf))
                crossings = crossing_patches(brep, np.flatnonzero(unchecked))
                look = Inspection(brep, gaps, *folds, *crossings, self._inexact // 4, self._crumpled)
                unchecked[:] = False
                unchecked[look.crossing] = True
                idle = 0 if best is None or look.badness(self.tolerance) < best.badness(self.tolerance) else idle + 1
                if best is None or look.badness(self.tolerance) <= best.badness(self.tolerance):
                    best = look
            active = self.free if self._volume_is_off() else self._with_neighbours(self._troubled(look))
            if not active.any() or idle == _PATIENCE or (self.can_retreat and self._is_hopeless(look, idle)):
                break
        if best:
            return best
        look = Inspection.of(self.fitter.brep, self.gauge, self.tolerance)
        return replace(look, inexact=self._inexact // 4)

    def _is_hopeless(self, look: Inspection, idle: int) -> bool:
        """By the samples that were moved, which unlike seconds are the same on every run."""
        spent = self._work > max(_LEAST_WORK, _STEPS_BEFORE_RETREAT * len(self.free) * CELLS**2)
        return spent or (idle >= 2 and look.badness(self.tolerance)[0] > 0)

    def _troubled(self, look: Inspection) -> Bools:
        """The patches that break a promise, and for which there is still something to try."""
        missing = self._missing(look)
        pulling_may_do = look.gaps.largest_by_patch(len(missing)) < _BEYOND_PULLING * (self.tolerance or np.inf)
        troubled = missing & (self._misses < 3) & pulling_may_do & (missing.mean() < 0.5 or not self._misses.any())
        troubled[self._affordable(1.0 * (missing & self.free))] = True
        troubled[np.r_[look.unsound, self._warped, self._crumpled]] = True
        troubled |= self._beside(self._inexact)
        return troubled & self.free

    def _missing(self, look: Inspection) -> Bools:
        return look.gaps.largest_by_patch(len(self.free)) > 0.98 * (self.tolerance or np.inf)

    def _mend(self, look: Inspection) -> Bools:
        """First pull harder, which costs nothing; then add spans. Returns the patches that this moved."""
        fitter, missing = self.fitter, self._missing(look)
        self._misses = np.where(missing, self._misses + 1, self._misses)
        faulty = np.union1d(look.unsound, self._crumpled)
        self._faults[faulty] += 1
        uneven = np.union1d(faulty, self._warped)
        fitter.effort[uneven] = (3 * fitter.effort[uneven]).clip(1, 100)
        stubborn = faulty[self._faults[faulty] > 1]
        stiffer = np.union1d(stubborn, self._warped)
        fitter.fairness[stiffer] = (fitter.fairness[stiffer] + 1).clip(0, 4)
        urgency = np.zeros(len(self.free))
        if self.tolerance:
            largest = look.gaps.largest_by_patch(len(self.free)) / self.tolerance
            urgency = np.maximum(largest, fitter.mean_gap / self.tolerance / _MEAN_SHARE[self.prefers_spans])
            urgency *= (urgency > largest) & (urgency > 1) | (missing & ((self._misses > 1) | (largest > 1.5)))
        if self.tolerance or fitter.network.family.smooth:
            urgency[stubborn[(self._faults[stubborn] > 2) & (fitter.levels[stubborn] < 2)]] = np.inf
        urgency[~self._is_fitted & ~missing & np.isfinite(urgency)] = 0.0
        # An edge has the spans of its coarser side, so those beyond a curve follow.
        urgency[self._beside(np.flatnonzero(np.repeat(missing & (urgency > 0), 4) & fitter.network.curves))] += 1.0
        chosen = self._affordable(np.where(self.free, urgency, 0.0))
        fitter.refine(chosen)
        self._misses[chosen] = self._faults[chosen] = 0
        fitter.pins = _pins(fitter, look.gaps)
        return self._settle() if len(self._inexact) else np.zeros_like(self.free)

    def _settle(self) -> Bools:
        """Make the edges on cylinders exact, with more spans where sliding is not enough."""
        moved = np.zeros_like(self.free)
        for attempt in range(_SETTLING_ATTEMPTS):
            beside = self._beside(inexact_halves(self.fitter.brep, self.fitter.conditions)) & self.free
            if not beside.any():
                break
            self.fitter.refine(self._affordable(1.0 * (beside & (self.fitter.levels < attempt))))
            self.fitter.settle(np.flatnonzero(self._with_neighbours(beside)))
            moved |= beside
        return moved

    def _affordable(self, urgency: Floats) -> Ints:
        levels = self.fitter.levels
        sizes = np.array([self.fitter.network.family.basis(level).size ** 2 for level in range(HIGHEST_LEVEL + 1)])
        wanted = np.flatnonzero((urgency > 0) & (levels < HIGHEST_LEVEL))
        wanted = wanted[np.argsort(-urgency[wanted], kind="stable")]
        return wanted[sizes[levels].sum() + np.cumsum(np.diff(sizes)[levels[wanted]]) <= self._budget]

    def _beside(self, halves: Ints) -> Bools:
        """The coarser of the patches on each side of the half-edges."""
        twin, levels = self.fitter.network.topology.twin[halves], self.fitter.levels
        sides = np.stack([halves, np.where(twin < 0, halves, twin)]) // 4
        return np.bincount(sides[levels[sides] == levels[sides].min(axis=0)], minlength=len(levels)) > 0

    def _with_neighbours(self, patches: Bools) -> Bools:
        quads = self.fitter.network.topology.quads
        return np.isin(quads, quads[patches]).any(axis=1) & self.free

    def _relax(self, active: Bools, steps: int) -> None:
        samples = ((CELLS << self.fitter.levels[active]) ** 2).sum()
        thorough = not active.all() and samples < _SMALL_JOB
        self._work += int(samples) * steps * (1 + thorough)
        for step in range(steps):
            self.fitter.relax(np.flatnonzero(active), 1, thorough)
            self.tick()
            if active.all() and step < steps - 1:
                self._keep_volume()

    def _lacking_volume(self) -> Floats:
        return np.nan_to_num(self.volumes - self.fitter.brep.shell_volumes())

    def _volume_is_off(self) -> bool:
        adjustable = self.free.all() and (self._is_fitted & (np.abs(self.fitter.offset) < self.fitter.slack / 3)).any()
        return bool(adjustable and abs(self._lacking_volume().sum()) > KEPT_VOLUME / 2 * np.nansum(self.volumes))

    def _keep_volume(self) -> None:
        """Aim a hair's breadth outside or inside the mesh, the same all over a shell."""
        shell, limit = self.fitter.network.topology.shell_of, self.fitter.slack / 3
        areas = np.bincount(shell, self.fitter.areas * self._is_fitted) + TINY
        offset = self.fitter.offset + (self._lacking_volume() / areas)[shell]
        self.fitter.offset = offset.clip(-limit, limit)


def _pins(fitter: Fitter, gaps: Gaps) -> Gaps:
    """The widest gap in each cell of the sample grid, among those that are nearly too wide or were so before."""
    old = fitter.pins
    gaps = Gaps.joined(
        gaps[gaps.distance > 0.8 * fitter.slack], old[old.from_mesh & (old.distance > 0.8 * fitter.slack)]
    )
    gaps = gaps[fitter.mean_gap[gaps.patch] < 0.5 * fitter.slack]  # a patch that is off all over needs spans
    cell = (gaps.uv * (CELLS << fitter.levels[gaps.patch, None])).astype(np.int64)
    _, group = np.unique(
        (gaps.patch << 21) | (cell[:, 0] << 11) | (cell[:, 1] << 1) | gaps.from_mesh, return_inverse=True
    )
    return gaps[argmax_by(group, gaps.distance, group.max(initial=-1) + 1)]
