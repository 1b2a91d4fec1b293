"""The mesh that the patches are laid out on."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..prepare.narrows import widened
from .cuts import Cuts, cut_open
from .features import Features


@dataclass(frozen=True, eq=False)
class Ground:
    """Cut open along its features, and with its slits and blades rounded elsewhere."""

    vertices: Floats
    faces: Ints
    cuts: Cuts | None
    rounded: float  # what was narrower than this has been widened

    @classmethod
    def of(cls, features: Features, tolerance: float) -> "Ground":
        surface, exact = features.surface, features.shape_of >= 0
        held = surface.marked(surface.faces[exact]) | surface.marked(features.creases)
        wide, rounded = widened(surface, tolerance, held)
        if not features:
            return cls(wide.vertices, wide.faces, None, rounded)
        if rounded:  # what was held has new numbers, but is where it was
            shape_of = np.full(len(wide.faces), -1)
            centres = cKDTree(wide.vertices[wide.faces].mean(axis=1), balanced_tree=False)
            shape_of[centres.query(surface.vertices[surface.faces[exact]].mean(axis=1))[1]] = features.shape_of[exact]
            creases = cKDTree(wide.vertices, balanced_tree=False).query(surface.vertices[features.creases])[1]
            features = Features(wide, features.shapes, shape_of, creases)
        return cls(*cut_open(features), rounded)
