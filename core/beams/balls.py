"""For each vertex, a large ball inside the part that touches it or nearly does."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, argmax_by, dot, norm
from ..mesh.geometry import vertex_normals
from ..prepare.surface import Surface

_LARGEST = 0.25  # of the longest side
_SHRINKINGS = 12
_CLEARANCE = 0.93  # of the radius: what reaches less deep into a ball is noise
_REACH = 1.5  # radii, which is past the corner of a square bar
_BEHIND = 0.55  # the least cosine between a normal and the way from the ball
_SPREADINGS = 12
_OWN_IS_ENOUGH = 0.7


def medial_balls(surface: Surface) -> tuple[Floats, Floats]:
    """Centres (V, 3) and radii (V,). The small balls in corners and bumps give way to a large one beside them."""
    points = surface.vertices
    normals = vertex_normals(points, surface.faces)
    own_centres, own = _shrunk(points, normals)
    start, end = surface.edges.ravel(), surface.edges[:, ::-1].ravel()
    ball, changed = np.arange(len(points)), np.ones(len(points), dtype=bool)
    for _ in range(_SPREADINGS):
        offered, to = ball[start[changed[start]]], end[changed[start]]
        better = own[offered] > own[ball[to]]
        offered, to = offered[better], to[better]
        offsets = points[to] - own_centres[offered]
        near = norm(offsets) < np.minimum(_REACH * own[offered], dot(offsets, normals[to]) / _BEHIND)
        best = argmax_by(to[near], own[offered[near]], len(points))
        changed = best >= 0
        ball[changed] = offered[near][best[changed]]
    ball = np.where(own > _OWN_IS_ENOUGH * own[ball], np.arange(len(points)), ball)
    return own_centres[ball], own[ball]


def _shrunk(points: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Each ball shrinks to pass through the nearest point inside it, until there is none (Ma et al. 2012)."""
    tree, radii, rows = cKDTree(points, leafsize=32), np.full(len(points), _LARGEST), np.arange(len(points))
    for _ in range(_SHRINKINGS):
        distance, nearest = tree.query(points[rows] - radii[rows, None] * normals[rows], eps=0.1)
        inside = distance < _CLEARANCE * radii[rows]
        rows, chord = rows[inside], points[rows[inside]] - points[nearest[inside]]
        radii[rows] = dot(chord, chord) / (2 * dot(chord, normals[rows]))
    return points - radii[:, None] * normals, radii
