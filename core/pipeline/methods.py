"""The code behind each row of `core/methods.py`: how it lays out quads, and how those are fitted.

A method's code is loaded when it is first looked up, so that a conversion does not wait for that of the others.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ..fit.fitting import Fitting
from ..layout.kept_features import KeptFeatures
from ..layout.method import LayoutMethod
from ..symmetry.sector import Sector


class _OfASector(LayoutMethod):
    """A sector's features are those that were found on the whole part, where no plane has halved them."""

    def find_features(self) -> KeptFeatures:
        return self.part.kept if isinstance(self.part, Sector) else super().find_features()


class Implementation(NamedTuple):
    layout: type[LayoutMethod]
    fitting: type[Fitting]


@cache
def _aligned() -> Implementation:
    from ..fit.cage.fitting import CageFitting
    from ..layout.aligned.method import AlignedMethod

    class Aligned(_OfASector, AlignedMethod):
        pass

    return Implementation(Aligned, CageFitting)


@cache
def _patches() -> Implementation:
    from ..fit.patch_fitting import PatchFitting
    from ..layout.voronoi.method import VoronoiMethod

    class Voronoi(_OfASector, VoronoiMethod):
        pass

    return Implementation(Voronoi, PatchFitting)


def _beams() -> Implementation:
    from ..fit.patch_fitting import PatchFitting
    from ..layout.voronoi.method import BeamMethod

    return Implementation(BeamMethod, PatchFitting)


def _sheet() -> Implementation:
    from ..fit.sheet.fitting import SheetFitting
    from ..layout.sheet.method import SheetMethod

    return Implementation(SheetMethod, SheetFitting)


def _cage() -> Implementation:
    from ..fit.cage.given_fitting import GivenCageFitting
    from ..layout.cage.method import CageMethod

    return Implementation(CageMethod, GivenCageFitting)


IMPLEMENTATIONS: dict[str, Callable[[], Implementation]] = {
    "aligned": _aligned,
    "patches": _patches,
    "beams": _beams,
    "sheet": _sheet,
    "cage": _cage,
}
