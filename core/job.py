"""One mesh with its settings, and the steps that the public functions are put together from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from .arrays import Bools, Floats, Ints
from .beams.beams import Beams
from .beams.finding import find_beams
from .beams.retreat import without_struts
from .brep.blocks import blocks
from .errors import SettingsError
from .features.features import Features
from .features.finding import find_features
from .features.marked import Misfit
from .features.retreat import Loss, minor_places, retreat
from .features.wishes import Wishes
from .fit.element import CELLS
from .fit.exactness import conditions
from .fit.fitter import Fitter
from .fit.heritage import inherit
from .fit.joints import FAMILIES
from .fit.refinement import Refinement
from .fit.setup import corner_points, gained_volumes, network_of, shell_volumes
from .fit.target import Target
from .layout.cage import cage_layout
from .layout.cage_input import checked_cage, subdivision_mesh
from .layout.ground import Ground
from .layout.planner import Planner
from .layout.quads import sample_layout
from .layout.sheet import sheet_layout
from .layout.stages import Layout, MacroTriangles, Tiles
from .layout.tubes import patches_along
from .marks import FULL_PAINT_SHRINK, Marks
from .measure.distances import Gauge
from .measure.distortion import with_distortion
from .measure.exact_faces import with_features
from .measure.folds import find_folds
from .measure.inspection import Inspection, make_report
from .measure.struts import with_struts
from .mesh.closest import ClosestPoints
from .mesh.geometry import enclosed_volume
from .model import Model
from .prepare.prepare import prepare
from .prepare.surface import Surface
from .progress import Clock, Progress
from .report import Report
from .settings import DEFAULT_TOLERANCE, FIXED_LAYOUTS, Settings

Faces = ArrayLike | Sequence[Sequence[int]]

_SPACING = 0.155  # of the longest side, between sites on flat ground at the default tolerance
_MOST_OVERSHOOT = 1.15
_SLACK = 0.8  # of the tolerance: how far from the mesh the fit lets a tip stay


@dataclass(frozen=True, eq=False)
class Stages:
    """What a run made, in the mesh's coordinates; None for what it did not."""

    tiles: Tiles | None = None
    triangles: MacroTriangles | None = None
    quads: Layout | None = None
    model: Model | None = None
    report: Report | None = None
    measured: tuple[Floats, Ints] | None = None  # the part of the given mesh that the report is about


class Job:
    """Inside a job the part is centred and its longest side is one."""

    def __init__(
        self, vertices: ArrayLike, faces: Faces, settings: Settings, marks: Marks | None, progress: Progress | None
    ) -> None:
        self.clock, marks = Clock(progress), marks or Marks()
        with self.clock.stage("prepare"):
            self._cage = checked_cage(*marks.cage) if settings.method == "cage" and marks.cage else None
            if settings.method == "cage" and marks.cage is None:  # an empty one will do beside stored quads
                self._cage = checked_cage(vertices, faces, marks.sharp)
                vertices, faces, sharp = subdivision_mesh(self._cage)
                marks, settings = Marks(sharp=sharp), replace(settings, features="off")
            self.settings = settings = replace(settings, patches=None) if settings.method in FIXED_LAYOUTS else settings
            self.prepared = prepared = prepare(vertices, faces, settings)
            self.wishes = Wishes.of(marks, vertices, faces, prepared)
        asked = settings.tolerance_for(prepared.size)
        self._aim = asked / prepared.size if asked else max(DEFAULT_TOLERANCE, prepared.roughness)
        self.tolerance = self._aim if asked or not settings.fixes_the_size else None
        self.losses: list[Loss] = []
        self._beams: Beams | None = None
        self._last_fitter: Fitter | None = None
        self._last_planner: Planner | None = None

    @cached_property
    def found(self) -> tuple[Features, list[Misfit]]:
        """The features to keep, and the marks that fit nothing."""
        with self.clock.stage("features"):
            surface, room = Surface(self.prepared.vertices, self.prepared.faces), self.room
            features, misfits, self.losses = find_features(surface, self.wishes, self.settings.features == "auto", room)
        if self.settings.method == "beams":
            with self.clock.stage("skeleton"):
                self._beams, features = find_beams(features, self.wishes, self.settings, room)
        return features, misfits

    @cached_property
    def ground(self) -> Ground:
        features = self.found[0]
        with self.clock.stage("prepare"):
            return Ground.of(features, min(self._aim, DEFAULT_TOLERANCE), self._beams)

    def detected_among(self, places: Floats) -> Floats:
        return places[~self.wishes.are_marked(places)]

    def can_blame(self, faults: Floats) -> bool:
        return bool(self.found[0] and len(faults) and retreat(self.found[0], faults)[1])

    def give_up(self, faults: Floats | None, why: str = "") -> bool:
        """Drop the features and struts near the faults, or else all features, or else all struts. False if none."""
        features, losses = retreat(self.found[0], faults)
        if self._beams and not why and (faults is not None or not losses):
            self._beams, lost = without_struts(self._beams, faults, 0.0 if losses else 1.0)
            losses += lost
        if losses:
            self.found = features, self.found[1]
            self.losses = self.losses + [replace(loss, why=why) for loss in losses]
            vars(self).pop("ground", None)
        return bool(losses)

    @property
    def room(self) -> float:
        """What smoothing has left of the tolerance."""
        return max(self._aim - self.prepared.moved, self._aim / 3)

    @property
    def inward(self) -> tuple[float, Floats]:
        """The arguments of `scaled` that bring a stage or a model into the job."""
        return 1 / self.prepared.size, -self.prepared.centre / self.prepared.size

    @property
    def outward(self) -> tuple[float, Floats]:
        return self.prepared.size, self.prepared.centre

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge(ClosestPoints(self.prepared.given_vertices, self.prepared.given_faces))

    def plan(self) -> Planner:
        """Detected sharp edges and small planes give way if they take far more patches than were asked for."""
        planner, wanted = self._plan(), self._wanted
        too_many = wanted and planner.partition.face_count > _MOST_OVERSHOOT * wanted
        why = " to keep to the number of patches"
        if too_many and self.give_up(self.detected_among(minor_places(self.found[0])), why):
            return self._plan()
        return planner

    @property
    def _wanted(self) -> int | None:
        """The patches that are asked for beside those of the struts."""
        on_struts = sum(4 * patches_along(strut) for strut in self.ground.beams.struts) if self.ground.beams else 0
        return self.settings.patches and max(self.settings.patches - on_struts, 6)

    def _plan(self) -> Planner:
        ground, settings = self.ground, self.settings
        with self.clock.stage("tiles"):
            # The error of a patch falls with the fourth power of its size, or faster.
            room = self.room if settings.tolerance else DEFAULT_TOLERANCE
            spacing = _SPACING * float(np.clip((room / DEFAULT_TOLERANCE) ** 0.25, 0.5, 1.4))
            shrink = 1.0 + (FULL_PAINT_SHRINK - 1) * self.wishes.paint_at(ground.vertices)
            pinned = self._pinned(ground.vertices)
            earlier = None if settings.patches else self._last_planner
            self._last_planner = None  # sites that lead nowhere are not tried again
            self._last_planner = Planner(ground, shrink, pinned, spacing, self._wanted, settings.seed, earlier)
            return self._last_planner

    def fixed_layout(self) -> Layout:
        """That of the cage, or of the sheet."""
        if self._cage:
            factor, shift = self.inward
            cage, features = replace(self._cage, vertices=self._cage.vertices * factor + shift), self.found[0]
            with self.clock.stage("quads"):
                return cage_layout(cage, features, self.prepared, self._aim)
        if self.settings.method == "cage":
            raise SettingsError("The cage is empty: give its vertices and faces")
        surface = Surface(self.prepared.vertices, self.prepared.faces)
        with self.clock.stage("quads"):
            return sheet_layout(surface, self.wishes.vertices[np.unique(self.wishes.pinned)], self.settings.projection)

    def adopt(self, quads: Layout) -> Layout:
        """Stored quads, in the job's coordinates. If the user has reshaped them, they stand for the mesh."""
        layout = quads.scaled(*self.inward)
        if layout.beams and layout.beams.reshaped:
            volume = self.prepared.volume and enclosed_volume(layout.vertices, layout.faces)
            self.prepared = replace(
                self.prepared, given_vertices=layout.vertices, given_faces=layout.faces, volume=volume
            )
        return layout

    def fitter(self, layout: Layout, continuity: str | None = None) -> tuple[Fitter, Floats]:
        """A fitter that has no patches yet, and the mesh at each quad's grid of samples."""
        sites = layout.vertices[layout.sites]
        family, in_blocks = FAMILIES[continuity or self.settings.continuity], self.settings.method != "patches"
        network = network_of(layout, family, self._pinned(sites), in_blocks)
        samples, faces = sample_layout(layout, CELLS)
        if layout.cuts:
            target = Target(layout.vertices, layout.faces, is_cut=True)
        else:
            target = self._uncut_target
            faces = target.faces_under(samples.reshape(-1, 3)).reshape(faces.shape)
        fitter = Fitter(network, target, self.settings.smoothing, self.settings.solver, _SLACK * self._aim)
        fitter.faces, fitter.conditions = list(faces), conditions(network, samples, self.room)
        return fitter, samples

    def refinement(self, fitter: Fitter, layout: Layout, free: Bools, fresh: Bools | None = None) -> Refinement:
        volumes = shell_volumes(layout, fitter.network.topology, self.prepared.volume)
        volumes += np.bincount(fitter.network.topology.shell_of, gained_volumes(layout, fitter.network.detail))
        given, can_retreat = bool(self.settings.patches), layout.cuts is not None and "found" in vars(self)
        return Refinement(fitter, self.gauge, self.tolerance, volumes, free, self.clock.tick, fresh, given, can_retreat)

    def first_fit(self, layout: Layout) -> Refinement:
        """What an earlier fit of this job got right stays, wherever the layout is the same."""
        fitter, samples = self.fitter(layout)
        corners, fresh = corner_points(layout, fitter.network), None
        if self._last_fitter:
            fresh = ~inherit(fitter, samples, corners, self._last_fitter, find_folds(self._last_fitter.brep)[0])
        else:
            fitter.start(samples, corners)
        self._last_fitter = fitter
        return self.refinement(fitter, layout, np.ones(len(layout.corners), dtype=bool), fresh)

    def conclude(self, inspection: Inspection, layout: Layout) -> Stages:
        """The quads, the model and its report."""
        with self.clock.stage("measure"):
            gained = float(gained_volumes(layout, inspection.brep.detail).sum())
            report = make_report(
                inspection, self.gauge, self.prepared, self.settings, self.tolerance, len(layout.sites), gained
            )
            done = vars(self)  # a run that starts from stored quads has looked for nothing
            rounded, misfits = done["ground"].rounded if "ground" in done else 0.0, done.get("found", (None, []))[1]
            report = with_features(report, inspection.brep, self.prepared, self.wishes, rounded, misfits, self.losses)
            report = with_struts(report, inspection.brep, layout.beams, self.prepared) if layout.beams else report
            free = int(np.count_nonzero(inspection.brep.detail.shape_of < 0))
            report = replace(report, joined_patches=free - len(blocks(inspection.brep)))
            report = with_distortion(report, layout) if self.settings.method == "sheet" else report
        self.clock.finish()
        model = Model(inspection.brep.scaled(*self.outward), self.settings.units)
        report = replace(report, seconds=dict(self.clock.seconds))
        measured = self.prepared.given_vertices * self.prepared.size + self.prepared.centre, self.prepared.given_faces
        return Stages(quads=layout.scaled(*self.outward), model=model, report=report, measured=measured)

    @cached_property
    def _uncut_target(self) -> Target:
        ground = vars(self).get("ground")
        if not ground or ground.cuts:
            ground = Ground.of(
                Features.none(Surface(self.prepared.vertices, self.prepared.faces)), min(self._aim, DEFAULT_TOLERANCE)
            )
        return Target(ground.vertices, ground.faces)

    def _pinned(self, points: Floats) -> Ints:
        """The one among the points that is nearest to each pinned vertex."""
        if not len(self.wishes.pinned):
            return self.wishes.pinned
        return np.unique(cKDTree(points).query(self.wishes.vertices[self.wishes.pinned])[1])
