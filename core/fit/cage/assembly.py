"""Building a hierarchy: from nothing, or from an earlier one with only the quads that have changed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from ...arrays import Bools, Ints, expand, max_by
from ...mesh.sparse import along_diagonal, sparse_identity, sparse_rows, used_columns
from .catmull_clark import Level
from .cells import Cells, identify_ends, identify_vertices
from .control_cage import ControlCage, SectorCage
from .elements import element_of
from .ghosts import Ghosts
from .hierarchy import Hierarchy
from .nets import Ends, coefficient_matrix

_RINGS = 2  # of quads that a change reaches: its neighbours, and those that share a cap with them


class _Rows(NamedTuple):
    """The factors of a hierarchy, for some of its quads."""

    quads: Ints  # in the order of their coefficients
    stencils: csr_array
    vertices: csr_array
    identities: Ints  # (3, K) as `identify_vertices` gives them


def build_hierarchy(cage: ControlCage, cells: Cells, least: Ints | int = 0, like: Hierarchy | None = None) -> Hierarchy:
    """Return the space with offsets at the corners of these cells, on patches of at least the level `least`.

    It takes less time with a hierarchy on the same quads that is much `like` it.
    """
    whole, count, everywhere = cage, len(cage.topology.quads), cells
    if isinstance(cage, SectorCage):
        whole, everywhere = cage.whole, cells.with_images(count, cage.mirrors.copies)
    levels = _with_room_for_caps(whole, np.maximum(everywhere.reach(whole), least))
    is_new = _changed_quads(like, cage, cells, levels[:count]) if like else np.ones(count, dtype=bool)
    if like and not is_new.any():
        return like if like.cage is cage else replace(like, cage=cage)
    parts = [_build_rows(whole, everywhere, levels, is_new)]
    if like and not is_new.all():
        parts.append(_kept_rows(like, ~is_new))
    return _joined(cage, cells, levels[:count], parts)


def _changed_quads(old: Hierarchy, cage: ControlCage, cells: Cells, levels: Ints) -> Bools:
    rules = (cage.is_sharp != old.cage.is_sharp) | (cage.tags.creases != old.cage.tags.creases)
    has_changed = (levels != old.levels) | rules.reshape(-1, 4).any(axis=1)
    has_changed[cells.differing_quads(old.cells)] = True
    for _ in range(_RINGS):
        has_changed = cage.topology.touching(has_changed)
    return np.asarray(has_changed)


def _build_rows(cage: ControlCage, cells: Cells, all_levels: Ints, is_wanted: Bools) -> _Rows:
    """The wanted quads (S,) are among the first of the cage, which are its sector if there are more."""
    quads, count = cage.topology.quads, len(is_wanted)
    is_wanted = np.pad(is_wanted, (0, len(quads) - count))
    is_needed = is_wanted.copy()
    for cap in cage.caps:
        is_needed[cap.fans[is_wanted[cap.fans // 4].any(axis=1)] // 4] = True
    levels = np.where(is_needed, all_levels, -1)

    origins = np.zeros((len(quads), 2), dtype=np.int64)
    mesh = Level(quads, cage.is_sharp.reshape(-1, 4), cage.is_fixed, np.arange(len(quads)), origins)
    vertices, blocks, used_vertices, order = sparse_identity(len(cage.is_fixed)), [], [], []
    identities = [identify_vertices(mesh, 0, np.arange(len(cage.is_fixed)), count)]
    for level in range(levels.max() + 1):
        if level:
            mesh, used = mesh.around(levels[mesh.base] >= level)
            mesh, subdivision = mesh.subdivide()
            moved = cells.corners_in(mesh, level)
            identities.append(identify_vertices(mesh, level, moved, count))
            offsets = csr_array(sparse_rows(moved[:, None], 1.0, subdivision.shape[0]).T)
            step = hstack([subdivision, offsets], format="csr")
            vertices = step @ along_diagonal([vertices[used], sparse_identity(len(moved))])
        if len(wanted := np.flatnonzero(is_wanted & (levels == level))):
            ends = _ends(cage, (all_levels == level) & (level > 0))
            if len(ends.half):
                identities.append(identify_ends(ends, count))
                vertices = along_diagonal([vertices, sparse_identity(identities[-1].shape[1])])
            ends = Ends(*(column[is_needed[ends.half // 4]] for column in ends))
            order.append(wanted[np.argsort(cage.is_capped[wanted], kind="stable")])
            block, used = coefficient_matrix(cage, mesh, level, levels == level, order[-1], ends)
            blocks.append(block)
            used_vertices.append(vertices[used])
    for one in used_vertices:
        one.resize(one.shape[0], vertices.shape[1])
    stacked = csr_array(vstack(used_vertices, format="csr"))
    return _Rows(np.concatenate(order), along_diagonal(blocks), stacked, np.concatenate(identities, axis=1))


def _kept_rows(old: Hierarchy, is_kept: Bools) -> _Rows:
    stencils, used = used_columns(old.stencils[old.rows_of(is_kept)])
    ghosts, none = old.ghosts, np.zeros_like(old.names)
    identities = np.stack([old.names, ghosts.copy, ghosts.planes] if ghosts else [old.names, none, none])
    quads = np.concatenate([kind.quads[is_kept[kind.quads]] for kind in old.kinds])
    return _Rows(quads, stencils, old.vertices[used], identities)


def _joined(cage: ControlCage, cells: Cells, levels: Ints, parts: list[_Rows]) -> Hierarchy:
    """The unknowns are those that the parts use: the cage's vertices in their order, the offsets, and the ghosts."""
    vertices, used = used_columns(along_diagonal([part.vertices for part in parts]))
    names, copy, planes = np.concatenate([part.identities for part in parts], axis=1)[:, used]
    ranks = copy << 58 | np.where(names < 0, -1 - names, names + len(cage.is_fixed))
    _, first, column = np.unique(ranks, return_index=True, return_inverse=True)
    names, copy, planes = names[first], copy[first], planes[first]
    columns = column.astype(np.int32).take(vertices.indices)
    vertices = csr_array((vertices.data, columns, vertices.indptr), shape=(vertices.shape[0], len(names)))

    stencils = along_diagonal([part.stencils for part in parts])
    if len(parts) > 1:
        quads = np.concatenate([part.quads for part in parts])
        codes = (2 * levels + cage.is_capped)[quads]
        sizes = np.array([element_of(code // 2, bool(code % 2)).size for code in range(codes.max() + 1)])[codes]
        order = np.lexsort((quads, codes))
        run, rank = expand(sizes[order])
        stencils = stencils[(np.cumsum(sizes) - sizes)[order][run] + rank]
    if not isinstance(cage, SectorCage):
        return Hierarchy(cage, cells, levels, vertices, stencils, names)
    by_name = np.argsort(names[copy == 0])
    source = by_name[np.searchsorted(names[copy == 0], names, sorter=by_name)]
    ghosts = Ghosts(cage.mirrors, source, copy, planes[source], names < 0)
    return Hierarchy(cage, cells, levels, vertices, stencils, names, ghosts)


def _ends(cage: ControlCage, chosen: Bools) -> Ends:
    """The ends of the round outlines that have a chosen quad (Q,) on each side."""
    topology = cage.topology
    halves = np.flatnonzero(cage.is_round & np.repeat(chosen, 4) & (chosen[topology.twin // 4] | (topology.twin < 0)))
    half, is_start = np.tile(halves, 2), np.repeat([True, False], len(halves))
    at_corner = cage.is_fixed[topology.quads[half // 4, (half + ~is_start) % 4]]
    half, is_start = half[at_corner], is_start[at_corner]
    edge = topology.edge_of[half]
    ends = 2 * edge + (is_start == (topology.edge_half[edge] == half))
    return Ends(half, is_start, np.unique(ends, return_inverse=True)[1])


def _with_room_for_caps(cage: ControlCage, levels: Ints) -> Ints:
    """The quads round an irregular vertex have one level, since their common edges differ from level to level.

    At that level a cap fits in them, and is clear of every other irregular vertex.
    """
    quads = cage.topology.quads
    is_crowded = cage.is_irregular[quads].sum(axis=1) > 1
    for cap in cage.caps:
        levels[cap.fans // 4] = np.maximum(
            levels[cap.fans // 4], 1 + (is_crowded[cap.fans // 4] | (cap.matrix.shape[1] > 3))
        )
    has_seam = np.bincount(quads.ravel(), ~cage.is_sharp | cage.is_round) > 0
    halves = np.flatnonzero((cage.is_irregular & has_seam)[quads])
    vertex, quad = quads.ravel()[halves], halves // 4
    while True:
        before = levels.copy()
        np.maximum.at(levels, quad, max_by(vertex, 1.0 * levels[quad], len(has_seam)).astype(np.int64)[vertex])
        if np.array_equal(before, levels):
            return levels
