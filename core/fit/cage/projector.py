"""The least change of the unknowns that meets some weighted linear conditions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...arrays import Floats, Ints
from ...mesh.factorisation import Solve, factorise
from ...mesh.sparse import gram, sparse_identity, used_columns
from ...parallel import each

_WORTH_HALVING = 40_000  # entries


class _Block(NamedTuple):
    rows: Ints
    columns: Ints
    matrix: csr_array
    solve: Solve


class Projector:
    """Solves with I + J^T J, where `jacobian(rows)` gives J for some rows. No two `groups` of rows share a column."""

    def __init__(self, jacobian: Callable[[Ints], csr_array], groups: list[Ints]) -> None:
        def factorised(rows: Ints) -> _Block:
            matrix, columns = used_columns(jacobian(rows))
            solve = factorise(gram(matrix) + sparse_identity(len(columns)), small_blocks=True)
            return _Block(rows, columns, matrix, solve)

        self._blocks = each(factorised, groups)

    def project(self, change: Floats) -> Floats:
        """Return the nearest change (C,) that nearly keeps the conditions."""
        return self._scattered(lambda block: block.solve(change.take(block.columns)), change.copy())

    def correction(self, misses: Floats, size: int) -> Floats:
        """Return the least change of so many unknowns that nearly makes these weighted misses (R,)."""
        return self._scattered(lambda block: block.solve(block.matrix.T @ misses.take(block.rows)), np.zeros(size))

    def _scattered(self, solve: Callable[[_Block], Floats], whole: Floats) -> Floats:
        for block, values in zip(self._blocks, each(solve, self._blocks), strict=True):
            whole[block.columns] = values
        return whole


def independent_halves(matrix: csr_array) -> list[Ints]:
    """Return the rows in two groups of about as many entries that share no column, or in one if it is small."""
    count, width = matrix.shape
    if matrix.nnz < _WORTH_HALVING:
        return [np.arange(count)]
    starts = np.pad(matrix.indptr, (0, width), mode="edge")
    graph = csr_array((matrix.data, matrix.indices + count, starts), shape=(count + width,) * 2)
    labels = connected_components(graph, directed=False)[1][:count]
    sizes, lead = np.bincount(labels, np.diff(matrix.indptr)), 0.0
    is_first = np.zeros(len(sizes), dtype=bool)
    for label in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist():
        is_first[label] = lead <= 0
        lead += sizes[label] if lead <= 0 else -sizes[label]
    return [rows for rows in (np.flatnonzero(is_first[labels]), np.flatnonzero(~is_first[labels])) if len(rows)]
