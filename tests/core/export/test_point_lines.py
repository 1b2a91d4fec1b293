import re

import numpy as np

from mesh_to_nurbs.core.export.point_lines import point_lines

REAL = r"(-?\d\.\d*(?:E-?\d+)?)"
LINE = re.compile(rf"#([1-9]\d*)=CARTESIAN_POINT\('',\({REAL},{REAL},{REAL}\)\);")


def read(names, points):
    return np.array([LINE.fullmatch(line).groups() for line in point_lines(names, points).splitlines()], dtype=float)


def test_points_of_any_size_read_back_to_fifteen_digits():
    random = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-270, 300)
    at_powers = np.column_stack([np.nextafter(powers, 0), powers, -np.nextafter(powers, np.inf)])
    points = np.r_[random.normal(size=(3000, 3)) * random.choice(powers, (3000, 3)), at_powers]
    names = np.r_[10 ** np.arange(12), random.integers(1, 10**9, len(points) - 12)]
    found = read(names, points)
    assert np.array_equal(found[:, 0], names)
    assert np.abs(found[:, 1:] / points - 1).max() < 6e-15


def test_short_decimals_and_zeros_read_back_exactly():
    points = np.r_[np.random.default_rng(1).integers(-(10**9), 10**9, (1000, 3)) / 1e4, [[0.0, -0.0, 1.0]]]
    assert np.array_equal(read(np.arange(1, 1002), points)[:, 1:], points)
    assert point_lines(np.array([7]), np.array([[-1e-320, 2.0, -95.3]])) == "#7=CARTESIAN_POINT('',(0.,2.,-9.53E1));\n"
