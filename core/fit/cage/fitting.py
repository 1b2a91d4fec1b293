"""The fitter of the method Aligned."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...brep.brep import Brep
from ...brep.face_tags import FaceTags
from ...brep.patch import Patch
from ...layout.aligned.cage_layout import CageLayout
from ...measure.inspection import Fit
from ...symmetry.measuring import with_mirror_faults
from ..fitting import FitProblem, Fitting
from ..unfolded import unfolded
from .carrying import FitState
from .control_cage import ControlCage, SectorCage, classify_vertices
from .refinement import CageRefinement
from .rejoining import rejoin, take_over
from .target import CageTarget


class CageFitting(Fitting):
    def __init__(self, problem: FitProblem, previous: Fitting | None) -> None:
        self._problem = unfolded(problem)
        self._state: FitState | None = None
        if isinstance(previous, CageFitting) and self._follows(previous):
            self._state = previous._state

    def _follows(self, previous: "CageFitting") -> bool:
        """Whether both fit the same mesh with the same features."""
        earlier, layout = _layout_of(previous._problem), _layout_of(self._problem)
        return all(
            np.array_equal(getattr(earlier, name), getattr(layout, name)) for name in ("target_faces", "segments")
        )

    def finish(self) -> Fit:
        problem, part, layout = self._problem, self._problem.part, _layout_of(self._problem)
        cage, points = _cage_of(layout, layout.tags), layout.vertices[layout.sites]
        if not layout.mirrors:
            target = CageTarget.of(layout, part.marks, problem.volumes)
            return self._refine(cage, points, target)
        cage = SectorCage.of(cage, layout.mirrors)
        target = CageTarget.of_sector(layout, part.marks, problem.volumes, cage)
        fit = self._refine(cage, points[: len(cage.is_fixed)], target)
        on_planes = layout.topology.twin[: len(cage.is_sharp)] >= len(cage.is_sharp)
        return with_mirror_faults(fit, layout.mirrors, np.flatnonzero(on_planes))

    def _refine(self, cage: ControlCage, points: Floats, target: CageTarget) -> Fit:
        limits, refinement = self._problem.limits, CageRefinement(cage, points, target, self._problem, self._state)
        fit, self._state = refinement.run(limits.rounds, limits.idle_rounds_while_invalid)
        return fit

    @staticmethod
    def adjust(problem: FitProblem, stored: Brep, edited: Mapping[int, Patch], refit: tuple[int, ...]) -> Fit:
        layout = _layout_of(problem)
        cage = _cage_of(layout, stored.tags)
        brep = rejoin(cage, stored, edited)
        if refit:
            fresh = CageFitting(replace(problem, layout=replace(layout, mirrors=None)), None).finish()
            brep = take_over(cage, brep, fresh.brep, np.array(refit), layout.pinned)
        return problem.inspect(brep)


def refine_cage(problem: FitProblem, cage: ControlCage, points: Floats, target: CageTarget, rounds: int) -> Fit:
    """Fit a cage from these control points (C, 3), with at most that many rounds of mending."""
    return CageRefinement(cage, points, target, problem).run(rounds, problem.limits.idle_rounds_while_invalid)[0]


def _layout_of(problem: FitProblem) -> CageLayout:
    assert isinstance(problem.layout, CageLayout)
    return problem.layout


def _cage_of(layout: CageLayout, tags: FaceTags) -> ControlCage:
    return classify_vertices(layout.topology, tags, layout.angles, layout.is_corner)
