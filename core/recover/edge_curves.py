"""The true curve of an edge, from its two surfaces, its corners and the chain of mesh edges that stands for it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, cross, expand, norm, record, unit
from ..brep.primitives import Cylinder, Plane
from ..brep.revolved import Cone
from ..mesh.chains import arc_lengths, at_arc_lengths
from ..solid.chart import Chart
from ..solid.curves import Curve, EllipticArc, Line, SplineCurve, samples
from ..solid.interpolation import follow
from ..solid.spline_surface import SplineSurface
from .conics import arc_along, circle_through, distances_from, natural_circles, section
from .faults import AIMED_GAP, LARGEST_GAP
from .rails import Rail
from .supports import Support, settle_on

_STEPS = 12  # at which a curve is measured
_UNEVEN = 3  # the factor by which a step may differ from a chain's usual one; more would make a spline swing
_MOST_STEPS = 200


@record
class Course:
    """Where an edge must run."""

    points: Floats  # (N, 3) its chain, with the placed corners at the ends
    charts: list[Chart]  # its two surfaces, or the one of an open border
    rail: Rail | None  # that it runs along
    reach: float  # how far it may be from its chain

    def curve(self) -> Curve | None:
        """Return the simplest curve that lies on the surfaces, or None if there is none.

        No curve can be closer to them than its corners are, so the aim is a small gap beyond theirs.
        """
        best, least = None, LARGEST_GAP
        for curve in self._candidates():
            points = curve.at(samples(curve, _STEPS))
            miss = norm(points[[0, -1]] - self._ends).max()
            if miss > least:
                continue
            gaps = self._gaps(np.vstack([self._ends, points]))
            if (gap := max(miss, gaps.max())) <= least:
                best, least = curve, gap
                if gap <= gaps[:2].max() + AIMED_GAP:
                    return best
        if best is None and (spline := self._spline()):
            return spline if self._gaps(spline.at(samples(spline, _STEPS))).max() <= LARGEST_GAP else None
        return best

    @property
    def _ends(self) -> Floats:
        return self.points[[0, -1]]

    @property
    def _is_closed(self) -> bool:
        return bool((self.points[0] == self.points[-1]).all())

    @property
    def _supports(self) -> list[Support]:
        return [*self.charts, *self.rail.walls] if self.rail else [*self.charts]

    def _gaps(self, points: Floats) -> Floats:
        """The largest distance between any two of a point and its closest points on the surfaces."""
        offsets = [chart.offsets(points) for chart in self.charts]
        return norm(np.array([*offsets, offsets[0] - offsets[-1]])).max(axis=0)

    @cached_property
    def _on_rail(self) -> SplineCurve | None:
        """The edge as a part of its rail, or of the plane section of an extrusion."""
        surfaces = [chart.surface for chart in self.charts]
        rail = self.rail
        for own, other in zip(surfaces, surfaces[::-1], strict=True):
            if not rail and isinstance(own, SplineSurface) and isinstance(other, Plane):
                profile = own.section(other.point, other.axis)
                rail = Rail(profile) if profile else None
        if not rail:
            return None
        lengths = arc_lengths(self.points)
        return rail.along(at_arc_lengths(self.points, lengths, np.linspace(0, lengths[-1], 4 * _STEPS), False))

    def _candidates(self) -> Iterator[Curve]:
        """Exact curves that follow the chain, the simplest first. A rail shows more closely what they must follow."""
        part = self._on_rail
        guide, reach = (part.at(samples(part, _STEPS)), LARGEST_GAP) if part else (self.points, self.reach)
        heading = unit(self.points[-1] - self.points[0])
        if not self._is_closed and norm(cross(guide - self.points[0], heading)).max() <= reach:
            yield Line(self._ends)
        for conic in self._conics():
            is_near = conic and distances_from(conic, guide).max() <= reach
            if conic and is_near and (arc := arc_along(conic, np.vstack([self._ends[0], guide[1:-1], self._ends[1]]))):
                yield arc
        if part:
            yield part

    def _conics(self) -> Iterator[EllipticArc | None]:
        surfaces = [chart.surface for chart in self.charts]
        yield from natural_circles(surfaces, self._ends)
        quadrics = [surface for surface in surfaces if isinstance(surface, Cylinder | Cone)]
        planes = [surface for surface in surfaces if isinstance(surface, Plane)]
        if quadrics and planes:
            yield section(quadrics[0], planes[0].point, planes[0].axis)
        first, second, third = self._three_points
        yield circle_through(first, second, third)
        if quadrics and not planes and norm(normal := cross(second - first, third - first)) > 0:
            yield section(quadrics[0], first, unit(normal))

    @cached_property
    def _three_points(self) -> Floats:
        """Points far apart on the curve. Between tangent surfaces only the vertices tell where it is."""
        shares = np.array([1 / 3, 2 / 3] if self._is_closed else [1 / 2])
        if self._on_rail:
            return np.vstack([self.points[0], self._on_rail.at(shares), self.points[-1]])[:3]
        lengths = arc_lengths(self.points)
        wanted = lengths[-1] * shares
        if len(self.points) > len(wanted) + 1:
            inner = self.points[1 + np.abs(lengths[1:-1] - wanted[:, None]).argmin(axis=1)]
        else:
            inner = at_arc_lengths(self.points, lengths, wanted, False)
        return np.vstack([self.points[0], settle_on(self._supports, inner), self.points[-1]])[:3]

    def _spline(self) -> SplineCurve | None:
        """A spline through the chain's vertices, moved onto the surfaces, and through more points where it is off."""
        points = self._evened()
        inner = settle_on(self._supports, points[1:-1]) if len(points) > 2 else points[:0]
        if norm(inner - points[1:-1]).max(initial=0.0) > self.reach:
            return None
        points = np.vstack([points[0], inner, points[-1]])
        lengths = arc_lengths(points)
        if np.diff(lengths).min() <= 0 or self._gaps(points).max() > LARGEST_GAP:
            return None

        def correct(_: Floats, guesses: Floats) -> tuple[Floats, Bools]:
            settled = settle_on(self._supports, guesses)
            return settled, norm(settled - guesses) > AIMED_GAP / 2

        curve = follow(lengths / lengths[-1], points, correct)
        # A spline that has jumped to another branch of the intersection is longer than any arc over these chords.
        return curve if arc_lengths(curve.at(samples(curve)))[-1] < np.pi / 2 * lengths[-1] else None

    def _evened(self) -> Floats:
        """The chain without vertices that crowd the one before, as a mesh boolean's do, and with long steps divided."""
        lengths = arc_lengths(self.points)
        usual = max(float(np.median(np.diff(lengths))), lengths[-1] / _MOST_STEPS)
        kept = [0.0]
        for length in lengths.tolist():
            if kept[-1] + usual / _UNEVEN < length < lengths[-1] - usual / _UNEVEN:
                kept.append(length)
        steps = np.diff([*kept, lengths[-1]])
        pieces = np.maximum(np.ceil(steps / (_UNEVEN * usual)), 1).astype(np.int64)
        step, piece = expand(pieces)
        wanted = np.array(kept)[step] + piece * (steps / pieces)[step]
        return np.vstack([at_arc_lengths(self.points, lengths, wanted, False), self.points[-1]])
