"""A conversion, from top to bottom."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Ints
from ..beams.beams import Skeleton
from ..errors import ExportError, LayoutError, MeshError
from ..export.skeleton import write_skeleton
from ..features.checked_marks import CheckedMarks
from ..layout.patch_map import map_patches
from ..layout.stages import Layout, QuadMap, Regions, Tiles
from ..marks import Marks
from ..mesh.mirrors import Mirrors
from ..methods import AUTOMATIC, ORIGINAL_METHOD, forced_axes, keeps_facets, tries_recovery
from ..prepare.inputs import Faces
from ..prepare.prepare import Mended, mend
from ..progress import Clock, Progress
from ..report import Report
from ..settings import DEFAULT_TOLERANCE, Settings
from ..symmetry.detection import is_symmetric_mesh, mirrors_along
from .model import Model
from .recovering import recover_stages
from .stages import Stages

_SAG = 0.2  # of the tolerance: the facets of a face and of its image may differ by so much

_MANY_FACETS = 200  # fewer are about as lean as patches, and far quicker


@dataclass(frozen=True, eq=False)
class Conversion:
    """The model, its report and each stage's result, all in the mesh's coordinates."""

    model: Model
    report: Report
    tiles: Regions | None
    triangles: Regions | None
    quads: QuadMap

    @property
    def skeleton(self) -> Skeleton | None:
        """That of the beam method."""
        return self.quads.beams.skeleton if self.quads.beams else None

    def write_skeleton(self, path: str | os.PathLike[str]) -> None:
        """Write it with its radii as .json or .vtk, in millimetres. Raises ExportError."""
        if not self.skeleton:
            raise ExportError("Only the beam method finds a skeleton: convert with it first")
        write_skeleton(self.skeleton, self.model.units, path)


class _DrawnWhenRead(Conversion):
    """Most callers never look at the stages, which take time to draw on the mesh."""

    _stages: Stages

    @classmethod
    def of(cls, stages: Stages) -> Conversion:
        conversion = object.__new__(cls)
        vars(conversion).update(model=stages.model, report=stages.report, _stages=replace(stages, measured=None))
        return conversion

    @cached_property
    def tiles(self) -> Regions | None:  # type: ignore[override]
        return self._stages.regions("tiles")

    @cached_property
    def triangles(self) -> Regions | None:  # type: ignore[override]
        return self._stages.regions("triangles")

    @cached_property
    def quads(self) -> QuadMap:  # type: ignore[override]
        assert self._stages.quads
        return map_patches(self._stages.quads)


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
    stages = run_stages(vertices, faces, settings or Settings(), marks=marks, progress=progress)
    assert stages.model and stages.report
    return _DrawnWhenRead.of(stages)


def run_stages(
    vertices: ArrayLike,
    faces: Faces,
    settings: Settings,
    *,
    marks: Marks | None = None,
    progress: Progress | None = None,
    tiles: Regions | None = None,
    quads: Layout | None = None,
    until: str = "fit",
    shaded_sharp: Ints | None = None,
    mirrors: Mirrors | None = None,
) -> Stages:
    """Run up to one of `methods.STOPS`. An earlier run's tiles or quads stay as they are, so nothing is tried again.

    `shaded_sharp` (K, 2) are more sharp edges, which only recovered faces keep: they are too many for a layout.
    `mirrors` take the place of the planes along forced axes, and under `auto` are tried first.
    """
    clock = Clock(progress)
    mended = None

    def lay_out(settings: Settings) -> Stages:
        # Importing the layouts and fitters takes longer than recovering a solid.
        from .free_form import lay_out_and_fit
        from .preparing import prepare_part

        with clock.stage("prepare"):
            part = prepare_part(vertices, faces, settings, marks, mended)
        return lay_out_and_fit(part, clock, tiles, quads, until, mirrors and mirrors.scaled(*part.inward))

    if tries_recovery(vars(settings)) and tiles is None and quads is None:
        with clock.stage("prepare"):
            mended = mend(vertices, faces, settings)
            checked = CheckedMarks.of(marks or Marks(), vertices, faces, mended.log.centre, mended.log.size)
        if shaded_sharp is not None:
            checked = replace(checked, sharp=np.concatenate([checked.sharp, shaded_sharp]))
        with clock.stage("prepare"):
            is_as_forced = _is_as_forced(mended, settings, mirrors)
        may_recover = is_as_forced or keeps_facets(vars(settings))
        if stages := may_recover and recover_stages(mended, checked, settings, clock, until):
            if stages.report and forced_axes(vars(settings)):
                why = "the mesh has it already" if is_as_forced else "the facets are kept"
                notes = (*stages.report.notes, f"Left the symmetry aside, as {why}.")
                stages = replace(stages, report=replace(stages.report, notes=notes))
            return stages if stages.loose_facets < _MANY_FACETS else _leaner(stages, partial(lay_out, settings))
        del checked  # it holds a copy of every given vertex

    is_quilt = settings.method == AUTOMATIC and isinstance(tiles, Tiles)
    return lay_out(replace(settings, method=ORIGINAL_METHOD) if is_quilt else settings)


def _leaner(recovered: Stages, lay_out: Callable[[], Stages]) -> Stages:
    """Patches take the place of a region's facets, if they make a sound model that has all the exact faces too."""
    try:
        laid_out = lay_out()
    except (LayoutError, MeshError):
        return recovered
    report = laid_out.report
    return laid_out if report and report.ok and len(report.exact_faces) >= recovered.primitive_faces else recovered


def _is_as_forced(mended: Mended, settings: Settings, mirrors: Mirrors | None) -> bool:
    """Does the mesh have the symmetry that the settings force, if any? Then its own faces need no mirroring."""
    if not (axes := forced_axes(vars(settings))):
        return True
    size, centre = mended.log.size, mended.log.centre
    tolerance = (settings.tolerance_for(size) or DEFAULT_TOLERANCE * size) / size
    mirrors = mirrors.scaled(1 / size, -centre / size) if mirrors else mirrors_along(axes, mended.mesh.vertices)
    return is_symmetric_mesh(mended.mesh, mirrors, _SAG * tolerance)
