"""The terms of the fit that act at chosen places. Each is linear in the control points for one step."""

from functools import reduce

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import TINY, Floats, cross, dot, norm, record, unit
from ..brep.patch import SQUARE
from ..measure.deviations import Deviations
from ..measure.seams import on_sides
from .active_patches import ActivePatches
from .anisotropic_fairing import principal_axes
from .continuity import gluing_function
from .patch_operators import CELLS

_ANCHOR_STIFFNESS = 20  # in samples
_FOLDOVER_STIFFNESS = 3
_LEAST_AREA = 0.12  # of the patch's mean: a sample with less is about to fold
_KINK_STIFFNESS = 2e-4
_SLIVER_STIFFNESS = 0.08
_HAIRLINE_STIFFNESS = 3.0
_LEAST_WIDTH = 0.005  # of the longest side, unless the patch is short too
_LEAST_ASPECT = 0.3
_SEAM_SAMPLES = 8


@record
class PenaltyTerm:
    """The energy sum_k stiffness_k (s_k(x) - wanted_k)^2 / 2 of a movement x of the controls.

    Each s_k is linear: the sum over `parts` of (matrix @ x) . direction, with directions (K, 3).
    """

    parts: list[tuple[csr_array, Floats]]
    stiffness: Floats  # (K,)
    wanted: Floats  # (K,)

    def rhs(self) -> Floats:
        return self._transpose(self.wanted)

    def apply_hessian(self, movement: Floats) -> Floats:
        return self._transpose(
            reduce(np.add, (dot(matrix @ movement.T, direction) for matrix, direction in self.parts))
        )

    def _transpose(self, values: Floats) -> Floats:
        weighted = (self.stiffness * values)[:, None]
        return reduce(np.add, (matrix.T @ (weighted * direction) for matrix, direction in self.parts)).T


def anchor_term(space: ActivePatches, controls: Floats, anchors: Deviations, dead_band: float) -> PenaltyTerm:
    """Pull the surface to within `dead_band` of mesh points that it would leave behind, such as tips."""
    rows = space.rows(anchors.patch, anchors.uv)
    offset = anchors.mesh_point - rows @ controls.T
    excess = norm(offset) - dead_band
    # An anchor just inside the dead band stays on, so that the surface does not drop back at the next step.
    stiffness = (
        _ANCHOR_STIFFNESS / (CELLS << space.levels[anchors.patch]) ** 2 * (1 + excess / (0.2 * dead_band)).clip(0, 1)
    )
    return PenaltyTerm([(rows, unit(offset))], stiffness, excess.clip(0, 3 * dead_band))


def foldover_term(
    space: ActivePatches, du: Floats, dv: Floats, outward: Floats, foldover_weight: Floats
) -> PenaltyTerm:
    """Keep the Jacobian of each sample, seen from outside the mesh, above zero. All three arrays are (M, 3)."""
    normals = cross(du, dv)
    least = _LEAST_AREA * space.mean_by_patch(norm(normals))
    # Small is fine where the patch is tightly curved, as long as the two directions stay well apart.
    least = np.minimum(least, np.maximum(0.3 * norm(du) * norm(dv), least / 4))
    lack = least - dot(normals, outward)
    rows = np.flatnonzero(lack > 0)
    by_du, by_dv = cross(dv[rows], outward[rows]), cross(outward[rows], du[rows])
    scale = 1 / np.sqrt(dot(by_du, by_du) + dot(by_dv, by_dv) + least[rows] + TINY)
    patch = space.sample_patch[rows]
    uv = space.sample_uv[rows]
    parts = [
        (space.rows(patch, uv, du=1), by_du * scale[:, None]),
        (space.rows(patch, uv, dv=1), by_dv * scale[:, None]),
    ]
    stiffness = _FOLDOVER_STIFFNESS * foldover_weight[patch] / (CELLS << space.levels[patch]) ** 4.0
    return PenaltyTerm(parts, stiffness, lack[rows] * scale)


class SeamBending:
    """Resists a jump of curvature across seams, or a kink where the patches may have one.

    With n the inward direction and t the seam's, curvature is continuous if S_nn - a(t) S_nt has the same normal
    part on both sides.
    """

    def __init__(self, space: ActivePatches) -> None:
        g1_space = space.g1_space
        topology = space.g1_space.topology
        halves = topology.seams[(space.first_control[topology.seams // 4] >= 0).all(axis=1)]
        halves = halves[~g1_space.curves[halves[:, 0]] & ~g1_space.tags.flat[halves[:, 0] // 4]]
        t = (np.arange(_SEAM_SAMPLES) + 0.5) / _SEAM_SAMPLES
        gluings = g1_space.gluing[halves]
        sheared = gluing_function(t, gluings[:, :1], gluings[:, 1:]).ravel()
        sides = []
        for half, way, sign in ((halves[:, 0], t, 1.0), (halves[:, 1], 1 - t, -1.0)):
            patch, uv = on_sides(half, way)
            along = np.repeat(SQUARE[(half + 1) % 4] - SQUARE[half % 4], len(t), axis=0) ** 2
            twist = -sign * sheared * (along[:, 0] - along[:, 1])
            terms: tuple[tuple[Floats, int, int], ...] = ((along[:, 1], 2, 0), (twist, 1, 1), (along[:, 0], 0, 2))
            if not g1_space.spline_space.smooth:
                inward = sign * np.repeat(SQUARE[(half + 3) % 4] - SQUARE[half % 4], len(t), axis=0)
                terms = ((inward[:, 0], 1, 0), (inward[:, 1], 0, 1))
            sides.append(sum(diags_array(share) @ space.rows(patch, uv, du, dv) for share, du, dv in terms))
        self._jump = csr_array(sides[0] - sides[1])
        self._du = space.rows(patch, uv, du=1)
        self._dv = space.rows(patch, uv, dv=1)
        by_patch = np.zeros(len(space.levels))
        for group in space.groups:
            by_patch[group.members] = (
                group.operators.seam_stiffness if g1_space.spline_space.smooth else _KINK_STIFFNESS
            )
        self._stiffness = np.repeat(by_patch[halves // 4].min(axis=1), len(t)) / len(t)

    def term(self, controls: Floats) -> PenaltyTerm:
        normals = unit(cross(self._du @ controls.T, self._dv @ controls.T))
        return PenaltyTerm([(self._jump, normals)], self._stiffness, -dot(self._jump @ controls.T, normals))


def sliver_term(space: ActivePatches, du: Floats, dv: Floats, outward: Floats, hairline: float) -> PenaltyTerm:
    """Keep patches from thinning to slivers, which fairing alone would favour.

    Features may pinch a patch to nothing. There a far stiffer penalty keeps it a `hairline` wide.
    """
    turn, longest, across = principal_axes(du, dv)
    pinched = space.g1_space.curves.reshape(-1, 4).any(axis=1)[space.sample_patch] & (hairline > 0)
    across[pinched] = unit(cross(outward[pinched], longest[pinched]))
    width = dot(np.cos(turn) * dv - np.sin(turn) * du, across)
    length = space.mean_by_patch(norm(longest))
    lack = np.minimum(_LEAST_WIDTH, _LEAST_ASPECT * length) - width
    dire = np.minimum(hairline, _LEAST_ASPECT * length / 2) - width
    rows = np.flatnonzero(lack > 0)
    patch = space.sample_patch[rows]
    uv = space.sample_uv[rows]
    turn = turn[rows]
    across = across[rows]
    parts = [
        (space.rows(patch, uv, du=1), -np.sin(turn) * across),
        (space.rows(patch, uv, dv=1), np.cos(turn) * across),
    ]
    # That stays on a little beyond the hairline, so that the patch does not snap shut at the next step.
    hard = np.where(pinched[rows], _HAIRLINE_STIFFNESS, 0.0) * (1 + 3 * dire[rows] / (hairline + TINY)).clip(0, 1)
    wanted = (_SLIVER_STIFFNESS * lack[rows] + hard * dire[rows].clip(0)) / (_SLIVER_STIFFNESS + hard)
    return PenaltyTerm(
        parts, (_SLIVER_STIFFNESS + hard) * space.sample_weight[rows] / 4.0 ** space.levels[patch], wanted
    )
