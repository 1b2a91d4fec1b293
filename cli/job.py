"""One input file, from reading it to writing all its outputs."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import core
from ..core import ExportError, Marks, MeshError, Report, Settings
from ..core.methods import METHODS
from ..core.progress import Progress
from ..core.readers.mesh_file import MeshFile
from ..core.readers.read import read_mesh
from ..core.volume.settings import SUFFIXES, FieldSettings
from .console import explain

Writer = Callable[[Path], object]

_READ, _CONVERTED = 0.02, 0.95  # of a job


@dataclass(frozen=True)
class Job:
    source: Path
    outputs: dict[Path, dict[str, Any]]  # the options of `Model.write` for each file
    report: Path | None = None
    settings: Settings = field(default_factory=Settings)
    units_given: bool = False  # then they overrule the file's own
    cage: Path | None = None
    skeleton: Path | None = None
    fields: FieldSettings = field(default_factory=FieldSettings)

    @property
    def destinations(self) -> list[Path]:
        return [*self.outputs, *filter(None, [self.report, self.skeleton])]


def run_job(job: Job, progress: Progress) -> Report | str:
    """The report, or the reason why nothing was written."""

    def converting(stage: str, share: float) -> None:
        progress(stage, _READ + share * (_CONVERTED - _READ))

    try:
        progress("read", 0.0)
        mesh, marks = read_shape(job.source, job.fields)
        vertices = mesh.vertices
        settings = job.settings
        if mesh.units and not job.units_given:
            vertices = np.multiply(vertices, mesh.factor)
            settings = replace(settings, units=mesh.units)
        if job.cage:
            marks = replace(marks, cage=_cage(job.cage, job.units_given))
        if settings.features == "off":
            marks = replace(marks, on_walls=None)
        result = core.convert(vertices, mesh.faces, settings, marks=marks, progress=converting)
        progress("write", _CONVERTED)
        writers: dict[Path, Writer] = {
            path: partial(result.model.write, name=job.source.stem, **options) for path, options in job.outputs.items()
        }
        for path in (path for path in job.outputs if path.suffix.lower() == ".png"):
            from .overview import write_overview  # imports scipy, which --help should not wait for

            is_cage = METHODS[settings.method].takes_cage and not job.cage
            writers[path] = partial(write_overview, result=result, vertices=vertices, faces=mesh.faces, is_cage=is_cage)
        if job.report:
            writers[job.report] = partial(Path.write_text, data=result.report.to_json() + "\n", encoding="utf-8")
        if job.skeleton:
            writers[job.skeleton] = result.write_skeleton
        write_together(writers)
        progress("write", 1.0)
    except Exception as error:
        return explain(error)
    return result.report


def read_shape(path: Path, settings: FieldSettings) -> tuple[MeshFile, Marks]:
    """A mesh, or the surface of a field with what that knows of its problem."""
    if path.suffix.lower() not in SUFFIXES:
        return read_mesh(path), Marks()
    surface = core.contour_field(path, settings)
    return MeshFile(surface.vertices, surface.faces), Marks(non_design=surface.non_design, on_walls=surface.on_walls)


def _cage(path: Path, units_given: bool) -> tuple[Any, Any]:
    try:
        cage = read_mesh(path)
    except MeshError as error:
        raise MeshError(f"The cage {path}: {error}") from error
    return np.multiply(cage.vertices, 1.0 if units_given else cage.factor), cage.faces


def write_together(writers: dict[Path, Writer]) -> None:
    """Write every file or none: each is made in a scratch folder beside its place, and all are moved at the end."""
    with ExitStack() as scratch:
        drafts = {}
        try:
            for path, write in writers.items():
                folder = tempfile.TemporaryDirectory(prefix=_draft_prefix(os.getpid()), dir=path.resolve().parent)
                drafts[path] = Path(scratch.enter_context(folder), path.name)
                write(drafts[path])
            for path, draft in drafts.items():
                os.replace(draft, path.resolve())
        except OSError as error:
            raise ExportError(f"Cannot write {path} ({error.strerror}): choose another place") from error
        except ExportError as error:
            raise ExportError(str(error).replace(str(drafts[path]), str(path))) from error


def remove_drafts(paths: list[Path], process: int) -> None:
    """Remove the scratch folders that the process with that number left beside these files when it was killed."""
    for folder in {path.resolve().parent for path in paths}:
        with suppress(OSError):
            for draft in folder.glob(f"{_draft_prefix(process)}*"):
                shutil.rmtree(draft, ignore_errors=True)


def _draft_prefix(process: int) -> str:
    return f".mesh-to-nurbs-{process}-"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ExportError(f"Cannot make the folder {folder} ({error.strerror}): choose another place") from error
