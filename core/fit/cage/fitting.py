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
from .control_cage import ControlCage, SectorCage, classify_vertices
from .refinement import CageRefinement
from .rejoining import rejoin, take_over
from .target import CageTarget

_MOST_ROUNDS = 9


class CageFitting(Fitting):
    def __init__(self, problem: FitProblem, previous: Fitting | None) -> None:
        self._problem = unfolded(problem)

    def finish(self) -> Fit:
        problem, part, layout = self._problem, self._problem.part, _layout_of(self._problem)
        cage, points = _cage_of(layout, layout.tags), layout.vertices[layout.sites]
        if not layout.mirrors:
            target = CageTarget.of(layout, part.marks, problem.volumes)
            return refine_cage(problem, cage, points, target, problem.limits.rounds)
        cage = SectorCage.of(cage, layout.mirrors)
        target = CageTarget.of_sector(layout, part.marks, problem.volumes, cage)
        fit = refine_cage(problem, cage, points[: len(cage.is_fixed)], target, problem.limits.rounds)
        on_planes = layout.topology.twin[: len(cage.is_sharp)] >= len(cage.is_sharp)
        return with_mirror_faults(fit, layout.mirrors, np.flatnonzero(on_planes))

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
    return CageRefinement(cage, points, target, problem).run(
        min(rounds, _MOST_ROUNDS), problem.limits.idle_rounds_while_invalid
    )


def _layout_of(problem: FitProblem) -> CageLayout:
    assert isinstance(problem.layout, CageLayout)
    return problem.layout


def _cage_of(layout: CageLayout, tags: FaceTags) -> ControlCage:
    return classify_vertices(layout.topology, tags, layout.angles, layout.is_corner)
