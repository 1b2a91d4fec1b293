"""A mesh that passes through itself keeps its gaps when it is rebuilt, or else they count against the tolerance."""

import igl
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import shapes
from mesh_to_nurbs.core import Settings
from mesh_to_nurbs.core.prepare import rebuild
from mesh_to_nurbs.core.prepare.prepare import prepare

VOXEL = 0.01


def coil(gap):
    """A flat tube in two turns that lie `gap` apart, but for the place at which one passes through the other."""
    vertices, faces = shapes.torus(minor=0.25, around=61, across=8)
    turn = np.arctan2(vertices[:, 1], vertices[:, 0])
    across = (np.hypot(vertices[:, 0], vertices[:, 1]) - 1).clip(-0.15, 0.15) * 0.4
    radius = 0.4 + across
    height = (0.03 + gap / 2) * (4 * np.sin(turn)).clip(-1, 1) + vertices[:, 2].clip(-0.15, 0.15) * 0.2
    radius += 0.01 * np.cos(turn) * (np.abs(np.sin(turn)) < 0.3)
    points = np.c_[radius * np.cos(2 * turn), radius * np.sin(2 * turn), height]
    return Rotation.random(random_state=1).apply(points), faces


def distances(points, vertices, faces):
    return np.sqrt(igl.point_mesh_squared_distance(points, vertices, faces)[0])


@pytest.mark.parametrize(("gap", "stays_open"), [(2.5 * VOXEL, True), (0.01 * VOXEL, False)])
def test_a_gap_stays_open_or_is_measured(monkeypatch, gap, stays_open):
    monkeypatch.setattr(rebuild, "MOST_VOXELS_ALONG", round(1 / VOXEL))
    vertices, faces = coil(gap)
    prepared = prepare(vertices, faces, Settings())
    assert "passes through itself" in prepared.notes[0] and "Rebuilt" in prepared.notes[1]

    points = (vertices - prepared.centre) / prepared.size
    centres = points[faces].mean(axis=1)
    is_skin = np.abs(igl.winding_number(points, faces, centres + 1e-7 * igl.per_face_normals(points, faces))) < 0.5
    assert (distances(centres[is_skin], prepared.vertices, prepared.faces).max() < 1.5 * VOXEL) == stays_open
    assert distances(centres[is_skin], prepared.given_vertices, prepared.given_faces).max() < VOXEL
    assert prepared.moved < 3 * VOXEL  # the gap is 6 deep, and must not raise the tolerance
    # The triangles that lie inside the other turn are no skin, and are not measured.
    assert (distances(prepared.given_vertices, prepared.vertices, prepared.faces).max() < 3 * VOXEL) == stays_open
