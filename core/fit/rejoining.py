"""Closing the seams that a user's edits have opened."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..brep.brep import Brep
from ..brep.patch import Patch
from .active_patches import ActivePatches
from .constraints import Constraint
from .g1_space import G1Space
from .solvers import Solver, conjugate_gradients
from .tears import wanted_shifts

_REACH = 0.7  # of a patch, over which a torn seam is blended
_FAIRING = 1.0
_STEPS = 150


def rejoin(g1_space: G1Space, constraints: Sequence[Constraint], stored: Brep, edited: Mapping[int, Patch]) -> Brep:
    """Project the edits onto the space by weighted least squares. `stored` must be a member of that space.

    What the user moved counts for more than what stayed, and only the patches round an edit give way. Pinned corners
    may move, and patches on a primitive stay on it.
    """
    if not edited:
        return stored
    quads = stored.topology.quads
    around = np.flatnonzero(stored.topology.touching(np.array(list(edited))))
    unpinned = replace(g1_space, pinned=np.zeros_like(g1_space.pinned))
    space = ActivePatches(unpinned, g1_space.spline_space.levels_of(stored.patches), around, np.ones(len(quads)))
    shifts, emphasis = wanted_shifts(stored, edited, space.sample_patch, space.sample_uv, _REACH)
    weight = space.sample_weight * emphasis

    def hessian(movement: Floats) -> Floats:
        return space.sample_transpose(weight * space.sample(movement)) + _FAIRING * space.fairing(movement)

    solver = Solver(space, "global", constraints)
    controls = solver.restore(space.gather(stored.patches))
    controls += conjugate_gradients(hessian, solver, space.sample_transpose(weight * shifts.T), _STEPS)
    return _with_patches(stored, space.patches(solver.restore(controls)))


def _with_patches(brep: Brep, patches: Mapping[int, Patch]) -> Brep:
    return replace(brep, patches=tuple(patches.get(number, patch) for number, patch in enumerate(brep.patches)))
