"""The sector of a mesh, with the features that lie on it."""

from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints, max_by
from ..features.features import Features
from ..mesh.connectivity import components
from ..mesh.mirrors import Mirrors
from ..mesh.triangle_mesh import TriangleMesh, has_three_corners, touches
from ..prepare.collapse import collapse, collapsible, disjoint

ON_A_PLANE = 1e-11  # of the longest side
_LIFT = 1e-9  # the cut runs this far in front of a plane, where it meets no vertex, and so leaves a manifold
_SPECK = 1e-4  # an edge that is shorter is closed up whatever its ends lie on
_NEEDLE = 0.25  # an edge shorter than this share of those round it is closed up
_MOST_ROUNDS = 12


def cut_sector(features: Features, mirrors: Mirrors, band: float, longest: float) -> tuple[Features, Floats]:
    """Return the features in front of the planes, and the creases (K, 2, 3) that lie in a plane and so are cut away.

    A curve that runs along a plane within `band` is taken to lie in it. The slivers that the cut leaves are closed up,
    by edges shorter than `longest`. The mesh must be a manifold that reaches the sector, and the result is one.
    """
    creases = np.empty((0, 2, 3))
    for mirror in mirrors.each():
        mesh = features.mesh
        heights = mirror.heights(mesh.vertices)[:, 0]
        start, end = heights.take(mesh.edges.T)
        is_in_band = np.maximum(np.abs(start), np.abs(end)) < band
        is_along = features.is_curve & is_in_band & (np.abs(start - end) < mesh.lengths / 2)
        vertices = mesh.vertices - np.outer(heights * mesh.marked(mesh.edges[is_along]), mirror.normals[0])
        creases = np.concatenate([creases, vertices[mesh.edges[is_along & features.is_crease]]])
        features = clip(replace(features, mesh=mesh.moved_to(vertices)), mirror)
    return _one_region_each(_without_slivers(features, mirrors, longest)), creases


def clip(features: Features, mirror: Mirrors) -> Features:
    """Return what lies in front of one plane. The mesh need not be a manifold."""
    mesh = features.mesh
    heights = mirror.heights(mesh.vertices)[:, 0] - _LIFT
    start, end = heights[mesh.edges.T]
    crosses = (start > 0) != (end > 0)
    divided = features.divided(np.divide(start, start - end, out=np.full(len(start), np.nan), where=crosses))[0]
    vertices, faces = divided.mesh.vertices, divided.mesh.faces
    vertices[len(heights) :] -= _LIFT * mirror.normals[0]
    kept = touches(faces, np.pad(heights > 0, (0, len(vertices) - len(heights))))
    return _compact(divided, TriangleMesh(vertices, faces[kept]), kept, divided.creases)


def _compact(features: Features, mesh: TriangleMesh, kept: Bools, creases: Ints) -> Features:
    """The features on a mesh of their `kept` faces."""
    used = mesh.marked(mesh.faces)
    creases = creases[used[creases].all(axis=1) & (creases[:, 0] != creases[:, 1])]
    return Features(mesh.compact(), features.primitives, features.primitive_of[kept], (np.cumsum(used) - 1)[creases])


def _without_slivers(features: Features, mirrors: Mirrors, longest: float) -> Features:
    """Only the faces near the planes are worked on: two rings round every vertex that a collapse can involve."""
    mesh = features.mesh
    is_near = (mirrors.heights(mesh.vertices) < max(longest, _SPECK) + ON_A_PLANE).any(axis=1)
    is_worked = touches(mesh.faces, mesh.marked(mesh.faces.compress(touches(mesh.faces, is_near), axis=0)))
    rim = replace(features, mesh=mesh.without(~is_worked), primitive_of=features.primitive_of[is_worked])
    number = np.arange(len(mesh.vertices))
    for _ in range(_MOST_ROUNDS):
        if (merged := _close_slivers(rim, mirrors, longest)) is None:
            break
        number, rim = merged[number], _merged(rim, merged)
    features = _merged(features, number)
    return _compact(features, features.mesh, np.ones(len(features.primitive_of), dtype=bool), features.creases)


def _merged(features: Features, number: Ints) -> Features:
    """The features with each vertex replaced by the one of that number."""
    faces, creases = number.take(features.mesh.faces), number[features.creases]
    kept = has_three_corners(faces)
    mesh = features.mesh.with_faces(faces.compress(kept, axis=0))
    return Features(mesh, features.primitives, features.primitive_of[kept], creases[creases[:, 0] != creases[:, 1]])


def _close_slivers(features: Features, mirrors: Mirrors, longest: float) -> Ints | None:
    """What each vertex becomes as short edges at the planes collapse. No vertex leaves its planes or its curve."""
    mesh = features.mesh
    on_planes = np.abs(mirrors.heights(mesh.vertices)) < ON_A_PLANE
    is_curve = features.is_curve | ((mesh.degree == 1) & ~on_planes[mesh.edges].all(axis=1).any(axis=1))
    ways = np.bincount(mesh.edges[is_curve].ravel(), minlength=len(on_planes))
    around = max_by(mesh.edges.ravel(), np.repeat(mesh.lengths, 2), len(ways))[mesh.edges].max(axis=1)
    is_speck = mesh.lengths < _SPECK
    is_short = is_speck | (mesh.lengths < np.minimum(_NEEDLE * around, longest))
    edges = np.flatnonzero(is_short & on_planes.any(axis=1)[mesh.edges].any(axis=1) & collapsible(mesh))
    pairs, edges = np.concatenate([mesh.edges[edges], mesh.edges[edges, ::-1]]), np.tile(edges, 2)
    stays, goes = pairs.T
    may_go = (ways[goes] == 0) | (is_curve[edges] & (ways[goes] == 2)) | is_speck[edges]
    # A vertex with more neighbours on a plane would bring an inner edge into it, along which the copies would touch.
    is_on = on_planes.any(axis=1)
    may_go &= is_on[goes] | (np.bincount(mesh.edges.ravel(), is_on[mesh.edges[:, ::-1]].ravel())[goes] <= 2)
    rows = np.flatnonzero(may_go & (on_planes[stays] >= on_planes[goes]).all(axis=1))
    pairs = pairs[rows[np.argsort(mesh.lengths[edges[rows]], kind="stable")]]
    if not len(pairs):
        return None
    pairs = pairs[disjoint(pairs, len(ways))]
    done = collapse(mesh, pairs, mesh.vertices[pairs[:, 0]])[1]
    number = np.arange(len(ways))
    number[pairs[done, 1]] = pairs[done, 0]
    return number if done.any() else None


def _one_region_each(features: Features) -> Features:
    """With a primitive for each connected region that the cut has left, and no crease on the border."""
    mesh, primitive_of = features.mesh, features.primitive_of.copy()
    links = mesh.links
    region = components(links[primitive_of[links[:, 0]] == primitive_of[links[:, 1]]], len(mesh.faces))
    exact = np.flatnonzero(primitive_of >= 0)
    _, first, primitive_of[exact] = np.unique(region[exact], return_index=True, return_inverse=True)
    primitives = tuple(features.primitives[number] for number in features.primitive_of[exact[first]])
    return Features(mesh, primitives, primitive_of, mesh.edges[features.is_crease & (mesh.degree == 2)])
