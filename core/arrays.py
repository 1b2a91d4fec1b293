"""Array types, records of arrays, and the few row-wise operations that numpy has no fast name for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

TINY = 1e-300
_BLOCK = 16384
_FEW = 1500  # numbers, for which one slow call is quicker than several fast ones
_T = TypeVar("_T", bound=np.generic)
_Class = TypeVar("_Class", bound=type)


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: _Class) -> _Class:
    """Make a private class a dataclass that is equal only to itself, and that mypy alone keeps from being changed.

    A frozen one takes four times as long to import, and a conversion needs over a hundred.
    """
    dataclass(eq=False, repr=False)(cls)
    return cls


def dot(a: Floats, b: Floats) -> Floats:
    """Dot product along the last axis."""
    if a.shape[-1] != 3 or max(a.size, b.size) < _FEW:
        return np.einsum("...k,...k->...", a, b)
    total = a[..., 0] * b[..., 0]
    total += a[..., 1] * b[..., 1]
    total += a[..., 2] * b[..., 2]
    return total


def norm(vectors: Floats) -> Floats:
    """Length along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """The vectors at length one; zero stays zero."""
    return vectors / np.maximum(norm(vectors), TINY)[..., None]


def cross(a: Floats, b: Floats) -> Floats:
    """Cross product along the last axis, without the copies that `np.cross` makes."""
    out = np.empty(a.shape if a.shape == b.shape else np.broadcast_shapes(a.shape, b.shape))
    for k, (i, j) in enumerate(((1, 2), (2, 0), (0, 1))):
        np.subtract(a[..., i] * b[..., j], a[..., j] * b[..., i], out=out[..., k])
    return out


def cross_2d(a: Floats, b: Floats) -> Floats:
    """Signed area of the parallelogram of two plane vectors."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def in_blocks(function: Callable[[slice], NDArray[_T]], count: int) -> NDArray[_T]:
    """Return what the function gives for `count` rows, from so few at a time that its temporaries stay in the cache."""
    first = function(slice(0, _BLOCK))
    if count <= _BLOCK:
        return first
    out = np.empty((count, *first.shape[1:]), dtype=first.dtype)
    out[:_BLOCK] = first
    for start in range(_BLOCK, count, _BLOCK):
        out[start : start + _BLOCK] = function(slice(start, start + _BLOCK))
    return out


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """Sum the rows of `values` (N, K) in each of `count` groups."""
    return np.stack([np.bincount(groups, column, count) for column in values.T], axis=1).astype(np.float64)


def max_by(groups: Ints, values: Floats, count: int, empty: float = 0.0) -> Floats:
    """The largest of `empty` and the values in each of `count` groups."""
    out = np.full(count, empty)
    np.maximum.at(out, groups, values)
    return out


def argmax_by(groups: Ints, values: Floats, count: int) -> Ints:
    """Index of the largest value in each of `count` groups; -1 for an empty group."""
    winners = np.flatnonzero(values == max_by(groups, values, count, -np.inf)[groups])
    out = np.full(count, -1, dtype=np.int64)
    out[groups[winners]] = winners
    return out


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of the given lengths laid end to end: each item's run, and its place in that run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def triple(values: Floats) -> tuple[float, float, float]:
    """A point or a direction as plain numbers."""
    x, y, z = values.tolist()
    return x, y, z
