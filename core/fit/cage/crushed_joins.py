"""Patches that turn in so little room beside an exact face that a CAD system cannot mesh them."""

import numpy as np

from ...arrays import TINY, Bools, Ints, cross, dot, unit
from ...brep.brep import Brep
from ...brep.patch import SQUARE
from ...measure.seams import SECOND_ORDER, curvatures
from .samples import along_sides

_TIGHTEST = 1e-4  # of the longest side, as a radius: a third of what a CAD system's triangles may sag
_SHORTEST_TWIST = 1e-3  # likewise, of an edge over which the normal swings round it by a radian
_ALONG = (np.arange(32) + 0.5) / 32  # a pleat beside a cap is a fraction of a span wide
_INWARD = np.array([0.0, 0.03, 0.1])


class CrushedPatches:
    """Searches successive models on one layout, but only their patches that have changed."""

    def __init__(self) -> None:
        self._found = np.empty(0, dtype=np.int64)

    def among(self, brep: Brep, has_changed: Bools) -> Ints:
        self._found = np.union1d(self._found[~has_changed[self._found]], crushed_joins(brep, has_changed))
        return self._found


def crushed_joins(brep: Brep, among: Bools | bool = True) -> Ints:
    """Return the free patches `among` (Q,) that bend or twist very tightly beside the outline of an exact face."""
    tags = brep.tags
    halves = np.flatnonzero(np.repeat((tags.primitive_of < 0) & among, 4) & (tags.beyond(brep.topology) >= 0))
    halves, shares = np.repeat(halves, len(_ALONG)), np.tile(_ALONG, len(halves))
    inward = SQUARE[(halves + 3) % 4] - SQUARE[halves % 4]
    uv = along_sides(halves, shares) + _INWARD[:, None, None] * inward
    patch = np.tile(halves // 4, len(_INWARD))
    derivatives = brep.evaluate(patch, uv.reshape(-1, 2), SECOND_ORDER)
    normals = unit(cross(derivatives[1], derivatives[2]))
    is_tight = curvatures(derivatives, normals)[1] > 1 / _TIGHTEST
    # Where an edge turns from convex to concave, the normal swings round it.
    points, normals = (one[: len(halves)].reshape(-1, len(_ALONG), 3) for one in (derivatives[0], normals))
    steps = np.diff(points, axis=1)
    twists = np.abs(dot(cross(normals[:, :-1], normals[:, 1:]), steps)) / (dot(steps, steps) + TINY)
    return np.union1d(patch[is_tight], halves[:: len(_ALONG)][(twists > 1 / _SHORTEST_TWIST).any(axis=1)] // 4)
