"""The corners of a curve, told from the zigzag of the mesh edges that it runs along."""

import numpy as np

from ..arrays import Floats, Ints, cross, dot, unit
from ..mesh.chains import arc_lengths, at_arc_lengths

REACH = 0.012  # of the longest side: smaller wiggles are no corners
_KINK = np.radians(35)
_SOFT_KINK = np.radians(60)  # of an outline that is no crease, and so may run anywhere nearby
_SURE_KINK = np.radians(75)
_CROWDED = 0.045  # a slight kink with another this near is part of a ragged or coarse arc


def kinks(points: Floats, closed: bool, sharp: bool) -> Ints:
    """Return the indices at which a normalised polyline has corners. A `closed` one repeats its first point last.

    The turn is measured over two arc lengths, which tells a corner from an arc. A `sharp` curve, which is a crease,
    needs less of a turn.
    """
    arc_length = arc_lengths(points)
    length = arc_length[-1]
    reach = min(REACH, length / 16) if closed else REACH

    def apart(rows: Ints, others: Ints) -> Floats:
        gaps = np.abs(arc_length[rows, None] - arc_length[others])
        return np.minimum(gaps, length - gaps) if closed else gaps

    def turn(over: float) -> tuple[Floats, Floats]:
        before, after = (at_arc_lengths(points, arc_length, arc_length + shift, closed) for shift in (-over, over))
        one, other = unit(points - before), unit(after - points)
        return np.arccos(dot(one, other).clip(-1, 1)), cross(one, other)

    wide, axes = turn(reach)
    every = np.arange(len(points))
    if not (is_bent := wide > (_KINK if sharp else _SOFT_KINK)).any():
        return every[:0]
    close = turn(reach / 3)[0]
    score = np.where(is_bent & (close > 0.6 * wide), wide + close / 2, 0.0)
    score[-1] = 0.0
    if not closed:
        score[np.minimum(arc_length, length - arc_length) < reach] = 0.0
    found = every[:0]
    while score.any():
        found = np.append(found, score.argmax())
        score[apart(found[-1:], every)[0] < 1.5 * reach] = 0.0
    near = (apart(found, found) < _CROWDED) & ~np.eye(len(found), dtype=bool)
    zigzag = (near & (axes[found] @ axes[found].T < 0)).any(axis=1)
    slight = near.any(axis=1) & (wide[found] < _SURE_KINK)
    return found[~(slight | (zigzag & (not sharp)))]
