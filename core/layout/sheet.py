"""The layout of a single surface: the mesh laid flat on a square (Curkovic et al. 2018).

A sheet with a hole is cut from the hole to its border, and a closed shape is split in two by a plane.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..arrays import Floats, Ints, norm
from ..errors import MeshError, SettingsError
from ..features.cuts import opened
from ..features.features import Features
from ..mesh.chains import chains, places_along
from ..mesh.geometry import vertex_areas
from ..prepare.surface import Surface
from .projections import flattened
from .rim import rim_loops
from .sheet_corners import best_corners
from .stages import Layout

_REMEDY = "use the method Patches (--method patches)"
_LONGEST_EDGE = 0.03
_PICK_REACH = 0.02  # of the longest side, from the border


def sheet_layout(surface: Surface, picked: Floats, projection: str) -> Layout:
    """`picked` (N, 3) are the four corners, or none. Raises MeshError for another topology."""
    borders = len(rim_loops(surface.faces))
    handles = (2 - borders - len(surface.vertices) + len(surface.edges) - len(surface.faces)) // 2
    if surface.piece_count > 1:
        raise MeshError(f"One surface cannot cover {surface.piece_count} separate pieces: {_REMEDY}")
    if handles or borders > 2:
        fault = f"genus {handles}" if handles else f"{borders - 1} holes"
        raise MeshError(f"One surface cannot cover a mesh of {fault}: {_REMEDY}")
    if len(picked) and (len(picked) != 4 or borders != 1):
        raise SettingsError(f"{len(picked)} corners are pinned: pin four on a sheet with one border, or else none")
    surface = _without_chords(Features.none(surface).refined(lambda _: _LONGEST_EDGE).surface)
    if borders == 0:
        return _two_halves(surface, projection)
    if borders == 2:
        return _ring(surface, projection)
    loop = rim_loops(surface.faces)[0]
    sites = _picked(surface, loop, picked) if len(picked) else best_corners(surface)
    uv = flattened(surface, sites, projection)[surface.faces]
    return Layout(surface.vertices, surface.faces, np.zeros(len(uv), np.int64), sites, np.arange(4)[None], uv)


def _without_chords(surface: Surface) -> Surface:
    """A face with all its corners on one side of the square would have no area there."""
    chords = surface.on_border[surface.edges].all(axis=1) & (surface.degree == 2)
    return Features.none(surface).halved(chords).surface if chords.any() else surface


def _picked(surface: Surface, loop: Ints, picked: Floats) -> Ints:
    distance = norm(surface.vertices[loop] - picked[:, None])
    if distance.min(axis=1).max() > _PICK_REACH or len(set(distance.argmin(axis=1))) < 4:
        raise SettingsError(
            "A pinned corner is not on the sheet's border, or on another: pin four that lie apart on it"
        )
    return loop[np.sort(distance.argmin(axis=1))]


def _ring(surface: Surface, projection: str) -> Layout:
    """u runs round the hole, and v from the longer border to the shorter."""
    outer, inner = sorted(rim_loops(surface.faces), key=lambda loop: -places_along(surface.vertices[loop])[-1])
    graph = csr_array((surface.lengths + 1e-12, surface.edges.T.astype(np.int32)), shape=(len(surface.vertices),) * 2)
    distance, before, _ = dijkstra(graph, False, inner, min_only=True, return_predecessors=True)
    path = [outer[distance[outer].argmin()]]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    cut = Features(surface, (), np.full(len(surface.faces), -1), np.array(list(pairwise(path))))
    outside = surface.on_border | surface.marked(cut.creases)
    cut = cut.halved(outside[surface.edges].all(axis=1) & (surface.degree == 2) & ~cut.is_crease)
    vertices, faces, cuts = opened(cut, np.empty(0, dtype=np.int64))
    loop = rim_loops(faces)[0]
    sites = loop[np.isin(cuts.weld[loop], [path[0], path[-1]])]
    sites = np.roll(
        sites, -np.flatnonzero((cuts.weld[sites] == path[0]) & (cuts.weld[np.roll(sites, -1)] == path[0]))[0]
    )
    uv = flattened(Surface(vertices, faces), sites, projection, cuts.weld)[faces]
    whole, ends = cut.surface, np.array([path[0], path[-1]])
    return Layout(whole.vertices, whole.faces, np.zeros(len(uv), np.int64), ends, np.array([[0, 0, 1, 1]]), uv)


def _two_halves(surface: Surface, projection: str) -> Layout:
    """Split by the plane through the middle that is widest, among those that cut one loop."""
    areas = vertex_areas(surface.vertices, surface.faces)
    offsets = surface.vertices - np.average(surface.vertices, axis=0, weights=areas)
    for axis in np.linalg.eigh(offsets.T @ (areas[:, None] * offsets))[1].T:
        heights = offsets @ axis - 1e-7
        a, b = heights[surface.edges.T]
        shares = np.where((a > 0) != (b > 0), (a / (a - b + 1e-300)).clip(0.02, 0.98), np.nan)
        whole = Features.none(surface).divided(shares)[0].surface
        if len(chains(whole.edges[whole.edges.min(axis=1) >= len(heights)])) == 1:
            break
    else:
        raise MeshError(f"No plane through its middle splits the mesh into two sheets: {_REMEDY}")
    labels, uv = (heights[whole.faces.min(axis=1)] > 0).astype(np.int64), np.empty((len(whole.faces), 3, 2))
    halves = [whole.with_faces(whole.faces[labels == half]) for half in (0, 1)]
    sites = np.unique(halves[0].faces)[best_corners(halves[0].compact())]
    corners = np.array([[0, 1, 2, 3], [0, 3, 2, 1]])
    for number, half in enumerate(halves):
        renumbered, half = np.cumsum(half.marked(half.faces)) - 1, half.compact()
        uv[labels == number] = flattened(half, renumbered[sites[corners[number]]], projection)[half.faces]
    return Layout(whole.vertices, whole.faces, labels, sites, corners, uv)
