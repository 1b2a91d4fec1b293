"""Tensor-product splines on the unit square, which may close up in u, and least squares in them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import comb
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, Ints, record
from ...brep.basis import Basis
from ...brep.patch import Patch
from .flattening import Closure

_ORDER = 3  # of the derivatives in the fairing energy
_BENDING = 0.01  # the weight of the second derivatives in it


@dataclass(frozen=True)
class Direction:
    """The splines of one parameter. Where it closes up, the last B-splines share the coefficients of the first."""

    degree: int
    breaks: tuple[float, ...]
    closure: Closure

    @cached_property
    def clamped(self) -> Basis:
        return Basis(self.degree, (0.0,) * self.degree + self.breaks + (1.0,) * self.degree)

    @cached_property
    def basis(self) -> Basis:
        if self.closure != "periodic":
            return self.clamped
        laps, place = np.divmod(np.arange(-self.degree, len(self.breaks) + self.degree), len(self.breaks) - 1)
        return Basis(self.degree, tuple((np.array(self.breaks)[place] + laps).tolist()))

    @property
    def size(self) -> int:
        return self.clamped.size - {"open": 0, "creased": 1, "periodic": self.degree}[self.closure]

    @property
    def nodes(self) -> Floats:
        """Where each coefficient acts most."""
        return self.wrapped(self.basis.nodes[: self.size])

    def wrapped(self, t: Floats) -> Floats:
        return t % 1 if self.closure == "periodic" else t

    def span_of(self, t: Floats) -> Ints:
        return np.searchsorted(self.breaks[1:-1], t)

    def widths(self, t: Floats) -> Floats:
        return np.asarray(np.diff(self.breaks)[self.span_of(t)])

    def halved(self, t: Floats) -> Self:
        """Return the splines that have a knot more in each span which holds one of t. A line stays one."""
        if self.degree == 1:
            return self
        breaks, spans = np.array(self.breaks), np.unique(self.span_of(t))
        return replace(self, breaks=tuple(np.sort(np.append(breaks, (breaks[spans] + breaks[spans + 1]) / 2)).tolist()))


@record
class SplineSpace:
    u: Direction
    v: Direction

    @property
    def size(self) -> int:
        return self.u.size * self.v.size

    @property
    def nodes(self) -> Floats:
        return np.stack(np.meshgrid(self.u.nodes, self.v.nodes, indexing="ij"), axis=-1).reshape(-1, 2)

    def rows(self, uv: Floats, du: int = 0, dv: int = 0) -> tuple[Ints, Floats]:
        """Return the numbers and values (N, K) of the functions at uv. A derivative is that across one knot span."""
        (i, a), (j, b) = self.u.basis.window(uv[:, 0], du), self.v.basis.window(uv[:, 1], dv)
        scale = self.u.widths(uv[:, 0]) ** du * self.v.widths(uv[:, 1]) ** dv
        numbers = (i % self.u.size)[:, :, None] * self.v.size + j[:, None]
        return numbers.reshape(len(uv), -1), ((a * scale[:, None])[:, :, None] * b[:, None]).reshape(len(uv), -1)

    def matrix(self, numbers: Ints, values: Floats) -> csr_array:
        starts = np.arange(len(numbers) + 1) * numbers.shape[1]
        return csr_array((values.ravel(), numbers.ravel(), starts), shape=(len(numbers), self.size))

    @cached_property
    def energy(self) -> Floats:
        """The matrix of the squared third derivatives, with each knot span as the unit of length.

        It is the change of curvature that it resists, so a fit stays round between far vertices, and does not wave.
        A little of the second derivatives keeps it straight between only two rows of vertices.
        """
        u, v = _grams(self.u), _grams(self.v)
        # The terms that have the same derivative in u are summed first, which saves products.
        partners = [comb(_ORDER, k) * v[_ORDER - k] for k in range(_ORDER + 1)]
        for k in range(3):
            partners[k] += _BENDING * comb(2, k) * v[2 - k]
        return np.asarray(sum(np.kron(own, partner) for own, partner in zip(u, partners, strict=True)))

    def patch(self, net: Floats) -> Patch:
        """Return the surface that has the coefficients (size, 3)."""
        grid = net.reshape(self.u.size, self.v.size, 3)
        return Patch(self.u.clamped, self.v.clamped, np.tensordot(_clamping(self.u), grid, 1))


def _values(direction: Direction, t: Floats, derivative: int = 0) -> Floats:
    sharing = np.eye(direction.size)[np.arange(direction.basis.size) % direction.size]
    return direction.basis.at(t, derivative) @ sharing


@lru_cache(maxsize=64)
def _clamping(direction: Direction) -> Floats:
    return direction.clamped.interpolate(_values(direction, direction.clamped.nodes))


@lru_cache(maxsize=64)
def _grams(direction: Direction) -> list[Floats]:
    t, weights = direction.clamped.quadrature(direction.degree + 1)
    widths = direction.widths(t)
    scaled = [_values(direction, t, k) * (widths**k * np.sqrt(weights / widths))[:, None] for k in range(_ORDER + 1)]
    return [values.T @ values for values in scaled]
