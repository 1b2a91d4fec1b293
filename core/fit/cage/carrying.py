"""A finished fit, carried over to a cage that differs in some places, so that only those are fitted again."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Floats, Ints, record
from ...layout.aligned.matching import match_quads, match_vertices
from .cells import Cells, renamed
from .control_cage import ControlCage
from .fitter import Weights
from .hierarchy import Hierarchy, Window
from .owners import Owners
from .polishing import Spline

_LEARNT = "smoothing", "firmness", "rigidity", "trust", "pull", "has_crossed"


@record
class FitState:
    """What a fit has found out about its cage."""

    points: Floats  # (V, 3) of the cage in the layout
    spline: Spline  # before polishing
    cells: Cells  # that serve the tolerance
    weights: Weights
    offsets: Floats  # (Q,) that keep the volume
    owners: Owners


class Carried:
    """A `state` as it applies to another `cage` with these `points` (V, 3). Quads with other corners are new."""

    def __init__(self, state: FitState, cage: ControlCage, points: Floats) -> None:
        old, quads = state.spline.space.cage, cage.topology.quads
        self._state, self._source = state, match_quads(state.points[old.topology.quads], points[quads])
        self.is_new = self._source < 0
        self._quad_of = _inverse(self._source, len(old.topology.quads))
        self._vertex_of = _inverse(match_vertices(old.topology.quads, quads, self._source), len(state.points))

        is_kept = np.repeat(~cage.topology.touching(self.is_new), 4)
        is_kept &= is_kept[cage.topology.twin] & (cage.topology.twin >= 0)
        creases = np.where(is_kept, old.tags.creases.reshape(-1, 4)[self._source].ravel(), cage.tags.creases)
        added, removed = creases & ~cage.tags.creases, cage.tags.creases & ~creases
        cage = cage.with_creases(added) if added.any() else cage
        self.cage = cage.without_creases(removed) if removed.any() else cage
        self.cells = state.cells.renumbered(self._quad_of)
        self.all_cells = state.spline.space.cells.renumbered(self._quad_of)

    def weights(self, fresh: Weights) -> Weights:
        """Return the `fresh` weights on the new quads, and the earlier ones on the others."""
        old = self._state.weights
        kept: dict[str, Any] = {
            name: np.where(self.is_new, getattr(fresh, name), getattr(old, name)[self._source]) for name in _LEARNT
        }
        quad, uv = self._quad_of[old.folds[0]], old.folds[1]
        return replace(fresh, folds=(quad[quad >= 0], uv[quad >= 0]), **kept)

    def offsets(self) -> Floats:
        """Return the offsets (Q,), which are the same on all free quads of a shell."""
        shell, is_free = self.cage.topology.shell_of, self.cage.tags.primitive_of < 0
        is_known = is_free & ~self.is_new
        sums = np.bincount(shell, self._state.offsets[self._source] * is_known)
        return np.asarray(is_free * (sums / np.maximum(np.bincount(shell, is_known), 1))[shell])

    def start(self, space: Hierarchy, home: Floats) -> tuple[Floats, Window]:
        """Return the earlier unknowns, with new ones at `home`, and the window round all that is new."""
        old, unknowns = self._state.spline
        levels = np.where(self.is_new, space.levels, old.levels[self._source])
        names = renamed(old.names, self._quad_of, self._vertex_of)
        is_known = np.isin(space.names, names)
        start = np.where(is_known[:, None], space.adopt(replace(old, names=names, levels=levels), unknowns), home)
        is_changed = self.cage.topology.touching(self.is_new) | (levels != space.levels)
        is_changed |= not is_changed.any()  # more strips may glue to the same cage, and a window cannot be empty
        return start, space.moved_by(space.narrow_window(is_changed).is_free | ~is_known)

    def owners(self, new: Owners) -> Owners:
        """Return the owners of the window, with the earlier ones."""
        return new.with_earlier(self._state.owners, self._quad_of)


def _inverse(source: Ints, count: int) -> Ints:
    """The place at which each of `count` numbers stands in `source`, or -1."""
    places = np.full(count, -1)
    places[source[source >= 0]] = np.flatnonzero(source >= 0)
    return places
