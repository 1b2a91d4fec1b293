"""How smoothly neighbouring patches join."""

import numpy as np

from ..arrays import TINY, Floats, Ints, record
from ..brep.blocks import inner_sides
from ..brep.brep import Brep
from ..brep.patch import SQUARE
from ..mesh.columns import cross_columns, dot_columns, norm_columns, unit_columns

_SAMPLES = 23
_DOUBLED_BACK = 120.0  # degrees
SECOND_ORDER = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))


@record
class Seams:
    """The samples of S seams, from end to end."""

    patches: Ints  # (S, 2)
    points: Floats  # (S, N, 3)
    degrees: Floats  # (S, N) between the two normals
    curvature_jump: float  # the mean jump in curvature between blocks, over the mean curvature there; from 0 to 2


def on_sides(halves: Ints, t: Floats) -> tuple[Ints, Floats]:
    """Return the patch (H N,) and uv (H N, 2) at the parameters t (N,) along each of the half-edges (H,)."""
    start = SQUARE[halves % 4]
    end = SQUARE[(halves + 1) % 4]
    return np.repeat(halves // 4, len(t)), (start[:, None] + t[:, None] * (end - start)[:, None]).reshape(-1, 2)


def measure_seams(brep: Brep) -> Seams:
    """Sample the angle between normals and the jump in mean curvature along the edges between blocks, creases aside."""
    is_seam = ~brep.tags.creases & ~inner_sides(brep.topology, brep.block_of)
    halves = brep.topology.seams[is_seam[brep.topology.seams[:, 0]]]
    t = np.linspace(0.0, 1.0, _SAMPLES)
    left, right = (brep.along_sides(halves[:, k], way, SECOND_ORDER) for k, way in enumerate((t, 1 - t)))
    normals = [unit_columns(cross_columns(side[1], side[2])) for side in (left, right)]
    degrees = np.degrees(np.arctan2(norm_columns(cross_columns(*normals)), dot_columns(*normals)))
    # With a common tangent plane only the curvature across the seam can jump, and so the sum of curvatures shows it.
    left_sum, left_size = _curvatures(left, normals[0])
    right_sum, right_size = _curvatures(right, normals[1])
    length = np.where(halves[:, 0] % 2 == 0, norm_columns(left[1]), norm_columns(left[2]))
    # A part is never flatter than its own size, which keeps the figure small for a plane.
    size = np.vdot(length, left_size + right_size) / 2 + length.sum() / np.ptp(brep.corners, axis=0).max()
    jump = float(np.vdot(length, np.abs(left_sum - right_sum)) / (size + TINY))
    return Seams(halves // 4, left[0].T.copy(), degrees.T.copy(), jump)


def doubled_back_patches(brep: Brep) -> Ints:
    """Return the patches at a seam where the normal all but turns over. Their meshes in CAD may intersect."""
    seams = measure_seams(brep)
    return np.unique(seams.patches[(seams.degrees > _DOUBLED_BACK).any(axis=1)])


def curvatures(derivatives: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Return the sum of the principal curvatures, and the root of the sum of their squares."""
    return _curvatures(np.moveaxis(derivatives, -1, 1), np.moveaxis(normals, -1, 0))


def _curvatures(derivatives: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """The same in columns."""
    _, du, dv, *second = derivatives
    e = dot_columns(du, du)
    f = dot_columns(du, dv)
    g = dot_columns(dv, dv)
    uu, uv, vv = (dot_columns(value, normals) for value in second)
    area = np.maximum(e * g - f * f, 1e-12 * e * g) + TINY
    total = (g * uu - 2 * f * uv + e * vv) / area
    product = (uu * vv - uv * uv) / area
    return total, np.sqrt(np.maximum(total**2 - 2 * product, 0.0))
