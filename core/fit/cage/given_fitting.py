"""The fitter of the method Cage."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Bools
from ...brep.brep import Brep
from ...brep.patch import Patch
from ...layout.rectangles import cut_rectangles
from ...measure.deviations import SEARCH_MARGIN, DeviationMeter
from ...measure.inspection import Fit
from ...methods import asks_for_patch_fit
from ..fitting import MEAN_SHARE_WITH_A_COUNT, FitProblem, Fitting
from ..patch_fitting import PatchFitting
from ..setup import pinned_corners
from .assembly import build_hierarchy
from .cells import NO_CELLS
from .control_cage import ControlCage
from .fitting import refine_cage
from .given_target import curve_corners, given_cage, given_target
from .rejoining import rejoin, take_over
from .target import CageTarget

_FINEST_FOR_THE_MEAN = 2  # beyond this level, offsets would copy the facets
_TRIAL_ROUNDS = 1  # without any, the offset that keeps the volume is unsettled, and would count as a miss


class GivenCageFitting(Fitting):
    """Fits the cage as a subdivision surface. The patch fitter serves its own settings, and cages that this fails."""

    def __init__(self, problem: FitProblem, previous: Fitting | None) -> None:
        self._problem = problem

    def finish(self) -> Fit:
        problem, tolerance = self._problem, self._problem.part.tolerance
        if asks_for_patch_fit(vars(problem.part.settings)):
            return PatchFitting(problem, None).finish()
        layout = problem.layout
        is_special = curve_corners(layout) | pinned_corners(problem.part, layout)
        block_of = cut_rectangles(layout.topology, layout.tags.curves(layout.topology), is_special)
        lean = _fit(problem, given_cage(layout, replace(layout.tags, block_of=block_of)))
        if not any(lean.score(tolerance)._replace(crumpled=0)):
            return lean
        return min(lean, PatchFitting(problem, None).finish(), key=lambda fit: fit.score(tolerance))

    @staticmethod
    def adjust(problem: FitProblem, stored: Brep, edited: Mapping[int, Patch], refit: tuple[int, ...]) -> Fit:
        if stored.tags.block_of is None:
            return PatchFitting.adjust(problem, stored, edited, refit)
        cage = given_cage(problem.layout, stored.tags)
        brep = rejoin(cage, stored, edited)
        if refit:
            pinned = np.flatnonzero(pinned_corners(problem.part, problem.layout))
            brep = take_over(cage, brep, _fit(problem, cage).brep, np.array(refit), pinned)
        return problem.inspect(brep)


def _fit(problem: FitProblem, cage: ControlCage) -> Fit:
    if own := _subdivision_surface(problem, cage):
        return own
    points, target = given_target(problem, cage)
    # The mesh of a subdivision surface differs from it by its facets alone.
    for _ in range(0 if problem.part.is_own_cage else _FINEST_FOR_THE_MEAN):
        trial = refine_cage(problem, cage, points, target, _TRIAL_ROUNDS).brep
        is_off = _off_all_over(trial, target, MEAN_SHARE_WITH_A_COUNT * problem.part.target_tolerance)
        if not is_off.any():
            break
        target = replace(target, levels=target.levels + is_off)
    return refine_cage(problem, cage, points, target, problem.limits.rounds)


def _subdivision_surface(problem: FitProblem, cage: ControlCage) -> Fit | None:
    """That of a mesh that is its own cage, if it keeps every promise with no fit."""
    part = problem.part
    if not (part.is_own_cage and part.cage) or cage.tags.primitives or len(part.marks.pinned):
        return None
    if len(part.cage.vertices) != cage.topology.corner_count:  # the quads were stored for another mesh
        return None
    space = build_hierarchy(cage, NO_CELLS)
    fit = problem.inspect(space.model(space.without_offsets(part.cage.vertices)))
    return None if any(fit.score(part.target_tolerance / SEARCH_MARGIN)) else fit


def _off_all_over(brep: Brep, target: CageTarget, limit: float) -> Bools:
    """(Q,) the blocks with a quad that is further off on average. Its knots would run through all of one."""
    meter = DeviationMeter(target.surface.closest)  # the given mesh may have noise, which no knot should follow
    gaps, count = meter.gaps(brep), 2 * len(brep.patches)
    group = 2 * gaps.patch + gaps.from_mesh
    means = np.bincount(group, gaps.distance, count) / np.bincount(group, minlength=count).clip(1)
    is_off = means.reshape(-1, 2).max(axis=1) > limit
    return np.isin(brep.block_of, brep.block_of[is_off & (brep.tags.primitive_of < 0)])
