"""Foot points on the mesh and on the model, with more care for the furthest, among which are those gone astray."""

import numpy as np

from ..arrays import Floats, Ints
from ..mesh.closest import ClosestPoints, MeshFootPoints
from .projection import PatchFootPoints, Projector

_MOST_RETRIES = 8
_WORTH_A_RETRY = 0.5  # of the largest distance
_CHUNK = 32_768


def feet_on_mesh(closest: ClosestPoints, points: Floats) -> MeshFootPoints:
    """Return the feet of points (N, 3)."""
    feet = closest.find(points, 2)
    if len(doubtful := _outliers(feet.distance)):
        feet.adopt(doubtful, closest.find(points[doubtful], 12))
    return feet


def feet_on_model(
    projector: Projector, points: Floats, floor: float = 0.0, known: PatchFootPoints | None = None
) -> PatchFootPoints:
    """Return feet of points (N, 3) that are no further than those `known`. None under the `floor` gets more care."""
    feet = PatchFootPoints.joined(*(projector.project(points.take(rows, axis=0)) for rows in _chunks(len(points))))
    if known:
        feet.adopt(np.arange(len(points)), known)
    tried = np.zeros(len(points), dtype=bool)
    for _ in range(_MOST_RETRIES):
        rows = _outliers(np.where(tried, 0.0, feet.distance), floor)
        if not len(rows):
            break
        before = feet.distance[rows]
        tried[rows] = True
        projector.improve(points, feet, rows)
        # While many were astray, or the furthest was, those below them may be too.
        is_many = np.count_nonzero(feet.distance[rows] < before / 2 - 1e-6) > len(rows) / 4
        if not is_many and tried[feet.distance.argmax()]:
            break
    return feet


def search_again(projector: Projector, points: Floats, feet: PatchFootPoints, rows: Ints, floor: float = 0.0) -> None:
    """Replace those `rows` of the feet by the `feet_on_model`."""
    if len(rows):
        feet.replace(rows, feet_on_model(projector, points.take(rows, axis=0), floor, feet.at(rows)))


def estimates_on_mesh(closest: ClosestPoints, points: Floats, enough: float) -> MeshFootPoints:
    """Return `closest.estimate`. If no distance is small `enough`, that is of no use, and all are infinitely far."""
    if enough:
        return closest.estimate(points, enough)
    return MeshFootPoints(np.zeros_like(points), np.zeros(len(points), dtype=np.int64), np.full(len(points), np.inf))


def estimates_on_model(
    projector: Projector, points: Floats, enough: float, start: PatchFootPoints | None = None
) -> PatchFootPoints:
    """Return `projector.estimate`. If no distance is small `enough`, that is of no use, and all are infinitely far."""
    if enough:
        parts = (projector.estimate(points[rows], enough, start and start.at(rows)) for rows in _chunks(len(points)))
        return PatchFootPoints.joined(*parts)
    uv, at, normals = (np.zeros((len(points), width)) for width in (2, 3, 3))
    return PatchFootPoints(np.zeros(len(points), dtype=np.int64), uv, at, normals, np.full(len(points), np.inf))


def highest(values: Floats, least: float, most: int) -> Ints:
    """Return the rows of the values that are at `least` so high, but of the highest only if there are over `most`."""
    rows = np.flatnonzero(values >= least)
    return np.sort(rows[np.argpartition(-values[rows], most)[:most]]) if len(rows) > most else rows


def _outliers(distance: Floats, floor: float = 0.0) -> Ints:
    return highest(distance, max(floor, _WORTH_A_RETRY * distance.max(initial=1e-9)), 50 + len(distance) // 200)


def _chunks(count: int) -> list[Ints]:
    return np.split(np.arange(count), range(_CHUNK, count, _CHUNK))
