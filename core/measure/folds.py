"""Folded patches and collapsed corners: points where the normal vanishes or turns over."""

from functools import partial

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, dot, unit
from ..brep.blocks import block_surfaces
from ..brep.brep import Brep
from ..brep.patch import SQUARE, Patch, PatchGroup
from ..mesh.columns import cross_columns, norm_columns
from .normal_cones import Placement, turning_places

# A right angle counts as a fold within the least of these distances, since CAD systems sample a face by its knots:
_OF_A_QUAD = 1 / 24
_OF_A_FACE = 1 / 64
_OF_A_SPAN = 1 / 12  # the face's mean knot span

_COARSE_CELLS = 7
_TIPPED = 0.2
_PINCH = 0.04
_FLATTEST_CORNER = np.sin(np.radians(1.0))


def find_folds(brep: Brep, among: Ints | None = None) -> tuple[Ints, Floats]:
    """Return the patch (N,) and uv (N, 2) of folds and degenerate corners, on all patches or on those `among`.

    At a fold the normal turns by a right angle within `fold_reach`. None is missed, since `turning_places` bounds the
    normals. The knots of a face are worked out only if it turns so within the longest reach that any face has.
    """
    groups = list(brep.groups) if among is None else brep.groups_among(among)
    if not groups:
        return np.empty(0, dtype=np.int64), np.empty((0, 2))
    reach = np.full(len(brep.patches), _OF_A_QUAD)
    place = None if brep.tags.block_of is None else partial(_placement, brep)
    if place:
        patch, uv = turning_places(groups, reach, place)
        blocks = [brep.blocks[number] for number in brep.blocks_at(patch)] if len(patch) else []
        for block, surface in zip(blocks, block_surfaces(blocks, brep.groups, brep.precision), strict=True):
            own = max(block.cells.shape) * fold_reach(surface)
            reach[block.cells // 4] = min(own, _OF_A_QUAD)
        if (reach < _OF_A_QUAD).any():
            patch, uv = turning_places(brep.groups_among(patch), reach, place)
    else:
        for group in groups:
            reach[group.members] = fold_reach(group)
        excuse = (lambda _, low, high: is_in_corner(low, high)) if is_pinched(brep) else None
        patch, uv = turning_places(groups, reach, excuse=excuse)
    corners = [] if is_pinched(brep) else map(_collapsed_corners, groups)
    patch, uv = map(np.concatenate, zip((patch, uv), *corners, strict=True))
    return patch, uv


def fold_reach(face: Patch | PatchGroup) -> float:
    """Return the distance in (u, v) within which the normal of a face may not turn by a right angle."""
    return min(_OF_A_FACE, _OF_A_SPAN / max(face.u.spans, face.v.spans))


def is_pinched(brep: Brep) -> bool:
    """Tell whether two patches make a solid. They then meet in four points that can have no normal."""
    return len(brep.patches) == 2 and bool((brep.topology.twin >= 0).all())


def is_in_corner(low: Floats, high: Floats) -> Bools:
    """Tell for the cells between these uv (N, 2) whether they are so near a pinched corner that they are not judged."""
    return np.asarray(np.minimum(high, 1 - low).max(axis=1) <= _PINCH)


def _collapsed_corners(group: PatchGroup) -> tuple[Ints, Floats]:
    t = np.linspace(0.0, 1.0, 3)
    du, dv = group.grid_columns(t, t, ((1, 0), (0, 1)))
    area = norm_columns(cross_columns(du, dv))
    i, j = 2 * SQUARE.astype(np.int64).T
    least = np.maximum(_FLATTEST_CORNER * norm_columns(du[:, i, j]) * norm_columns(dv[:, i, j]), 1e-4 * area[1, 1])
    member, corner = np.nonzero((area[i, j] <= least).T)
    return group.members[member], SQUARE[corner]


def _placement(brep: Brep, patches: Ints) -> Placement:
    """Lay the blocks of these patches side by side in one plane, with a unit square for each quad."""
    corners = np.zeros((len(brep.patches), 4, 2))
    start = 0
    for number in np.unique(brep.block_of[patches]).tolist():
        block = brep.blocks[number]
        corners[block.cells // 4] = block.corners() * block.cells.shape + [start, 0]
        start += len(block.cells) + 1
    is_beside = brep.topology.touching(patches) & np.isin(brep.block_of, brep.block_of[patches])
    return Placement(brep.groups_among(np.flatnonzero(is_beside)), corners)


def warped_patches(brep: Brep) -> Ints:
    """Return the patches, folded or not, on which a coarse grid has triangles that tip away from the normal.

    CAD systems mesh such patches badly.
    """
    return _find_tipping(brep, np.arange(len(brep.patches)), _COARSE_CELLS, _TIPPED)


def crumpled_patches(brep: Brep, warped: Ints) -> Ints:
    """Return those of the `warped` free-form patches on which a finer grid has triangles that face backwards.

    Their meshes in CAD may intersect themselves.
    """
    return _find_tipping(brep, warped[brep.tags.primitive_of[warped] < 0], 2 * _COARSE_CELLS, -_TIPPED)


def _find_tipping(brep: Brep, among: Ints, cells: int, least: float) -> Ints:
    found = [among[:0]]
    t = np.linspace(0.0, 1.0, 2 * cells + 1)
    for group in brep.groups_among(among):
        points = group.grid(t, t)
        normals = unit(cross(*(group.grid(t[1:-1], t[1:-1], *d) for d in ((1, 0), (0, 1)))))
        quad = [points[:, :-2, :-2], points[:, 2:, :-2], points[:, 2:, 2:], points[:, :-2, 2:]]
        facing = [dot(unit(cross(quad[k - 2] - quad[k - 3], quad[k - 1] - quad[k - 3])), normals) for k in range(4)]
        found.append(group.members[np.min(facing, axis=(0, 2, 3)) < least])
    return np.concatenate(found)
