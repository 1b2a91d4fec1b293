"""Self-intersections of a triangle mesh, found by traversing a bounding-box tree against itself."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..arrays import TINY, Bools, Floats, Ints, cross, dot, max_by, norm, unit
from .columns import as_columns

_PAIRS_AT_ONCE = 16_000
_BITS = 21  # of a word, for each coordinate
_LAST_STEP = (1 << _BITS - 1) - 2
_SPARE_BITS = sum(1 << _BITS * (axis + 1) - 1 for axis in range(3))
_UNSORTED = 2  # levels above the leaves, in which a good order saves less than it costs
_MOST_CELLS = 100  # along one side
_COARSE_CELLS = 32
_FEW = 0.2  # of the boxes: a search round so few first leaves out those that are far from them
_TOUCHING = 1e-11  # of the largest coordinate: a point this near a plane lies in it


def crossing_pairs(vertices: Floats, faces: Ints, among: Bools | None = None, depth: float = 0.0) -> Ints:
    """Return the pairs (N, 2) of faces that intersect and share no vertex, by Möller's interval test.

    Faces that only touch, are coplanar, or cross by less than `depth`, do not count. With `among`, each pair holds one
    of those faces.
    """
    found = [np.empty((0, 2), dtype=np.int64)]
    if len(faces) < 2:
        return found[0]
    a, b, c = (vertices.take(corner, axis=0) for corner in faces.T)
    normals = unit(cross(b - a, c - a))
    planes = np.column_stack([normals, -dot(normals, a)])
    epsilon = max(depth, _TOUCHING * np.abs(vertices).max())
    found += [_intersecting_pairs(vertices, faces, planes, epsilon, pairs) for pairs in _near(vertices, faces, among)]
    return np.concatenate(found)


def meeting_pairs(vertices: Floats, faces: Ints, group_of: Ints, gap: float) -> Ints:
    """Return the pairs (N, 2) of faces of different groups that share no vertex, but cross, touch or nearly touch.

    Those are the pairs that no axis of the separating axis theorem parts by more than `gap`.
    """
    found = [np.empty((0, 2), dtype=np.int64)]
    within = np.flatnonzero(_beside_other_groups(vertices, faces, group_of, gap))
    among = group_of[within] != np.bincount(group_of).argmax()
    for near in _near(vertices, faces[within], among, gap) if len(within) else ():
        pairs = within[near]
        pairs = pairs[np.not_equal(*group_of[pairs].T)]
        found.append(pairs[_separations(vertices[faces[pairs]]) <= gap])
    return np.concatenate(found)


def _beside_other_groups(vertices: Floats, faces: Ints, group_of: Ints, gap: float) -> Bools:
    """A cheap filter, on a grid so coarse that the first corners of faces that meet are in neighbouring cells."""
    first = vertices.take(faces[:, 0], axis=0)
    reach = max(np.abs(vertices.take(corner, axis=0) - first).max() for corner in faces.T[1:])
    first -= first.min(axis=0)
    cells = (first / max(2 * reach + gap, first.max() / _MOST_CELLS)).astype(np.int64)
    shape = (int(cells.max()) + 1,) * 3
    cell = np.ravel_multi_index(tuple(cells.T), shape)
    highest, negated_lowest = (
        _largest_around(max_by(cell, sign * group_of, shape[0] ** 3, -np.inf).reshape(shape)).ravel()
        for sign in (1.0, -1.0)
    )
    return np.asarray(highest[cell] > -negated_lowest[cell])


def _largest_around(grid: Floats) -> Floats:
    """The largest value in the block of three by three by three cells round each cell."""
    for axis in range(3):
        before = grid.swapaxes(0, axis)
        after = before.copy(order="K")
        np.maximum(after[1:], before[:-1], out=after[1:])
        np.maximum(after[:-1], before[1:], out=after[:-1])
        grid = after.swapaxes(0, axis)
    return grid


def _separations(corners: Floats) -> Floats:
    """The widest gap between two triangles (N, 2, 3, 3) along any of the axes that can part them."""
    sides = corners - np.roll(corners, 1, axis=2)
    normals = cross(sides[:, :, 0], sides[:, :, 1])
    across = cross(sides[:, 0, :, None], sides[:, 1, None]).reshape(-1, 9, 3)
    axes = unit(np.concatenate([normals, cross(sides, normals[:, :, None]).reshape(-1, 6, 3), across], axis=1))
    along = corners @ axes.swapaxes(1, 2)[:, None]
    return np.asarray((along.min(axis=2).max(axis=1) - along.max(axis=2).min(axis=1)).max(axis=1))


def _near(vertices: Floats, faces: Ints, among: Bools | None, gap: float = 0.0) -> Iterator[Ints]:
    """Batches of the pairs (N, 2) of faces that share no vertex, and whose boxes come within `gap`."""
    a, b, c = (vertices.take(corner, axis=0) for corner in faces.T)
    low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c) + gap
    corners = faces.T.astype(np.int32, order="C")
    for left, right in overlapping_boxes(low, high, np.ones(len(faces), dtype=bool) if among is None else among):
        yield _without_neighbours(corners, left, right)


def overlapping_boxes(low: Floats, high: Floats, among: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of the pairs of boxes (N, 3) that overlap, and of which one or both are `among`.

    Some that miss by less than a millionth of the whole extent come too.
    """
    if not among.any():
        return
    if among.mean() < _FEW:
        kept = np.flatnonzero(_share_a_cell(low, high, among))
        low, high, among = low[kept], high[kept], among[kept]
    else:
        kept = np.arange(len(low))
    if len(low) < 2:
        return
    lows, highs = _on_a_lattice(low, high)
    order = _median_order((low + high) / 2)
    levels = _box_tree(lows, highs, among, order)
    order = kept[order]
    root = np.zeros(1, dtype=np.int64)
    waiting = [(0, root, root)]
    while waiting:
        depth, left, right = waiting.pop()
        if len(left) > _PAIRS_AT_ONCE:
            waiting += [
                (depth, left[part], right[part]) for part in (slice(len(left) // 2), slice(len(left) // 2, None))
            ]
            continue
        is_last = depth + 1 == len(levels)
        left, right = _overlapping_children(*levels[depth], left, right, is_last)
        if is_last:
            yield order.take(left), order.take(right)
        elif len(left):
            waiting.append((depth + 1, left, right))


def _share_a_cell(low: Floats, high: Floats, among: Bools) -> Bools:
    """The boxes that reach a cell of a coarse grid which one of those `among` reaches, by a summed-area table."""
    origin = np.array([column.min() for column in low.T])
    scale = (_COARSE_CELLS - 1) / (np.array([column.max() for column in high.T]) - origin + TINY).max()
    side = _COARSE_CELLS + 1
    ends = [((end - origin) * scale).astype(np.int64).T * [[side**2], [side], [1]] for end in (low, high)]
    ends[1] += [[side**2], [side], [1]]
    corners = [((-1) ** (i + j + k), ends[i][0] + ends[j][1] + ends[k][2]) for i, j, k in np.ndindex(2, 2, 2)]
    steps = np.sum([sign * np.bincount(cell[among], minlength=side**3) for sign, cell in corners], axis=0)
    is_reached = steps.reshape((side,) * 3).cumsum(0).cumsum(1).cumsum(2)[:-1, :-1, :-1] > 0
    table = np.pad(is_reached.cumsum(0).cumsum(1).cumsum(2), (1, 0)).ravel()
    return np.asarray(sum(sign * table.take(cell) for sign, cell in corners) != 0)


def _without_neighbours(corners: NDArray[np.int32], left: Ints, right: Ints) -> Ints:
    differ = corners.take(left, axis=1)[:, None] != corners.take(right, axis=1)
    apart = np.flatnonzero(differ.all(axis=(0, 1)))
    return np.column_stack([left.take(apart), right.take(apart)])


def _median_order(centres: Floats) -> Ints:
    """The leaves of a complete binary tree that halves the points along their longest side; -1 is an empty leaf."""
    depth = (len(centres) - 1).bit_length()
    # Filling the tree with evenly spread copies keeps all its nodes the same size.
    source = np.arange(1 << depth) * len(centres) >> depth
    order = np.arange(1 << depth)
    columns = centres.take(source, axis=0).T.astype(np.float32, order="C")
    for level in range(max(depth - _UNSORTED, 0)):
        nodes = columns.reshape(3, 1 << level, -1)
        sample = np.ascontiguousarray(nodes[:, :, :: max(1, nodes.shape[2] // 16)].swapaxes(1, 2))
        keys = nodes[np.ptp(sample, axis=1).argmax(axis=0), np.arange(1 << level)]
        moves = (np.argpartition(keys, keys.shape[1] // 2) + keys.shape[1] * np.arange(1 << level)[:, None]).ravel()
        order = order.take(moves)
        columns = columns.take(moves, axis=1)
    return np.where(np.diff(source, prepend=-1) > 0, source, -1)[order]


def _on_a_lattice(low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """The corners (3, N) of the boxes in whole steps. Rounding keeps their order, so that no overlap is lost."""
    low, high = as_columns(low), as_columns(high)
    origin = low.min(axis=1, keepdims=True)
    scale = _LAST_STEP / ((high.max(axis=1, keepdims=True) - origin).max() + TINY**0.5)
    return ((low - origin) * scale).astype(np.int64), ((high - origin) * scale).astype(np.int64)


def _box_tree(low: Ints, high: Ints, wanted: Bools, order: Ints) -> list[tuple[Ints, Bools | None]]:
    """From the root down: the packed low and high corners (4, N) of each node's children, and which (2, N) are wanted.

    A word holds three coordinates with a spare bit above each, so that one subtraction compares all (Lamport 1975).
    """
    low, high, is_empty = low.take(order, axis=1), high.take(order, axis=1), order < 0
    low[:, is_empty], high[:, is_empty] = _LAST_STEP + 1, 0
    are_all_wanted, wanted = wanted.all(), wanted[order] & ~is_empty
    levels = []
    while len(wanted) > 1:
        lows, highs = (one[0] | one[1] << _BITS | one[2] << 2 * _BITS for one in (low, high))
        highs |= _SPARE_BITS
        halves = np.stack([wanted[::2], wanted[1::2]])
        levels.append((np.stack([lows[::2], lows[1::2], highs[::2], highs[1::2]]), None if are_all_wanted else halves))
        low, high = np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])
        wanted = halves[0] | halves[1]
    return levels[::-1]


def _overlapping_children(
    boxes: Ints, wanted: Bools | None, left: Ints, right: Ints, are_leaves: bool
) -> tuple[Ints, Ints]:
    """The pairs of children of these pairs of nodes that overlap. Any node but a leaf is a pair with itself too."""
    one, other = boxes.take(left, axis=1)[:, None], boxes.take(right, axis=1)
    spare = one[2:] - other[:2]
    spare &= other[2:] - one[:2]
    spare &= _SPARE_BITS
    keep = spare == _SPARE_BITS
    if wanted is not None:
        keep &= wanted.take(left, axis=1)[:, None] | wanted.take(right, axis=1)
    are_two = left != right
    for i, j in ((1, 0), (0, 0), (1, 1))[: 3 if are_leaves else 1]:
        keep[i, j] &= are_two
    rows = [(np.flatnonzero(keep[i, j]), i, j) for i in (0, 1) for j in (0, 1)]
    left, right = 2 * left, 2 * right
    return (
        np.concatenate([left.take(own) + i for own, i, _ in rows]),
        np.concatenate([right.take(own) + j for own, _, j in rows]),
    )


def _intersecting_pairs(vertices: Floats, faces: Ints, planes: Floats, epsilon: float, pairs: Ints) -> Ints:
    """Two triangles cross if each straddles the other's plane, and their cuts with those planes overlap."""
    for k in (0, 1):
        a, b, c = _heights(vertices, faces, planes, pairs[:, k], pairs[:, 1 - k]).T
        pairs = pairs[(np.minimum(np.minimum(a, b), c) < -epsilon) & (np.maximum(np.maximum(a, b), c) > epsilon)]
    line = cross(planes[pairs[:, 0], :3], planes[pairs[:, 1], :3])
    starts, ends = [], []
    for k in (0, 1):
        here = _heights(vertices, faces, planes, pairs[:, k], pairs[:, 1 - k])
        there = np.roll(here, 1, axis=1)
        along_line = dot(vertices[faces[pairs[:, k]]], line[:, None])
        cut = (here > 0) != (there > 0)
        at = along_line + (np.roll(along_line, 1, axis=1) - along_line) * here / np.where(cut, here - there, 1.0)
        starts.append(np.where(cut, at, np.inf).min(axis=1))
        ends.append(np.where(cut, at, -np.inf).max(axis=1))
    return pairs[np.minimum(*ends) - np.maximum(*starts) > epsilon * norm(line)]


def _heights(vertices: Floats, faces: Ints, planes: Floats, face: Ints, over: Ints) -> Floats:
    plane = planes.take(over, axis=0)
    return np.einsum("nck,nk->nc", vertices.take(faces.take(face, axis=0), axis=0), plane[:, :3]) + plane[:, 3:]
