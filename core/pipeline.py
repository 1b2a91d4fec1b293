"""The stages in order."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from itertools import count
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .beams.beams import Skeleton
from .errors import ExportError, LayoutError, StuckError
from .export.skeleton import write_skeleton
from .fit.sheet_fit import fit_sheet
from .job import Faces, Job, Stages
from .layout.planner import Planner
from .layout.quads import quads_of
from .layout.stages import Layout, MacroTriangles, Tiles
from .layout.triangles import macro_triangles
from .marks import Marks
from .measure.distances import SEARCH_MARGIN
from .measure.inspection import Inspection
from .model import Model
from .progress import Progress
from .report import Report
from .settings import FIXED_LAYOUTS, Settings

__all__ = ["Conversion", "Faces", "Stages", "convert", "run_stages"]

Result = TypeVar("Result")

_MOST_LAYOUTS = 4
_MOST_RETREATS = 4
# A patch this many tolerances off needs its spans doubled twice, which takes more control points than a site does.
_FAR_OFF = 3.0


@dataclass(frozen=True, eq=False)
class Conversion:
    """The model, its report and each stage's result, all in the mesh's coordinates."""

    model: Model
    report: Report
    tiles: Tiles | None
    triangles: MacroTriangles | None
    quads: Layout

    @property
    def skeleton(self) -> Skeleton | None:
        """That of the beam method."""
        return self.quads.beams.skeleton if self.quads.beams else None

    def write_skeleton(self, path: str | os.PathLike[str]) -> None:
        """Write it with its radii as .json or .vtk, in millimetres. Raises ExportError."""
        if not self.skeleton:
            raise ExportError("Only the beam method finds a skeleton: convert with it first")
        write_skeleton(self.skeleton, self.model.units, path)


def convert(
    vertices: ArrayLike,
    faces: Faces,
    settings: Settings | None = None,
    *,
    marks: Marks | None = None,
    progress: Progress | None = None,
) -> Conversion:
    """Turn a mesh into NURBS patches. vertices is (V, 3); each face lists three or more vertex numbers.

    Raises MeshError, SettingsError or LayoutError. A model that breaks a promise is returned, and `report.ok` is False.
    """
    stages = vars(run_stages(vertices, faces, settings or Settings(), marks=marks, progress=progress))
    return Conversion(**{field.name: stages[field.name] for field in fields(Conversion)})


def run_stages(
    vertices: ArrayLike,
    faces: Faces,
    settings: Settings,
    *,
    marks: Marks | None = None,
    progress: Progress | None = None,
    tiles: Tiles | None = None,
    quads: Layout | None = None,
    until: str = "fit",
) -> Stages:
    """Run up to "tiles", "quads" or "fit", from the start or from an earlier run's tiles or quads, which then stay."""
    job = Job(vertices, faces, settings, marks, progress)
    if quads is not None:
        layout = job.adopt(quads)
        return job.conclude(fit(job, layout), layout)
    if settings.method in FIXED_LAYOUTS:
        if until != "fit":
            return Stages(quads=job.fixed_layout().scaled(*job.outward))
        draft, look = _fit_or_retreat(job)
        return job.conclude(look, draft.layout)
    if tiles is None:
        if until == "tiles":
            stages = Stages(tiles=_retreating(job, lambda _, planner: planner.tiles()).scaled(*job.outward))
            job.clock.finish()
            return stages
        draft, inspection = _fit_or_retreat(job) if until == "fit" else (_retreating(job, _draft), None)
    else:
        draft = _draft_from(job, tiles.scaled(*job.inward))
        inspection = fit(job, draft.layout) if until == "fit" else None
    stages = job.conclude(inspection, draft.layout) if inspection else Stages(quads=draft.layout.scaled(*job.outward))
    job.clock.finish()
    assert draft.tiles and draft.triangles
    return replace(stages, tiles=draft.tiles.scaled(*job.outward), triangles=draft.triangles.scaled(*job.outward))


@dataclass(frozen=True, eq=False)
class _Draft:
    tiles: Tiles | None
    triangles: MacroTriangles | None
    layout: Layout


def _retreating(job: Job, step: Callable[[Job, Planner], Result]) -> Result:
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


def _draft(job: Job, planner: Planner) -> _Draft:
    with job.clock.stage("tiles"):
        tiles = planner.tiles()
    return _draft_from(job, tiles)


def _draft_from(job: Job, tiles: Tiles) -> _Draft:
    with job.clock.stage("quads"):
        triangles = macro_triangles(tiles)
        return _Draft(tiles, triangles, quads_of(triangles, tiles))


def fit(job: Job, layout: Layout) -> Inspection:
    with job.clock.stage("fit"):
        if job.settings.method == "sheet":
            return fit_sheet(layout, job.gauge, job.settings, job.tolerance, job.clock.tick)
        refinement = job.first_fit(layout)
        return refinement.finish(refinement.first_look())


def _fit_or_retreat(job: Job) -> tuple[_Draft, Inspection]:
    """Give up the features at which the fit goes wrong: first those alone, and in the end all."""
    results = []
    for attempt in count():
        if job.settings.method in FIXED_LAYOUTS:
            draft = _Draft(None, None, job.fixed_layout())
            look = fit(job, draft.layout)
        else:
            draft, look = _retreating(job, _fit_and_replan)
        results.append((draft, look, job.losses))
        faults = np.concatenate([look.unsound_points, _far_off(job, look, 1 / SEARCH_MARGIN)])
        if not (len(faults) and draft.layout.cuts) or not job.give_up(faults if attempt < _MOST_RETREATS else None):
            break
    draft, look, job.losses = min(results, key=lambda result: result[1].badness(job.tolerance))
    return draft, look


def _fit_and_replan(job: Job, planner: Planner) -> tuple[_Draft, Inspection]:
    """Add sites where they are cheaper than spans, and where the fit could not mend a fold or a crossing."""
    results: list[tuple[_Draft, Inspection]] = []
    for attempt in range(_MOST_LAYOUTS):
        draft = _draft(job, planner)
        with job.clock.stage("fit"):
            refinement = job.first_fit(draft.layout)
            look = refinement.first_look()
            places = _far_off(job, look, _FAR_OFF) if attempt == 0 and not job.settings.patches else np.empty((0, 3))
            if not len(places):
                look = refinement.finish(look)
                results.append((draft, look))
                places = look.unsound_points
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


def _far_off(job: Job, look: Inspection, tolerances: float) -> Floats:
    return look.gaps.mesh_point[look.gaps.distance > tolerances * (job.tolerance or np.inf)]
