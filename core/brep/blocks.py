"""Rectangles of patches that run on into each other at the same speed, and so are one spline."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints, norm
from ..mesh.connectivity import next_half_edge
from .basis import Basis
from .brep import Brep
from .patch import SQUARE, Patch

_SAME = 1e-7  # of a derivative


@dataclass(frozen=True, eq=False)
class Block:
    """Each cell holds the half-edge that runs along its bottom, the way u does."""

    cells: Ints  # (A, B) along u and v

    def surface(self, brep: Brep) -> Patch:
        if self.cells.size == 1:
            return brep.patches[self.cells.item() // 4]
        cells = [[_turned(brep.patches[half // 4], half % 4) for half in row] for row in self.cells.tolist()]
        us = [max((patch.u for patch in row), key=lambda basis: basis.size) for row in cells]
        vs = [max((row[k].v for row in cells), key=lambda basis: basis.size) for k in range(len(cells[0]))]
        nets = [[row[k].in_bases(u, v).points for k, v in enumerate(vs)] for row, u in zip(cells, us, strict=True)]
        (u, rows), (v, columns) = _end_to_end(us), _end_to_end(vs)
        return Patch(u, v, np.concatenate([np.concatenate(row, axis=1) for row in nets])[rows][:, columns])

    def corners(self) -> Floats:
        """(A, B, 4, 2) where the corners of each cell's patch lie in the block."""
        origins = np.moveaxis(np.indices(self.cells.shape), 0, -1)[:, :, None]
        return (origins + SQUARE[(np.arange(4) - self.cells[..., None]) % 4]) / self.cells.shape


def blocks(brep: Brep) -> list[Block]:
    """Every patch that is on no shape, in one block."""
    free = brep.detail.shape_of < 0
    if not brep.detail.in_blocks:
        return [Block(np.array([[4 * patch]])) for patch in np.flatnonzero(free)]
    twin, found = brep.topology.twin, []
    onward = np.where(_runs_on(brep), twin, -1)
    for patch in np.flatnonzero(free):
        if not free[patch]:
            continue
        cells, free[patch], stuck = np.array([[4 * patch]]), False, 0
        while stuck < 4:
            row = onward[_next(cells[:, -1], 2)]
            fits = (row >= 0).all() and free[row // 4].all() and len(set(row // 4)) == len(row)
            fits = fits and np.array_equal(onward[_next(row[:-1], 1)], _next(row[1:], 3))
            # A face that met itself would need a seam edge, which not every CAD system takes.
            outer = twin[np.r_[_next(row, 2), _next(row[0], 3), _next(row[-1], 1)]]
            if fits and not np.isin(outer // 4, np.r_[cells.ravel(), row] // 4).any():
                cells, free[row // 4], stuck = np.column_stack([cells, row]), False, -1
            cells, stuck = _next(np.rot90(cells, -1), 1), stuck + 1
        found.append(Block(cells if cells.size > 1 else np.array([[4 * patch]])))
    return found


def _next(halves: Ints, steps: int) -> Ints:
    return next_half_edge(halves, 4, steps)


def _runs_on(brep: Brep) -> Bools:
    """(4 Q,) the half-edges across which the derivative is continuous, between patches whose knots nest."""
    twin, t = brep.topology.twin, np.linspace(0, 1, 2 * max(group.u.size for group in brep.groups))
    inward = np.empty((len(brep.patches), 4, len(t), 3))
    plain = np.zeros(len(brep.patches), dtype=bool)
    for group in brep.groups:
        dv, du = group.grid(t, np.array([0.0, 1.0]), dv=1), group.grid(np.array([0.0, 1.0]), t, du=1)
        inward[group.members] = np.stack([dv[:, :, 0], -du[:, 1], -dv[:, ::-1, 1], du[:, 0, ::-1]], axis=1)
        nested = group.u == group.v == Basis.uniform(4, group.u.spans, 3) and group.u.spans.bit_count() == 1
        plain[group.members] = nested and group.nets.shape[-1] == 3
    inward = inward.reshape(len(twin), -1, 3)
    same = (norm(inward + inward[twin, ::-1]) <= _SAME * norm(inward)).all(axis=1)
    return same & (twin >= 0) & np.repeat(plain, 4) & plain[twin // 4]


def _turned(patch: Patch, side: int) -> Patch:
    """With that side first. Its bases are the same both ways."""
    return Patch(patch.u, patch.v, np.rot90(patch.points, -side))


def _end_to_end(bases: list[Basis]) -> tuple[Basis, Ints]:
    """The basis that is once differentiable at the joints, and which of all the control points it keeps."""
    degree, count = bases[0].degree, len(bases)
    knots = [
        (np.r_[[0.0] * (degree - 1), one.knots[degree + 1 : -degree - 1]] + k) / count for k, one in enumerate(bases)
    ]
    ends = np.cumsum([one.size for one in bases])
    kept = np.delete(np.arange(ends[-1]), np.r_[ends[:-1] - 1, ends[:-1]])
    return Basis(degree, (0.0, 0.0, *np.concatenate(knots).tolist(), *[1.0] * (degree + 1))), kept
