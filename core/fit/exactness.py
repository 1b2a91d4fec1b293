"""Holding patches on their shapes.

The basis treats x, y and z alike, so it cannot say "stay in this plane". Those conditions are rows over the unknowns
of corners and edges, and each step of the fit is projected onto them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from ..arrays import Bools, Floats, Ints, cross, dot, norm
from ..brep.brep import Brep
from ..brep.patch import SQUARE
from ..brep.shapes import LARGEST_GAP, Cylinder, Plane, Shape
from ..features.facets import members
from ..measure.seams import on_sides
from ..mesh.connectivity import components
from .factors import factor
from .network import Network
from .space import Space

LARGEST_KINK = np.radians(0.05)  # where the surface leaves a shape tangentially
_FLAT_GIVE = 1e-11
_ROUND_GIVE = 1e-8  # a spline can only come near a circle, so those rows are least squares
_SLIDING_GIVE = 1e-5
_TANGENT_GIVE = 1e-4
_IN_A_SPAN = (1 - np.cos(np.linspace(0, np.pi, 6)[:-1])) / 2
_RIM_SPREAD = 1.2  # tolerances along the axis, within which an end of a cylinder is made a circle


@dataclass(frozen=True, eq=False)
class Condition:
    """Along the half-edges, the patches lie on the shape or, if `across`, leave them parallel to it."""

    shape: Shape
    halves: Ints
    across: bool = False


def conditions(network: Network, samples: Floats, tolerance: float) -> list[Condition]:
    """`samples` (Q, N, N, 3) are the mesh's points on a grid over each quad."""
    sides = np.stack([samples[:, :, 0], samples[:, -1], samples[:, :, -1], samples[:, 0]], axis=1)
    detail, topology, found = network.detail, network.topology, []
    tangent = network.curves & ~detail.creases & (topology.twin >= 0) & network.family.smooth
    for number, shape in enumerate(detail.shapes):
        own = np.repeat(detail.shape_of == number, 4)
        outline, beyond = np.flatnonzero(own & network.curves), topology.twin[own & tangent]
        if isinstance(shape, Plane):
            once = np.flatnonzero(own & (network.curves | (np.arange(len(own)) < topology.twin)))
            found += [Condition(shape, once), Condition(shape, np.r_[np.flatnonzero(own), beyond], True)]
            continue
        found += [Condition(shape, outline), Condition(shape, np.r_[topology.twin[beyond], beyond], True)]
        ends = topology.edge_ends[topology.edge_of[outline]]
        loop = components(ends, topology.corner_count)[ends[:, 0]]
        for halves in (outline[loop == one] for one in np.unique(loop)):
            levels = shape.levels(sides[halves // 4, halves % 4])
            if np.ptp(levels) < _RIM_SPREAD * tolerance and (detail.beyond(topology)[halves] < 0).all():
                found.append(Condition(Plane(shape.point + np.median(levels) * shape.axis, shape.axis), halves))
    return [condition for condition in found if len(condition.halves)]


def inexact_halves(brep: Brep, held: list[Condition]) -> Ints:
    """The half-edges that miss a condition."""
    found = [np.empty(0, dtype=np.int64)]
    for condition in held:
        t = np.linspace(0, 1, 41 if isinstance(condition.shape, Cylinder) else 5)
        places = on_sides(condition.halves, t)
        points = brep.evaluate(*places)[0]
        if condition.across:
            normals = cross(*brep.evaluate(*places, ((1, 0), (0, 1))))
            off = norm(cross(normals, condition.shape.normals(points))) > LARGEST_KINK * norm(normals)
        else:
            off = np.abs(condition.shape.heights(points)) > LARGEST_GAP
        found.append(condition.halves[off.reshape(-1, len(t)).any(axis=1)])
    return np.unique(np.concatenate(found))


class Exactness:
    """The conditions on the active patches. `rings` (N, K) maps the free unknowns to the controls.

    An edge on a cylinder moves only along the axis, which keeps every row linear. If `sliding`, it may go round too,
    and so finds the pace at which a spline comes closest to a circle; such rows hold for one small step.
    """

    def __init__(
        self, space: Space, held: Sequence[Condition], rings: csr_array, controls: Floats, sliding: bool = False
    ) -> None:
        halves = [one.halves[space.first_control[one.halves // 4] >= 0] for one in held]
        owner = np.repeat(np.arange(len(held)), [len(own) for own in halves])
        is_round, across = np.array([(isinstance(one.shape, Cylinder), one.across) for one in held]).T
        half, t, row = _stations(space, np.concatenate(halves), is_round[owner])
        self._held, self._owner = held, owner[row]
        self._across, self._round = across[self._owner], is_round[self._owner]
        patch, uv = half // 4, SQUARE[half % 4] + t[:, None] * (SQUARE[(half + 1) % 4] - SQUARE[half % 4])
        self._places = space.rows(patch, uv)
        inward = (SQUARE[(half + 3) % 4] - SQUARE[half % 4]) * self._across[:, None]
        self._values = csr_array(
            diags_array(1.0 - self._across) @ self._places
            + diags_array(inward[:, 0]) @ space.rows(patch, uv, du=1)
            + diags_array(inward[:, 1]) @ space.rows(patch, uv, dv=1)
        )
        self._normals = self._measured(controls)[0]
        around = np.flatnonzero(self._round & ~self._across & (not sliding))
        axes = np.array([one.shape.axis for one in held])[self._owner[around]]
        directions = np.concatenate([self._normals, cross(axes, self._normals[around])])
        rows = (self._values @ rings)[np.r_[np.arange(len(half)), around]]
        matrix = csr_array(hstack([diags_array(column) @ rows for column in directions.T]))
        squares = (matrix * matrix).sum(axis=1)
        self._kept = np.flatnonzero(squares > 1e-16)
        self._scale, self._count = 1 / np.sqrt(squares[self._kept]), len(squares)
        self._matrix = csr_array(diags_array(self._scale) @ matrix[self._kept])
        self._matrix.data[np.abs(self._matrix.data) < 1e-13] = 0.0
        self._matrix.eliminate_zeros()
        give = np.where(
            self._round, np.where(self._across, _TANGENT_GIVE, _SLIDING_GIVE if sliding else _ROUND_GIVE), _FLAT_GIVE
        )
        give = np.r_[give, give[around]][self._kept]
        self._solve = factor(csr_array(self._matrix @ self._matrix.T + diags_array(give)))

    def project(self, unknowns: Floats) -> Floats:
        """The nearest change (K, 3) that keeps the conditions."""
        return unknowns - (self._matrix.T @ self._solve(self._matrix @ unknowns.T.ravel())).reshape(3, -1).T

    def correction(self, controls: Floats) -> Floats:
        """The least change (K, 3) that meets the conditions."""
        normals, heights = self._measured(controls)
        misses = np.zeros(self._count)
        misses[: len(heights)] = np.where(self._across, dot(self._values @ controls.T, normals), heights)
        return -(self._matrix.T @ self._solve(self._scale * misses[self._kept])).reshape(3, -1).T

    def _measured(self, controls: Floats) -> tuple[Floats, Floats]:
        """The normal of the shape at each station, and the height above it."""
        points = self._places @ controls.T
        normals, heights = np.empty_like(points), np.empty(len(points))
        for condition, rows in zip(self._held, members(self._owner, np.arange(len(self._held))), strict=True):
            normals[rows], heights[rows] = condition.shape.normals(points[rows]), condition.shape.heights(points[rows])
        return normals, heights


def _stations(space: Space, halves: Ints, dense: Bools) -> tuple[Ints, Floats, Ints]:
    """Half-edges, places along them, and the rows of `halves`. An edge has the lower level of its two patches."""
    twin = space.network.topology.twin[halves]
    kinds = 2 * np.minimum(space.levels[halves // 4], space.levels[np.where(twin < 0, halves, twin) // 4]) + dense
    rows, places = [np.empty(0, dtype=np.int64)], [np.empty(0)]
    for kind in np.unique(kinds):
        basis, chosen = space.network.family.basis(kind // 2), np.flatnonzero(kinds == kind)
        t = np.append(basis.breaks[:-1, None] + _IN_A_SPAN / basis.spans, 1.0) if kind % 2 else basis.nodes
        rows.append(np.repeat(chosen, len(t)))
        places.append(np.tile(t, len(chosen)))
    row = np.concatenate(rows)
    return halves[row], np.concatenate(places), row
