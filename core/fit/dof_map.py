"""The matrix from the unknowns that patches share to their control points."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..arrays import Floats, Ints, record


@record
class DofMap:
    """`matrix` maps the shared unknowns to the `boundary_rows` of every net; `ring_start` is where each net's begin.

    The first unknowns are the corners' positions. `owner` is each unknown's corner, or its edge plus the corner count.
    """

    matrix: csr_array
    ring_start: Ints
    owner: Ints


class Blocks:
    """Collects blocks into a sparse matrix."""

    def __init__(self) -> None:
        self._rows: list[Ints] = []
        self._columns: list[Ints] = []
        self._values: list[Floats] = []

    def add(self, rows: Ints, columns: Ints, block: Floats) -> None:
        """Put block (R, K) at each of rows (N, R) and columns (N, K)."""
        row, column = np.nonzero(np.abs(block) > 1e-14)
        self._rows.append(rows[:, row].ravel())
        self._columns.append(columns[:, column].ravel())
        self._values.append(np.tile(block[row, column], len(rows)))

    def add_sparse(self, rows: Ints, columns: Ints, block: coo_array) -> None:
        """Put block (R, K) at rows (R,) and columns (K,)."""
        self._rows.append(rows[block.row])
        self._columns.append(columns[block.col])
        self._values.append(block.data)

    def matrix(self, shape: tuple[int, int]) -> csr_array:
        places = np.concatenate(self._rows), np.concatenate(self._columns)
        return csr_array((np.concatenate(self._values), places), shape=shape)
