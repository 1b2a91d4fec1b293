"""The problem of a sector as a fitter sees it."""

from dataclasses import replace

from ..symmetry.sector import Sector
from ..symmetry.unfolding import unfold_layout
from .fitting import FitProblem


def unfolded(problem: FitProblem) -> FitProblem:
    """Return the problem with the whole part and the whole layout, if it has a sector's. The meter stays."""
    if not isinstance(problem.part, Sector):
        return problem
    return replace(problem, part=problem.part.whole, layout=unfold_layout(problem.layout, problem.part))
