"""Parting two sheets of the surface that have cut through each other, as the two sides of a thin wall or gap do.

Smoothing alone does not, since each sheet may be as fair as it likes on the wrong side of the other.
"""

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints, cross, dot, norm, unit
from ...mesh.facing import FacingPoints
from .hierarchy import Hierarchy
from .samples import along_sides
from .springs import Springs

_PLACES = np.array([0.04, 0.27, 0.5, 0.73, 0.96])  # each way across a quad
_OPPOSED = -0.3  # the cosine between the normals of two sheets that face each other
_OPENING = 0.3  # the clearance that is asked for, as a share of the distance from a crease
# As shares of the slack:
_WIDEST = 0.2  # the clearance that is asked for elsewhere
_NEAR = 0.6  # sheets that are further apart are left alone
_TURN = 2.0  # the distance that a sixth of a turn of the normal is worth
_STIFFNESS = 1.0


class Clearances:
    """Springs between the samples of some `quads` that face each other, which act only while those are too close."""

    def __init__(self, space: Hierarchy, surface: FacingPoints, quads: Ints, slack: float) -> None:
        uv = np.stack(np.meshgrid(_PLACES, _PLACES, indexing="ij"), axis=-1).reshape(-1, 2)
        self._quad, self._surface, self._slack = np.repeat(quads, len(uv)), surface, slack
        self._rows = space.rows(self._quad, np.tile(uv, (len(quads), 1)))
        self._is_exact = space.cage.tags.primitive_of[self._quad] >= 0
        halves = (4 * quads[:, None] + np.arange(4)).ravel()
        halves = np.repeat(halves[space.cage.tags.creases[halves]], len(_PLACES))
        self._on_creases = space.rows(halves // 4, along_sides(halves, np.resize(_PLACES, len(halves))))

    def springs(self, unknowns: Floats) -> Springs:
        points = self._rows @ unknowns
        du, dv = np.gradient(points.reshape(-1, len(_PLACES), len(_PLACES), 3), _PLACES, _PLACES, axis=(1, 2))
        normals = unit(cross(du.reshape(-1, 3), dv.reshape(-1, 3)))
        spacing = np.maximum(norm(du), norm(dv)).ravel() / (len(_PLACES) - 1)
        turns = _TURN * self._slack * normals
        other = cKDTree(np.hstack([points, turns])).query(np.hstack([points, -turns]))[1]
        # The other sheet is known by its tangent plane, which is truest on an exact face.
        ways, steps = -normals[other], points[other] - points
        gaps = dot(steps, ways)
        is_facing = (dot(normals, ways) > -_OPPOSED) & (np.abs(gaps) < _NEAR * self._slack)
        is_facing &= (norm(steps - gaps[:, None] * ways) < spacing[other]) & ~self._is_exact
        own = np.flatnonzero(is_facing)
        other, ways, gaps = other[own], ways[own], gaps[own]

        first = self._surface.find(points[own], normals[own]).points
        second = self._surface.find(first, -ways, self._is_exact[other].astype(np.int64)).points
        quad = self._quad[own]
        sides = np.sign(np.bincount(quad, dot(second - first, ways) + gaps))[quad]  # 1 in a gap, and -1 in a wall
        from_crease = cKDTree(self._on_creases @ unknowns).query(points[own])[0]
        wanted = np.minimum(_OPENING * from_crease, _WIDEST * self._slack)
        return Springs.one_sided(
            self._rows[other] - self._rows[own], sides[:, None] * ways, _STIFFNESS, sides * gaps, wanted
        )
