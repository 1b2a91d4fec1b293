"""Laying out and fitting, again and again: with more sites, or with fewer features."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

import numpy as np

from .arrays import Floats
from .errors import LayoutError, StuckError
from .features.retreat import free_creases
from .fit.sheet_fit import fit_sheet
from .job import Job
from .layout.planner import Planner
from .layout.quads import quads_of
from .layout.stages import Layout, MacroTriangles, Tiles
from .layout.triangles import macro_triangles
from .measure.distances import SEARCH_MARGIN
from .measure.inspection import Inspection
from .settings import FIXED_LAYOUTS

Result = TypeVar("Result")

_MOST_LAYOUTS = 4
_MOST_RETREATS = 4
_WIDESPREAD = 0.015  # of the patches: with so many faults, the creases of the free surface are suspect
# A patch this many tolerances off needs its spans doubled twice, which takes more control points than a site does.
_FAR_OFF = 3.0


@dataclass(frozen=True, eq=False)
class Draft:
    tiles: Tiles | None
    triangles: MacroTriangles | None
    layout: Layout


def retreating(job: Job, step: Callable[[Job, Planner], Result]) -> Result:
    """Take the step on tiles round all the features, or round as many as allow it."""
    attempt = 0
    while True:
        try:
            return step(job, job.plan())
        except LayoutError as error:
            places = error.places if isinstance(error, StuckError) and attempt < _MOST_RETREATS else None
            if not job.give_up(places) and not job.give_up(None):
                raise
        attempt += 1


def draft_of(job: Job, planner: Planner) -> Draft:
    with job.clock.stage("tiles"):
        tiles = planner.tiles()
    return draft_from(job, tiles)


def draft_from(job: Job, tiles: Tiles) -> Draft:
    with job.clock.stage("quads"):
        triangles = macro_triangles(tiles)
        return Draft(tiles, triangles, quads_of(triangles, tiles))


def fit(job: Job, layout: Layout) -> Inspection:
    with job.clock.stage("fit"):
        if job.settings.method == "sheet":
            return fit_sheet(layout, job.gauge, job.settings, job.tolerance, job.clock.tick)
        refinement = job.first_fit(layout)
        return refinement.finish(refinement.first_look())


def fit_or_retreat(job: Job) -> tuple[Draft, Inspection]:
    """Give up the features at which the fit goes wrong: first those alone, and in the end all."""
    results = []
    for attempt in count():
        if job.settings.method in FIXED_LAYOUTS:
            draft = Draft(None, None, job.fixed_layout())
            look = fit(job, draft.layout)
        else:
            draft, look = retreating(job, _fit_and_replan)
        results.append((draft, look, job.losses))
        faults = np.concatenate([look.unsound_points, _far_off(job, look, 1 / SEARCH_MARGIN)])
        if not (len(faults) and draft.layout.cuts):
            break
        if attempt == 1 or len(look.unsound) > _WIDESPREAD * len(draft.layout.corners):
            faults = np.concatenate([faults, job.detected_among(free_creases(job.found[0]))])
        if not job.give_up(faults if attempt < _MOST_RETREATS else None):
            break
    draft, look, job.losses = min(results, key=lambda result: result[1].badness(job.tolerance))
    return draft, look


def _fit_and_replan(job: Job, planner: Planner) -> tuple[Draft, Inspection]:
    """Add sites where they are cheaper than spans, and where the fit could not mend a fold or a crossing."""
    results: list[tuple[Draft, Inspection]] = []
    for attempt in range(_MOST_LAYOUTS):
        draft = draft_of(job, planner)
        with job.clock.stage("fit"):
            refinement = job.first_fit(draft.layout)
            look = refinement.first_look()
        places = _far_off(job, look, _FAR_OFF) if attempt == 0 and not job.settings.patches else np.empty((0, 3))
        if attempt == 0 and _shortened_rims(job, planner, look):
            continue
        if not len(places):
            with job.clock.stage("fit"):
                look = refinement.finish(look)
            results.append((draft, look))
            places = look.unsound_points
            if attempt == 0 and _shortened_rims(job, planner, look):
                continue
        stuck = len(results) > 1 and len(results[-1][1].unsound) >= len(results[-2][1].unsound)
        stuck |= bool(results) and job.can_blame(places)  # giving up a feature is the surer way
        if not len(places) or stuck or attempt == _MOST_LAYOUTS - 1:
            break
        try:
            with job.clock.stage("tiles"):
                planner.add_sites_near(places)
        except LayoutError:
            if results:
                break
    return min(results, key=lambda result: result[1].badness(job.tolerance))


def _shortened_rims(job: Job, planner: Planner, look: Inspection) -> bool:
    """If flat patches alone fold, shorten their sides round holes. Elsewhere that would only add patches."""
    if not len(look.folded) or not look.brep.detail.flat[look.folded].all():
        return False
    with job.clock.stage("tiles"), suppress(LayoutError):
        return planner.shorten_rims()
    return False


def _far_off(job: Job, look: Inspection, tolerances: float) -> Floats:
    return look.gaps.mesh_point[look.gaps.distance > tolerances * (job.tolerance or np.inf)]
