"""Patches that cut through each other or themselves, by branch and bound on their control nets.

A pair of cells is dismissed only by a proof that they have no point in common but their shared side or corner. It is
reported when Newton's method finds such a point. Any other pair is quartered.
"""

from itertools import combinations

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, cross, dot, norm
from ..brep.bounds import patch_boxes
from ..brep.brep import Brep
from ..mesh.columns import cross_columns, dot_columns, unit_columns
from ..mesh.self_intersections import overlapping_boxes
from .cells import Cells, Hulls
from .folds import is_in_corner, is_pinched
from .projection import FRAME

# Of the model's longest side:
_SAME_CORNER = 1e-6
_CONTACT = 1e-7
_SMALLEST = 5e-5  # cells that share a point are not divided further

_DEEPEST = 16
_FIRST_SEARCH = 2  # the depth from which common points are looked for
_SEARCHES = 3  # for each pair of patches, at each depth
_NEWTON_STEPS = 5
_MOST_PAIRS = 4000  # of cells, for one pair of patches; if more cannot be told apart, the patches count as crossing
_CHUNK = 8192  # pairs tested at once, so that they stay in the cache
_NEXT = np.array([1, 2, 3, 0])
_QUARTERS = np.indices((4, 4)).reshape(2, 1, 16)


def crossing_patches(brep: Brep, among: Ints | None = None, folded: Ints | None = None) -> tuple[Ints, Floats]:
    """Return the pairs (N, 2) of patches that intersect or touch, and a point (N, 3) at each intersection.

    A patch may pair with itself. With `among`, each pair holds one of those. Neighbours are not compared if they
    lie on one primitive, or if one is known to be `folded`. No other crossing is missed, unless all of it lies within
    1e-4 of the longest side of a point that the two patches share.
    """
    low, high = patch_boxes(brep)
    size = float((high.max(axis=0) - low.min(axis=0)).max())
    pairs = _near_pairs(brep, low, high + _CONTACT * size, among, folded)
    found, points = [pairs[:0]], [np.empty((0, 3))]
    if not len(pairs):
        return found[0], points[0]
    cells = Cells.of(brep.groups_among(pairs.ravel()))
    one, other = np.cumsum(np.bincount(cells.patch))[pairs.T] - 1
    owner = np.arange(len(pairs))  # the pair of patches, for each pair of cells
    for depth in range(_DEEPEST + 1):
        hulls = Hulls.of(cells)
        is_judged = ~(is_pinched(brep) & is_in_corner(cells.low, cells.low + cells.width))
        rows, is_touching = _undecided(hulls, one, other, is_judged[one] & is_judged[other], size)
        one, other, owner = one[rows], other[rows], owner[rows]
        is_hit = np.bincount(owner, minlength=len(pairs)) > (_MOST_PAIRS if depth < _DEEPEST else 0)
        places = np.empty((len(pairs), 3))
        places[owner] = hulls.corners[:, 0, one].T
        if depth >= _FIRST_SEARCH and not is_touching.all():
            rows = _spread(np.flatnonzero(~is_touching), owner)
            at, gaps = _closest_approach(brep, cells, one[rows], other[rows])
            meeting = owner[rows[gaps < _CONTACT * size]]
            is_hit[meeting], places[meeting] = True, at[gaps < _CONTACT * size]
        found.append(pairs[is_hit])
        points.append(places[is_hit])
        one, other, owner = (column[~is_hit[owner]] for column in (one, other, owner))
        if not len(owner):
            break
        chosen, ranks = np.unique(np.concatenate([one, other]), return_inverse=True)
        cells = cells.quartered(chosen)
        quarters = 4 * ranks.reshape(2, -1, 1) + _QUARTERS
        is_new = (one != other)[:, None] | (_QUARTERS[0] <= _QUARTERS[1])
        (one, other), owner = quarters[:, is_new], np.repeat(owner, is_new.sum(axis=1))
    return np.concatenate(found), np.concatenate(points)


def _near_pairs(brep: Brep, low: Floats, high: Floats, among: Ints | None, folded: Ints | None) -> Ints:
    is_wanted = np.full(len(low), among is None)
    is_wanted[[] if among is None else among] = True
    alone = np.repeat(np.flatnonzero(is_wanted)[:, None], 2, axis=1)
    one, other = np.concatenate([alone, *map(np.column_stack, overlapping_boxes(low, high, is_wanted))]).T
    pairs = np.column_stack([np.minimum(one, other), np.maximum(one, other)])
    is_folded = np.zeros(len(low), dtype=bool)
    is_folded[[] if folded is None else folded] = True
    face = brep.tags.primitive_of[one]
    # The outline of one face cannot cross itself unless the patches beyond it cross.
    is_one_face = (face == brep.tags.primitive_of[other]) & (face >= 0)
    rows = np.flatnonzero(is_one_face | is_folded[one] | is_folded[other])
    here, there = (brep.topology.quads.T.take(patch[rows], axis=1) for patch in (one, other))
    return np.delete(pairs, rows[(here[:, None] == there).any(axis=(0, 1))], axis=0)


def _undecided(hulls: Hulls, one: Ints, other: Ints, is_judged: Bools, size: float) -> tuple[Ints, Bools]:
    """The rows of the pairs that may cross, and whether each has a corner in common."""
    is_near = is_judged.copy()
    for low, high in hulls.box:
        high = high + _CONTACT * size
        is_near &= (low.take(one) <= high.take(other)) & (low.take(other) <= high.take(one))
    near = np.flatnonzero(is_near)
    is_large = np.ptp(hulls.box, axis=1).max(axis=0) > _SMALLEST * size
    # Ray 4 n + k of cell n runs along its side k, and so the next one leads from that side into the cell.
    rays = np.concatenate([hulls.cones, -hulls.cones], axis=2).swapaxes(2, 3).reshape(3, 4, -1)
    corners = hulls.corners / size
    is_open, is_touching = np.ones((2, len(near)), dtype=bool)
    for start in range(0, len(near), _CHUNK):
        part = slice(start, start + _CHUNK)
        a, b = one[near[part]], other[near[part]]
        here, there = (corners.take(cell, axis=2) for cell in (a, b))
        is_same = np.logical_and.reduce(
            [np.abs(x[:, None] - y) < _SAME_CORNER for x, y in zip(here, there, strict=True)]
        )
        is_touching[part] = touches = is_same.any(axis=(0, 1))
        is_open[part] = (is_large[a] | is_large[b]) & ~_only_touch(rays, a, b, is_same)
        if not touches.all():
            is_open[part][~touches] = ~_are_apart(hulls, a[~touches], b[~touches], _CONTACT * size)
    return near[is_open], is_touching[is_open]


def _only_touch(rays: Floats, one: Ints, other: Ints, is_same: Bools) -> Bools:
    """Do the cells meet nowhere but in the corner or the side that they share? `is_same` is (4, 4, N), by corner.

    The way from a point of one, through what they share, to a point of the other is a positive sum of some tangents.
    If a plane has all of those on one side, the sum is not zero. Along a side the way may run in either direction.
    """
    shared = is_same.sum(axis=(0, 1))
    is_side = is_same & is_same[_NEXT[:, None], _NEXT - 2]
    at_corner = np.flatnonzero(shared == 1)
    at_side = np.flatnonzero((shared == 2) & is_side.any(axis=(0, 1)))
    alone = np.flatnonzero(one == other)

    def ray(cell: Ints, side: Ints | int) -> Ints:
        return 4 * cell + side % 4

    i, j = np.divmod(is_same.reshape(16, -1)[:, at_corner].argmax(axis=0), 4)
    a, b = one[at_corner], other[at_corner]
    is_proven = np.zeros(len(one), dtype=bool)
    is_proven[at_corner] = _on_one_side(rays, np.stack([ray(a, i), ray(a, i + 1), ray(b, j + 2), ray(b, j + 3)]))

    i, j = np.divmod(is_side.reshape(16, -1)[:, at_side].argmax(axis=0), 4)
    a, b, c = one[at_side], other[at_side], one[alone]
    across = np.hstack([np.stack([ray(a, i + 1), ray(b, j + 2)]), np.stack([ray(c, 1), ray(c, 1)])])
    forth, back = (np.vstack([across, np.r_[ray(a, i + turn), ray(c, turn)]]) for turn in (0, 2))
    is_proven[np.r_[at_side, alone]] = _on_one_side(rays, np.hstack([forth, back])).reshape(2, -1).all(axis=0)
    return is_proven


def _on_one_side(rays: Floats, chosen: Ints) -> Bools:
    """Is there a plane through the origin that has all the `chosen` cones (K, N) in front of it?

    The normals tried are the sum of the cones' axes, and the centres of the circles through any two or three axes.
    """
    cones = rays.take(chosen, axis=2)  # (3, 4, K, N)
    axes = unit_columns(cones.sum(axis=1))
    is_proven = dot_columns(cones, axes.sum(axis=1)).min(axis=(0, 1), initial=1.0) > 0
    rows = np.flatnonzero(~is_proven & np.isfinite(axes[0]).all(axis=0))
    if len(rows):
        each = axes.take(rows, axis=2).swapaxes(0, 1)
        normals = [a + b for a, b in combinations(each, 2)]
        for a, b, c in combinations(each, 3):
            normal = cross_columns(b - a, c - a)
            normals.append(normal * dot_columns(normal, a))
        heights = dot_columns(cones.take(rows, axis=3).reshape(3, -1, 1, len(rows)), np.stack(normals, axis=1))
        is_proven[rows] = (heights.min(axis=0) > 0).any(axis=0)
    return np.asarray(is_proven)


def _are_apart(hulls: Hulls, one: Ints, other: Ints, gap: float) -> Bools:
    """Does a plane part the hulls? Those tried are square to the line between them, lie on one, or stand on a side."""
    middles = hulls.shifted.take(other, axis=2).sum(axis=1) - hulls.shifted.take(one, axis=2).sum(axis=1)
    axes = np.stack([unit_columns(middles), hulls.normals.take(one, axis=1), hulls.normals.take(other, axis=1)], axis=1)
    is_apart = _widest_gap(hulls, one, other, axes) > gap
    if not len(rows := np.flatnonzero(~is_apart)):
        return is_apart
    pair = np.stack([one[rows], other[rows]])
    corners = hulls.corners.take(pair, axis=2)
    axes = cross_columns(corners - corners.take(_NEXT - 2, axis=1), hulls.normals.take(pair, axis=1)[:, None])
    is_apart[rows] = _widest_gap(hulls, pair[0], pair[1], unit_columns(axes.reshape(3, 8, len(rows)))) > gap
    return is_apart


def _widest_gap(hulls: Hulls, one: Ints, other: Ints, axes: Floats) -> Floats:
    ranges = []
    for cell in (one, other):
        heights = dot_columns(hulls.shifted.take(cell, axis=2)[:, :, None], axes)
        slack = np.abs(dot_columns(hulls.slack.take(cell, axis=2)[:, :, None], axes)).sum(axis=0)
        ranges.append((heights.min(axis=0) - slack, heights.max(axis=0) + slack))
    (low, high), (other_low, other_high) = ranges
    return np.asarray(np.maximum(other_low - high, low - other_high).max(axis=0))


def _spread(rows: Ints, owner: Ints) -> Ints:
    """A few of the rows of each owner, by which they are sorted."""
    _, first, counts = np.unique(owner[rows], return_index=True, return_counts=True)
    return np.unique(rows[first[:, None] + counts[:, None] * np.arange(1, 2 * _SEARCHES, 2) // (2 * _SEARCHES)])


def _closest_approach(brep: Brep, cells: Cells, one: Ints, other: Ints) -> tuple[Floats, Floats]:
    """A point of each first cell, and its distance from one of the second, after the shortest Newton steps."""
    both = np.concatenate([one, other])
    low = cells.low[both]
    uv = low + cells.width / 2
    for _ in range(_NEWTON_STEPS):
        points, *tangents = brep.evaluate(cells.patch[both], uv, FRAME).reshape(3, 2, -1, 3)
        rows = np.einsum("wsni,wsnj->inj", tangents, tangents)
        rows += 1e-10 * np.einsum("ini->n", rows)[:, None] * np.eye(3)[:, None]  # cells in one plane give rank two
        adjugate = cross(rows[[1, 2, 0]], rows[[2, 0, 1]])
        pull = dot(adjugate, points[1] - points[0]) / (dot(adjugate[0], rows[0]) + TINY)
        steps = np.einsum("wsni,in,s->snw", tangents, pull, [1.0, -1.0]).reshape(-1, 2)
        uv = (uv + steps).clip(low, low + cells.width)
    points = brep.evaluate(cells.patch[both], uv).reshape(2, -1, 3)
    return points[0], norm(points[1] - points[0])
