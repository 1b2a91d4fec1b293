"""What stands in for the parts of scipy that are slow to load, against those parts."""

import numpy as np
import pytest
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline
from scipy.ndimage import gaussian_filter1d

from mesh_to_nurbs.core.brep.basis import Basis
from mesh_to_nurbs.core.brep.patch import Patch
from mesh_to_nurbs.core.mesh.chains import blur
from mesh_to_nurbs.core.solid.curves import SplineCurve
from mesh_to_nurbs.core.solid.interpolation import follow
from mesh_to_nurbs.core.solid.roots import bracketed_root
from mesh_to_nurbs.core.solid.spline_surface import SeldomAskedSurface

T = np.linspace(0, 1, 41)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_a_curve_and_its_parts_are_those_of_scipy(degree):
    basis = Basis(degree, (0.0,) * (degree + 1) + (0.1,) + (0.5,) * degree + (0.7,) + (1.0,) * (degree + 1))
    points = np.random.default_rng(degree).normal(size=(basis.size, 3))
    curve, truth = SplineCurve(basis, points), BSpline(basis.knots, points, degree)
    assert np.allclose(curve.at(1.2 * T - 0.1), truth(1.2 * T - 0.1), rtol=1e-12, atol=1e-12)
    for start, end in ((0.0, 0.7), (0.93, 0.05), (0.5, 1.0)):
        assert np.allclose(curve.between(start, end).at(T), truth(start + T * (end - start)), rtol=0, atol=1e-12)


def test_a_surface_and_its_tangents_are_those_of_scipy():
    random, u, v = np.random.default_rng(0), Basis.uniform(3, 4), Basis.uniform(2, 3, 2)
    points, uv = random.normal(size=(u.size, v.size, 3)), random.random((2, 30, 2)).round(1)
    truth = NdBSpline((np.array(u.knots), np.array(v.knots)), points, (3, 2))
    frames = SeldomAskedSurface(Patch(u, v, points)).frames(uv)
    assert np.allclose(frames, [truth(uv, nu=one) for one in ((0, 0), (1, 0), (0, 1))], rtol=0, atol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 12])
def test_interpolation_is_not_a_knot(count):
    t, values = np.linspace(0, 1, count) ** 2, np.random.default_rng(count).normal(size=(count, 2))
    curve = follow(t, values, lambda t, guesses: (guesses, t < 0))
    assert np.allclose(curve.at(T), make_interp_spline(t, values, k=min(3, count - 1))(T), rtol=0, atol=1e-11)


@pytest.mark.parametrize("shape", [np.expm1, np.sign, np.cbrt, lambda x: -(x**3)])
def test_a_root_is_found_at_a_jump_and_a_flat_too(shape):
    assert abs(bracketed_root(lambda x: float(shape(x - 0.3)), 0.0, 1.0, 1e-12) - 0.3) <= 1e-12


def test_a_loop_is_blurred_by_a_gaussian():
    values = np.random.default_rng(0).normal(size=(32, 3))
    blurred = blur(values[np.r_[:32, 0]], np.arange(33.0), 4.0, True)
    assert np.allclose(blurred[:-1], gaussian_filter1d(values, 4.0, axis=0, mode="wrap"))
