"""The corners of the curves that an aligned layout follows."""

import numpy as np

import shapes
from mesh_to_nurbs.core.brep.primitives import Cylinder
from mesh_to_nurbs.core.features.features import NO_EDGES, Features
from mesh_to_nurbs.core.layout.aligned.curves import find_curve_network
from mesh_to_nurbs.core.mesh.triangle_mesh import TriangleMesh


def test_the_outline_of_a_curved_face_has_no_corner_at_a_sharp_tip():
    vertices, faces = shapes.box(divisions=20)
    vertices = vertices - vertices.mean(axis=0)
    on_top = (vertices[faces, 2] > 0.499).all(axis=1)
    mesh = TriangleMesh(vertices + 0.6 * vertices[:, 1:2] * [1, 0, 0], faces)
    wide = Cylinder(np.array([0, 0, -99.5]), np.array([1.0, 0, 0]), 100.0, False)
    outline = mesh.edges[Features(mesh, (wide,), on_top - 1, NO_EDGES).is_curve]
    network = find_curve_network(Features(mesh, (wide,), on_top - 1, outline), NO_EDGES[:, 0], np.ones(len(vertices)))
    x, y, _ = vertices[network.is_corner].T
    assert np.allclose(x * y, [-0.25, -0.25])  # the two blunt corners of the sheared top
