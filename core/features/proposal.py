"""What was found on the working mesh, as marks on the given one."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Ints, dot, unit
from ..brep.shapes import Plane
from ..marks import FLAT, ROUND
from ..mesh.chains import chains
from ..mesh.closest import ClosestPoints
from ..prepare.surface import Surface
from .facets import SHARP
from .features import NO_EDGES, Features
from .marked import edges_along


def as_marks(features: Features, given: Surface, moved: float, tolerance: float) -> tuple[Ints, Ints]:
    """The kind of each given face, and the sharp edges (K, 2). The working mesh is up to `moved` from the given."""
    kinds, corners = np.zeros(len(given.faces), dtype=np.int64), given.vertices[given.faces]
    if not features:
        return kinds, NO_EDGES
    feet = ClosestPoints(features.surface.vertices, features.surface.faces).find(corners.mean(axis=1))
    for number, shape in enumerate(features.shapes):
        rows = np.flatnonzero((features.shape_of[feet.face] == number) & (feet.distance < moved + tolerance))
        facing = np.abs(dot(unit(given.normals[rows]), shape.normals(feet.points[rows]))) > np.cos(SHARP)
        near = np.abs(shape.heights(corners[rows])).max(axis=1) < moved + tolerance / 2
        kinds[rows[near & (facing | (moved > tolerance / 4))]] = FLAT if isinstance(shape, Plane) else ROUND

    tree, pairs = cKDTree(given.vertices), [NO_EDGES]
    for path, _ in chains(features.creases):
        distance, nearest = tree.query(features.surface.vertices[path])
        stops = nearest[distance <= moved + 1e-6]  # the others were put into edges of the given mesh
        pairs.append(np.column_stack([stops[:-1], stops[1:]]))
        if path[0] == path[-1] and len(stops):
            pairs.append(stops[None, [-1, 0]])
    return kinds, edges_along(given, np.concatenate(pairs))
