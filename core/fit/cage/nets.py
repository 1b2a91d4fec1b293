"""The coefficients of a cage's elements from the vertices of one of its subdivisions."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ...arrays import Bools, Floats, Ints
from ...mesh.connectivity import next_half_edge, twin_half_edges
from ...mesh.sparse import sparse_rows, used_columns, without_rounding
from .caps import Gluing, cap_matrix
from .catmull_clark import Level
from .control_cage import Cap, ControlCage
from .elements import TO_BEZIER, element_of

_AT_CORNER = np.outer(TO_BEZIER[0, :3], TO_BEZIER[0, :3]).ravel()
_END = 6 * np.array([-4.0, 1.0])  # the first two coefficients of the outer row, for a function that is 0 at the corner


class Ends(NamedTuple):
    """Ends of curves that have an unknown for their curvature, which subdivision makes zero, as seen from each side."""

    half: Ints  # (N,) along the curve
    is_start: Bools  # (N,) of that half-edge, or else its end
    number: Ints  # (N,) of the unknown, from 0


def coefficient_matrix(
    cage: ControlCage, mesh: Level, level: int, chosen: Bools, wanted: Ints, ends: Ends
) -> tuple[csr_array, Ints]:
    """Return the matrix to the coefficients of the `wanted` quads, and the vertices that are its columns.

    They are among the `chosen` (Q,), which also complete their caps. The `ends` count as vertices after the mesh's.
    """
    count = len(mesh.is_fixed)
    mesh, vertices = mesh.around(chosen[mesh.base])
    vertices = np.append(vertices, count + np.arange(ends.number.max(initial=-1) + 1))
    place, side = np.cumsum(chosen) - 1, element_of(level, False).side
    grids = _grids(mesh, np.flatnonzero(chosen[mesh.base]), place, side)
    grids.resize(grids.shape[0], len(vertices))
    if len(ends.half):
        grids += _end_terms(ends, place, side, len(mesh.is_fixed), grids.shape)
    sizes = np.where(cage.is_capped[wanted], element_of(level, True).size, side**2)
    first = np.full(len(chosen), -1)
    first[wanted] = np.cumsum(sizes) - sizes
    own = np.arange(side**2)
    parts = [(np.ones(len(wanted) * side**2), first[wanted, None] + own, place[wanted, None] * side**2 + own)]
    for cap in cage.caps:
        if len(fans := cap.fans[chosen[cap.fans // 4].all(axis=1)]):
            parts.append(_cap_terms(Cap(cap.gluing, fans), level, place, first))
    values, rows, columns = (np.concatenate([one.ravel() for one in part]) for part in zip(*parts, strict=True))
    places = rows.astype(np.int32), columns.astype(np.int32)
    matrix, used = used_columns(without_rounding(csr_array((values, places), (sizes.sum(), grids.shape[0])) @ grids))
    return matrix, vertices[used]


def _grids(mesh: Level, cells: Ints, place: Ints, side: int) -> csr_array:
    """The grids of the quads of these cells, in the order of their `place`.

    Beyond a crease the rows are mirrored. The outer corner is whatever puts the patch's corner at its limit point.
    """
    starts, twin = mesh.quads.ravel(), twin_half_edges(mesh.quads)
    own, (i, j) = place[mesh.base[cells]], mesh.cell[cells].T
    table, halves = (
        np.zeros((own.max() + 1, side, side), dtype=np.int64),
        np.empty((own.max() + 1, *[side - 3] * 2), int),
    )
    halves[own, i, j] = 4 * cells
    for corner, (di, dj) in enumerate(((1, 1), (2, 1), (2, 2), (1, 2))):
        table[own, i + di, j + dj] = starts[4 * cells + corner]
    columns, weights = np.stack([table, table], axis=-1), np.zeros((*table.shape, 2))
    weights[:, 1:-1, 1:-1, 0] = 1.0
    for turn in range(4):
        along = np.rot90(halves, -turn, axes=(1, 2))[:, :, 0] + turn
        is_sharp = mesh.is_sharp.ravel()[along[:, :1]]
        beyond = np.column_stack([next_half_edge(twin[along], 4, 2), next_half_edge(twin[along[:, -1]], 4, 3)])
        turned = np.rot90(columns, -turn, axes=(1, 2))[:, 1:-1]
        turned[:, :, 0, 0] = np.where(is_sharp, turned[:, :, 1, 0], starts[beyond])
        turned[:, :, 0, 1] = turned[:, :, 2, 0]
        np.rot90(weights, -turn, axes=(1, 2))[:, 1:-1, 0] = np.where(is_sharp[..., None], [2.0, -1.0], [1.0, 0.0])

    blocks = _from_corners(side, 3).reshape(4, 9)
    entries = (side**2 * np.arange(len(table))[:, None, None] + blocks).reshape(-1, 9)
    columns, weights = columns.reshape(-1, 2), weights.reshape(-1, 2)
    shares = weights[entries] * (_AT_CORNER / _AT_CORNER[0])[:, None]
    near = sparse_rows(columns[entries].reshape(len(entries), -1), shares.reshape(len(entries), -1), len(mesh.is_fixed))
    corners, rank = np.unique(table.ravel()[entries[:, 4]], return_inverse=True)
    outer = mesh.limit_points(corners)[rank] / _AT_CORNER[0] - near
    order = np.arange(table.size)
    order[entries[:, 0]] = table.size + np.arange(len(entries))
    return without_rounding(vstack([sparse_rows(columns, weights, len(mesh.is_fixed)), outer], format="csr")[order])


def _end_terms(ends: Ends, place: Ints, side: int, first: int, shape: tuple[int, int]) -> csr_array:
    blocks = _from_corners(side, 2)[(ends.half + ~ends.is_start) % 4]
    rows = place[ends.half // 4, None] * side**2 + np.where(ends.is_start[:, None], blocks[:, :, 0], blocks[:, 0])
    places = rows.ravel().astype(np.int32), np.repeat(first + ends.number, 2).astype(np.int32)
    return csr_array((np.tile(_END, len(rows)), places), shape=shape)


def _cap_terms(cap: Cap, level: int, place: Ints, first: Ints) -> tuple[Floats, Ints, Ints]:
    """The value, the coefficient and the point of the grids of each entry, for the quads that have a `first`."""
    element, (quad, corner) = element_of(level, True), np.divmod(cap.fans, 4)
    values, fan, row, column, size = _cap_entries(cap.fans.shape[1], cap.gluing)
    sources = place[quad, None, None] * element.side**2 + _from_corners(element.side, 4)[corner]
    targets = first[quad, None, None] + element.side**2 + _from_corners(len(element.cap_rows), size)[corner]
    is_wanted = (first[quad] >= 0)[:, fan]
    targets, sources = targets.reshape(len(quad), -1)[:, row], sources.reshape(len(quad), -1)[:, column]
    return np.broadcast_to(values, is_wanted.shape)[is_wanted], targets[is_wanted], sources[is_wanted]


@lru_cache(maxsize=512)
def _cap_entries(quads: int, gluing: Gluing) -> tuple[Floats, Ints, Ints, Ints, int]:
    """The value, quad, row and column of each entry of a cap's matrix on the grids, and the rows that it changes."""
    matrix = cap_matrix(quads, gluing)
    size = matrix.shape[1]
    matrix = (matrix.reshape(-1, 16) @ np.kron(TO_BEZIER, TO_BEZIER)).reshape(quads * size**2, -1)
    row, column = np.nonzero(np.abs(matrix) > 1e-14)
    return matrix[row, column], row // size**2, row, column, size


@lru_cache(maxsize=64)
def _from_corners(side: int, count: int) -> Ints:
    """(4, count, count) places in a grid of that side, turned to start at each corner."""
    i, j = np.indices((count, count))
    far = side - 1
    return np.stack([i * side + j, (far - j) * side + i, (far - i) * side + far - j, j * side + far - i])
