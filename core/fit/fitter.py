"""Least-squares fitting of a network of patches to a mesh, with fairing and parameter correction.

Each step finds the foot point q_i on the mesh of every sample S_i of the surface, with the normal n_i there. It then
moves the control points towards the minimum of

    E =   sum_i w_i [(1 - d_i) (n_i . r_i)^2 + d_i |r_i|^2]     r_i = S_i - q_i - h n_i
        + smoothing 4^f E_fair                                  `PatchOperators.fairing`
        + E_narrow                                              `AnisotropicFairing`
        + E_seam + E_foldover + E_sliver + E_anchor             `penalties.py`

over the patches that join as `G1Space` says and that meet the constraints of their primitives.

w_i is the trapezoid rule on a patch's unit square. d_i blends the point-to-plane distance with the point-to-point one,
and grows as the surface turns away from the mesh. h is the offset that keeps the volume, and f a patch's fairing level.
For a sample on a curve, q_i lies on that curve and the bracket is a |r_i across|^2 + b |r_i along|^2, with the weights
of `_CURVE_KINDS`. The last five terms are linearised at the current surface, so a step is one of Gauss-Newton, solved
by a few preconditioned conjugate gradients.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, argmax_by, cross, dot, norm, record, unit
from ..brep.brep import Brep
from ..brep.patch import Patch
from ..brep.primitives import project
from ..measure.deviations import Deviations
from ..measure.folds import find_folds
from ..measure.projection import invert_points
from ..mesh.closest import MeshFootPoints
from .active_patches import ActivePatches
from .anisotropic_fairing import AnisotropicFairing
from .patch_operators import CELLS, TYPICAL_WEIGHT
from .penalties import PenaltyTerm, SeamBending, anchor_term, foldover_term, sliver_term
from .setup import FitSetup
from .solvers import Solver, conjugate_gradients
from .warm_start import match_quads

_POINT_TO_POINT = 0.03  # the least d, which keeps samples from sliding far in one step
_HAIRLINE = 0.45  # of the dead band
_WIDEST_HAIRLINE = 0.002  # of the longest side
_MOST_FACTORED = 3000  # patches; on a lattice, the factors of more take longer than the extra steps of the local solver
_STIFF_BELOW = 12  # dead bands: a smaller patch need not follow the mesh as closely for its size
_HIGHEST_FAIRING_LEVEL = 4
_MOST_FOLDOVER_WEIGHT = 100
_STEPS = {"global": 8, "local": 14}  # of conjugate gradients


@dataclass(frozen=True)
class _CurveKind:
    """The weights of a sample on a curve, in those of an ordinary sample."""

    across: float
    along: float


_TANGENT_JOIN, _CREASE, _BORDER = range(3)  # where two kinds meet, the later one counts
_CURVE_KINDS = (_CurveKind(1.0, 0.3), _CurveKind(6.0, 0.3), _CurveKind(8.0, 8.0))


@record
class _System:
    """What can be reused while the same patches are active, at the same levels."""

    key: bytes
    space: ActivePatches
    solver: Solver
    bending: SeamBending


@record
class _DistanceTerm:
    """The first sum of the energy, as plane (direction . r)^2 + point |r|^2 for each sample."""

    space: ActivePatches
    directions: Floats  # (3, M)
    plane_weight: Floats  # (M,)
    point_weight: Floats  # (M,)
    pull: Floats  # (3, M) towards the foot points, weighted

    def rhs(self) -> Floats:
        return self.space.sample_transpose(self.pull)

    def apply_hessian(self, movement: Floats) -> Floats:
        moved = self.space.sample(movement)
        along = self.plane_weight * np.einsum("kn,kn->n", self.directions, moved)
        return self.space.sample_transpose(self.point_weight * moved + self.directions * along)


class Fitter:
    """The patches, and the weights of the energy for each. Callers read the public arrays, and only methods write."""

    def __init__(self, setup: FitSetup, patches: Sequence[Patch] | None = None) -> None:
        """Start from the patches, which must be of the setup's space, or else from a fit to the setup's samples."""
        g1_space = setup.g1_space
        count = len(g1_space.topology.quads)
        self.setup = setup
        self.dead_band = setup.dead_band
        self.levels = np.zeros(count, dtype=np.int64)  # each doubles a patch's spans
        self.foldover_weight = np.ones(count)
        self.offset = np.zeros(count)  # h
        self.mean_distance = np.zeros(count)  # from the mesh, as of the last step
        self.areas = np.zeros(count)  # as of the last step
        self._fairing_level = np.zeros(count, dtype=np.int64)  # f
        self._anchors = Deviations.none()
        self._system: _System | None = None
        has_inner_curves = g1_space.curves[g1_space.topology.twin >= 0].any()
        self._hairline = min(_HAIRLINE * setup.dead_band, _WIDEST_HAIRLINE) if has_inner_curves else 0.0
        if patches is None:
            self._fairing_level = _first_fairing_levels(setup)
            self._patches = self._fit_samples()
        else:
            self.levels = g1_space.spline_space.levels_of(patches)
            self._patches = dict(enumerate(patches))
        self._faces = [_subdivide(grid, level) for grid, level in zip(setup.faces, self.levels, strict=True)]

    @property
    def brep(self) -> Brep:
        g1_space = self.setup.g1_space
        patches = tuple(self._patches[number] for number in range(len(self.levels)))
        return Brep(patches, g1_space.topology, g1_space.tags)

    def with_images(self, patches: Ints) -> Ints:
        """Return the patches that change whenever these do."""
        return patches

    def warm_start(self, earlier: "Fitter") -> Ints:
        """Take over the unfolded patches of an earlier layout wherever the quads are the same. Returns which."""
        source, turns = match_quads(self.setup, earlier.setup)
        kept = np.flatnonzero((source >= 0) & ~np.isin(source, find_folds(earlier.brep)[0]))
        old = source[kept]
        self._fairing_level[kept] = earlier._fairing_level[old]
        self.foldover_weight[kept] = earlier.foldover_weight[old]
        self.offset[kept] = earlier.offset[old]
        self.mean_distance[kept] = earlier.mean_distance[old]
        self.areas[kept] = earlier.areas[old]
        for level in range(earlier.levels.max()):
            self.refine(kept[earlier.levels[old] > level])
        for number in kept.tolist():
            patch = earlier._patches[source[number]]
            self._patches[number] = Patch(patch.u, patch.v, np.rot90(patch.points, -turns[number]))
        self._close_seams()
        return kept

    def step(self, active: Ints, thorough: bool = False) -> None:
        """Take one Gauss-Newton step with the active patches. A thorough one has three times the iterations."""
        system = self._system_for(active)
        space = system.space
        solver = system.solver
        controls = solver.restore(space.gather(self._patches))
        points, du, dv = (np.ascontiguousarray(space.sample(controls, *order).T) for order in ((0, 0), (1, 0), (0, 1)))
        feet = self._correct_parameters(space, points)
        self.mean_distance[active] = np.bincount(space.sample_patch, space.sample_weight * feet.distance)[active]
        self.areas[active] = np.bincount(space.sample_patch, space.sample_weight * norm(cross(du, dv)))[active]

        distance, outward = self._distance_term(space, points, du, dv, feet)
        penalties = [
            foldover_term(space, du, dv, outward, self.foldover_weight),
            sliver_term(space, du, dv, outward, self._hairline),
            self._anchor_term(space, controls),
            system.bending.term(controls),
        ]
        terms: list[PenaltyTerm | AnisotropicFairing] = [term for term in penalties if len(term.wanted)]
        terms.append(AnisotropicFairing(space, controls, du, dv))

        def hessian(movement: Floats) -> Floats:
            others = sum(term.apply_hessian(movement) for term in terms)
            return distance.apply_hessian(movement) + space.fairing(movement) + others

        rhs = distance.rhs() - space.fairing(controls) + sum(term.rhs() for term in terms)
        controls += conjugate_gradients(hessian, solver, rhs, _STEPS[solver.kind] * (3 if thorough else 1))
        self._patches |= space.patches(solver.restore(controls))

    def refine(self, chosen: Ints) -> None:
        """Double the spans of the chosen patches, and of their lofts, by knot insertion. The surface stays."""
        chosen = self.setup.g1_space.with_whole_lofts(chosen)
        self.levels = self.levels.copy()
        self.levels[chosen] += 1
        for number in chosen.tolist():
            basis = self.setup.g1_space.spline_space.basis(self.levels[number])
            self._patches[number] = self._patches[number].in_bases(basis, basis)
            self._faces[number] = _subdivide(self._faces[number], 1)

    def settle(self, active: Ints) -> None:
        """Bring the edges of the active patches as near to their cylinders as their spans allow."""
        space = ActivePatches(self.setup.g1_space, self.levels, active, np.ones(len(self.levels)))
        solver = Solver(space, "local", self.setup.constraints)
        self._patches |= space.patches(solver.settle(space.gather(self._patches)))

    def resist_folds(self, chosen: Ints) -> None:
        self.foldover_weight[chosen] = np.minimum(3 * self.foldover_weight[chosen], _MOST_FOLDOVER_WEIGHT)

    def stiffen(self, chosen: Ints) -> None:
        self._fairing_level[chosen] = np.minimum(self._fairing_level[chosen] + 1, _HIGHEST_FAIRING_LEVEL)

    def widen_dead_band(self, width: float) -> None:
        self.dead_band = max(self.dead_band, width)

    @property
    def largest_offset(self) -> float:
        return self.dead_band / 3

    def add_offset(self, change: Floats) -> None:
        """Aim each patch that much further outside the mesh, up to `largest_offset`."""
        self.offset = (self.offset + change).clip(-self.largest_offset, self.largest_offset)

    def anchor_outliers(self, deviations: Deviations) -> None:
        """Tie the surface to the furthest point in each cell of the sample grid, among those near the dead band."""
        near = 0.8 * self.dead_band
        old = self._anchors[self._anchors.from_mesh & (self._anchors.distance > near)]
        far = Deviations.joined(deviations[deviations.distance > near], old)
        far = far[self.mean_distance[far.patch] < 0.5 * self.dead_band]  # a patch that is off all over needs spans
        cell = (far.uv * (CELLS << self.levels[far.patch, None])).astype(np.int64)
        keys = (far.patch << 21) | (cell[:, 0] << 11) | (cell[:, 1] << 1) | far.from_mesh
        groups, group_of = np.unique(keys, return_inverse=True)
        self._anchors = far[argmax_by(group_of, far.distance, len(groups))]

    def _fit_samples(self) -> dict[int, Patch]:
        """Fit the samples at their own parameters, by linear least squares."""
        system = self._system_for(np.arange(len(self.levels)))
        space = system.space
        solver = system.solver
        tags = self.setup.g1_space.tags
        samples = self.setup.samples.copy()
        for number, primitive in enumerate(tags.primitives):
            own = tags.primitive_of == number
            samples[own] = project(primitive, samples[own])

        def hessian(movement: Floats) -> Floats:
            return space.sample_transpose(space.sample_weight * space.sample(movement)) + 3 * space.fairing(movement)

        controls = solver.start(self.setup.corners[self.setup.g1_space.pinned])
        rhs = space.sample_transpose(space.sample_weight * samples[space.members].reshape(-1, 3).T) - hessian(controls)
        controls += conjugate_gradients(hessian, solver.unconstrained, rhs, 2 * _STEPS[solver.kind])
        return space.patches(controls)

    def _close_seams(self) -> None:
        """Project the patches onto the space of those that join."""
        system = self._system_for(np.arange(len(self.levels)))
        space = system.space
        solver = system.solver
        weight = TYPICAL_WEIGHT * space.sample_weight

        def hessian(movement: Floats) -> Floats:
            return space.sample_transpose(weight * space.sample(movement)) + space.fairing(movement)

        controls = solver.start(self.setup.corners[self.setup.g1_space.pinned])
        rhs = hessian(space.gather(self._patches) - controls)
        controls += conjugate_gradients(hessian, solver.unconstrained, rhs, 4 * _STEPS[solver.kind])
        self._patches = space.patches(solver.restore(controls))

    def _system_for(self, active: Ints) -> _System:
        key = active.tobytes() + self.levels.tobytes() + self._fairing_level.tobytes()
        if not self._system or self._system.key != key:
            self._system = None  # frees the old factors first
            setup = self.setup
            space = ActivePatches(setup.g1_space, self.levels, active, setup.smoothing * 4.0**self._fairing_level)
            kind = setup.solver if len(active) <= _MOST_FACTORED else "local"
            self._system = _System(key, space, Solver(space, kind, setup.constraints), SeamBending(space))
        return self._system

    def _correct_parameters(self, space: ActivePatches, points: Floats) -> MeshFootPoints:
        """Find the samples' foot points, from the faces where they last stood."""
        faces = np.concatenate([self._faces[member].ravel() for member in space.members])
        feet = self.setup.target.follow(points, faces, self.dead_band / 4)
        for group in space.groups:
            grids = feet.face[group.samples].reshape(len(group.members), group.operators.cells + 1, -1)
            for member, grid in zip(group.members.tolist(), grids, strict=True):
                self._faces[member] = grid
        return feet

    def _distance_term(
        self, space: ActivePatches, points: Floats, du: Floats, dv: Floats, feet: MeshFootPoints
    ) -> tuple[_DistanceTerm, Floats]:
        """The term, and the outward direction (M, 3) at each sample. On a primitive, that stands for the mesh."""
        target = self.setup.target
        tags = self.setup.g1_space.tags
        outward = target.outward[feet.face]
        directions = target.normals_towards(points, feet)
        wanted = feet.points - points + directions * self.offset[space.sample_patch, None]
        primitive_of = tags.primitive_of[space.sample_patch]
        for number in np.unique(primitive_of[primitive_of >= 0]):
            primitive = tags.primitives[number]
            rows = np.flatnonzero(primitive_of == number)
            wanted[rows] = project(primitive, points[rows]) - points[rows]
            directions[rows] = outward[rows] = primitive.normals(points[rows])
        weight = space.sample_weight.copy()
        point_share = _POINT_TO_POINT + (1 - dot(unit(cross(du, dv)), directions)).clip(0, 1) / 2
        plane_share = 1 - point_share
        for kind, rows, tangents in self._curve_samples(space, du, dv):
            wanted[rows] = target.curves.find(points[rows], 3).points - points[rows]
            weight[rows] *= kind.across
            directions[rows] = unit(tangents)
            point_share[rows] = 1.0
            plane_share[rows] = kind.along / kind.across - 1
        term = _DistanceTerm(space, directions.T.copy(), weight * plane_share, weight * point_share, weight * wanted.T)
        return term, outward

    def _curve_samples(self, space: ActivePatches, du: Floats, dv: Floats) -> Iterator[tuple[_CurveKind, Ints, Floats]]:
        """Each kind of curve, the samples on it, and its tangents there. Two primitives decide their curve alone."""
        g1_space = self.setup.g1_space
        if not g1_space.curves.any():
            return
        tags = g1_space.tags
        kind_of = np.select(
            [g1_space.topology.twin < 0, tags.creases, g1_space.curves], [_BORDER, _CREASE, _TANGENT_JOIN], -1
        )
        kind_of[(np.repeat(tags.primitive_of, 4) >= 0) & (tags.beyond(g1_space.topology) >= 0)] = -1
        u, v = space.sample_uv.T
        on_side = np.column_stack([v == 0, u == 1, v == 1, u == 0])
        kinds = np.where(on_side, kind_of.reshape(-1, 4)[space.sample_patch], -1)
        for number, kind in enumerate(_CURVE_KINDS):
            if len(rows := np.flatnonzero(kinds.max(axis=1) == number)):
                runs_along_v = kinds[rows].argmax(axis=1) % 2 == 1
                yield kind, rows, np.where(runs_along_v[:, None], dv[rows], du[rows])

    def _anchor_term(self, space: ActivePatches, controls: Floats) -> PenaltyTerm:
        anchors = self._anchors
        rows = np.flatnonzero(anchors.from_mesh & (space.first_control[anchors.patch] >= 0))
        if len(rows):
            feet = invert_points(self.brep, anchors.mesh_point[rows], anchors.patch[rows], anchors.uv[rows], 2)
            anchors.patch[rows] = feet.patch
            anchors.uv[rows] = feet.uv
            anchors.distance[rows] = feet.distance
        return anchor_term(space, controls, anchors[space.first_control[anchors.patch] >= 0], self.dead_band)


def _first_fairing_levels(setup: FitSetup) -> Ints:
    cells = cross(np.diff(setup.samples, axis=1)[:, :, 1:], np.diff(setup.samples, axis=2)[:, 1:])
    size = np.sqrt(norm(cells).sum(axis=(1, 2)))
    return np.log2(_STIFF_BELOW * min(setup.dead_band, 0.004) / (size + 1e-9)).round().clip(0, 3).astype(np.int64)


def _subdivide(grid: Ints, times: int) -> Ints:
    """A square grid with each cell halved so many times. A new node takes the value of the one before it."""
    nearest = np.arange(((len(grid) - 1) << times) + 1) >> times
    return grid[np.ix_(nearest, nearest)]
