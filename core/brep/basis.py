"""B-spline bases on [0, 1] with clamped knots."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from ..arrays import Floats, Ints

_FEW = 64  # parameters, for which the values are kept: grids and quadratures ask for the same again and again


@dataclass(frozen=True)
class Basis:
    """The B-splines of one degree on one knot vector. Hashable, so that patches can be grouped by it."""

    degree: int
    knots: tuple[float, ...]

    @classmethod
    def uniform(cls, degree: int, spans: int, multiplicity: int = 1) -> "Basis":
        """Return the basis with equal spans, whose inner knots have that multiplicity."""
        inner = [step / spans for step in range(1, spans) for _ in range(multiplicity)]
        return cls(degree, (0.0,) * (degree + 1) + tuple(inner) + (1.0,) * (degree + 1))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def size(self) -> int:
        """The number of basis functions."""
        return len(self.knots) - self.degree - 1

    @cached_property
    def breaks(self) -> Floats:
        """The distinct knots."""
        return _read_only(np.array(sorted(set(self.knots)), dtype=np.float64))

    @cached_property
    def spans(self) -> int:
        """The number of knot intervals that are not empty."""
        return len(set(self.knots)) - 1

    def at(self, t: Floats, derivative: int = 0) -> Floats:
        """Return every function's value or derivative at t (N,), as (N, size)."""
        t = np.asarray(t, dtype=np.float64)
        if t.size <= _FEW and self.size <= _FEW:
            return _kept_matrix(self, t.tobytes(), derivative).reshape(*t.shape, self.size).copy()
        return _matrix(self, t.ravel(), derivative).reshape(*t.shape, self.size)

    def window(self, t: Floats, derivative: int = 0) -> tuple[Ints, Floats]:
        """Return the numbers and the values, both (N, degree + 1), of the functions whose support holds t (N,)."""
        first, values = self.window_columns(t, derivative)
        return first[:, None] + np.arange(self.degree + 1), np.ascontiguousarray(values.T)

    def window_columns(self, t: Floats, derivative: int = 0) -> tuple[Ints, Floats]:
        """Return the first number (N,) and the values (degree + 1, N) of `window`, by the Cox-de Boor recurrence."""
        degree = self.degree
        first = self._knots[degree + 1 : self.size].searchsorted(t, side="right")
        knots = self._knots_of_windows.take(first, axis=1)
        values = np.zeros((degree + 1, len(first)))
        values[0] = derivative <= degree
        for level in range(1, degree + 1):
            low, high = knots[degree - level : degree], knots[degree : degree + level]
            if level + derivative <= degree:
                passed_on = (t - low) / (high - low) * values[:level]
                values[:level] -= passed_on
            else:
                passed_on = level / (high - low) * values[:level]
                np.negative(passed_on, out=values[:level])
            values[1 : level + 1] += passed_on
        return first, values

    def reversed(self) -> "Basis":
        """Return the basis for the parameter 1 - t."""
        return self._reversed

    def bezier(self) -> "Basis":
        """Return the basis of the same spans with every inner knot at full multiplicity."""
        inner = np.repeat(self.breaks[1:-1], self.degree).tolist()
        return Basis(self.degree, (0.0,) * (self.degree + 1) + tuple(inner) + (1.0,) * (self.degree + 1))

    @cached_property
    def nodes(self) -> Floats:
        """The Greville abscissae, at which interpolation is well posed."""
        shifted = [self._knots[1 + step : 1 + step + self.size] for step in range(self.degree)]
        return np.asarray(sum(shifted) / self.degree)

    def interpolate(self, values: Floats) -> Floats:
        """Return the coefficients (size, K) of the splines that take `values` (size, K) at `nodes`."""
        coefficients = np.linalg.solve(self.at(self.nodes), values)
        coefficients[np.abs(coefficients) < 1e-14 * np.abs(coefficients).max(initial=0.0)] = 0.0
        return coefficients

    def into(self, finer: "Basis") -> Floats:
        """Return the matrix (finer.size, size) of knot insertion and degree elevation.

        The space of `finer` must contain this one.
        """
        return finer.interpolate(self.at(finer.nodes))

    def quadrature(self, order: int) -> tuple[Floats, Floats]:
        """Return the points and weights of Gauss-Legendre quadrature, with `order` points in each span."""
        points, weights = _gauss_legendre(order)
        starts = self.breaks[:-1, None]
        widths = self.breaks[1:, None] - starts
        return (starts + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()

    @cached_property
    def _reversed(self) -> "Basis":
        return Basis(self.degree, tuple(1.0 - knot for knot in reversed(self.knots)))

    @cached_property
    def _hash(self) -> int:
        return hash((self.degree, self.knots))

    @cached_property
    def _knots(self) -> Floats:
        return np.array(self.knots, dtype=np.float64)

    @cached_property
    def _knots_of_windows(self) -> Floats:
        """(2 degree, size - degree) the knots that shape the functions of each window."""
        return self._knots[np.arange(1, 2 * self.degree + 1)[:, None] + np.arange(self.size - self.degree)]


def _matrix(basis: Basis, t: Floats, derivative: int) -> Floats:
    first, values = basis.window_columns(t, derivative)
    matrix = np.zeros(len(t) * basis.size)
    matrix[first + basis.size * np.arange(len(t)) + np.arange(basis.degree + 1)[:, None]] = values
    return matrix.reshape(len(t), basis.size)


@lru_cache(maxsize=1024)
def _kept_matrix(basis: Basis, t: bytes, derivative: int) -> Floats:
    return _matrix(basis, np.frombuffer(t), derivative)


@cache
def _gauss_legendre(order: int) -> tuple[Floats, Floats]:
    """The points and weights on [-1, 1], from the Jacobi matrix (Golub and Welsch 1969)."""
    steps = np.arange(1, order)
    points, vectors = np.linalg.eigh(np.diag(steps / np.sqrt(4 * steps**2 - 1), -1))
    return (points - points[::-1]) / 2, vectors[0] ** 2 + vectors[0, ::-1] ** 2


def _read_only(values: Floats) -> Floats:
    values.flags.writeable = False
    return values
