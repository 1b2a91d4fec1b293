"""Faces that cross by too little for a tessellation to show it. The longest side is one.

The curve in which two faces cross either ends where an edge pierces one of them, or is closed. So the contacts of edges
with faces, and of faces with each other, are sought by bounds. A contact is a crossing if a line through it, on the
edge or the face, passes from one side of the other face to the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, cross, dot, norm, unit
from ..mesh.columns import dot_columns, norm_columns
from ..solid.curves import Line
from ..solid.shells import faces_of_uses
from ..solid.solid import Solid
from ..solid.spline_surface import SplineSurface
from ..solid.tessellation import rows_by_face
from .solid_contacts import DEPTH, Cells, edge_contacts, face_contacts
from .solid_outlines import ON_OUTLINE, Outlines
from .solid_spans import Spans, edge_spans, face_spans

_LONGEST_FIRST_STEP = 3e-4
_STEPS = np.r_[-(2.0 ** np.arange(11, -1, -1)), 0.0, 2.0 ** np.arange(12)]
_NARROWING = np.linspace(0, 1, 9)
_ALTERNATIONS = 3
_DESCENTS = 4


class _Lines(NamedTuple):
    """Straight lines in the parameters of edges or faces, each through a contact with a face, its wall."""

    owner: Ints  # (N,)
    uv: Floats  # (N, 2) of the contact
    step: Floats  # (N, 2)
    wall: Ints  # (N,)
    wall_uv: Floats  # (N, 2) of the contact, in the parameters of the wall's spans


def pierced_faces(solid: Solid, shell_of: Ints) -> tuple[Ints, Floats]:
    """Return pairs (N, 2) of faces of which one passes through the other by over DEPTH, and a common point of each.

    A pair may come several times. Straight edges are not compared with flat polygons, whose triangles are exact.
    """
    found = [(np.empty((0, 2), dtype=np.int64), np.empty((0, 3)))]
    if not (all(face.surface.is_flat for face in solid.faces) and all(isinstance(e.curve, Line) for e in solid.edges)):
        search = _Search(solid)
        found += [*search.by_edges(shell_of), *search.by_faces()]
    pairs, points = map(np.concatenate, zip(*found, strict=True))
    return np.sort(pairs, axis=1), points


class _Search:
    """Each method yields some pairs of faces that cross, and their points."""

    def __init__(self, solid: Solid) -> None:
        self._solid = solid
        self._beside = beside = faces_of_uses(solid)
        self._is_flat = np.array([face.surface.is_flat for face in solid.faces])
        self._outlines = Outlines(solid)
        self._edges = edge_spans(solid)
        self._faces = face_spans(solid, self._edges, np.column_stack([beside[beside >= 0], np.nonzero(beside >= 0)[0]]))

    def by_edges(self, shell_of: Ints) -> Iterator[tuple[Ints, Floats]]:
        beside = self._beside
        is_line = np.array([isinstance(edge.curve, Line) for edge in self._solid.edges])
        is_polygon = self._is_flat & ~np.isin(np.arange(len(shell_of)), beside[~is_line])

        def is_wanted(edge: Ints, face: Ints) -> Bools:
            is_foreign = (beside[edge, 0] != face) & (beside[edge, 1] != face)
            return np.asarray(is_foreign & ~(is_line[edge] & is_polygon[face]))

        one, other = edge_contacts(self._edges, self._faces, is_wanted)
        rows = np.flatnonzero(~_ends_there(self._edges, one, other))
        for wall, edge, passage in _passages(self._solid, self._edges, _lines(one.at(rows), other.at(rows))):
            # An edge that meets the very outline of a face cuts its own shell, but only touches another.
            least = np.where(shell_of[beside[edge].max(axis=1)] == shell_of[wall], -ON_OUTLINE, ON_OUTLINE)
            is_hit = self._outlines.insets(wall, passage[:, 1]) > least
            row, side = np.nonzero(is_hit[:, None] & (beside[edge] >= 0))
            yield np.column_stack([beside[edge[row], side], np.full(len(row), wall)]), passage[row, 1]

    def by_faces(self) -> Iterator[tuple[Ints, Floats]]:
        count, shared = len(self._is_flat), self._beside[self._beside.min(axis=1) >= 0]
        joined = np.union1d(shared @ [count, 1], shared @ [1, count])

        is_spline = np.array([isinstance(face.surface, SplineSurface) for face in self._solid.faces])

        def can_loop(a: Ints, b: Ints) -> Bools:
            return np.where(a == b, is_spline[a], ~(self._is_flat[a] & self._is_flat[b]))

        def are_neighbours(a: Ints, b: Ints) -> Bools:
            return np.asarray((a == b) | np.isin(a * count + b, joined))

        senses = np.array([1.0 if face.surface.same_sense else -1.0 for face in self._solid.faces])
        lines = self._within_faces(_lines(*face_contacts(self._faces, senses, can_loop, are_neighbours)))
        for wall, face, passage in _passages(self._solid, self._faces, lines):
            is_hit = self._outlines.insets(wall, passage[:, 1]) > ON_OUTLINE
            for number, own in rows_by_face(np.where(is_hit, face, -1)):
                # Beyond a sharp edge the surfaces cross, and the faces do not.
                is_hit[own] = self._outlines.insets(number, passage[own].reshape(-1, 3)).reshape(-1, 3).min(axis=1) > 0
            yield np.column_stack([face[is_hit], np.full(np.count_nonzero(is_hit), wall)]), passage[is_hit, 1]

    def _within_faces(self, lines: _Lines) -> _Lines:
        """Those whose contacts are within both faces, as all along a closed curve. Most are on trimmed-away parts."""
        for side in range(2):
            faces, uv = (lines.wall, lines.wall_uv) if side else (lines.owner, lines.uv)
            points, is_kept = self._faces.at(faces, uv[:, None])[:, 0], np.ones(len(uv), dtype=bool)
            for face, rows in rows_by_face(faces):
                surface = self._solid.faces[face].surface
                own = _on_patch(surface, uv[rows]) if isinstance(surface, SplineSurface) else surface.uv(points[rows])
                is_kept[rows] = ~self._outlines.are_outside(face, own, own)
            lines = _Lines._make(column[is_kept] for column in lines)
        return lines


def _ends_there(edges: Spans, one: Cells, other: Cells) -> Bools:
    """The straight cells in which an edge ends on the plane of the other cell, and so does not pass through it."""
    ends = one.nets[:3, [0, -1], 0] / one.nets[3, [0, -1], 0]
    is_on = np.abs(dot_columns(ends - other.centre[:, None], other.axes[2])) <= other.radii[2] + ON_OUTLINE
    return np.asarray(
        is_on[0] & (one.low[0] == 0) | is_on[1] & (one.low[0] + one.size[0] == edges.counts[one.owner, 0])
    )


def _lines(one: Cells, other: Cells) -> _Lines:
    """Take the flat cells as parallelograms. A line climbs the wall's normal, by about DEPTH in its first step."""
    here, there = _duals(one.sides), _duals(other.sides)
    point = other.centre
    for _ in range(_ALTERNATIONS):
        place = np.einsum("wkn,kn->wn", here, point - one.centre).clip(-0.5, 0.5)
        near = one.centre + np.einsum("wkn,wn->kn", one.sides, place)
        wall_place = np.einsum("wkn,kn->wn", there, near - other.centre).clip(-0.5, 0.5)
        point = other.centre + np.einsum("wkn,wn->kn", other.sides, wall_place)
    # Where the cells are parallel, any way will do.
    way = np.einsum("wkn,kn->wn", here, other.axes[2] + 1e-6 * one.axes[0])
    along = np.einsum("wkn,wn->kn", one.sides, way)
    length = norm_columns(along) + TINY
    way, slope = way / length, np.maximum(np.abs(dot_columns(along, other.axes[2])) / length, 1e-9)
    place = (place - way * dot_columns(near - other.centre, other.axes[2]) / slope).clip(-0.5, 0.5)
    step = way * one.size * np.minimum(DEPTH / slope, _LONGEST_FIRST_STEP)
    uv, wall_uv = one.low + (place + 0.5) * one.size, other.low + (wall_place + 0.5) * other.size
    return _Lines(one.owner, uv.T, step.T, other.owner, wall_uv.T)


def _duals(sides: Floats) -> Floats:
    """The vectors (2, 3, N) whose products with an offset are its shares of the sides."""
    u, v = sides
    e, f, g = dot_columns(u, u), dot_columns(u, v), dot_columns(v, v)
    e, g = e + 1e-12 * (e + g) + TINY**0.5, g + 1e-12 * (e + g) + TINY**0.5
    return np.asarray(np.array([g * u - f * v, e * v - f * u]) / (e * g - f * f))


def _passages(solid: Solid, spans: Spans, lines: _Lines) -> Iterator[tuple[int, Ints, Floats]]:
    """Each wall whose surface some lines pass through, their owners (N,), and three points (N, 3, 3) of each.

    The middle point is on the surface, and the others are over DEPTH from it on either side.
    """
    uv = (lines.uv[:, None] + _STEPS[:, None] * lines.step[:, None]).clip(0, spans.counts[lines.owner, None])
    points = spans.at(lines.owner, uv)
    for wall, rows in rows_by_face(lines.wall):
        heights, distances = _heights(solid, wall, points[rows], lines.wall_uv[rows])
        # Beyond the border of a spline there are no sides.
        row, sample = np.nonzero((np.abs(heights) > DEPTH) & (distances < 2 * np.abs(heights)))
        is_above = heights[row, sample] > 0
        change = np.flatnonzero((row[1:] == row[:-1]) & (is_above[1:] != is_above[:-1]))
        if not len(change):
            continue
        line, ends = rows[row[change], None], np.column_stack([sample[change], sample[change + 1]])
        owner = lines.owner[line[:, 0]]
        roots, is_root = _roots(solid, spans, wall, owner, uv[line, ends], lines.wall_uv[line[:, 0]])
        if is_root.any():
            outer = points[line, ends]
            yield wall, owner[is_root], np.stack([outer[:, 0], roots, outer[:, 1]], axis=1)[is_root]


def _roots(solid: Solid, spans: Spans, wall: int, owner: Ints, ends: Floats, wall_uv: Floats) -> tuple[Floats, Bools]:
    """Where the height over the wall changes sign between these parameters (N, 2, 2), and whether that is on it."""
    each = np.arange(len(owner))[:, None]
    for _ in range(3):
        uv = ends[:, :1] + _NARROWING[:, None] * (ends[:, 1:] - ends[:, :1])
        points = spans.at(owner, uv)
        heights = _heights(solid, wall, points, wall_uv)[0]
        pair = ((heights[:, 1:] > 0) != (heights[:, :1] > 0)).argmax(axis=1)[:, None] + np.arange(2)
        ends = uv[each, pair]
    (before, after), (start, end) = np.abs(heights[each, pair]).T, points[each, pair].swapaxes(0, 1)
    roots = start + (before / (before + after + TINY))[:, None] * (end - start)
    return roots, _heights(solid, wall, roots[:, None], wall_uv)[1][:, 0] < ON_OUTLINE


def _heights(solid: Solid, wall: int, points: Floats, wall_uv: Floats) -> tuple[Floats, Floats]:
    """The signed heights of points (N, K, 3) over a wall, and their distances. A spline is taken near `wall_uv`."""
    surface = solid.faces[wall].surface
    if not isinstance(surface, SplineSurface):
        heights = surface.signed_distance(points)
        return heights, np.abs(heights)
    start = np.repeat(_on_patch(surface, wall_uv)[:, None], points.shape[1], axis=1)
    feet, du, dv = surface.frames(surface.descend(points, start, _DESCENTS))
    return dot(points - feet, unit(cross(du, dv))), norm(points - feet)


def _on_patch(surface: SplineSurface, uv: Floats) -> Floats:
    """The spline's own parameters (N, 2), for those of its `Spans`."""
    bases = surface.patch.u, surface.patch.v
    return np.column_stack([np.interp(t, np.arange(b.spans + 1), b.breaks) for t, b in zip(uv.T, bases, strict=True)])
