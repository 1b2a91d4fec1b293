"""The pieces of the cage fit, each against what it must equal."""

from dataclasses import replace

import numpy as np
import pytest

import shapes
from mesh_to_nurbs.core.arrays import norm
from mesh_to_nurbs.core.brep.assemble import side_points
from mesh_to_nurbs.core.brep.face_tags import FaceTags
from mesh_to_nurbs.core.brep.primitives import Plane
from mesh_to_nurbs.core.brep.topology import QuadTopology
from mesh_to_nurbs.core.fit.cage.assembly import build_hierarchy
from mesh_to_nurbs.core.fit.cage.cells import NO_CELLS, Cells
from mesh_to_nurbs.core.fit.cage.conformity import NO_PINS, Conformity
from mesh_to_nurbs.core.fit.cage.control_cage import classify_vertices
from mesh_to_nurbs.core.fit.cage.crushed import crushed_patches
from mesh_to_nurbs.core.fit.cage.fitter import Weights
from mesh_to_nurbs.core.fit.cage.mending import Mending
from mesh_to_nurbs.core.fit.cage.rounding import rounded
from mesh_to_nurbs.core.fit.cage.sampler import Sampler
from mesh_to_nurbs.core.fit.cage.samples import bending_matrix
from mesh_to_nurbs.core.measure.deviations import Deviations
from mesh_to_nurbs.core.measure.folds import find_folds
from mesh_to_nurbs.core.measure.inspection import Fit
from mesh_to_nurbs.core.measure.projection import FRAME
from mesh_to_nurbs.core.measure.seams import measure_seams

POINTS, TRIANGLES = shapes.box(divisions=4)
TOPOLOGY = QuadTopology.from_quads(shapes.quads_of(TRIANGLES))
COUNT = len(TOPOLOGY.quads)
ANGLES = np.full(4 * COUNT, np.pi / 2)


def with_a_tile(tags):
    """Four quads in the middle of the top, with creases round them, and one of their corners."""
    centres = POINTS[TOPOLOGY.quads].mean(axis=1)
    middle = POINTS.mean(axis=0) + np.array([0, 0, 0.5])
    on_tile = norm(centres - middle) < 0.2
    creases = np.repeat(on_tile, 4) != on_tile[TOPOLOGY.twin // 4]
    is_corner = np.isclose(norm(POINTS - middle), np.hypot(0.25, 0.25))
    cage = classify_vertices(TOPOLOGY, replace(tags, creases=creases), ANGLES, is_corner)
    corner = np.flatnonzero(is_corner)[0]
    return cage, corner, np.flatnonzero(np.equal(TOPOLOGY.quads, corner).any(axis=1) & ~on_tile)


def largest_gap(brep):
    sides = side_points(brep, 9)
    return norm(sides - sides[brep.topology.twin, ::-1]).max()


def test_the_sampler_evaluates_the_model_and_gathers_by_the_transpose():
    random = np.random.default_rng(0)
    cage = classify_vertices(TOPOLOGY, FaceTags.none(COUNT), ANGLES, np.zeros(len(POINTS), dtype=bool))
    space = build_hierarchy(cage, Cells.at(np.array([3, 40]), random.random((2, 2)), np.array([2, 3])))
    detail = random.integers(-1, 3, COUNT)
    bending = random.random(COUNT) * (detail >= 0)
    sampler = Sampler(space, detail, (np.arange(9), random.random((9, 2))), bending)
    quad, uv, weights, is_gauss = sampler.samples
    unknowns, forces = random.normal(size=(len(space.names), 3)), random.normal(size=(3, 3, len(quad)))

    frames, nets = sampler.evaluate(unknowns)
    assert np.allclose(frames.swapaxes(1, 2), space.model(unknowns).evaluate(quad, uv, FRAME))
    assert np.allclose(np.bincount(quad, weights * is_gauss, COUNT), detail >= 0)
    pulls = sum(space.rows(quad, uv, *order).T @ own.T for order, own in zip(FRAME, forces, strict=True))
    assert np.allclose(sampler.gather(forces, nets), pulls + bending_matrix(space, bending) @ unknowns)


def test_the_seams_round_a_corner_without_a_cap_are_closed_at_any_levels():
    top = Plane(POINTS.max(axis=0), np.array([0.0, 0.0, 1.0]))
    on_top = (POINTS[TOPOLOGY.quads, 2] == top.point[2]).all(axis=1)
    cage, _, beside = with_a_tile(FaceTags((top,), on_top - 1, np.zeros(4 * COUNT, dtype=bool)))
    space = build_hierarchy(cage, NO_CELLS, np.where(np.arange(COUNT) == beside[0], 2, 0))
    moved = POINTS + np.random.default_rng(1).normal(0, 0.03, POINTS.shape) * [1, 1, 0]
    assert largest_gap(space.model(moved)) < 1e-12


@pytest.mark.parametrize(("strikes", "edges"), [(1, 2), (2, 4)])
def test_a_corner_that_stays_folded_gets_edges_and_the_rest_stays_smooth(strikes, edges):
    cage, corner, beside = with_a_tile(FaceTags.none(COUNT))
    brep = build_hierarchy(cage, NO_CELLS).model(POINTS)
    fit = Fit(brep, Deviations.none(), beside[:1], np.array([[0.5, 0.5]]))
    mending, weights = Mending(np.zeros(4 * COUNT, dtype=bool)), Weights.even(COUNT, 1.0, 0.01)
    for _ in range(strikes):
        cage, weights = mending.strike(fit, cage, weights)
    assert np.count_nonzero(cage.tags.creases[TOPOLOGY.quads.ravel() == corner]) == edges
    brep = build_hierarchy(cage, NO_CELLS).model(POINTS + np.random.default_rng(2).normal(0, 0.02, POINTS.shape))
    assert largest_gap(brep) < 1e-12
    assert measure_seams(brep).degrees.max() < 1e-6


def test_rounding_unfolds_the_cage_and_leaves_its_creases_and_the_rest():
    cage, _, _ = with_a_tile(FaceTags.none(COUNT))
    space = build_hierarchy(cage, NO_CELLS)
    tangled = POINTS.copy()
    vertex = norm(POINTS - POINTS.mean(axis=0) - [0.5, 0, 0]).argmin()
    tangled[vertex, 1] += 0.9
    assert len(find_folds(space.model(tangled))[0])

    chosen = (norm(POINTS[TOPOLOGY.quads] - POINTS[vertex]) < 0.7).any(axis=1)
    points = rounded(cage, tangled, chosen)
    assert not len(find_folds(space.model(points))[0])
    stays = ~np.isin(np.arange(len(POINTS)), TOPOLOGY.quads[chosen])
    stays[TOPOLOGY.quads.ravel()[cage.is_sharp]] = True
    assert np.array_equal(points[stays], POINTS[stays])


def test_rounding_a_whole_cube_leads_towards_a_ball_of_its_volume():
    cage = classify_vertices(TOPOLOGY, FaceTags.none(COUNT), ANGLES, np.zeros(len(POINTS), dtype=bool))
    points = rounded(cage, POINTS, np.ones(COUNT, dtype=bool))
    before, after = (norm(one - POINTS.mean(axis=0)) for one in (POINTS, points))
    assert np.ptp(after) < np.ptp(before) / 2
    assert shapes.enclosed_volume(points, TRIANGLES) == pytest.approx(1.0, rel=0.1)


@pytest.mark.parametrize(("size", "is_crushed"), [(1.0, False), (2e-4, True)])
def test_a_patch_beside_an_exact_face_is_crushed_if_it_bends_tighter_than_triangles_sag(size, is_crushed):
    top = Plane(POINTS.max(axis=0), np.array([0.0, 0.0, 1.0]))
    centres = POINTS[TOPOLOGY.quads].mean(axis=1) - POINTS.mean(axis=0)
    on_top = (centres[:, 2] > 0.49) & (np.abs(centres[:, :2]).max(axis=1) < 0.2)
    tags = FaceTags((top,), on_top - 1, np.zeros(4 * COUNT, dtype=bool))
    cage = classify_vertices(TOPOLOGY, tags, ANGLES, np.zeros(len(POINTS), dtype=bool))
    steep = POINTS - POINTS.mean(axis=0)
    steep[steep[:, 2] < 0.49, 2] -= 2.0
    brep = build_hierarchy(cage, NO_CELLS).model(size * (steep - [0, 0, 0.5]) + [0, 0, top.point[2]])
    assert np.isin(np.flatnonzero(TOPOLOGY.touching(on_top) & ~on_top), crushed_patches(brep)).any() == is_crushed


def test_a_window_keeps_the_tangency_of_a_quad_that_moves_beside_a_face_that_does_not():
    top = Plane(POINTS.max(axis=0), np.array([0.0, 0.0, 1.0]))
    on_top = (POINTS[TOPOLOGY.quads, 2] == top.point[2]).all(axis=1)
    tags = FaceTags((top,), on_top - 1, np.zeros(4 * COUNT, dtype=bool))
    space = build_hierarchy(classify_vertices(TOPOLOGY, tags, ANGLES, np.zeros(len(POINTS), dtype=bool)), NO_CELLS)
    conformity = Conformity(space, *NO_PINS, space.within(~on_top))
    leaving = np.flatnonzero(~np.repeat(on_top, 4) & on_top[TOPOLOGY.twin // 4])
    assert np.array_equal(np.unique(conformity.halves[conformity.is_across]), leaving)
