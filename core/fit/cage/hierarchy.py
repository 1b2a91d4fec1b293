"""A hierarchical spline space over a cage (after Forsey and Bartels 1988).

The unknowns are the cage's vertices, and then offsets of chosen vertices of its subdivisions. Every member is a
Catmull-Clark surface, made of bicubic patches, with a cap at each irregular vertex. The outline of a curved primitive
has one more unknown at each end, since subdivision would leave it no curvature there.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, kron

from ...arrays import Bools, Floats, Ints, dot, record
from ...brep.brep import Brep
from ...brep.patch import GroupedPatches, Patch, PatchGroup, patches_of
from ...brep.primitives import Plane
from ...mesh.sparse import along_diagonal, sparse_identity, without_rounding
from ...symmetry.measuring import SectorBrep
from .cells import Cells, is_end, quad_of
from .control_cage import ControlCage
from .elements import Element, basis_of, element_of
from .ghosts import Ghosts

_MIRROR_RIDGE = 0.3
_FEW = 0.4  # of the quads, that are quicker to pick out than to work out with all others


class Kind(NamedTuple):
    """The quads that have one element. Their coefficients follow each other."""

    element: Element
    quads: Ints
    rows: slice


class Window(NamedTuple):
    """The part of a model that is being fitted, while the rest stays as it is."""

    is_free: Bools  # (K,) of the unknowns
    moves: Bools  # (Q,)


@record
class Hierarchy:
    """The map from the unknowns to the coefficients of the quads' elements, which lie end to end, sorted by kind.

    It is kept as two factors, which together have far fewer entries than their product.
    """

    cage: ControlCage
    cells: Cells
    levels: Ints  # (Q,) each patch has 2^level spans each way
    vertices: csr_array  # from the unknowns to the vertices of the subdivisions
    stencils: csr_array  # from those to the coefficients
    names: Ints  # (K,) of the unknowns, the same in every hierarchy over this cage
    ghosts: Ghosts | None = None  # in a sector's cage; those unknowns come last, and have the names of their sources

    def mirrored(self, unknowns: Floats) -> Floats:
        """Return the unknowns with their ghosts in place."""
        return self.ghosts.placed(unknowns) if self.ghosts else unknowns

    def with_mirror_ridge(self, stiffness: csr_array) -> csr_array:
        """Return a preconditioner's matrix, which knows nothing of the ghosts, made firmer beside the planes.

        Without their ghosts, some offsets there seem to cancel a coarser unknown, which they do not.
        """
        if not self.ghosts:
            return stiffness
        shares = _MIRROR_RIDGE * (self.ghosts.is_near & ~self.ghosts.is_point)
        return csr_array(stiffness + diags_array(shares * stiffness.diagonal()))

    def without_offsets(self, points: Floats) -> Floats:
        """Return the unknowns of the cage with these vertices (V, 3)."""
        return np.pad(points, ((0, len(self.names) - len(points)), (0, 0)))

    def adopt(self, coarser: "Hierarchy", unknowns: Floats) -> Floats:
        """Return the unknowns of a space that this one contains, with the new offsets at zero."""
        adopted, order = np.zeros((len(self.names), 3)), np.argsort(self.names, kind="stable")
        own = np.flatnonzero(coarser.ghosts.copy == 0) if coarser.ghosts else np.arange(len(unknowns))
        names, values = coarser.names[own], unknowns[own]
        ends = np.flatnonzero(is_end(names))  # the same curvature is a smaller offset on a shorter span
        values[ends] /= 4.0 ** (self.levels - coarser.levels)[quad_of(names[ends]), None]
        rows = order.take(np.searchsorted(self.names, names, sorter=order), mode="clip")
        is_kept = self.names[rows] == names  # a curve may have lost an end
        adopted[rows[is_kept]] = values[is_kept]
        return self.mirrored(adopted)

    @cached_property
    def kinds(self) -> list[Kind]:
        codes, kinds, start = 2 * self.levels + self.cage.is_capped, [], 0
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            element, quads = element_of(code // 2, bool(code % 2)), np.flatnonzero(codes == code)
            kinds.append(Kind(element, quads, slice(start, start := start + len(quads) * element.size)))
        return kinds

    @cached_property
    def first(self) -> Ints:
        """(Q,) where the coefficients of each quad begin."""
        first = np.empty(len(self.levels), dtype=np.int64)
        for element, quads, rows in self.kinds:
            first[quads] = np.arange(rows.start, rows.stop, element.size)
        return first

    @cached_property
    def groups(self) -> list[tuple[int, Ints]]:
        """Each level with its quads, in the order of their nets."""
        return [(level, np.flatnonzero(self.levels == level)) for level in np.unique(self.levels).tolist()]

    @cached_property
    def owners(self) -> Ints:
        """The quad of each control point."""
        return np.concatenate([np.repeat(quads, basis_of(level).size ** 2) for level, quads in self.groups])

    @cached_property
    def matrix(self) -> csr_array:
        """The map from the unknowns to the control points."""
        blocks, quads = [], []
        for element, own, _ in self.kinds:
            into_net = csr_array(element.nets(np.eye(element.size)[:, :, None]).reshape(element.size, -1).T)
            blocks.append(kron(sparse_identity(len(own)), into_net, format="csr"))
            quads.append(np.repeat(own, into_net.shape[0]))
        owners = np.concatenate(quads)
        return self.on_unknowns(along_diagonal(blocks)[np.lexsort((owners, self.levels[owners]))])

    def coefficients(self, unknowns: Floats) -> Floats:
        """Return the coefficients (N, 3) of these unknowns."""
        return self.stencils @ (self.vertices @ unknowns)

    def nets(self, unknowns: Floats) -> Floats:
        """Return the control points (N, 3) of these unknowns."""
        nets = np.empty((len(self.owners), 3))
        self._fill(nets, self.coefficients(unknowns), np.ones(len(self.levels), dtype=bool))
        return nets

    def _fill(self, nets: Floats, coefficients: Floats, chosen: Bools) -> None:
        """Overwrite the nets of the chosen quads (Q,), whose coefficients lie end to end."""
        groups, start = {group.u: group for group in self._grouped(nets)}, 0
        for element, quads, _ in self.kinds:
            if len(quads := quads[chosen[quads]]):
                group = groups[basis_of(element.level)]
                own = coefficients[start : (start := start + len(quads) * element.size)].reshape(len(quads), -1, 3)
                group.points[np.searchsorted(group.members, quads)] = element.nets(own)

    def on_unknowns(self, rows: csr_array) -> csr_array:
        """Return the matrix that does to the unknowns what these rows do to the coefficients."""
        return csr_array(without_rounding(rows @ self.stencils) @ self.vertices)

    def rows_of(self, quads: Bools) -> Ints:
        """Return the sorted coefficients of these quads (Q,)."""
        firsts = (self.first[own[quads[own]], None] + np.arange(element.size) for element, own, _ in self.kinds)
        return np.concatenate([one.ravel() for one in firsts])

    def cap_changes(self, quads: Bools) -> csr_array:
        """Return the matrix from the unknowns to what the caps change in the nets of these quads (Q,)."""
        rows = (self.first[own[quads[own]], None] + np.arange(one.side**2, one.size) for one, own, _ in self.kinds)
        return csr_array(self.stencils[np.concatenate([own.ravel() for own in rows])] @ self.vertices)

    def moving(self, quads: Bools) -> Bools:
        """Return the mask (K,) of the unknowns that move any of these quads (Q,)."""
        is_used = np.zeros(self.vertices.shape[0])
        is_used[self.stencils[self.rows_of(quads)].indices] = 1.0
        return self.vertices.T @ is_used > 0  # subdivision has no negative weights

    def window(self, quads: Bools) -> "Window":
        """Return the unknowns that move these quads (Q,), with every quad that they move."""
        return self.moved_by(self.moving(quads))

    def narrow_window(self, quads: Bools) -> "Window":
        """Return the same, but of the cage's own vertices only the corners of these quads are free."""
        is_free = self.moving(quads) & (self.names >= 0)
        is_free[self.cage.topology.quads[quads]] = True
        return self.moved_by(is_free)

    def moved_by(self, unknowns: Bools) -> "Window":
        """Return these unknowns (K,), or those that they are ghosts of, with every quad that they move."""
        is_free = is_moved = unknowns
        if self.ghosts:
            is_free = np.bincount(self.ghosts.source, is_free, len(is_free)) > 0
            is_moved = is_free[self.ghosts.source]
        order, is_moved = np.argsort(self.first), self.vertices @ is_moved > 0
        moves = np.empty(len(order), dtype=bool)
        moves[order] = np.logical_or.reduceat(is_moved[self.stencils.indices], self.stencils.indptr[self.first[order]])
        return Window(is_free, moves)

    def within(self, quads: Bools) -> "Window":
        """Return these quads (Q,), with the unknowns that move no others. The cage must be no sector."""
        return Window(~self.moving(~quads), quads)

    def patches(self, nets: Floats) -> tuple[Patch, ...]:
        """Return the patches of these control points (N, 3)."""
        return patches_of(self._grouped(nets))

    def model(self, unknowns: Floats) -> Brep:
        """Return the model of these unknowns, with the patches of planes exactly in them."""
        return self._model_of(self.nets(unknowns))

    def moved(self, model: Brep, unknowns: Floats, quads: Bools) -> Brep:
        """Return `model(unknowns)`, from a model in this space that differs from it only on these quads (Q,)."""
        if quads.mean() > _FEW:
            return self.model(unknowns)
        nets = np.concatenate([group.points.reshape(-1, 3) for group in model.groups])
        self._fill(nets, self.stencils[self.rows_of(quads)] @ (self.vertices @ unknowns), quads)
        return self._model_of(nets)

    def _model_of(self, nets: Floats) -> Brep:
        rows, points, axes = self._on_planes
        flat = nets.take(rows, axis=0)
        nets[rows] = flat - dot(flat - points, axes)[:, None] * axes
        groups = self._grouped(nets)
        parts = GroupedPatches(groups), self.cage.topology, self.cage.tags
        return (SectorBrep(*parts, apex=self.ghosts.mirrors.point) if self.ghosts else Brep(*parts)).grouped_as(groups)

    def _grouped(self, nets: Floats) -> tuple[PatchGroup, ...]:
        groups, start = [], 0
        for level, quads in self.groups:
            basis = basis_of(level)
            points = nets[start : (start := start + len(quads) * basis.size**2)].reshape(-1, basis.size, basis.size, 3)
            groups.append(PatchGroup(basis, basis, quads, points, points))
        return tuple(groups)

    @cached_property
    def _on_planes(self) -> tuple[Ints, Floats, Floats]:
        """The control points of flat patches, with a point and the normal of the plane of each."""
        tags = self.cage.tags
        rows = np.flatnonzero(tags.flat[self.owners])
        planes = [(one.point, one.axis) if isinstance(one, Plane) else np.zeros((2, 3)) for one in tags.primitives]
        points, axes = np.reshape(planes, (-1, 2, 3)).swapaxes(0, 1).take(tags.primitive_of[self.owners[rows]], axis=1)
        return rows, points, axes

    def local_rows(self, quad: Ints, uv: Floats, du: int = 0, dv: int = 0) -> csr_array:
        """Return the matrix that evaluates a derivative of the coefficients at uv (N, 2) on each quad (N,)."""
        codes = (2 * self.levels + self.cage.is_capped)[quad]
        starts = np.append(0, np.cumsum(16 << codes % 2)).astype(np.int32)
        values, columns = np.empty(starts[-1]), np.empty(starts[-1], dtype=np.int32)
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            here = np.flatnonzero(codes == code)
            numbers, own = element_of(code // 2, bool(code % 2)).at(uv[here], du, dv)
            entries = starts[here, None] + np.arange(own.shape[1])
            values[entries], columns[entries] = own, self.first[quad[here], None] + numbers
        return without_rounding(csr_array((values, columns, starts), shape=(len(quad), self.stencils.shape[0])))

    def rows(self, quad: Ints, uv: Floats, du: int = 0, dv: int = 0) -> csr_array:
        """Return the same matrix on the unknowns."""
        return self.on_unknowns(self.local_rows(quad, uv, du, dv))
