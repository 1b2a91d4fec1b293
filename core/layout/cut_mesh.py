"""The mesh that the patches are laid out on."""

import numpy as np

from ..arrays import Floats, Ints, record
from ..beams.beams import Beams
from ..beams.hollowing import cut_out_struts
from ..features.cuts import Cuts, cut_open
from ..features.features import Features
from ..mesh.corners import find_half_edges
from ..mesh.triangle_mesh import all_in
from ..prepare.thin_features import enforce_min_width


@record
class CutMesh:
    """Cut open along its features, without its struts, and with its slits and blades rounded elsewhere."""

    vertices: Floats
    faces: Ints
    cuts: Cuts | None
    rounded: float  # what was narrower than this has been widened
    beams: Beams | None

    @classmethod
    def of(cls, features: Features, tolerance: float, beams: Beams | None = None) -> "CutMesh":
        features, rounded = widen_thin_parts(features, tolerance)
        if beams and beams.struts:
            features, beams = cut_out_struts(features, beams)
        if not features and not (beams and beams.struts):
            return cls(features.mesh.vertices, features.mesh.faces, None, rounded, beams)
        return cls(*cut_open(features, beams.rings if beams else None), rounded, beams)


def widen_thin_parts(features: Features, tolerance: float) -> tuple[Features, float]:
    """Return the features on a mesh whose slits and blades leave a surface room to turn, and the width given them."""
    mesh, held = features.mesh, features.held
    wide, rounded = enforce_min_width(mesh, tolerance, held)
    if not rounded:
        return features, rounded
    # Faces between held vertices are as they were, and are known by their first sides.
    primitive_of = np.full(len(wide.faces), -1)
    rows = np.flatnonzero(all_in(wide.faces, wide.marked(np.flatnonzero(held))))
    halves = find_half_edges(mesh.faces.T.copy(), wide.faces[rows, 0], wide.faces[rows, 1], len(held))
    primitive_of[rows] = np.where(halves < 0, -1, features.primitive_of.take(halves, mode="wrap"))
    creases = (np.cumsum(wide.marked(wide.faces)) - 1).take(features.creases)
    return Features(wide.compact(), features.primitives, primitive_of, creases), rounded
