"""Folded patches and collapsed corners: places where the normal is lost or turns over."""

import numpy as np

from ..arrays import TINY, Floats, Ints, cross, dot, norm, unit
from ..brep.brep import Brep
from ..brep.patch import SQUARE

_SUSPECT = np.cos(np.radians(35))  # a cell across which the normal turns further is looked at more closely
_FOLDED = np.cos(np.radians(70))  # and one that still does, after the last look, is a fold
_SHRUNK = 0.4
_COARSE_CELLS = 7
_TIPPED = 0.2
_PINCH = 0.04
_LOOKS = 3
_MOST_CELLS = 12  # followed up in one patch, the worst first
_FLATTEST_CORNER = np.sin(np.radians(1.0))


def find_folds(brep: Brep, among: Ints | None = None) -> tuple[Ints, Floats]:
    """The patch (N,) and uv (N, 2) of places that are folded."""
    patches, places = [np.empty(0, dtype=np.int64)], [np.empty((0, 2))]
    for group in brep.groups if among is None else brep.groups_among(among):
        cells = max(24, 2 * max(group.u.size, group.v.size))
        t = np.linspace(0.0, 1.0, cells + 1)
        du, dv = group.grid(t, t, du=1), group.grid(t, t, dv=1)
        normals = cross(du, dv)
        area = norm(normals)

        i, j = (SQUARE * cells).astype(np.int64).T
        least = np.maximum(
            _FLATTEST_CORNER * norm(du[:, i, j]) * norm(dv[:, i, j]), 1e-4 * area.mean(axis=(1, 2))[:, None]
        )
        member, corner = np.nonzero(area[:, i, j] <= least)
        patches.append(group.members[member])
        places.append(SQUARE[corner])

        agreement = _agreement(normals)
        member, i, j = np.nonzero(agreement < _SUSPECT)
        patch, uv = _look_closer(
            brep, group.members[member], np.column_stack([i, j]) / cells, agreement[member, i, j], 1 / cells
        )
        patches.append(patch)
        places.append(uv)
    patch, uv = np.concatenate(patches), np.concatenate(places)
    # Two patches that make a solid meet in four points that can have no normal.
    pinched = (brep.topology.valence[brep.topology.quads] == 2).all(axis=1) & (brep.topology.twin >= 0).all()
    excused = pinched[patch] & (np.minimum(uv, 1 - uv).max(axis=1) < _PINCH)
    return patch[~excused], uv[~excused]


def _agreement(normals: Floats) -> Floats:
    """For grids (P, M, M, 3): the least cosine between any two corners of each cell.

    A flat patch folds without first turning, so a cell in which the normal shrinks fast counts as suspect too.
    """
    (a, b, c, d), areas = _corners(unit(normals)), _corners(norm(normals))
    cosine = np.minimum.reduce([dot(*pair) for pair in ((a, b), (b, c), (c, d), (d, a), (a, c), (b, d))])
    kept = np.minimum.reduce(areas) / (np.maximum.reduce(areas) + TINY)
    return np.minimum(cosine, _FOLDED + (_SUSPECT - _FOLDED) * kept / _SHRUNK)


def _corners(grids: Floats) -> list[Floats]:
    return [grids[:, :-1, :-1], grids[:, 1:, :-1], grids[:, 1:, 1:], grids[:, :-1, 1:]]


def _look_closer(brep: Brep, patch: Ints, low: Floats, agreement: Floats, width: float) -> tuple[Ints, Floats]:
    steps = np.stack(np.meshgrid(np.arange(3), np.arange(3), indexing="ij"), axis=-1).reshape(-1, 2)
    for _ in range(_LOOKS):
        order = np.lexsort((agreement, patch))
        order = order[np.arange(len(order)) - np.searchsorted(patch[order], patch[order]) < _MOST_CELLS]
        patch, low, width = patch[order], low[order], width / 2
        uv = (low[:, None] + width * steps).reshape(-1, 2).clip(0, 1)
        finer = _agreement(cross(*brep.evaluate(np.repeat(patch, 9), uv, ((1, 0), (0, 1)))).reshape(-1, 3, 3, 3))
        cell, i, j = np.nonzero(finer < _SUSPECT)
        patch, low, agreement = patch[cell], low[cell] + width * np.column_stack([i, j]), finer[cell, i, j]
    return patch[agreement < _FOLDED], low[agreement < _FOLDED] + width / 2


def warped_patches(brep: Brep) -> Ints:
    """The patches, sound or not, on which a coarse grid has triangles that tip over. CAD systems mesh them badly."""
    return _tipping(brep, np.arange(len(brep.patches)), _COARSE_CELLS, _TIPPED)


def crumpled_patches(brep: Brep, warped: Ints) -> Ints:
    """Those on which even a finer grid has triangles that face backwards. Their meshes in CAD may cross."""
    return _tipping(brep, warped[brep.detail.shape_of[warped] < 0], 2 * _COARSE_CELLS, -_TIPPED)


def _tipping(brep: Brep, among: Ints, cells: int, least: float) -> Ints:
    found, t = [among[:0]], np.linspace(0.0, 1.0, 2 * cells + 1)
    for group in brep.groups_among(among):
        points, normals = group.grid(t, t), unit(cross(*(group.grid(t[1:-1], t[1:-1], *d) for d in ((1, 0), (0, 1)))))
        quad = [points[:, :-2, :-2], points[:, 2:, :-2], points[:, 2:, 2:], points[:, :-2, 2:]]
        facing = [dot(unit(cross(quad[k - 2] - quad[k - 3], quad[k - 1] - quad[k - 3])), normals) for k in range(4)]
        found.append(group.members[np.min(facing, axis=(0, 2, 3)) < least])
    return np.concatenate(found)
