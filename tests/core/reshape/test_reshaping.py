"""Moving the vertices of a cage. Blender's tools, which change its quads, are tried in operators/test_reshaping.py."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import shapes
from cad import Cad
from mesh_to_nurbs.core import Marks, MeshError, Settings
from mesh_to_nurbs.core.arrays import norm
from mesh_to_nurbs.core.brep.assemble import side_points
from mesh_to_nurbs.core.fit.cage.assembly import build_hierarchy
from mesh_to_nurbs.core.fit.cage.cells import NO_CELLS
from mesh_to_nurbs.core.host.tasks import TASKS
from mesh_to_nurbs.core.host.worker import Worker
from mesh_to_nurbs.core.measure.deviations import signed_distances
from mesh_to_nurbs.core.pipeline.reshaped_report import Measured
from mesh_to_nurbs.core.pipeline.reshaping import open_cage, reshape, rules_of
from mesh_to_nurbs.core.reshape.editable import CageMesh, check_quads
from symmetric import posed


class Caged:
    """A part in a random pose, converted on a given cage. Edits are written in the part's own coordinates."""

    def __init__(self, mesh, cage, seed, **settings):
        (vertices, faces), (points, triangles) = mesh, cage
        vertices, self.axes, self.origin = posed(vertices, seed)
        marks = Marks(cage=(posed(points, seed)[0], shapes.quads_of(triangles)))
        settings = Settings(method="cage", **settings)
        made = TASKS["stages"](vertices=vertices, faces=faces, settings=settings, marks=marks, progress=lambda *_: None)
        self.original, self.brep = Measured(made["model"], made["report"], made["deviation"]), made["model"].brep
        self.opened, self.mesh = open_cage(self.brep, rules_of(made["quads"]), None)
        self.points = self.own(self.mesh.vertices + self.opened.frame[:3, 3])

    def own(self, points):
        return (points - self.origin) @ self.axes.T

    def reshaped(self, points, **changes):
        vertices = (points @ self.axes + self.origin - self.opened.frame[:3, 3]).astype(np.float32).astype(float)
        return reshape(self.original, self.opened, replace(self.mesh, vertices=vertices, **changes), np.eye(4))

    def samples(self, brep):
        return self.own(np.array([patch.grid(*[np.linspace(0, 1, 7)] * 2) for patch in brep.patches]))


@cache
def ring():
    """Its ripples are finer than its cage."""
    vertices, faces = shapes.torus(around=96, across=24)
    vertices = vertices * (1 + 0.015 * np.sin(12 * np.arctan2(vertices[:, 1:2], vertices[:, :1])))
    return Caged((vertices, faces), shapes.torus(around=12, across=6), 3, features="off", tolerance="0.15%")


@cache
def plate():
    return Caged(shapes.plate(around=64, rings=2), shapes.plate(around=16, rings=2), 5)


def assert_sound(measured, folder):
    brep, path = measured.model.brep, folder / "part.step"
    sides = side_points(brep, 9)
    assert norm(sides - sides[brep.topology.twin, ::-1]).max() < 1e-7
    assert measured.report.ok and measured.report.seam_largest_degrees < 0.1
    measured.model.write(path)
    part = Cad.read(path)
    assert part.is_one_solid and part.volume == pytest.approx(measured.report.volume, rel=1e-3)
    assert len(part.faces) == measured.report.faces
    return part


@pytest.mark.parametrize("part", [ring, plate])
def test_an_untouched_cage_gives_back_the_same_model(part):
    assert part().reshaped(part().points) is part().original


def test_a_move_changes_the_surface_round_it_as_subdivision_says(tmp_path):
    part, moves = ring(), np.zeros_like(ring().points)
    top = part.points[:, 2].argmax()
    moves[top, 2] = 0.3
    after = part.reshaped(part.points + moves)
    assert_sound(after, tmp_path)
    assert part.own(after.model.brep.corners - part.brep.corners + part.origin)[top] == pytest.approx(
        (0, 0, 0.3 * 4 / 9), abs=0.005
    )
    is_same = [new is old for new, old in zip(after.model.brep.patches, part.brep.patches, strict=True)]
    assert 16 <= is_same.count(False) <= 64
    # The distance from the mesh is told, and is no fault.
    vertices, _, depths = after.deviation
    assert depths == pytest.approx(signed_distances(after.model.brep, vertices), abs=1e-3)
    assert after.report.tolerance is None and after.report.largest_distance == pytest.approx(0.3 * 4 / 9, rel=0.2)


def test_detail_turns_and_grows_with_the_cage():
    part, turn = ring(), 1.7 * Rotation.random(random_state=1).as_matrix()
    plain = build_hierarchy(part.opened.form.rules.cage_of(part.brep), NO_CELLS).model(part.opened.form.points)
    assert norm(part.samples(plain) - part.samples(part.brep)).max() > 0.01
    after = part.reshaped(part.points @ turn.T + 2)
    assert part.samples(after.model.brep) == pytest.approx(part.samples(part.brep) @ turn.T + 2, abs=1e-5)


def test_faces_of_no_origin_have_no_detail_also_in_a_child_process():
    part = ring()
    arguments = {"original": part.original, "opened": part.opened, "movement": np.eye(4)}
    worker = Worker("update", arguments | {"mesh": replace(part.mesh, origins=0 * part.mesh.origins)})
    try:
        after = worker.answer()["reshaped"]
    finally:
        worker.close()
    plain = build_hierarchy(part.opened.form.rules.cage_of(part.brep), NO_CELLS).model(part.opened.form.points)
    assert after.report.ok and np.abs(signed_distances(after.model.brep, plain.corners)).max() < 1e-6


def test_a_cage_that_is_pushed_through_itself_is_reported():
    points = ring().points.copy()
    points[(points[:, 2] > 0.2) & (points[:, 0] > 0.8), 2] = -1.5
    findings = ring().reshaped(points).report.findings
    assert {"fold", "crossing"} & {one.kind for one in findings}
    assert all(ring().own(np.array(one.position))[0] > 0 for one in findings)


def test_a_bore_that_is_widened_and_moved_stays_a_cylinder(tmp_path):
    points = plate().points.copy()
    on_bore = norm(points[:, :2]) < 0.4
    points[on_bore, :2] = 1.2 * points[on_bore, :2] + (0.05, 0)
    after = plate().reshaped(points)
    assert assert_sound(after, tmp_path).kinds == {"Plane": 6, "Cylinder": after.report.faces - 6}
    bore = next(face for face in after.report.exact_faces if face.kind == "hole")
    assert bore.diameter == pytest.approx(1.2 * 0.7, rel=1e-4)
    assert plate().own(np.array(bore.centre)) == pytest.approx((0.05, 0, 0), abs=1e-3)


def test_a_tilted_side_stays_a_plane(tmp_path):
    points = plate().points.copy()
    on_side = points[:, 0] > 0.99
    points[on_side, 0] += 0.2 + 0.1 * points[on_side, 1]
    after = plate().reshaped(points)
    assert len(after.report.exact_faces) == 7
    assert assert_sound(after, tmp_path).volume == pytest.approx(plate().original.report.volume + 0.16, rel=1e-3)


@pytest.mark.parametrize(("height", "exact_faces"), [(2e-4, 7), (0.1, 6)])
def test_a_face_is_free_form_once_it_is_bent_and_all_others_stay_exact(tmp_path, height, exact_faces):
    points = plate().points.copy()
    points[norm(points - (0.7, 0, 0.2)).argmin(), 2] += height
    after = plate().reshaped(points)
    assert_sound(after, tmp_path)
    assert len(after.report.exact_faces) == exact_faces
    assert any("1 exact face free-form" in note for note in after.report.notes) == (exact_faces == 6)


def test_what_is_no_cage_is_refused_with_its_place():
    part = ring()
    quads = part.mesh.corners.reshape(-1, 4)
    collapsed = part.points.copy()
    collapsed[quads[0, 0]] = collapsed[quads[0, 1]]
    with pytest.raises(MeshError, match="no length") as refusal:
        part.reshaped(collapsed)
    assert part.own(np.array(refusal.value.position)) == pytest.approx(collapsed[quads[0, 0]], abs=1e-5)
    with pytest.raises(MeshError, match="opposite ways"):
        part.reshaped(part.points, corners=np.r_[quads[0, ::-1], quads[1:].ravel()])
    with pytest.raises(MeshError, match="inside out"):
        part.reshaped(part.points * (1, 1, -1))
    with pytest.raises(MeshError, match="not a number"):
        part.reshaped(part.points * np.nan)


def test_two_quads_may_meet_in_a_corner_of_creases_but_not_in_a_smooth_vertex():
    vertices, faces = shapes.box()
    (a, b, c, d), *others = shapes.quads_of(faces).tolist()
    corners = np.ravel([(a, b, c, 8), (c, d, a, 8), *others])
    vertices = np.vstack([vertices, vertices[[a, c]].mean(axis=0)])
    mesh = CageMesh(vertices, corners, np.full(7, 4), np.zeros((28, 3)), np.ones(28), np.zeros(9))
    check_quads(mesh)
    with pytest.raises(MeshError, match="only two faces"):
        check_quads(replace(mesh, creases=np.zeros(28)))
