"""The functions of one quad of a cage.

Without its caps, the patch of a quad is a uniform bicubic B-spline, on a grid that reaches one row beyond each side.
That has far fewer coefficients than the patch has control points, and each is a vertex of a subdivision.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from ...arrays import Floats, Ints
from ...brep.basis import Basis
from ...brep.patch import evaluate_grid

TO_BEZIER = np.array([[1, 4, 1, 0], [0, 4, 2, 0], [0, 2, 4, 0], [0, 1, 4, 1]]) / 6

_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # of the functions of a span
_DENSE_LEVEL = 1  # up to this, one large product is quicker than many small ones
_CAP_ROWS = 5  # of control points from a corner, that a cap may change


@cache
def basis_of(level: int) -> Basis:
    """The basis of a quad's patch. It has double knots, which hold a cap too."""
    return Basis.uniform(3, 1 << level, 2)


@cache
def element_of(level: int, is_capped: bool) -> "Element":
    return Element(level, is_capped)


@dataclass(frozen=True)
class Element:
    """Its coefficients are those of the grid, and then the changes that caps make to the corners of the patch's net."""

    level: int
    is_capped: bool

    @property
    def side(self) -> int:
        """The number of the grid's coefficients each way."""
        return (1 << self.level) + 3

    @cached_property
    def cap_rows(self) -> Ints:
        """The rows of the patch's net that have changes, which are also its columns that do."""
        rows = np.arange(basis_of(self.level).size)
        return rows[(np.minimum(rows, rows[::-1]) < _CAP_ROWS) & self.is_capped]

    @property
    def size(self) -> int:
        return self.side**2 + len(self.cap_rows) ** 2

    def nets(self, coefficients: Floats) -> Floats:
        """Return the patches' nets (P, A, A, K) for the coefficients (P, size, K)."""
        (count, _, width), rows = coefficients.shape, self.cap_rows
        if self.level <= _DENSE_LEVEL and width == 3:
            size = basis_of(self.level).size
            return (coefficients.reshape(count, -1) @ self._into_points).reshape(count, size, size, 3)
        grids = coefficients[:, : self.side**2].reshape(count, self.side, self.side, width)
        nets = evaluate_grid(grids, self._into_net, self._into_net)
        changes = coefficients[:, self.side**2 :].reshape(count, len(rows), len(rows), width)
        halves = slice(len(rows) // 2), slice(-len(rows) // 2, None)
        for corner in product(halves, repeat=2) if self.is_capped else ():
            nets[:, *corner] += changes[:, *corner]
        return nets

    def on_grid(self, t: Floats, du: int, dv: int) -> Floats:
        """Return a derivative of every function at every pair of the parameters t (T,), as (T T, size)."""
        return np.hstack([np.kron(*pair) for pair in zip(self._factors(t, du), self._factors(t, dv), strict=True)])

    def at(self, uv: Floats, du: int, dv: int) -> tuple[Ints, Floats]:
        """Return the numbers and a derivative, both (N, 16) or with caps (N, 32), of the functions at uv (N, 2)."""
        numbers, values = _products(self._grid_window(uv[:, 0], du), self._grid_window(uv[:, 1], dv), self.side)
        if not self.is_capped:
            return numbers, values
        more = _products(self._cap_window(uv[:, 0], du), self._cap_window(uv[:, 1], dv), len(self.cap_rows))
        return np.hstack([numbers, self.side**2 + more[0]]), np.hstack([values, more[1]])

    def integral(self, du: int, dv: int) -> Floats:
        """Return the integrals (size, size) of the products of a derivative of the functions."""
        blocks = zip(self._grams[du], self._grams[dv], strict=True)
        return np.block([[np.kron(*pair) for pair in zip(*row, strict=True)] for row in blocks])

    @cached_property
    def bending(self) -> Floats:
        """(size, size) the thin-plate energy in the quad's own parameters."""
        return self.integral(2, 0) + 2 * self.integral(1, 1) + self.integral(0, 2)

    @cached_property
    def _grams(self) -> list[list[list[Floats]]]:
        """For each order of derivative, the integrals of the products of any two factors."""
        t, weights = basis_of(self.level).quadrature(4)
        orders = (self._factors(t, order) for order in range(3))
        return [[[one.T @ (weights[:, None] * other) for other in both] for one in both] for both in orders]

    @cached_property
    def _into_net(self) -> Floats:
        """With double knots, the Bézier points on the inner knots are no control points."""
        spans = 1 << self.level
        inner = [np.pad(TO_BEZIER[1:3], ((0, 0), (span, spans - 1 - span))) for span in range(spans)]
        return np.vstack([np.pad(TO_BEZIER[0], (0, spans - 1)), *inner, np.pad(TO_BEZIER[3], (spans - 1, 0))])

    @cached_property
    def _into_points(self) -> Floats:
        """(3 size, 3 A A) all of `nets` as one product."""
        return np.kron(self.nets(np.eye(self.size)[:, :, None]).reshape(self.size, -1), np.eye(3))

    def _factors(self, t: Floats, derivative: int) -> tuple[Floats, Floats]:
        """The functions of one parameter, for the grid and for the caps."""
        numbers, values = self._grid_window(t, derivative)
        on_grid = np.zeros((len(t), self.side))
        np.put_along_axis(on_grid, numbers, values, axis=1)
        return on_grid, basis_of(self.level).at(t, derivative)[:, self.cap_rows]

    def _grid_window(self, t: Floats, derivative: int) -> tuple[Ints, Floats]:
        spans = 1 << self.level
        span = (t * spans).astype(np.int64).clip(0, spans - 1)
        polynomials = np.polynomial.polynomial.polyder(_POWERS, derivative, spans)
        return span[:, None] + np.arange(4), np.polynomial.polynomial.polyval(t * spans - span, polynomials).T

    def _cap_window(self, t: Floats, derivative: int) -> tuple[Ints, Floats]:
        numbers, values = basis_of(self.level).window(t, derivative)
        place = np.searchsorted(self.cap_rows, numbers)
        return place, values * (self.cap_rows[place] == numbers)


def _products(along_u: tuple[Ints, Floats], along_v: tuple[Ints, Floats], side: int) -> tuple[Ints, Floats]:
    (i, one), (j, other) = along_u, along_v
    rows, columns = np.divmod(np.arange(16), 4)
    return i.take(rows, axis=1) * side + j.take(columns, axis=1), one.take(rows, axis=1) * other.take(columns, axis=1)
