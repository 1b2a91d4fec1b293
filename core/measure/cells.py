"""Squares of patches, each with a control net of its own that bounds its points and its tangents.

The cell is the last axis of every array, so that each operation runs along all cells at once.
"""

from collections import defaultdict
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, record
from ..brep.basis import Basis
from ..brep.patch import SQUARE, PatchGroup, along_u
from ..mesh.columns import cross_columns, norm_columns, unit_columns

_SAME_KNOT = 1e-9
_THINNEST_FRAME = 1e-3  # the sine between the two mean tangents


class _Stack(NamedTuple):
    u: Basis
    v: Basis
    rows: Ints  # (P,) of the cells
    nets: Floats  # (3 or 4, u.size, v.size, P)


@record
class Cells:
    """N squares of one width in the parameters of their patches."""

    patch: Ints  # (N,)
    low: Floats  # (N, 2)
    width: float
    stacks: list[_Stack]

    @classmethod
    def of(cls, groups: list[PatchGroup]) -> "Cells":
        """Return the whole patches, in the order of their numbers."""
        patch = np.sort(np.concatenate([group.members for group in groups]))
        stacks = [
            _Stack(group.u, group.v, np.searchsorted(patch, group.members), group.net_columns) for group in groups
        ]
        return cls(patch, np.zeros((len(patch), 2)), 1.0, stacks)

    def quartered(self, chosen: Ints) -> "Cells":
        """Return the quarters of the `chosen` cells. Row 4 i + k is that at corner k of the cell `chosen[i]`."""
        rank = np.full(len(self.patch), -1)
        rank[chosen] = np.arange(len(chosen))
        parts = defaultdict(list)
        for stack in self.stacks:
            own = np.flatnonzero(rank[stack.rows] >= 0)
            if len(own):
                nets = stack.nets.take(own, axis=3)
                strips = [(u, along_u(into, nets)) for u, into in halves(stack.u)]
                for corner, (i, j) in enumerate(SQUARE.astype(int).tolist()):
                    (u, strip), (v, into) = strips[i], halves(stack.v)[j]
                    parts[u, v, len(nets)].append((4 * rank[stack.rows[own]] + corner, into @ strip))
        stacks = [
            _Stack(u, v, *(np.concatenate(column, axis=-1) for column in zip(*own, strict=True)))
            for (u, v, _), own in parts.items()
        ]
        low = (self.low[chosen, None] + SQUARE * self.width / 2).reshape(-1, 2)
        return Cells(np.repeat(self.patch[chosen], 4), low, self.width / 2, stacks)


class Hulls(NamedTuple):
    """A cell lies in the convex hull of its `shifted` corners, swept along each of its `slack` vectors both ways."""

    corners: Floats  # (3, 4, N) on the surface
    shifted: Floats  # (3, 4, N)
    slack: Floats  # (3, 3, N); the last vector is normal to the cell
    normals: Floats  # (3, N)
    box: Floats  # (3, 2, N) the lowest and the highest coordinates
    cones: Floats  # (3, 4, 2, N) four rays round all tangents along u, and along v; not numbers if there are none

    @classmethod
    def of(cls, cells: Cells) -> "Hulls":
        """Bound the cells by the convex hull property. The cones of a rational cell take its weights as separable."""
        stacks = cells.stacks
        nets = [stack.nets if len(stack.nets) == 3 else stack.nets[:3] / stack.nets[3] for stack in stacks]
        corners = np.concatenate([_corners(points) for points in nets], axis=2)
        frame, inverse = _frames(corners)
        ends = accumulate(len(stack.rows) for stack in stacks)
        ranges = [
            _ranges(stack, points, inverse[..., end - len(stack.rows) : end])
            for stack, points, end in zip(stacks, nets, ends, strict=True)
        ]
        columns = corners, frame, *(np.concatenate(column, axis=-1) for column in zip(*ranges, strict=True))
        order = np.argsort(np.concatenate([stack.rows for stack in stacks]))
        corners, frame, (low, high), box, slopes = (column.take(order, axis=-1) for column in columns)
        return cls(
            corners,
            corners + np.einsum("kjn,jn->kn", frame, (low + high) / 2)[:, None],
            frame * (high - low) / 2,
            frame[:, 2],
            box,
            _cones(frame, slopes),
        )


def tangent_cones(nets: Floats) -> tuple[Floats, Floats]:
    """Return only the `cones` and the `normals` of the hulls of polynomial nets (3, A, B, N)."""
    frame, inverse = _frames(_corners(nets))
    return _cones(frame, _slopes(np.einsum("jkn,kabn->jabn", inverse, nets))), frame[:, 2]


def _corners(nets: Floats) -> Floats:
    _, rows, columns, count = nets.shape
    return nets.reshape(3, -1, count).take([0, (rows - 1) * columns, -1, columns - 1], axis=1)


def _ranges(stack: _Stack, points: Floats, inverse: Floats) -> tuple[Floats, Floats, Floats]:
    """How far the nets stand off their bilinear surfaces (2, 3, N), their boxes, and their `_slopes`."""
    local = np.einsum("jkn,kabn->jabn", inverse, points)
    flat = points.reshape(3, -1, len(stack.rows))
    off = _bilinear(stack.u, stack.v) @ _corners(local)
    np.subtract(local.reshape(flat.shape), off, out=off)
    box = np.array([flat.min(axis=1), flat.max(axis=1)]).swapaxes(0, 1)
    return np.array([off.min(axis=1), off.max(axis=1)]), box, _slopes(local)


def _frames(corners: Floats) -> tuple[Floats, Floats]:
    """The two mean tangents and the normal as columns (3, 3, N), and the inverse."""
    a, b, c, d = corners.swapaxes(0, 1)
    u, v = unit_columns(b - a + c - d), unit_columns(d - a + c - b)
    across = cross_columns(u, v)
    sine = norm_columns(across)
    if (is_thin := sine < _THINNEST_FRAME).any():
        u[:, is_thin], v[:, is_thin], across[:, is_thin] = np.eye(3)[:, :, None]
        sine[is_thin] = 1.0
    normal = across / sine
    inverse = np.stack([cross_columns(v, normal) / sine, cross_columns(normal, u) / sine, normal])
    return np.stack([u, v, normal], axis=1), inverse


def _slopes(local: Floats) -> Floats:
    """The least and the greatest slopes of the legs of nets in their frames: (2, aside and up, along u and v, N)."""
    found = np.empty((2, 2, 2, local.shape[-1]))
    for way, legs in enumerate((local[:, 1:] - local[:, :-1], local[:, :, 1:] - local[:, :, :-1])):
        legs = legs.reshape(3, -1, local.shape[-1])
        slopes = (legs[::2] if way else legs[1:]) / np.maximum(legs[way], 1e-30)
        found[:, :, way] = np.where(legs[way].min(axis=0) > 0, [slopes.min(axis=1), slopes.max(axis=1)], np.nan)
    return found


def _cones(frame: Floats, slopes: Floats) -> Floats:
    """The edges (3, 4, 2, N) of the pyramids round the legs."""
    aside, up = slopes[[0, 1, 1, 0], 0], slopes[[0, 0, 1, 1], 1]
    return unit_columns(frame[:, None, :2] + frame[:, None, 1::-1] * aside + frame[:, None, 2:] * up)


@lru_cache(maxsize=256)
def _bilinear(u: Basis, v: Basis) -> Floats:
    """(u.size v.size, 4) the control points of a bilinear surface, from its corners."""
    s, t = u.nodes[:, None], v.nodes
    return np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], axis=-1).reshape(-1, 4)


@lru_cache(maxsize=256)
def halves(basis: Basis) -> tuple[tuple[Basis, Floats], ...]:
    """Return, for each half of the interval, its basis and the matrix that gives a spline's coefficients in it."""
    ends = (0.0,) * (basis.degree + 1), (1.0,) * (basis.degree + 1)
    found = []
    for side in (0, 1):
        inner = (2 * knot - side for knot in basis.knots)
        half = Basis(basis.degree, (*ends[0], *(t for t in inner if _SAME_KNOT < t < 1 - _SAME_KNOT), *ends[1]))
        found.append((half, half.interpolate(basis.at((side + half.nodes) / 2))))
    return tuple(found)
