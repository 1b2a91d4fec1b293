"""Cages that fold at first, on shapes that are made to be hard."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import shapes
from mesh_to_nurbs.core import Settings, convert, parallel
from mesh_to_nurbs.core.features.features import NO_EDGES
from mesh_to_nurbs.core.layout.aligned.method import AlignedMethod

SMOOTH = Settings(method="aligned", features="off", symmetry="off")


def fits(report):
    return [one.step for one in report.attempts].count("finish the fit")


@pytest.mark.parametrize(("height", "pose"), [(0.3, 3), (-0.3, 4)])
def test_a_spike_or_a_pit_of_one_vertex_needs_no_second_layout(height, pose):
    vertices, faces = shapes.sphere(divisions=30)
    vertices[500] *= 1 + height
    report = convert(vertices @ Rotation.random(random_state=pose).as_matrix(), faces, SMOOTH).report
    assert report.ok
    assert fits(report) == 1


def test_faces_that_cannot_be_left_tangentially_are_kept_with_an_edge(monkeypatch):
    def without_creases(method):
        kept = find(method)
        features = replace(kept.features, creases=NO_EDGES)
        is_kept = np.array([one.is_flat and one.axis.max() > 0.9 for one in features.primitives])
        between = features.keeping(is_kept)
        creases = between.mesh.edges[between.is_curve & (between.sides >= 0).all(axis=1)]
        return replace(kept, features=replace(between, creases=creases))

    find = AlignedMethod.find_features
    monkeypatch.setattr(AlignedMethod, "find_features", without_creases)
    report = convert(*shapes.box(divisions=8), Settings(method="aligned", symmetry="off", tolerance="3%")).report
    assert not {"fold", "crossing", "face"} & {one.kind for one in report.findings}
    assert fits(report) == 1
    assert len(report.exact_faces) == 3
    assert any("Made an edge" in note for note in report.notes)


def test_one_core_gives_the_same_model_as_two(monkeypatch):
    models = []
    for cores in (1, 2):
        monkeypatch.setattr(parallel, "core_count", lambda cores=cores: cores)
        models.append(convert(*shapes.truss(genus=1), SMOOTH).model.brep)
    assert all(np.array_equal(a.points, b.points) for a, b in zip(*(one.patches for one in models), strict=True))
