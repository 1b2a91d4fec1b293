"""The mesh that the patches are laid out on."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..beams.beams import Beams
from ..beams.hollowing import hollowed
from ..features.cuts import Cuts, cut_open
from ..features.features import Features
from ..prepare.narrows import widened


@dataclass(frozen=True, eq=False)
class Ground:
    """Cut open along its features, without its struts, and with its slits and blades rounded elsewhere."""

    vertices: Floats
    faces: Ints
    cuts: Cuts | None
    rounded: float  # what was narrower than this has been widened
    beams: Beams | None

    @classmethod
    def of(cls, features: Features, tolerance: float, beams: Beams | None = None) -> "Ground":
        features, rounded = _widened(features, tolerance)
        if beams and beams.struts:
            features, beams = hollowed(features, beams)
        if not features and not (beams and beams.struts):
            return cls(features.surface.vertices, features.surface.faces, None, rounded, beams)
        return cls(*cut_open(features, beams.rings if beams else None), rounded, beams)


def _widened(features: Features, tolerance: float) -> tuple[Features, float]:
    surface, exact = features.surface, features.shape_of >= 0
    wide, rounded = widened(surface, tolerance, features.held)
    if not features or not rounded:
        return features or Features.none(wide), rounded
    # What was held has new numbers, but is where it was.
    shape_of = np.full(len(wide.faces), -1)
    centres = cKDTree(wide.vertices[wide.faces].mean(axis=1), balanced_tree=False)
    shape_of[centres.query(surface.vertices[surface.faces[exact]].mean(axis=1))[1]] = features.shape_of[exact]
    creases = cKDTree(wide.vertices, balanced_tree=False).query(surface.vertices[features.creases])[1]
    return Features(wide, features.shapes, shape_of, creases), rounded
