"""The patches of each strut as one cubic spline with simple knots, closed round the strut.

Its control points take the place of all the unknowns that the strut's patches have. The two rows at each end decide the
ring there and the tangent planes along it, and so the outer rows of the joint's patches. Those rows have only the knots
that the patches beyond the ring have too.
"""

from collections.abc import Sequence
from dataclasses import field
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag, null_space
from scipy.sparse import coo_array, csr_array, hstack, kron

from ..arrays import Bools, Floats, Ints, expand, record
from ..brep.basis import Basis
from ..brep.topology import QuadTopology
from ..layout.stages import Layout
from .continuity import SplineSpace
from .dof_map import Blocks, DofMap
from .patch_operators import outer_rows

_RANK = 1e-9  # of the largest singular value
_ROUNDING = 1e-12


class _LoftMap(NamedTuple):
    """From a loft's unknowns: its control points, and then what only the joints feel at its rings."""

    nets: coo_array  # to its patches' nets, end to end
    rings: coo_array  # to the former unknowns of its rings
    ring_owners: Ints  # for each unknown of the second kind, the corner or edge that it belongs to


@record
class Loft:
    """The quads of a strut, whose u runs round it. They all have one level."""

    quads: Ints  # (along, round)
    sections: tuple[int, ...]  # how many the strut has, and the points of each
    _maps: dict[bytes, _LoftMap] = field(default_factory=dict)  # by the levels, which seldom change

    @property
    def rings(self) -> Ints:
        """The half-edges (2, round) at its two ends."""
        return np.stack([4 * self.quads[0], 4 * self.quads[-1] + 2])

    def holds_sections(self, space: SplineSpace) -> bool:
        """Has it, at level 0, as many control points each way as the strut has?"""
        along, around = self.quads.shape
        return space.spans * along + 3 >= self.sections[0] and space.spans * around >= self.sections[1]

    def owners(self, topology: QuadTopology) -> Ints:
        """Return the corners and edges (2, 2 round) of its rings, numbered as `DofMap.owner` is."""
        return np.hstack([topology.quads.ravel()[self.rings], topology.corner_count + topology.edge_of[self.rings]])

    def map_at(self, levels: Ints, space: SplineSpace, topology: QuadTopology, dof_map: DofMap) -> _LoftMap:
        level = levels[self.quads[0, 0]]
        of_rings = np.minimum(level, levels[topology.twin[self.rings] // 4])
        key = np.append(of_rings, level).tobytes()
        if key not in self._maps:
            basis = space.basis(level)
            nets = _loft_nets(basis, len(self.quads), space.spans << of_rings)
            self._maps[key] = self._join(nets, basis.size, topology, dof_map)
        return self._maps[key]

    def _join(self, nets: csr_array, size: int, topology: QuadTopology, dof_map: DofMap) -> _LoftMap:
        """Solve for the unknowns of each ring that give the loft's two rows there, and find what that leaves free."""
        in_nets = np.arange(nets.shape[0]).reshape(*self.quads.shape, size, size)
        place = np.zeros(size**2, dtype=np.int64)
        place[outer_rows(size)] = np.arange(len(outer_rows(size)))
        decided, free, owners = [], [], []
        for own, row, end in zip(self.owners(topology), (0, -1), (slice(2), slice(-2, None)), strict=True):
            columns = _owned_by(dof_map, own)
            rows = dof_map.ring_start[self.quads[row], None] + np.arange(len(outer_rows(size)))
            outer = dof_map.matrix[rows.ravel()][:, columns].toarray().reshape(*rows.shape, -1)
            at_ring = outer[:, place.reshape(size, size)[:, end]].reshape(-1, len(columns))
            decided.append(np.linalg.pinv(at_ring, rcond=_RANK) @ nets[in_nets[row, :, :, end].ravel()])
            for owner in own:
                felt = outer.reshape(-1, len(columns))[:, dof_map.owner[columns] == owner]
                free.append(null_space(felt[felt.any(axis=1)], rcond=_RANK))
                owners += [owner] * free[-1].shape[1]
        rings = np.hstack([np.vstack(decided), block_diag(*free)])
        return _LoftMap(coo_array(nets), coo_array(rings * (np.abs(rings) > _ROUNDING)), np.array(owners, np.int64))


def find_lofts(layout: Layout, pinned: Bools) -> tuple[Loft, ...]:
    """Return the struts whose rings can run straight on at every corner, with none on a curve or `pinned` (C,)."""
    if not layout.beams or layout.beams.strut_of is None:
        return ()
    topology, strut_of = layout.topology, layout.beams.strut_of
    on_curve = np.bincount(topology.quads.ravel(), layout.tags.curves(topology)) > 0
    is_held = pinned | on_curve | (topology.valence < 4)
    lofts = []
    for number, strut in enumerate(layout.beams.struts):
        quads = np.flatnonzero(strut_of == number)
        if not is_held[topology.quads[quads]].any():
            around = np.count_nonzero(~np.isin(topology.twin[4 * quads] // 4, quads))
            lofts.append(Loft(quads.reshape(-1, around), strut.sections.shape[:2]))
    return tuple(lofts)


def number_lofts(lofts: Sequence[Loft], count: int) -> Ints:
    """Return the loft of each of that many quads, or -1."""
    loft_of = np.full(count, -1)
    for number, loft in enumerate(lofts):
        loft_of[loft.quads] = number
    return loft_of


def square_angles(lofts: Sequence[Loft], topology: QuadTopology, angles: Floats) -> Floats:
    """Return the angles (4 Q,) with right ones in the lofts. At a ring, the joint's quads share the other half turn."""
    corners, is_lofted = topology.quads.ravel(), np.repeat(number_lofts(lofts, len(topology.quads)) >= 0, 4)
    at_ring = (np.bincount(corners, is_lofted) > 0)[corners] & ~is_lofted
    angles = np.where(is_lofted, np.pi / 2, angles)
    angles[at_ring] = np.pi / (topology.valence[corners[at_ring]] - 2)
    return angles


def with_lofts(
    dof_map: DofMap, lofts: Sequence[Loft], levels: Ints, space: SplineSpace, topology: QuadTopology
) -> DofMap:
    """Return the map in which the lofts' patches have their whole nets. Unknowns that were replaced map to nothing."""
    is_lofted = number_lofts(lofts, len(levels)) >= 0
    sizes = np.diff(dof_map.ring_start)
    quad, place = expand(sizes)
    sizes[is_lofted] = [space.basis(level).size ** 2 for level in levels[is_lofted]]
    start = np.concatenate([[0], np.cumsum(sizes)])
    used = former = len(dof_map.owner)
    nets, substitution, owners, replaced = Blocks(), Blocks(), [dof_map.owner], []
    for loft in lofts:
        own, of_rings = loft.map_at(levels, space, topology, dof_map), loft.owners(topology).ravel()
        columns = used + np.arange(own.rings.shape[1])
        nets.add_sparse((start[loft.quads, None] + np.arange(sizes[loft.quads[0, 0]])).ravel(), columns, own.nets)
        replaced.append(_owned_by(dof_map, of_rings))
        substitution.add_sparse(replaced[-1], columns, own.rings)
        owners += [np.full(own.nets.shape[1], of_rings[0]), own.ring_owners]
        used += len(columns)
    kept = np.setdiff1d(np.arange(former), np.concatenate(replaced))[:, None]
    substitution.add(kept, kept, np.ones((1, 1)))
    rows = np.flatnonzero(~is_lofted[quad])
    others = csr_array((np.ones(len(rows)), (start[quad[rows]] + place[rows], rows)), shape=(start[-1], len(quad)))
    matrix = csr_array(others @ dof_map.matrix @ substitution.matrix((former, used)) + nets.matrix((start[-1], used)))
    matrix.data[np.abs(matrix.data) < _ROUNDING] = 0.0  # or an unknown would seem to reach patches that it does not
    matrix.eliminate_zeros()
    return DofMap(matrix, start, np.concatenate(owners))


def _owned_by(dof_map: DofMap, owners: Ints) -> Ints:
    return np.concatenate([np.flatnonzero(dof_map.owner == owner) for owner in owners])


def _loft_nets(basis: Basis, rows: int, ring_spans: Ints) -> csr_array:
    """From the control points to the nets of `rows` of patches. `ring_spans` (2, round) are for each quad."""
    around, cubic = ring_spans.shape[1], Basis.uniform(3, rows * basis.spans)
    along = np.vstack([basis.interpolate(cubic.at((row + basis.nodes) / rows)) for row in range(rows)])
    parts = (
        (along[:, :2], ring_spans[0]),
        (along[:, 2:-2], np.full(around, basis.spans)),
        (along[:, -2:], ring_spans[1]),
    )
    nets = hstack([kron(csr_array(one), csr_array(_closed(basis, spans)), "csr") for one, spans in parts], "csr")
    order = np.arange(nets.shape[0]).reshape(rows, basis.size, around, basis.size).transpose(0, 2, 3, 1)
    return csr_array(nets[order.ravel()])


def _closed(basis: Basis, spans: Ints) -> Floats:
    """The periodic cubic B-splines with that many spans on each quad, in the bases of the quads, end to end."""
    quad, step = expand(spans)
    breaks, count = quad + step / spans[quad], len(quad)
    knots = np.concatenate([breaks[-3:] - len(spans), breaks, breaks[:4] + len(spans)])
    functions = BSpline(knots, np.eye(count)[np.arange(count + 3) % count], 3)
    return np.vstack([basis.interpolate(functions(one + basis.nodes)) for one in range(len(spans))])
