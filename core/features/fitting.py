"""The plane or the cylinder nearest to points, by least squares. Normals (N, 3), as long as areas, give the side."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, dot, norm, unit
from ..brep.shapes import Cylinder, Plane, Shape, frame

_MOST_POINTS = 3000
_STEPS = 6


def fit_plane(points: Floats, normals: Floats) -> Plane:
    centre = points.mean(axis=0)
    axis = np.linalg.eigh((points - centre).T @ (points - centre))[1][:, 0]
    return Plane(centre, axis if axis @ normals.sum(axis=0) >= 0 else -axis)


def fit_cylinder(points: Floats, normals: Floats, centres: Floats) -> Cylinder:
    """The normals, which stand at `centres`, lie across the axis; the points then lie on a circle."""
    axis, middle = np.linalg.eigh(normals.T @ unit(normals))[1][:, 0], points.mean(axis=0)
    across = frame(axis)
    flat = (points - middle) @ across.T
    centre = np.linalg.lstsq(np.column_stack([2 * flat, np.ones(len(flat))]), dot(flat, flat), rcond=None)[0][:2]
    guess = Cylinder(middle + centre @ across, axis, float(norm(flat - centre).mean()), hole=False)
    return _improved(replace(guess, hole=bool(dot(guess.normals(centres), normals).sum() < 0)), points, turning=True)


def refit(shape: Shape, points: Floats, turning: bool = True) -> Shape:
    """The nearest shape of the same kind and side; with the same direction unless `turning`."""
    if isinstance(shape, Cylinder):
        return _improved(shape, points, turning)
    return fit_plane(points, shape.axis[None]) if turning else Plane(points.mean(axis=0), shape.axis)


def scatter(shape: Shape, points: Floats) -> float:
    """The standard deviation of the points about the shape, taken from the median so that strays do not count."""
    return 1.48 * float(np.median(np.abs(shape.heights(points))))


def _improved(cylinder: Cylinder, points: Floats, turning: bool) -> Cylinder:
    """Gauss-Newton steps on the radius, the place of the axis and its direction."""
    points = points[:: 1 + len(points) // _MOST_POINTS]
    cylinder = replace(cylinder, point=cylinder.point + cylinder.levels(points).mean() * cylinder.axis)
    for _ in range(_STEPS):
        across, spokes = frame(cylinder.axis), cylinder.spokes(points)
        outward = unit(spokes) @ across.T
        slopes = np.column_stack([np.ones(len(points)), outward, turning * outward * cylinder.levels(points)[:, None]])
        step = np.linalg.lstsq(slopes, norm(spokes) - cylinder.radius, rcond=1e-9)[0]
        axis = unit(cylinder.axis + step[3:] @ across) if turning else cylinder.axis
        cylinder = Cylinder(cylinder.point + step[1:3] @ across, axis, float(cylinder.radius + step[0]), cylinder.hole)
        if np.abs(step).max() < 1e-10:
            break
    return cylinder
