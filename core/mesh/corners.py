"""Triangles as columns, for loops that change them too often to keep their connectivity.

`points` are (3, V) and `corners` (3, F). Half-edge k F + f runs from corner k of face f to the next.
"""

import numpy as np
from scipy.sparse import csc_array

from ..arrays import TINY, Bools, Floats, Ints
from .columns import cross_columns, dot_columns, norm_columns

NEXT, BEFORE = [1, 2, 0], [2, 0, 1]


def side_vectors(points: Floats, corners: Ints) -> Floats:
    """Return the vector (K, 3, F) along each half-edge, for points (K, V)."""
    at = points.take(corners, axis=1)
    sides = np.empty_like(at)
    np.subtract(at[:, 1:], at[:, :2], out=sides[:, :2])
    np.subtract(at[:, 0], at[:, 2], out=sides[:, 2])
    return sides


def corner_cosines(points: Floats, corners: Ints) -> Floats:
    """Return the cosine (3, F) of the angle at each corner. It is zero beside a side without length."""
    sides = side_vectors(points, corners)
    lengths = norm_columns(sides)
    products = np.stack([dot_columns(sides[:, k], sides[:, k - 1]) for k in range(3)])
    return np.asarray(products / (-TINY - lengths * lengths[BEFORE]))


def face_shapes(points: Floats, corners: Ints) -> tuple[Floats, Floats]:
    """Return each face's unit normal (3, F), and its mean-ratio quality from 0 (degenerate) to 1 (equilateral)."""
    at = points.take(corners, axis=1)
    b, c = at[:, 1] - at[:, 0], at[:, 2] - at[:, 0]
    normals = cross_columns(b, c)
    lengths = norm_columns(normals)
    normals /= lengths + TINY
    return normals, np.sqrt(3) * lengths / (dot_columns(b, b) + dot_columns(c, c) - dot_columns(b, c) + TINY)


def among(numbers: Ints, count: int) -> Bools:
    """Return the mask (count,) of these numbers."""
    mask = np.zeros(count, dtype=bool)
    mask[numbers] = True
    return mask


def faces_at(corners: Ints, vertices: Bools) -> Ints:
    """Return the faces that have a vertex in the mask (V,)."""
    return np.flatnonzero(vertices.take(corners).any(axis=0))


def incidence(corners: Ints, count: int) -> csc_array:
    """Return the matrix (count, F) that gives each face's value to each of its vertices."""
    rows = np.empty(corners.shape[::-1], dtype=np.int32)
    for k, column in enumerate(corners):
        rows[:, k] = column
    starts = np.arange(0, rows.size + 1, 3, dtype=np.int32)
    return csc_array((np.ones(rows.size), rows.ravel(), starts), shape=(count, len(rows)))


def find_half_edges(corners: Ints, starts: Ints, ends: Ints, count: int) -> Ints:
    """Return the half-edge from each start to its end, or -1. Only those between such vertices are sorted."""
    halves = np.flatnonzero(among(starts, count).take(corners) & among(ends, count).take(corners)[NEXT])
    if not len(halves):
        return np.full(len(starts), -1)
    keys = corners.take(halves) * count + corners.take(halves + corners.shape[1], mode="wrap")
    order, wanted = np.argsort(keys), starts * count + ends
    found = order.take(np.searchsorted(keys.take(order), wanted), mode="clip")
    return np.where(keys.take(found) == wanted, halves.take(found), -1)
