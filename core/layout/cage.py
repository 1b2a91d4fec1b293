"""The layout that a cage gives: its subdivision, drawn onto the mesh step by step."""

from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, dot, max_by, norm, sum_by, unit
from ..brep.patch import SQUARE
from ..features.cuts import opened
from ..features.features import Features
from ..mesh.closest import ClosestPoints, Feet
from ..mesh.connectivity import components, half_edges, twin_half_edges
from ..prepare.prepared import Prepared
from ..prepare.surface import Surface
from .cage_input import refuse
from .stages import Layout
from .subdivision import Cage

_FINE_QUADS = 20_000
_FAR = 0.4  # of a quad's size, and so many tolerances: a cage that is further off is of another shape
_FAR_TOLERANCES = 4
_KINK = np.radians(35)
_HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def cage_layout(cage: Cage, features: Features, prepared: Prepared, tolerance: float) -> Layout:
    """Features are kept where edges of the cage run along them. Raises MeshError for a cage of another shape."""
    surface = features.surface
    closest = ClosestPoints(surface.vertices, surface.faces)
    cage = _facing_outward(cage, closest)
    quads, curves = cage.corners.reshape(-1, 4), _curves(features)
    sizes = norm(cage.vertices[cage.corners] - cage.vertices[cage.corners[cage.following]]).reshape(-1, 4).max(axis=1)
    shape_of, sharp, along = _features_on(cage, features, closest, curves, tolerance)
    fine, uv, labels = replace(cage, sharp=along), np.tile(SQUARE, (len(quads), 1, 1)), np.arange(len(quads))
    allowed = _FAR * sizes + _FAR_TOLERANCES * tolerance
    while len(fine.sizes) < max(_FINE_QUADS, 16 * len(quads)):
        fine, labels = fine.subdivided(), np.repeat(labels, 4)
        after, before = (uv + np.roll(uv, -1, axis=1)) / 2, (uv + np.roll(uv, 1, axis=1)) / 2
        uv = np.stack([uv, after, np.repeat(uv.mean(axis=1, keepdims=True), 4, axis=1), before], 2).reshape(-1, 4, 2)
        sharp = np.column_stack([sharp, np.zeros((len(sharp), 2), bool), np.roll(sharp.reshape(-1, 4), 1, 1).ravel()])
        sharp, points = sharp.ravel(), _drawn_on(fine, closest, curves)
        excess = norm(points - fine.vertices) / max_by(fine.corners, np.repeat(allowed[labels], 4), len(points))
        _check(excess, fine.vertices, prepared, "The cage is far from the mesh", "move it onto the mesh")
        fine = replace(fine, vertices=points)

    faces, labels = fine.corners.reshape(-1, 4)[:, _HALVES].reshape(-1, 3), np.repeat(labels, 2)
    probes = surface.vertices[:: 1 + len(surface.vertices) // 10_000]
    feet = ClosestPoints(fine.vertices, faces).find(probes, 2)
    excess = feet.distance / (2 * allowed[labels[feet.face]])  # a cage cuts across tips, which the fit makes up for
    _check(excess, probes, prepared, "The cage does not cover the mesh", "add quads there")
    uv, creases = uv[:, _HALVES].reshape(-1, 3, 2), fine.edges[np.unique(fine.edge_of[sharp])]
    on_cage = Features(Surface(fine.vertices, faces), features.shapes, shape_of[labels], creases)
    on_cage = on_cage.keeping(np.isin(np.arange(len(features.shapes)), shape_of))
    if not on_cage and not cage.on_border.any():
        return Layout(fine.vertices, faces, labels, np.arange(len(cage.vertices)), quads, uv)
    return _cut_along(on_cage, labels, uv, cage)


def _check(excess: Floats, points: Floats, prepared: Prepared, fault: str, remedy: str) -> None:
    if excess.max() > 1:
        refuse(fault, points[excess.argmax()] * prepared.size + prepared.centre, f"{remedy}, or choose another cage")


def _normals(cage: Cage) -> Floats:
    """Of the quads, as long as twice their areas."""
    a, b, c, d = cage.vertices[cage.corners.reshape(-1, 4).T]
    return cross(c - a, d - b)


def _facing_outward(cage: Cage, closest: ClosestPoints) -> Cage:
    quads, sharp = cage.corners.reshape(-1, 4), cage.sharp.reshape(-1, 4)
    piece = components(np.column_stack(half_edges(quads)), len(cage.vertices))[quads[:, 0]]
    agreement = dot(_normals(cage), closest.normals[closest.find(cage.vertices[quads].mean(axis=1)).face])
    turned = (np.bincount(piece, agreement) < 0)[piece, None]
    corners, sharp = np.where(turned, quads[:, [0, 3, 2, 1]], quads), np.where(turned, sharp[:, ::-1], sharp)
    return Cage(cage.vertices, corners.ravel(), cage.sizes, sharp.ravel())


def _curves(features: Features) -> ClosestPoints | None:
    surface = features.surface
    edges = surface.edges[features.is_curve | (surface.degree == 1)]
    return ClosestPoints(surface.vertices, edges[:, [0, 1, 1]]) if len(edges) else None


def _features_on(
    cage: Cage, features: Features, closest: ClosestPoints, curves: ClosestPoints | None, tolerance: float
) -> tuple[Ints, Bools, Bools]:
    """The shape of each quad, the sides that are sharp, and those that run along any curve."""
    quads = cage.corners.reshape(-1, 4)
    if not features or not curves:
        return np.full(len(quads), -1), cage.sharp, cage.sharp
    start, end = cage.vertices[cage.corners], cage.vertices[cage.corners[cage.following]]
    length, middle, twin = norm(end - start), curves.find((start + end) / 2), twin_half_edges(quads)
    near = curves.find(cage.vertices).distance[quads].ravel()
    near = (np.maximum(near, near[cage.following]) < 0.05 * length + tolerance / 2) & (twin >= 0)
    way = unit(np.diff(curves.vertices[curves.faces[middle.face, :2]], axis=1)[:, 0])
    near &= (middle.distance < 0.3 * length) & (np.abs(dot(way, end - start)) > 0.7 * length)
    centres = cage.vertices[quads].mean(axis=1)
    own = np.repeat(features.shape_of[_facing(closest, centres, unit(_normals(cage))).face], 4)
    while len(lost := own[(own >= 0) & (own != own[twin]) & (twin >= 0) & ~near]):
        own[np.isin(own, lost)] = -1
    outline = (own != own[twin]) & (twin >= 0)
    creased = features.is_crease[features.is_curve | (features.surface.degree == 1)][middle.face]
    sharp = (cage.sharp | (near & creased)) & (outline | (own < 0))
    return own[::4], sharp, sharp | outline


def _facing(closest: ClosestPoints, points: Floats, normals: Floats) -> Feet:
    """The closest points, but on a thin wall those of the side that faces the right way."""
    feet = closest.find(points, 2)
    for step in (2.0, 5.0):
        rows = np.flatnonzero(dot(closest.normals[feet.face], normals) < -0.2)
        other = closest.find(points[rows] + step * (feet.distance[rows, None] + 1e-3) * normals[rows], 2)
        other = closest.walk(points[rows], other.face)
        better = dot(closest.normals[other.face], normals[rows]) > 0.2
        feet.points[rows[better]], feet.face[rows[better]] = other.points[better], other.face[better]
    return feet


def _drawn_on(cage: Cage, closest: ClosestPoints, curves: ClosestPoints | None) -> Floats:
    normals = unit(sum_by(cage.corners, np.repeat(_normals(cage), 4, axis=0), len(cage.vertices)))
    points = _facing(closest, cage.vertices, normals).points
    sides = cage.edges[cage.edge_of[cage.sharp | cage.on_border]]
    if curves and len(sides):
        lengths = norm(np.diff(cage.vertices[sides], axis=1))
        rows, reach = np.unique(sides), max_by(sides.ravel(), np.repeat(lengths, 2), len(points))
        feet = curves.find(cage.vertices[rows])
        near = feet.distance < 1.5 * reach[rows]
        points[rows[near]] = feet.points[near]
    return points


def _cut_along(features: Features, labels: Ints, uv: Floats, cage: Cage) -> Layout:
    """Curves have corners at the cage's vertices where they turn, or where they bound a single quad."""
    surface, count = features.surface, len(cage.vertices)
    edges = surface.edges[features.is_curve | (surface.degree == 1)]
    ways = unit(surface.vertices[edges[:, ::-1]] - surface.vertices[edges]).reshape(-1, 3)
    turn = norm(sum_by(edges.ravel(), ways, len(surface.vertices)))[:count]
    vertices, faces, cuts = opened(
        features, np.flatnonzero((turn > 2 * np.sin(_KINK / 2)) | (np.bincount(cage.corners) < 2))
    )
    corners = np.empty((len(cage.sizes), 4), dtype=np.int64)
    for number, corner in enumerate(SQUARE):
        face, place = np.nonzero((uv == corner).all(axis=2))
        corners[labels[face], number] = faces[face, place]
    sites, corners = np.unique(corners.ravel(), return_inverse=True)
    return Layout(vertices, faces, labels, sites, corners.reshape(-1, 4), uv, cuts=cuts)
