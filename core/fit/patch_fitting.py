"""The fitter of the methods Patches and Beams: one tensor-product patch for each quad."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..brep.brep import Brep
from ..brep.patch import Patch
from ..layout.rectangles import cut_rectangles
from ..measure.deviations import DeviationMeter
from ..measure.inspection import Fit
from ..symmetry.measuring import fold_fit
from .constraints import inexact_halves
from .continuity import SPLINE_SPACES
from .fitter import Fitter
from .fitting import FitProblem, Fitting
from .g1_space import G1Space
from .mirrored import MirroredFitter
from .refinement import Refinement
from .rejoining import rejoin
from .setup import set_up
from .unfolded import unfolded


class PatchFitting(Fitting):
    rough: Fit

    def __init__(self, problem: FitProblem, previous: Fitting | None) -> None:
        problem = unfolded(problem)
        spline_space = SPLINE_SPACES[problem.part.settings.continuity]
        setup = set_up(problem.part, problem.layout, spline_space)
        self._mirrors = problem.layout.mirrors
        self._fitter: Fitter = MirroredFitter(setup, self._mirrors) if self._mirrors else Fitter(setup)
        if self._mirrors:  # all copies are fitted, so a sector's meter is of no use
            problem = replace(problem, meter=DeviationMeter(problem.part.prepared.given.closest))
        free = np.ones(len(problem.layout.corners), dtype=bool)
        fresh = free.copy()
        if isinstance(previous, PatchFitting):
            fresh[self._fitter.warm_start(previous._fitter)] = False
        if not problem.part.tolerance:  # then no distance will ask for knots
            for loft in self._fitter.setup.g1_space.lofts:
                if not (self._fitter.levels[loft.quads].any() or loft.holds_sections(spline_space)):
                    self._fitter.refine(loft.quads.ravel())
        self._refinement = Refinement(problem, self._fitter, free, fresh)
        self._rough = self._refinement.fit_roughly()
        self.rough = self._of_sector(self._rough)

    def finish(self) -> Fit:
        g1_space = self._fitter.setup.g1_space
        fit = self._refinement.finish(self._rough)
        return self._of_sector(_in_blocks(fit, _blocks_of(g1_space) if g1_space.lofts else None))

    def _of_sector(self, fit: Fit) -> Fit:
        return fold_fit(fit, self._mirrors) if self._mirrors else fit

    @staticmethod
    def adjust(problem: FitProblem, stored: Brep, edited: Mapping[int, Patch], refit: tuple[int, ...]) -> Fit:
        # The setting may have changed since the model was made.
        spline_space = next(one for one in SPLINE_SPACES.values() if one.degree == stored.patches[0].u.degree)
        # The struts of a model without blocks, as release 0.1.0 made them, are no lofts.
        block_of = stored.tags.block_of
        setup = set_up(problem.part, problem.layout, spline_space, lofted=block_of is not None)
        brep = rejoin(setup.g1_space, setup.constraints, _with_blocks(stored, None), edited)
        if not refit:
            inexact = inexact_halves(brep, setup.constraints) // 4
            return _in_blocks(replace(problem.inspect(brep), inexact=inexact), block_of)
        free = np.isin(np.arange(len(brep.patches)), refit)
        refinement = Refinement(problem, Fitter(setup, brep.patches), free, fresh=free)
        return _in_blocks(refinement.finish(refinement.fit_roughly()), block_of)


def _blocks_of(g1_space: G1Space) -> Ints:
    """Each loft in two halves, since a face may not meet itself, and the rest in rectangles that are C1 inside."""
    topology = g1_space.topology
    is_cut = ~g1_space.smooth | np.repeat(g1_space.loft_of >= 0, 4)
    is_special = np.bincount(topology.quads.ravel(), ~is_cut & (g1_space.gluing != 0)) > 0
    block_of = cut_rectangles(topology, is_cut, is_special)
    for loft in g1_space.lofts:
        for half in np.array_split(loft.quads, 2, axis=1):
            block_of[half] = block_of[half[0, 0]]
    return np.unique(block_of, return_inverse=True)[1]


def _in_blocks(fit: Fit, block_of: Ints | None) -> Fit:
    """Blocks come last, since the search for folds takes the quads of blocks for the small ones of a cage."""
    return replace(fit, brep=_with_blocks(fit.brep, block_of))


def _with_blocks(brep: Brep, block_of: Ints | None) -> Brep:
    return replace(brep, features=replace(brep.tags, block_of=block_of))
