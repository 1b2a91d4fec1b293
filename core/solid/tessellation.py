"""A watertight triangle mesh within a given distance of a solid's trimmed faces."""

from collections import defaultdict
from dataclasses import replace
from typing import assert_never

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, cross, cross_2d, dot, expand, norm, record, unit
from ..brep.primitives import Cylinder, Plane
from ..brep.revolved import Cone, Sphere, Torus
from ..brep.tessellate import MOST_TRIANGLES
from ..errors import SettingsError
from ..mesh.connectivity import pair_keys, unique_edges
from ..mesh.delaunay import flip_to_delaunay
from ..mesh.polygon_grid import triangulate_region
from ..mesh.split import split_faces
from ..mesh.triangle_mesh import has_three_corners
from .curves import Line
from .outlines import Domain
from .polylines import Polylines, longest_side, spread_over_spans
from .simple_faces import simple_faces
from .solid import Face, Solid
from .spline_surface import SplineSurface

# Shares of the accuracy. Where the surface is quadratic, a triangle is off by at most 4 / 3 of what its sides are.
_ON_EDGES = 0.6
_ON_SIDES = 0.7
_ON_GRID = 0.68  # for the diagonal of a cell
_PROBES = np.array([1 / 3, 2 / 3])[:, None, None]  # two, since a side that crosses an inflection is true in its middle
_PEAK = 9 / 8  # of a parabola, over its height at those
_POLE_STEPS = 16  # in a period
_WIDEST_SIDE = 0.3  # of a period, so that no triangle meets itself over a seam
_MOST_UNTANGLINGS = 8
_MOST_REFINEMENTS = 60
_PAIRS_AT_ONCE = 1_000_000


@record
class SolidMesh:
    vertices: Floats  # (V, 3) on the faces
    faces: Ints  # (F, 3) counter-clockwise from outside
    face_of: Ints  # (F,)
    tangled: dict[int, Floats]  # the faces whose outlines cross, each with a point at which they do


@record
class _Polygon:
    """The outlines of one face, and triangles between their N points."""

    uv: Floats  # (N, 2)
    vertex: Ints  # (N,) which repeats along seams and poles
    free: Ints  # (N,) as in `Outline`
    segment: Ints  # (N, 2) the edge that leaves each point, or -1 along a pole, and which of its segments that is
    sizes: list[int]  # of the loops
    scales: Floats  # (2,) of the parameters, by which the surface bends alike both ways
    inner: Floats  # (M, 2) further points, numbered after those
    triangles: Ints
    inverted: Ints  # the rows of the triangles that look the wrong way


def tessellate_solid(solid: Solid, accuracy: float) -> tuple[Floats, Ints, Ints]:
    """Return the vertices, the triangles and the face of each, as `mesh_solid` makes them."""
    mesh = mesh_solid(solid, accuracy)
    return mesh.vertices, mesh.faces, mesh.face_of


def mesh_solid(solid: Solid, accuracy: float) -> SolidMesh:
    """Return triangles within `accuracy` of the faces, joined wherever the faces are.

    Each edge is sampled once. Each face gets the constrained Delaunay triangulation of its outlines in its parameters,
    whose sides are halved while they are too far off. Raises SettingsError if that takes over MOST_TRIANGLES.
    """
    size = longest_side(solid)
    if not accuracy > size / MOST_TRIANGLES / 100:
        raise _too_many()
    simple, rings, corners = simple_faces(solid)
    sides = unit(np.roll(corners, -1, axis=1) - corners)
    bluntness = dot(sides, np.roll(sides, 1, axis=1))  # Delaunay's diagonal joins the blunter two corners
    is_turned = (bluntness @ [-1, 1, -1, 1] > 0) & (rings[:, 2] != rings[:, 3])
    rings = np.where(is_turned[:, None], np.roll(rings, 1, axis=1), rings)
    points, triangles, face_of = solid.vertices, rings[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), np.repeat(simple, 2)
    tangled = {}
    if len(others := np.setdiff1d(np.arange(len(solid.faces)), simple)):
        rest = replace(solid, faces=tuple(solid.faces[number] for number in others))
        polylines = Polylines(rest, _ON_EDGES * accuracy)
        domains = [Domain(face.surface, size) for face in rest.faces]
        polygons = _untangled_polygons(rest, domains, polylines, accuracy)
        diagonals = pair_keys(rings[:, 0], rings[:, 2])[rings[:, 2] != rings[:, 3]]
        points, more, more_faces = _refine(domains, polygons, polylines.points, diagonals, _ON_SIDES * accuracy)
        triangles, face_of = np.concatenate([triangles, more]), np.append(face_of, others[more_faces])
        tangled = {
            number: _place_of_tangle(polygon, points)
            for number, polygon in zip(others.tolist(), polygons, strict=True)
            if len(polygon.inverted)
        }
    is_reversed = np.array([not face.surface.same_sense for face in solid.faces])
    triangles = np.where(is_reversed[face_of, None], triangles[:, ::-1], triangles)
    kept = np.flatnonzero(has_three_corners(triangles))
    kept = kept[np.argsort(face_of[kept], kind="stable")]
    used, triangles = np.unique(triangles[kept].ravel(), return_inverse=True)
    return SolidMesh(points[used], triangles.reshape(-1, 3), face_of[kept], tangled)


def _place_of_tangle(polygon: _Polygon, points: Floats) -> Floats:
    """The point of the outlines that is nearest to the inverted triangles."""
    corners = np.concatenate([polygon.uv, polygon.inner])[polygon.triangles[polygon.inverted]]
    return np.asarray(points[polygon.vertex[norm((polygon.uv - corners[0].mean(axis=0)) * polygon.scales).argmin()]])


def _too_many() -> SettingsError:
    return SettingsError(f"That accuracy needs over {MOST_TRIANGLES:,} triangles. Choose a larger distance.")


def _untangled_polygons(solid: Solid, domains: list[Domain], polylines: Polylines, accuracy: float) -> list[_Polygon]:
    """The chords of edges that lie close may cross where the edges do not. Such chords are halved."""
    polygons = [_polygon(face, domain, polylines, accuracy) for face, domain in zip(solid.faces, domains, strict=True)]
    is_curved = np.array([*(not isinstance(edge.curve, Line) for edge in solid.edges), False])
    for _ in range(_MOST_UNTANGLINGS):
        segments = defaultdict(list)
        for polygon in polygons:
            for edge, segment in (
                _coarse_segments(polygon, is_curved[polygon.segment[:, 0]]).tolist() if len(polygon.inverted) else ()
            ):
                segments[edge].append(segment)
        if not segments:
            break
        for edge, chosen in segments.items():
            polylines.halve(edge, np.array(chosen))
        for number, face in enumerate(solid.faces):
            if not segments.keys().isdisjoint(polygons[number].segment[:, 0].tolist()):
                polygons[number] = _polygon(face, domains[number], polylines, accuracy)
    return polygons


def _polygon(face: Face, domain: Domain, polylines: Polylines, accuracy: float) -> _Polygon:
    sampled = {use // 2: polylines.along(use // 2) for loop in face.loops for use in loop.tolist()}
    parts = []
    for outline in domain.unroll(face, {edge: points for edge, (_, points) in sampled.items()}):
        counts = np.diff(outline.starts)
        run, place = expand(counts)
        use = np.array(outline.uses)[run]
        segment = np.column_stack([use // 2, np.where(use % 2, counts[run] - 2 - place, place)])
        # The last point of a use is the first of the next, unless a pole lies between them.
        last = outline.starts[1:] - 1
        segment[last, 0] = -1
        copies = np.ones(len(run), dtype=np.int64)
        copies[last] = 0
        uv = outline.uv
        ahead = np.concatenate([uv[1:], uv[:1]]) - uv
        for row in last[outline.free[last] >= 0]:
            free = outline.free[row]
            copies[row] = np.ceil(_POLE_STEPS * abs(ahead[row, free]) / (domain.periods[free] or 1.0) - 1e-6)
        row, copy = expand(copies)
        vertex = np.concatenate([sampled[use // 2][0][:: -1 if use % 2 else 1] for use in outline.uses])[row]
        parts.append((uv[row] + (copy / copies[row])[:, None] * ahead[row], vertex, outline.free[row], segment[row]))
    uv, vertex, free, segment = (np.concatenate(column) for column in zip(*parts, strict=True))
    scales = _scales(domain, uv, accuracy)
    step = np.inf if face.surface.is_flat else np.sqrt(_ON_GRID * 4 * accuracy)
    if 2 * np.prod(np.ptp(uv, axis=0) * scales / step) > MOST_TRIANGLES:
        raise _too_many()
    inner, triangles = triangulate_region([part[0] * scales for part in parts], step)
    inner = inner / scales
    inverted = _inverted(domain, np.concatenate([uv, inner]), triangles)
    return _Polygon(uv, vertex, free, segment, [len(part[0]) for part in parts], scales, inner, triangles, inverted)


def _scales(domain: Domain, uv: Floats, accuracy: float) -> Floats:
    """The roots of the normal accelerations along u and v. Along a straight parameter the face is half a step wide."""
    match surface := domain.surface:
        case Plane():
            return np.ones(2)
        case Cylinder() | Cone():
            bends = [domain.speeds(uv)[:, 0].max(), 0.0]
        case Sphere():
            bends = [surface.radius, surface.radius]
        case Torus():
            reach = surface.meridian(uv[:, 1])[0]
            bends = [np.abs(reach * np.cos(uv[:, 1])).max(), surface.tube]
        case SplineSurface():
            patch = surface.patch
            u, v = (spread_over_spans(basis.breaks, 2 * basis.spans + 3) for basis in (patch.u, patch.v))
            normals = unit(cross(patch.grid(u, v, du=1), patch.grid(u, v, dv=1)))
            bends = [np.abs(dot(patch.grid(u, v, *twice), normals)).mean() for twice in ((2, 0), (0, 2))]
        case _:
            assert_never(surface)
    return np.maximum(np.sqrt(bends), np.sqrt(2 * accuracy) / np.maximum(np.ptp(uv, axis=0), 1e-12))


def _inverted(domain: Domain, uv: Floats, triangles: Ints) -> Ints:
    """The triangles that are clockwise, and higher than the resolution."""
    a, b, c = uv[triangles.T]
    rows = np.flatnonzero(cross_2d(b - a, c - a) < 0)
    if not len(rows):
        return rows
    speeds = domain.speeds((a[rows] + b[rows] + c[rows]) / 3)
    ab, ac = (b - a)[rows] * speeds, (c - a)[rows] * speeds
    return rows[cross_2d(ab, ac) < -domain.resolution * np.maximum(norm(ab), norm(ac))]


def _coarse_segments(polygon: _Polygon, is_chord: Bools) -> Ints:
    """The longer of every two chords that cross. If none do, a hole lies beyond a chord: those of its triangles."""
    loop, place = expand(sizes := np.array(polygon.sizes))
    following = np.arange(len(loop)) - place + (place + 1) % sizes[loop]
    start = polygon.uv * polygon.scales
    along = start[following] - start
    lengths = norm(along) * is_chord
    is_coarse = np.zeros(len(loop), dtype=bool)
    for rows in np.array_split(np.arange(len(loop)), 1 + len(loop) ** 2 // _PAIRS_AT_ONCE):
        between = start - start[rows, None]
        area = cross_2d(along[rows, None], along)
        area[area == 0] = np.inf
        s, t = cross_2d(between, along) / area, cross_2d(between, along[rows, None]) / area
        crosses = np.maximum(np.abs(s - 0.5), np.abs(t - 0.5)) < 0.5 - 1e-9
        is_coarse[rows] = (crosses & (lengths[rows, None] >= lengths)).any(axis=1)
    if not is_coarse.any():
        is_coarse = np.isin(np.arange(len(loop)), polygon.triangles[polygon.inverted])
        is_coarse |= is_coarse[following]
    return polygon.segment[is_coarse & is_chord]


def _refine(
    domains: list[Domain], polygons: list[_Polygon], points: Floats, taken: Ints, limit: float
) -> tuple[Floats, Ints, Ints]:
    """Flip and halve the inner sides of all faces at once. Returns the points, the triangles and their faces.

    A node is a point of one face's parameters. Several nodes may be one vertex. `taken` are the `pair_keys` of
    the vertices that other faces join already.
    """
    outline_points = len(points)
    counts = np.array([len(polygon.uv) + len(polygon.inner) for polygon in polygons])
    face = np.repeat(np.arange(len(polygons)), counts)
    uv = np.concatenate([part for one in polygons for part in (one.uv, one.inner)])
    is_outline = expand(counts)[1] < np.array([len(polygon.uv) for polygon in polygons])[face]
    vertex, free = len(points) + np.cumsum(~is_outline) - 1, np.full(len(uv), -1)
    vertex[is_outline] = np.concatenate([polygon.vertex for polygon in polygons])
    free[is_outline] = np.concatenate([polygon.free for polygon in polygons])
    points = np.concatenate([points, _positions(domains, face[~is_outline], uv[~is_outline])])
    scales = np.array([polygon.scales for polygon in polygons])
    triangles = np.concatenate(
        [one.triangles + at for one, at in zip(polygons, np.cumsum(counts) - counts, strict=True)]
    )
    is_curved = np.array([not (c.surface.is_flat or len(p.inverted)) for c, p in zip(domains, polygons, strict=True)])
    finished = [triangles[:0]]
    for _ in range(_MOST_REFINEMENTS):
        if len(triangles) > MOST_TRIANGLES:
            raise _too_many()
        flat = uv * scales[face]
        triangles = flip_to_delaunay(flat, triangles)
        sides, side_of = unique_edges(triangles)
        owner = face[sides[:, 0]]
        is_inner = np.bincount(side_of.ravel()) == 2
        # Two faces that meet in a curved edge could both cut the same corner off it.
        is_chord = (vertex[sides] < outline_points).all(axis=1) & (free[sides] < 0).all(axis=1)
        keys = pair_keys(*vertex[sides[is_chord]].T)
        _, key_of, repeats = np.unique(np.append(keys, taken), return_inverse=True, return_counts=True)
        is_long = np.zeros(len(sides), dtype=bool)
        is_long[is_chord] = repeats[key_of[: len(keys)]] > 1
        is_long &= is_inner & is_curved[owner]
        for number, rows in rows_by_face(np.where(is_inner & is_curved[owner], owner, -1)):
            ends = sides[rows].T
            is_long[rows] |= _is_too_far(domains[number], uv[ends], free[ends], points[vertex[ends]], limit)
        # Halving two sides of a slender triangle would put their middles side by side.
        lengths = np.where(is_long, norm(flat[sides[:, 1]] - flat[sides[:, 0]]), 0.0)[side_of]
        is_long[side_of[np.arange(3) != lengths.argmax(axis=1)[:, None]]] = False

        is_busy = np.bincount(owner[is_long], minlength=len(domains)) > 0
        taken = np.append(taken, keys[~is_busy[owner[is_chord]]])
        goes_on = is_busy[face[triangles[:, 0]]]
        finished.append(triangles[~goes_on])
        triangles = triangles[goes_on]
        if not len(triangles):
            break
        middle_uv = uv[sides[is_long]].mean(axis=1)
        middles = _positions(domains, owner[is_long], middle_uv)
        inserted = np.where(is_long, len(uv) + np.cumsum(is_long) - 1, -1)[side_of[goes_on]]
        uv, face = np.concatenate([uv, middle_uv]), np.append(face, owner[is_long])
        vertex, free = np.append(vertex, len(points) + np.arange(len(middles))), np.append(free, [-1] * len(middles))
        points = np.concatenate([points, middles])
        triangles = split_faces(uv * scales[face], triangles, inserted)[0]
    triangles = np.concatenate([*finished, triangles])
    return points, vertex[triangles], face[triangles[:, 0]]


def _positions(domains: list[Domain], face: Ints, uv: Floats) -> Floats:
    points = np.empty((len(uv), 3))
    for number, rows in rows_by_face(face):
        points[rows] = domains[number].at(uv[rows])
    return points


def rows_by_face(face_of: Ints) -> list[tuple[int, Ints]]:
    """Return each face that occurs, with its rows. Rows of -1 are left out."""
    rows = np.flatnonzero(face_of >= 0)
    rows = rows[np.argsort(face_of[rows], kind="stable")]
    numbers, firsts = np.unique(face_of[rows], return_index=True)
    return list(zip(numbers.tolist(), np.split(rows, firsts)[1:], strict=True))


def _is_too_far(domain: Domain, uv: Floats, free: Ints, ends: Floats, limit: float) -> Bools:
    """Whether each side stands off the surface by more than the limit. The arrays are (2, N, ...), by end."""
    is_wide = (np.abs(uv[1] - uv[0]) > _WIDEST_SIDE * np.where(domain.periods > 0, domain.periods, 1 / TINY)).any(
        axis=1
    )
    start, end = np.where(free[..., None] == np.arange(2), uv[::-1], uv)  # a side leaves a pole along a meridian
    points, normals = domain.points_and_normals(start + _PROBES * (end - start))
    heights = dot(points - ends[0] - _PROBES * (ends[1] - ends[0]), normals)
    return np.asarray(is_wide | (_PEAK * np.abs(heights).max(axis=0) > limit))
