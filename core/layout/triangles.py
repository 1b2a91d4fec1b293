"""The macro triangles, dual to the tiles (Beccari et al. 2025, 2.1).

Each tile is laid flat on a disk. Straight spokes from its site to the middle of each of its sides are cut into the
mesh; two spokes make a macro edge.
"""

import numpy as np

from ..arrays import Floats, Ints, argmax_by, dot
from ..errors import LayoutError
from ..mesh.connectivity import half_edges, pair_keys, twin_half_edges
from .flatten import Pieces
from .spokes import cut_spokes
from .stages import MacroTriangles, Tiles


def canonical(triangles: Ints) -> tuple[Ints, Ints]:
    """The triangles in an order that depends on nothing but their corners, and where each came from."""
    turned = np.take_along_axis(triangles, (triangles.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    order = np.lexsort(turned.T[::-1])
    return turned[order], order


def macro_triangles(tiles: Tiles) -> MacroTriangles:
    points = np.column_stack([tiles.vertices, tiles.bend])
    pieces = Pieces.of(tiles.faces, tiles.labels)
    outline, share = pieces.outlines(points)
    uv = pieces.flatten(points, outline, np.column_stack([np.cos(2 * np.pi * share), np.sin(2 * np.pi * share)]))
    junctions, corners, targets = _borders(tiles, pieces, points)
    hubs = pieces.copy_of(np.arange(len(tiles.sites)), tiles.sites)
    points, faces, region = cut_spokes(pieces, points, uv, hubs, targets)
    region_of_vertex = np.empty(len(points), dtype=np.int64)
    region_of_vertex[faces] = region[:, None]
    if not np.array_equal(np.sort(region_of_vertex[junctions]), np.arange(region.max() + 1)):
        raise LayoutError("A tile could not be laid flat: try another seed or more patches")
    labels = np.argsort(region_of_vertex[junctions])[region]
    vertices, bend = points[:, :3].copy(), points[:, 3:].copy()
    return MacroTriangles(vertices, faces, labels, tiles.sites, bend, corners, cuts=tiles.cuts)


def _borders(tiles: Tiles, pieces: Pieces, points: Floats) -> tuple[Ints, Ints, Ints]:
    """The vertices where three tiles meet, those tiles, and the copies at which spokes end, sorted by tile."""
    twin = twin_half_edges(tiles.faces)
    start, end = half_edges(tiles.faces)
    half = np.flatnonzero((twin >= 0) & (tiles.labels[twin // 3] != np.repeat(tiles.labels, 3)))
    left, right, start, end, rim = (
        tiles.labels[half // 3],
        tiles.labels[twin[half] // 3],
        start[half],
        end[half],
        start[twin < 0],
    )
    at_junction = np.bincount(start)[start] == 3
    leaving = np.flatnonzero(at_junction)[np.argsort(start[at_junction], kind="stable")].reshape(-1, 3)
    a, b = right[leaving[:, 0]], left[leaving[:, 0]]
    corners, order = canonical(np.stack([a, b, left[leaving].sum(axis=1) - a - b], axis=1))

    # A border that ends on the rim gets no spokes: the rim itself is that macro edge.
    keys, border = np.unique(pair_keys(left, right), return_inverse=True)
    inner = np.bincount(border, np.isin(start, rim)) == 0
    lengths = np.sqrt(dot(points[start] - points[end], points[start] - points[end])) + 1e-12
    centre = np.stack([np.bincount(border, lengths * column) for column in points[start].T], axis=1)
    offset = points[start] - (centre / np.bincount(border, lengths)[:, None])[border]
    middle = argmax_by(border, -dot(offset, offset) - 1e3 * at_junction, len(keys))[inner]
    targets = np.concatenate([pieces.copy_of(side[middle], start[middle]) for side in (left, right)])
    return start[leaving[order, 0]], corners, np.sort(targets)
