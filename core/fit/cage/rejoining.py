"""Changing a stored model by a smooth displacement: to close the seams that edits opened, or to take over a new fit.

The displacement has the same caps as the stored model, so their sum is as tangent-continuous as each.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...arrays import Bools, Floats, Ints
from ...brep.brep import Brep
from ...brep.patch import SQUARE, Patch
from ...mesh.factorisation import factorise
from ..tears import wanted_shifts
from .assembly import build_hierarchy
from .cells import FINEST_LEVEL, Cells
from .conformity import Conformity
from .control_cage import ControlCage
from .hierarchy import Hierarchy
from .samples import bending_matrix, sample_quads

_RINGS = 2  # of quads round an edit, that give way
_BENDING = 1e-3
_REFIT_BENDING = 1e-6  # the new fit is smooth already
_RIDGE = 1e-6


def rejoin(cage: ControlCage, stored: Brep, edited: Mapping[int, Patch]) -> Brep:
    """Return the smooth model nearest to the edits. Only the quads round them give way, and exact faces stay."""
    if not edited:
        return stored
    near = np.array(list(edited))
    for _ in range(_RINGS):
        near = np.flatnonzero(cage.topology.touching(near))
    cells = Cells.at(np.repeat(near, 4), np.tile(SQUARE, (len(near), 1)), np.ones(4 * len(near), dtype=np.int64))
    space = build_hierarchy(cage, cells, levels_of(stored))
    quad, uv, shares, _ = sample_quads(space, space.levels)
    shifts, weights = wanted_shifts(stored, edited, quad, uv, _RINGS)

    rows = space.rows(quad, uv)
    is_free = space.names >= 0
    is_free[rows[np.flatnonzero(cage.tags.primitive_of[quad] >= 0)].indices] = False
    is_free[Conformity(space, quad[:0], shifts[:0]).held] = False
    return _displace(stored, space, is_free, rows, shares * weights, shifts, _BENDING)


def take_over(cage: ControlCage, stored: Brep, fresh: Brep, chosen: Ints, pinned: Ints) -> Brep:
    """Bring the `chosen` quads near to another fit. All others stay, as do exact faces and the `pinned` vertices."""
    quads, levels = cage.topology.quads, levels_of(stored)
    # A cap depends on its level, so no offset that reaches one may be finer.
    finest = np.full(len(cage.is_fixed), FINEST_LEVEL)
    for cap in cage.caps:
        np.minimum.at(finest, quads[cap.fans // 4], levels[cap.fans // 4, None])
    wanted = np.minimum(np.maximum(levels_of(fresh), levels).clip(2), finest[quads].min(axis=1))
    across = 1 << wanted[chosen].max()
    place, i, j = np.indices((len(chosen), across, across)).reshape(3, -1)
    cells = Cells.at(chosen[place], (np.column_stack([i, j]) + 0.5) / across, wanted[chosen[place]])
    space = build_hierarchy(cage, cells, levels)
    quad, uv, shares, _ = sample_quads(space, space.levels)
    shifts = fresh.evaluate(quad, uv)[0] - stored.evaluate(quad, uv)[0]

    rows = space.rows(quad, uv)
    is_free = np.ones(len(space.names), dtype=bool)
    is_free[rows[np.flatnonzero((cage.tags.primitive_of[quad] >= 0) | ~np.isin(quad, chosen))].indices] = False
    at_pins = np.flatnonzero(np.isin(quads.ravel(), pinned))
    is_free[Conformity(space, at_pins, stored.corners[quads.ravel()[at_pins]]).held] = False
    return _displace(stored, space, is_free, rows, shares, shifts, _REFIT_BENDING)


def levels_of(brep: Brep) -> Ints:
    """Return the level (Q,) of each patch of a model that a cage gave."""
    return np.array([patch.u.spans.bit_length() - 1 for patch in brep.patches])


def _displace(
    stored: Brep, space: Hierarchy, is_free: Bools, rows: csr_array, weights: Floats, shifts: Floats, bending: float
) -> Brep:
    """Add the displacement of the free unknowns that comes nearest to the `shifts` of the samples `rows`."""
    free = np.flatnonzero(is_free)
    if not len(free):
        return stored
    system = rows.T @ diags_array(weights) @ rows + bending_matrix(space, np.full(len(stored.patches), bending))
    solve = factorise(csr_array(csr_array(system)[free][:, free] + diags_array(np.full(len(free), _RIDGE))))
    moves = space.patches(space.matrix[:, free] @ solve((rows.T @ (weights[:, None] * shifts))[free]))
    patches = (
        replace(move, points=patch.in_bases(move.u, move.v).points + move.points) if move.points.any() else patch
        for patch, move in zip(stored.patches, moves, strict=True)
    )
    return replace(stored, patches=tuple(patches))
