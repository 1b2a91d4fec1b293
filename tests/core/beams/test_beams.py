import json
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import shapes
from cad import Cad
from mesh_to_nurbs.core import ExportError, Marks, Report, Settings, SettingsError, convert
from mesh_to_nurbs.core.beams.beams import closed_cubic
from mesh_to_nurbs.core.editing import with_sections
from mesh_to_nurbs.core.mesh.implicit import blended, mesh_of, strut_distance
from mesh_to_nurbs.core.pipeline import run_stages

BEAMS = Settings(method="beams", features="off")
TETRAHEDRON = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / 2
STAR = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)[:2]])
FRAMES = {"tetrahedron": (TETRAHEDRON, nx.complete_graph(4)), "star": (STAR, nx.star_graph(5))}


def frame(joints, graph, extra=()):
    """The mesh, and each bar's middle and radius."""
    bars = [(joints[a], joints[b], 0.07 + 0.008 * number) for number, (a, b) in enumerate(graph.edges)]

    def field(points):
        return blended([*(strut_distance(points, *bar) for bar in bars), *(one(points) for one in extra)], 0.08)

    mesh = mesh_of(field, joints.min(axis=0) - 0.4, joints.max(axis=0) + 0.4, 0.028)
    return mesh, [((a + b) / 2, radius) for a, b, radius in bars]


def graph_of(skeleton):
    return nx.MultiGraph([(branch[0], branch[-1]) for branch in skeleton.branches])


@pytest.fixture(scope="module", params=FRAMES)
def converted(request):
    mesh, bars = frame(*FRAMES[request.param])
    return mesh, bars, FRAMES[request.param][1], convert(*mesh, BEAMS)


def test_a_known_frame_gives_its_graph_and_its_radii(converted):
    _, bars, graph, result = converted
    assert nx.is_isomorphic(graph_of(result.skeleton), nx.MultiGraph(graph))
    assert len(result.report.struts) == len(bars) and result.report.strut_share > 0.5
    for middle, radius in bars:
        strut = min(result.report.struts, key=lambda one: np.linalg.norm(np.add(one.start, one.end) / 2 - middle))
        assert np.sqrt(strut.area / np.pi) == pytest.approx(radius, rel=0.02)
        assert strut.length == pytest.approx(np.linalg.norm(np.subtract(strut.start, strut.end)), rel=1e-3)
        node = np.linalg.norm(result.skeleton.nodes - middle, axis=1).argmin()
        assert result.skeleton.radii[node] == pytest.approx(radius, rel=0.02)
    assert Report.from_json(result.report.to_json()) == result.report


def test_the_solid_is_smooth_and_keeps_its_volume(converted, tmp_path):
    mesh, _, _, result = converted
    result.model.write(tmp_path / "part.step")
    part = Cad.read(tmp_path / "part.step")
    gaps, degrees = part.seams()
    assert result.report.ok and part.is_one_solid and gaps.max() < 1e-7 and degrees.max() < 1e-3
    assert len(part.faces) == result.report.faces and part.volume == pytest.approx(
        shapes.enclosed_volume(*mesh), rel=0.002
    )


def test_the_skeleton_is_written_with_its_radii(converted, tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOLegacy import vtkPolyDataReader

    result = replace(converted[3], model=replace(converted[3].model, units="cm"))
    for suffix in ("json", "vtk"):
        result.write_skeleton(tmp_path / f"skeleton.{suffix}")
    stored, reader = json.loads((tmp_path / "skeleton.json").read_text()), vtkPolyDataReader()
    reader.SetFileName(str(tmp_path / "skeleton.vtk"))
    reader.Update()
    lines = reader.GetOutput()
    assert (
        stored["nodes"] == vtk_to_numpy(lines.GetPoints().GetData()).tolist() == (10 * result.skeleton.nodes).tolist()
    )
    assert stored["radii"] == vtk_to_numpy(lines.GetPointData().GetScalars()).tolist()
    assert len(stored["branches"]) == lines.GetNumberOfLines() == len(result.skeleton.branches)
    with pytest.raises(ExportError, match=r"\.json or \.vtk"):
        result.write_skeleton(tmp_path / "skeleton.step")


def test_a_thickened_strut_is_rebuilt_soundly(converted):
    mesh, _, _, result = converted
    first, *others = (strut.sections for strut in result.quads.beams.struts)
    centres = first.mean(axis=1, keepdims=True)
    quads = with_sections(result.quads, (centres + 1.3 * (first - centres), *others))
    before, after = result.report, run_stages(*mesh, BEAMS, quads=quads).report
    gained = (1.3**2 - 1) * before.struts[0].area * before.struts[0].length
    assert after.ok and after.struts[0].area == pytest.approx(1.3**2 * before.struts[0].area)
    assert gained < after.volume - before.volume < 1.6 * gained
    with pytest.raises(SettingsError, match="Strut 0"):
        with_sections(result.quads, (first[:, ::-1], *others))


def test_a_helix_does_not_twist():
    turns = np.linspace(0, 3.5 * np.pi, 60)
    axis = np.column_stack([np.cos(turns), np.sin(turns), 0.2 * turns])

    def field(points):
        return np.min([strut_distance(points, a, b, 0.2) for a, b in pairwise(axis)], axis=0)

    result = convert(*mesh_of(field, (-1.3, -1.3, -0.3), (1.3, 1.3, 2.5), 0.07), BEAMS)
    (strut,) = result.report.struts
    assert result.report.ok and strut.length > 0.9 * 3.5 * np.pi * np.hypot(1, 0.2)
    # A line of the loft that does not twist is square to the sections; Frenet's frame would be 11 degrees off a radius.
    loft = result.quads.beams.struts[0].loft(200)
    spokes, steps = loft - loft.mean(axis=1, keepdims=True), np.diff(loft.mean(axis=1), axis=0)[:, None]
    turned = np.einsum(
        "nkc,nkc->nk", np.cross(spokes[:-1], spokes[1:]), steps / np.linalg.norm(steps, axis=2)[..., None]
    )
    assert abs(turned.mean(axis=1).sum() / 0.2**2) < np.radians(5)
    t = np.linspace(0.1, 0.9, 5)
    for patch in (result.model.brep.patches[number] for number in strut.patches[4:-4]):
        du, dv = patch.grid(t, t, du=1), patch.grid(t, t, dv=1)
        assert np.abs((du * dv).sum(axis=2) / np.linalg.norm(du, axis=2) / np.linalg.norm(dv, axis=2)).max() < 0.15


def test_counts_are_kept_and_non_design_regions_stay_patches():
    (vertices, faces), _ = frame(STAR[:4], nx.star_graph(3))
    marks = Marks(non_design=np.flatnonzero(vertices[:, 2] > 0.15))
    quads = run_stages(vertices, faces, replace(BEAMS, sections=2, section_points=5), marks=marks, until="quads").quads
    assert [strut.sections.shape for strut in quads.beams.struts] == [(2, 5, 3)] * 2
    assert max(strut.sections[..., 2].max() for strut in quads.beams.struts) < 0.15


def test_struts_join_a_block_that_keeps_its_flat_faces():
    vertices, faces = frame(
        np.array([(0, 0, 0), (0, 0, 1.2)]),
        nx.path_graph(2),
        [lambda points: shapes.box((0.6, 0.6, 0.3)).distance(points) - 0.05],
    )[0]
    bottom = np.flatnonzero(
        (vertices[faces, 2] < -0.199).all(axis=1) & (np.abs(vertices[faces, :2]) < 0.3).all(axis=(1, 2))
    )
    report = convert(vertices, faces, replace(BEAMS, tolerance="1%"), marks=Marks(flat=bottom)).report
    assert report.ok and len(report.struts) == len(report.exact_faces) == report.solids == 1


def test_a_part_without_struts_is_told_so():
    result = convert(*shapes.sphere(), replace(BEAMS, patches=12))
    assert result.report.ok and not result.report.struts and "no struts" in result.report.notes[-1]


def test_sections_are_cubic_b_splines():
    from scipy.interpolate import BSpline

    controls = np.random.default_rng(0).normal(size=7)
    spline = BSpline(np.arange(-3, 11), np.r_[controls[-1], controls, controls[:2]], 3)
    assert closed_cubic(7, 21) @ controls == pytest.approx(spline(np.arange(21) / 3))
