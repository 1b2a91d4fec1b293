"""Where the edges and the faces of a solid may meet a face, by branch and bound on control nets.

A cell lies in an oriented box round its control points. A pair of cells is dismissed if a plane parts their boxes
(Gottschalk et al. 1996). Otherwise the more bent one is divided, until both are flat. The longest side is one.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, expand
from ..brep.basis import Basis
from ..brep.patch import along_u
from ..mesh.columns import cross_columns, dot_columns, norm_columns, unit_columns
from ..mesh.self_intersections import overlapping_boxes
from ..solid.outlines import RESOLUTION
from .cells import tangent_cones
from .solid_spans import Spans

DEPTH = 1e-5  # a cell is flat if it bends by less, and a face that goes no further through another only touches it
_GAP = 2 * RESOLUTION
_OPPOSED = np.radians(140.0)  # between the normals of two faces
_PARTS = 4  # of a divided cell
_MOST_PAIRS = 20_000  # of cells, for one pair of owners
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]

IsWanted = Callable[[Ints, Ints], Bools]
"""Tells from the owners of two cells whether they are to be compared."""


class Cells(NamedTuple):
    """Rectangles in the parameters of `Spans`. The cell is the last axis of every array."""

    owner: Ints  # (N,)
    low: Floats  # (2, N)
    size: Floats  # (2, N)
    nets: Floats  # (4, A, B, N)
    sides: Floats  # (2, 3, N) the mean chords along u and along v; a curve's second is zero
    centre: Floats  # (3, N) of the box
    axes: Floats  # (3, 3, N) of the box, by axis and then by coordinate. The last is along Su x Sv.
    radii: Floats  # (3, N) of the box
    bend: Floats  # (N,) how far the cell is from flat
    way: Ints  # (N,) the parameter whose division flattens it most
    spread: Floats  # (N,) the largest angle between a normal and the last axis

    @classmethod
    def of(cls, owner: Ints, low: Floats, size: Floats, nets: Floats, has_cones: bool) -> "Cells":
        points = nets[:3] / nets[3]
        ends = points[:, -1] - points[:, 0], points[:, :, -1] - points[:, :, 0]
        sides = np.array([(one[:, 0] + one[:, -1]) / 2 for one in ends])
        lengths = np.sqrt((sides * sides).sum(axis=1))
        axes = _axes(points, sides, lengths)
        local = np.einsum("jkn,kabn->jabn", axes, points).reshape(3, -1, len(owner))
        least, most = local.min(axis=1), local.max(axis=1)
        radii, centre = (most - least) / 2, np.einsum("jkn,jn->kn", axes, (least + most) / 2)
        if points.shape[2] == 1:
            bend, way = radii[1] + radii[2], np.zeros(len(owner), dtype=np.int64)
        else:
            bends = np.array([_bend(points, ends[0]), _bend(points.swapaxes(1, 2), ends[1])])
            bend = np.maximum(bends.max(axis=0), radii[2])
            # A twisted cell is bent along neither parameter.
            way = np.where(2 * bends.max(axis=0) < bend, lengths.argmax(axis=0), bends.argmax(axis=0))
        spread = _spread(points, axes[2], bend) if has_cones else np.full(len(owner), np.pi)
        return cls(owner, low, size, nets, sides, centre, axes, radii, bend, way, spread)

    def at(self, rows: Ints) -> "Cells":
        return Cells._make(column.take(rows, axis=-1) for column in self)


def edge_contacts(edges: Spans, faces: Spans, is_wanted: IsWanted) -> tuple[Cells, Cells]:
    """Return the pairs of a flat cell of an edge and one of a face that may have a point in common."""
    one, other = _whole(edges, False), _whole(faces, False)
    low, high = (np.concatenate(ends) for ends in zip(_boxes(one), _boxes(other), strict=True))
    a, b = _overlaps(low, high)
    is_mixed = (a < len(one.owner)) & (b >= len(one.owner))
    return _search(one, other, a[is_mixed], b[is_mixed] - len(one.owner), is_wanted, None)


def face_contacts(faces: Spans, senses: Floats, is_wanted: IsWanted, are_neighbours: IsWanted) -> tuple[Cells, Cells]:
    """Return the pairs of flat cells of faces that may have a point in common.

    Neighbours meet all along their edges, so their cells count only where the normals may be over 140° apart. `senses`
    are 1 for the faces whose Su x Sv points out of the material, and -1 for the others.
    """

    def is_judged(one: Cells, other: Cells, a: Ints, b: Ints) -> Bools:
        cosines = dot_columns(one.axes[2].take(a, axis=1), other.axes[2].take(b, axis=1))
        turn = np.arccos((cosines * senses[one.owner[a]] * senses[other.owner[b]]).clip(-1, 1))
        return (turn + one.spread[a] + other.spread[b] > _OPPOSED) | ~are_neighbours(one.owner[a], other.owner[b])

    cells = _whole(faces, True)
    a, b = _overlaps(*_boxes(cells))
    each = np.arange(len(cells.owner))
    return _search(cells, cells, np.append(a, each), np.append(b, each), is_wanted, is_judged)


def _whole(spans: Spans, has_cones: bool) -> Cells:
    owner, low = spans.places()
    return Cells.of(owner, low, np.ones_like(low), spans.nets, has_cones)


def _boxes(cells: Cells) -> tuple[Floats, Floats]:
    points = cells.nets[:3] / cells.nets[3]
    return points.min(axis=(1, 2)).T, points.max(axis=(1, 2)).T + _GAP


def _overlaps(low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """The pairs of boxes that overlap, the lower number first."""
    batches = overlapping_boxes(low, high, np.ones(len(low), dtype=bool))
    a, b = np.concatenate([np.empty((2, 0), dtype=np.int64), *map(np.array, batches)], axis=1)
    return np.minimum(a, b), np.maximum(a, b)


def _search(
    one: Cells,
    other: Cells,
    a: Ints,
    b: Ints,
    is_wanted: IsWanted,
    is_judged: Callable[[Cells, Cells, Ints, Ints], Bools] | None,
) -> tuple[Cells, Cells]:
    """Narrow the pairs of the cells `a` of one set and `b` of the other down to flat ones."""
    rows = np.flatnonzero(is_wanted(one.owner[a], other.owner[b]))
    a, b, found = a[rows], b[rows], []
    while True:
        if is_judged:
            is_open = is_judged(one, other, a, b)
            a, b = a[is_open], b[is_open]
        rows = np.flatnonzero(~_are_apart(one, other, a, b))
        if len(rows) > _MOST_PAIRS:
            rows = rows[_thinned(one.owner[a[rows]] * (other.owner.max() + 1) + other.owner[b[rows]])]
        a, b = a[rows], b[rows]
        is_flat = np.maximum(one.bend[a], other.bend[b]) <= DEPTH
        found.append((one.at(a[is_flat]), other.at(b[is_flat])))
        if is_flat.all():
            first, second = zip(*found, strict=True)
            return _joined(*first), _joined(*second)
        a, b = a[~is_flat], b[~is_flat]
        is_first = one.bend[a] >= other.bend[b]
        one, a = _divided(one, a, is_first, is_judged is not None)
        other, b = _divided(other, b, ~is_first, is_judged is not None)


def _thinned(keys: Ints) -> Ints:
    """The rows, of which a key with too many keeps an evenly spread share. Its faces lie on each other."""
    counts = np.unique(keys, return_counts=True)[1]
    group, place = expand(counts)
    return np.argsort(keys, kind="stable")[place % -(-counts // _MOST_PAIRS)[group] == 0]


def _divided(cells: Cells, rows: Ints, is_cut: Bools, has_cones: bool) -> tuple[Cells, Ints]:
    """The cells that are still needed, and for each of the rows its parts, or as many times itself."""
    cut, cut_rank = np.unique(rows[is_cut], return_inverse=True)
    kept, kept_rank = np.unique(rows[~is_cut], return_inverse=True)
    numbers = np.empty((len(rows), _PARTS), dtype=np.int64)
    numbers[~is_cut] = kept_rank[:, None]
    numbers[is_cut] = len(kept) + cut_rank[:, None] + len(cut) * np.arange(_PARTS)
    if not len(cut):
        return cells.at(kept), numbers.ravel()
    whole: Floats = cells.nets[..., cut]
    is_along = np.arange(2)[:, None] == cells.way[cut]
    _, height, width, _ = whole.shape
    nets = along_u(_division(height), whole).reshape(4, _PARTS, height, width, -1).transpose(0, 2, 3, 1, 4)
    if is_along[1].any():
        across = (_division(width) @ whole).reshape(4, height, _PARTS, width, -1).swapaxes(2, 3)
        nets = np.where(is_along[0], nets, across)
    size = cells.size[:, cut] / np.where(is_along, _PARTS, 1)
    low = cells.low[:, None, cut] + np.arange(_PARTS)[:, None] * (is_along * size)[:, None]
    owner, nets = np.tile(cells.owner[cut], _PARTS), nets.reshape(4, height, width, -1)
    parts = Cells.of(owner, low.reshape(2, -1), np.tile(size, _PARTS), nets, has_cones)
    return _joined(cells.at(kept), parts), numbers.ravel()


@cache
def _division(order: int) -> Floats:
    """The matrix (parts order, order) from Bézier coefficients to those of equal parts."""
    basis = Basis.uniform(order - 1, 1)
    return np.concatenate([basis.interpolate(basis.at((part + basis.nodes) / _PARTS)) for part in range(_PARTS)])


def _joined(*parts: Cells) -> Cells:
    return Cells._make(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))


def _axes(points: Floats, sides: Floats, lengths: Floats) -> Floats:
    """Orthonormal frames along the longer side. A curve takes its bulge for the other one."""
    first = np.where(lengths[0] >= lengths[1], sides[0], sides[1])
    first[0, lengths.max(axis=0) == 0] = 1.0
    first = unit_columns(first)
    normal = cross_columns(sides[0], sides[1] if points.shape[2] > 1 else points[:, 1, 0] - points[:, 0, 0])
    if (is_straight := norm_columns(normal) <= 1e-9 * lengths.max(axis=0) ** 2).any():
        along = first[:, is_straight]
        normal[:, is_straight] = cross_columns(along, np.eye(3)[:, np.abs(along).argmin(axis=0)])
    second = unit_columns(cross_columns(normal, first))
    return np.array([first, second, cross_columns(first, second)])


def _bend(points: Floats, chords: Floats) -> Floats:
    """Half the largest distance of the control points (3, A, B, N) from the chords (3, B, N) of their rows."""
    off = cross_columns(points[:, 1:-1] - points[:, :1], chords[:, None])
    squares = dot_columns(off, off).max(axis=0) / (dot_columns(chords, chords) + RESOLUTION**4)
    # A closed row has no chord.
    inner = points[:, 1] - points[:, 0]
    squares = np.maximum(squares, dot_columns(inner, inner) - dot_columns(chords, chords))
    return np.asarray(np.sqrt(squares.max(axis=0)) / 2)


def _spread(points: Floats, normal: Floats, bend: Floats) -> Floats:
    """A bound on the angle between the normals of cells and `normal`, from the cones round their tangents."""
    cones = tangent_cones(points)[0]
    normals = cross_columns(cones[:, :, None, 0], cones[:, None, :, 1]).reshape(3, 16, -1)
    cosines = (dot_columns(normals, normal) / (norm_columns(normals) + TINY)).min(axis=0)
    # At a pole there is no cone, but a flat cell has but one normal.
    return np.where(cosines > 0, np.arccos(cosines.clip(0, 1)), np.where(bend > DEPTH, np.pi, 0.0))


def _are_apart(one: Cells, other: Cells, a: Ints, b: Ints) -> Bools:
    """Whether an axis of either box, or the cross product of one of each, parts the boxes."""
    axes, own, far = one.axes.take(a, axis=2), one.radii.take(a, axis=1) + _GAP, other.radii.take(b, axis=1)
    between = np.einsum("ikn,kn->in", axes, other.centre.take(b, axis=1) - one.centre.take(a, axis=1))
    turn = np.einsum("ikn,jkn->ijn", axes, other.axes.take(b, axis=2))
    sizes = np.abs(turn) + 1e-12
    is_apart = (np.abs(between) > own + (sizes * far).sum(axis=1)).any(axis=0)
    is_apart |= (np.abs(dot_columns(turn, between)) > far + dot_columns(sizes, own)).any(axis=0)
    gaps = np.abs(between[_LAST, None] * turn[_NEXT] - between[_NEXT, None] * turn[_LAST])
    gaps -= own[_NEXT, None] * sizes[_LAST] + own[_LAST, None] * sizes[_NEXT]
    gaps -= far[_NEXT] * sizes[:, _LAST] + far[_LAST] * sizes[:, _NEXT]
    return np.asarray(is_apart | (gaps > 0).any(axis=(0, 1)))
