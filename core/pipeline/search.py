"""The one loop that tries again. It alone changes the features or asks for another layout."""

import time
from dataclasses import replace
from typing import assert_never

import numpy as np

from ..arrays import Floats, record
from ..errors import LayoutError, StuckError
from ..features.dropping import free_creases, minor_places
from ..fit.fitting import FitProblem, Fitting
from ..layout.kept_features import KeptFeatures, Omissions
from ..layout.method import Draft, Previews
from ..layout.part import Part
from ..layout.stages import Regions
from ..measure.deviations import SEARCH_MARGIN, DeviationMeter
from ..measure.inspection import Fit
from ..methods import METHODS
from ..progress import Clock
from ..report import Attempt
from .methods import IMPLEMENTATIONS
from .remedies import Budget, Failed, Fitted, LaidOut, Outcome, Remedy, Step, Trial, Unchanged, next_remedy

# A patch this many tolerances off needs its spans doubled twice, which takes more control points than a quad does.
_FAR_OFF = 3.0


@record
class Solution:
    draft: Draft
    fit: Fit | None = None
    attempts: tuple[Attempt, ...] = ()


def search(part: Part, meter: DeviationMeter, clock: Clock, budget: Budget, with_fit: bool = True) -> Solution:
    """Apply remedies until none is left, and return the best finished fit. Without a fit, stop at the first layout.

    Raises LayoutError only if no layout could be made at all.
    """
    state = _Search(part, meter, clock, budget)
    history: list[Trial] = []
    attempts: list[Attempt] = []
    while remedy := next_remedy(history, budget):
        if remedy.step is Step.FIT_ROUGHLY and not with_fit:
            return Solution(state.draft)
        start = time.perf_counter()
        best = state.best
        try:
            outcome = state.apply(remedy)
        except LayoutError as error:
            failure = error
            outcome = Failed(error.places) if isinstance(error, StuckError) and error.places is not None else Failed()
        history.append(Trial(remedy.step, outcome))
        if state.best is not best:
            kept = len(attempts)
        if not isinstance(outcome, Unchanged):
            attempts.append(state.describe(history[-1], time.perf_counter() - start))
    if not state.best:
        raise failure
    attempts[kept] = replace(attempts[kept], kept=True)
    return replace(state.best, attempts=tuple(attempts))


def label_draft(draft: Draft, method: str, omissions: Omissions) -> Draft:
    """Write into the stages what a later run needs to know of how they were made."""
    previews = Previews.changed(
        draft.previews, lambda one: replace(one, omissions=omissions) if isinstance(one, Regions) else one
    )
    return replace(draft, layout=replace(draft.layout, method=method, omissions=omissions), previews=previews)


class _Search:
    """The present features, layout and fit, and the best fit so far."""

    def __init__(self, part: Part, meter: DeviationMeter, clock: Clock, budget: Budget) -> None:
        self._part = part
        self._meter = meter
        self._clock = clock
        self._budget = budget
        self._method_name = part.settings.method
        self._method = IMPLEMENTATIONS[self._method_name]().layout(part, clock)
        self._kept = self._found = self._method.find_features()
        self._draft: Draft | None = None
        self._fitting: Fitting | None = None
        self.best: Solution | None = None

    @property
    def draft(self) -> Draft:
        assert self._draft
        return self._draft

    def apply(self, remedy: Remedy) -> Outcome:
        """Raises LayoutError."""
        kept = self._kept
        match remedy.step:
            case Step.LAY_OUT:
                return self._lay_out(kept)
            case Step.FIT_ROUGHLY:
                return self._fit_roughly()
            case Step.FINISH_FIT:
                return self._finish_fit()
            case Step.ADD_QUADS:
                return self._take(self._method.add_quads(self.draft, remedy.points))
            case Step.SHORTEN_SIDES:
                return self._take(self._method.shorten_sides(self.draft))
            case Step.DROP_FOR_COUNT | Step.DROP_MINOR:
                why = " to keep to the number of patches" if remedy.step is Step.DROP_FOR_COUNT else ""
                return self._lay_out(kept.without_features_near(self._unmarked(minor_places(kept.features)), why))
            case Step.DROP_MINOR_NEAR:
                return self._lay_out(kept.without_minor_near(remedy.points))
            case Step.DROP_NEAR:
                return self._lay_out(kept.without_those_near(remedy.points))
            case Step.DROP_NEAR_AND_CREASES:
                creases = self._unmarked(free_creases(kept.features))
                return self._lay_out(kept.without_those_near(np.concatenate([remedy.points, creases])))
            case Step.DROP_ALL:
                return self._lay_out(kept.without_any())
            case Step.FALL_BACK:
                return self._fall_back()
            case _:
                assert_never(remedy.step)

    def describe(self, trial: Trial, seconds: float) -> Attempt:
        outcome = trial.outcome
        if isinstance(outcome, Failed):
            text = "no valid layout"
        elif not isinstance(outcome, Fitted):
            text = f"{len(self.draft.layout.corners)} quads"
        elif outcome.invalid:
            text = f"{outcome.invalid} of {outcome.patches} patches fold or cross"
        elif len(outcome.faults):
            text = "gaps at exact faces"
        else:
            text = "tolerance missed" if len(outcome.misses) else "no fault found"
        return Attempt(step=trial.step.value, outcome=text, seconds=seconds)

    def _unmarked(self, points: Floats) -> Floats:
        return points[~self._part.marks.are_marked(points)]

    def _lay_out(self, kept: KeptFeatures | None) -> Outcome:
        if kept is None:
            return Unchanged()
        self._kept = kept
        return self._take(self._method.lay_out(kept))

    def _fall_back(self) -> Outcome:
        omissions = replace(self._found.omissions, given_up=self._method_name)
        self._method_name = METHODS[self._method_name].fallback
        self._method = IMPLEMENTATIONS[self._method_name]().layout(self._part, self._clock)
        return self._lay_out(replace(self._found, omissions=omissions))

    def _take(self, draft: Draft | None) -> Outcome:
        if draft is None:
            return Unchanged()
        so_far = self._kept.omissions
        omissions = replace(so_far, dropped=so_far.dropped + draft.dropped, rounded=draft.rounded)
        self._draft = label_draft(draft, self._method_name, omissions)
        return LaidOut(draft.exceeds_count)

    def _fit_roughly(self) -> Fitted:
        layout = self.draft.layout
        limits = self._budget.fit_with_features if layout.has_features else self._budget.fit
        problem = FitProblem(self._part, layout, self._meter, limits, self._clock.tick, self._budget.work)
        with self._clock.stage("fit"):
            self._fitting = IMPLEMENTATIONS[layout.method]().fitting(problem, self._fitting)
            return self._summarise(self._fitting.rough) if self._fitting.rough else Fitted()

    def _finish_fit(self) -> Fitted:
        assert self._fitting
        tolerance = self._part.tolerance
        with self._clock.stage("fit"):
            fit = self._fitting.finish()
            self._budget.work.end_attempt(self._budget.copies)
            if not (self.best and self.best.fit and self.best.fit.score(tolerance) <= fit.score(tolerance)):
                self.best = Solution(self.draft, fit)
            blamed = self._kept.blamed_for(fit.fault_points)
            at_major = any(feature.is_major for feature in blamed)
            return replace(self._summarise(fit), faults_are_at_features=bool(blamed), faults_are_at_major=at_major)

    def _summarise(self, fit: Fit) -> Fitted:
        part = self._part
        tolerance = part.tolerance or np.inf
        return Fitted(
            score=fit.score(part.tolerance),
            patches=len(fit.brep.patches),
            invalid=len(fit.invalid),
            faults=fit.fault_points,
            misses=fit.points_beyond(tolerance / SEARCH_MARGIN),
            far_misses=fit.points_beyond(np.inf if part.settings.patches else _FAR_OFF * tolerance),
            fault_places=fit.fault_places,
            misses_volume=fit.score(part.tolerance).misses_volume,
            folds_only_on_planes=bool(len(fit.folded) and fit.brep.tags.flat[fit.folded].all()),
            has_features=self.draft.layout.has_features,
        )
