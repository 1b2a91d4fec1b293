"""The stages in order."""

import os
from dataclasses import dataclass, fields, replace

from numpy.typing import ArrayLike

from .attempts import draft_from, draft_of, fit, fit_or_retreat, retreating
from .beams.beams import Skeleton
from .errors import ExportError
from .export.skeleton import write_skeleton
from .job import Faces, Job, Stages
from .layout.stages import Layout, MacroTriangles, Tiles
from .marks import Marks
from .model import Model
from .progress import Progress
from .report import Report
from .settings import FIXED_LAYOUTS, Settings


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
        draft, look = fit_or_retreat(job)
        return job.conclude(look, draft.layout)
    if tiles is None:
        if until == "tiles":
            stages = Stages(tiles=retreating(job, lambda _, planner: planner.tiles()).scaled(*job.outward))
            job.clock.finish()
            return stages
        draft, inspection = fit_or_retreat(job) if until == "fit" else (retreating(job, draft_of), None)
    else:
        draft = draft_from(job, tiles.scaled(*job.inward))
        inspection = fit(job, draft.layout) if until == "fit" else None
    stages = job.conclude(inspection, draft.layout) if inspection else Stages(quads=draft.layout.scaled(*job.outward))
    job.clock.finish()
    assert draft.tiles and draft.triangles
    return replace(stages, tiles=draft.tiles.scaled(*job.outward), triangles=draft.triangles.scaled(*job.outward))
