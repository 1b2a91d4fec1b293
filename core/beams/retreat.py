"""Giving up the struts at which a fit went wrong."""

from dataclasses import replace
from itertools import compress

from ..arrays import Floats, norm
from ..features.retreat import Loss
from .beams import Beams

_OWN = 1.4  # radii from the axis


def without_struts(beams: Beams, faults: Floats | None, beyond: float) -> tuple[Beams, list[Loss]]:
    """Without those that have a fault (N, 3) on them or within so many radii, or without any."""
    lost = [
        faults is None or bool((norm(faults[:, None] - strut.axis) < (_OWN + beyond) * strut.radius).any())
        for strut in beams.struts
    ]
    losses = [Loss("strut", strut.axis[len(strut.axis) // 2]) for strut in compress(beams.struts, lost)]
    return replace(beams, struts=tuple(compress(beams.struts, (not one for one in lost)))), losses
