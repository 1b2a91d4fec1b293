"""Patches as one table of polynomial pieces, so that scattered points of all of them are evaluated in one pass."""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from math import factorial, perm
from threading import Lock

import numpy as np

from ..arrays import Floats, Ints
from .basis import Basis
from .patch import PatchGroup, evaluate_grid, homogeneous, projected

_CHUNK = 3072  # points evaluated at once, so that their gathered pieces stay in the cache
_APART = 2.0  # between the knots of two bases, in the one sorted list of all
_FILLING = Lock()  # a model is measured and searched for faults at once


class Pieces:
    """Each piece is the Taylor polynomial of a knot span about its middle. All have the highest degree of any."""

    def __init__(self, groups: Sequence[PatchGroup]) -> None:
        count = sum(len(group.members) for group in groups)
        self._order = 1 + max(max(group.u.degree, group.v.degree) for group in groups)
        width = max(group.nets.shape[-1] for group in groups)
        bases = list(dict.fromkeys(basis for group in groups for basis in (group.u, group.v)))
        self._starts = np.concatenate([_APART * number + basis.breaks[:-1] for number, basis in enumerate(bases)])
        self._middles = np.concatenate([_middles(basis) for basis in bases])
        self._is_even = all(np.array_equal(basis.breaks * basis.spans, range(basis.spans + 1)) for basis in bases)
        self._span_counts = np.array([basis.spans for basis in bases])
        self._first_span = np.cumsum(self._span_counts) - self._span_counts

        self._basis_of = np.empty((2, count), dtype=np.int64)
        self._first_row = np.empty(count, dtype=np.int64)
        self._groups, self._is_tabled = groups, np.zeros(count, dtype=bool)
        for group in groups:
            self._basis_of[:, group.members] = [[bases.index(group.u)], [bases.index(group.v)]]
        # Patches take their rows when they are first asked for, so that untouched memory stays untouched.
        size = sum(group.u.spans * group.v.spans * len(group.members) for group in groups)
        self._table, self._used = np.empty((size * self._order, self._order * width)), 0

    def _fill(self, patch: Ints) -> None:
        """Work out the pieces of these patches. A round of a fit asks for few."""
        is_wanted = np.zeros_like(self._is_tabled)
        is_wanted[patch] = True
        is_wanted &= ~self._is_tabled
        width = self._table.shape[1] // self._order
        for group in self._groups:
            if not len(own := np.flatnonzero(is_wanted[group.members])):
                continue
            nets = group.nets.take(own, axis=0)
            nets = nets if nets.shape[-1] == width else homogeneous(nets, np.ones(nets.shape[:-1]))
            along_u, along_v = _taylor(group.u, self._order), _taylor(group.v, self._order)
            each = len(along_u) * group.v.spans  # rows, by span along u, power of u and span along v
            rows = self._table[self._used : self._used + each * len(own)].reshape(len(own), len(along_u), -1)
            evaluate_grid(nets, along_u, along_v, rows)
            self._first_row[group.members[own]] = self._used + each * np.arange(len(own))
            self._used += each * len(own)
        self._is_tabled |= is_wanted

    def evaluate(self, patch: Ints, uv: Floats, derivatives: tuple[tuple[int, int], ...]) -> Floats:
        """Return the (du, dv) `derivatives` of the patches (N,) at uv (2, N), as (D, 3, N)."""
        if not self._is_tabled[patch].all():
            with _FILLING:
                self._fill(patch)
        basis = self._basis_of.take(patch, axis=1)
        counts = self._span_counts.take(basis)
        (i, j), middles = self._spans(basis, counts, np.minimum(np.maximum(uv, 0.0), 1.0))
        uv, stride = uv - middles, counts[1]
        first, powers_of_u = self._first_row[patch] + i * self._order * stride + j, np.arange(self._order)[:, None]
        most = 1 + max(map(max, derivatives))
        out = np.empty((len(derivatives), 3, len(patch)))
        for start in range(0, len(patch), _CHUNK):
            rows = slice(start, start + _CHUNK)
            powers = _powers(uv[:, rows], self._order, most)
            pieces = self._table.take(first[rows] + powers_of_u * stride[rows], axis=0)
            pieces = np.ascontiguousarray(pieces.swapaxes(1, 2))
            curves = [np.einsum("an,abn->bn", powers[du][:, 0], pieces[du:]) for du in range(most)]
            curves = [curve.reshape(self._order, -1, curve.shape[1]) for curve in curves]
            for values, derivative in zip(out, derivatives, strict=True):
                values[:, rows] = projected(partial(_along_v, curves, powers), *derivative).T
        return out

    def _spans(self, basis: Ints, counts: Ints, uv: Floats) -> tuple[Ints, Floats]:
        """The number within its basis and the middle of the span at each parameter."""
        if self._is_even:
            span = np.fmin(np.floor(uv * counts), counts - 1)
            return span.astype(np.int64), (span + 0.5) / counts
        span = self._starts.searchsorted(_APART * basis + uv, side="right") - 1
        return span - self._first_span.take(basis), self._middles.take(span)


def _along_v(curves: list[Floats], powers: list[Floats], du: int, dv: int) -> Floats:
    return np.einsum("bn,bkn->kn", powers[dv][:, 1], curves[du][dv:]).T


def _powers(uv: Floats, order: int, count: int) -> list[Floats]:
    """The first derivatives of 1, t, t² and so on. Number d is (order - d, 2, N), without those that are zero."""
    plain = np.empty((order, *uv.shape))
    plain[0] = 1.0
    for power in range(1, order):
        np.multiply(plain[power - 1], uv, out=plain[power])
    return [plain, *(plain[: max(order - times, 0)] * _factors(order, times) for times in range(1, count))]


@cache
def _factors(order: int, times: int) -> Floats:
    return np.array([float(perm(power, times)) for power in range(times, order)]).reshape(-1, 1, 1)


def _middles(basis: Basis) -> Floats:
    return (basis.breaks[:-1] + basis.breaks[1:]) / 2


@lru_cache(maxsize=256)
def _taylor(basis: Basis, order: int) -> Floats:
    """(spans * order, size) the matrix from a spline's coefficients to those of its pieces."""
    terms = [basis.at(_middles(basis), power) / factorial(power) for power in range(basis.degree + 1)]
    return np.pad(np.stack(terms, axis=1), ((0, 0), (0, order - len(terms)), (0, 0))).reshape(-1, basis.size)
