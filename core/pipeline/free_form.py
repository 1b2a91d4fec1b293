"""The route of a part that is laid out in quads and fitted."""

from dataclasses import replace

from ..errors import LayoutError
from ..fit.fitting import FitLimits, FitProblem
from ..layout.method import Draft, Previews
from ..layout.part import Part
from ..layout.stages import Layout, Regions
from ..measure.deviations import SEARCH_MARGIN, DeviationMeter
from ..measure.inspection import Fit
from ..mesh.mirrors import Mirrors
from ..methods import METHODS, forced_axes
from ..progress import Clock
from .methods import IMPLEMENTATIONS
from .mirroring import find_sector, fit_mirrored, search_sector
from .model import Model
from .preparing import adopt_quads, make_meter
from .remedies import FITS_BEFORE_FALLBACK, Budget
from .reporting import make_report
from .search import Solution, label_draft, search
from .stages import Stages


def lay_out_and_fit(
    part: Part, clock: Clock, tiles: Regions | None, quads: Layout | None, until: str, mirrors: Mirrors | None = None
) -> Stages:
    """Search for a sound model, or go on from an earlier run's tiles or quads. Raises LayoutError."""
    with_fit = until == "fit"
    with clock.stage("prepare"):
        if quads:
            part, quads = adopt_quads(part, quads)
        meter = make_meter(part)

    if quads and quads.mirrors and with_fit:
        solution = fit_mirrored(part, quads, meter, clock)
    elif stored := Draft(layout=quads) if quads else _resume(part, tiles, clock):
        solution = Solution(stored, _fit_once(part, stored.layout, meter, clock) if with_fit else None)
    else:
        solution = _search(part, meter, clock, with_fit, mirrors)
    return conclude(part, solution, meter, clock, until)


def conclude(part: Part, solution: Solution, meter: DeviationMeter, clock: Clock, until: str = "fit") -> Stages:
    """Measure the fit if there is one, and scale back all that was made up to the stop."""
    draft = solution.draft
    fit = solution.fit
    if fit:
        tags = replace(draft.layout.tags, block_of=fit.brep.tags.block_of)
        draft = replace(draft, layout=replace(draft.layout, tags=tags))
    made = METHODS[draft.layout.method].products(until)
    stages = Stages(
        previews=Previews.changed(draft.previews, lambda preview: preview.scaled(*part.outward), only=made),
        quads=draft.layout.scaled(*part.outward) if "quads" in made else None,
    )
    if fit:
        with clock.stage("measure"):
            outward = fit.brep.scaled(*part.outward)
            report = make_report(part, draft.layout, fit, meter, outward)
        prepared = part.prepared
        stages = replace(
            stages,
            model=Model(outward, part.settings.units),
            report=replace(report, seconds=dict(clock.seconds), attempts=solution.attempts),
            measured=(prepared.given_vertices * prepared.size + prepared.centre, prepared.given_faces),
        )
    clock.finish()
    return stages


def _search(part: Part, meter: DeviationMeter, clock: Clock, with_fit: bool, mirrors: Mirrors | None) -> Solution:
    """A symmetry that nobody asked for is given up if the model is better without it."""
    budget = Budget(fits_before_fallback=FITS_BEFORE_FALLBACK if METHODS[part.settings.method].fallback else 0)
    sector = find_sector(part, clock, mirrors)
    if sector is None:
        if with_fit:
            meter.prepare()
        return search(part, meter, clock, budget, with_fit)
    on_sector = replace(budget, copies=sector.whole.mirrors.copies)
    if forced_axes(vars(part.settings)):
        return search_sector(part, sector, meter, clock, on_sector, with_fit)
    try:
        mirrored = search_sector(part, sector, meter, clock, replace(on_sector, falls_back_unfitted=False), with_fit)
    except LayoutError:
        return search(part, meter, clock, budget, with_fit)
    tolerance = part.tolerance and part.tolerance / SEARCH_MARGIN
    if not (mirrored.fit and any(mirrored.fit.score(tolerance)[:3]) and budget.work.affords_attempt):
        return mirrored
    try:
        plain = search(part, meter, clock, budget)
    except LayoutError:
        return mirrored
    is_better = plain.fit and plain.fit.score(tolerance) < mirrored.fit.score(tolerance)
    kept = plain if is_better else mirrored
    attempts = (replace(one, kept=one.kept and run is kept) for run in (mirrored, plain) for one in run.attempts)
    return replace(kept, attempts=tuple(attempts))


def _resume(part: Part, tiles: Regions | None, clock: Clock) -> Draft | None:
    if tiles is None:
        return None
    name = part.settings.method
    tiles = tiles.scaled(*part.inward)
    draft = IMPLEMENTATIONS[name]().layout(part, clock).resume(tiles)
    return draft and label_draft(draft, name, tiles.omissions)


def _fit_once(part: Part, layout: Layout, meter: DeviationMeter, clock: Clock) -> Fit:
    problem = FitProblem(part, layout, meter, FitLimits(), clock.tick)
    with clock.stage("fit"):
        return IMPLEMENTATIONS[layout.method]().fitting(problem, None).finish()
