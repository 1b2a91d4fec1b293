"""Where a surface's normal turns too fast, by branch and bound on the Bézier coefficients of the normal.

On each knot span Su x Sv is a polynomial, times a positive factor if the surface is rational. All its values are
positive sums of its Bézier coefficients, so a cone round those holds every normal of the span.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..brep.basis import Basis
from ..brep.patch import SQUARE, PatchGroup, along_u
from ..mesh.columns import cross_columns, dot_columns, norm_columns, unit_columns
from .cells import halves, tangent_cones

_ALWAYS = np.radians(89.0)  # a turn of this much is always found
_NEVER = np.radians(82.0)  # and one of less never is
_CALM = _ALWAYS / 4  # two points within reach lie in spans that share a corner, so two such cones are safe
_NOTHING = 1e-9  # of a span's longest coefficient: shorter ones have no direction, as at a pole
_SMALLEST = 1e-4  # of the reach
_MOST_IN_DOUBT = 20_000  # cells or pairs of one patch; with more it counts as folded
_PLACES = 8  # a patch has at most one place in each of so many squares each way
_SPANS_AT_ONCE = 1024


Excuse = Callable[[Ints, Floats, Floats], Bools]
"""Tells from the patch (N,) and the lowest and the highest uv (N, 2) of cells whether all of each is left unjudged."""


class Placement(NamedTuple):
    """Patches that are parts of larger surfaces."""

    groups: list[PatchGroup]
    corners: Floats  # (Q, 4, 2) of each patch, in the parameters of its surface


class _Cones(NamedTuple):
    """Rectangles in the parameters of patches."""

    patch: Ints  # (N,)
    low: Floats  # (2, N)
    size: Floats  # (2, N)
    reach: Floats  # (N,)
    nets: Floats  # (3, M, M, N) the coefficients of the normal
    axis: Floats  # (3, N)
    angle: Floats  # (N,) from the axis to the furthest normal

    @classmethod
    def of(cls, patch: Ints, low: Floats, size: Floats, reach: Floats, nets: Floats) -> "_Cones":
        flat = nets.reshape(3, nets.shape[1] ** 2, len(patch))
        lengths = np.sqrt(dot_columns(flat, flat))
        is_nothing = lengths <= _NOTHING * lengths.max(axis=0)
        directions = flat / np.where(is_nothing, np.inf, lengths)
        axis = unit_columns(directions.min(axis=1) + directions.max(axis=1))
        cosines = (dot_columns(directions, axis) + is_nothing).min(axis=0)
        return cls(patch, low, size, reach, nets, axis, np.arccos(cosines.clip(-1, 1)))

    @classmethod
    def joined(cls, parts: list["_Cones"]) -> "_Cones":
        return cls(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))

    def at(self, rows: Ints) -> "_Cones":
        return _Cones(self.patch[rows], *(column.take(rows, axis=-1) for column in self[1:]))

    def halved(self, way: Ints) -> "_Cones":
        """All the first halves, and then all the second ones. Each cell is cut across u or across v."""
        is_cut = np.arange(2)[:, None] == way
        size = self.size / (1 + is_cut)
        matrices = _halving(self.nets.shape[1])
        nets = [np.where(is_cut[0], along_u(into, self.nets), into @ self.nets) for into in matrices]
        low, size = np.concatenate([self.low, self.low + is_cut * size], axis=1), np.concatenate([size, size], axis=1)
        return _Cones.of(np.tile(self.patch, 2), low, size, np.tile(self.reach, 2), np.concatenate(nets, axis=-1))


@cache
def _halving(order: int) -> list[Floats]:
    return [into for _, into in halves(Basis.uniform(order - 1, 1))]


def turning_places(
    groups: list[PatchGroup],
    reach: Floats,
    place: Callable[[Ints], Placement] | None = None,
    excuse: Excuse | None = None,
) -> tuple[Ints, Floats]:
    """Return the patch (N,) and uv (N, 2) of places where the normal turns by about a right angle within reach.

    Two points are within the `reach` (Q,) of their patch if both their parameters are. A turn of 89° is always found,
    and one under 82° never is. `place` gives some patches with their neighbours, if a turn counts also when it is
    spread over those. A cell with an `excuse` does not count.
    """
    # Across a knot of full multiplicity the normal may jump, however calm the spans are.
    jointed = [group.members for group in groups if _may_kink(group.u) or _may_kink(group.v)]
    may_kink = np.concatenate([np.empty(0, dtype=np.int64), *jointed])
    spans = _spans([_without_calm_patches(group) for group in groups], reach, _order(groups))
    if not (doubtful := list(map(_not_calm, spans))):
        return np.empty(0, dtype=np.int64), np.empty((0, 2))
    restless = _restless(_Cones.joined(doubtful))
    if not (len(restless.patch) or len(may_kink)):
        return _places(restless)
    folds = _sharp_turns(restless, excuse)
    patches = np.setdiff1d(np.append(restless.patch, may_kink), folds.patch)
    if not len(patches):
        return _places(folds)
    groups, corners = place(patches) if place else _side_by_side(groups, patches)
    cones = _Cones.joined(list(_spans(groups, reach, _order(groups))))
    rows = np.flatnonzero((_is_restless(cones) | np.isin(cones.patch, may_kink)) & np.isin(cones.patch, patches))
    return _places(folds, _spread_turns(cones, *_neighbours(cones, rows, corners), corners, excuse))


def _may_kink(basis: Basis) -> bool:
    return any(count >= basis.degree for count in list(Counter(basis.knots).values())[1:-1])


def _side_by_side(groups: list[PatchGroup], patches: Ints) -> Placement:
    corners = SQUARE + np.arange(patches.max() + 1)[:, None, None] * [2, 0]
    return Placement([group[np.isin(group.members, patches)] for group in groups], corners)


def _without_calm_patches(group: PatchGroup) -> PatchGroup:
    """A cheaper and looser bound: the cross products of the cones round the tangents."""
    if group.nets.shape[-1] == 4:
        return group
    cones, middle = tangent_cones(group.columns)
    normals = cross_columns(cones[:, :, None, 0], cones[:, None, :, 1])
    return group[~(dot_columns(normals, middle) > np.cos(_CALM) * norm_columns(normals)).all(axis=(0, 1))]


def _order(groups: list[PatchGroup]) -> int:
    """The number of the normal's coefficients each way, which is the same for all."""
    return max((group.nets.shape[-1] - 1) * max(group.u.degree, group.v.degree) for group in groups)


def _spans(groups: list[PatchGroup], reach: Floats, order: int) -> Iterator[_Cones]:
    """The cones of all knot spans, in batches. The normal is interpolated at its own degree, which is exact."""
    for group in groups:
        step = max(_SPANS_AT_ONCE // (group.u.spans * group.v.spans), 1)
        for first in range(0, len(group.members), step):
            yield _span_cones(group.u, group.v, group.members[first:][:step], group.nets[first:][:step], order, reach)


def _span_cones(u: Basis, v: Basis, members: Ints, nets: Floats, order: int, reach: Floats) -> _Cones:
    (at_u, du, into), (at_v, dv, _) = _samplers(u, order), _samplers(v, order)
    nets = np.ascontiguousarray(nets.transpose(3, 1, 2, 0))
    one, other = along_u(du, at_v @ nets), along_u(at_u, dv @ nets)
    normals = cross_columns(one, other)
    if len(nets) == 4:
        at = along_u(at_u, at_v @ nets)
        normals = at[3] * normals + one[3] * cross_columns(other, at) + other[3] * cross_columns(at, one)
    normals = normals.reshape(3, u.spans, order, v.spans, order, -1).transpose(0, 2, 4, 1, 3, 5)
    normals = along_u(into, into @ normals.reshape(3, order, order, -1))
    i, j, member = np.indices((u.spans, v.spans, len(members))).reshape(3, -1)
    low, high = (np.stack([u.breaks[i + step], v.breaks[j + step]]) for step in (0, 1))
    return _Cones.of(members[member], low, high - low, reach[members[member]], normals)


@lru_cache(maxsize=256)
def _samplers(basis: Basis, order: int) -> tuple[Floats, Floats, Floats]:
    """The basis and its derivative at Chebyshev's points in each span, and the matrix from those to Bézier form."""
    nodes = (1 - np.cos(np.pi * (np.arange(order) + 0.5) / order)) / 2
    t = (basis.breaks[:-1, None] + np.diff(basis.breaks)[:, None] * nodes).ravel()
    return basis.at(t), basis.at(t, 1), np.linalg.inv(Basis.uniform(order - 1, 1).at(nodes))


def _is_restless(cones: _Cones) -> Bools:
    return np.asarray((cones.angle > _CALM) | (cones.size.min(axis=0) < cones.reach))


def _not_calm(cones: _Cones) -> _Cones:
    return cones.at(np.flatnonzero(_is_restless(cones)))


def _restless(cones: _Cones) -> _Cones:
    """The parts of the cells that are not calm, halved for as long as they stay as wide as the reach."""
    found = []
    while True:
        is_wide = cones.size.max(axis=0) >= 2 * cones.reach
        found.append(cones.at(np.flatnonzero(~is_wide)))
        if not is_wide.any():
            return _Cones.joined(found)
        cones = cones.at(np.flatnonzero(is_wide))
        cones = _not_calm(cones.halved(cones.size.argmax(axis=0)))


def _boxes(cones: _Cones, corners: Floats) -> tuple[Floats, Floats]:
    """The middle and half the size, each (N, 2), of the cells in the parameters of their surfaces."""
    origin, along, _, across = corners[cones.patch].swapaxes(0, 1)
    (u, v), (wide, high) = (cones.low + cones.size / 2)[:, :, None], cones.size[:, :, None] / 2
    along, across = along - origin, across - origin
    return origin + u * along + v * across, wide * np.abs(along) + high * np.abs(across)


def _neighbours(cones: _Cones, rows: Ints, corners: Floats) -> tuple[Ints, Ints]:
    """The pairs of one of these cells and any that may be within reach of it."""
    middles, radii = _boxes(cones, corners)
    near = cKDTree(middles).query_ball_point(
        middles[rows], radii[rows].max(axis=1) + radii.max() + cones.reach[rows], np.inf
    )
    return np.repeat(rows, list(map(len, near))), np.concatenate([[], *near]).astype(np.int64)


def _sharp_turns(cones: _Cones, excuse: Excuse | None) -> _Cones:
    """The cells that turn too far within themselves. There is one at each place where the normal vanishes."""
    found = [cones.at(cones.patch[:0])]
    while len(cones.patch):
        cones = cones.at(np.flatnonzero((2 * cones.angle >= _ALWAYS) & _is_judged(cones, excuse)))
        if not len(cones.patch):
            break
        is_fold = _turns_over(cones) | _is_crowded(cones.patch)
        found.append(cones.at(np.flatnonzero(is_fold)))
        cones = cones.at(np.flatnonzero(~is_fold))
        cones = cones.halved(cones.size.argmax(axis=0))
    return _Cones.joined(found)


def _spread_turns(cones: _Cones, one: Ints, other: Ints, corners: Floats, excuse: Excuse | None) -> _Cones:
    """Halve the wider cone of each pair until its turn is known to be under the one limit or over the other."""
    found = [cones.at(one[:0])]
    while len(one):
        middles, radii = _boxes(cones, corners)
        gaps = np.abs(middles[one] - middles[other]) - radii[one] - radii[other]
        turn = np.arccos(dot_columns(cones.axis.take(one, axis=1), cones.axis.take(other, axis=1)).clip(-1, 1))
        doubt = cones.angle[one] + cones.angle[other]
        is_open = (np.maximum(*gaps.T) <= cones.reach[one]) & (turn + doubt >= _ALWAYS)
        is_open &= _is_judged(cones, excuse)[np.stack([one, other])].all(axis=0)
        one, other = one[is_open], other[is_open]
        is_fold = ((turn - doubt)[is_open] >= _NEVER) | _is_crowded(cones.patch[one])
        is_fold |= _turns_over(cones)[np.stack([one, other])].any(axis=0)
        found.append(cones.at(np.unique(one[is_fold])))
        is_open = ~np.isin(cones.patch[one], found[-1].patch)
        cones, one, other = _halve_pairs(cones, one[is_open], other[is_open])
    return _Cones.joined(found)


def _is_judged(cones: _Cones, excuse: Excuse | None) -> Bools:
    if not excuse:
        return np.ones(len(cones.patch), dtype=bool)
    return ~excuse(cones.patch, cones.low.T, (cones.low + cones.size).T)


def _is_crowded(patch: Ints) -> Bools:
    return np.asarray(np.bincount(patch)[patch] > _MOST_IN_DOUBT)


def _places(*folds: _Cones) -> tuple[Ints, Floats]:
    patch = np.concatenate([one.patch for one in folds])
    uv = np.concatenate([(one.low + one.size / 2).T for one in folds])
    rows = np.unique(_PLACES**2 * patch + (uv * _PLACES).astype(np.int64) @ [_PLACES, 1], return_index=True)[1]
    return patch[rows], uv[rows]


def _turns_over(cones: _Cones) -> Bools:
    """The small cells whose corners have normals far apart, and those that are too small to divide."""
    normals = unit_columns(cones.nets[:, [0, -1, -1, 0], [0, 0, -1, -1]])
    chords = normals[:, [0, 0, 0, 1, 1, 2]] - normals[:, [1, 2, 3, 2, 3, 3]]
    is_far = dot_columns(chords, chords).max(axis=0) >= 2 - 2 * np.cos(_NEVER)
    is_tiny = (cones.size.min(axis=0) < _SMALLEST * cones.reach) & (2 * cones.angle >= _ALWAYS - _NEVER)
    return np.asarray(is_far & (cones.size.max(axis=0) <= cones.reach) | is_tiny)


def _halve_pairs(cones: _Cones, one: Ints, other: Ints) -> tuple[_Cones, Ints, Ints]:
    """Each cell is cut across the way in which its normal changes more. Only the cells still in pairs are kept."""
    is_first = cones.angle[one] >= cones.angle[other]
    cut, rank = np.unique(np.where(is_first, one, other), return_inverse=True)
    kept, rest = np.unique(np.where(is_first, other, one), return_inverse=True)
    wide = cones.at(cut)
    directions = unit_columns(wide.nets)
    way = np.argmax([(np.diff(directions, axis=axis) ** 2).sum(axis=(0, 1, 2)) for axis in (1, 2)], axis=0)
    is_alone = one == other
    parts, rest = np.stack([rank, rank + len(cut)]), rest + 2 * len(cut)
    rest = np.where(is_alone, parts, rest)
    one = np.r_[np.where(is_first, parts, rest).ravel(), parts[0, is_alone]]
    other = np.r_[np.where(is_first, rest, parts).ravel(), parts[1, is_alone]]
    return _Cones.joined([wide.halved(way), cones.at(kept)]), one, other
