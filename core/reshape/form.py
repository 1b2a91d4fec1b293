"""A model as a cage with detail: the unknowns of the hierarchical spline that it is, found again from its patches."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Bools, Floats, Ints, dot, norm, record
from ..brep.brep import Brep
from ..brep.patch import PatchGroup
from ..brep.primitives import LARGEST_GAP
from ..errors import MeshError
from ..fit.cage.assembly import build_hierarchy
from ..fit.cage.cells import NO_CELLS, Cells
from ..fit.cage.control_cage import ControlCage, classify_vertices
from ..fit.cage.hierarchy import Hierarchy
from ..fit.cage.rejoining import levels_of
from ..mesh.factorisation import factorise
from ..mesh.mirrors import Mirrors
from ..symmetry.measuring import is_turned
from .places import Places

_NEGLIGIBLE = 1e-10  # of the longest side
_RIDGE = 1e-9  # offsets and coarser unknowns can stand for each other, and this prefers small offsets
_CALM = 0.3  # the ridge's share on a vertex, which keeps the cage from standing off in spikes
_IN_A_PLANE = 1e-3  # the weight of a flat patch, whose height the model does not take from the unknowns
_MOST_SOLVES = 40


@record
class Rules:
    """What, beside its quads and tags, decides how a model's patches meet at a vertex."""

    angles: Floats  # (4 Q,)
    is_corner: Bools  # (V,)

    def cage_of(self, brep: Brep) -> ControlCage:
        """Return the model's quads with the rule at each vertex."""
        return classify_vertices(brep.topology, brep.tags, self.angles, self.is_corner)


@record
class Form:
    """The cage's vertices, and the offsets of its subdivisions that make its surface the model's."""

    rules: Rules
    points: Floats  # (V, 3)
    nudges: Floats  # (V, 3) from those to the unknowns, which rounding leaves not quite symmetric
    cells: Ints  # the keys of `Cells`
    names: Ints  # (K,) of the offsets, as a `Hierarchy` has them
    offsets: Floats  # (K, 3)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Form":
        """Return the form of a model that is scaled about the origin and then translated."""
        points = self.points * factor + then_add
        return replace(self, points=points, nudges=self.nudges * factor, offsets=self.offsets * factor)

    def symmetric(self, quads: Ints, mirrors: Mirrors) -> "Form":
        """Return the same form of an unfolded model, with vertices that are exactly each other's images."""
        copies = np.split(quads, mirrors.copies)
        copies = [one[:, [0, 3, 2, 1]] if is_turned(np.array(copy)) else one for copy, one in enumerate(copies)]
        sector = np.mean([mirrors.image(self.points[one], copy) for copy, one in enumerate(copies)], axis=0)
        points = np.empty_like(self.points)
        for copy, one in enumerate(copies):
            points[one] = mirrors.image(sector, copy)
        return replace(self, points=points, nudges=self.nudges + self.points - points)


def recover_form(brep: Brep, rules: Rules) -> Form:
    """Return the form of a model whose longest side is about one, by least squares on its control points.

    A plain subdivision surface gets no offsets. Raises MeshError if the model is no spline over its cage.
    """
    cage, levels = rules.cage_of(brep), levels_of(brep)
    cells, space = NO_CELLS, build_hierarchy(cage, NO_CELLS)
    unknowns, miss = _solve(space, brep) if np.array_equal(space.levels, levels) else (brep.corners, np.inf)
    if miss > _NEGLIGIBLE:
        cells = _cells_with_knots(brep, levels)
        space = build_hierarchy(cage, cells, levels)
        unknowns, miss = _solve(space, brep) if np.array_equal(space.levels, levels) else (unknowns, np.inf)
    if miss > LARGEST_GAP / 4:
        raise MeshError("The patches are not those of a cage: convert the mesh again")
    count = len(cage.is_fixed)
    return Form(rules, unknowns[:count], np.zeros((count, 3)), cells.keys, space.names[count:], unknowns[count:])


def _solve(space: Hierarchy, brep: Brep) -> tuple[Floats, float]:
    """The unknowns, and the furthest that they leave a control point. Each solve refines the one before."""
    tags, is_offset = brep.tags, space.names >= 0
    nets = np.concatenate([brep.patches[quad].points.reshape(-1, 3) for _, own in space.groups for quad in own])
    axes = np.array([*(one.axis * one.is_flat for one in tags.primitives), np.zeros(3)])
    normals = axes[tags.primitive_of[space.owners]]
    weighted = csr_array(space.matrix.T @ diags_array(np.where(tags.flat, _IN_A_PLANE, 1.0)[space.owners]))
    solve = factorise(csr_array(weighted @ space.matrix + diags_array(_RIDGE * np.where(is_offset, 1.0, _CALM))))
    unknowns = space.without_offsets(brep.corners)
    misses, worst = nets - space.nets(unknowns), np.inf
    for _ in range(_MOST_SOLVES):
        unknowns += solve(weighted @ misses)
        misses = nets - space.nets(unknowns)
        misses -= normals * dot(misses, normals)[:, None]
        before, worst = worst, float(norm(misses).max())
        if not _NEGLIGIBLE < worst < 0.9 * before:
            break
    return unknowns, worst


def _cells_with_knots(brep: Brep, levels: Ints) -> Cells:
    """The cells beside each knot that a patch makes use of, but for those whose offsets would reach a coarser patch."""
    found = [_beside_jumps(group, int(levels[group.members[0]])) for group in brep.groups]
    quad, level, i, j = np.concatenate(found, axis=1)
    quads, twin = brep.topology.quads, brep.topology.twin.reshape(-1, 4)[quad]
    is_near = np.column_stack([j < 2, i >= (1 << level) - 2, j >= (1 << level) - 2, i < 2])
    coarsest = np.full(quads.max() + 1, levels.max())
    np.minimum.at(coarsest, quads, levels[:, None])
    at_side = is_near & (twin >= 0) & (levels[twin // 4] < level[:, None])
    at_corner = is_near & np.roll(is_near, 1, axis=1) & (coarsest[quads[quad]] < level[:, None])
    return Places(quad, level, np.column_stack([i, j]))[~(at_side | at_corner).any(axis=1)].cells()


def _beside_jumps(group: PatchGroup, finest: int) -> Ints:
    """(4, N) the quad, level, i and j of the quarters of each cell across whose middle the third derivative jumps."""
    basis = group.u
    jumps = np.diff(basis.at((np.arange(basis.spans) + 0.5) / basis.spans, 3), axis=0) / (6 * basis.spans**3)
    across = [
        norm(np.einsum("ka,pabx->pkbx", jumps, nets))[:, :, 1:-1] > _NEGLIGIBLE
        for nets in (group.points, group.points.swapaxes(1, 2))
    ]
    found = [np.empty((4, 0), dtype=np.int64)]
    for level in range(1, finest + 1):
        step, coarser = 1 << finest - level, 1 << level - 1
        u, v = (one[:, step - 1 :: 2 * step].reshape(-1, coarser, coarser, 4 * step).any(axis=3) for one in across)
        member, i, j = np.nonzero((u | v.swapaxes(1, 2)).repeat(2, axis=1).repeat(2, axis=2))
        found.append(np.stack([group.members[member], np.full_like(i, level), i, j]))
    return np.concatenate(found, axis=1)
