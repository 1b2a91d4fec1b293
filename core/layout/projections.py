"""Three maps from a disk to the unit square, with the border laid along its sides by arc length."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from ..arrays import TINY, Bools, Floats, Ints, cross, cross_2d, dot, norm, unit
from ..brep.patch import SQUARE
from ..brep.shapes import frame
from ..mesh.chains import places_along
from ..mesh.geometry import corner_angles, vertex_areas, vertex_normals
from ..prepare.surface import Surface, touches
from .rim import rim_loops

_PLANES = 12
_BORDER_POINTS = 160
_EVENINGS = 8
_BEND = 0.015  # of the longest side: the room that a radian of turn gets
_SQUEEZED = 5.0  # times too little room
_NEGLIGIBLE = 0.001  # of the area
_CHUNK = 4096


def flattened(surface: Surface, corners: Ints, projection: str, weld: Ints | None = None) -> Floats:
    """(V, 2) without flipped triangles. With a `weld`, the sides u = 0 and u = 1 are the two banks of one cut."""
    loop = rim_loops(surface.faces)[0]
    loop = np.roll(loop, -np.flatnonzero(loop == corners[0])[0])
    places = places_along(surface.vertices[np.append(loop, loop[0])]) + 1e-12 * np.arange(len(loop) + 1)
    stops = places[np.append(np.flatnonzero(np.isin(loop, corners)), -1)]
    uv = np.zeros((len(surface.vertices), 2))
    uv[loop] = np.column_stack([np.interp(places[:-1], stops, axis) for axis in SQUARE[[0, 1, 2, 3, 0]].T])
    if projection == "paths":
        uv = _by_paths(surface, loop, uv)
    else:
        weights = _springs(surface) if projection == "spring" else cotangents(surface)
        uv = relaxed(weights, uv, ~surface.on_border)
        if weld is not None:
            uv = _relaxed_round(weights, uv, weld)
    return untangled(surface, uv)


def untangled(surface: Surface, uv: Floats) -> Floats:
    """Mean-value weights, over ever more of the mesh round the flipped triangles. Over all of it they flip none."""
    free, weights = np.zeros(len(uv), dtype=bool), None
    for attempt in range(12):
        corners = uv[surface.faces]
        flipped = cross_2d(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) <= 0
        if not flipped.any() or (free | surface.on_border).all():
            break
        near = surface.marked(surface.faces[flipped])
        for _ in range(2**attempt):
            near = surface.marked(surface.faces[touches(surface.faces, near)])
        free, weights = free | near, _mean_values(surface) if weights is None else weights
        uv = relaxed(weights, uv, free & ~surface.on_border)
    return uv


def evened(surface: Surface, uv: Floats) -> Floats:
    """With more room for what the map has squeezed, and for tight bends (after Yoshizawa et al. 2004)."""
    bend = _BEND * vertex_normals(surface.vertices, surface.faces)
    areas = vertex_areas(np.column_stack([surface.vertices, bend]), surface.faces) + TINY
    for _ in range(_EVENINGS):
        flat = surface.moved_to(np.pad(uv, ((0, 0), (0, 1))))
        squeeze = areas / areas.sum() / (vertex_areas(flat.vertices, surface.faces) + 1e-12 * areas)
        if areas @ (squeeze > _SQUEEZED) < _NEGLIGIBLE * areas.sum():
            break
        uv = relaxed(_mean_values(flat) @ diags_array(squeeze.clip(0.3, 1e4) ** -0.5), uv, ~surface.on_border)
    return uv


def relaxed(weights: csr_array, values: Floats, free: Bools, pull: Floats | None = None) -> Floats:
    """With each free vertex at the weighted mean of its neighbours."""
    rows, values = np.flatnonzero(free), values.copy()
    if len(rows):
        system = csr_array(diags_array(weights.sum(axis=1)) - weights)[rows]
        solver = splu(system[:, rows].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        values[rows] -= solver.solve(system @ values if pull is None else pull[rows])
    return values


def _relaxed_round(weights: csr_array, uv: Floats, weld: Ints) -> Floats:
    """Both banks of the cut move together, so that the map has no kink there."""
    gather = csr_array((np.ones(len(weld)), (weld, np.arange(len(weld)))))
    free = np.bincount(weld, (uv[:, 1] == 0) | (uv[:, 1] == 1)) == 0
    pull = gather @ (weights.sum(axis=1)[:, None] * uv - weights @ uv)
    return uv + relaxed(gather @ weights @ gather.T, np.zeros_like(pull), free, pull)[weld]


def _on_edges(surface: Surface, values: Floats, start: int, end: int) -> csr_array:
    ends = np.roll(surface.faces, -start, axis=1).ravel(), np.roll(surface.faces, -end, axis=1).ravel()
    return csr_array((values.ravel(), ends), shape=(len(surface.vertices),) * 2)


def cotangents(surface: Surface) -> csr_array:
    half = _on_edges(surface, 1 / np.tan(corner_angles(surface.vertices, surface.faces).clip(0.01, np.pi - 0.01)), 1, 2)
    return half + half.T


def _springs(surface: Surface) -> csr_array:
    half = csr_array((1 / (surface.lengths + 1e-9), surface.edges.T), shape=(len(surface.vertices),) * 2)
    return half + half.T


def _mean_values(surface: Surface) -> csr_array:
    tangents = np.tan(corner_angles(surface.vertices, surface.faces).clip(0.01, np.pi - 0.01) / 2)
    return csr_array((_on_edges(surface, tangents, 0, 1) + _on_edges(surface, tangents, 0, 2)) * _springs(surface))


def _by_paths(surface: Surface, loop: Ints, uv: Floats) -> Floats:
    """Each plane through a vertex meets the border on either side; the vertex divides them as its paths to them do."""
    loop = loop[np.unique(np.linspace(0, len(loop), _BORDER_POINTS, endpoint=False).astype(np.int64))]
    graph = csr_array((surface.lengths + 1e-12, surface.edges.T.astype(np.int32)), shape=(len(uv),) * 2)
    paths = dijkstra(graph, False, loop).T
    rim, after = surface.vertices[loop], np.roll(np.arange(len(loop)), -1)
    up = cross(rim, rim[after]).sum(axis=0)
    up = up if norm(up) > 1e-3 else np.linalg.svd(rim - rim.mean(axis=0))[2][-1]
    angles = np.pi * (np.arange(_PLANES) + 0.5) / _PLANES
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame(unit(up))
    uv, inner = uv.copy(), np.flatnonzero(~surface.on_border)
    for rows in np.array_split(inner, 1 + len(inner) // _CHUNK):
        total, planes, own, each = np.zeros((len(rows), 2)), np.zeros((len(rows), 1)), paths[rows], np.arange(len(rows))
        for normal in normals:
            height = rim @ normal - dot(surface.vertices[rows], normal)[:, None]
            above, ends = height > 0, []
            for crossing in (above & ~above[:, after], ~above & above[:, after]):
                k = np.where(crossing, own, np.inf).argmin(axis=1)
                share = (height[each, k] / (height[each, k] - height[each, after[k]] + 1e-300)).clip(0, 1)[:, None]
                here, there = (np.column_stack([uv[loop[at]], own[each, at]]) for at in (k, after[k]))
                ends.append(here + share * (there - here))
            (a, b), met = ends, crossing.any(axis=1, keepdims=True)
            total += met * (a[:, :2] * b[:, 2:] + b[:, :2] * a[:, 2:]) / (a[:, 2:] + b[:, 2:])
            planes += met
        uv[rows] = np.where(planes > 0, total / np.maximum(planes, 1), uv[loop[own.argmin(axis=1)]])
    return uv
