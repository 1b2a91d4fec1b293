"""The last offsets, which bring the outlines of cylinders from near their primitives to within the largest gap.

They are far too small to matter to the fit, and far too many to carry through it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, identity

from ...arrays import Bools, Floats, Ints, expand, max_by
from ...brep.patch import SQUARE
from ...brep.primitives import LARGEST_GAP
from ...mesh.factorisation import factorise
from .assembly import build_hierarchy
from .cells import FINEST_LEVEL, Cells
from .conformity import NO_PINS, Conformity
from .hierarchy import Hierarchy, Window
from .target import CageTarget

_LARGEST_KINK = np.radians(0.075)  # at the stations, which leaves room for the places between them
_AIM = 0.7  # of what is allowed: places that miss by more get offsets
_GAIN = 10.0  # by which a level divides the miss; it would be 16 on even spans
_RESTORATIONS = 2  # for each round; each moves only the quads round the misses
_PROGRESS = 0.7  # the share of the largest miss that one may leave, and be followed by another without new offsets
_GRADED = np.linspace(0, 1, 11) ** 2  # samples that crowd towards a corner, as its offsets do
_RIDGE = 1e-3


class Spline(NamedTuple):
    """A member of a hierarchy."""

    space: Hierarchy
    unknowns: Floats


def carry_polish(before: Spline, polished: Spline, now: Spline, afresh: Bools) -> Spline:
    """Return the spline `now` with what polishing added to an earlier one, but for the quads `afresh` (Q,)."""
    cells = now.space.cells | polished.space.cells.outside(afresh)
    space = build_hierarchy(now.space.cage, cells, like=polished.space)
    first, second, third = (space.adopt(one.space, one.unknowns) for one in (before, polished, now))
    return Spline(space, space.mirrored(third + (second - first) * ~space.moving(afresh)[:, None]))


def polish(
    rough: Spline,
    target: CageTarget | None,
    rounds: int,
    tick: Callable[[], None],
    within: Bools | None = None,
) -> tuple[Spline, Ints]:
    """Return a finer spline, and the quads that still miss a primitive.

    Without a `target` nothing is pinned. With `within` (Q,) only those quads move, and no patch gets coarser.
    """
    (space, unknowns), cells = rough, rough.space.cells
    pins = (target.pinned, target.pin_points) if target else NO_PINS

    def conformity_of(space: Hierarchy, window: Window | None) -> Conformity:
        if within is not None:
            allowed = space.within(within)
            window = Window(window.is_free & allowed.is_free, window.moves & within) if window else allowed
        return Conformity(space, *pins, window)

    conformity = conformity_of(space, None)
    misses, is_gaining = relative_misses(conformity, unknowns), False
    for _ in range(rounds * _RESTORATIONS):
        if (worst := misses.max(initial=0.0)) < 1:
            break
        rows = np.flatnonzero(misses > _AIM)
        quad, uv, coarser = conformity.halves[rows] // 4, conformity.uv[rows], space
        more = np.ceil(np.log(misses[rows] / _AIM) / np.log(_GAIN)).astype(np.int64).clip(1, 2)
        finer = cells | Cells.at(quad, uv, (cells.level_at(quad, uv) + more).clip(1, FINEST_LEVEL))
        if not is_gaining and len(finer.keys) > len(cells.keys):
            corners, levels = _tightened_corners(space, finer)
            cells = finer | _cells_at_corners(corners, levels)
            space = build_hierarchy(space.cage, cells, 0 if within is None else space.levels, like=space)
            unknowns = _keep_corners(coarser, unknowns, space, corners)
        if space is coarser:
            is_free = conformity.involved(rows)
        else:
            is_open = space.levels != coarser.levels
            is_open[quad] = True
            is_free = space.window(is_open).is_free
        # The cage's own vertices would tie long stretches of an outline together, and let them slide.
        conformity = conformity_of(space, space.moved_by(is_free & (space.names >= 0)))
        unknowns = conformity.restore(unknowns, is_final=True)
        misses = relative_misses(conformity, unknowns)
        is_gaining = misses.max(initial=0.0) < _PROGRESS * worst
        tick()
    return Spline(space, unknowns), conformity.halves[misses > 1] // 4


def _tightened_corners(space: Hierarchy, cells: Cells) -> tuple[Ints, Ints]:
    """The half-edges that leave a corner of creases into a quad which these cells make finer, and its level.

    A quad that fills the corner alone is left out, since it does not change with its level.
    """
    cage = space.cage
    starts = cage.topology.quads.ravel()
    levels = max_by(starts, np.repeat(1.0 * cells.reach(cage), 4), len(cage.is_fixed)).astype(np.int64)[starts]
    is_glued = ~cage.is_sharp | np.roll(~cage.is_sharp.reshape(-1, 4), 1, axis=1).ravel()
    halves = np.flatnonzero(is_glued & cage.is_fixed[starts] & (levels > np.repeat(space.levels, 4)))
    return halves, levels[halves]


def _cells_at_corners(halves: Ints, levels: Ints) -> Cells:
    """Two cells each way from the start of each half-edge, at every level from the second up to its own."""
    row, rank = expand((levels - 1).clip(0))
    places = (SQUARE + 0.5) / (4 << rank)[:, None, None]
    return Cells.at(*_from_corners(halves[row], places), np.repeat(rank + 2, 4))


def _keep_corners(coarser: Hierarchy, unknowns: Floats, space: Hierarchy, corners: Ints) -> Floats:
    """Return the unknowns in the finer space, with its new offsets fitted to the coarser surface round the corners.

    A cap is as small as its patch's spans. Without this a finer one would make the same turn in less room, and pleat.
    """
    adopted = space.adopt(coarser, unknowns)
    if not len(corners):
        return adopted
    grid = np.stack(np.meshgrid(_GRADED, _GRADED), axis=-1).reshape(-1, 2)
    quad, uv = _from_corners(corners, np.tile(grid, (len(corners), 1, 1)))
    rows = space.rows(quad, uv)
    lost = coarser.local_rows(quad, uv) @ coarser.coefficients(unknowns) - rows @ adopted
    new = np.intersect1d(np.flatnonzero(~np.isin(space.names, coarser.names)), rows.indices)
    rows = rows[:, new]
    adopted[new] = factorise(csr_array(rows.T @ rows + _RIDGE * identity(len(new))))(rows.T @ lost)
    return space.mirrored(adopted)


def _from_corners(halves: Ints, places: Floats) -> tuple[Ints, Floats]:
    """The quad and uv of places (N, K, 2), which are measured along each half-edge (N,) and into its quad."""
    start, ahead, behind = (SQUARE[(halves + step) % 4] for step in (0, 1, 3))
    uv = start[:, None] + places @ np.stack([ahead - start, behind - start], axis=1)
    return np.repeat(halves // 4, places.shape[1]), uv.reshape(-1, 2)


def relative_misses(conformity: Conformity, unknowns: Floats) -> Floats:
    """Return each station's miss, as a share of what is allowed."""
    return conformity.misses(unknowns) / np.where(conformity.is_across, _LARGEST_KINK, LARGEST_GAP)
