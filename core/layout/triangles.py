"""The macro triangles, dual to the tiles (Beccari et al. 2025, 2.1).

Each tile is laid flat on a disk. Straight spokes from its site to the middle of each of its sides are cut into the
mesh; two spokes make a macro edge.
"""

import numpy as np

from ..arrays import Floats, Ints, argmax_by, cross_2d, dot
from ..errors import LayoutError
from ..mesh.connectivity import components, half_edges, pair_keys, twin_half_edges
from ..mesh.split import split_faces
from .flatten import Pieces
from .stages import MacroTriangles, Tiles

_MARGIN = 0.02  # of an edge, kept between a cut and the edge's ends so that no face loses its area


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
    cutter = _Cutter(pieces, points, uv, hubs)
    tile = pieces.region[targets]
    rank = np.arange(len(targets)) - np.searchsorted(tile, tile)
    for number in range(rank.max() + 1):
        cutter.cut(targets[rank == number])

    faces = cutter.vertex[cutter.faces]
    twin, cuts = twin_half_edges(faces), np.unique(np.concatenate(cutter.cuts))
    joined = np.flatnonzero(twin > np.arange(len(twin)))
    keys = pair_keys(*half_edges(faces))[joined]
    joined = joined[cuts[np.searchsorted(cuts, keys).clip(None, len(cuts) - 1)] != keys]
    region = components(np.stack([joined // 3, twin[joined] // 3], axis=1), len(faces))
    region_of_vertex = np.empty(len(cutter.points), dtype=np.int64)
    region_of_vertex[faces] = region[:, None]
    if not np.array_equal(np.sort(region_of_vertex[junctions]), np.arange(region.max() + 1)):
        raise LayoutError("A tile could not be laid flat: try another seed or more patches")
    labels = np.argsort(region_of_vertex[junctions])[region]
    vertices, bend = cutter.points[:, :3].copy(), cutter.points[:, 3:].copy()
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


class _Cutter:
    """Cuts one spoke in every tile at a time. Outlines are never split, so the pieces still fit together."""

    def __init__(self, pieces: Pieces, points: Floats, uv: Floats, hubs: Ints) -> None:
        self.faces, self.vertex, self.tile = pieces.faces, pieces.vertex, pieces.region
        self.points, self.hubs = points, hubs
        self.uv = uv - uv[hubs][pieces.region]
        self.cuts: list[Ints] = []

    def cut(self, targets: Ints) -> None:
        direction = np.zeros((len(self.hubs), 2))
        direction[self.tile[targets]] = self.uv[targets]
        height = cross_2d(direction[self.tile], self.uv)
        side = np.where(height < 0, -1, 1).astype(np.int8)
        ends = np.concatenate([targets, self.hubs[self.tile[targets]]])
        side[ends] = 0
        one, two, three = side[self.faces.T]
        near = (one != two) | (one != three)
        far, faces = self.faces[~near], self.faces[near]
        sides = side[faces]
        face, corner = np.nonzero(sides * np.roll(sides, -1, axis=1) < 0)
        a, b = faces[face, corner], faces[face, (corner + 1) % 3]
        a, b = np.minimum(a, b), np.maximum(a, b)
        share = (height[a] / (height[a] - height[b]))[:, None]
        uv = self.uv[a] + share * (self.uv[b] - self.uv[a])
        hit = np.flatnonzero(dot(uv, direction[self.tile[a]]) > 0)
        _, first, which = np.unique(pair_keys(a[hit], b[hit]), return_index=True, return_inverse=True)
        inserted = np.full(faces.shape, -1)
        inserted[face[hit], corner[hit]] = len(self.uv) + which

        new = hit[first]
        on_spoke = np.concatenate([side == 0, np.ones(len(new), dtype=bool)])
        start, end = self.points[self.vertex[a[new]]], self.points[self.vertex[b[new]]]
        self.vertex = np.concatenate([self.vertex, len(self.points) + np.arange(len(new))])
        self.points = np.concatenate([self.points, start + share[new].clip(_MARGIN, 1 - _MARGIN) * (end - start)])
        self.uv, self.tile = np.concatenate([self.uv, uv[new]]), np.concatenate([self.tile, self.tile[a[new]]])
        faces = split_faces(self.points[:, :3].take(self.vertex, axis=0), faces, inserted)[0]
        self.faces, marked = np.concatenate([far, faces]), on_spoke[faces]
        face, corner = np.nonzero(marked & np.roll(marked, -1, axis=1))
        ends = self.vertex[faces[face, corner]], self.vertex[faces[face, (corner + 1) % 3]]
        self.cuts.append(pair_keys(*ends))
