"""Nearest neighbours in a k-d tree, on all cores, and guesses at them that cost a tenth as much."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from .columns import dot_columns

_WORTH_THREADS = 4000  # points; fewer are done before the threads have started
_LEAF = 32  # points
_VOXEL_SIDES = (1.0, 1.9, 4.3)  # of the spacing; no walls of two sizes coincide
_MULTIPLIERS = (0x1E3779B97F4A7C15, 0x42B2AE3D27D4EB4F, 0x165667B19E3779F9)  # any large odd numbers


def quick_tree(points: Floats) -> cKDTree:
    """Return a tree that is quick to build, for fewer queries than it has points."""
    return cKDTree(points, _LEAF, balanced_tree=False, compact_nodes=False)


def nearest(
    tree: cKDTree, points: Floats, count: int = 1, within: float = np.inf, slack: float = 0.0
) -> tuple[Floats, Ints]:
    """Return the distances and the numbers of each point's `count` nearest neighbours, as `cKDTree.query` does.

    They may be further than the true ones by the share `slack`. The answer does not depend on the number of cores.
    """
    workers = -1 if len(points) >= _WORTH_THREADS else 1
    distances, numbers = tree.query(points, count, slack, distance_upper_bound=within, workers=workers)
    return distances, numbers


class VoxelHash:
    """Keeps one of the points (3, N) for each voxel, in hash tables of three voxel sizes."""

    def __init__(self, points: Floats, spacing: float) -> None:
        self._points, count = points, points.shape[1]
        self._tables = [(side * spacing, np.zeros(4 << count.bit_length(), dtype=np.int32)) for side in _VOXEL_SIDES]
        for side, table in self._tables:
            table[_keys(points, side, len(table))] = np.arange(count, dtype=np.int32)

    def guess(self, points: Floats) -> Ints:
        """Return for each of the points (3, M) the number of a kept point. It is mostly near, but may be anywhere."""
        found, squared = np.zeros(points.shape[1], dtype=np.int64), np.full(points.shape[1], np.inf)
        rows = np.arange(len(found))
        for side, table in self._tables:
            numbers = table.take(_keys(points, side, len(table)))
            offsets = self._points.take(numbers, axis=1) - points
            own = dot_columns(offsets, offsets)
            closer = (own < squared).nonzero()[0]
            found[rows[closer]] = numbers[closer]
            squared = np.minimum(own, squared)
            far = (squared > side**2).nonzero()[0]
            rows, points, squared = rows[far], points.take(far, axis=1), squared[far]
        return found


def _keys(points: Floats, side: float, size: int) -> Ints:
    x, y, z = np.floor(points * (1 / side) + 0.5).astype(np.int64)
    # A sum, since an exclusive or gives a voxel the key of its image under a half turn.
    return np.asarray((x * _MULTIPLIERS[0] + y * _MULTIPLIERS[1] + z * _MULTIPLIERS[2]) >> 32 & (size - 1))
