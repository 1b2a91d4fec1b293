"""One curved face, grown from a seed over all the facets whose vertices lie on its surface."""

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, dot, max_by, norm, record
from ..mesh.frames import frame
from ..solid.shapes import AXIS, LAST, POINT, RADIUS, Kind, distances_from, is_proper, measure, refine
from .smooth_facets import SmoothFacets

LARGEST_RADIUS = 30.0  # of the longest side
_REACH = 8.0  # precisions: a surface that is only near the true one, and never ends clearly, grows this far off it
_STRAYS = 0.15  # of the vertices, that may be further off than the precision
_KEPT = 2.0  # precisions: a facet with a firm corner further off is a neighbour's
_TRIMMINGS = 3
_MOST_ROUNDS = 8
_MOST_FITTED = 600  # vertices
_TILT = 0.8  # of the largest shallow angle, between a facet and the surface at its corners
_WIDEST = 3.0  # times as far round a surface as its usual facet; more is a flat
_FEW_STATIONS = 4  # so many can lie on a circle by symmetry alone
_UNEVEN = 0.02
_LEAST_TURN = np.radians(2)  # less is straight within the precision


@record
class Region:
    kind: Kind
    row: Floats
    hole: bool
    facets: Ints
    vertices: Ints  # those that lie on the surface
    precision: float  # to which they do


class Grower:
    """`precision` is how far off a vertex may be."""

    def __init__(self, smooth: SmoothFacets, precision: float) -> None:
        self._smooth, self._facets = smooth, smooth.facets
        self._precision = precision

    def grow(self, kind: Kind, row: Floats, seeds: list[int], is_taken: Bools) -> tuple[Region | None, Ints]:
        """Return the face on which the seeds lie, if it is one beyond doubt, and in any case the facets reached.

        A facet that `is_taken` by another face is reached only if it truly lies on this one too.
        """
        smooth, points = self._smooth, self._facets.mesh.vertices
        sheet = smooth.sheet(seeds[0])
        corners, place = smooth.corners(sheet)
        at, is_firm = smooth.points(corners), smooth.is_firm[corners]
        side = -measure(kind, row, smooth.inner_points[seeds[:1]])[1][0, POINT] @ self._facets.normals[seeds[0]]
        reach = np.where(is_taken[sheet][place], 1.0, _REACH) * self._precision
        members = np.empty(0, dtype=np.int64)
        for _ in range(_MOST_ROUNDS):
            is_on = np.abs(distances_from(kind, row, at)) < reach
            counts = np.bincount(place, is_on, len(sheet))
            is_held = (np.bincount(place, is_firm & ~is_on) == 0) & (counts >= 3)
            grown = smooth.connected(seeds, sheet[is_held])
            grown = smooth.connected(seeds, grown[self._are_chords(kind, row, side, grown)])
            if len(grown) <= len(members):
                break
            members = grown
            vertices = self._vertices_on(kind, row, members, _REACH)
            chosen = points[vertices[:: 1 + len(vertices) // _MOST_FITTED]]
            row = refine(kind, row, chosen, np.ones(len(chosen)), 2)
        if not len(members):
            return None, members
        # A tangent neighbour's first vertices are within reach too, and must not bend the fit.
        for _ in range(_TRIMMINGS):
            misses = np.abs(distances_from(kind, row, chosen))
            if misses.max() > self._precision / 4:
                row = refine(kind, row, chosen, 1 / np.maximum(misses / (np.median(misses) + TINY), 1.0), 1)
        exact = self._vertices_on(kind, row, members, 1.0)
        if len(exact) < (1 - _STRAYS) * len(vertices) or not is_proper(kind, row, LARGEST_RADIUS):
            return None, members
        is_off = np.abs(distances_from(kind, row, at)) > _KEPT * self._precision
        kept = smooth.connected(seeds, np.intersect1d(members, sheet[np.bincount(place, is_firm & is_off) == 0]))
        if len(kept) < (1 - 2 * _STRAYS) * len(members) or not self._is_evident(kind, row, kept, exact):
            return None, members
        exact = self._vertices_on(kind, row, kept, 1.0)
        return Region(
            kind, row, bool(side < 0), self._with_clipped(kind, row, side, kept), exact, self._precision
        ), members

    def _vertices_on(self, kind: Kind, row: Floats, members: Ints, reach: float) -> Ints:
        vertices = np.unique(self._smooth.vertex[self._smooth.corners(members)[0]])
        return vertices[
            np.abs(distances_from(kind, row, self._facets.mesh.vertices[vertices])) < reach * self._precision
        ]

    def _are_chords(self, kind: Kind, row: Floats, side: float, members: Ints) -> Bools:
        """Whether each facet lies like the surface at its corners, and sags no more than its tilt there explains."""
        if not len(members):
            return np.zeros(0, dtype=bool)
        corners, place = self._smooth.corners(members)
        points, centres = self._smooth.points(corners), self._smooth.inner_points[members]
        distances, gradients = measure(kind, row, np.concatenate([points, centres]))
        tilts = norm(gradients[: len(points), POINT] * np.sign(side) + self._facets.normals[members][place])
        if kind is Kind.CONE:  # its apex has no normal
            tilts *= norm(np.cross(points - row[POINT], row[AXIS])) > _REACH * self._precision
        tilts = max_by(place, tilts, len(members))
        sizes = max_by(place, norm(points - centres[place]), len(members))
        sags = np.maximum(
            max_by(place, np.abs(distances[: len(points)]), len(members)), np.abs(distances[len(points) :])
        )
        most = min(
            _TILT * self._smooth.shallow, _WIDEST * float(np.quantile(tilts, 0.5 if kind is Kind.CYLINDER else 0.75))
        )
        return (tilts < most) & (sags < tilts * sizes + self._precision)

    def _is_evident(self, kind: Kind, row: Floats, members: Ints, vertices: Ints) -> bool:
        """Any three rulings lie on a cylinder, two circles of a band on a sphere, and three on a torus."""
        smooth = self._smooth
        if kind in (Kind.SPHERE, Kind.TORUS):
            own, counts = np.unique(smooth.vertex[smooth.corners(members)[0]], return_counts=True)
            if not (counts == smooth.facets_at[own]).any():
                return False
        offsets = self._facets.mesh.vertices[vertices] - row[POINT]
        x, y = frame(row[AXIS]) @ offsets.T
        reach = np.hypot(x, y)
        is_off_axis = reach > _REACH * self._precision
        round_axis = self._are_samples(np.arctan2(y, x)[is_off_axis], float(reach[is_off_axis].mean()))
        if kind is Kind.TORUS:
            return round_axis and self._are_samples(np.arctan2(offsets @ row[AXIS], reach - row[RADIUS]), row[LAST])
        return kind is Kind.SPHERE or round_axis

    def _are_samples(self, angles: Floats, radius: float) -> bool:
        """Whether the angles are at more stations than could be on a circle by chance, or else are evenly spaced."""
        angles = np.sort(angles)
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        gaps = np.sort(gaps[gaps * radius > _REACH * self._precision])
        if gaps[:-1].sum() < _LEAST_TURN:
            return False
        return len(gaps) > _FEW_STATIONS or (len(gaps) > 2 and gaps[-2] - gaps[0] < _UNEVEN * gaps[0])

    def _with_clipped(self, kind: Kind, row: Floats, side: float, members: Ints) -> Ints:
        """Add the facets that a boolean has cut short. Each lies in the plane of a whole one, turned about the axis."""
        facets, smooth = self._facets, self._smooth
        sheet = smooth.sheet(int(members[0]))
        others = np.setdiff1d(sheet, members, assume_unique=True)
        others = others[smooth.may_be_clipped[others]]
        sheet = np.union1d(members, others)
        if not len(others):
            return members
        slopes = facets.normals[sheet] @ row[AXIS] * (kind is not Kind.SPHERE)
        offsets = dot(facets.centres[sheet] - row[POINT], facets.normals[sheet])
        # The normal of a narrow facet is uncertain, and so is its plane far from it.
        doubts = (self._precision / np.sqrt(facets.areas[sheet] + 1e-30)).clip(None, 1e-3)
        is_member = np.isin(sheet, members, assume_unique=True)
        order = np.flatnonzero(is_member)[np.argsort(offsets[is_member])]
        at = np.searchsorted(offsets[order], offsets[~is_member]) + np.array([[-1], [0]])
        like, own = order[at.clip(0, len(order) - 1)], np.flatnonzero(~is_member)
        slack = _REACH * (doubts[like] + doubts[own])
        levers = norm(facets.centres[others] - row[POINT])
        is_copy = (np.abs(slopes[like] - slopes[own]) < slack) & (
            np.abs(offsets[like] - offsets[own]) < (slack * levers).clip(None, 20 * self._precision) + self._precision
        )
        grown = smooth.connected(members[:1].tolist(), np.concatenate([members, others[is_copy.any(axis=0)]]))
        if len(grown) == len(members):
            return members
        is_kept = self._are_chords(kind, row, side, grown) | np.isin(grown, members)
        return smooth.connected(members[:1].tolist(), grown[is_kept])
