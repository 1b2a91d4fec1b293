from dataclasses import replace

import numpy as np
import pytest

import shapes
from cad import Cad
from mesh_to_nurbs.core import Marks, MeshError, Settings, convert
from mesh_to_nurbs.core.brep.blocks import blocks
from mesh_to_nurbs.core.measure.distances import signed_distances

CAGE = Settings(method="cage")


def cage_of(shape):
    vertices, faces = shape
    return vertices, shapes.quads_of(faces)


def solid(result, path):
    result.model.write(path)
    part = Cad.read(path)
    assert result.report.ok and part.is_one_solid and len(part.faces) == result.report.faces, result.report
    return part


@pytest.mark.parametrize("suffix", ["step", "igs"])
def test_each_quad_is_a_patch_and_regular_blocks_are_single_faces(tmp_path, suffix):
    torus = shapes.torus(around=96, across=40)
    result = convert(*torus, CAGE, marks=Marks(cage=cage_of(shapes.torus(around=8, across=4))))
    part, brep = solid(result, tmp_path / f"torus.{suffix}"), result.model.brep
    gaps, degrees = part.seams()
    assert result.report.patches == 32 and len(part.faces) == 4 and gaps.max() < 1e-9 and degrees.max() < 1e-4
    assert part.volume == pytest.approx(result.report.volume, rel=1e-6)
    for block in blocks(brep):
        surface = block.surface(brep)
        for half, corners in zip(block.cells.ravel(), block.corners().reshape(-1, 4, 2), strict=True):
            uv = corners[0] + 0.2 * (corners[1] - corners[0]) + 0.7 * (corners[3] - corners[0])
            assert surface.grid(*uv[:, None]) == pytest.approx(brep.patches[half // 4].grid(*np.array([[0.2], [0.7]])))


def test_a_cage_of_triangles_is_subdivided_once_and_may_be_inside_out(tmp_path):
    vertices, faces = shapes.box((2, 2, 2))
    result = convert(*shapes.sphere(divisions=20), CAGE, marks=Marks(cage=(vertices, faces[:, ::-1])))
    assert result.report.patches == 36 and solid(result, tmp_path / "ball.step").seams()[1].max() < 1e-4


def test_without_a_mesh_the_target_is_blenders_subdivision_surface(scene, tmp_path):
    import bpy

    import blending

    vertices, quads = cage_of(shapes.box((3, 2, 1), 2))
    vertices = vertices + np.random.default_rng(0).normal(0, 0.08, vertices.shape)
    sides = np.stack([quads, np.roll(quads, -1, axis=1)], axis=-1).reshape(-1, 2)
    waist = sides[(np.abs(cage_of(shapes.box((3, 2, 1), 2))[0][sides, 0]) < 0.1).all(axis=1)]
    obj = blending.add((vertices, quads))
    creases = [float(set(edge.vertices) in map(set, waist.tolist())) for edge in obj.data.edges]
    obj.data.attributes.new("crease_edge", "FLOAT", "EDGE").data.foreach_set("value", creases)
    obj.modifiers.new("Smooth", "SUBSURF").levels = 3
    limit = obj.evaluated_get(bpy.context.evaluated_depsgraph_get()).to_mesh()
    result = convert(vertices, quads, replace(CAGE, tolerance="0.1%"), marks=Marks(sharp=waist))
    solid(result, tmp_path / "subdivided.step")
    distances = signed_distances(result.model.brep, np.array([vertex.co for vertex in limit.vertices]))
    assert np.abs(distances).max() < 0.003 and result.report.patches == 24 and result.report.crease_length > 4


def test_features_that_the_cage_follows_stay_exact(tmp_path):
    result = convert(*shapes.plate(around=64, rings=2), CAGE, marks=Marks(cage=cage_of(shapes.plate(around=8))))
    assert solid(result, tmp_path / "plate.step").kinds == {"Plane": 6, "Cylinder": 1}


def test_an_open_cage_follows_the_border():
    def saddle(u, v):
        return u, v, 0.3 * (u - 0.5) ** 2 - 0.3 * (v - 0.5) ** 2

    report = convert(*shapes.sheet(saddle), CAGE, marks=Marks(cage=cage_of(shapes.sheet(saddle, 3)))).report
    assert report.ok and (report.patches, report.faces) == (9, 1) and report.largest_distance < 0.001


def test_a_cage_that_does_not_match_is_refused_with_the_place():
    vertices, quads = cage_of(shapes.torus(around=24, across=8))
    half = quads[(vertices[quads, 0] > -0.01).all(axis=1)]
    for cage, fault, side in (
        ((np.add(vertices, (1.5, 0, 0)), quads), "far from", 1),
        ((vertices, half), "not cover", -1),
    ):
        with pytest.raises(MeshError, match=fault) as caught:
            convert(*shapes.torus(), CAGE, marks=Marks(cage=cage))
        assert side * caught.value.position[0] > 0.9


def test_a_broken_cage_is_refused():
    vertices, quads = cage_of(shapes.box())
    for faces, fault in (
        ([*quads, quads[0]], "more than two"),
        ([quads[0, ::-1], *quads[1:]], "opposite"),
        ([[0, 1, 9]], "usable"),
    ):
        with pytest.raises(MeshError, match=fault):
            convert(*shapes.sphere(), CAGE, marks=Marks(cage=(vertices, faces)))
