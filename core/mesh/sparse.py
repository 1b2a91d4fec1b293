"""Sparse matrices from dense tables. Their indices have 32 bits, which makes every later product quicker."""

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints


def sparse_rows(columns: Ints, weights: Floats | float, width: int) -> csr_array:
    """Return the matrix whose rows have these weights in these columns (N, K). Weights in one column add up."""
    values = np.empty(columns.shape)
    values[:] = weights
    starts = columns.shape[1] * np.arange(len(columns) + 1, dtype=np.int32)
    return csr_array((values.ravel(), columns.astype(np.int32).ravel(), starts), shape=(len(columns), width))


def sparse_identity(size: int) -> csr_array:
    return sparse_rows(np.arange(size)[:, None], 1.0, size)


def summing(groups: Ints, count: int) -> csr_array:
    """Return the matrix (count, N) that sums N rows into their groups."""
    return csr_array(sparse_rows(groups.reshape(-1, 1), 1.0, count).T)


def scaled_rows(matrix: csr_array, factors: Floats) -> csr_array:
    """Return the matrix with each row times its factor. The two share their indices."""
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def used_columns(matrix: csr_array) -> tuple[csr_array, Ints]:
    """Return the matrix without its empty columns, and the numbers of the others."""
    is_used = np.zeros(matrix.shape[1], dtype=bool)
    is_used[matrix.indices] = True
    used, numbers = np.flatnonzero(is_used), np.cumsum(is_used, dtype=np.int32) - 1
    return csr_array((matrix.data, numbers[matrix.indices], matrix.indptr), shape=(matrix.shape[0], len(used))), used


def gram(rows: csr_array) -> csr_array:
    """Return A^T A for A = `rows`."""
    return csr_array(rows.T) @ rows


def congruent(rows: csr_array, square: csr_array) -> csr_array:
    """Return A^T B A for A = `rows` and B = `square`."""
    return csr_array(rows.T) @ (square @ rows)


def members_by(groups: Ints, count: int) -> list[Ints]:
    """Return the sorted members of each of `count` groups."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups, minlength=count)))[:-1]


def along_diagonal(blocks: list[csr_array]) -> csr_array:
    """Return the matrix that has these blocks on its diagonal."""
    columns, entries = (
        np.cumsum([0, *sizes]).tolist() for sizes in zip(*((b.shape[1], b.nnz) for b in blocks), strict=True)
    )
    indices = np.concatenate([block.indices + start for block, start in zip(blocks, columns, strict=False)])
    starts = [block.indptr[:-1] + start for block, start in zip(blocks, entries, strict=False)]
    rows = np.concatenate([*starts, entries[-1:]]).astype(np.int32)
    values = np.concatenate([block.data for block in blocks])
    return csr_array((values, indices.astype(np.int32, copy=False), rows), shape=(len(rows) - 1, columns[-1]))


def without_rounding(matrix: csr_array) -> csr_array:
    """Remove from a matrix of weights, in place, the entries that have cancelled but for rounding."""
    matrix.data[np.abs(matrix.data) < 1e-13] = 0.0
    matrix.eliminate_zeros()
    return matrix


def sparsified(matrix: csr_array, share: float) -> csr_array:
    """Return a positive definite matrix without the entries under that share of their diagonals' geometric mean.

    Each is made up for on the diagonal, which keeps it positive definite (Ajiz and Jennings 1984).
    """
    roots = np.sqrt(matrix.diagonal())
    rows = np.repeat(np.arange(len(roots)), np.diff(matrix.indptr))
    shares = np.abs(matrix.data) / (roots[rows] * roots[matrix.indices])
    is_kept = shares >= share
    lost = np.bincount(rows, shares * ~is_kept, len(roots)) * roots**2
    starts = np.append(0, np.cumsum(is_kept))[matrix.indptr].astype(np.int32)
    values = matrix.data[is_kept] + lost[rows[is_kept]] * (rows == matrix.indices)[is_kept]
    return csr_array((values, matrix.indices[is_kept], starts), shape=matrix.shape)
