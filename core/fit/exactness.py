"""Holding patches on their shapes.

The basis treats x, y and z alike, so it cannot say "stay in this plane". Those conditions are rows over the unknowns
of corners and edges, and each step of the fit is projected onto them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack
from scipy.sparse.linalg import splu

from ..arrays import Floats, Ints, dot, norm
from ..brep.brep import Brep
from ..brep.patch import SQUARE
from ..brep.shapes import Cylinder, Plane, Shape
from ..measure.seams import on_sides
from ..mesh.connectivity import components
from .network import Network
from .space import Space

LARGEST_GAP = 4e-7  # of the longest side, between a shape and the edges of its face
LARGEST_KINK = np.radians(0.05)  # where the surface leaves a shape tangentially
_GIVE = {Plane: 1e-11, Cylinder: 1e-5}  # a spline can only come near a cylinder, so those rows are least squares
_TANGENT_GIVE = 1e-3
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
            found += [Condition(shape, np.flatnonzero(own)), Condition(shape, np.r_[np.flatnonzero(own), beyond], True)]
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
    found, t = [np.empty(0, dtype=np.int64)], np.linspace(0, 1, 41)
    for condition in held:
        points, du, dv = brep.evaluate(*on_sides(condition.halves, t), ((0, 0), (1, 0), (0, 1)))
        if condition.across:
            normals = np.cross(du, dv)
            off = norm(np.cross(normals, condition.shape.normals(points))) > LARGEST_KINK * norm(normals)
        else:
            off = np.abs(condition.shape.heights(points)) > LARGEST_GAP
        found.append(condition.halves[off.reshape(-1, len(t)).any(axis=1)])
    return np.unique(np.concatenate(found))


class Exactness:
    """The conditions on the active patches. `rings` (N, K) maps the free unknowns to the controls."""

    def __init__(self, space: Space, held: Sequence[Condition], rings: csr_array) -> None:
        self._space, self._parts = space, []
        for condition in held:
            halves = condition.halves[space.first_control[condition.halves // 4] >= 0]
            if len(halves):
                self._parts.append((condition, *self._rows(condition, halves)))
        self.curved = any(isinstance(condition.shape, Cylinder) for condition, *_ in self._parts)
        self._over_unknowns = [rows @ rings for _, rows, _ in self._parts]
        self._matrix: csr_array | None = None

    def __bool__(self) -> bool:
        return bool(self._parts)

    def linearise(self, controls: Floats) -> None:
        if self._matrix is not None and not self.curved:
            return
        blocks, give = [], []
        for (condition, _, places), rows in zip(self._parts, self._over_unknowns, strict=True):
            normals = condition.shape.normals(places @ controls.T)
            blocks.append([diags_array(column) @ rows for column in normals.T])
            soft = condition.across and isinstance(condition.shape, Cylinder)
            give.append(np.full(len(normals), _TANGENT_GIVE if soft else _GIVE[type(condition.shape)]))
        matrix = csr_array(hstack([vstack(column) for column in zip(*blocks, strict=True)]))
        self._scale = 1 / np.sqrt((matrix * matrix).sum(axis=1) + 1e-20) * ((matrix * matrix).sum(axis=1) > 1e-16)
        self._matrix = csr_array(diags_array(self._scale) @ matrix)
        self._matrix.data[np.abs(self._matrix.data) < 1e-13] = 0.0
        self._matrix.eliminate_zeros()
        system = (self._matrix @ self._matrix.T + diags_array(np.concatenate(give))).tocsc()
        self._solve = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve

    def project(self, unknowns: Floats) -> Floats:
        """The nearest change (K, 3) that keeps the conditions."""
        assert self._matrix is not None
        return unknowns - (self._matrix.T @ self._solve(self._matrix @ unknowns.T.ravel())).reshape(3, -1).T

    def correction(self, controls: Floats) -> Floats:
        """The least change (K, 3) that meets the conditions."""
        assert self._matrix is not None
        misses = []
        for condition, rows, places in self._parts:
            shape, values = condition.shape, rows @ controls.T
            misses.append(dot(values, shape.normals(places @ controls.T)) if condition.across else shape.heights(values))
        return -(self._matrix.T @ self._solve(self._scale * np.concatenate(misses))).reshape(3, -1).T

    def _rows(self, condition: Condition, halves: Ints) -> tuple[csr_array, csr_array]:
        """The matrices for what is held and for where that is. An edge has the lower level of its two patches."""
        space, twin = self._space, self._space.network.topology.twin[halves]
        levels = np.minimum(space.levels[halves // 4], space.levels[np.where(twin < 0, halves, twin) // 4])
        places = []
        for level in np.unique(levels):
            basis = space.network.family.basis(level)
            dense = isinstance(condition.shape, Cylinder)
            t = (1 - np.cos(np.linspace(0, np.pi, 7)))[None, :-1] / 2 / basis.spans + basis.breaks[:-1, None]
            places.append((*on_sides(chosen := halves[levels == level], t := np.append(t, 1.0) if dense else basis.nodes), np.repeat(chosen, len(t))))
        patch, uv, half = map(np.concatenate, zip(*places, strict=True))
        positions = space.rows(patch, uv)
        if not condition.across:
            return positions, positions
        inward = SQUARE[(half + 3) % 4] - SQUARE[half % 4]
        rows = diags_array(inward[:, 0]) @ space.rows(patch, uv, du=1) + diags_array(inward[:, 1]) @ space.rows(patch, uv, dv=1)
        return csr_array(rows), positions
