"""Making the two sides of a mesh and of its primitives alike."""

from dataclasses import replace

import numpy as np

from ..arrays import TINY, Floats, cross, dot, norm, unit
from ..brep.primitives import Primitive
from ..features.features import Features
from ..mesh.facing import FacingPoints
from ..mesh.geometry import neighbour_average, vertex_normals
from ..mesh.mirrors import Mirrors
from ..mesh.triangle_mesh import TriangleMesh
from ..prepare.self_intersections import undo_new_intersections

_MOST_ROUNDS, _SMOOTHING_ROUNDS = 4, 3
_NEARLY = np.sin(np.radians(3))
_ROOM, _ROOM_ACROSS = 0.1, 0.5  # of the tolerance: how much further from its vertices a primitive may move
_ACROSS = 0.2  # of a face's extent on either side of a plane, for it to be its own image


def mean_of_sides(features: Features, mirrors: Mirrors, tolerance: float) -> Features:
    """Move each vertex to the mean of the nearest points that face its way on all copies of the mesh.

    Where those are beyond the tolerance they jump about, so there the moves are smoothed and made again. Vertices on
    primitives stay.
    """
    mesh, is_held = features.mesh, features.mesh.marked(features.mesh.faces[features.primitive_of >= 0])
    average = neighbour_average(mesh.edges, 1 / (mesh.lengths + 1e-9), len(is_held))
    for _ in range(_MOST_ROUNDS):
        moves = _towards_copies(mesh, mirrors) * ~is_held[:, None]
        shares = (norm(moves) / tolerance - 0.5).clip(0, 0.5)[:, None]
        for _ in range(_SMOOTHING_ROUNDS):
            moves += shares * (average @ moves - moves)
        # What one side gains the other loses, so any net move is only the sag of the facets.
        outward = mesh.to_vertices @ mesh.normals * ~is_held[:, None]
        moves -= unit(outward) * dot(moves, outward).sum() / (norm(outward).sum() + TINY)
        mesh = mesh.moved_to(mesh.vertices + moves)
        if not shares.any():
            break
    return replace(features, mesh=undo_new_intersections(mesh, features.mesh))


def _towards_copies(mesh: TriangleMesh, mirrors: Mirrors) -> Floats:
    surface, normals = FacingPoints(mesh.vertices, mesh.faces), vertex_normals(mesh.vertices, mesh.faces)
    moves = np.zeros_like(mesh.vertices)
    for copy, linear in list(enumerate(mirrors.linear_maps))[1:]:
        images = mirrors.image(mesh.vertices, copy)
        moves += (surface.find(images, normals @ linear).points - images) @ linear / mirrors.copies
    return moves


def square_primitives(features: Features, mirrors: Mirrors, tolerance: float) -> Features:
    """Make a primitive that a plane halves its own image, and any that is nearly parallel or square to it just so.

    A primitive stays as it is if that would take it too far from its vertices.
    """
    mesh, primitives = features.mesh, list(features.primitives)
    for number, primitive in enumerate(primitives):
        points = mesh.vertices[np.unique(mesh.faces[features.primitive_of == number])]
        miss = np.abs(primitive.signed_distance(points)).max()
        for mirror in mirrors.each():
            heights = mirror.heights(points)
            is_halved = min(heights.max(), -heights.min()) > _ACROSS * np.ptp(heights)
            # Turning about one point keeps faces coplanar and coaxial.
            squared = _squared(
                primitives[number], mirror.normals[0], points.mean(axis=0) if is_halved else mirror.point
            )
            if is_halved:
                squared = replace(squared, point=(squared.point + mirror.image(squared.point)) / 2)
            if np.abs(squared.signed_distance(points)).max() < miss + tolerance * (
                _ROOM_ACROSS if is_halved else _ROOM
            ):
                primitives[number] = squared
    return replace(features, primitives=tuple(primitives))


def _squared(primitive: Primitive, normal: Floats, pivot: Floats) -> Primitive:
    along = float(primitive.axis @ normal)
    axis = unit(primitive.axis - along * normal if abs(along) < 0.5 else along * normal)
    turn = cross(primitive.axis, axis)
    if norm(turn) > _NEARLY:
        return primitive
    spoke, cosine = primitive.point - pivot, primitive.axis @ axis
    turned = cosine * spoke + cross(turn, spoke) + turn * (turn @ spoke) / (1 + cosine)  # Rodrigues' formula
    return replace(primitive, axis=axis, point=pivot + turned)


def is_symmetric_primitive(primitive: Primitive, mirror: Mirrors) -> bool:
    """Tell whether the reflection in one plane leaves the primitive as it is."""
    probes = mirror.point + np.random.default_rng(0).normal(size=(8, 3))
    return bool(
        np.abs(primitive.signed_distance(probes) - primitive.signed_distance(mirror.image(probes))).max() < 1e-9
    )
