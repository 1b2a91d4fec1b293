"""Turn forces on control points into a movement that keeps the seams, as if every patch were a typical one.

Each patch's interior follows from its outer rings, so only the unknowns of corners and edges are coupled.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, bsr_array, csr_array, diags_array

from ..arrays import Bools, Floats, Ints, expand
from .exactness import Condition, Exactness
from .factors import Solve, factor
from .space import Space

_SETTLING_ROUNDS = 4


class Solver:
    """`kind` is global, one sparse solve, or local: corners, then boundaries, then interiors, each by itself."""

    def __init__(self, space: Space, kind: str, held: Sequence[Condition] = ()) -> None:
        self._space, self.kind = space, kind
        skeleton, pinned = space.network.skeleton(space.levels), np.flatnonzero(space.network.pinned)
        member, place = expand(np.diff(skeleton.ring_start)[space.members])
        matrix = skeleton.matrix[skeleton.ring_start[space.members][member] + place]
        count = matrix.shape[1]
        free = np.bincount(matrix.indices, minlength=count) == np.bincount(skeleton.matrix.indices, minlength=count)
        free[pinned] = False
        self._positions = matrix[:, pinned]
        self._matrix = matrix[:, np.flatnonzero(free)]
        blocks = [_repeated(group.element.condensed[2], len(group.members)) for group in space.groups]
        system = csr_array(self._matrix.T @ (block_diag(blocks, format="csr") @ self._matrix))
        scale = 1 / np.sqrt(system.diagonal())
        self._matrix = csr_array(self._matrix @ diags_array(scale))
        system = csr_array(diags_array(scale) @ system @ diags_array(scale))
        owner = skeleton.owner[free]
        is_corner = owner < space.network.topology.corner_count
        self._solve = factor(system) if kind == "global" else _in_three_steps(system, owner, is_corner)
        self._held = held
        self._exactness: Exactness | None = None
        self._flat_interiors = _flat_interiors(space) if held else None

    def restore(self, controls: Floats) -> Floats:
        """The nearest controls that meet the conditions. The movements that follow keep them."""
        if not self._flat_interiors:
            return controls
        self._exactness = self._exactness or Exactness(self._space, self._held, self._rings, controls)
        controls = self._corrected(controls, self._exactness)
        columns, normals, heights = self._flat_interiors
        controls[:, columns] -= normals * ((controls[:, columns] * normals).sum(axis=0) - heights)
        return controls

    def settle(self, controls: Floats) -> Floats:
        """Slide the edges round their cylinders until they fit."""
        for _ in range(_SETTLING_ROUNDS):
            exactness = Exactness(self._space, self._held, self._rings, controls, sliding=True)
            controls = self._corrected(self._corrected(controls, exactness), exactness)
        return self.restore(controls)

    def _corrected(self, controls: Floats, exactness: Exactness) -> Floats:
        return controls + self._complete(self._matrix @ exactness.correction(controls), [0.0] * len(self._space.groups))

    @cached_property
    def _rings(self) -> csr_array:
        """The matrix from the unknowns to the controls, leaving out the interiors."""
        space = self._space
        rows = np.concatenate([(space.first_control[g.members, None] + g.element.ring).ravel() for g in space.groups])
        places = rows, np.arange(len(rows))
        return csr_array((np.ones(len(rows)), places), shape=(space.control_count, len(rows))) @ self._matrix

    def _in_planes(self, values: Floats) -> Floats:
        if self._flat_interiors:
            columns, normals, _ = self._flat_interiors
            values = values.copy()
            values[:, columns] -= normals * (values[:, columns] * normals).sum(axis=0)
        return values

    def start(self, pinned_positions: Floats) -> Floats:
        """Controls whose seams are right and whose pinned corners are in place."""
        return self._complete(self._positions @ pinned_positions, [0.0] * len(self._space.groups))

    def __call__(self, forces: Floats) -> Floats:
        if not self._exactness:
            return self.unheld(forces)
        return self._in_planes(self.unheld(self._in_planes(forces), self._exactness.project))

    def unheld(self, forces: Floats, project: Solve = np.asarray) -> Floats:
        """The movement without regard to the conditions."""
        on_rings, interiors = [], []
        for group in self._space.groups:
            factors, follow, _ = group.element.condensed
            nets = group.nets(forces)
            inside = nets[:, group.element.interior]
            on_rings.append((nets[:, group.element.ring] + inside @ follow).reshape(3, -1))
            interiors.append(factors.solve(inside.T).T)
        unknowns = project(self._solve(project(self._matrix.T @ np.hstack(on_rings).T)))
        return self._complete(self._matrix @ unknowns, interiors)

    def _complete(self, rings: Floats, interiors: list[Floats] | list[float]) -> Floats:
        controls, start = np.empty((3, self._space.control_count)), 0
        for group, interior in zip(self._space.groups, interiors, strict=True):
            kind = group.element
            end = start + len(group.members) * len(kind.ring)
            ring = rings[start:end].T.reshape(-1, len(kind.ring))
            nets = np.empty((len(ring), kind.basis.size**2))
            nets[:, kind.ring], nets[:, kind.interior] = ring, interior + ring @ kind.condensed[1].T
            controls[:, group.controls], start = nets.reshape(3, -1), end
        return controls


def conjugate_gradients(stiffness: Solve, solver: Solve, forces: Floats, steps: int) -> Floats:
    """The movement at which `stiffness` balances the forces, as far as that many steps find it."""
    movement, direction = np.zeros_like(forces), solver(forces)
    progress = first = np.vdot(forces, direction)
    for _ in range(steps):
        if progress <= 1e-14 * first:
            break
        response = stiffness(direction)
        length = progress / np.vdot(direction, response)
        movement += length * direction
        forces = forces - length * response
        guess, before = solver(forces), progress
        progress = np.vdot(forces, guess)
        direction = guess + progress / before * direction
    return movement


def _flat_interiors(space: Space) -> tuple[Ints, Floats, Floats]:
    """The inner controls of the patches on planes, with the normal (3, N) and the height of the plane of each."""
    detail = space.network.detail
    columns, shapes = [], []
    for group in space.groups:
        members = group.members[detail.flat[group.members]]
        columns.append((space.first_control[members, None] + group.element.interior).ravel())
        shapes.append(np.repeat(detail.shape_of[members], len(group.element.interior)))
    planes = np.array([[*shape.axis, shape.axis @ shape.point] for shape in detail.shapes])[np.concatenate(shapes)]
    return np.concatenate(columns), planes[:, :3].T, planes[:, 3]


def _repeated(block: Floats, count: int) -> csr_array:
    return bsr_array((np.tile(block, (count, 1, 1)), np.arange(count), np.arange(count + 1))).tocsr()


def _in_three_steps(system: csr_array, owner: Ints, is_corner: Bools) -> Solve:
    """Solve for each corner alone, then for each edge: small problems over the patches around them.

    A last pass over the corners makes the whole symmetric, as conjugate gradients need.
    """
    entries = system.tocoo()
    own = owner[entries.row] == owner[entries.col]
    blocks = csr_array((entries.data[own], (entries.row[own], entries.col[own])), shape=system.shape)
    # Four corners share a patch, so half a step can never overshoot.
    corners, edges = (
        (rows, system[rows], factor(blocks[rows][:, rows] / share))
        for rows, share in ((np.flatnonzero(is_corner), 0.5), (np.flatnonzero(~is_corner), 1.0))
    )

    def solve(forces: Floats) -> Floats:
        movement = np.zeros_like(forces)
        for rows, coupling, each_alone in (corners, edges, corners):
            movement[rows] += each_alone(forces[rows] - coupling @ movement)
        return movement

    return solve
