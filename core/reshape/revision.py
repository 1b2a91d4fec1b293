"""An edited cage beside the old one: its rules, how it has been deformed, and where it has been rebuilt."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, cross, dot, norm, record, sum_by, unit
from ..brep.face_tags import FaceTags
from ..fit.cage.control_cage import ControlCage, classify_vertices
from ..layout.rectangles import cut_rectangles
from .editable import Lineage, bilinear
from .exactness import carry_primitives

_UNMOVED = 1e-6  # of the longest side: the rounding of single precision


@record
class Revision:
    """Lengths are in units of the old model's longest side."""

    old: ControlCage
    old_points: Floats
    lineage: Lineage  # whose vertices are exactly at rest unless they were moved
    rest: Floats  # (V, 3) where each vertex would be if none had been moved
    exact: FaceTags  # the primitives, with no creases yet

    @classmethod
    def of(cls, old: ControlCage, old_points: Floats, lineage: Lineage) -> "Revision":
        """Compare an edited cage with the old one, which has these vertices."""
        quads, rest = lineage.topology.quads, lineage.points.copy()
        children = np.flatnonzero(lineage.parent >= 0)
        rest[quads[children]] = _at_rest(old, old_points, lineage, children)
        is_unmoved = norm(lineage.points - rest) < _UNMOVED
        lineage = replace(lineage, points=np.where(is_unmoved[:, None], rest, lineage.points))
        return cls(old, old_points, lineage, rest, carry_primitives(lineage, old.tags, rest))

    def releasing(self, quads: Ints) -> "Revision":
        """Return the revision in which the exact faces of these quads are free-form."""
        primitive_of = self.exact.primitive_of
        primitive_of = np.where(np.isin(primitive_of, primitive_of[quads]), -1, primitive_of)
        return replace(self, exact=replace(self.exact, primitive_of=primitive_of))

    @cached_property
    def cage(self) -> ControlCage:
        """The new cage. An outline that was tangent stays so, and is smooth once neither of its sides is exact."""
        old, lineage, topology = self.old, self.lineage, self.lineage.topology
        was_tangent = np.append(old.is_sharp & ~old.tags.creases & (old.topology.twin >= 0), False)[lineage.old_side]
        creases = lineage.is_creased & (topology.twin >= 0) & ~(was_tangent & was_tangent[topology.twin])
        tags = replace(self.exact, creases=creases, in_blocks=old.tags.in_blocks)
        tags = tags.keeping(np.isin(np.arange(len(tags.primitives)), tags.primitive_of))

        vertex, corners = self.old_vertex, topology.quads.ravel()
        is_as_marked = (vertex >= 0) & (lineage.is_marked == old.is_fixed[vertex])
        is_corner = np.where(is_as_marked, old.is_corner[vertex], lineage.is_marked)
        sides = unit(np.roll(lineage.points[topology.quads], -1, axis=1) - lineage.points[topology.quads])
        angles = np.arccos(-dot(sides, np.roll(sides, 1, axis=1)).clip(-1, 1)).ravel()
        has_old_fan = (vertex >= 0) & (topology.valence == old.topology.valence[vertex])
        angles = np.where(has_old_fan[corners] & (lineage.old_corner >= 0), old.angles[lineage.old_corner], angles)
        return classify_vertices(topology, tags, angles, is_corner)

    @cached_property
    def is_rebuilt(self) -> Bools:
        """(Q,) the quads at a vertex whose quads or rule are not what they were, so that no old offset suits them."""
        old, new, lineage, vertex = self.old, self.cage, self.lineage, self.old_vertex
        corners, twin, side = new.topology.quads.ravel(), new.topology.twin, lineage.old_side
        is_other = ~np.repeat(lineage.is_whole, 4) | (np.where(twin < 0, -1, side[twin]) != old.topology.twin[side])
        is_other |= (new.is_sharp != old.is_sharp[side]) | (new.tags.creases != old.tags.creases[side])
        is_other |= np.repeat(self.is_released, 4) & new.is_irregular[corners]
        is_other |= np.roll(is_other.reshape(-1, 4), 1, axis=1).ravel()
        has_changed = (np.bincount(corners, is_other) > 0) | (new.is_corner != old.is_corner[vertex])
        return has_changed[new.topology.quads].any(axis=1)

    @cached_property
    def is_released(self) -> Bools:
        """(Q,) the quads that were exact and are no longer."""
        return (np.append(self.old.tags.primitive_of, -1)[self.lineage.parent] >= 0) & (self.cage.tags.primitive_of < 0)

    @cached_property
    def is_touched(self) -> Bools:
        """(Q,) the quads that were rebuilt or released, or have a vertex that was moved."""
        has_moved = (self.lineage.points != self.rest).any(axis=1)
        return self.is_rebuilt | self.is_released | has_moved[self.lineage.topology.quads].any(axis=1)

    @cached_property
    def blocks(self) -> Ints | None:
        """(Q,) the old rectangles, or new ones if any quad was rebuilt."""
        cage = self.cage
        if not self.is_rebuilt.any() and np.array_equal(cage.topology.quads, self.old.topology.quads):
            return self.old.tags.block_of
        return cut_rectangles(cage.topology, cage.is_sharp, cage.is_corner)

    def turn(self, quad: Ints, uv: Floats, detail: Floats) -> Floats:
        """Return the detail (N, 3) at these places of the new quads, turned and stretched as the cage has been."""
        strains = bilinear(self._strains[self.lineage.topology.quads[quad]], uv)
        return detail + np.einsum("nij,nj->ni", strains, detail)

    @cached_property
    def _strains(self) -> Floats:
        """(V, 3, 3) the deformation gradient less the identity (after Sumner and Popović 2004).

        At an exact face only its own quads count, so that its outline moves with it alone.
        """
        lineage, is_exact = self.lineage, self.cage.tags.primitive_of >= 0
        children = np.flatnonzero(lineage.parent >= 0)
        quads, count = lineage.topology.quads[children], len(self.rest)
        on_exact = np.bincount(quads[is_exact[children]].ravel(), minlength=count) > 0
        counts = (is_exact[children, None] | ~on_exact[quads]).ravel()
        before = _frames(_at_rest(self.old, self.old_points, lineage, children))[counts]
        change = _frames(lineage.points[quads])[counts] - before
        moved, spread = (
            sum_by(quads.ravel()[counts], (before.swapaxes(1, 2) @ one).reshape(-1, 9), count).reshape(-1, 3, 3)
            for one in (change, before)
        )
        spread += (1e-9 * np.trace(spread, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(3)
        return np.linalg.solve(spread, moved).swapaxes(1, 2)

    @cached_property
    def old_vertex(self) -> Ints:
        """(V,) what each vertex was, or -1."""
        old_corner, vertex = self.lineage.old_corner, np.full(len(self.rest), -1)
        halves = np.flatnonzero(old_corner >= 0)
        vertex[self.lineage.topology.quads.flat[halves]] = self.old.topology.quads.flat[old_corner[halves]]
        return vertex


def _at_rest(old: ControlCage, old_points: Floats, lineage: Lineage, children: Ints) -> Floats:
    """(N, 4, 3) the corners of these quads on the old cage."""
    parents = np.repeat(old_points[old.topology.quads[lineage.parent[children]]], 4, axis=0)
    return bilinear(parents, lineage.uv[children].reshape(-1, 2)).reshape(-1, 4, 3)


def _frames(quads: Floats) -> Floats:
    """(4 N, 3, 3) the two sides at each corner of the quads (N, 4, 3), and their normal, about as long as they are."""
    ahead, behind = np.roll(quads, -1, axis=1) - quads, np.roll(quads, 1, axis=1) - quads
    normals = cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1]) / 2
    normals = np.broadcast_to((normals / np.sqrt(norm(normals) + TINY)[:, None])[:, None], ahead.shape)
    return np.stack([ahead, behind, normals], axis=2).reshape(-1, 3, 3)
