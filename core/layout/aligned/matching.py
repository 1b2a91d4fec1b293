"""The quads that two cages of one part have in common."""

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints
from ...mesh.corners import among
from ...mesh.triangle_mesh import touches

_SAME = 1e-9  # of the longest side


def match_quads(earlier: Floats, corners: Floats) -> Ints:
    """Return, for each quad with these `corners` (Q, 4, 3), the earlier quad that has the same in order, or -1."""
    distances, numbers = cKDTree(earlier.reshape(-1, 12)).query(corners.reshape(-1, 12), 2, distance_upper_bound=_SAME)
    return np.where(np.isfinite(distances[:, 0]) & np.isinf(distances[:, 1]), numbers[:, 0], -1)


def match_vertices(earlier: Ints, quads: Ints, source: Ints, margin: int = 0) -> Ints:
    """Return each vertex's number in the `earlier` quads, or -1 if it is within `margin` quads of a new one.

    `source` (Q,) is as `match_quads` gives it.
    """
    numbers = np.full(quads.max() + 1, -1)
    numbers[quads[source >= 0]] = earlier[source[source >= 0]]
    is_new = among(quads[source < 0], len(numbers))
    for _ in range(margin):
        is_new = among(quads[touches(quads, is_new)], len(numbers))
    return np.where(is_new, -1, numbers)
