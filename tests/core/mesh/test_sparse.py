"""Sparse matrices, against dense ones."""

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from mesh_to_nurbs.core.mesh.sparse import along_diagonal, sparsified


def test_blocks_lie_along_the_diagonal():
    random = np.random.default_rng(0)
    blocks = [random.random(shape) * (random.random(shape) < 0.5) for shape in ((3, 4), (5, 1), (2, 2))]
    assert np.array_equal(along_diagonal(list(map(csr_array, blocks))).toarray(), block_diag(*blocks))


def test_a_sparsified_matrix_has_fewer_entries_and_is_no_softer():
    rows = np.random.default_rng(1).normal(size=(40, 30)) * np.geomspace(1, 100, 30)
    matrix = rows.T @ rows
    sparse = sparsified(csr_array(matrix), 0.2)
    assert 30 < sparse.nnz < matrix.size / 2
    assert np.linalg.eigvalsh(sparse.toarray() - matrix).min() > -1e-8
