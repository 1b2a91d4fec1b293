"""Patches that turn in so little room that the triangles of a CAD system may cut each other there."""

import numpy as np

from ...arrays import Bools, Ints
from ...brep.brep import Brep
from ...brep.patch import PatchGroup
from ...measure.grids import FRAME
from ...mesh.columns import cross_columns, dot_columns, norm_columns, unit_columns

_TIGHTEST = 1e-4  # of the longest side, as a radius: a third of what a CAD system's triangles may sag
_NARROW = 4e-3  # likewise: a patch that is everywhere wider has no room for a pleat between its samples
_PLEAT_CELLS = 16
_NARROWEST_WEDGE = np.radians(5)
_ALONG = np.linspace(0.02, 0.98, 13)


class CrushedPatches:
    """Searches successive models on one layout, but only their patches that have changed."""

    def __init__(self) -> None:
        self._found = np.empty(0, dtype=np.int64)

    def among(self, brep: Brep, has_changed: Bools) -> Ints:
        self._found = np.union1d(self._found[~has_changed[self._found]], crushed_patches(brep, has_changed))
        return self._found


def crushed_patches(brep: Brep, among: Bools | bool = True) -> Ints:
    """Return the free patches `among` (Q,) that bend very tightly, or lie back on their neighbour at a crease."""
    is_free = (brep.tags.primitive_of < 0) & among
    return np.union1d(shut_wedges(brep, is_free), pleated_patches(brep, np.flatnonzero(is_free)))


def pleated_patches(brep: Brep, patches: Ints) -> Ints:
    """Return those of the patches that bend very tightly."""
    return np.unique(np.concatenate([patches[:0], *map(_pleated, brep.groups_among(patches))]))


def shut_wedges(brep: Brep, among: Bools) -> Ints:
    """Return the patches `among` (Q,) that meet another in a knife edge. A facet of either would cut the other."""
    twin, starts = brep.topology.twin, brep.topology.quads.ravel()
    # Where a crease meets other curves the two faces share a tangent plane, and no spring can open that.
    at_junction = (np.bincount(starts, brep.tags.curves(brep.topology)) > 2)[starts]
    halves = np.flatnonzero(brep.tags.creases & np.repeat(among, 4) & (twin >= 0) & ~at_junction & ~at_junction[twin])
    if not len(halves):
        return halves
    own, other = (
        unit_columns(cross_columns(*brep.along_sides(sides, t, FRAME[1:])))
        for sides, t in ((halves, _ALONG), (twin[halves], 1 - _ALONG))
    )
    return halves[dot_columns(own, other).min(axis=0) < -np.cos(_NARROWEST_WEDGE)] // 4


def _pleated(group: PatchGroup) -> Ints:
    """A pleat may lie between any two samples, but the normal then turns from the one to the other."""
    t = np.linspace(0, 1, 2 * group.u.spans + 2)
    du, dv = group.grid_columns(t, t, FRAME[1:])
    widths = norm_columns(cross_columns(du, dv)) / np.maximum(norm_columns(du), norm_columns(dv))
    if not len((narrow := group[widths.min(axis=(0, 1)) < _NARROW]).members):
        return narrow.members
    t = np.linspace(0, 1, max(_PLEAT_CELLS, 6 * group.u.spans) + 1)
    points, du, dv = narrow.grid_columns(t, t, FRAME)
    normals = unit_columns(cross_columns(du, dv))
    turns, steps = ([norm_columns(np.diff(one, axis=way)) for way in (1, 2)] for one in (normals, points))
    is_tight = [(_TIGHTEST * turn > step).any(axis=(0, 1)) for turn, step in zip(turns, steps, strict=True)]
    return narrow.members[np.logical_or(*is_tight)]
