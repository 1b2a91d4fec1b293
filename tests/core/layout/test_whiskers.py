"""Extruding a cage up the whiskers and down the pits that it cuts off."""

import manifold3d
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import shapes
from mesh_to_nurbs.core.features.features import Features
from mesh_to_nurbs.core.layout.aligned.quad_cage import QuadCage
from mesh_to_nurbs.core.layout.aligned.whiskers import extrude_whiskers
from mesh_to_nurbs.core.mesh.closest import ClosestPoints
from mesh_to_nurbs.core.mesh.connectivity import twin_half_edges
from mesh_to_nurbs.core.mesh.geometry import area_vectors
from mesh_to_nurbs.core.mesh.triangle_mesh import TriangleMesh

SIDE = 0.1


def cube_with_cone(height, radius):
    """The mesh, and a cage of the cube alone, in one random pose. The cone stands on a vertex of the cage."""
    cube = manifold3d.Manifold.cube((SIDE,) * 3, True)
    cone = manifold3d.Manifold.cylinder(abs(height) + 1e-4, radius, 0.0, 8).translate((0, 0, -1e-4))
    cone = cone.rotate((180 * (height < 0), 0, 0)).translate((0, 0, SIDE / 2))
    made = (cube + cone if height > 0 else cube - cone).refine_to_length(0.003).to_mesh64()
    turn = Rotation.random(random_state=1).as_matrix()
    mesh = TriangleMesh(made.vert_properties[:, :3] @ turn, made.tri_verts.astype(np.int64))
    points, triangles = shapes.box((SIDE,) * 3, divisions=10)
    points, quads = (points - points.mean(axis=0)) @ turn, shapes.quads_of(triangles)
    no_corners, free = np.zeros(len(points), dtype=bool), np.full(quads.shape, -1)
    return mesh, QuadCage(points, points, no_corners, quads, free[:, 0], free)


@pytest.mark.parametrize("height", [0.02, -0.02])
def test_the_cage_follows_a_whisker_or_a_pit_to_its_tip(height):
    mesh, cage = cube_with_cone(height, 0.002)
    longer = extrude_whiskers(cage, Features.none(mesh))
    assert (twin_half_edges(longer.quads) >= 0).all()
    assert len(longer.vertices) - len(longer.quads) == 2
    triangles = longer.quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    assert ClosestPoints(longer.vertices, triangles).find(mesh.vertices).distance.max() < 0.001
    tube = triangles[(triangles >= len(cage.vertices)).all(axis=1)]
    under = mesh.closest.find(longer.vertices[tube].mean(axis=1)).face
    assert (np.einsum("nk,nk->n", area_vectors(longer.vertices, tube), mesh.normals[under]) > 0).all()


@pytest.mark.parametrize(("height", "radius"), [(0.003, 0.001), (0.01, 0.02)])
def test_a_short_whisker_and_a_blunt_bump_are_left_to_the_fit(height, radius):
    mesh, cage = cube_with_cone(height, radius)
    assert extrude_whiskers(cage, Features.none(mesh)) is cage
