"""The linear solve of one step of the cage fit."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...arrays import TINY, Floats, Ints, dot
from ...mesh.factorisation import Solve, factorise
from ...mesh.sparse import sparsified
from .hierarchy import Hierarchy, Window

_WEAK = 0.015  # a coupling that the preconditioner leaves out
_ITERATIONS = 5  # over all quads; a smaller window affords more
_MOST_ITERATIONS = 12
_CONVERGED = 0.02  # of the first residual


class StepSolver:
    """Its preconditioner is one `stiffness` (K, K) that stands for the Hessian in all three directions."""

    def __init__(self, space: Hierarchy, window: Window, stiffness: csr_array) -> None:
        self._free = np.flatnonzero(window.is_free)
        stiffness = space.with_mirror_ridge(stiffness)[self._free][:, self._free]
        self._factors = factorise(sparsified(stiffness, _WEAK), small_blocks=True)
        places = np.zeros(len(window.is_free), dtype=np.int64)
        places[self._free] = connected_components(stiffness, directed=False)[1]
        self._places = places[space.ghosts.source] if space.ghosts else places
        self._iterations = int(min(_ITERATIONS / np.sqrt(window.moves.mean()), _MOST_ITERATIONS))

    def solve(self, hessian: Solve, project: Solve, forces: Floats) -> Floats:
        """Return about the change (K, 3) that balances the forces, among those that `project` allows."""

        def precondition(forces: Floats) -> Floats:
            change = np.zeros_like(forces)
            change[self._free] = self._factors(project(forces).take(self._free, axis=0))
            return project(change)

        return _solve_each_place(hessian, precondition, forces, self._places, self._iterations)


def _solve_each_place(hessian: Solve, precondition: Solve, forces: Floats, places: Ints, steps: int) -> Floats:
    """Preconditioned conjugate gradients with their own step lengths for each independent set of unknowns.

    With common lengths, one stiff place would keep all the others from converging.
    """

    def inner(one: Floats, other: Floats) -> Floats:
        return np.asarray(np.bincount(places, dot(one, other)), dtype=np.float64)

    change, direction = np.zeros_like(forces), precondition(forces)
    progress = inner(forces, direction)
    enough = _CONVERGED**2 * progress
    for step in range(1, steps + 1):
        response = hessian(direction)
        lengths = (progress / (inner(direction, response) + TINY))[places, None]
        change += lengths * direction
        if step == steps:
            break
        forces = forces - lengths * response
        guess = precondition(forces)
        before, progress = progress, inner(forces, guess)
        if (progress <= enough).all():
            break
        direction = guess + (progress / (before + TINY))[places, None] * direction
    return change
