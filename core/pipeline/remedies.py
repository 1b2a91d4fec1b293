"""What to try next. The choice reads only the outcomes so far, and touches no geometry."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ..arrays import Floats, record
from ..fit.fitting import FitLimits
from ..fit.work import WorkAccount
from ..measure.inspection import FEW_INVALID

_WIDESPREAD = 0.015  # of the patches: with so many invalid, the creases of the free surface are suspect
FITS_BEFORE_FALLBACK = 3
_FEW_PLACES = 3  # at fault; with more, another layout of the same kind is unlikely to have none
_PLACES_A_QUAD = 0.002  # or as many as this, in a large layout


def _nowhere() -> Floats:
    return np.empty((0, 3))


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Every limit on trying again. The searches of one conversion share its `work`."""

    layouts: int = 4  # with the same features
    local_drops: int = 4  # after bad fits, and again after failed layouts in a row; then all features go
    fits_before_fallback: int = 0  # finished ones; zero for a method that has no fallback
    falls_back_unfitted: bool = True  # when the method finds no layout at all
    work: WorkAccount = field(default_factory=WorkAccount)
    copies: int = 1  # of what is fitted, in the whole part
    fit: FitLimits = field(default=FitLimits())
    # Dropping a feature is a surer remedy than many rounds beside it.
    fit_with_features: FitLimits = field(default=FitLimits(idle_rounds_while_invalid=2, steps=20))


class Step(Enum):
    """The values are the report's words."""

    LAY_OUT = "lay out"
    FIT_ROUGHLY = "fit roughly"
    FINISH_FIT = "finish the fit"
    ADD_QUADS = "add quads"
    SHORTEN_SIDES = "shorten sides"
    DROP_FOR_COUNT = "drop minor features for the count"
    DROP_MINOR = "drop minor features"
    DROP_MINOR_NEAR = "drop minor features at faults"
    DROP_NEAR = "drop features at faults"
    DROP_NEAR_AND_CREASES = "drop features at faults, and free creases"
    DROP_ALL = "drop all features"
    FALL_BACK = "fall back on another method"


_REFINEMENTS = (Step.ADD_QUADS, Step.SHORTEN_SIDES)


@record
class Remedy:
    step: Step
    points: Floats = field(default_factory=_nowhere)  # (N, 3) where it applies


@record
class Unchanged:
    """The remedy found nothing to do."""


@record
class Failed:
    """No valid layout came of it."""

    points: Floats = field(default_factory=_nowhere)


@record
class LaidOut:
    exceeds_count: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted:
    """What is wrong with a rough or a finished fit."""

    score: tuple[float, ...] = ()  # lower is better
    patches: int = 1
    invalid: int = 0  # patches that fold or cross
    faults: Floats = field(default_factory=_nowhere)  # folds, crossings, and gaps at primitives
    misses: Floats = field(default_factory=_nowhere)  # beyond the tolerance
    far_misses: Floats = field(default_factory=_nowhere)  # so far beyond that quads are cheaper than spans
    fault_places: int = 0
    misses_volume: bool = False
    folds_only_on_planes: bool = False
    faults_are_at_features: bool = False
    faults_are_at_major: bool = False  # at a bore or a large flat
    has_features: bool = False


Outcome = Unchanged | Failed | LaidOut | Fitted


@record
class Trial:
    step: Step
    outcome: Outcome

    @property
    def had_effect(self) -> bool:
        """A refinement that fails leaves the layout as it was."""
        if isinstance(self.outcome, Failed):
            return self.step not in _REFINEMENTS
        return not isinstance(self.outcome, Unchanged)


def next_remedy(history: Sequence[Trial], budget: Budget) -> Remedy | None:
    """Choose the first remedy for the present state that has not been tried on it, or None to stop.

    This ends, because each set of features gets a bounded number of layouts, and the sets only shrink.
    """
    effective = [trial for trial in history if trial.had_effect]
    if not effective:
        return Remedy(Step.LAY_OUT)
    if not budget.work.affords_attempt and _finished_fits(effective) and not _awaits_fit(effective[-1]):
        return None
    in_vain = {trial.step for trial in history[history.index(effective[-1]) + 1 :]}
    fallbacks = [number for number, trial in enumerate(effective) if trial.step is Step.FALL_BACK]
    if budget.fits_before_fallback and not fallbacks:
        remedies = _before_fallback(effective, budget)
    else:
        remedies = _remedies(effective[max(fallbacks, default=0) :], budget)
    return next((remedy for remedy in remedies if remedy.step not in in_vain), None)


def _awaits_fit(last: Trial) -> bool:
    return isinstance(last.outcome, LaidOut) or (last.step is Step.FIT_ROUGHLY and isinstance(last.outcome, Fitted))


def _before_fallback(history: list[Trial], budget: Budget) -> Iterator[Remedy]:
    """Mend the trouble where it is, a few times. The fallback has all the features, so no major one is dropped."""
    last = history[-1]
    match last.outcome:
        case LaidOut():
            yield Remedy(Step.FIT_ROUGHLY)
        case Fitted() if last.step is Step.FIT_ROUGHLY:
            yield Remedy(Step.FINISH_FIT)
        case Failed():
            if sum(isinstance(trial.outcome, Failed) for trial in history) <= budget.local_drops:
                yield Remedy(Step.DROP_MINOR_NEAR, last.outcome.points)
            if budget.falls_back_unfitted or _finished_fits(history):
                yield Remedy(Step.FALL_BACK)
        case Fitted():
            trouble = np.concatenate([last.outcome.faults, last.outcome.misses])
            fits = _finished_fits(history)
            has_budget = len(fits) < budget.fits_before_fallback
            places = last.outcome.fault_places
            if len(trouble) and has_budget and places <= max(_FEW_PLACES, _PLACES_A_QUAD * last.outcome.patches):
                if len(fits) > 1 or places > _FEW_PLACES:
                    yield Remedy(Step.DROP_MINOR_NEAR, last.outcome.faults if len(last.outcome.faults) else trouble)
                # Where more quads have spread the faults, still more would only use up the fallback's budget.
                if len(fits) < 2 or fits[-1].invalid <= max(fits[-2].invalid, FEW_INVALID):
                    yield Remedy(Step.ADD_QUADS, trouble)
            if len(trouble) or last.outcome.misses_volume:
                yield Remedy(Step.FALL_BACK)


def _remedies(history: list[Trial], budget: Budget) -> Iterator[Remedy]:
    """Those for the last outcome, from the mildest to the most drastic."""
    last = history[-1]
    rounds = _rounds(history)
    match last.outcome:
        case Failed():
            yield from _after_failure(last.outcome, history, budget)
        case LaidOut():
            if last.outcome.exceeds_count and last.step is not Step.DROP_FOR_COUNT:
                yield Remedy(Step.DROP_FOR_COUNT)
            yield Remedy(Step.FIT_ROUGHLY)
        case Fitted() if last.step is Step.FIT_ROUGHLY:
            yield from _after_rough_fit(last.outcome, rounds[-1])
        case Fitted():
            yield from _refinements(last.outcome, rounds[-1], budget)
            yield from _drops(rounds, budget)


def _after_failure(failure: Failed, history: list[Trial], budget: Budget) -> Iterator[Remedy]:
    last_fit = max((number for number, trial in enumerate(history) if isinstance(trial.outcome, Fitted)), default=0)
    failures = sum(isinstance(trial.outcome, Failed) for trial in history[last_fit:])
    if failures <= budget.local_drops:
        yield Remedy(Step.DROP_NEAR, failure.points) if len(failure.points) else Remedy(Step.DROP_MINOR)
    yield Remedy(Step.DROP_ALL)


def _after_rough_fit(fit: Fitted, this_round: list[Trial]) -> Iterator[Remedy]:
    if _layout_count(this_round) == 1:
        if fit.folds_only_on_planes:
            yield Remedy(Step.SHORTEN_SIDES)
        if len(fit.far_misses):
            yield Remedy(Step.ADD_QUADS, fit.far_misses)
    yield Remedy(Step.FINISH_FIT)


def _refinements(fit: Fitted, this_round: list[Trial], budget: Budget) -> Iterator[Remedy]:
    """Add quads at faults for as long as that makes them fewer. A minor feature is more surely dropped."""
    layouts = _layout_count(this_round)
    if layouts >= budget.layouts:
        return
    if layouts == 1 and fit.folds_only_on_planes:
        yield Remedy(Step.SHORTEN_SIDES)
    earlier = _finished_fits(this_round)[:-1]
    is_gaining = not earlier or fit.invalid < earlier[-1].invalid
    if len(fit.faults) and is_gaining and (fit.faults_are_at_major or not fit.faults_are_at_features):
        yield Remedy(Step.ADD_QUADS, fit.faults)


def _drops(rounds: list[list[Trial]], budget: Budget) -> Iterator[Remedy]:
    """Drop the features at which this round's best fit goes wrong, and in the end all."""
    fit = min(_finished_fits(rounds[-1]), key=lambda fit: fit.score)
    points = np.concatenate([fit.faults, fit.misses])
    if not (len(points) and fit.has_features):
        return
    drops = sum(1 for earlier in rounds[:-1] if _finished_fits(earlier))
    if drops >= budget.local_drops:
        yield Remedy(Step.DROP_ALL)
    elif drops == 1 or fit.invalid > _WIDESPREAD * fit.patches:
        yield Remedy(Step.DROP_NEAR_AND_CREASES, points)
    else:
        yield Remedy(Step.DROP_NEAR, points)


def _rounds(history: list[Trial]) -> list[list[Trial]]:
    """The trials in runs that have the same features."""
    rounds: list[list[Trial]] = []
    for trial in history:
        if trial.step not in (*_REFINEMENTS, Step.FIT_ROUGHLY, Step.FINISH_FIT):
            rounds.append([])
        rounds[-1].append(trial)
    return rounds


def _layout_count(trials: list[Trial]) -> int:
    return sum(isinstance(trial.outcome, LaidOut) for trial in trials)


def _finished_fits(trials: list[Trial]) -> list[Fitted]:
    return [trial.outcome for trial in trials if trial.step is Step.FINISH_FIT and isinstance(trial.outcome, Fitted)]
