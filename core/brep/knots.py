"""Splines laid end to end, and the removal of every knot that they do not need."""

from collections.abc import Iterable
from functools import cache, lru_cache
from math import comb

import numpy as np

from ..arrays import Floats, Ints
from .basis import Basis

_KNOT_DIGITS = 13  # so that a knot and the mirror image of its mirror image are one
_CUBIC = 3
_LARGEST_DRIFT = 10  # of the precision: what all removals together may change


def common_bezier(bases: Iterable[Basis]) -> Basis:
    """Return the smallest piecewise Bézier basis whose space contains these."""
    return _common_bezier(frozenset(bases))


@lru_cache(maxsize=1024)
def conversion(basis: Basis, finer: Basis) -> Floats:
    """Return `basis.into(finer)`, which is kept since thousands of patches share a few bases."""
    return basis.into(finer)


@lru_cache(maxsize=1024)
def end_to_end(bases: tuple[Basis, ...]) -> Basis:
    """Return the basis in which these piecewise Bézier bases of one degree have equal shares of [0, 1]."""
    degree = bases[0].degree
    knots = [(place + knot) / len(bases) for place, basis in enumerate(bases) for knot in basis.knots[degree + 1 : -1]]
    return Basis(degree, (0.0,) * (degree + 1) + (*knots, 1.0))


def restriction(basis: Basis, place: int, count: int) -> tuple[Basis, Floats]:
    """Return a piecewise Bézier basis for one of `count` equal shares of [0, 1], and the matrix into it."""
    breaks = np.unique((basis.breaks * count - place).round(_KNOT_DIGITS - 3).clip(0, 1))
    own = _with_knots(basis.degree, breaks[1:-1], basis.degree)
    return own, own.interpolate(basis.at((place + own.nodes) / count))


def reduce_degree(basis: Basis, net: Floats, precision: float) -> tuple[Basis, Floats]:
    """Return splines of a higher degree as cubics, if that is all they are. Both nets are in piecewise Bézier form."""
    if basis.degree <= _CUBIC:
        return basis, net
    cubic = _with_knots(_CUBIC, basis.breaks[1:-1], _CUBIC)
    fewer = np.tensordot(conversion(basis, cubic), net, 1)
    is_cubic = np.abs(np.tensordot(conversion(cubic, basis), fewer, 1) - net).max() <= precision
    return (cubic, fewer) if is_cubic else (basis, net)


def remove_knots(basis: Basis, net: Floats, precision: float) -> tuple[Basis, Floats]:
    """Return the same splines on the fewest knots. The `net` (size, ...) is in piecewise Bézier form.

    A derivative counts as continuous if its jump moves no point of the spans beside it by more than `precision`.
    """
    if basis.size == basis.degree + 1:
        return basis, net
    columns = np.ascontiguousarray(net).reshape(len(net), -1)
    needed = _multiplicities(basis, columns, precision)
    # Jumps that are each too small to see can add up over a long span, which simple knots prevent.
    for counts in (tuple(needed.tolist()), tuple(np.maximum(needed, 1).tolist())):
        lean, to_lean, back = _removal(basis, counts)
        fewer = to_lean @ columns
        drift = back @ fewer
        drift -= columns
        if max(drift.max(), -drift.min()) <= _LARGEST_DRIFT * precision:
            return lean, fewer.reshape(-1, *net.shape[1:])
    return basis, net


@lru_cache(maxsize=1024)
def _common_bezier(bases: frozenset[Basis]) -> Basis:
    breaks = np.unique(np.concatenate([basis.breaks for basis in bases]).round(_KNOT_DIGITS))
    degree = max(basis.degree for basis in bases)
    return _with_knots(degree, breaks[1:-1], degree)


def _with_knots(degree: int, inner: Floats, counts: Ints | int) -> Basis:
    return Basis(degree, (0.0,) * (degree + 1) + tuple(np.repeat(inner, counts).tolist()) + (1.0,) * (degree + 1))


def _multiplicities(basis: Basis, columns: Floats, precision: float) -> Ints:
    """How often each inner knot is needed: once for each derivative from the first that jumps."""
    degree, weights = basis.degree, _jump_weights(basis)
    row, step = columns.strides
    shape = len(weights), 2 * degree + 1, columns.shape[1]
    jumps = weights @ np.ndarray(shape, columns.dtype, columns, 0, (degree * row, row, step))
    return np.asarray(((np.abs(jumps, out=jumps).max(axis=2) > precision) * np.arange(degree, 0, -1)).max(axis=1))


@lru_cache(maxsize=1024)
def _jump_weights(basis: Basis) -> Floats:
    """(joints, degree, 2 degree + 1) from the points of two spans to how far the jump of each derivative moves them."""
    widths = basis.breaks[1:, None, None] - basis.breaks[:-1, None, None]
    shorter, orders = np.minimum(widths[:-1], widths[1:]), np.arange(1, basis.degree + 1)[:, None]
    before, after = _differences(basis.degree)
    return np.asarray(after * (shorter / widths[1:]) ** orders - before * (shorter / widths[:-1]) ** orders)


@cache
def _differences(degree: int) -> Floats:
    """(2, degree, 2 degree + 1) the Taylor coefficients at a joint, from the points before it and from those after."""
    unit = np.eye(2 * degree + 1)
    terms = [
        comb(degree, order) * np.diff(unit, order, axis=0)[[degree - order, degree]] for order in range(1, degree + 1)
    ]
    return np.stack(terms, axis=1)


@lru_cache(maxsize=256)
def _removal(basis: Basis, counts: tuple[int, ...]) -> tuple[Basis, Floats, Floats]:
    """The basis with these multiplicities, and the matrices into it, by interpolation, and back, span by span."""
    degree = basis.degree
    lean = _with_knots(degree, basis.breaks[1:-1], np.array(counts))
    values = lean.at(np.concatenate([lean.nodes, basis.nodes]))
    to_lean = np.linalg.inv(values[: lean.size]) @ basis.at(lean.nodes)
    to_lean[np.abs(to_lean) < 1e-14] = 0.0
    spans = values[lean.size + degree * np.arange(basis.spans)[:, None] + np.arange(degree + 1)]
    return lean, to_lean, np.concatenate([(_from_values(degree) @ spans).reshape(-1, lean.size), values[-1:]])


@cache
def _from_values(degree: int) -> Floats:
    """(degree, degree + 1) from the values at even steps along a span to its Bézier points but the last."""
    span = Basis.uniform(degree, 1)
    return np.linalg.inv(span.at(span.nodes))[:-1]
