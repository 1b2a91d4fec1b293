"""Holding patches on their primitives.

The basis treats x, y and z alike, so it cannot say "stay in this plane". Those constraints are rows over the unknowns
of corners and edges, and each step of the fit is projected onto them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from ..arrays import Bools, Floats, Ints, cross, dot, norm, record
from ..brep.brep import Brep
from ..brep.patch import SQUARE
from ..brep.primitives import LARGEST_GAP, Cylinder, Plane, Primitive
from ..brep.revolved import Cone
from ..features.dual_graph import members
from ..measure.seams import on_sides
from ..mesh.connectivity import components
from ..mesh.factorisation import factorise
from .active_patches import ActivePatches
from .g1_space import G1Space

LARGEST_KINK = np.radians(0.05)  # where the surface leaves a primitive tangentially
_FLAT_REGULARISATION = 1e-11
_ROUND_REGULARISATION = 1e-8  # a spline can only come near a circle, so those rows are least squares
_SLIDING_REGULARISATION = 1e-5
_TANGENT_REGULARISATION = 1e-4
_IN_A_SPAN = (1 - np.cos(np.linspace(0, np.pi, 6)[:-1])) / 2
_END_SPREAD = 1.2  # tolerances along the axis, within which an end of a cylinder is made a circle


@record
class Constraint:
    """Along the half-edges, the patches lie on the primitive or, if `across`, leave them parallel to it."""

    primitive: Primitive
    halves: Ints
    across: bool = False


def primitive_constraints(g1_space: G1Space, samples: Floats, tolerance: float) -> list[Constraint]:
    """List what keeps the patches on their primitives, and their smooth neighbours tangent to those.

    An end of a cylinder that is nearly a circle is held on a plane too. `samples` (Q, N, N, 3) are the mesh's points on
    a grid over each quad.
    """
    sides = np.stack([samples[:, :, 0], samples[:, -1], samples[:, :, -1], samples[:, 0]], axis=1)
    tags = g1_space.tags
    topology = g1_space.topology
    found = []
    tangent = g1_space.curves & ~tags.creases & (topology.twin >= 0) & g1_space.spline_space.smooth
    for number, primitive in enumerate(tags.primitives):
        own = np.repeat(tags.primitive_of == number, 4)
        outline = np.flatnonzero(own & g1_space.curves)
        beyond = topology.twin[own & tangent]
        if primitive.is_flat:
            once = np.flatnonzero(own & (g1_space.curves | (np.arange(len(own)) < topology.twin)))
            found.append(Constraint(primitive, once))
            found.append(Constraint(primitive, np.r_[np.flatnonzero(own), beyond], across=True))
        else:
            found.append(Constraint(primitive, outline))
            found.append(Constraint(primitive, np.r_[topology.twin[beyond], beyond], across=True))
        if isinstance(primitive, Cylinder | Cone):
            found += _circular_ends(g1_space, primitive, outline, sides, tolerance)
    return [constraint for constraint in found if len(constraint.halves)]


def _circular_ends(
    g1_space: G1Space, cylinder: Cylinder | Cone, outline: Ints, sides: Floats, tolerance: float
) -> Iterator[Constraint]:
    topology = g1_space.topology
    ends = topology.edge_ends[topology.edge_of[outline]]
    loop = components(ends, topology.corner_count)[ends[:, 0]]
    for halves in (outline[loop == one] for one in np.unique(loop)):
        levels = cylinder.levels(sides[halves // 4, halves % 4])
        if np.ptp(levels) < _END_SPREAD * tolerance and (g1_space.tags.beyond(topology)[halves] < 0).all():
            yield Constraint(Plane(cylinder.point + np.median(levels) * cylinder.axis, cylinder.axis), halves)


def inexact_halves(brep: Brep, constraints: list[Constraint]) -> Ints:
    """Find the half-edges that miss a constraint."""
    found = [np.empty(0, dtype=np.int64)]
    for constraint in constraints:
        t = np.linspace(0, 1, 5 if constraint.primitive.is_flat else 41)
        stations = on_sides(constraint.halves, t)
        points = brep.evaluate(*stations)[0]
        if constraint.across:
            normals = cross(*brep.evaluate(*stations, ((1, 0), (0, 1))))
            off = norm(cross(normals, constraint.primitive.normals(points))) > LARGEST_KINK * norm(normals)
        else:
            off = np.abs(constraint.primitive.signed_distance(points)) > LARGEST_GAP
        found.append(constraint.halves[off.reshape(-1, len(t)).any(axis=1)])
    return np.unique(np.concatenate(found))


class ConstraintProjector:
    """Regularised projection onto the constraints. `rings` (N, K) maps the free unknowns to the active controls.

    An edge on a cylinder moves only along the axis, which keeps every row linear. If `sliding`, it may go round too,
    and so finds the pace at which a spline comes closest to a circle; such rows hold for one small step.
    """

    def __init__(
        self,
        space: ActivePatches,
        constraints: Sequence[Constraint],
        rings: csr_array,
        controls: Floats,
        sliding: bool = False,
    ) -> None:
        halves = [one.halves[space.first_control[one.halves // 4] >= 0] for one in constraints]
        owner = np.repeat(np.arange(len(constraints)), [len(own) for own in halves])
        is_round, across = np.array([(not one.primitive.is_flat, one.across) for one in constraints]).T
        half, t, row = _stations(space, np.concatenate(halves), is_round[owner])
        self._constraints = constraints
        self._owner = owner[row]
        self._across = across[self._owner]
        self._round = is_round[self._owner]
        patch = half // 4
        uv = SQUARE[half % 4] + t[:, None] * (SQUARE[(half + 1) % 4] - SQUARE[half % 4])
        self._positions = space.rows(patch, uv)
        inward = np.where(self._across[:, None], SQUARE[(half + 3) % 4] - SQUARE[half % 4], 0.0)
        self._values = csr_array(
            diags_array(np.where(self._across, 0.0, 1.0)) @ self._positions
            + diags_array(inward[:, 0]) @ space.rows(patch, uv, du=1)
            + diags_array(inward[:, 1]) @ space.rows(patch, uv, dv=1)
        )
        self._normals = self._measure(controls)[0]
        around = np.flatnonzero(self._round & ~self._across & (not sliding))
        axes = np.array([one.primitive.axis for one in constraints])[self._owner[around]]
        directions = np.concatenate([self._normals, cross(axes, self._normals[around])])
        rows = (self._values @ rings)[np.r_[np.arange(len(half)), around]]
        matrix = csr_array(hstack([diags_array(column) @ rows for column in directions.T]))
        squares = (matrix * matrix).sum(axis=1)
        self._kept = np.flatnonzero(squares > 1e-16)
        self._scale = 1 / np.sqrt(squares[self._kept])
        self._count = len(squares)
        self._matrix = csr_array(diags_array(self._scale) @ matrix[self._kept])
        self._matrix.data[np.abs(self._matrix.data) < 1e-13] = 0.0
        self._matrix.eliminate_zeros()
        regularisation = np.where(
            self._round,
            np.where(
                self._across, _TANGENT_REGULARISATION, _SLIDING_REGULARISATION if sliding else _ROUND_REGULARISATION
            ),
            _FLAT_REGULARISATION,
        )
        regularisation = np.r_[regularisation, regularisation[around]][self._kept]
        self._solve = factorise(csr_array(self._matrix @ self._matrix.T + diags_array(regularisation)))

    def project(self, unknowns: Floats) -> Floats:
        """The nearest change (K, 3) that keeps the constraints."""
        return unknowns - (self._matrix.T @ self._solve(self._matrix @ unknowns.T.ravel())).reshape(3, -1).T

    def correction(self, controls: Floats) -> Floats:
        """The least change (K, 3) that meets the constraints."""
        normals, heights = self._measure(controls)
        misses = np.zeros(self._count)
        misses[: len(heights)] = np.where(self._across, dot(self._values @ controls.T, normals), heights)
        return -(self._matrix.T @ self._solve(self._scale * misses[self._kept])).reshape(3, -1).T

    def _measure(self, controls: Floats) -> tuple[Floats, Floats]:
        """The normal of the primitive at each station, and the height above it."""
        points = self._positions @ controls.T
        normals = np.empty_like(points)
        heights = np.empty(len(points))
        for constraint, rows in zip(
            self._constraints, members(self._owner, np.arange(len(self._constraints))), strict=True
        ):
            normals[rows] = constraint.primitive.normals(points[rows])
            heights[rows] = constraint.primitive.signed_distance(points[rows])
        return normals, heights


def _stations(space: ActivePatches, halves: Ints, dense: Bools) -> tuple[Ints, Floats, Ints]:
    """Half-edges, parameters along them, and the rows of `halves`. An edge has the lower level of its two patches."""
    twin = space.g1_space.topology.twin[halves]
    levels = np.minimum(space.levels[halves // 4], space.levels[np.where(twin < 0, halves, twin) // 4])
    rows = [np.empty(0, dtype=np.int64)]
    parameters = [np.empty(0)]
    for level in np.unique(levels):
        basis = space.g1_space.spline_space.basis(level)
        in_every_span = np.append(basis.breaks[:-1, None] + _IN_A_SPAN / basis.spans, 1.0)
        for wanted, t in ((~dense, basis.nodes), (dense, in_every_span)):
            chosen = np.flatnonzero(wanted & (levels == level))
            rows.append(np.repeat(chosen, len(t)))
            parameters.append(np.tile(t, len(chosen)))
    row = np.concatenate(rows)
    return halves[row], np.concatenate(parameters), row
