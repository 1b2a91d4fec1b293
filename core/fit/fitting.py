"""The interface of a fitter."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..arrays import Floats, record
from ..brep.brep import Brep
from ..brep.patch import Patch
from ..layout.part import Part
from ..layout.stages import Layout
from ..measure.deviations import DeviationMeter
from ..measure.inspection import Fit, inspect
from .volumes import target_volumes
from .work import WorkAccount

# Of the tolerance. Where no quads may be added, one that is further off on average gets more knots.
MEAN_SHARE_WITH_A_COUNT = 0.05


@dataclass(frozen=True, kw_only=True)
class FitLimits:
    """When a fitter stops mending. Work is counted in steps and samples, which unlike seconds repeat exactly."""

    rounds: int = 16
    idle_rounds: int = 4  # in a row, without a better model
    idle_rounds_while_invalid: int = 4  # the same, while a fold, a crossing or a gap remains
    steps: float = math.inf  # over all patches, or the equal of that in steps over a few
    least_samples: int = 500_000  # so many may be moved, however few `steps` that is
    control_points: int = 200_000  # or three times the unrefined model's, if that is more


@record
class FitProblem:
    """One layout to fit, in the part's coordinates."""

    part: Part
    layout: Layout
    meter: DeviationMeter  # against the part's given mesh
    limits: FitLimits
    tick: Callable[[], None]  # to be called after each step
    work: WorkAccount = field(default_factory=WorkAccount)

    @cached_property
    def volumes(self) -> Floats:
        """What each shell should enclose; NaN for an open one."""
        return target_volumes(self.part, self.layout)

    def volume_error(self, brep: Brep) -> float:
        """The share by which the model's volume misses its target; zero if it is open."""
        volume = self.part.prepared.volume
        if not (volume and brep.topology.shell_is_closed.all()):
            return 0.0
        return float(brep.shell_volumes().sum() - self.volumes.sum()) / volume

    def inspect(self, brep: Brep) -> Fit:
        """Search the whole model for every kind of defect."""
        return replace(inspect(brep, self.meter, self.part.tolerance), volume_error=self.volume_error(brep))


class Fitting(ABC):
    """The fit of one layout, under way. It adds knots and stiffness, and never changes the layout."""

    rough: Fit | None = None  # a quick first fit, if there is one, which shows where the layout is too coarse

    @abstractmethod
    def __init__(self, problem: FitProblem, previous: "Fitting | None") -> None:
        """Begin. `previous` fitted an earlier layout of the same part, and may serve as a warm start."""

    @abstractmethod
    def finish(self) -> Fit:
        """Return the best model within the problem's limits. It has a patch for each quad, and may have defects.

        Its blocks are the fitter's to choose, since only that knows which patches make one spline.
        """

    @staticmethod
    @abstractmethod
    def adjust(problem: FitProblem, stored: Brep, edited: Mapping[int, Patch], refit: tuple[int, ...]) -> Fit:
        """Close the seams round the `edited` patches of a model that this fitter made, and fit `refit` again."""
