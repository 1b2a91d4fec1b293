from dataclasses import replace

import numpy as np
import pytest

import breps
import shapes
from mesh_to_nurbs.core.arrays import norm
from mesh_to_nurbs.core.measure.deviations import DeviationMeter
from mesh_to_nurbs.core.mesh.closest import ClosestPoints


@pytest.mark.parametrize("shape", ["any", "obtuse", "sliver", "collinear", "segment", "point"])
def test_the_foot_on_a_triangle_of_any_shape_is_its_closest_point(shape):
    random = np.random.default_rng(0)
    a, b, c = random.normal(size=(3, 3))
    off = {"any": 1.0, "obtuse": 0.1, "sliver": 1e-9}.get(shape, 0.0)
    corners = np.array({"segment": [a, b, b], "point": [a, a, a]}.get(shape, [a, b, 0.7 * a + 0.3 * b + off * c]))
    points = corners.mean(axis=0) + 2 * random.normal(size=(300, 3))
    for turn in range(3):
        feet = ClosestPoints(corners, np.roll([[0, 1, 2]], turn)).find(points)
        # A point of a convex set is the closest if no corner lies at an acute angle from it.
        assert np.einsum("nk,nck->nc", points - feet.points, corners - feet.points[:, None]).max() < 1e-7
        weights = np.linalg.lstsq(np.c_[corners, [1, 1, 1]].T, np.c_[feet.points, np.ones(300)].T, rcond=1e-7)[0]
        assert weights.T @ corners == pytest.approx(feet.points, abs=1e-7)
        assert (corners.min(axis=0) - 1e-12 <= feet.points).all() and (feet.points <= corners.max(axis=0) + 1e-12).all()
        assert feet.distance == pytest.approx(norm(points - feet.points))


def test_an_estimate_is_never_too_near_and_mostly_right():
    vertices, faces = shapes.sphere(0.5)
    closest, random = ClosestPoints(vertices, faces), np.random.default_rng(0)
    points = np.einsum("nc,nck->nk", random.dirichlet([1, 1, 1], 500), vertices[random.choice(faces, 500)]) * 1.004
    excess = closest.estimate(points, 0.0).distance - closest.among(points, np.arange(len(faces))).distance
    assert excess.min() > -1e-12 and np.mean(excess < 1e-4) > 0.95


@pytest.mark.parametrize("limit", [0.008, 1.0])
def test_a_limit_leaves_out_no_gap_that_matters_as_patches_change(limit):
    closest, brep = ClosestPoints(*shapes.sphere(0.2)), breps.ball(0.2, cuts=2)
    meter = DeviationMeter(closest)
    for changed, factor in ((None, 1.0), ([3], 1.08), ([], 1.0), ([7], 0.9), ([3], 1 / 1.08)):
        patches = list(brep.patches)
        for number in changed or []:
            points = patches[number].points.copy()
            points[1:-1, 1:-1] *= factor
            patches[number] = replace(patches[number], points=points)
        brep = replace(brep, patches=tuple(patches))
        found = meter.gaps(brep, None if changed is None else np.array(changed, dtype=np.int64), limit)
        every = DeviationMeter(closest).gaps(brep)
        assert len(found.distance) < len(every.distance)
        for way in (False, True):
            own, expected = (np.sort(one.distance[one.from_mesh == way])[::-1] for one in (found, every))
            count = np.count_nonzero(expected > 1.01 * min(0.4 * limit, 0.6 * expected[0]))
            assert count and own[:count] == pytest.approx(expected[:count], rel=0.01)
