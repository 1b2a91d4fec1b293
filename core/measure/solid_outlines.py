"""What lies within the outlines of a solid's faces. The longest side is one."""

from itertools import product

import numpy as np

from ..arrays import TINY, Bools, Floats, cross_2d, dot, norm
from ..solid.outlines import RESOLUTION, Domain
from ..solid.polylines import Polylines
from ..solid.solid import Solid
from ..solid.spline_surface import SplineSurface

ON_OUTLINE = 4 * RESOLUTION  # covers the chords' error and the gap between an edge and its face
_CHORD = 2 * RESOLUTION
_LEAST_STEPS = 100  # along the edge of a spline
_PAIRS_AT_ONCE = 200_000


class Outlines:
    """The loops of faces as polygons, which are made when they are first asked for."""

    def __init__(self, solid: Solid) -> None:
        self._solid = solid
        self._polylines = Polylines(solid, _CHORD)
        self._segments: dict[int, list[Floats]] = {}

    def are_outside(self, face: int, low: Floats, high: Floats) -> Bools:
        """Return whether the face has no point in each of these rectangles (N, 2) of its parameters.

        Those are the ones that meet no segment, and from which a ray along u crosses the outlines evenly often.
        """
        is_outside, middle, half = np.ones(len(low), dtype=bool), (low + high) / 2, (high - low) / 2
        for start, end in self._in_parameters(face):
            least, most = np.minimum(start, end), np.maximum(start, end)
            for rows in np.array_split(np.arange(len(low)), 1 + len(low) * len(start) // _PAIRS_AT_ONCE):
                row, near = np.nonzero((least[:, 1] <= high[rows, 1:]) & (low[rows, 1:] <= most[:, 1]))
                own, a, b = rows[row], start[near], end[near]
                aside = np.abs(cross_2d(b - a, middle[own] - a))
                meets = (least[near, 0] <= high[own, 0]) & (low[own, 0] <= most[near, 0])
                meets &= aside < dot(np.abs(b - a)[:, ::-1], half[own])
                is_passed = (a[:, 1] > low[own, 1]) != (b[:, 1] > low[own, 1])
                is_ahead = (cross_2d(b - a, low[own] - a) > 0) == (b[:, 1] > a[:, 1])
                is_outside[own[meets]] = False
                is_outside[rows] &= np.bincount(row[is_passed & is_ahead], minlength=len(rows)) % 2 == 0
        return is_outside

    def insets(self, face: int, points: Floats) -> Floats:
        """Return the distance of points (N, 3) on a face's surface from its outlines, negative outside the face.

        A seam is no outline. Where there is none, the distance is infinite.
        """
        edges, uses = np.unique(np.concatenate(self._solid.faces[face].loops) // 2, return_counts=True)
        distances = np.full(len(points), np.inf)
        if chains := [self._polylines.along(edge)[1] for edge in edges[uses == 1].tolist()]:
            start = np.concatenate([chain[:-1] for chain in chains])
            along = np.concatenate([chain[1:] for chain in chains]) - start
            for rows in np.array_split(np.arange(len(points)), 1 + len(points) * len(start) // _PAIRS_AT_ONCE):
                offsets = points[rows, None] - start
                shares = (dot(offsets, along) / (dot(along, along) + TINY)).clip(0, 1)
                distances[rows] = norm(offsets - shares[..., None] * along).min(axis=1)
        uv = self._solid.faces[face].surface.uv(points)
        return np.where(self.are_outside(face, uv, uv), -distances, distances)

    def _in_parameters(self, number: int) -> list[Floats]:
        """The ends (2, S, 2) of the segments round a face, once for each period that may hold it."""
        if number not in self._segments:
            face = self._solid.faces[number]
            domain = Domain(face.surface, 1.0)
            points = {use // 2: self._polylines.along(use // 2)[1] for loop in face.loops for use in loop.tolist()}
            if isinstance(face.surface, SplineSurface):  # a straight edge may be curved in its parameters
                points = {edge: _divided(chain) for edge, chain in points.items()}
            ends = np.hstack([[one.uv, np.roll(one.uv, -1, axis=0)] for one in domain.unroll(face, points)])
            shifts = product(*({-period, 0.0, period} for period in domain.periods.tolist()))
            self._segments[number] = [ends + shift for shift in shifts]
        return self._segments[number]


def _divided(chain: Floats) -> Floats:
    """The same polyline with at least _LEAST_STEPS steps."""
    count = len(chain) - 1
    places = np.linspace(0, count, count * -(-_LEAST_STEPS // count) + 1)
    return np.column_stack([np.interp(places, np.arange(count + 1), column) for column in chain.T])
