"""Faces that cross by far less than the chords of their tessellation sag, and faces that miss by as little."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from trimmed import GROUND, circle, graph, polygon, recovered, sheet, together, whole

import breps
from designed import box, cut, meshed, rod
from mesh_to_nurbs.core.brep.basis import Basis
from mesh_to_nurbs.core.brep.primitives import Cylinder
from mesh_to_nurbs.core.measure.solid_faults import crossing_faces, folded_faces
from mesh_to_nurbs.core.measure.solid_piercings import pierced_faces
from mesh_to_nurbs.core.measure.solid_spans import edge_spans, face_spans
from mesh_to_nurbs.core.recover.building import build_solid
from mesh_to_nurbs.core.solid.curves import EllipticArc, Line, SplineCurve
from mesh_to_nurbs.core.solid.shells import shells
from mesh_to_nurbs.core.solid.solid import Edge, Face, Solid
from mesh_to_nurbs.core.solid.spline_surface import SplineSurface
from mesh_to_nurbs.core.solid.tessellation import mesh_solid

GAPS = pytest.mark.parametrize("gap", [-4e-5, 1e-5], ids=["crossing", "near miss"])


def posed(solid, seed):
    turn, matrix = Rotation.random(random_state=seed).as_matrix(), np.eye(4)
    matrix[:3, :3] = turn

    def turned(curve):
        if isinstance(curve, EllipticArc):
            return replace(curve, centre=turn @ curve.centre, axes=curve.axes @ turn.T)
        return Line(curve.ends @ turn.T) if isinstance(curve, Line) else replace(curve, points=curve.points @ turn.T)

    edges = tuple(replace(edge, curve=turned(edge.curve)) for edge in solid.edges)
    faces = tuple(replace(face, surface=face.surface.placed(matrix)) for face in solid.faces)
    return Solid(solid.vertices @ turn.T, edges, faces)


def crossings(solid, seed=0):
    """The pairs that cross. The bounds alone must tell whether there are any."""
    solid = posed(solid, seed)
    found = crossing_faces(solid)[0].tolist()
    assert bool(found) == bool(len(pierced_faces(solid, shells(solid)[0])[0]))
    return found


def with_hole_moved(solid, move):
    """The only cylinder and its edges are translated."""
    (number,) = [k for k, face in enumerate(solid.faces) if isinstance(face.surface, Cylinder)]
    faces, edges, vertices = list(solid.faces), list(solid.edges), solid.vertices.copy()
    faces[number] = replace(faces[number], surface=faces[number].surface.scaled(1, move))
    own = np.unique(np.concatenate(faces[number].loops) // 2)
    for edge in own:
        edges[edge] = replace(edges[edge], curve=edges[edge].curve.scaled(1, move))
    vertices[np.unique([edges[edge].ends for edge in own])] += move
    return Solid(vertices, tuple(edges), tuple(faces)), number


@GAPS
@pytest.mark.parametrize("is_corner", [False, True], ids=["thin wall", "corner of a window"])
def test_a_hole_that_breaks_through_its_wall(gap, is_corner):
    """All edges of the two faces end on the same two planes, so that none passes through the inside of a face."""
    shape = cut(box(20, 20, 4), rod(3, 4), box(3, 3, 4, (-5.5, -6.5, 0)))
    solid = build_solid(meshed(shape, 1e-3, np.eye(4)).segmentation)
    move = np.array([-4, -5, 0]) * (1 - (3 + 20 * gap) / np.sqrt(41)) if is_corner else np.array([7 - 20 * gap, 1, 0])
    solid, hole = with_hole_moved(solid, move / 20)
    found = crossings(solid)
    assert any(hole in pair for pair in found) if gap < 0 else not found


@GAPS
def test_the_rim_of_a_disc_that_dips_into_a_plane(gap):
    disc = posed(sheet(GROUND, circle(0, 0, 0.3)), 1)
    lowest = -0.3 * np.hypot(*disc.faces[0].surface.axis[:2])
    floor = sheet(GROUND, polygon([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]))
    assert crossings(together(floor, disc.scaled(1, np.array([0, 0, gap - lowest])))) == ([[0, 1]] if gap < 0 else [])


@GAPS
@pytest.mark.parametrize("sign", [1, -1], ids=["facing alike", "opposed"])
def test_a_spline_that_dips_into_a_plane_far_from_any_edge(gap, sign):
    bowl = breps.patch_through(lambda u, v: (u, v, sign * (gap + (u - 0.43) ** 2 + 0.3 * (v - 0.58) ** 2)))
    floor = sheet(GROUND, circle(0.5, 0.5, 0.4))
    assert crossings(together(floor, whole(bowl if sign > 0 else mirrored(bowl)))) == ([[0, 1]] if gap < 0 else [])


def mirrored(patch):
    return replace(patch, u=patch.v, v=patch.u, points=patch.points.swapaxes(0, 1))


def test_surfaces_that_cross_where_one_is_trimmed_away_are_no_fault():
    bowl = breps.patch_through(lambda u, v: (u, v, (u - 0.5) ** 2 + (v - 0.5) ** 2 - 1e-4))
    for radius, expected in ((0.0101, []), (0.005, [[0, 1]])):
        washer = sheet(GROUND, circle(0.5, 0.5, 0.4), circle(0.5, 0.5, radius, hole=True))
        assert crossings(together(washer, whole(bowl))) == expected


@GAPS
def test_neighbours_along_a_knife_edge(gap):
    """The top leaves the bottom at a sharp edge, and comes down on it again at x = 0.43, y = 0.58."""
    quartic = breps.QUARTIC
    top = breps.patch_through(lambda u, v: (u, v, u * (gap / 0.43 + (u - 0.43) ** 2 + (v - 0.58) ** 2)), quartic)
    bottom = mirrored(graph(lambda x, y: 0 * x))
    # Side 3 of the top is side 0 of the bottom, run backwards.
    curves = [SplineCurve(*top.side(k)) for k in range(4)] + [SplineCurve(*bottom.side(k)) for k in (1, 2, 3)]
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4), (4, 5), (5, 0)]
    vertices = np.array([curves[k].at(np.zeros(1))[0] for k in (0, 1, 2, 3, 5, 6)])
    faces = (
        Face(SplineSurface(top), (np.array([0, 2, 4, 6]),)),
        Face(SplineSurface(bottom), (np.array([7, 8, 10, 12]),)),
    )
    solid = Solid(vertices, tuple(map(Edge, curves, ends)), faces)
    assert crossings(solid) == ([[0, 1]] if gap < 0 else [])


@GAPS
def test_a_spline_that_comes_back_onto_itself(gap):
    def hairpin(u, v):
        s = 2 * u - 1
        return s * s, v, s * (gap / 1.4 + (s * s - 0.49) ** 2 + 0.3 * (v - 0.58) ** 2)

    patch = breps.patch_through(hairpin, Basis.uniform(5, 1))
    assert crossings(whole(patch)) == ([[0, 0]] if gap < 0 else [])


@pytest.mark.parametrize("name", ["filleted boss", "mitred fillets", "slanted cone", "knob"])
def test_the_spans_lie_on_the_faces_and_hold_them(name):
    solid = recovered(name).solid
    uses = [(k, use // 2) for k, face in enumerate(solid.faces) for loop in face.loops for use in loop]
    spans, mesh = face_spans(solid, edge_spans(solid), np.array(uses)), mesh_solid(solid, 1e-3)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 33)] * 2), axis=-1).reshape(-1, 2)
    points = spans.at(np.arange(len(solid.faces)), grid * spans.counts[:, None])
    owner = spans.places()[0]
    for number, face in enumerate(solid.faces):
        assert np.abs(face.surface.signed_distance(points[number])).max() < 1e-9
        nets = spans.nets[..., owner == number]
        controls, corners = (nets[:3] / nets[3]).reshape(3, -1).T, mesh.vertices[mesh.faces[mesh.face_of == number]]
        ways = np.random.default_rng(number).normal(size=(3, 50))
        assert ((corners @ ways).max(axis=(0, 1)) <= (controls @ ways).max(axis=0) + 1e-5).all()
    assert not crossings(solid)


@pytest.mark.parametrize(("side", "folded"), [(0.85, False), (0.92, True)])
def test_a_fold_beyond_a_slanting_edge_does_not_count(side, folded):
    """The Jacobian is negative only round x = y = 0.8."""
    pinched = breps.patch_through(lambda u, v: (0.8 + (u - 0.8) * ((u - 0.8) ** 2 + 3 * (v - 0.8) ** 2 - 1e-4), v, 0))
    face = sheet(SplineSurface(pinched), polygon([(0.75, 0.3), (0.802, 0.3), (0.802, side - 0.1), (0.78, side + 0.07)]))
    assert list(folded_faces(face)) == ([0] if folded else [])
