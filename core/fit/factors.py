"""Solving with a sparse positive definite matrix many times."""

from collections.abc import Callable

from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from ..arrays import Floats

Solve = Callable[[Floats], Floats]


def factor(system: csr_array) -> Solve:
    if not system.shape[0]:
        return lambda forces: forces
    return splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve
