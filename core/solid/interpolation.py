"""Cubic splines that follow a curve which is known only point by point."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_banded

from ..arrays import Bools, Floats
from ..brep.basis import Basis
from .curves import SplineCurve

_PROBES = np.array([0.2, 0.5, 0.8])  # in each interval
_ROUNDS = 12
_MOST_POINTS = 2000


def follow(t: Floats, values: Floats, correct: Callable[[Floats, Floats], tuple[Floats, Bools]]) -> SplineCurve:
    """Interpolate values (N, K) at t (N,), which rises from 0 to 1, and halve each interval in which the spline is off.

    `correct(t, guesses)` returns the true values, and whether each guess is too far from its own. The number of points
    is limited, so a caller that needs a bound must measure the result.
    """
    for _ in range(_ROUNDS):
        spline = _interpolate(t, values)
        probes = t[:-1, None] + np.diff(t)[:, None] * _PROBES
        truth, is_off = correct(probes.ravel(), spline.at(probes.ravel()))
        halved = np.flatnonzero(is_off.reshape(probes.shape).any(axis=1))
        if not len(halved) or len(t) + len(halved) > _MOST_POINTS:
            break
        t = np.insert(t, halved + 1, probes[halved, 1])
        values = np.insert(values, halved + 1, truth[len(_PROBES) * halved + 1], axis=0)
    return spline


def _interpolate(t: Floats, values: Floats) -> SplineCurve:
    """The not-a-knot cubic spline through the values, or the polynomial through fewer than four."""
    degree = min(3, len(t) - 1)
    basis = Basis(degree, tuple(t[[0] * (degree + 1) + [*range(2, len(t) - 2)] + [-1] * (degree + 1)].tolist()))
    columns, weights = basis.window(t)
    bands = np.zeros((2 * degree + 1, len(t)))
    bands[degree + np.arange(len(t))[:, None] - columns, columns] = weights
    return SplineCurve(basis, solve_banded((degree, degree), bands, values, check_finite=False))
