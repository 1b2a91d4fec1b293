"""Whiskers and narrow pits that the cage cuts short, drawn out by extruding the quads at their end.

A quad is longer than a whisker is thick, so no vertex slides up it. The fit would pull a web out of the wall beside it.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...arrays import Floats, Ints, cross, norm, unit
from ...features.features import Features
from ...mesh.closest import ClosestPoints
from ...mesh.geometry import corner_angles, edge_length_graph
from ...mesh.trees import quick_tree
from ...mesh.triangle_mesh import TriangleMesh, all_in, touches
from .knots import ring_round
from .quad_cage import QuadCage

_POINTED = 0.4  # radians of angle defect
# As shares of the longest side:
_CUT_OFF = 0.0045  # a tip that is nearer to the cage is within the fit's reach
_LONGEST = 0.06

_SLENDER = 3.0  # the length over the radius half way up; the fit draws out a blunter bump by itself
_RING_SPACING = 2.0  # radii
_MOST_RINGS = 6


def extrude_whiskers(cage: QuadCage, features: Features) -> QuadCage:
    """Return the cage, whose vertices lie on the mesh, with a tube of quads up each whisker that it cuts off."""
    mesh, tips = features.mesh, _tips_cut_off(cage, features)
    if not len(tips):
        return cage
    graph, tree = edge_length_graph(mesh.vertices, mesh.edges), quick_tree(mesh.vertices)
    graph += graph.T
    under, is_seen = tree.query(cage.vertices)[1], np.zeros(len(mesh.vertices), dtype=bool)
    for tip in tips.tolist():
        if is_seen[tip]:
            continue
        depths = dijkstra(graph, True, tip, limit=_LONGEST)
        end = int(depths[under].argmin())
        length, star = float(depths[under[end]]), np.flatnonzero((cage.quads == end).any(axis=1))
        is_free = (cage.curve_edge[star] < 0).all() and (cage.primitive_of[star] < 0).all() and not cage.is_corner[end]
        if not (is_free and _CUT_OFF < length < _LONGEST):
            continue
        is_seen |= depths < length
        if (radius := np.sqrt(np.trace(_section(mesh, depths, length / 2)[1]))) < length / _SLENDER:
            rings = int(np.clip(np.rint(length / (_RING_SPACING * radius)), 1, _MOST_RINGS))
            sections = [_section(mesh, depths, depth) for depth in np.linspace(length, radius, rings + 1)[rings == 1 :]]
            cage = _extruded(cage, star, end, sections, mesh.vertices[tip])
            under, under[end] = np.append(under, tree.query(cage.vertices[len(under) :])[1]), tip
    return cage


def _tips_cut_off(cage: QuadCage, features: Features) -> Ints:
    """The pointed vertices of the mesh that are far from the cage, from the furthest on."""
    mesh = features.mesh
    sums = np.bincount(mesh.faces.ravel(), corner_angles(mesh.vertices, mesh.faces).ravel(), len(mesh.vertices))
    tips = np.flatnonzero((sums < 2 * np.pi - _POINTED) & ~features.held & ~mesh.on_border)
    if not len(tips):
        return tips
    triangles = cage.quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    sags = ClosestPoints(cage.vertices, triangles).find(mesh.vertices[tips]).distance
    return tips[np.argsort(-sags)[: np.count_nonzero(sags > _CUT_OFF)]]


def _section(mesh: TriangleMesh, depths: Floats, depth: float) -> tuple[Floats, Floats]:
    """The centre and the covariance of the curve that lies so far from the tip."""
    is_above = depths < depth
    faces = mesh.faces[touches(mesh.faces, is_above) & ~all_in(mesh.faces, is_above)]
    edges = np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1)
    edges = edges[is_above[edges[..., 0]] != is_above[edges[..., 1]]]
    (first, second), (start, end) = np.minimum(depths[edges.T], 2 * _LONGEST), mesh.vertices[edges.T]
    points = start + ((depth - first) / (second - first))[:, None] * (end - start)
    weights = np.repeat(norm(points[::2] - points[1::2]), 2) + 1e-12
    return np.average(points, axis=0, weights=weights), np.cov(points.T, aweights=weights, bias=True)


def _extruded(cage: QuadCage, star: Ints, end: int, sections: list[tuple[Floats, Floats]], tip: Floats) -> QuadCage:
    """Lift the quads round a vertex to the tip, on a tube with a ring of vertices at each section."""
    ring, count = ring_round(cage.quads[star]), len(cage.vertices)
    rim = cage.vertices[ring] - cage.vertices[ring].mean(axis=0)
    spine = np.array([cage.vertices[ring].mean(axis=0), *(centre for centre, _ in sections), tip])
    facing = unit(cross(rim, np.roll(rim, -1, axis=0)).sum(axis=0))
    outward = np.sign(facing @ (spine[min(2, len(spine) - 1)] - spine[0]))  # negative in a pit
    angles = 2 * np.pi * np.arange(len(ring)) / len(ring)
    first = np.cos(angles) @ rim + cross(np.sin(angles) @ rim, facing)
    points, normals = [], []
    for (centre, covariance), axis in zip(sections, outward * unit(spine[2:] - spine[:-2]), strict=True):
        first = unit(first - (first @ axis) * axis)
        ways = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), cross(axis, first))
        reach = np.sqrt(2 * np.einsum("na,ab,nb->n", ways, covariance, ways))
        points.append(centre + reach[:, None] * ways)
        normals.append(outward * ways)
    loops = np.vstack([ring, count + np.arange(len(sections) * len(ring)).reshape(len(sections), -1)])
    ahead = np.roll(loops, -1, axis=1)
    tube = np.stack([loops[:-1], ahead[:-1], ahead[1:], loops[1:]], axis=-1).reshape(-1, 4)
    lifted = np.arange(count)
    lifted[ring] = loops[-1]
    quads, vertices = cage.quads.copy(), np.concatenate([cage.vertices, *points])
    quads[star], vertices[end] = lifted[quads[star]], tip
    return replace(
        cage,
        vertices=vertices,
        normals=np.concatenate([cage.normals, *normals]),
        is_corner=np.pad(cage.is_corner, (0, len(vertices) - count)),
        quads=np.concatenate([quads, tube]),
        primitive_of=np.pad(cage.primitive_of, (0, len(tube)), constant_values=-1),
        curve_edge=np.pad(cage.curve_edge, ((0, len(tube)), (0, 0)), constant_values=-1),
    )
