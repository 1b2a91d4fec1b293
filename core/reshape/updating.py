"""The model of an edited cage: its subdivision surface with the old detail on it (after Zorin et al. 1997).

Only a zone round the edit is worked out. Every other patch is the old one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Bools, Floats, Ints
from ..brep.brep import Brep
from ..brep.primitives import LARGEST_GAP, project
from ..fit.cage.assembly import build_hierarchy
from ..fit.cage.cells import NO_CELLS, Cells, is_end
from ..fit.cage.conformity import NO_PINS, Conformity, outline_cells
from ..fit.cage.control_cage import ControlCage
from ..fit.cage.hierarchy import Hierarchy
from ..fit.cage.polishing import Spline, polish, relative_misses
from ..fit.cage.rejoining import levels_of
from ..fit.cage.samples import bending_forces, bending_matrix, sample_quads
from ..measure.folds import find_folds
from ..mesh.connectivity import components
from ..mesh.factorisation import factorise
from .form import Form
from .places import Places
from .revision import Revision

_UNCHANGED = 1e-8  # of the longest side
_FINEST_REFITTED = 2  # finer offsets serve only the outlines of exact faces, which are polished anew
_BENDING = 1e-4
_SMOOTHINGS = 1e-3, 3e-2  # tried in turn round a fold
_RIDGE = 1e-6
_REACH = 2  # rings of quads: a move turns the offsets of the first, which reach into the second
_GIVING_WAY = 3  # rings of quads round an outline that may move to bring it back onto its primitive
_OFF_A_PLANE = 1e-8
_POLISHING_ROUNDS = 4


class Update(NamedTuple):
    """A reshaped model, which has not been inspected."""

    brep: Brep
    kept: Ints  # (Q,) the old patch that each one still is, or -1
    inexact: Ints  # the quads that miss their primitives
    revision: Revision


def update_model(stored: Brep, form: Form, revision: Revision) -> Update:
    """Return the model of an edited cage.

    An exact face that its neighbours can no longer meet becomes free-form. Detail that folds a rebuilt quad is
    smoothed, but a fold that the moves themselves made is left for the report.
    """
    smoothing, tries = np.zeros(len(revision.lineage.parent)), list(_SMOOTHINGS)
    while True:
        update, cage = _update(stored, form, revision, smoothing), revision.cage
        moved = np.setdiff1d(cage.tags.primitive_of[revision.is_touched], [-1])
        if (is_unmet := _round(cage, update.inexact) & np.isin(cage.tags.primitive_of, moved)).any():
            revision = revision.releasing(np.flatnonzero(is_unmet))
            continue
        rebuilt = np.flatnonzero(revision.is_rebuilt)
        if not (tries and len(rebuilt) and len(folded := find_folds(update.brep, rebuilt)[0])):
            return update
        smoothing[_round(cage, folded)] = tries.pop(0)


def _update(stored: Brep, form: Form, revision: Revision, smoothing: Floats) -> Update:
    cage, lineage = revision.cage, revision.lineage
    tags = replace(cage.tags, block_of=revision.blocks)
    kept, inexact = np.where(lineage.is_whole, lineage.parent, -1), np.empty(0, dtype=np.int64)
    patches = [stored.patches[quad] for quad in kept.tolist()]
    if revision.is_touched.any():
        moves = _closed(cage, _grown(cage, revision.is_touched, _REACH))
        may_give_way = _closed(cage, _grown(cage, moves & _on_outlines(cage), _GIVING_WAY))
        zone = moves | _closed(cage, _grown(cage, may_give_way, 1))
        known = _grown(cage, zone, 1)
        cells = _carried_cells(form, revision, known)
        least = np.where(known & lineage.is_whole, levels_of(stored)[lineage.parent], 0)
        space = build_hierarchy(cage, cells, least)
        unknowns = _carried_unknowns(form, revision, space)
        if revision.is_rebuilt.any():
            unknowns += _refitted(stored, revision, space, unknowns, smoothing)
        if may_give_way.any():
            space, unknowns, inexact = _conformed(space, unknowns, moves, may_give_way)
        fresh = space.model(unknowns).patches
        for quad in np.flatnonzero(zone).tolist():
            old, new = patches[quad].points, fresh[quad].points
            if kept[quad] < 0 or old.shape != new.shape or np.abs(old - new).max() > _UNCHANGED:
                patches[quad], kept[quad] = fresh[quad], -1
    return Update(Brep(tuple(patches), cage.topology, tags), kept, inexact, revision)


def _carried_cells(form: Form, revision: Revision, known: Bools) -> Cells:
    """A whole quad has its parent's cells. A part of one gets the coarser ones that lie where its parent had any."""
    lineage, old = revision.lineage, Places.of_cells(form.cells)
    whole = np.flatnonzero(known & lineage.is_whole)
    of_quads = csr_array(
        (np.ones(len(old.quad)), (old.quad, np.arange(len(old.quad)))),
        shape=(len(revision.old.is_sharp) // 4, len(old.quad)),
    )
    row, cell = of_quads[lineage.parent[whole]].nonzero()
    cells = replace(old[cell], quad=whole[row]).cells()

    parts, across = np.flatnonzero(~lineage.is_whole & (lineage.parent >= 0)), 1 << _FINEST_REFITTED
    place, i, j = np.indices((len(parts), across, across)).reshape(3, -1)
    quad, uv = parts[place], (np.column_stack([i, j]) + 0.5) / across
    levels = Cells(form.cells).level_at(lineage.parent[quad], lineage.in_parent(quad, uv))
    for_outlines = Places.of_cells(outline_cells(revision.cage).keys)
    cells |= for_outlines[revision.is_rebuilt[for_outlines.quad]].cells()
    return cells | Cells.at(quad, uv, levels.clip(None, _FINEST_REFITTED))


def _carried_unknowns(form: Form, revision: Revision, space: Hierarchy) -> Floats:
    """The new vertices, and the old offsets of the whole quads."""
    lineage, count = revision.lineage, len(revision.rest)
    points = lineage.points + np.pad(form.nudges, ((0, 1), (0, 0)))[revision.old_vertex]
    unknowns = space.without_offsets(points)
    places = Places.of_offsets(space.names[count:])
    rows = np.flatnonzero(lineage.is_whole[places.quad])
    places, topology = places[rows], revision.old.topology
    places_before = replace(places, quad=lineage.parent[places.quad])
    wanted = 2 * places_before.identities(topology) + is_end(space.names[count + rows])
    had = np.append(2 * Places.of_offsets(form.names).identities(topology) + is_end(form.names), np.iinfo(np.int64).max)
    order = np.argsort(had)
    found = order[np.searchsorted(had, wanted, sorter=order)]
    offsets = np.pad(form.offsets, ((0, 1), (0, 0)))[found] * (had[found] == wanted)[:, None]
    unknowns[count + rows] = revision.turn(places.quad, places.uv, offsets)
    return unknowns


def _refitted(stored: Brep, revision: Revision, space: Hierarchy, unknowns: Floats, smoothing: Floats) -> Floats:
    """The change of the rebuilt quads' offsets that gives them their parents' detail, by least squares."""
    lineage, count, change = revision.lineage, len(revision.rest), np.zeros_like(unknowns)
    places = Places.of_offsets(space.names[count:])
    is_free = revision.is_rebuilt[places.quad] & ((places.level <= _FINEST_REFITTED) | (smoothing[places.quad] > 0))
    free = count + np.flatnonzero(is_free)
    if not len(free):
        return change
    is_moved = _grown(space.cage, revision.is_rebuilt, 1)
    quad, uv, weights, _ = sample_quads(space, np.where(is_moved, space.levels.clip(None, _FINEST_REFITTED), -1))
    # The modeller shows a tangent outline as a crease, and the detail is what makes it smooth.
    wanted = _plain_surface(space.cage.with_creases(lineage.is_creased), lineage.points).evaluate(quad, uv)[0]
    rows = np.flatnonzero(lineage.parent[quad] >= 0)
    before = lineage.parent[quad[rows]], lineage.in_parent(quad[rows], uv[rows])
    detail = stored.evaluate(*before)[0] - _plain_surface(revision.old, revision.old_points).evaluate(*before)[0]
    wanted[rows] += revision.turn(quad[rows], uv[rows], detail)
    for number, primitive in enumerate(space.cage.tags.primitives):
        own = space.cage.tags.primitive_of[quad] == number
        wanted[own] = project(primitive, wanted[own])

    samples = space.rows(quad, uv)
    weighted = csr_array(samples[:, free].T @ diags_array(weights))
    bending = bending_matrix(space, _BENDING * is_moved + smoothing)[free][:, free]
    solve = factorise(csr_array(weighted @ samples[:, free] + bending + diags_array(np.full(len(free), _RIDGE))))
    change[free] = solve(weighted @ (wanted - samples @ unknowns) - bending_forces(space, smoothing, unknowns)[free])
    return change


def _plain_surface(cage: ControlCage, points: Floats) -> Brep:
    space = build_hierarchy(cage, NO_CELLS)
    return Brep(space.patches(space.nets(space.without_offsets(points))), cage.topology)


def _conformed(space: Hierarchy, unknowns: Floats, moves: Bools, may_give_way: Bools) -> tuple[Hierarchy, Floats, Ints]:
    """Bring the outlines that have left their primitives back, and return the quads of those that stay off."""
    cage = space.cage
    conformity = Conformity(space, *NO_PINS, space.within(moves))
    allowed = np.where(cage.tags.flat[conformity.halves // 4], _OFF_A_PLANE / LARGEST_GAP, 1)
    quads = conformity.halves[relative_misses(conformity, unknowns) >= allowed] // 4
    if not len(quads):
        return space, unknowns, quads
    within = may_give_way & _closed(cage, _round(cage, quads, _GIVING_WAY))
    conformity = Conformity(space, *NO_PINS, space.within(within))
    unknowns = conformity.restore(conformity.restore(unknowns), is_final=True)
    polished, inexact = polish(Spline(space, unknowns), None, _POLISHING_ROUNDS, lambda: None, within)
    return polished.space, polished.unknowns, inexact


def _on_outlines(cage: ControlCage) -> Bools:
    """(Q,) the exact quads that have a side on a curve."""
    return (cage.tags.primitive_of >= 0) & cage.is_sharp.reshape(-1, 4).any(axis=1)


def _round(cage: ControlCage, quads: Ints, rings: int = 1) -> Bools:
    return _grown(cage, np.isin(np.arange(len(cage.topology.quads)), quads), rings)


def _grown(cage: ControlCage, chosen: Bools, rings: int) -> Bools:
    quads = cage.topology.quads
    for _ in range(rings):
        chosen = (np.bincount(quads[chosen].ravel(), minlength=len(cage.is_fixed)) > 0)[quads].any(axis=1)
    return chosen


def _closed(cage: ControlCage, chosen: Bools) -> Bools:
    """The quads with all that change with them: those round an irregular vertex, and across a tangent outline."""
    seams = cage.topology.seams
    is_linked = cage.is_irregular[cage.topology.quads.ravel()[seams]].any(axis=1)
    is_linked |= (cage.is_sharp & ~cage.tags.creases)[seams[:, 0]]
    group = components(seams[is_linked] // 4, len(chosen))
    return np.isin(group, group[chosen])
