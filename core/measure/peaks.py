"""The peaks of the distance between its samples, wherever it comes near its largest or near a limit."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..arrays import Floats, Ints, in_blocks
from ..brep.brep import Brep
from ..mesh.closest import ClosestPoints, MeshFootPoints
from ..mesh.columns import as_rows, dot_columns
from .feet import feet_on_mesh, highest, search_again
from .grids import Grids
from .projection import PatchFootPoints, Projector

MATTERS = 0.4  # of the limit: a distance under this, and well under the largest, may be only an upper bound
_RETRIED = 0.9  # of the limit: a peak under this and under the largest is not searched for from many starts
_NEAR_TOP = (0.3, 0.7, 0.9, 0.96, 0.98)  # the closer the look, the less can hide between the samples
_WITH_RISE = (0.7, 0.85, 0.95)  # the same, where the rise between them is estimated
_MOST_PEAKS = 1500
_NEXT = np.array([1, 2, 0])
_STENCIL = np.array([(0, 0), *((i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j)]).T


def mesh_peaks(
    projector: Projector, points: Floats, faces: Ints, feet: PatchFootPoints, limit: float
) -> Iterator[tuple[Floats, PatchFootPoints]]:
    """Quarter the triangles within which the distance may come near the top. Yields the new points with their feet."""
    top = min(feet.distance.max(), limit)
    for share in _WITH_RISE:
        peaks = in_blocks(partial(_estimated_peaks, feet, faces), len(faces))
        if not len(faces := faces.take(highest(peaks, share * top, _MOST_PEAKS), axis=0)):
            break
        used, ends, faces = _quartered(faces)
        points, feet = points.take(used, axis=0), feet.at(used)
        middles = (points.take(ends[0], axis=0) + points.take(ends[1], axis=0)) / 2
        start, other = feet.at(ends[0]), feet.at(ends[1])
        start.uv[:] += (other.uv - start.uv) * (start.patch == other.patch)[:, None] / 2
        more = projector.estimate(middles, 0.0, start, steps=4)
        # A foot that has gone astray shows by being further than those at both ends.
        is_doubtful = more.distance > np.maximum(feet.distance.take(ends).max(axis=0), MATTERS * top)
        search_again(projector, middles, more, np.flatnonzero(is_doubtful), min(top, _RETRIED * limit))
        yield middles, more
        points, feet = np.concatenate([points, middles]), PatchFootPoints.joined(feet, more)
        top = min(max(top, more.distance.max()), limit)


def model_peaks(
    brep: Brep, closest: ClosestPoints, grids: Grids, feet: MeshFootPoints, rows: Ints, limit: float
) -> Iterator[tuple[Ints, Floats, MeshFootPoints]]:
    """Climb from the highest of these `rows`, with half the step each time. Yields patches, uv (2, N) and feet."""
    top = min(feet.distance.max(), limit)
    rows = rows[highest(feet.distance[rows], _NEAR_TOP[0] * top, _MOST_PEAKS)]
    (patch, uv, width, _), feet = grids.at(rows), feet.at(rows)
    for share in _NEAR_TOP[1:]:
        if not len(patch):
            break
        width = width / 2
        uv = (uv[:, None] + _STENCIL[:, :, None] * width[:, None]).clip(0, 1).reshape(2, -1)
        points = as_rows(brep.evaluate_columns(np.tile(patch, _STENCIL.shape[1] - 1), uv[:, len(patch) :])[0])
        best, feet = _furthest(closest, feet, points, min(share * top, MATTERS * limit))
        uv = uv[:, best]
        yield patch, uv, feet
        top = min(feet.distance.max(initial=top), limit)
        rows = highest(feet.distance, share * top, _MOST_PEAKS)
        patch, uv, width, feet = patch[rows], uv[:, rows], width[:, rows], feet.at(rows)


def _furthest(
    closest: ClosestPoints, first: MeshFootPoints, points: Floats, least: float
) -> tuple[Ints, MeshFootPoints]:
    """The row and the foot of the furthest of each group: one of the N `first`, and every Nth of the `points` after.

    Estimates are too high if anything. So only one that is over `least`, and leads its group, needs a search.
    """
    count = len(first.face)
    feet = MeshFootPoints.joined(first, closest.estimate(points, 0.0, np.tile(first.face, len(points) // count)))

    def leaders() -> Ints:
        return np.asarray(count * feet.distance.reshape(-1, count).argmax(axis=0) + np.arange(count))

    def search(rows: Ints) -> None:
        if len(rows := rows[(rows >= count) & (feet.distance[rows] > least)]):
            feet.adopt(rows, feet_on_mesh(closest, points[rows - count]))

    search(searched := leaders())
    search(np.flatnonzero(feet.distance.reshape(-1, count) > np.maximum(feet.distance[searched], first.distance)))
    return (best := leaders()), feet.at(best)


def _quartered(faces: Ints) -> tuple[Ints, Ints, Ints]:
    """The vertices in use, the edges (2, E) among those, and the quarters, whose further vertices are those edges."""
    used, corners = np.unique(faces.T.ravel(), return_inverse=True)
    a, b, c = corners = corners.reshape(3, -1)
    keys = np.minimum(corners, corners[_NEXT]) * len(used) + np.maximum(corners, corners[_NEXT])
    edges, middles = np.unique(keys.ravel(), return_inverse=True)
    ab, bc, ca = len(used) + middles.reshape(3, -1)
    quarters = np.array([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).swapaxes(1, 2).reshape(-1, 3)
    return used, np.array(np.divmod(edges, len(used))), quarters


def _estimated_peaks(feet: PatchFootPoints, faces: Ints, rows: slice) -> Floats:
    """The largest distance at the corners of each face, and on top of it as much as the model may bulge between them.

    Between two points a surface stands off their chord by no more than their tangent planes do, unless it ripples.
    """
    corners = faces[rows].T
    points, normals = (values.take(corners, axis=0).transpose(2, 0, 1).copy() for values in (feet.points, feet.normals))
    chords = points - points.take(_NEXT, axis=1)
    at_start, at_end = dot_columns(chords, normals), dot_columns(chords, normals.take(_NEXT, axis=1))
    rise = np.maximum(np.abs(at_start), np.abs(at_end)).max(axis=0) / 2
    return np.asarray(feet.distance.take(corners).max(axis=0) + rise)
