"""The hierarchical cage, against the mathematics of its joins, and its fit, against OpenCASCADE."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import breps
import shapes
from cad import Cad
from mesh_to_nurbs.core import Marks, Settings, convert
from mesh_to_nurbs.core.arrays import norm
from mesh_to_nurbs.core.brep.assemble import side_points
from mesh_to_nurbs.core.brep.face_tags import FaceTags
from mesh_to_nurbs.core.brep.topology import QuadTopology
from mesh_to_nurbs.core.errors import LayoutError
from mesh_to_nurbs.core.fit.cage.assembly import build_hierarchy
from mesh_to_nurbs.core.fit.cage.cells import NO_CELLS, Cells
from mesh_to_nurbs.core.fit.cage.control_cage import classify_vertices
from mesh_to_nurbs.core.layout.aligned.method import AlignedMethod
from mesh_to_nurbs.core.measure.seams import measure_seams
from mesh_to_nurbs.core.pipeline.convert import run_stages
from mesh_to_nurbs.core.pipeline.editing import adjust


def spindle(valence):
    """A closed cage with two poles of that valence, whose other vertices have three or four quads."""
    angles = np.pi * np.arange(2 * valence) / valence
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0.3 * (-1.0) ** np.arange(2 * valence)])
    points = np.concatenate([ring, [[0, 0, 1.0], [0, 0, -1.0]]])
    k = 2 * np.arange(valence)[:, None]
    top = np.column_stack([np.full(valence, 2 * valence), (k + np.arange(3)) % (2 * valence)])
    bottom = np.column_stack([np.full(valence, 2 * valence + 1), (k + np.arange(3, 0, -1)) % (2 * valence)])
    topology = QuadTopology.from_quads(np.concatenate([top, bottom]))
    angles, corners = np.full(8 * valence, np.pi / 2), np.zeros(len(points), dtype=bool)
    return classify_vertices(topology, FaceTags.none(2 * valence), angles, corners), points


def largest_gap(brep):
    sides = side_points(brep, 9)
    return norm(sides - sides[brep.topology.twin, ::-1]).max()


@pytest.mark.parametrize("valence", [3, 4, 5, 6, 7, 8])
def test_every_member_of_the_space_is_tangent_continuous(valence):
    cage, points = spindle(valence)
    random = np.random.default_rng(valence)
    cells = Cells.at(random.integers(2 * valence, size=4), random.random((4, 2)), np.array([1, 2, 3, 3]))
    space = build_hierarchy(cage, cells)
    unknowns = random.normal(0, 0.005, (len(space.names), 3))
    unknowns[: len(points)] += points
    brep = space.model(unknowns)
    assert largest_gap(brep) < 1e-12
    assert measure_seams(brep).degrees.max() < 1e-5


def test_new_offsets_leave_a_regular_surface_as_it_was():
    vertices, faces = shapes.torus(around=8, across=6)
    topology = QuadTopology.from_quads(shapes.quads_of(faces))
    cage = classify_vertices(topology, FaceTags.none(48), np.full(192, np.pi / 2), np.zeros(48, dtype=bool))
    random = np.random.default_rng(0)
    quad, uv = random.integers(48, size=200), random.random((200, 2))
    space, unknowns, cells = build_hierarchy(cage, NO_CELLS), vertices, NO_CELLS
    for level in (1, 3, 2):
        before = space.model(unknowns).evaluate(quad, uv)
        cells |= Cells.at(quad[:level], uv[:level], np.full(level, level)) | Cells.at(
            quad[-level:], uv[-level:], np.full(level, 1)
        )
        coarser, space = space, build_hierarchy(cage, cells)
        unknowns = space.adopt(coarser, unknowns)
        assert space.model(unknowns).evaluate(quad, uv) == pytest.approx(before, abs=1e-12)
        unknowns = unknowns + random.normal(0, 0.01, unknowns.shape)


def test_a_turned_truss_is_one_smooth_solid_of_few_faces(tmp_path):
    truss, turn = shapes.truss(seed=5, genus=2), Rotation.random(random_state=5).as_matrix()
    result = convert(truss.vertices @ turn.T, truss.faces, Settings(features="off"))
    result.model.write(tmp_path / "truss.step")
    cad, brep = Cad.read(tmp_path / "truss.step"), result.model.brep
    assert result.report.ok
    assert result.report.seam_largest_degrees < 1e-4
    assert cad.is_one_solid
    assert len(cad.faces) == result.report.patches < 45
    assert cad.volume == pytest.approx(shapes.enclosed_volume(*truss), rel=0.002)
    assert np.abs(truss.distance(side_points(brep, 5).reshape(-1, 3) @ turn)).max() < 1.2 * result.report.tolerance


def test_noise_within_the_tolerance_gets_no_unknowns():
    vertices, faces = shapes.torus(around=96, across=40)
    noise = np.random.default_rng(0).uniform(-0.003, 0.003, vertices.shape)
    model = convert(vertices + noise, faces, Settings(features="off")).model.brep
    assert all(patch.u.spans == 1 for patch in model.patches)
    assert np.abs(shapes.torus().distance(model.corners)).max() < 0.004


def test_a_tighter_tolerance_is_met():
    report = convert(*shapes.truss(genus=1, spacing=0.04), Settings(tolerance="0.15%", features="off")).report
    assert report.ok
    assert not any("found no sound model" in note for note in report.notes)


def test_a_plate_keeps_its_planes_and_its_hole(tmp_path):
    vertices, faces = shapes.plate()
    result = convert(vertices @ Rotation.random(random_state=2).as_matrix(), faces, Settings(method="aligned"))
    result.model.write(tmp_path / "plate.step")
    cad = Cad.read(tmp_path / "plate.step")
    assert result.report.ok
    assert result.model.brep.tags.block_of is not None
    assert cad.is_one_solid
    assert cad.volume == pytest.approx(0.4 * (4 - np.pi * 0.35**2), rel=1e-4)


def test_a_pin_is_met_exactly():
    vertices, faces = shapes.sphere()
    corners = convert(vertices, faces, marks=Marks(pinned=[100])).model.brep.corners
    assert norm(corners - vertices[100]).min() < 1e-8


def test_an_edit_is_rejoined_smoothly_and_moves_only_its_surroundings():
    vertices, faces = shapes.sphere()
    stages = run_stages(vertices, faces, Settings(method="aligned"))
    stored = stages.model.brep
    edited = {0: replace(stored.patches[0], points=1.03 * stored.patches[0].points)}
    brep = adjust(vertices, faces, Settings(), stored=stored, quads=stages.quads, edited=edited).model.brep
    moves = norm(brep.corners - stored.corners)
    assert moves[stored.topology.quads[0]] == pytest.approx(0.03, abs=0.006)
    assert np.median(moves) < 1e-12
    assert largest_gap(brep) < 1e-12
    assert measure_seams(brep).degrees.max() < 1e-5


def test_the_quilt_takes_over_with_a_note(monkeypatch):
    def fail(*_):
        raise LayoutError("No layout")

    monkeypatch.setattr(AlignedMethod, "lay_out", fail)
    stages = run_stages(*shapes.sphere(), Settings(method="aligned"))
    assert stages.report.ok
    assert stages.quads.method == "patches"
    assert any("so the method Quilt made this" in note for note in stages.report.notes)


def test_a_window_holds_every_quad_that_its_unknowns_move():
    brep = breps.spline_ring(16, 12)
    count = len(brep.patches)
    cage = classify_vertices(brep.topology, FaceTags.none(count), np.full(4 * count, np.pi / 2), np.zeros(count, bool))
    space = build_hierarchy(cage, Cells.at(np.array([5]), np.array([[0.3, 0.3]]), np.array([2])))
    window = space.window(np.arange(count) == 5)
    moves = np.abs(space.matrix @ (window.is_free * np.random.default_rng(0).uniform(1, 2, len(space.names))))
    assert np.array_equal(window.moves, np.bincount(space.owners, moves) > 0)
    assert np.count_nonzero(window.moves) == 7 * 7  # four by four vertices of a bicubic spline
