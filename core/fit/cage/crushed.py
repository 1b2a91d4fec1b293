"""Patches that turn in so little room that the triangles of a CAD system may cut each other there."""

import numpy as np

from ...arrays import TINY, Bools, Ints, cross, dot, unit
from ...brep.brep import Brep
from ...brep.patch import SQUARE, PatchGroup
from ...measure.grids import FRAME
from ...measure.seams import SECOND_ORDER, curvatures
from ...mesh.columns import cross_columns, norm_columns, unit_columns
from .samples import along_sides

_TIGHTEST = 1e-4  # of the longest side, as a radius: a third of what a CAD system's triangles may sag
_SHORTEST_TWIST = 1e-3  # likewise, of an edge over which the normal swings round it by a radian
_NARROW = 4e-3  # likewise: a patch that is everywhere wider has no room for a pleat between its samples
_PLEAT_CELLS = 16
_ALONG = (np.arange(32) + 0.5) / 32  # a pleat beside a cap is a fraction of a span wide
_INWARD = np.array([0.0, 0.03, 0.1])


class CrushedPatches:
    """Searches successive models on one layout, but only their patches that have changed."""

    def __init__(self) -> None:
        self._found = np.empty(0, dtype=np.int64)

    def among(self, brep: Brep, has_changed: Bools) -> Ints:
        self._found = np.union1d(self._found[~has_changed[self._found]], crushed_patches(brep, has_changed))
        return self._found


def crushed_patches(brep: Brep, among: Bools | bool = True) -> Ints:
    """Return the free patches `among` (Q,) that bend very tightly, or twist so along the outline of an exact face."""
    free = np.flatnonzero((brep.tags.primitive_of < 0) & among)
    return np.unique(np.concatenate([_at_outlines(brep, among), *map(_pleated, brep.groups_among(free))]))


def _pleated(group: PatchGroup) -> Ints:
    """A pleat may lie between any two samples, but the normal then turns from the one to the other."""
    t = (np.arange(2 * group.u.spans + 1) + 0.5) / (2 * group.u.spans + 1)
    du, dv = group.grid_columns(t, t, FRAME[1:])
    widths = norm_columns(cross_columns(du, dv)) / np.maximum(norm_columns(du), norm_columns(dv))
    if not len((narrow := group[widths.min(axis=(0, 1)) < _NARROW]).members):
        return narrow.members
    t = np.linspace(0, 1, max(_PLEAT_CELLS, 4 * group.u.spans) + 1)
    points, du, dv = narrow.grid_columns(t, t, FRAME)
    normals = unit_columns(cross_columns(du, dv))
    turns, steps = ([norm_columns(np.diff(one, axis=way)) for way in (1, 2)] for one in (normals, points))
    is_tight = [(_TIGHTEST * turn > step).any(axis=(0, 1)) for turn, step in zip(turns, steps, strict=True)]
    return narrow.members[np.logical_or(*is_tight)]


def _at_outlines(brep: Brep, among: Bools | bool) -> Ints:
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
