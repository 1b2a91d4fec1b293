"""Rectangles of quads whose patches together are one B-spline surface."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from ..arrays import Bools, Floats, Ints, expand
from ..mesh.connectivity import next_half_edge
from .basis import Basis
from .knots import common_bezier, conversion, end_to_end, reduce_degree, remove_knots, restriction
from .patch import SQUARE, Patch, PatchGroup, along_u, groups_of
from .topology import QuadTopology

_UNMOVED = 100  # of the precision, which covers what joining the patches changed
_TURNED_SQUARES = SQUARE[(np.arange(4) - np.arange(4)[:, None]) % 4]
_CONTAINERS = tuple(Basis.uniform(3, 1 << level, count) for count in (2, 3) for level in range(5))


@dataclass(frozen=True, eq=False)
class Block:
    """A rectangle of quads. Each cell holds the half-edge that runs along its bottom, the way u does.

    The cells have equal shares of the block's (u, v).
    """

    cells: Ints  # (A, B) along u and v

    def surface(self, patches: Sequence[Patch], precision: float) -> Patch:
        """Return the model's polynomial `patches` in this block as one, with no knot that `precision` can spare."""
        own = groups_of([patches[quad] for quad in (self.cells.ravel() // 4).tolist()])
        cells = 4 * np.arange(self.cells.size).reshape(self.cells.shape) + self.cells % 4
        return block_surfaces([Block(cells)], own, precision)[0]

    def split(self, surface: Patch, patches: Sequence[Patch], precision: float) -> dict[int, Patch]:
        """Cut a polynomial surface into a patch for each quad. Those of the `patches` that it still matches are kept.

        A cubic piece gets 2^L even spans each way if they hold it, with double knots unless it has a kink.
        """
        us, vs = (
            [restriction(basis, place, count) for place in range(count)]
            for basis, count in zip((surface.u, surface.v), self.cells.shape, strict=True)
        )
        pieces = {}
        for row, (u, into_u) in zip(self.cells.tolist(), us, strict=True):
            strip = np.tensordot(into_u, surface.points, 1)
            for half, (v, into_v) in zip(row, vs, strict=True):
                piece = Patch(u, v, into_v @ strip).turned(-half % 4)
                is_moved = _distance(piece, patches[half // 4]) > _UNMOVED * precision
                pieces[half // 4] = _on_even_spans(_lean(piece, precision)) if is_moved else patches[half // 4]
        return pieces

    def corners(self) -> Floats:
        """Return where the corners of each cell's patch lie in the block's (u, v), as (A, B, 4, 2)."""
        corners = _TURNED_SQUARES[self.cells % 4]
        corners[..., 0] += np.arange(len(corners))[:, None, None]
        corners[..., 1] += np.arange(corners.shape[1])[:, None]
        return corners / self.cells.shape


def block_surfaces(blocks: Sequence[Block], groups: Sequence[PatchGroup], precision: float) -> list[Patch]:
    """Return `Block.surface` of each block. The polynomial `groups` must hold the patches of all.

    A strip is the cells of a block at one u, or at one v. Each gets a Bézier basis that holds those of its cells, and
    cells that are alike are then written into the blocks' nets together.
    """
    if not blocks:
        return []
    shapes = np.array([block.cells.shape for block in blocks])
    halves = np.concatenate([block.cells.ravel() for block in blocks])
    owner, place = expand(shapes[:, 0] * shapes[:, 1])
    first_strip = np.concatenate([[0], shapes.cumsum()])
    strips = first_strip[2 * owner + [[0], [1]]] + np.divmod(place, shapes[owner, 1])
    group_of, row_of = np.empty((2, 1 + max(group.members.max() for group in groups)), dtype=np.int64)
    for number, group in enumerate(groups):
        group_of[group.members], row_of[group.members] = number, np.arange(len(group.members))
    # Number 4 g + k runs along side k of group g, and the next one leads from that side into the cell.
    sides = [basis for group in groups for basis in (group.u, group.v, group.u.reversed(), group.v.reversed())]
    own = 4 * group_of[halves // 4] + (halves + np.arange(2)[:, None]) % 4
    bases = _strip_bases(strips, own, sides, first_strip.tolist())

    kinds: dict[Basis, int] = {}
    kind_of = np.array([kinds.setdefault(basis, len(kinds)) for basis in bases])
    starts = np.cumsum([0, *(basis.size - 1 for basis in bases)])
    sizes = np.diff(starts[first_strip]).reshape(-1, 2) + 1
    first_point = np.concatenate([[0], (sizes[:, 0] * sizes[:, 1]).cumsum()])
    i, j = starts[strips] - starts[first_strip[2 * owner + [[0], [1]]]]
    width = sizes[owner, 1]
    origin = first_point[owner] + i * width + j
    points = np.empty((3, first_point[-1]))
    keys = (own[0] * len(kinds) + kind_of[strips[0]]) * len(kinds) + kind_of[strips[1]]
    order = keys.argsort(kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        (along, across), (u, v) = own[:, cells[0]].tolist(), (bases[strip] for strip in strips[:, cells[0]].tolist())
        nets = np.rot90(groups[along // 4].columns.take(row_of[halves[cells] // 4], axis=3), -along, (1, 2))
        at = origin[cells] + np.arange(u.size)[:, None, None] * width[cells] + np.arange(v.size)[:, None]
        nets = along_u(conversion(sides[along], u), conversion(sides[across], v) @ np.ascontiguousarray(nets))
        for coordinates, values in zip(points, nets, strict=True):
            coordinates[at] = values
    joined = [end_to_end(tuple(bases[start:end])) for start, end in pairwise(first_strip.tolist())]
    return [
        _lean(Patch(u, v, points[:, start:end].reshape(3, u.size, v.size).transpose(1, 2, 0)), precision)
        for u, v, (start, end) in zip(joined[::2], joined[1::2], pairwise(first_point.tolist()), strict=True)
    ]


def inner_sides(topology: QuadTopology, block_of: Ints) -> Bools:
    """Return the mask (4 Q,) of the half-edges between two quads of one block."""
    quad, beyond = np.arange(len(topology.twin)) // 4, topology.twin // 4
    return (beyond >= 0) & (beyond != quad) & (block_of[quad] == block_of[beyond])


def arrange_blocks(topology: QuadTopology, block_of: Ints, is_inner: Bools) -> tuple[Block, ...]:
    """Return each block's quads as a grid, which the half-edges `is_inner` join. Each must be a rectangle."""
    twin = topology.twin
    halves = np.arange(len(twin))
    at_corners = np.flatnonzero(~is_inner & ~is_inner[next_half_edge(halves, 4, 3)])
    front = at_corners[np.unique(block_of[at_corners // 4], return_index=True)[1]]
    bottom = np.full(len(block_of), -1)
    place = np.zeros((len(block_of), 2), dtype=np.int64)
    # All blocks at once: along the bottom row, and then up every column.
    for axis in (0, 1):
        while len(front):
            bottom[front // 4] = front
            leaving = next_half_edge(front, 4, 1 + axis)
            leaving = leaving[is_inner[leaving] & (bottom[twin[leaving] // 4] < 0)]
            front = next_half_edge(twin[leaving], 4, 1 - axis)
            place[front // 4] = place[leaving // 4] + np.eye(2, dtype=np.int64)[axis]
        front = bottom[bottom >= 0]
    order = np.lexsort((place[:, 1], place[:, 0], block_of))
    sizes = np.bincount(block_of)
    shapes = place[order[np.cumsum(sizes) - 1]] + 1
    assert (bottom >= 0).all() and np.array_equal(shapes.prod(axis=1), sizes), "a block is no rectangle"
    grids = zip(np.split(bottom[order], np.cumsum(sizes)[:-1]), shapes.tolist(), strict=True)
    return tuple(Block(cells.reshape(shape)) for cells, shape in grids)


def _lean(bezier: Patch, precision: float) -> Patch:
    v, net = remove_knots(*reduce_degree(bezier.v, bezier.points.transpose(1, 0, 2), precision), precision)
    u, net = remove_knots(*reduce_degree(bezier.u, net.transpose(1, 0, 2), precision), precision)
    return Patch(u, v, np.ascontiguousarray(net))


def _distance(a: Patch, b: Patch) -> float:
    u, v = common_bezier([a.u, b.u]).nodes, common_bezier([a.v, b.v]).nodes
    return float(np.abs(a.grid(u, v) - b.grid(u, v)).max())


def _on_even_spans(patch: Patch) -> Patch:
    """Few kinds of bases keep the model's groups large."""
    knots = Counter(patch.u.knots) | Counter(patch.v.knots)
    for basis in _CONTAINERS:
        if patch.u.degree == patch.v.degree == basis.degree and knots <= Counter(basis.knots):
            return patch.in_bases(basis, basis)
    return patch


def _strip_bases(strips: Ints, own: Ints, sides: list[Basis], first_strip: list[int]) -> list[Basis]:
    """For each strip, the Bézier basis that holds the `own` of its cells, at the highest degree of any beside it."""
    held: list[tuple[int, ...]] = [()] * first_strip[-1]
    equal = np.array([sides.index(basis) for basis in sides])
    for key in np.unique(strips * len(sides) + equal[own]).tolist():
        held[key // len(sides)] += (key % len(sides),)

    @cache
    def common(degree: int, numbers: tuple[int, ...]) -> Basis:
        return common_bezier([Basis.uniform(degree, 1), *(sides[number] for number in numbers)])

    bases = []
    for start, end in pairwise(first_strip):
        degree = max(sides[number].degree for numbers in held[start:end] for number in numbers)
        bases += [common(degree, numbers) for numbers in held[start:end]]
    return bases
