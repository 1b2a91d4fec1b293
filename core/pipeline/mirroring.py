"""The route of a symmetric part: one sector is laid out and fitted, and then reflected."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..fit.fitting import FitLimits, FitProblem
from ..layout.method import Draft
from ..layout.part import Part
from ..layout.stages import Layout
from ..measure.deviations import SEARCH_MARGIN, DeviationMeter
from ..measure.inspection import Fit, is_sound_at_mirrors
from ..mesh.geometry import enclosed_volume
from ..mesh.mirrors import Mirrors
from ..methods import METHODS, forced_axes
from ..parallel import apart
from ..progress import Clock
from ..symmetry.detection import find_mirrors, mirrors_along
from ..symmetry.marks import agrees_with_images
from ..symmetry.measuring import make_sector_meter, unfold_fit
from ..symmetry.sector import (
    Sector,
    SymmetricPart,
    asymmetry_limit,
    averaged,
    between_walls,
    cut_out_sector,
    keeps_primitives,
    keeps_topology,
    symmetrise,
)
from ..symmetry.unfolding import unfold_draft
from .methods import IMPLEMENTATIONS
from .remedies import Budget
from .search import Solution, search


def find_sector(part: Part, clock: Clock, given: Mirrors | None = None) -> Sector | None:
    """Return the sector that the settings ask for, or under `auto` one whose copies are as good as the part itself.

    The `given` planes take the place of those along forced axes, and under `auto` are tried first.
    """
    settings, marks = part.settings, part.marks
    method, axes = METHODS[settings.method], forced_axes(vars(settings))
    layout_method = IMPLEMENTATIONS[settings.method]().layout
    has_marked_features = bool(len(marks.sharp) or marks.kinds.any())
    if axes and method.reads("symmetry"):
        mirrors: Mirrors | None = given or mirrors_along(axes, part.prepared.given_vertices)
    elif settings.symmetry == "auto" and method.finds_symmetry:
        is_marked = has_marked_features or len(marks.pinned) or marks.guides
        suits = partial(agrees_with_images, marks) if is_marked else bool  # marks hold every given vertex
        with clock.stage("prepare"):
            found = apart(partial(find_mirrors, part.mesh, asymmetry_limit(part), suits, given), is_large=False)
        if not has_marked_features:  # they are then the same with any mirrors or none
            layout_method(part, clock).find_features()
        with clock.stage("prepare"):
            mirrors = found()
    else:
        return None
    if mirrors is None:
        return None
    with clock.stage("prepare"):
        whole = symmetrise(part, mirrors)
    # Averaging blurs the facets of a bore, so features are found before it wherever the sides are alike.
    are_alike = whole.asymmetry < asymmetry_limit(part)
    kept = layout_method(whole if has_marked_features else part, clock).find_features() if are_alike else None
    if not (kept and keeps_primitives(whole, kept.features)):
        if not axes:
            return None
        with clock.stage("prepare"):
            whole = averaged(whole)
        kept = layout_method(whole, clock).find_features()
    with clock.stage("prepare"):
        if axes:
            return cut_out_sector(whole, kept)
        mirrors = between_walls(mirrors, kept.features, whole.asymmetry / 2 + 1e-6)
        sector = cut_out_sector(replace(whole, mirrors=mirrors), kept)
        return sector if keeps_topology(sector) else None


def search_sector(
    part: Part, sector: Sector, meter: DeviationMeter, clock: Clock, budget: Budget, with_fit: bool
) -> Solution:
    """Search for a sound model of the sector, and return it unfolded. Raises LayoutError."""
    with clock.stage("prepare"):
        whole, sector_meter = _aimed(sector.whole) if with_fit else (sector.whole, meter)
        if with_fit:
            sector_meter.prepare()
        count = part.settings.patches
        sector = replace(
            sector,
            whole=whole,
            settings=replace(part.settings, patches=count and max(count // whole.mirrors.copies, 6)),
            target_tolerance=whole.target_tolerance,
            tolerance=whole.tolerance,
        )
    solution = search(sector, sector_meter, clock, budget, with_fit)
    with clock.stage("quads"):
        draft = unfold_draft(solution.draft, sector)
    return replace(
        solution, draft=draft, fit=solution.fit and _unfolded(solution.fit, part, whole, draft.layout, meter, clock)
    )


def fit_mirrored(part: Part, layout: Layout, meter: DeviationMeter, clock: Clock) -> Solution:
    """Fit the unfolded layout of an earlier run."""
    assert layout.mirrors
    with clock.stage("prepare"):
        whole, sector_meter = _aimed(symmetrise(part, layout.mirrors))
    with clock.stage("fit"):
        problem = FitProblem(whole, layout, sector_meter, FitLimits(), clock.tick)
        fit = IMPLEMENTATIONS[layout.method]().fitting(problem, None).finish()
    return Solution(Draft(layout=layout), _unfolded(fit, part, whole, layout, meter, clock))


def _aimed(part: SymmetricPart) -> tuple[SymmetricPart, DeviationMeter]:
    """The part as the fit is to see it, and the meter of its sector.

    If no symmetric model can be within the tolerance of every side, the mean of the sides stands for the given mesh.
    """
    prepared = part.prepared
    if part.asymmetry > 1.5 * asymmetry_limit(part):
        mean = averaged(part).mirrored_mean
        volume = prepared.volume and enclosed_volume(mean.vertices, mean.faces)
        prepared = replace(prepared, given_vertices=mean.vertices, given_faces=mean.faces, volume=volume)
    meter, margin = make_sector_meter(prepared.given.closest, part.mirrors, part.target_tolerance)
    tolerance = part.target_tolerance - margin
    return replace(part, prepared=prepared, target_tolerance=tolerance, tolerance=part.tolerance and tolerance), meter


def _unfolded(fit: Fit, part: Part, whole: SymmetricPart, layout: Layout, meter: DeviationMeter, clock: Clock) -> Fit:
    """The fit of the whole part. Where anything is wrong with the sector's, every copy is inspected."""
    fit = unfold_fit(fit, layout.topology, layout.tags, whole.mirrors)
    is_against_given = whole.prepared.given_vertices is part.prepared.given_vertices
    is_good = is_against_given and whole.tolerance and not any(fit.score(whole.tolerance / SEARCH_MARGIN)[:3])
    if is_good and is_sound_at_mirrors(fit.brep, whole.mirrors):
        return fit
    count = len(layout.corners) // whole.mirrors.copies
    with clock.stage("measure"):
        inspected = FitProblem(part, layout, meter, FitLimits(), clock.tick).inspect(fit.brep)
    inexact = (fit.inexact + count * np.arange(whole.mirrors.copies)[:, None]).ravel()
    return replace(inspected, kinks=fit.kinks, crumpled=fit.crumpled, inexact=inexact)
