"""Many edge flips at once, on an oriented manifold. Points, corners and half-edges are as in `mesh/corners.py`."""

import numpy as np

from ..arrays import Floats, Ints
from ..mesh.columns import dot_columns
from ..mesh.corners import BEFORE, corner_cosines, face_shapes, find_half_edges
from .collapse import disjoint

_NEARLY_DELAUNAY = -0.05  # the sum of the cosines of the angles opposite an edge


def obtuse_edges(points: Floats, corners: Ints) -> Ints:
    """Return the half-edges (2, N) of the inner edges that are clearly not Delaunay, the worst first."""
    cosines = corner_cosines(points, corners)[BEFORE].ravel()
    halves = np.flatnonzero(cosines < _NEARLY_DELAUNAY / 2)
    ends = corners.take(halves + corners.shape[1], mode="wrap")
    twins = find_half_edges(corners, ends, corners.take(halves), points.shape[1])
    own, other = cosines.take(halves), cosines.take(twins)
    is_first = (other >= _NEARLY_DELAUNAY / 2) | (halves < twins)
    chosen = np.flatnonzero((twins >= 0) & is_first & (own + other < _NEARLY_DELAUNAY))
    return np.stack([halves, twins]).take(chosen[np.argsort((own + other)[chosen], kind="stable")], axis=1)


def flip_edges(points: Floats, corners: Ints, twins: Ints, least_cosine: float) -> Ints:
    """Return the corners with edges flipped, among those between the half-edges `twins` (2, N), preferring the first.

    An edge flips if its faces' normals have more than that cosine, and if that improves the worse of the two, folds
    neither and doubles no edge. No two flips share a vertex. If there is none, `corners` itself is returned.
    """
    count, face_count = points.shape[1], corners.shape[1]
    (a, b), (c, d) = corners.take(twins), corners.take(twins - face_count, mode="wrap")
    old_and_new = np.array([[a, b, a, b], [b, a, d, c], [c, d, c, d]])
    normals, qualities = face_shapes(points, old_and_new)
    better = (qualities[2:].min(axis=0) > 1.01 * qualities[:2].min(axis=0)) & (c != d)
    before, after = dot_columns(normals[:, ::2], normals[:, 1::2])
    chosen = np.flatnonzero(better & (before > least_cosine) & (after > 0))
    diagonals = old_and_new[2, :2].take(chosen, axis=1)
    there = find_half_edges(corners, diagonals.ravel(), diagonals[::-1].ravel(), count)
    chosen = chosen[(there.reshape(2, -1) < 0).all(axis=0)]
    if not len(chosen):
        return corners
    chosen = chosen[disjoint(old_and_new[1].take(chosen, axis=1).T, count)]
    flipped = corners.copy()
    flipped[:, twins[:, chosen] % face_count] = old_and_new[:, 2:, chosen]
    return flipped
