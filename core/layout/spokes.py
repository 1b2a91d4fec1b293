"""Straight spokes, cut into pieces of a mesh that are laid flat on disks."""

import numpy as np

from ..arrays import Floats, Ints, cross_2d, dot
from ..mesh.connectivity import components, half_edges, pair_keys, twin_half_edges
from ..mesh.split import split_faces
from .flatten import Pieces

_MARGIN = 0.02  # of an edge, kept between a cut and the edge's ends so that no face loses its area


def cut_spokes(
    pieces: Pieces, points: Floats, uv: Floats, hubs: Ints, targets: Ints, keep_outlines: bool = False
) -> tuple[Floats, Ints, Ints]:
    """Cut from each piece's hub to its targets, which are sorted copies on the outlines.

    Returns the points, the faces, and the region of each face between the spokes and, if they are kept, the outlines.
    """
    cutter, piece = _Cutter(pieces, points, uv, hubs), pieces.region[targets]
    rank = np.arange(len(targets)) - np.searchsorted(piece, piece)
    for number in range(rank.max(initial=-1) + 1):
        cutter.cut(targets[rank == number])
    faces = cutter.vertex[cutter.faces]
    twin = twin_half_edges(cutter.faces if keep_outlines else faces)
    joined = np.flatnonzero(twin > np.arange(len(twin)))
    keys, cuts = pair_keys(*half_edges(faces))[joined], np.unique(np.concatenate([[-1], *cutter.cuts]))
    joined = joined[cuts[np.searchsorted(cuts, keys).clip(None, len(cuts) - 1)] != keys]
    return cutter.points, faces, components(np.stack([joined // 3, twin[joined] // 3], axis=1), len(faces))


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
