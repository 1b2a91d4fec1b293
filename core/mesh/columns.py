"""Vectors whose coordinates lie along the first axis. Each operation then runs along all of them at once.

That is several times as fast as on rows of three, and so the innermost loops keep their vectors this way.
"""

import numpy as np

from ..arrays import TINY, Floats


def as_columns(rows: Floats) -> Floats:
    """Return vectors (N, K) as (K, N)."""
    return np.ascontiguousarray(rows.T)


def as_rows(columns: Floats) -> Floats:
    """Return vectors (K, N) as (N, K)."""
    rows = np.empty(columns.shape[::-1])
    for axis, values in enumerate(columns):
        rows[:, axis] = values
    return rows


def dot_columns(a: Floats, b: Floats) -> Floats:
    """Dot product along the first axis."""
    return np.einsum("k...,k...->...", a, b)


def norm_columns(vectors: Floats) -> Floats:
    """Length along the first axis."""
    return np.sqrt(dot_columns(vectors, vectors))


def cross_columns(a: Floats, b: Floats) -> Floats:
    """Cross product along the first axis."""
    first = a[1] * b[2]
    out = np.empty((3, *first.shape))
    np.subtract(first, a[2] * b[1], out=out[0])
    np.subtract(a[2] * b[0], a[0] * b[2], out=out[1])
    np.subtract(a[0] * b[1], a[1] * b[0], out=out[2])
    return out


def unit_columns(vectors: Floats) -> Floats:
    """The vectors along the first axis at length one; zero stays zero."""
    return np.asarray(vectors / (norm_columns(vectors) + TINY))
