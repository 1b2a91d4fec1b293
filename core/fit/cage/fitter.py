"""The Gauss-Newton fit of a hierarchical cage S(x) to a mesh. It minimises, summed over the quads,

    integral  w (n . (S - p))^2           p the closest point of the mesh or primitive, n its normal
            + w _HOME |t(S - h)|^2        t the tangential part, h where the layout put the point
            + _BENDING f |S''|^2          the thin-plate energy in the quad's own parameters
            + _BENDING g |S'' - h''|^2    the same of the way from home
            + _SHAPE E(S')                the distortion of mesh/distortion.py, with a hinge of rigidity r
    + _CURVE integral |S - c|^2 along the curves c, across them
    + _CAP |what the caps change|^2 at the corners of round outlines
    + the springs of wedges.py and clearances.py
    + _ANCHOR (|S - a| - slack)^2 for each point a of the mesh that was left behind,

subject to the conditions of `Conformity`. The factor f is the smoothing, and falls where finer unknowns were asked for.
At a fault the rigidity r and the firmness g grow from 1 and 0, and the trust w falls from 1 (see mending.py).
Each step is damped, and solved by conjugate gradients.
"""

from dataclasses import field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ...arrays import Bools, Floats, Ints, cross, dot, norm, record, unit
from ...brep.brep import Brep
from ...brep.patch import SQUARE
from ...measure.projection import FRAME
from ...mesh.columns import as_rows, cross_columns, dot_columns, norm_columns, unit_columns
from ...mesh.distortion import Distortion, effective_areas, facing_normals, linearise_distortion
from ...mesh.factorisation import Solve
from ...mesh.sparse import congruent, gram, scaled_rows, without_rounding
from ...parallel import meanwhile
from .clearances import Clearances
from .conformity import Conformity
from .exact_samples import ExactSamples
from .hierarchy import Hierarchy, Window
from .owners import Owners
from .sampler import Sampler
from .samples import bending_forces, even_energy, sample_sides
from .solver import StepSolver
from .springs import Springs
from .target import CageTarget
from .wedges import Wedges

_HOME = 0.008
_DAMPING = 0.02
_BENDING = 1e-3
_SHAPE = 0.025
_SOFTENING = 8.0  # f falls by this for each level
_YIELDING = 2.0  # g falls by this for each level
_SMALL = 12.0  # squares of the slack: a smaller quad resists distortion as if it had this area
_CAP = 0.3
_CURVE = 5.0  # or else small quads would spread over the outline of a small hole
_SMOOTH_CURVE = 0.1  # the outline of a face that is left tangentially is not clear in the mesh
_CORNER = 0.5
_ANCHOR = 1.0
_EPSILON = 0.3  # of the distortion's barrier
_OPENING = 3.0  # its hinge, in squares of the slack
_LONGEST_STEP = 0.05  # of the longest side
_STIFF = 0.03  # of a sample's weight: a tangent that is stiffer by this than its quad's is in the preconditioner
_RIDGE = 1e-7  # an offset and the coarser unknowns can stand for each other
_TYPICAL = 0.25  # the weight that stands for both the normal and the tangential ones in the preconditioner
_FINEST_SAMPLED = 3


@record
class Anchors:
    """Points of the mesh that pull on the places of the model nearest to them."""

    quad: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    uv: Floats = field(default_factory=lambda: np.empty((0, 2)))
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))


@record
class Weights:
    """How each quad is held."""

    detail: Ints  # (Q,) the level of its finest unknowns that serve the tolerance
    smoothing: Floats  # (Q,)
    firmness: Floats  # (Q,) with which it keeps the shape that it has in the cage
    rigidity: Floats  # (Q,)
    trust: Floats  # (Q,) in the mesh, as against the quad's own fairness
    pull: Floats  # (Q,) of its anchors
    wedges: Floats  # (4 Q,) as `thin_wedges` gives them
    has_crossed: Bools  # (Q,) or lies beside one that has
    slack: float  # how far a point of the mesh may be left behind
    folds: tuple[Ints, Floats]  # the quad and uv of each that has been seen, which are sampled from then on

    @classmethod
    def even(cls, quads: int, smoothing: float, slack: float) -> "Weights":
        no_folds = np.empty(0, dtype=np.int64), np.empty((0, 2))
        rigidity, trust, pull = np.ones((3, quads))
        detail, firmness, wedges = np.zeros(quads, np.int64), np.zeros(quads), np.zeros(4 * quads)
        return cls(
            detail, np.full(quads, smoothing), firmness, rigidity, trust, pull, wedges, detail > 0, slack, no_folds
        )


class CageFitter:
    """Fits the unknowns (K, 3) in one window, from `start`, keeping near to `home` along the surface."""

    def __init__(
        self, space: Hierarchy, window: Window, target: CageTarget, weights: Weights, start: Floats, home: Floats
    ) -> None:
        self.space, self.window, self._target, self._weights = space, window, target, weights
        home = space.mirrored(home)
        detail = np.minimum(np.maximum(weights.detail, space.levels - 1) + (weights.rigidity > 1), _FINEST_SAMPLED)
        scales = _BENDING * window.moves / _SOFTENING**weights.detail
        firmness = _BENDING * window.moves * weights.firmness / _YIELDING**weights.detail
        bending = scales * weights.smoothing + firmness
        tags = space.cage.tags
        is_exact = tags.primitive_of >= 0
        trust = np.where(is_exact, 1.0, weights.trust)
        self._sampler = Sampler(space, np.where(window.moves, detail, -1), weights.folds, bending)
        self.samples = self._sampler.samples
        quad, uv = self.samples.quad, self.samples.uv
        at_home = self._sampler.evaluate(home)[0]
        self._home = at_home[0]
        self._speeds = _wanted_speeds(target.side_lengths[quad], uv, norm_columns(at_home[1:].swapaxes(0, 1)))

        curves = target.free_curves(space.cage)
        self._curve_halves, curve_uv, lengths = sample_sides(curves[window.moves[curves // 4]], weights.detail)
        self._curve_rows = space.rows(self._curve_halves // 4, curve_uv)
        is_smooth = (~space.cage.tags.creases & (space.cage.topology.twin >= 0))[self._curve_halves]
        self._curve_weights = np.where(is_smooth, _SMOOTH_CURVE, _CURVE) * lengths
        self._curve_weights *= 0.5 ** weights.detail[self._curve_halves // 4]
        self._shares = self.samples.weights * trust[quad]
        self._on_free = np.flatnonzero(~is_exact[quad])
        self._exact = ExactSamples(tags.primitives, tags.primitive_of[quad])
        self._is_exact, self._hinges, self._shape_weights = is_exact[quad], *self._against_distortion(is_exact)

        wedges = weights.wedges * np.repeat(window.moves, 4)
        self._props: list[Wedges | Clearances] = [Wedges(space, wedges, weights.slack)] if wedges.any() else []
        if len(crossed := np.flatnonzero(weights.has_crossed & window.moves)):
            self._props.append(Clearances(space, target.surface, crossed, weights.slack))

        is_offset = np.arange(len(start)) >= len(space.cage.is_fixed)
        # Smoothing the surface itself would shrink a whisker to nothing, so mending smooths the way from home.
        homeward = bending_forces(space, firmness, home)
        corners = space.rows(target.corners // 4, SQUARE[target.corners % 4])
        to_corners = corners.T @ diags_array(_CORNER * weights.trust[target.corners // 4])
        self._constant = csr_array(diags_array(_RIDGE * is_offset) + to_corners @ corners)
        # Polishing makes these caps smaller, which moves the surface by as much as they change it.
        self._constant += _CAP * gram(space.cap_changes(space.cage.at_round_corner & window.moves))
        self._constant_forces = to_corners @ target.corner_points + homeward

        points, du, dv = frames = self._sampler.evaluate(space.mirrored(start))[0]
        own = unit_columns(cross_columns(du, dv))
        self._faces = target.surface.find(*self._of_free(points, own)).face
        outward = self._exact.measure(points)[0]
        outward[:, self._on_free] = target.surface.outward.take(self._faces, axis=0).T
        shape = self._distortion(frames, own, outward)
        self._solver = meanwhile(lambda: StepSolver(space, window, self._stiffness(shape, 3 * bending)))
        self._conformity = Conformity(space, target.pinned, target.pin_points, window, is_rough=True)
        self.unknowns, self._has_stepped = self._conformity.restore(start), False
        self.determinants = shape.determinants  # at the samples, before the last step
        self.areas = np.zeros(len(weights.detail))  # of the quads, likewise

    def _stiffness(self, shape: Distortion, bending: Floats) -> csr_array:
        """One matrix that stands for the springs in all three directions.

        Each quad gets their mean, without its caps, and only the stiffest count on their own.
        """
        quad, uv, weights, is_gauss = self.samples
        tangents = (shape.stiffness + (shape.opening**2).sum(axis=1)) / 2
        springs = np.vstack([_TYPICAL * self._shares, tangents])
        means = np.stack([np.bincount(quad, own, len(bending)) for own in springs * is_gauss])
        rows = []
        for order, own in zip(FRAME, springs - 3 * means[:, quad] * weights * is_gauss, strict=True):
            chosen = np.flatnonzero(own > _STIFF * self._shares)
            rows.append(scaled_rows(self.space.local_rows(quad[chosen], uv[chosen], *order), np.sqrt(own[chosen])))
        stiffest = gram(without_rounding(vstack(rows, format="csr") @ self.space.stencils))
        even = even_energy(self.space, np.vstack([bending, means]).T, with_caps=False)
        on_curves = gram(scaled_rows(self._curve_rows, np.sqrt(self._curve_weights / 2)))
        return csr_array(congruent(self.space.vertices, stiffest + even) + on_curves + self._constant)

    def step(self, anchors: Anchors, offsets: Floats) -> None:
        """Take one step. `offsets` (Q,) are how far outside the mesh each quad should lie, to keep the volume."""
        quad, _, weights, is_gauss = self.samples
        shares = self._shares
        frames, coefficients = self._evaluated
        points, areas = frames[0], cross_columns(frames[1], frames[2])
        own = unit_columns(areas)
        self.areas[:] = np.bincount(quad, weights * is_gauss * norm_columns(areas), len(self.areas))
        normals, outward, heights = self._measure(points, own)
        shape, rigidity = self._distortion(frames, own, outward), self._weights.rigidity[quad]
        self.determinants = shape.determinants
        drag = shares * (_HOME + _DAMPING + (1 - dot_columns(own, normals)).clip(0, 1) / 4)
        homeward = _HOME / np.sqrt(rigidity) * (self._home - points)
        pulls = homeward + normals * (heights + offsets[quad] - dot_columns(homeward, normals))
        springs = [one for one in (self._curve_springs(), self._anchor_springs(anchors)) if one is not None]
        springs += [one.springs(self.unknowns) for one in self._props]

        on_samples = _sample_hessian(drag, normals * np.sqrt(shares - drag), shape)

        def resist(change: Floats) -> Floats:
            moves, bent = self._sampler.evaluate(change, np.float32)  # a step is solved to two digits
            total = self._sampler.gather(on_samples(moves), bent) + self._constant @ change
            return sum((one.resist(change) for one in springs), total)

        forces = self._sampler.gather(np.stack([shares * pulls, *shape.forces]), -coefficients)
        forces += self._constant_forces - self._constant @ self.unknowns
        forces = sum((one.forces(one.wanted) for one in springs), forces)
        change = self._solver().solve(resist, self._conformity.project, forces)
        change /= max(float(norm_columns(self._sampler.evaluate(change, np.float32)[0][0]).max()) / _LONGEST_STEP, 1.0)
        self.unknowns = self._conformity.restore(self.unknowns + change, relinearise=not self._has_stepped)
        self._has_stepped = True  # later steps hardly turn the outlines
        del self._evaluated

    @cached_property
    def _evaluated(self) -> tuple[Floats, Floats]:
        return self._sampler.evaluate(self.unknowns)

    def model(self, earlier: Brep | None = None) -> Brep:
        """Return the present model, which is quicker with one from an earlier step."""
        space, unknowns = self.space, self.unknowns
        return space.moved(earlier, unknowns, self.window.moves) if earlier else space.model(unknowns)

    def owners(self) -> Owners:
        """Return which of the window's free samples stands for each point of the mesh."""
        quad, uv = self.samples.quad[self._on_free], self.samples.uv[self._on_free]
        points = as_rows(self._evaluated[0][0].take(self._on_free, axis=1))
        return Owners(self._target.surface, quad, uv, points, self._faces)

    def cone_volumes(self, apex: Floats) -> Floats:
        """Return about the volume (Q,) of the cone from `apex` over each quad in the window, from its samples."""
        quad, _, weights, is_gauss = self.samples
        points, du, dv = self._evaluated[0]
        flux = dot_columns(points - apex[:, None], cross_columns(du, dv))
        return np.bincount(quad, weights * is_gauss * flux / 3, len(self.areas)).astype(np.float64)

    def _of_free(self, points: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """The rows (N, 3) of the samples that lie on no primitive."""
        return as_rows(points.take(self._on_free, axis=1)), as_rows(normals.take(self._on_free, axis=1))

    def _measure(self, points: Floats, own_normals: Floats) -> tuple[Floats, Floats, Floats]:
        """The direction to the target, the target's smooth normal, and how far outward the target is."""
        surface, free = self._target.surface, self._on_free
        loose, facing = self._of_free(points, own_normals)
        feet = surface.follow(loose, facing, self._faces, self._weights.slack / 2)
        self._faces, towards = feet.face, surface.normals_towards(loose, feet)
        outward, heights = self._exact.measure(points)
        normals = outward.copy()
        for axis in range(3):
            normals[axis, free], outward[axis, free] = towards[:, axis], surface.outward[:, axis].take(feet.face)
        heights[free] = dot(feet.points - loose, towards)
        return normals, outward, heights

    def _against_distortion(self, is_exact: Bools) -> tuple[Floats, Floats]:
        """The stiffness of each sample's hinge, and the weight of its barrier."""
        (quad, _, shares, _), rigidity, detail = self.samples, self._weights.rigidity, self._weights.detail
        # Opening a fold is worth a distance like the tolerance, however small the quad is.
        hinges = _OPENING * self._weights.slack**2 * rigidity[quad] * shares
        # A quad on a primitive cannot buckle, so it may be firm enough to pass a squeeze on to its neighbours.
        firmness = _SHAPE / 4.0**detail * np.where(is_exact, np.minimum(rigidity, 4.0) * 2.0**detail, 1.0)
        return hinges, firmness[quad] * shares * (effective_areas(self._speeds) + _SMALL * self._weights.slack**2)

    def _distortion(self, frames: Floats, own_normals: Floats, outward: Floats) -> Distortion:
        # Seen from its own normal, a squeezed quad could open by tilting out of its primitive.
        facing = np.where(self._is_exact, outward, facing_normals(own_normals, outward))
        return linearise_distortion(frames[1:], facing, self._speeds, self._shape_weights, _EPSILON, self._hinges)

    def _curve_springs(self) -> Springs | None:
        if self._target.curves is None or not len(self._curve_halves):
            return None
        points = self._curve_rows @ self.unknowns
        feet, tangents = self._target.curves.find(points, self._target.curve_of[self._curve_halves])
        one = unit(cross(tangents, np.eye(3)[np.abs(tangents).argmin(axis=1)]))
        ways = np.concatenate([one, cross(tangents, one)])
        rows = self._curve_rows[np.tile(np.arange(len(points)), 2)]
        return Springs(rows, ways, np.tile(self._curve_weights, 2), dot(np.tile(feet - points, (2, 1)), ways))

    def _anchor_springs(self, anchors: Anchors) -> Springs | None:
        if not len(anchors.quad):
            return None
        rows, slack = self.space.rows(anchors.quad, anchors.uv), self._weights.slack
        offsets = anchors.points - rows @ self.unknowns
        excess = norm(offsets) - slack
        # An anchor that is only just slack stays on, so that the surface does not drop back at the next step.
        stiffness = (_ANCHOR * self._weights.pull / 4.0**self._weights.detail)[anchors.quad] * (
            1 + excess / (0.3 * slack)
        ).clip(0, 1)
        return Springs(rows, unit(offsets), stiffness, excess.clip(0, 4 * slack))


def _sample_hessian(drag: Floats, normals: Floats, shape: Distortion) -> Solve:
    """The stiffness of each sample's point and tangents (3, 3, N): a diagonal, and two terms of rank one."""
    terms = np.vstack([drag, shape.stiffness])[:, None], normals, shape.opening
    diagonal, across, opening = (term.astype(np.float32) for term in terms)

    def resist(moves: Floats) -> Floats:
        forces = diagonal * moves
        forces[0] += across * np.einsum("kn,kn->n", across, moves[0])
        forces[1:] += opening * np.einsum("tkn,tkn->n", opening, moves[1:])
        return forces

    return resist


def _wanted_speeds(sides: Floats, uv: Floats, at_home: Floats) -> Floats:
    """(2, N) between what the sides (N, 4) of each sample's quad give, and what the cage's own surface has."""
    along_u = sides[:, 0] + uv[:, 1] * (sides[:, 2] - sides[:, 0])
    along_v = sides[:, 3] + uv[:, 0] * (sides[:, 1] - sides[:, 3])
    even = np.stack([along_u, along_v])
    return np.sqrt(even * np.maximum(at_home, 0.4 * even))
