import numpy as np
import pytest
from scipy.interpolate import BSpline

import breps
from mesh_to_nurbs.core.brep.basis import Basis
from mesh_to_nurbs.core.measure.seams import SECOND_ORDER, on_sides


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("count", [7, 200])
def test_a_basis_agrees_with_scipy_inside_at_its_knots_and_beyond_its_ends(degree, count):
    random = np.random.default_rng(degree)
    inner = np.repeat(np.sort(random.uniform(0.1, 0.9, 4)), random.integers(1, degree + 1, 4))
    basis = Basis(degree, (0.0,) * (degree + 1) + tuple(inner) + (1.0,) * (degree + 1))
    t = np.r_[basis.breaks, random.uniform(-0.1, 1.1, count)]
    for derivative in range(degree + 2):
        expected = BSpline(np.array(basis.knots), np.eye(basis.size), degree)(t, derivative)
        basis.at(t, derivative)[:] = 0.0  # which must not reach the values that are kept
        assert basis.at(t, derivative) == pytest.approx(expected, abs=1e-12 * np.abs(expected).max())
        numbers, values = basis.window(t, derivative)
        assert np.array_equal(values, np.take_along_axis(basis.at(t, derivative), numbers, axis=1))


@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_quadrature_is_exact_up_to_twice_its_order(order):
    t, weights = Basis(1, (0.0, 0.0, 0.3, 1.0, 1.0)).quadrature(order)
    powers = np.arange(2 * order)
    assert weights @ t[:, None] ** powers == pytest.approx(1 / (powers + 1), abs=1e-14)


def test_sides_scattered_points_and_single_patches_evaluate_alike():
    ball, t = breps.ball(0.5, cuts=2), np.array([0.0, 0.3, 1.0])
    halves = np.random.default_rng(0).permutation(4 * len(ball.patches))[:12]
    patch, uv = on_sides(halves, t)
    places = list(zip(patch, uv, strict=True))
    expected = np.array([[ball.patches[q].grid(at[:1], at[1:], *d)[0, 0] for q, at in places] for d in SECOND_ORDER])
    assert ball.evaluate(patch, uv, SECOND_ORDER) == pytest.approx(expected, abs=1e-11)
    along = ball.along_sides(halves, t, SECOND_ORDER).transpose(0, 3, 2, 1)
    assert along.reshape(expected.shape) == pytest.approx(expected, abs=1e-11)
