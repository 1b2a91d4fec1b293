"""Knots of tiny quads at the tips of spikes and pits, replaced by plain grids.

The mesh of a tip is too crumpled for a clean field. Its surplus singularities ask for quads that have no room.
"""

import numpy as np

from ...arrays import Bools, Floats, Ints, norm
from ...mesh.connectivity import components, half_edges
from ...mesh.corners import among
from ...mesh.geometry import edge_lengths
from ...mesh.triangle_mesh import all_in, touches
from .quad_cage import QuadCage
from .remeshing import finest_length

_LARGEST_KNOT = 0.04  # along any axis; the quads along a whisker are long
_LEAST_TURNS = 2  # quarter turns of curvature, of the four that a tip has
_SMALLEST_GRID = 2  # quads along a side


def untie_knots(cage: QuadCage) -> QuadCage:
    """Return the cage with a grid in place of each small disk of tiny quads, where that makes it more regular."""
    quads, count = cage.quads, len(cage.vertices)
    is_held = cage.is_corner | among(quads[cage.curve_edge >= 0], count)
    sides = edge_lengths(cage.vertices, *half_edges(quads)).reshape(-1, 4)
    piece = components(np.column_stack(half_edges(quads)), count)[quads[:, 0]]
    areas = np.bincount(piece, (sides[:, 0] + sides[:, 2]) * (sides[:, 1] + sides[:, 3]) / 4)
    is_long = sides > finest_length(areas.astype(np.float64))[piece, None]
    tiny = quads[~is_long.any(axis=1) & ~touches(quads, is_held)]
    group = components(np.column_stack(half_edges(tiny)), count)
    valence = np.bincount(quads.ravel())
    values, is_kept = np.hstack([cage.vertices, cage.normals]), np.ones(len(quads), dtype=bool)
    grids, parents = [], []
    for number in np.unique(group[tiny[(valence[tiny] != 4).any(axis=1), 0]]).tolist():
        if not (disk := _disk_round(cage, valence, group == number, is_held)):
            continue
        knot, ring = disk
        inside = np.setdiff1d(quads[knot], ring)
        outer = (valence - np.bincount(quads[knot].ravel(), minlength=count))[ring]
        is_tip = len(inside) and (4 - valence[inside]).sum() + (4 - valence[ring]).clip(0).sum() >= _LEAST_TURNS
        if not is_tip or not (best := _best_grid(outer, np.square(valence[np.r_[inside, ring]] - 4).sum())):
            continue
        grid, added = _fill(np.roll(ring, -best[0]), best[1], values, inside)
        values, is_kept[knot], is_held[quads[knot]] = np.concatenate([values, added]), False, True
        grids.append(grid)
        parents.append(np.full(len(grid), knot[0]))
    if not grids:
        return cage
    rows = np.concatenate([np.flatnonzero(is_kept), *parents])
    used, numbers = np.unique(np.concatenate([quads[is_kept], *grids]).ravel(), return_inverse=True)
    return QuadCage(
        values[used, :3],
        values[used, 3:],
        np.isin(used, np.flatnonzero(cage.is_corner)),
        numbers.reshape(-1, 4),
        cage.primitive_of[rows],
        cage.curve_edge[rows],
    )


def _disk_round(cage: QuadCage, valence: Ints, vertices: Bools, is_held: Bools) -> tuple[Ints, Ints] | None:
    """The quads and the outline of a disk without a notch that holds the vertices, or None if it grows too far."""
    vertices = vertices.copy()
    while not (vertices & is_held).any() and np.ptp(cage.vertices[vertices], axis=0).max() < _LARGEST_KNOT:
        knot = np.flatnonzero(all_in(cage.quads, vertices))
        outer = valence - np.bincount(cage.quads[knot].ravel(), minlength=len(valence))
        is_notch, is_rim = vertices & (outer == 1), vertices & (outer > 0)
        if not is_rim.any():
            break
        if not is_notch.any() and len(ring := ring_round(cage.quads[knot])) >= 4 * _SMALLEST_GRID:
            return knot, ring
        vertices[cage.quads[touches(cage.quads, is_notch if is_notch.any() else is_rim)]] = True
    return None


def ring_round(quads: Ints) -> Ints:
    """The vertices of their outline, counter-clockwise, or none if the quads are no disk."""
    halves = set(zip(*(ends.tolist() for ends in half_edges(quads)), strict=True))
    outline = sorted((start, end) for start, end in halves if (end, start) not in halves)
    following = dict(outline)
    if len(following) != len(outline) or len(np.unique(quads)) - (len(halves) + len(outline)) // 2 + len(quads) != 1:
        return np.zeros(0, dtype=np.int64)
    ring = [outline[0][0]]
    while following[ring[-1]] != ring[0]:
        ring.append(following[ring[-1]])
    return np.array(ring)


def _best_grid(outer: Ints, irregularity: int) -> tuple[int, int] | None:
    """The first corner and the width of the most regular grid in a ring with so many quads outside each vertex.

    None, unless its squared differences from valence four sum to less than `irregularity`.
    """
    half, choices = len(outer) // 2, []
    for width in range(_SMALLEST_GRID, half // 2 + 1):
        inner = np.full(len(outer), 2)
        inner[[0, width, half, half + width]] = 1
        choices += [(np.square(outer + np.roll(inner, first) - 4).sum(), -width, first) for first in range(half)]
    least, width, first = min(choices, default=(irregularity, 0, 0))
    return (first, -width) if least < irregularity else None


def _fill(ring: Ints, width: int, values: Floats, inside: Ints) -> tuple[Ints, Floats]:
    """The quads of a grid in the ring, and the positions and normals of its new vertices, which follow the `values`.

    They form a dome over the ring, up to the furthest of the vertices that were `inside`.
    """
    height = len(ring) // 2 - width
    numbers = np.empty((width + 1, height + 1), dtype=np.int64)
    numbers[:-1, 0], numbers[-1, :-1], numbers[:0:-1, -1], numbers[0, :0:-1] = np.split(
        ring, np.cumsum([width, height, width])
    )
    numbers[1:-1, 1:-1] = len(values) + np.arange((width - 1) * (height - 1)).reshape(width - 1, -1)
    u, v = (np.arange(1, width) / width)[:, None, None], (np.arange(1, height) / height)[:, None]
    flat = (1 - u) * values[numbers[0, 1:-1]] + u * values[numbers[-1, 1:-1]]
    flat = (flat + (1 - v) * values[numbers[1:-1, :1]] + v * values[numbers[1:-1, -1:]]) / 2
    middle, old = values[ring].mean(axis=0), values[inside]
    rise = old[norm(old[:, :3] - middle[:3]).argmax()] - middle
    quads = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], axis=-1)
    return quads.reshape(-1, 4), (flat + 16 * u * (1 - u) * v * (1 - v) * rise).reshape(-1, values.shape[1])
