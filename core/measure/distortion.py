"""How far a sheet's flattening is from keeping areas and right angles."""

from dataclasses import replace

import numpy as np

from ..arrays import TINY, cross_2d, dot, unit
from ..layout.stages import Layout
from ..mesh.geometry import face_areas
from ..report import Report


def with_distortion(report: Report, layout: Layout) -> Report:
    stretch, shear = _distortion(layout)
    notes = ("Split the shape by a plane; the two patches meet there at a slight crease.",) * (report.patches - 1)
    return replace(report, stretch=stretch, shear_degrees=shear, notes=report.notes + notes)


def _distortion(layout: Layout) -> tuple[float, float]:
    """Means by area: the factor by which a face is too large or too small, and the degrees off a right angle."""
    corners, areas = layout.vertices[layout.faces], face_areas(layout.vertices, layout.faces) + TINY
    (a, b), (p, q) = (np.moveaxis(values[:, 1:] - values[:, :1], 1, 0) for values in (corners, layout.uv))
    flat = np.abs(cross_2d(p, q)) + TINY
    along_u, along_v = a * q[:, 1:] - b * p[:, 1:], b * p[:, :1] - a * q[:, :1]
    stretch = np.abs(np.log(flat / flat.sum()) - np.log(areas / areas.sum()))
    shear = np.arcsin(np.abs(dot(unit(along_u), unit(along_v))).clip(0, 1))
    return float(np.exp(np.average(stretch, weights=areas))), float(np.degrees(np.average(shear, weights=areas)))
