"""Sections of the mesh, by rays that fan out from the skeleton in a plane (Amroune et al. 2022, 4.3)."""

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, argmax_by, cross, cross_2d, dot, expand, norm, record, unit
from ..mesh.triangle_mesh import TriangleMesh

RAYS = 64
_STEP = 2 * np.pi / RAYS
_FAN = np.column_stack([np.cos(_STEP * np.arange(RAYS)), np.sin(_STEP * np.arange(RAYS))])
_REACH = 5.5  # radii of the inscribed ball
_TOGETHER = 10  # sections that share one search for nearby faces
_MOST_JUMP = 0.4  # from one ray's length to the next; more means that a part of the outline is hidden
_MOST_FLARE = np.sin(np.radians(27))
_MOST_ASPECT = 4.5
_THICKEST = 0.15  # of the longest side, in radius


@record
class Sections:
    """The cross-sections at N stations along a branch, each as the ends of a fan of rays."""

    points: Floats  # (N, RAYS, 3) counter-clockwise about the tangent
    closed: Bools  # (N,) does the centre see the whole outline?
    tubular: Bools  # (N,) is it that of a slender tube?
    station: Ints  # (K,) with `face`, the faces that each outline runs through
    face: Ints


class Caster:
    """Casts planar fans of rays from inside a closed mesh that faces outward."""

    def __init__(self, mesh: TriangleMesh) -> None:
        self._mesh = mesh
        self._normals = unit(mesh.normals)
        corners = mesh.vertices[mesh.faces.T]
        self._low = corners.min(axis=0).T.copy()
        self._high = corners.max(axis=0).T.copy()

    def cast(self, centres: Floats, tangents: Floats, firsts: Floats, radii: Floats) -> Sections:
        """Return the section round each centre (N, 3), in the plane normal to its unit tangent.

        `firsts` are the unit directions of the first rays, in those planes. `radii` are those of the inscribed balls,
        and limit how far the rays reach.
        """
        count = len(centres)
        frames = np.stack([firsts, cross(tangents, firsts), tangents], axis=1)
        station, face = self._slice(centres, tangents, _REACH * radii)
        corners = self._mesh.vertices[self._mesh.faces[face]] - centres[station, None]
        start, end = _segments(corners @ frames[station].transpose(0, 2, 1))
        angles = np.arctan2(start[:, 1], start[:, 0]) / _STEP
        sweep = np.arctan2(cross_2d(start, end), dot(start, end)) / _STEP
        first = np.ceil(np.minimum(angles, angles + sweep) - 1e-9).astype(np.int64)
        segment, step = expand(np.floor(np.maximum(angles, angles + sweep) + 1e-9).astype(np.int64) - first + 1)
        ray = (first[segment] + step) % RAYS
        along = (end - start)[segment]
        distance = np.abs(cross_2d(start[segment], along)) / (np.abs(cross_2d(_FAN[ray], along)) + TINY)

        nearest = argmax_by(station[segment] * RAYS + ray, -distance, count * RAYS).reshape(count, RAYS)
        lengths = np.append(distance, np.inf)[nearest]
        in_reach = lengths < _REACH * radii[:, None]
        from_inside = np.append(sweep[segment], 0)[nearest] > 0
        closed = (in_reach & from_inside).all(axis=1)
        lengths = np.where(closed[:, None], lengths, radii[:, None]) + TINY
        closed &= np.abs(np.log(lengths / np.roll(lengths, 1, axis=1))).max(axis=1) < _MOST_JUMP
        flare = np.abs(dot(self._normals[np.append(face[segment], 0)[nearest]], tangents[:, None]))
        tubular = closed & (np.quantile(flare, 0.92, axis=1) < _MOST_FLARE) & (lengths.mean(axis=1) < _THICKEST)
        tubular &= lengths.max(axis=1) < _MOST_ASPECT * lengths.min(axis=1)

        ways = np.floor(angles).astype(np.int64)[:, None] + [0, 1]
        own = norm(start) < 1.15 * lengths[station[:, None], ways % RAYS].max(axis=1)
        points = centres[:, None] + (lengths[..., None] * _FAN) @ frames[:, :2]
        return Sections(points, closed, tubular, station[own], face[own])

    def _slice(self, centres: Floats, tangents: Floats, reach: Floats) -> tuple[Ints, Ints]:
        """The faces near each centre that its plane cuts."""
        stations = []
        faces = []
        for first in range(0, len(centres), _TOGETHER):
            part = slice(first, first + _TOGETHER)
            extent = reach[part, None] * np.sqrt((1 - tangents[part] ** 2).clip(0))
            low, high = (centres[part] - extent).min(axis=0), (centres[part] + extent).max(axis=0)
            near = np.flatnonzero(((self._low <= high[:, None]) & (self._high >= low[:, None])).all(axis=0))
            corners = self._mesh.vertices[self._mesh.faces[near].T]
            above = corners @ tangents[part].T > dot(centres[part], tangents[part])
            face, station = np.nonzero((above[0] != above[1]) | (above[0] != above[2]))
            stations.append(first + station)
            faces.append(near[face])
        return np.concatenate(stations), np.concatenate(faces)


def _segments(corners: Floats) -> tuple[Floats, Floats]:
    """Where triangles (K, 3, 3) meet z = 0, with the material on the left."""
    after = np.roll(corners, -1, axis=1)
    rows = np.arange(len(corners))
    rise = np.sign(after[..., 2]) - np.sign(corners[..., 2])
    ends = []
    for side in (rise.argmin(axis=1), rise.argmax(axis=1)):
        a, b = corners[rows, side], after[rows, side]
        ends.append((a + (b - a) * (a[:, 2] / (a[:, 2] - b[:, 2] + TINY)).clip(0, 1)[:, None])[:, :2])
    return ends[0], ends[1]
