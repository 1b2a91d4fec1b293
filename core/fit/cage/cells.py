"""The squares of a cage's subdivisions that have offsets, and the names by which hierarchies know their unknowns."""

import numpy as np

from ...arrays import Bools, Floats, Ints, max_by, record
from ...symmetry.measuring import is_turned
from .catmull_clark import CORNERS, Level
from .control_cage import ControlCage
from .nets import Ends

FINEST_LEVEL = 4

_END_BIT = 1 << 13  # the highest of a name's level
_NO_NAME = -1 << 40


@record
class Cells:
    """Squares of the quads' subdivisions, whose corners are unknowns. Each stands for the coarser ones round it too."""

    keys: Ints

    @classmethod
    def at(cls, quad: Ints, uv: Floats, level: Ints) -> "Cells":
        return cls(
            np.unique(np.concatenate([_keys_at(quad, uv, one)[level >= one] for one in range(1, FINEST_LEVEL + 1)]))
        )

    def __or__(self, other: "Cells") -> "Cells":
        return Cells(np.union1d(self.keys, other.keys))

    def __and__(self, other: "Cells") -> "Cells":
        return Cells(np.intersect1d(self.keys, other.keys, assume_unique=True))

    def renumbered(self, quad_of: Ints) -> "Cells":
        """Return the cells on a cage in which the quads have these numbers (Q,), or are gone where that is -1."""
        keys = quad_of[self.keys >> 12] << 12 | self.keys & 4095
        return Cells(np.sort(keys[keys >= 0]))

    def differing_quads(self, other: "Cells") -> Ints:
        """Return the quad of each cell that only one of the two has."""
        return np.setxor1d(self.keys, other.keys, assume_unique=True) >> 12

    def outside(self, quads: Bools) -> "Cells":
        """Return the cells that are not on these quads (Q,)."""
        return Cells(self.keys[~quads[self.keys >> 12]])

    def level_at(self, quad: Ints, uv: Floats) -> Ints:
        """Return the level of the finest cell at each place, or 0."""
        return np.sum([np.isin(_keys_at(quad, uv, one), self.keys) for one in range(1, FINEST_LEVEL + 1)], axis=0)

    def reach(self, cage: ControlCage) -> Ints:
        """Return, for each quad, the finest level whose offsets move it. They reach two cells each way."""
        quads, twin = cage.topology.quads, cage.topology.twin
        quad, level, i, j = (self.keys >> shift & mask for shift, mask in ((12, -1), (8, 15), (4, 15), (0, 15)))
        is_near = np.column_stack([j < 2, i >= (1 << level) - 2, j >= (1 << level) - 2, i < 2])
        at_corners = max_by(
            quads[quad].ravel(), (level[:, None] * (is_near & np.roll(is_near, 1, axis=1))).ravel(), quads.max() + 1
        )
        across = np.where(is_near & (twin.reshape(-1, 4)[quad] >= 0), twin.reshape(-1, 4)[quad] // 4, quad[:, None])
        beside = max_by(np.column_stack([across, quad]).ravel(), np.repeat(level, 5), len(quads))
        return np.maximum(at_corners[quads].max(axis=1), beside).astype(np.int64)

    def with_images(self, count: int, copies: int) -> "Cells":
        """Return these cells of a sector of that many quads, in every copy."""
        keys, copy = self.keys, np.arange(copies)[:, None]
        turned = keys & ~255 | (keys & 15) << 4 | keys >> 4 & 15
        return Cells((np.where(is_turned(copy), turned, keys) + (copy * count << 12)).ravel())

    def corners_in(self, mesh: Level, level: int) -> Ints:
        """Return the sorted vertices of that level's mesh that have offsets."""
        return np.unique(mesh.quads[np.isin(_keys(mesh.base, level, mesh.cell), self.keys)])


NO_CELLS = Cells(np.empty(0, dtype=np.int64))


def identify_vertices(mesh: Level, level: int, vertices: Ints, count: int) -> Ints:
    """Return (3, N) each vertex's name, which its images share, and as bits the planes that it lies behind, and on.

    The sector has the first `count` quads of the cage.
    """
    number = np.full(len(mesh.is_fixed), -1)
    number[vertices] = np.arange(len(vertices))
    quad, corner = np.nonzero(number[mesh.quads] >= 0)
    copy, base, cell, own = _in_sector(mesh.base[quad], mesh.cell[quad], corner, count)
    names = 4 * _keys(base, level, cell) + own if level else -1 - mesh.quads[base, own]
    return _identities(number[mesh.quads[quad, corner]], names, copy, len(vertices))


def identify_ends(ends: Ends, count: int) -> Ints:
    """Return the same for the ends of curves. Each is named after the vertex beside it at the second level."""
    at_end, beside = (ends.half + ~ends.is_start) % 4, (ends.half + ends.is_start) % 4
    copy, base, cell, own = _in_sector(ends.half // 4, 3 * CORNERS[at_end], beside, count)
    return _identities(ends.number, 4 * _keys(base, 2, cell) + own | _END_BIT, copy, ends.number.max(initial=-1) + 1)


def is_end(names: Ints) -> Bools:
    """Tell which of the unknowns with these names are the curvatures at the ends of curves."""
    return (names >= 0) & (names & _END_BIT > 0)


def quad_of(names: Ints) -> Ints:
    """Return a quad on which each of the offsets with these names lies."""
    return names >> 14


def renamed(names: Ints, quads: Ints, vertices: Ints) -> Ints:
    """Return the names in a cage that has these numbers for the quads (Q,) and vertices (V,), or -1 for lost ones.

    A lost unknown gets a name that none has.
    """
    numbers = np.concatenate([quads, vertices[::-1]])[np.where(names < 0, names, quad_of(names))]
    return np.where(numbers < 0, _NO_NAME, np.where(names < 0, -1 - numbers, numbers << 14 | names & (1 << 14) - 1))


def _in_sector(base: Ints, cell: Ints, corner: Ints, count: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The copy of each corner of a cell, and the quad, cell and corner of its image in the sector."""
    copy, base = np.divmod(base, count)
    turned = is_turned(copy)
    return copy, base, np.where(turned[:, None], cell[:, ::-1], cell), np.where(turned, -corner % 4, corner)


def _identities(owner: Ints, names: Ints, copies: Ints, count: int) -> Ints:
    in_all, in_any = np.full(count, 7), np.zeros(count, dtype=np.int64)
    for copy in np.flatnonzero(np.bincount(copies)).tolist():
        in_all[owner[copies == copy]] &= copy
        in_any[owner[copies == copy]] |= copy
    return np.stack([max_by(owner, 1.0 * names, count, -np.inf).astype(np.int64), in_all, in_any ^ in_all])


def _keys(quad: Ints, level: int, cell: Ints) -> Ints:
    return quad << 12 | level << 8 | cell[:, 0] << 4 | cell[:, 1]


def _keys_at(quad: Ints, uv: Floats, level: int) -> Ints:
    return _keys(quad, level, (uv * (1 << level)).astype(np.int64).clip(0, (1 << level) - 1))
