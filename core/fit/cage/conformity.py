"""Holding the outlines of exact faces on their primitives, and pinned corners in their places.

Each condition is a row on the three coordinates of the unknowns. The fit's steps are projected onto their null space.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ...arrays import Bools, Floats, Ints, dot, unit
from ...brep.patch import SQUARE
from ...features.contacts import across_tangency
from ...mesh.columns import as_columns, as_rows
from ...mesh.factorisation import Solve, factorise
from ...mesh.sparse import gram, scaled_rows, sparse_identity, without_rounding
from .cells import Cells
from .control_cage import ControlCage
from .elements import basis_of
from .exact_samples import ExactSamples
from .hierarchy import Hierarchy, Window
from .samples import along_sides

_FLAT_REGULARISATION = 1e-8  # the conditions of planes and pins are met to rounding
# A spline can only come near a circle, so those rows are least squares. If they were firm, the outline would make up
# for its misses by sliding along the cylinder, until its spans collapsed.
_ROUND_REGULARISATION = 0.015
_FINAL_REGULARISATION = 1e-4  # with offsets enough to close the gap
_PROBE = 1e-4  # of a tangent, for a difference quotient
_IN_A_SPAN = np.array([0.0, 0.24, 0.5, 0.76])  # where the error of a cubic spline peaks, and where it vanishes
_CORRECTIONS, _FINAL_CORRECTIONS = 3, 8
_NEGLIGIBLE = 1e-9  # of the longest side, as a correction
NO_PINS = np.empty(0, dtype=np.int64), np.empty((0, 3))


class _Contacts(NamedTuple):
    rows: Ints
    ways: Floats
    levels: Floats


def outline_cells(cage: ControlCage) -> Cells:
    """Return the offsets that outlines need from the start: to leave a primitive tangentially, or to go round one."""
    topology, tags = cage.topology, cage.tags
    own, beyond = np.repeat(tags.primitive_of, 4), tags.beyond(topology)
    is_tangent = (own < 0) & (beyond >= 0) & ~tags.creases
    is_round = (own >= 0) & (own != beyond) & cage.is_sharp & np.repeat(~tags.flat, 4)
    halves = np.repeat(np.flatnonzero(is_tangent | is_round), 2)
    shares = np.resize([0.25, 0.75], len(halves))
    return Cells.at(halves // 4, along_sides(halves, shares), np.ones_like(halves))


class Conformity:
    """The conditions of one hierarchy. `pinned` are half-edges whose starts must lie at `pins` (N, 3).

    If it `is_rough`, round outlines have half the stations, which do not show their largest gap.
    """

    def __init__(
        self, space: Hierarchy, pinned: Ints, pins: Floats, window: Window | None = None, is_rough: bool = False
    ) -> None:
        topology, tags = space.cage.topology, space.cage.tags
        own, beyond = np.repeat(tags.primitive_of, 4), tags.beyond(topology)
        is_outline = (own >= 0) & (own != beyond) & space.cage.is_sharp  # a face may run on across a mirror plane
        if window:
            is_outline &= np.repeat(window.moves, 4) | (window.moves[topology.twin // 4] & (topology.twin >= 0))
        outline = np.flatnonzero(is_outline)
        # Where the outline is no crease, the patch beyond it leaves the primitive tangentially.
        tangent = outline[~tags.creases[outline] & (topology.twin[outline] >= 0)]
        round_side = tangent[~tags.flat[tangent // 4]]
        halves = np.concatenate([outline, topology.twin[tangent], round_side])
        primitives = own[np.concatenate([outline, tangent, round_side])]
        is_flat = np.array([one.is_flat for one in tags.primitives], dtype=bool)[primitives]
        row, t = _stations(space, halves, is_flat | is_rough)

        self.halves, self._primitives = halves[row], tags.primitives
        self._primitive_of, self.is_across = primitives[row], row >= len(outline)
        # Two primitives that touch ask the same of their edge, and let it wander. One holds it on the line instead.
        partner = beyond[self.halves]
        is_lateral = ~self.is_across & ~is_flat[row] & ~tags.creases[self.halves] & (partner >= 0)
        is_lateral &= tags.flat[topology.twin[self.halves] // 4] | (partner < self._primitive_of)
        pairs = np.column_stack([self._primitive_of, partner])
        self._touching = [
            (one, other, np.flatnonzero(is_lateral & (pairs == (one, other)).all(axis=1)))
            for one, other in np.unique(pairs[is_lateral], axis=0).tolist()
        ]
        side, quad = self.halves % 4, self.halves // 4
        self.uv = along_sides(self.halves, t)
        inward = (SQUARE[(side + 3) % 4] - SQUARE[side]) * self.is_across[:, None]
        places = space.local_rows(quad, self.uv)
        across = np.flatnonzero(self.is_across)  # these come last
        along_u, along_v = (space.local_rows(quad[across], self.uv[across], *order) for order in ((1, 0), (0, 1)))
        slopes = scaled_rows(along_u, inward[across, 0]) + scaled_rows(along_v, inward[across, 1])
        along = (SQUARE[(side + 1) % 4] - SQUARE[side])[across]
        self._space, self._along = space, scaled_rows(along_u, along[:, 0]) + scaled_rows(along_v, along[:, 1])
        # The stations of an edge's two sides are the same, in opposite orders.
        on_primitive = np.flatnonzero(row >= len(outline) + len(tangent))
        beyond_row = len(outline) + np.searchsorted(tangent, self.halves[on_primitive])
        rank = on_primitive - np.searchsorted(row, row[on_primitive])
        self._facing = on_primitive, np.searchsorted(row, beyond_row, side="right") - 1 - rank
        corners = space.local_rows(np.repeat(pinned // 4, 3), np.repeat(SQUARE[pinned % 4], 3, axis=0))
        self._places, others = (
            without_rounding(space.on_unknowns(one)) for one in (places, vstack([slopes, corners], "csr"))
        )
        self._values = vstack([self._places[: len(quad) - len(across)], others], format="csr")
        self._pins, self._window, self._ghosts = pins, window, space.ghosts
        self._is_round = np.pad(~is_flat[row], (0, pins.size))
        self._scales = 1 / np.sqrt(self._values.power(2).sum(axis=1))
        self._exact = ExactSamples(tags.primitives, self._primitive_of)
        self._solve: Solve | None = None

    @cached_property
    def held(self) -> Ints:
        """The unknowns that take part in a condition."""
        held = np.unique(self._values.indices).astype(np.int64)
        held = np.unique(self._ghosts.source[held]) if self._ghosts else held
        return held[self._window.is_free[held]] if self._window else held

    def involved(self, stations: Ints) -> Bools:
        """Return the mask (K,) of the unknowns that take part in the conditions at these stations."""
        return np.bincount(self._values[stations].indices, minlength=self._values.shape[1]) > 0

    def restore(self, unknowns: Floats, is_final: bool = False, relinearise: bool = True) -> Floats:
        """Return the nearest unknowns (K, 3) that meet the conditions, and linearise those there for `project`."""
        ghosts = self._ghosts
        unknowns = ghosts.placed(unknowns) if ghosts else unknowns
        if not len(self.held):
            return unknowns
        contacts = self._contacts(unknowns)
        directions, misses = self._measure(unknowns, contacts)
        if self._solve is None or (relinearise and self._is_round.any()):
            softness = _FINAL_REGULARISATION if is_final else _ROUND_REGULARISATION
            self._roots = self._scales / np.sqrt(np.where(self._is_round, softness, _FLAT_REGULARISATION))
            self._matrix = self._jacobian(directions, self._turning(unknowns))
            self._solve = factorise(gram(self._matrix) + sparse_identity(3 * len(self.held)), small_blocks=True)
        unknowns = unknowns.copy()
        for number in range(_FINAL_CORRECTIONS if is_final else _CORRECTIONS):
            if number:
                misses = self._measure(unknowns, contacts)[1]
            correction = self._solve(self._matrix.T @ (self._roots * misses))
            unknowns[self.held] -= correction.reshape(-1, 3)
            unknowns = ghosts.placed(unknowns) if ghosts else unknowns
            if np.abs(correction).max() < _NEGLIGIBLE:
                break
        return unknowns

    def _jacobian(self, directions: Floats, turning: Floats) -> csr_array:
        """The weighted rows on the coordinates of the held unknowns, which go unknown by unknown."""
        ghosts = self._ghosts
        moved = np.flatnonzero(np.isin(ghosts.source, self.held)) if ghosts else self.held
        matrix = _times_vectors(self._values[:, moved], directions * self._roots[:, None])
        if turning.any():
            places = self._places[:, moved]
            places.resize(len(turning), len(moved))
            matrix += _times_vectors(places, turning * self._roots[:, None])
        if ghosts:
            axes = len(ghosts.source) * np.arange(3)
            matrix = matrix @ ghosts.matrix[(moved[:, None] + axes).ravel()][:, (self.held[:, None] + axes).ravel()]
        return matrix

    def project(self, change: Floats) -> Floats:
        """Return the nearest change (K, 3) that keeps the conditions, and in which ghosts follow their sources."""
        change = self._ghosts.gather(change) if self._ghosts else change
        if self._solve:
            change = change.copy()
            change[self.held] = self._solve(change.take(self.held, axis=0).ravel()).reshape(-1, 3)
        return self._ghosts.spread(change) if self._ghosts else change

    def misses(self, unknowns: Floats) -> Floats:
        """Return each station's distance from its primitive, or for a tangent one the sine of its kink.

        That is the kink with the primitive for the patch beyond it, and with that patch for the one on it.
        """
        normals, misses = (one[: len(self.halves)] for one in self._measure(unknowns, self._contacts(unknowns)))
        across = np.flatnonzero(self.is_across)
        inward, along = self._values[across] @ unknowns, unit(self._along @ self._space.coefficients(unknowns))
        misses[across] = dot(unit(inward - dot(inward, along)[:, None] * along), normals[across])
        on_primitive, beyond = self._facing
        misses[on_primitive] += misses[beyond]
        return np.abs(misses)

    def _turning(self, unknowns: Floats) -> Floats:
        """The gradient of each row's kink in its place, as the normal of a curved primitive turns."""
        points, values = self._places @ unknowns, self._values @ unknowns
        turning = np.zeros_like(values)
        for primitive, members in self._exact.curved:
            if len(own := members[self.is_across[members]]):
                ahead = primitive.normals(points[own] + _PROBE * values[own])
                turning[own] = (ahead - primitive.normals(points[own])) / _PROBE
        return turning

    def _contacts(self, unknowns: Floats) -> _Contacts:
        """The planes across the lines on which primitives touch. A correction slides too little to move them."""
        points = self._places @ unknowns
        rows, ways, levels = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))], [np.empty(0)]
        for one, other, own in self._touching:
            across, offsets = across_tangency(self._primitives[one], self._primitives[other], points[own])
            rows.append(own)
            ways.append(across)
            levels.append(dot(points[own], across) - offsets)
        return _Contacts(np.concatenate(rows), np.concatenate(ways), np.concatenate(levels))

    def _measure(self, unknowns: Floats, contacts: _Contacts) -> tuple[Floats, Floats]:
        """The direction of each row, and by how much it is missed."""
        points, values = self._places @ unknowns, self._values @ unknowns
        normals, heights = self._exact.measure(as_columns(points))
        normals, distances = as_rows(normals), -heights
        normals[contacts.rows] = contacts.ways
        distances[contacts.rows] = dot(points[contacts.rows], contacts.ways) - contacts.levels
        axes = np.tile(np.eye(3), (len(self._pins), 1))
        misses = np.where(self.is_across, dot(values[: len(points)], normals), distances)
        off_pins = dot(values[len(points) :], axes) - self._pins.ravel()
        return np.concatenate([normals, axes]), np.concatenate([misses, off_pins])


def _times_vectors(matrix: csr_array, vectors: Floats) -> csr_array:
    """Each entry times the vector (N, 3) of its row, in three columns."""
    values = matrix.data[:, None] * np.repeat(vectors, np.diff(matrix.indptr), axis=0)
    columns = 3 * matrix.indices[:, None] + np.arange(3, dtype=matrix.indices.dtype)
    shape = matrix.shape[0], 3 * matrix.shape[1]
    return without_rounding(csr_array((values.ravel(), columns.ravel(), 3 * matrix.indptr), shape=shape))


def _stations(space: Hierarchy, halves: Ints, are_few: Bools) -> tuple[Ints, Floats]:
    """The sorted row of `halves` and the share of the way along it of each place at which a condition is asked."""
    twin = space.cage.topology.twin[halves]
    kinds = 2 * np.minimum(space.levels[halves // 4], space.levels[np.where(twin < 0, halves, twin) // 4]) + are_few
    rows, shares = [np.empty(0, dtype=np.int64)], [np.empty(0)]
    for kind in np.unique(kinds).tolist():
        basis, chosen = basis_of(kind // 2), np.flatnonzero(kinds == kind)
        t = basis.nodes if kind % 2 else np.append(basis.breaks[:-1, None] + _IN_A_SPAN / basis.spans, 1.0)
        rows.append(np.repeat(chosen, len(t)))
        shares.append(np.tile(t, len(chosen)))
    order = np.argsort(np.concatenate(rows), kind="stable")
    return np.concatenate(rows)[order], np.concatenate(shares)[order]
