"""Boxes round control points, which enclose the patches too."""

import numpy as np

from ..arrays import Floats
from ..mesh.columns import as_rows
from .brep import Brep


def patch_boxes(brep: Brep) -> tuple[Floats, Floats]:
    """Return the lowest and the highest coordinates, each (Q, 3), of each patch's control points."""
    return as_rows(brep.boxes[0]), as_rows(brep.boxes[1])


def control_box(brep: Brep) -> tuple[Floats, Floats]:
    """Return the lowest and the highest coordinates, each (3,), of all control points."""
    return brep.boxes[0].min(axis=1), brep.boxes[1].max(axis=1)


def longest_side(brep: Brep) -> float:
    """Return the longest side of the surface's bounding box, from samples, since control points stand off it."""
    t = np.linspace(0, 1, 7)
    points = np.concatenate([group.grid(t, t).reshape(-1, 3) for group in brep.groups])
    return float(np.ptp(points, axis=0).max())
