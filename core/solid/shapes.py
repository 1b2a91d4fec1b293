"""Elementary surfaces as rows of numbers, so that many are fitted at once.

A row is a point on the axis, the axis, the radius, and last a cone's angle or the radius of a torus's tube.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from ..arrays import Bools, Floats, cross, dot, norm, unit
from ..brep.primitives import Cylinder, Plane
from ..brep.revolved import Cone, Sphere, Torus
from ..mesh.frames import perpendicular
from .surfaces import Elementary

POINT, AXIS, RADIUS, LAST, WIDTH = slice(0, 3), slice(3, 6), 6, 7, 8
_AT_APEX = 0.02  # of the largest distance from the axis
_DAMPING = 1e-13  # of the largest curvature of the sum of squares; it also settles what the points leave open


class Kind(IntEnum):
    """From the simplest on."""

    PLANE = 0
    CYLINDER = 1
    CONE = 2
    SPHERE = 3
    TORUS = 4


def distances_from(kind: Kind, rows: Floats, points: Floats) -> Floats:
    """Return the signed distances (..., N) of points (..., N, 3) from the surfaces (..., 8)."""
    offsets, level = _levels(rows, _as_columns(points))
    return level if kind is Kind.PLANE else _from_meridian(kind, rows, _spokes(rows, offsets, level)[1], level)[0]


def measure(kind: Kind, rows: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return the same distances, and their gradients (..., N, 8) by the numbers of the rows.

    The first three of a gradient are minus the surface's own normal.
    """
    offsets, level = _levels(rows, _as_columns(points))
    system = _linearised(kind, rows, level, *_spokes(rows, offsets, level))
    return system[..., WIDTH, :], system[..., :WIDTH, :].swapaxes(-1, -2)


def _as_columns(points: Floats) -> Floats:
    """Points (..., N, 3) as (..., 3, N), on which each operation is several times as fast."""
    return np.ascontiguousarray(points.swapaxes(-1, -2))


def _levels(rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """The vector from the surface's point to each point, and its level along the axis."""
    offsets = columns - rows[..., POINT, None]
    return offsets, (rows[..., None, AXIS] @ offsets)[..., 0, :]


def _spokes(rows: Floats, offsets: Floats, level: Floats) -> tuple[Floats, Floats]:
    """The vector from the axis to each point, and its length."""
    spokes = offsets - level[..., None, :] * rows[..., AXIS, None]
    return spokes, np.sqrt(np.einsum("...kn,...kn->...n", spokes, spokes))


def _from_meridian(
    kind: Kind, rows: Floats, reach: Floats, level: Floats
) -> tuple[Floats, Floats | float, Floats | float]:
    """The signed distance from the meridian, and its normal's components across and along the axis."""
    radius, last = rows[..., None, RADIUS], rows[..., None, LAST]
    if kind is Kind.PLANE:
        return level, 0.0, 1.0
    if kind is Kind.CYLINDER:
        return reach - radius, 1.0, 0.0
    if kind is Kind.CONE:
        across, along = np.cos(last), -np.sin(last)
        return (reach - radius) * across + level * along, across, along
    aside, tube = (reach - radius, last) if kind is Kind.TORUS else (reach, radius)
    length = np.sqrt(aside * aside + level * level) + 1e-30
    return length - tube, aside / length, level / length


def _linearised(kind: Kind, rows: Floats, level: Floats, spokes: Floats, reach: Floats) -> Floats:
    """(..., 9, N): the gradients of the distances, and last the distances."""
    system = np.zeros((*level.shape[:-1], WIDTH + 1, level.shape[-1]))
    system[..., WIDTH, :], across, along = _from_meridian(kind, rows, reach, level)
    if kind is Kind.PLANE:
        system[..., POINT, :], system[..., AXIS, :] = -rows[..., AXIS, None], spokes
        return system
    inward = -across / (reach + 1e-30)
    np.multiply(spokes, inward[..., None, :], out=system[..., POINT, :])
    np.multiply(spokes, (along + inward * level)[..., None, :], out=system[..., AXIS, :])
    system[..., RADIUS, :] = -1 if kind is Kind.SPHERE else -across
    if isinstance(along, np.ndarray):
        system[..., POINT, :] -= along[..., None, :] * rows[..., AXIS, None]
    if kind is Kind.CONE:
        system[..., LAST, :] = (reach - rows[..., None, RADIUS]) * along - level * across
    elif kind is Kind.TORUS:
        system[..., LAST, :] = -1
    return system


def refine(
    kind: Kind, rows: Floats, points: Floats, weights: Floats | Callable[[Floats], Floats], steps: int
) -> Floats:
    """Return the rows (S, 8) after Gauss-Newton steps towards their points (S, N, 3), which have weights (S, N).

    The weights may be a function of the distances before each step.
    """
    columns = _as_columns(points)
    for _ in range(steps):
        offsets, level = _levels(rows, columns)
        spokes, reach = _spokes(rows, offsets, level)
        system = _linearised(kind, rows, level, spokes, reach)
        present = weights(system[..., WIDTH, :]) if callable(weights) else weights
        system *= present[..., None, :]
        if kind is Kind.CONE:
            is_near = (reach < _AT_APEX * reach.max(axis=-1, keepdims=True)) & (present > 0)
            if is_near.any():
                system = np.concatenate([system, _apex_offsets(rows, is_near, level, spokes)], axis=-1)
        rows = moved(rows, -_least_squares(system))
    return rows


def _apex_offsets(rows: Floats, is_near: Bools, level: Floats, spokes: Floats) -> Floats:
    """More columns (..., 9, 3) that hold a lone point near the axis on it, since one circle lets a cone tip."""
    is_apex = is_near & (is_near.sum(axis=-1, keepdims=True) == 1)
    across = np.eye(3) - rows[..., AXIS, None] * rows[..., None, AXIS]
    system = np.zeros((*rows.shape[:-1], WIDTH + 1, 3))
    system[..., POINT, :] = -is_apex.any(axis=-1)[..., None, None].astype(float) * across
    system[..., AXIS, :] = -(is_apex * level).sum(axis=-1)[..., None, None] * across
    system[..., WIDTH, :] = (is_apex[..., None, :] * spokes).sum(axis=-1)
    return system


def moved(rows: Floats, change: Floats) -> Floats:
    """Return the rows with that change, and their axes at length one again."""
    rows = rows + change
    rows[..., AXIS] = unit(rows[..., AXIS])
    return rows


def guess(kind: Kind, points: Floats, weights: Floats, triangles: Floats) -> Floats:
    """Return rows (S, 8) near the surfaces of these points (S, N, 3), on which the triangles (S, T, 3, 3) lie.

    The points must be centred, and of about unit size.
    """
    rows = np.zeros((len(points), WIDTH))
    columns = _as_columns(points)
    if kind is Kind.SPHERE:
        rows[:, POINT], rows[:, RADIUS] = _round_through(columns, weights)
        rows[:, AXIS] = 0.0, 0.0, 1.0
        return rows
    sides = triangles[:, :, 1:] - triangles[:, :, :1]
    normals = unit(cross(sides[:, :, 0], sides[:, :, 1]))
    if kind is Kind.TORUS:
        centre, axis = _axis_of_revolution(triangles, normals)
    else:
        axis = _least_direction(normals - normals.mean(axis=1, keepdims=True) if kind is Kind.CONE else normals)
        first = perpendicular(axis)
        frames = np.stack([first, cross(axis, first), axis], axis=1)
        local = frames @ columns
        # On a cone, the square of the distance from the axis is a quadratic in the level.
        terms = (local[:, 2], local[:, 2] ** 2) if kind is Kind.CONE else ()
        centre = (_round_through(local[:, :2], weights, *terms)[0][:, None] @ frames[:, :2])[:, 0]

    rows[:, POINT], rows[:, AXIS] = centre, axis
    offsets, level = _levels(rows, columns)
    reach = _spokes(rows, offsets, level)[1]
    if kind is Kind.TORUS:
        tube_centre, rows[:, LAST] = _round_through(np.stack([reach, level], axis=1), weights)
        rows[:, RADIUS], rows[:, POINT] = tube_centre[:, 0], centre + tube_centre[:, 1:] * axis
    elif kind is Kind.CONE:
        rows[:, RADIUS], slope = _least_squares(np.stack([weights, weights * level, weights * reach], axis=1)).T
        rows[:, LAST] = np.arctan(slope)
    else:
        rows[:, RADIUS] = dot(weights, weights * reach) / (dot(weights, weights) + 1e-30)
    return rows


def scaled(kind: Kind, rows: Floats, factors: Floats, then_add: Floats) -> Floats:
    """Return the rows (S, 8), each scaled about the origin and then translated."""
    rows = rows.copy()
    rows[:, POINT] = rows[:, POINT] * factors[:, None] + then_add
    rows[:, RADIUS] *= factors
    rows[:, LAST] *= factors if kind is Kind.TORUS else 1.0
    return rows


def is_proper(kind: Kind, rows: Floats, largest: float) -> Bools:
    """Return whether each row is truly of its kind, with radii below `largest`, and no simpler surface in disguise."""
    radius, last = rows[..., RADIUS], rows[..., LAST]
    is_sound = np.isfinite(rows).all(axis=-1) & (np.abs(radius) < largest)
    if kind is Kind.CONE:
        return np.asarray(is_sound & (np.abs(np.sin(2 * last)) > 2e-3) & (np.abs(last) < np.pi / 2))
    if kind is Kind.TORUS:
        return np.asarray(is_sound & (last > 0) & (last < largest) & (radius > 1e-3 * last))
    return np.asarray(is_sound & (radius > 0))


def as_surface(kind: Kind, row: Floats, hole: bool, near: Floats) -> Elementary:
    """Return the surface of a row. Where its point is free to slide, it comes as close as it can to `near`."""
    point, axis, radius, last = row[POINT], row[AXIS], float(row[RADIUS]), float(row[LAST])
    level = float((near - point) @ axis)
    if kind is Kind.PLANE:
        return Plane(near - level * axis, -axis if hole else axis)
    if kind is Kind.CYLINDER:
        return Cylinder(point + level * axis, axis, radius, hole)
    if kind is Kind.CONE:
        return Cone(point + level * axis, axis * np.sign(last), radius + level * float(np.tan(last)), hole, abs(last))
    return Sphere(point, axis, radius, hole) if kind is Kind.SPHERE else Torus(point, axis, radius, hole, last)


def _least_squares(system: Floats) -> Floats:
    """The factors (..., K) of the first rows of (..., K + 1, N) whose sum comes nearest to the last row."""
    products = system[..., :-1, :] @ system.swapaxes(-1, -2)
    grams, sums = products[..., :-1], products[..., -1:]
    if not np.isfinite(products).all():
        np.nan_to_num(grams, copy=False)
    diagonal = np.einsum("...kk->...k", grams)
    diagonal += _DAMPING * diagonal.max(axis=-1, keepdims=True) + 1e-30
    return np.linalg.solve(grams, sums)[..., 0]


def _least_direction(vectors: Floats) -> Floats:
    return np.linalg.eigh(vectors.swapaxes(1, 2) @ vectors)[1][..., 0]


def _round_through(columns: Floats, weights: Floats, *terms: Floats) -> tuple[Floats, Floats]:
    """The centre and radius of the algebraic circle or sphere (Kåsa 1976), which may have further free `terms`."""
    size = columns.shape[1]
    others = np.ones_like(weights), *terms, np.einsum("skn,skn->sn", columns, columns)
    system = np.concatenate([2 * columns, *(one[:, None] for one in others)], axis=1)
    system *= weights[:, None]
    solution = _least_squares(system)
    centre = solution[:, :size]
    return centre, np.sqrt(np.abs(solution[:, size] + dot(centre, centre)))


def _axis_of_revolution(triangles: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """A point and the direction of the line that all normals meet (Pottmann and Randrup 1998).

    Those through the circumcentres meet it exactly, if each triangle has a side along a parallel circle.
    """
    a, b = (triangles[:, :, k] - triangles[:, :, 0] for k in (1, 2))
    twice = 2 * dot(cross(a, b), normals)[..., None] + 1e-12
    to_centre = cross(dot(a, a)[..., None] * b - dot(b, b)[..., None] * a, normals) / twice
    weights = 1 / (0.3 + norm(to_centre))[..., None]
    moments, normals = weights * cross(triangles[:, :, 0] + to_centre, normals), weights * normals
    follows = np.linalg.solve(normals.swapaxes(1, 2) @ normals + 1e-12 * np.eye(3), normals.swapaxes(1, 2) @ moments)
    axis = _least_direction(moments - normals @ follows)
    return cross(axis, -(follows @ axis[..., None])[..., 0]), axis
