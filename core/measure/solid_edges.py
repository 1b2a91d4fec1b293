"""How the faces of a solid meet along its edges. The longest side is one."""

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, cross, dot, norm, record, unit
from ..solid.curves import Curve, EllipticArc, Line
from ..solid.polylines import spread_over_spans
from ..solid.shells import faces_of_uses
from ..solid.solid import Solid
from ..solid.tessellation import rows_by_face

_SHARP_DEGREES = 1.0  # an edge whose median angle is larger is a crease
_STATIONS = (np.arange(9) + 0.5) / 9  # not the ends, which may be an apex
_STEP = 1e-4  # of the longest side, for the differences of normals


@record
class Joints:
    faces: Ints  # (E, 2) left and right of each edge, or -1
    seam_degrees: Floats  # (S, N) between the normals along the edges that are no creases
    curvature_jump: float  # as in `Seams`
    crease_length: float


def measure_joints(solid: Solid) -> Joints:
    """Sample the angle between the normals along each edge between two faces, and the curvatures at the smooth ones."""
    faces = faces_of_uses(solid)
    shared = np.flatnonzero((faces.min(axis=1) >= 0) & (faces[:, 0] != faces[:, 1]))
    curves = [solid.edges[edge].curve for edge in shared]
    lengths = np.array([_length(curve) for curve in curves])
    points = np.reshape([curve.at(_STATIONS) for curve in curves], (-1, len(_STATIONS), 3))
    normals = _normals(solid, faces[shared], np.stack([points, points], axis=1))
    degrees = np.degrees(np.arctan2(norm(cross(normals[:, 0], normals[:, 1])), dot(normals[:, 0], normals[:, 1])))
    is_smooth: Bools = np.sort(degrees, axis=1)[:, len(_STATIONS) // 2] <= _SHARP_DEGREES

    ahead = np.reshape([curves[k].at(_STATIONS + _STEP) for k in np.flatnonzero(is_smooth)], (-1, *points.shape[1:]))
    along = unit(ahead - points[is_smooth])
    sums, sizes = _curvatures(solid, faces[shared[is_smooth]], points[is_smooth], along, normals[is_smooth])
    # A part is never flatter than its own size, which keeps the figure small for a plane.
    size = lengths[is_smooth] @ (sizes.mean(axis=(1, 2)) + 1)
    jump = lengths[is_smooth] @ np.abs(sums[:, 0] - sums[:, 1]).mean(axis=1) / (size + TINY)
    return Joints(faces, degrees[is_smooth], float(jump), float(lengths[~is_smooth].sum()))


def _length(curve: Curve) -> float:
    if isinstance(curve, Line):
        return float(norm(curve.ends[1] - curve.ends[0]))
    if isinstance(curve, EllipticArc) and curve.is_circular:
        return curve.radii[0] * curve.sweep
    breaks = np.linspace(0, 1, 9) if isinstance(curve, EllipticArc) else curve.basis.breaks
    points = curve.at(spread_over_spans(breaks, 8 * len(breaks) + 32))
    fine, coarse = (norm(np.diff(points[::step], axis=0)).sum() for step in (1, 2))
    return float(fine + (fine - coarse) / 3)  # Richardson's extrapolation


def _normals(solid: Solid, faces: Ints, points: Floats) -> Floats:
    """The normals of the faces (E, 2) at their points (E, 2, ..., 3)."""
    flat = points.reshape(faces.size, *points.shape[2:])
    normals = np.empty_like(flat)
    for number, rows in rows_by_face(faces.ravel()):
        normals[rows] = solid.faces[number].surface.normals(flat[rows])
    return normals.reshape(points.shape)


def _curvatures(solid: Solid, faces: Ints, points: Floats, along: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """On both sides (E, 2, N): the sum of the principal curvatures, and the root of the sum of their squares."""
    inward = cross(normals, along[:, None]) * np.array([1, -1])[:, None, None]
    ways = np.stack([np.broadcast_to(along[:, None], inward.shape), inward], axis=-2)
    turns = (_normals(solid, faces, points[:, None, :, None] + _STEP * ways) - normals[..., None, :]) / _STEP
    return dot(turns, ways).sum(axis=-1), np.sqrt(dot(turns, turns).sum(axis=-1))
