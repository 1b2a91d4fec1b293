"""What corners and edges lie on, and Newton's method for putting points there."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats, Ints, dot, expand, max_by, norm, record, sum_by
from ..brep.primitives import Plane
from ..mesh.chains import arc_lengths, at_arc_lengths
from ..solid.chart import Chart, border
from ..solid.spline_surface import SplineSurface
from .faults import AIMED_GAP, LARGEST_GAP
from .rails import Rail, Wall
from .segmentation import Segmentation

_ERRORS = 8  # how many times the file's precision a vertex may be off a fitted surface
_SAGS = 3  # the same for the sag, which is sampled and may be missed by a little
_SAG_SAMPLES = 200
_TANGENT = 5e-3  # the angle under which surfaces leave a point free to lie anywhere across their contact
_TIGHTEST = 1e-3  # the least radius of a fillet along which a point that misses it will not slide
_PROBES = np.array([0.4, 0.6, 0.0, 0.2, 0.8, 1.0])  # along a chain, the middle first
_STEPS = 20
_STILL = 1e-6  # a step after which the next would be lost in rounding


Support = Chart | Wall


@record
class Supports:
    """The surfaces of a segmentation, with how far its mesh may be from each."""

    charts: list[Chart]
    rails: dict[int, list[Rail]]  # of each patch, with its four sides last
    is_flat: list[bool]  # with a last entry for the -1 of an open border, like `slack`
    slack: Floats
    noise: float  # the slack of a plane

    @classmethod
    def of(cls, segmentation: Segmentation) -> "Supports":
        mesh = segmentation.mesh
        charts = [Chart(surface) for surface in segmentation.surfaces]
        is_flat = [*(surface.is_flat for surface in segmentation.surfaces), True]
        noise = noise_of(segmentation)
        slack = np.full(len(is_flat), noise)
        for number in np.flatnonzero(~np.array(is_flat)):
            faces = mesh.faces[segmentation.surface_of == number]
            corners = mesh.vertices[faces[:: 1 + len(faces) // _SAG_SAMPLES]]
            middles = (corners + np.roll(corners, 1, axis=1)).reshape(-1, 3) / 2
            slack[number] += _SAGS * np.abs(segmentation.surfaces[number].signed_distance(middles)).max()
        rails = {
            number: [Rail(curve) for curve in (*one.contacts, *(border(one, *side) for side in np.ndindex(2, 2)))]
            for number, one in enumerate(segmentation.surfaces)
            if isinstance(one, SplineSurface)
        }
        return cls(charts, rails, is_flat, slack, noise)

    def beside(self, sides: Sequence[int]) -> list[Chart]:
        """Return the one or two surfaces of a chain."""
        return [self.charts[side] for side in sides if side >= 0]

    def rail_along(self, points: Floats, sides: Sequence[int]) -> Rail | None:
        """Return the rail of a patch that a chain (N, 3) runs along, if that rail lies on the chain's other surface."""
        found = []
        for own, other in ((own, other) for own, other in (sides, sides[::-1]) if own in self.rails):
            lengths = arc_lengths(points)
            probes = at_arc_lengths(points, lengths, _PROBES * lengths[-1], False)
            # Between two surfaces the chain may zigzag over the mesh's edges.
            reach = self.slack[own] + (np.diff(lengths).max() / 2 if other >= 0 else 0.0)
            for rail in self.rails[own]:
                low, high = rail.curve.points.min(axis=0), rail.curve.points.max(axis=0)
                if np.abs(probes - probes.clip(low, high)).max() > reach:
                    continue
                feet = rail.closest(probes)[1]
                distance = norm(feet - probes).max()
                if distance <= reach and (other < 0 or norm(self.charts[other].offsets(feet[:2])).max() <= LARGEST_GAP):
                    found.append((distance, rail))
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def seams(self, number: int) -> list[Rail]:
        """Return the sides along which a patch is closed."""
        return [self.rails[number][2 * index - 4] for index in np.flatnonzero(self.charts[number].periods)]


class Incidence:
    """Which points must lie on which supports. Each such pair is a condition, and those on planes come first."""

    def __init__(self, groups: Sequence[tuple[Support, Ints]]) -> None:
        self.groups = groups
        planes = {number: getattr(support, "surface", None) for number, (support, _) in enumerate(groups)}
        planes = {number: plane for number, plane in planes.items() if isinstance(plane, Plane)}
        curved = [number for number in range(len(groups)) if number not in planes]
        order = [*planes, *curved]
        counts = [len(groups[number][1]) for number in order]
        self.rows = np.concatenate([groups[number][1] for number in order])  # the point of each condition
        self.group_of = np.repeat(order, counts)
        self._curved = [groups[number] for number in curved]
        table = np.array([(plane.point, plane.axis) for plane in planes.values() if plane]).reshape(-1, 2, 3)
        self._origins, self._axes = table[expand(np.array(counts[: len(planes)], dtype=np.int64))[0]].swapaxes(0, 1)

    def heights(self, points: Floats, wanted: Bools | None = None) -> tuple[Floats, Floats]:
        """Return the signed distance and its gradient for each condition. Those of points not `wanted` may be zero."""
        start = len(self._axes)
        heights, normals = np.zeros(len(self.rows)), np.zeros((len(self.rows), 3))
        heights[:start], normals[:start] = dot(points[self.rows[:start]] - self._origins, self._axes), self._axes
        for support, rows in self._curved:
            own = np.arange(len(rows)) if wanted is None else np.flatnonzero(wanted[rows])
            if len(own):
                heights[start + own], normals[start + own] = support.heights(points[rows[own]])
            start += len(rows)
        return heights, normals

    def misses(self, points: Floats) -> Floats:
        """Return each point's largest distance from its supports."""
        return max_by(self.rows, np.abs(self.heights(points)[0]), len(points))

    def settle(self, points: Floats, noise: float) -> Floats:
        """Move each point (N, 3) onto its supports by Levenberg-Marquardt steps, which are the shortest that do so.

        A point within `noise` of tangent surfaces stays, since their true intersection may be far off or nowhere.
        """
        is_moving = np.ones(len(points), dtype=bool)
        for _ in range(_STEPS):
            heights, normals = self.heights(points, is_moving)
            misses = max_by(self.rows, np.abs(heights), len(points))
            damping = np.where(misses > noise, np.minimum(misses, _TANGENT**2), _TANGENT**2 + misses / _TIGHTEST)
            terms = normals[:, :, None] * np.column_stack([normals, heights])[:, None]
            system = sum_by(self.rows, terms.reshape(-1, 12), len(points)).reshape(-1, 3, 4)
            step = np.linalg.solve(system[..., :3] + damping[:, None, None] * np.eye(3), system[..., 3:])[..., 0]
            points = points - step * is_moving[:, None]
            is_moving &= np.abs(step).max(axis=1) >= _STILL
            if not is_moving.any():
                break
        return points


def noise_of(segmentation: Segmentation) -> float:
    """Return how far a vertex may be from a surface that it was meant to lie on."""
    return max(_ERRORS * segmentation.precision, AIMED_GAP)


def settle_on(supports: Sequence[Support], points: Floats) -> Floats:
    """Return the points (N, 3), each moved onto all the supports."""
    rows = np.arange(len(points))
    return Incidence([(support, rows) for support in supports]).settle(points, AIMED_GAP)
