"""The spline space over a cage: its ends, its partial rebuilding, and what is carried from one space to the next."""

from dataclasses import replace

import numpy as np
import pytest

import shapes
from mesh_to_nurbs.core import Settings
from mesh_to_nurbs.core.arrays import norm
from mesh_to_nurbs.core.brep.assemble import side_points
from mesh_to_nurbs.core.brep.face_tags import FaceTags
from mesh_to_nurbs.core.brep.primitives import Cylinder, Plane
from mesh_to_nurbs.core.brep.topology import QuadTopology
from mesh_to_nurbs.core.fit.cage.assembly import build_hierarchy
from mesh_to_nurbs.core.fit.cage.cells import NO_CELLS, Cells, is_end
from mesh_to_nurbs.core.fit.cage.clearances import Clearances
from mesh_to_nurbs.core.fit.cage.conformity import NO_PINS, Conformity
from mesh_to_nurbs.core.fit.cage.control_cage import classify_vertices
from mesh_to_nurbs.core.fit.cage.crushed import crushed_patches
from mesh_to_nurbs.core.fit.cage.owners import Owners
from mesh_to_nurbs.core.fit.cage.polishing import Spline, carry_polish, polish
from mesh_to_nurbs.core.fit.cage.target import CageTarget
from mesh_to_nurbs.core.fit.cage.wedges import Wedges
from mesh_to_nurbs.core.layout.aligned.method import AlignedMethod
from mesh_to_nurbs.core.measure.deviations import DeviationMeter
from mesh_to_nurbs.core.measure.seams import measure_seams
from mesh_to_nurbs.core.mesh.facing import FacingPoints
from mesh_to_nurbs.core.pipeline.preparing import prepare_part
from mesh_to_nurbs.core.progress import Clock

POINTS, TRIANGLES = shapes.box(divisions=6)
TOPOLOGY = QuadTopology.from_quads(shapes.quads_of(TRIANGLES))
COUNT = len(TOPOLOGY.quads)
ANGLES = np.full(4 * COUNT, np.pi / 2)
CYLINDER = Cylinder(np.zeros(3), np.array([0.0, 0.0, 1.0]), 0.03, False)


def with_a_round_tile():
    """Four quads on the top that stand for a cylinder, with creases round them."""
    middle = POINTS.mean(axis=0) + np.array([0, 0, 0.5])
    on_tile = norm(POINTS[TOPOLOGY.quads].mean(axis=1) - middle) < 0.15
    tags = FaceTags((CYLINDER,), on_tile - 1, np.repeat(on_tile, 4) != on_tile[TOPOLOGY.twin // 4])
    return classify_vertices(TOPOLOGY, tags, ANGLES, np.isclose(norm(POINTS - middle), np.hypot(1, 1) / 6))


def quarter_pipe():
    """An open cage of four by two quads on a quarter of the cylinder, and its vertices."""
    numbers = np.arange(15).reshape(5, 3)
    quads = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], axis=-1).reshape(-1, 4)
    tags = FaceTags((CYLINDER,), np.zeros(8, dtype=np.int64), np.zeros(32, dtype=bool))
    cage = classify_vertices(
        QuadTopology.from_quads(quads), tags, ANGLES[:32], np.isin(numbers.ravel(), [0, 2, 12, 14])
    )
    return cage, CYLINDER.at(np.indices((5, 3)).reshape(2, -1).T * [np.pi / 8, 0.012])


def random_cells(random, count=5):
    return Cells.at(random.integers(COUNT, size=count), random.random((count, 2)), random.integers(1, 4, count))


def test_the_ends_of_round_outlines_keep_the_model_closed_and_smooth():
    space = build_hierarchy(with_a_round_tile(), NO_CELLS)
    assert np.count_nonzero(is_end(space.names)) == 8
    unknowns = space.without_offsets(POINTS) + np.random.default_rng(0).normal(0, 0.01, (len(space.names), 3))
    brep = space.model(unknowns)
    sides = side_points(brep, 9)
    assert norm(sides - sides[TOPOLOGY.twin, ::-1]).max() < 1e-12
    assert measure_seams(brep).degrees.max() < 1e-5


def test_an_arc_has_its_curvature_up_to_its_end_without_the_finest_level():
    cage, points = quarter_pipe()
    space = build_hierarchy(cage, NO_CELLS)
    rough = Spline(space, Conformity(space, *NO_PINS).restore(points))
    (space, unknowns), inexact = polish(rough, None, 6, lambda: None)
    first, second = space.model(unknowns).evaluate(np.array([0]), np.zeros((1, 2)), ((1, 0), (2, 0)))[:, 0]
    assert not len(inexact)
    assert space.levels.max() < 4
    assert norm(np.cross(first, second)) / norm(first) ** 3 == pytest.approx(1 / CYLINDER.radius, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_hierarchy_that_is_built_like_another_is_the_one_built_afresh(seed):
    random, cage = np.random.default_rng(seed), with_a_round_tile()
    common = random_cells(random)
    before = build_hierarchy(cage, common | random_cells(random, 1))
    creased = np.isin(TOPOLOGY.edge_of, random.choice(TOPOLOGY.edge_of, 1))
    cage, cells = cage.with_creases(creased), common | random_cells(random, 1)
    fresh, rebuilt = build_hierarchy(cage, cells), build_hierarchy(cage, cells, like=before)
    unknowns = random.normal(size=(len(fresh.names), 3))
    assert np.array_equal(rebuilt.names, fresh.names)
    assert rebuilt.nets(unknowns) == pytest.approx(fresh.nets(unknowns), abs=1e-12)
    assert fresh.matrix @ unknowns == pytest.approx(fresh.nets(unknowns), abs=1e-12)


def test_a_polish_is_carried_over_to_a_moved_cage_but_for_the_quads_at_fault():
    cage, points = quarter_pipe()
    space = build_hierarchy(cage, NO_CELLS)
    rough, moved = Spline(space, points), Spline(space, points + np.array([0, 0, 0.1]))
    polished = polish(rough, None, 6, lambda: None)[0]
    carried = carry_polish(rough, polished, moved, np.arange(8) == 0)

    def middles(spline):
        return spline.space.model(spline.unknowns).evaluate(np.array([0, 7]), np.full((2, 2), 0.25))[0]

    assert norm(middles(polished) - middles(rough)).min() > 1e-5
    assert middles(carried)[0] == pytest.approx(middles(moved)[0], abs=1e-12)
    assert middles(carried)[1] == pytest.approx(middles(polished)[1] + [0, 0, 0.1], abs=1e-12)


@pytest.mark.parametrize(("radius", "is_crushed"), [(3e-4, False), (3e-5, True)])
def test_a_free_patch_is_crushed_if_it_bends_tighter_than_triangles_sag(radius, is_crushed):
    cage, points = quarter_pipe()
    cage = classify_vertices(cage.topology, FaceTags.none(8), cage.angles, cage.is_corner)
    narrow = points * [radius / CYLINDER.radius, radius / CYLINDER.radius, 1]
    assert len(crushed_patches(build_hierarchy(cage, NO_CELLS).model(narrow))) == 8 * is_crushed


def test_a_free_quad_finds_no_foot_on_an_exact_face():
    part = prepare_part(*shapes.torus(), Settings(features="off"))
    method = AlignedMethod(part, Clock())
    layout = method.lay_out(method.find_features()).layout
    middles = layout.target_vertices[layout.target_faces].mean(axis=1)
    # The upper half is cut loose, as a face between creases is.
    is_exact, count = middles[:, 2] > 0, len(layout.target_vertices)
    loose = {
        "target_vertices": np.tile(layout.target_vertices, (2, 1)),
        "target_faces": layout.target_faces + count * is_exact[:, None],
    }
    surface = CageTarget.of(replace(layout, target_is_exact=is_exact, **loose), part.marks, layout.volumes).surface
    assert not is_exact[surface.find(middles, surface.outward).face].any()


@pytest.mark.parametrize(("thickness", "is_pushed"), [(-0.001, True), (0.0, True), (0.01, False)])
def test_a_wedge_of_material_is_pushed_open_only_while_it_is_thin(thickness, is_pushed):
    points = np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 0], [1, 0, -thickness], [1, 1, -thickness]], float)
    topology = QuadTopology.from_quads(np.array([[1, 0, 2, 3], [0, 1, 5, 4]]))
    tags = FaceTags((Plane(np.zeros(3), CYLINDER.axis),), np.array([0, -1]), topology.twin >= 0)
    space = build_hierarchy(classify_vertices(topology, tags, ANGLES[:8], np.ones(6, dtype=bool)), NO_CELLS)
    springs = Wedges(space, -1.0 * (np.arange(8) == 4), 0.003).springs(points)
    forces = springs.forces(springs.wanted)
    assert (forces[4:, 2] < 0).all() == is_pushed
    assert not forces[2:4].any()


@pytest.mark.parametrize(("degrees", "is_shut"), [(1, True), (10, False)])
def test_a_knife_edge_counts_as_crushed(degrees, is_shut):
    depth = np.tan(np.radians(degrees))
    points = np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 0], [1, 0, -depth], [1, 1, -depth]], float)
    topology = QuadTopology.from_quads(np.array([[1, 0, 2, 3], [0, 1, 5, 4]]))
    tags = FaceTags((Plane(np.zeros(3), CYLINDER.axis),), np.array([0, -1]), topology.twin >= 0)
    space = build_hierarchy(classify_vertices(topology, tags, ANGLES[:8], np.ones(6, dtype=bool)), NO_CELLS)
    assert crushed_patches(space.model(points)).tolist() == [1] * is_shut


@pytest.mark.parametrize("thickness", [-0.0003, 0.0003, 0.0015])
def test_the_sides_of_a_wall_are_parted_the_way_that_the_mesh_has_them(thickness):
    plate = (POINTS - POINTS.mean(axis=0)) * [0.05, 0.05, 0.0015]
    is_middle = norm(plate[:, :2]) < 0.02
    points = np.where(is_middle[:, None], plate * [1, 1, thickness / 0.0015], plate)
    space = build_hierarchy(classify_vertices(TOPOLOGY, FaceTags.none(COUNT), ANGLES, is_middle & False), NO_CELLS)
    quads = np.flatnonzero(is_middle[TOPOLOGY.quads].all(axis=1))
    springs = Clearances(space, FacingPoints(plate, TRIANGLES), quads, 0.0035).springs(points)
    outward = (springs.forces(springs.wanted)[:, 2] * np.sign(plate[:, 2]))[is_middle]
    assert (outward > 0).all() if thickness < 0.0007 else not outward.any()


def test_a_model_is_the_same_when_only_the_moved_patches_are_worked_out():
    space = build_hierarchy(with_a_round_tile(), Cells.at(np.array([0]), np.full((1, 2), 0.5), np.array([2])))
    unknowns, window = space.without_offsets(POINTS), space.narrow_window(np.arange(COUNT) == 0)
    moved = unknowns + window.is_free[:, None] * np.random.default_rng(0).normal(0, 0.01, unknowns.shape)
    assert 0 < window.moves.mean() < 0.2
    patches = space.moved(space.model(unknowns), moved, window.moves).patches
    for one, other in zip(patches, space.model(moved).patches, strict=True):
        assert one.points == pytest.approx(other.points, abs=1e-14)


def test_a_point_of_the_mesh_pulls_on_its_own_piece_although_another_is_nearer():
    topology = QuadTopology.from_quads(np.concatenate([TOPOLOGY.quads, TOPOLOGY.quads + len(POINTS)]))
    cage = classify_vertices(topology, FaceTags.none(2 * COUNT), np.tile(ANGLES, 2), np.zeros(2 * len(POINTS), bool))
    centred = POINTS - POINTS.mean(axis=0)
    beside = centred + np.array([1.05, 0, 0])
    surface = FacingPoints(np.concatenate([centred, beside]), np.concatenate([TRIANGLES, TRIANGLES + len(POINTS)]))
    brep = build_hierarchy(cage, NO_CELLS).model(np.concatenate([0.8 * centred, beside]))
    quad, uv = np.arange(2 * COUNT), np.full((2 * COUNT, 2), 0.5)
    middles = surface.closest.vertices[topology.quads].mean(axis=1)
    pairs = DeviationMeter(surface.closest).to_model(brep, np.array([[0.5, 0.01, 0.02]]))
    assert pairs.patch[0] >= COUNT
    Owners(surface, quad, uv, middles, surface.closest.find(middles).face).reassign(brep, pairs, np.array([0]))
    assert pairs.patch[0] < COUNT
    assert pairs.distance[0] == pytest.approx(0.1, rel=0.01)
