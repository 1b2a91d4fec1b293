"""The steps of the aligned layout, each alone."""

import pickle

import manifold3d
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation

import shapes
from mesh_to_nurbs.core import Settings
from mesh_to_nurbs.core.arrays import norm
from mesh_to_nurbs.core.errors import StuckError
from mesh_to_nurbs.core.features.features import NO_EDGES, Features
from mesh_to_nurbs.core.layout.aligned import building, relaxation
from mesh_to_nurbs.core.layout.aligned.curvature import Bending
from mesh_to_nurbs.core.layout.aligned.curves import find_curve_network
from mesh_to_nurbs.core.layout.aligned.linear_program import LinearProgram
from mesh_to_nurbs.core.layout.aligned.method import AlignedMethod
from mesh_to_nurbs.core.layout.aligned.remeshing import remesh
from mesh_to_nurbs.core.layout.cut_mesh import widen_thin_parts
from mesh_to_nurbs.core.layout.method import Previews
from mesh_to_nurbs.core.mesh.connectivity import half_edges, twin_half_edges
from mesh_to_nurbs.core.mesh.corners import find_half_edges
from mesh_to_nurbs.core.mesh.geometry import centroids, corner_angles
from mesh_to_nurbs.core.mesh.split import halve_long_edges, longer_than
from mesh_to_nurbs.core.mesh.triangle_mesh import TriangleMesh
from mesh_to_nurbs.core.pipeline.preparing import prepare_part
from mesh_to_nurbs.core.prepare.flips import flip_edges, obtuse_edges
from mesh_to_nurbs.core.progress import Clock

SMOOTH = Settings(method="aligned", features="off", symmetry="off")


def turned(vertices, faces, pose):
    return TriangleMesh(Rotation.random(random_state=pose).apply(vertices), faces)


def network_on(mesh, creases=NO_EDGES, pinned=()):
    features = Features(mesh, (), np.full(len(mesh.faces), -1), creases)
    return find_curve_network(features, np.array(pinned, dtype=np.int64), np.ones(len(mesh.vertices)))


def euler_characteristic(mesh):
    return len(mesh.vertices) - len(mesh.edges) + len(mesh.faces)


def test_a_sphere_bends_by_its_radius_along_every_tangent():
    mesh = turned(*shapes.sphere(0.5, 24), pose=1)
    bending = Bending(network_on(mesh)).spread(8)
    normals = mesh.normals / mesh.areas[:, None]
    assert bending.operators() == pytest.approx(2 * (np.eye(3) - normals[:, :, None] * normals[:, None]), abs=0.25)
    assert bending.sizes() == pytest.approx(np.linalg.norm(bending.operators(), axis=(1, 2)))


@pytest.mark.parametrize("divisions", [1, 70])
def test_remeshing_keeps_the_edges_and_corners_of_a_box(divisions):
    mesh = turned(*shapes.box((0.6, 0.3, 0.2), divisions), pose=divisions)
    network = remesh(network_on(mesh, mesh.edges[np.abs(mesh.bends) > 1]))
    even = network.features.mesh
    assert (even.degree == 2).all()
    assert euler_characteristic(even) == 2
    assert even.volumes == pytest.approx([0.6 * 0.3 * 0.2])
    assert np.array_equal(network.is_curve, np.abs(even.bends) > 1)
    assert even.lengths[network.is_curve].sum() == pytest.approx(4 * 1.1)
    assert np.count_nonzero(network.is_corner) == 8
    assert np.array_equal(network.on_curve[even.edges].all(axis=1), network.is_curve)
    assert np.quantile(corner_angles(even.vertices, even.faces).min(axis=1), 0.05) > np.radians(20)


def test_remeshing_keeps_borders_and_pins():
    vertices, faces = shapes.torus(0.35, 0.1, around=200, across=60)
    mesh = turned(vertices, faces[: len(faces) // 2], pose=3).compact()
    network = remesh(network_on(mesh, pinned=[2000]))
    even = network.features.mesh
    assert len(even.faces) < len(mesh.faces) / 2
    assert euler_characteristic(even) == euler_characteristic(mesh)
    assert even.lengths[even.degree == 1].sum() == pytest.approx(mesh.lengths[mesh.degree == 1].sum(), rel=0.02)
    assert norm(even.vertices[network.is_corner] - mesh.vertices[2000]).min() == 0


def test_flips_make_a_sheared_grid_delaunay():
    vertices, faces = shapes.box((1, 1, 1), 6)
    mesh = TriangleMesh(vertices, faces)
    mesh = mesh.without(mesh.normals[:, 2] <= 0).compact()
    points = np.array([[1, 2.7, 0], [0, 1, 0], [0, 0, 1]]) @ mesh.vertices.T
    corners = mesh.faces.T.copy()
    assert obtuse_edges(points, corners).size
    while (flipped := flip_edges(points, corners, obtuse_edges(points, corners), 0.5)) is not corners:
        corners = flipped
    result = TriangleMesh(points.T, corners.T.copy())
    opposite = np.roll(corner_angles(result.vertices, result.faces), 1, axis=1).ravel()
    assert opposite[result.twins].sum(axis=1).max() < np.pi + 0.1
    assert (result.normals[:, 2] > 0).all()
    assert result.areas.sum() == pytest.approx(1)


def test_long_edges_are_halved_without_cracks():
    points, faces = halve_long_edges(*shapes.box((3, 1, 0.2)), longer_than(0.3))
    mesh = TriangleMesh(points, faces)
    assert mesh.lengths.max() <= 0.3
    assert (mesh.degree == 2).all()
    assert mesh.volumes == pytest.approx([0.6])


def test_half_edges_are_found_by_their_ends():
    vertices, faces = shapes.torus()
    starts, ends = half_edges(faces)
    found = find_half_edges(faces.T.copy(), np.append(starts, 0), np.append(ends, 500), len(vertices))
    assert np.array_equal(found[:-1], np.arange(faces.size).reshape(3, -1).T.ravel())
    assert found[-1] == -1


def test_widening_leaves_the_features_where_they_are():
    whisker = manifold3d.Manifold.cylinder(0.1, 0.002, 0.002, 6).translate((0, 0, 0.1))
    made = (manifold3d.Manifold.cube((0.4, 0.4, 0.3), True) + whisker).refine_to_length(0.02).to_mesh64()
    mesh = TriangleMesh(np.array(made.vert_properties)[:, :3], np.array(made.tri_verts, dtype=np.int64))

    def on_bottom(one):
        return centroids(one.vertices, one.faces)[:, 2] < -0.1499

    creases = mesh.edges[(np.abs(mesh.bends) > 1) & (centroids(mesh.vertices, mesh.edges)[:, 2] < 0.1)]
    wide, width = widen_thin_parts(Features(mesh, (), on_bottom(mesh) - 1, creases), 0.0075)
    assert width > 0
    assert len(wide.mesh.faces) != len(mesh.faces)
    assert np.array_equal(wide.primitive_of == 0, on_bottom(wide.mesh))
    assert np.array_equal(wide.mesh.vertices[wide.creases], mesh.vertices[creases])


@pytest.mark.parametrize("seed", range(3))
def test_the_linear_program_agrees_with_the_simplex_method(seed):
    random = np.random.default_rng(seed)
    rows = np.vstack([random.choice([-1.0, 0.0, 1.0], (6, 20)), random.choice([0.0, 1.0], (3, 20))])
    targets, prices = np.r_[np.zeros(6), 25, 20, 15], random.uniform(0.5, 5, 6)
    knots, slopes = np.tile([[0], [1], [3], [np.inf]], 20), np.sort(random.normal(size=(3, 20)), axis=0)
    slopes[-1] = np.abs(slopes[-1])
    program = LinearProgram(
        knots, slopes, csr_array(rows), targets, np.r_[-prices, 0, 0, 0], np.r_[prices, [np.inf] * 3]
    )
    found = program.improve(np.zeros(20), np.zeros(9), 5000)[0]
    exact = linprog(
        np.r_[slopes.ravel(), prices, prices],
        A_ub=-np.hstack([*[rows[6:]] * 3, np.zeros((3, 12))]),
        b_ub=-targets[6:],
        A_eq=np.hstack([*[rows[:6]] * 3, np.eye(6), -np.eye(6)]),
        b_eq=targets[:6],
        bounds=[(0, width) for width in np.r_[np.diff(knots, axis=0).ravel(), [np.inf] * 12]],
    )
    assert found == pytest.approx(exact.x[:60].reshape(3, 20).sum(axis=0), abs=0.02)


def test_a_preview_is_made_once_and_only_if_it_is_read():
    made = []
    previews = Previews(one=lambda: made.append(1) or 1, two=lambda: made.append(2) or 2)
    doubled = Previews.changed(previews, lambda value: 2 * value, only=["two"]).with_more(three=lambda: 3)
    assert list(doubled) == ["two", "three"]
    assert "two" in doubled
    assert not made
    assert pickle.loads(pickle.dumps(doubled)) == {"two": 4, "three": 3}
    assert previews["two"] == 2
    assert made == [2]


def test_counts_that_run_away_end_the_layout(monkeypatch):
    def always_broken(*arguments):
        is_broken, *others = find_faults(*arguments)
        rounds.append(len(is_broken))
        return np.ones_like(is_broken), *others

    rounds, find_faults = [], building.find_faults
    monkeypatch.setattr(building, "find_faults", always_broken)
    part = prepare_part(*shapes.torus(), SMOOTH)
    method = AlignedMethod(part, Clock())
    with pytest.raises(StuckError):
        method.lay_out(method.find_features())
    assert rounds[-1] < 4 * rounds[0]


def test_a_row_that_has_slid_over_its_neighbour_is_opened(monkeypatch):
    def overturned(sliding):
        a, b, c, d = sliding.points[sliding.quads.T]
        return np.count_nonzero((np.cross(c - a, d - b) * sliding.normals.T[sliding.quads[:, 0]]).sum(axis=1) < 0)

    def with_a_pile(sliding, *arguments):
        if not counts:
            quads, places = sliding.quads, sliding.points.copy()
            is_plain = (np.bincount(quads.ravel()) == 4)[quads].all(axis=1)
            beside = twin_half_edges(quads)[2::4]
            first = np.flatnonzero(is_plain & is_plain[beside // 4])[0]
            (a, b, c, d), (_, _, e, f) = quads[first], np.roll(quads[beside[first] // 4], -beside[first])
            places[[a, d, f]] += 1.3 * (places[[b, c, e]] - places[[a, d, f]])
            sliding.move_to(places)
            counts.append(overturned(sliding))
        has_spread = spread(sliding, *arguments)
        counts.append(overturned(sliding))
        return has_spread

    counts, spread = [], relaxation._spread_rows
    monkeypatch.setattr(relaxation, "_spread_rows", with_a_pile)
    method = AlignedMethod(prepare_part(*shapes.sphere(), SMOOTH), Clock())
    method.lay_out(method.find_features())
    assert counts[0] > 1
    assert counts[-1] == 0


@pytest.mark.parametrize("pose", [1, 2, 3])
def test_the_tip_of_a_spike_gets_a_plain_cap(pose):
    vertices, faces = shapes.sphere(divisions=30)
    vertices[500] *= 1.3
    method = AlignedMethod(
        prepare_part(vertices @ Rotation.random(random_state=pose).as_matrix(), faces, SMOOTH), Clock()
    )
    layout = method.lay_out(method.find_features()).layout
    points, topology = layout.vertices[layout.sites], layout.topology
    tip = layout.target_vertices[norm(layout.target_vertices - layout.target_vertices.mean(axis=0)).argmax()]
    near = topology.valence[norm(points - tip) < 0.02]
    assert topology.genus == 0
    assert near[near != 4].tolist() == [3, 3, 3, 3]
    assert norm(np.diff(points[topology.edge_ends], axis=1)).min() > 1e-4
