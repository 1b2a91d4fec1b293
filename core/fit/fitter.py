"""Least squares with fairing and parameter correction, for one layout."""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Floats, Ints, cross, dot, norm, unit
from ..brep.brep import Brep
from ..brep.patch import Patch
from ..brep.shapes import onto
from ..measure.distances import Gaps
from ..measure.projection import descend
from .element import CELLS, TYPICAL_WEIGHT
from .evenness import Evenness
from .exactness import Condition
from .network import Network
from .solvers import Solver, conjugate_gradients
from .space import Space
from .springs import SeamBending, Springs, pin_springs, unfolding_springs, widening_springs
from .target import Target

_DRAG = 0.03  # resistance to sliding over the mesh in one step, beside a pull of one along its normal
_HAIRLINE = 0.45  # of the slack
_RIM_WEIGHT = 8.0
_CREASE_WEIGHT = 6.0
_CURVE_DRAG = 0.3  # along a curve, in samples
_MOST_FACTORED = 3000  # patches; on a lattice, the factors of more take longer than the extra steps of the local solver
_STIFF_BELOW = 12  # slacks: a smaller patch need not follow the mesh as closely for its size
_STEPS = {"global": 8, "local": 14}


class Fitter:
    """Holds the patches, and for each the mesh faces under its grid of samples."""

    def __init__(self, network: Network, target: Target, smoothing: float, solver: str, slack: float) -> None:
        self.network, self.target, self.slack = network, target, slack
        self._hairline = min(_HAIRLINE * slack, 0.002) if network.curves[network.topology.twin >= 0].any() else 0.0
        self.conditions: list[Condition] = []
        self._smoothing, self._solver_kind = smoothing, solver
        count = len(network.topology.quads)
        self.levels = np.zeros(count, dtype=np.int64)
        self.patches: list[Patch] = [None] * count  # type: ignore[list-item]
        self.faces: list[Ints] = []
        self.sites = np.empty((count, 4, 3))  # where the corners of the quads lie on the mesh
        self.pins = Gaps.none()
        self.effort = np.ones(count)  # how hard each patch resists folding
        self.fairness = np.zeros(count, dtype=np.int64)  # each step makes a patch four times as stiff
        self.offset = np.zeros(count)  # from the mesh, outwards, to keep the volume
        self.mean_gap, self.areas = np.zeros(count), np.zeros(count)  # as of the last step
        self._cached: tuple[bytes, Space, Solver, SeamBending] | None = None

    @property
    def brep(self) -> Brep:
        return Brep(tuple(self.patches), self.network.topology, self.network.detail)

    def start(self, samples: Floats, corners: Floats) -> None:
        """The first fit: to samples (Q, CELLS + 1, CELLS + 1, 3) of the mesh, at their own parameters."""
        size = np.sqrt(
            norm(cross(np.diff(samples, axis=1)[:, :, 1:], np.diff(samples, axis=2)[:, 1:])).sum(axis=(1, 2))
        )
        self.fairness = (
            np.log2(_STIFF_BELOW * min(self.slack, 0.004) / (size + 1e-9)).round().clip(0, 3).astype(np.int64)
        )
        space, solver, _ = self._system(np.arange(len(self.levels)))
        self.sites = samples[:, [0, -1, -1, 0], [0, 0, -1, -1]]
        samples = samples.copy()
        for number, shape in enumerate(self.network.detail.shapes):
            samples[self.network.detail.shape_of == number] = onto(
                shape, samples[self.network.detail.shape_of == number]
            )

        def stiffness(movement: Floats) -> Floats:
            return space.spread(space.sample_weight * space.sample(movement)) + 3 * space.fairing(movement)

        controls = solver.start(corners[self.network.pinned])
        forces = space.spread(space.sample_weight * samples[space.members].reshape(-1, 3).T) - stiffness(controls)
        controls += conjugate_gradients(stiffness, solver.unheld, forces, 2 * _STEPS[solver.kind])
        space.scatter(controls, self.patches)

    def close_seams(self, corners: Floats) -> None:
        """Go to the nearest patches that join."""
        space, solver, _ = self._system(np.arange(len(self.levels)))

        def stiffness(movement: Floats) -> Floats:
            return space.spread(TYPICAL_WEIGHT * space.sample_weight * space.sample(movement)) + space.fairing(movement)

        controls = solver.start(corners[self.network.pinned])
        forces = stiffness(space.gather(self.patches) - controls)
        controls += conjugate_gradients(stiffness, solver.unheld, forces, 4 * _STEPS[solver.kind])
        space.scatter(solver.restore(controls), self.patches)

    def refine(self, chosen: Ints) -> None:
        """Double the spans. The surface stays the same."""
        self.levels = self.levels + np.isin(np.arange(len(self.levels)), chosen)
        for number in chosen.tolist():
            basis = self.network.family.basis(self.levels[number])
            self.patches[number] = self.patches[number].in_bases(basis, basis)
            nearest = np.arange((CELLS << self.levels[number]) + 1) // 2
            self.faces[number] = self.faces[number][np.ix_(nearest, nearest)]

    def settle(self, active: Ints) -> None:
        """Bring the edges of the active patches as near to their cylinders as their spans allow."""
        space = Space(self.network, self.levels, active, np.ones(len(self.levels)))
        space.scatter(Solver(space, "local", self.conditions).settle(space.gather(self.patches)), self.patches)

    def relax(self, active: Ints, steps: int, thorough: bool = False) -> None:
        """Move the active patches towards the mesh, letting them slide over it."""
        space, solver, bending = self._system(active)
        controls = solver.restore(space.gather(self.patches))
        faces = np.concatenate([self.faces[member].ravel() for member in space.members])
        for _ in range(steps):
            points, du, dv = (np.ascontiguousarray(space.sample(controls, *d).T) for d in ((0, 0), (1, 0), (0, 1)))
            feet = self.target.follow(points, faces, self.slack / 4)
            faces, outward = feet.face, self.target.outward[feet.face]
            self.mean_gap[active] = np.bincount(space.sample_patch, space.sample_weight * feet.distance)[active]
            self.areas[active] = np.bincount(space.sample_patch, space.sample_weight * norm(cross(du, dv)))[active]
            offset = feet.points - points
            normals = self.target.normals_towards(points, feet)
            offset += normals * self.offset[space.sample_patch, None]
            shape_of = self.network.detail.shape_of[space.sample_patch]
            for number in np.unique(shape_of[shape_of >= 0]):
                shape, rows = self.network.detail.shapes[number], np.flatnonzero(shape_of == number)
                offset[rows] = onto(shape, points[rows]) - points[rows]
                normals[rows] = outward[rows] = shape.normals(points[rows])
            weight = space.sample_weight.copy()
            drag = _DRAG + (1 - dot(unit(cross(du, dv)), normals)).clip(0, 1) / 2
            across = 1 - drag
            for rows, along, pull in self._curve_samples(space, du, dv):
                offset[rows] = self.target.rim.find(points[rows], 3).points - points[rows]
                weight[rows], drag[rows] = pull * weight[rows], 1.0
                normals[rows], across[rows] = unit(along), (_CURVE_DRAG / pull - 1) * (pull != _RIM_WEIGHT)

            springs = [
                unfolding_springs(space, du, dv, outward, self.effort),
                widening_springs(space, du, dv, outward, self._hairline),
                self._pin_springs(space, controls),
                bending.springs(controls),
            ]
            terms: list[Springs | Evenness] = [
                *(one for one in springs if len(one.wanted)),
                Evenness(space, controls, du, dv),
            ]
            stiffness = _stiffness(space, normals.T.copy(), weight * across, weight * drag, terms)
            forces = space.spread(weight * offset.T) - space.fairing(controls) + sum(one.force() for one in terms)
            controls += conjugate_gradients(stiffness, solver, forces, _STEPS[solver.kind] * (1 + 2 * thorough))
            controls = solver.restore(controls)
            space.scatter(controls, self.patches)
        for group in space.groups:
            grids = faces[group.samples].reshape(len(group.members), group.element.cells + 1, -1)
            for member, grid in zip(group.members.tolist(), grids, strict=True):
                self.faces[member] = grid

    def _system(self, active: Ints) -> tuple[Space, Solver, SeamBending]:
        key = active.tobytes() + self.levels.tobytes() + self.fairness.tobytes()
        if not self._cached or self._cached[0] != key:
            self._cached = None  # frees the old factors first
            space = Space(self.network, self.levels, active, self._smoothing * 4.0**self.fairness)
            self._cached = (
                key,
                space,
                Solver(space, self._solver_kind if len(active) <= _MOST_FACTORED else "local", self.conditions),
                SeamBending(space),
            )
        return self._cached[1:]

    def _pin_springs(self, space: Space, controls: Floats) -> Springs:
        pins = self.pins
        rows = np.flatnonzero(pins.from_mesh & (space.first_control[pins.patch] >= 0))
        if len(rows):
            landing = descend(self.brep, pins.mesh_point[rows], pins.patch[rows], pins.uv[rows], 2)
            pins.patch[rows], pins.uv[rows], pins.distance[rows] = landing.patch, landing.uv, landing.distance
        return pin_springs(space, controls, pins[space.first_control[pins.patch] >= 0], self.slack)

    def _curve_samples(self, space: Space, du: Floats, dv: Floats) -> Iterator[tuple[Ints, Floats, float]]:
        """The samples on each kind of curve, the curve's direction there, and how hard it pulls.

        Where two shapes meet, they decide the curve.
        """
        network, detail = self.network, self.network.detail
        if not network.curves.any():
            return
        u, v = space.sample_uv.T
        on_side = np.column_stack([v == 0, u == 1, v == 1, u == 0])
        exact = (np.repeat(detail.shape_of, 4) >= 0) & (detail.beyond(network.topology) >= 0)
        kinds = (network.curves, 1.0), (detail.creases, _CREASE_WEIGHT), (network.topology.twin < 0, _RIM_WEIGHT)
        pull = np.maximum.reduce([(halves & ~exact) * weight for halves, weight in kinds]).reshape(-1, 4)
        pulls = on_side * pull[space.sample_patch]
        for _, weight in kinds:
            if len(rows := np.flatnonzero(pulls.max(axis=1) == weight)):
                yield rows, np.where(pulls[rows].argmax(axis=1)[:, None] % 2, dv[rows], du[rows]), weight


def _stiffness(
    space: Space, normals: Floats, pull: Floats, drag: Floats, terms: list[Springs | Evenness]
) -> Callable[[Floats], Floats]:
    def apply(movement: Floats) -> Floats:
        moved = space.sample(movement)
        resisted = drag * moved + normals * (pull * np.einsum("kn,kn->n", normals, moved))
        return space.spread(resisted) + space.fairing(movement) + sum(one.resist(movement) for one in terms)

    return apply
