"""A grid of samples on each patch, about evenly spaced over the model. The longest side is one."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, expand
from ..brep.brep import Brep
from ..mesh.columns import as_rows, norm_columns
from ..mesh.trees import nearest, quick_tree

FRAME = ((0, 0), (1, 0), (0, 1))
_SPACING = 0.005  # or wider on a patch that has few control points for its size
_LEAST_CELLS = 3
_MOST_STRETCH = 4  # times as many cells along a slender patch


class Grids(NamedTuple):
    """The middles of N cells."""

    patch: Ints  # (N,)
    uv: Floats  # (2, N)
    width: Floats  # (2, N) of the cell, in u and v
    frames: Floats  # (3, 3, N) the points, and their derivatives by u and by v

    @classmethod
    def on(cls, brep: Brep, among: Ints | None = None) -> "Grids":
        """Sample all patches, or those `among`."""
        counts = np.zeros((2, len(brep.patches)), dtype=np.int64)
        for group in brep.groups if among is None else brep.groups_among(among):
            lengths = np.stack([_longest_row(group.columns), _longest_row(group.columns.swapaxes(1, 2))])
            enough = 3 * (max(group.u.size, group.v.size) - 2) // 2 + 2
            spacing = np.maximum(np.sqrt(lengths[0] * lengths[1]) / enough, _SPACING)
            counts[:, group.members] = np.rint(lengths / spacing + 0.4).clip(_LEAST_CELLS, _MOST_STRETCH * enough)
        patch, cell = expand(counts[0] * counts[1])
        counts = counts.take(patch, axis=1)
        uv = (np.stack(np.divmod(cell, counts[1])) + 0.5) / counts
        return cls(patch, uv, 1 / counts, brep.evaluate_columns(patch, uv, FRAME))

    def sides(self) -> Floats:
        """Return the lengths (2, N) of the cells along u and v."""
        return norm_columns(self.frames[1:].swapaxes(0, 1)) * self.width

    def come_within(self, points: Floats, distances: Floats) -> Bools:
        """Tell for each point (M, 3) whether the cell of its nearest sample may lie within its distance (M,)."""
        if not (len(points) and len(self.patch)):
            return np.zeros(len(points), dtype=bool)
        radii = self.sides().sum(axis=0) / 2
        gaps, rows = nearest(quick_tree(as_rows(self.frames[0])), points, within=radii.max() + distances.max())
        return np.asarray(gaps < distances + radii.take(rows, mode="clip"))

    def at(self, rows: Ints) -> "Grids":
        return Grids(self.patch[rows], *(column.take(rows, axis=-1) for column in self[1:]))

    def replaced(self, kept: Ints, fresh: "Grids") -> "Grids":
        """Return the cells in the rows `kept`, and then the `fresh` ones."""
        columns: list[NDArray[Any]] = []
        for old, new in zip(self, fresh, strict=True):
            columns.append(np.empty((*old.shape[:-1], len(kept) + new.shape[-1]), dtype=old.dtype))
            columns[-1][..., len(kept) :] = new
            for row in np.ndindex(old.shape[:-1]):
                old[row].take(kept, out=columns[-1][row][: len(kept)], mode="clip")
        return Grids(*columns)


def _longest_row(points: Floats) -> Floats:
    """(P,) the length of the longest control polygon along u, for nets (3, A, B, P)."""
    return np.asarray(norm_columns(points[:, 1:] - points[:, :-1]).sum(axis=0).max(axis=0))
