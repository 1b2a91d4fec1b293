"""The user's marks, checked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..errors import SettingsError
from ..marks import FLAT, ROUND, Marks
from ..mesh.closest import ClosestPoints
from ..prepare.inputs import Faces, checked_mesh
from ..prepare.polygons import polygon_of, triangulate
from ..prepare.prepared import Prepared

_ON_A_MARK = 1e-3  # of the longest side


@dataclass(frozen=True, eq=False)
class Wishes:
    """On the given mesh, centred and scaled like the working one."""

    vertices: Floats
    paint: Floats  # (V,)
    pinned: Ints
    sharp: Ints  # (K, 2)
    triangles: Ints  # (T, 3) all of them, or none if no face is marked
    kinds: Ints  # (T,) 0, FLAT or ROUND
    non_design: Ints

    @classmethod
    def of(cls, marks: Marks, vertices: ArrayLike, faces: Faces, prepared: Prepared) -> "Wishes":
        """Raises SettingsError for marks that are not of this mesh."""
        points = (np.asarray(vertices, dtype=np.float64) - prepared.centre) / prepared.size
        count, polygons = len(points), len(faces)  # type: ignore[arg-type]
        pinned = _numbers(marks.pinned, count, "A pinned vertex", "vertex").ravel()
        sharp = _numbers(marks.sharp, count, "An end of a sharp edge", "vertex")
        if sharp.size and sharp.shape[1:] != (2,):
            raise SettingsError("The sharp edges are not pairs: give two vertex numbers for each")
        flat, round_ = (_numbers(own, polygons, "A marked face", "face").ravel() for own in (marks.flat, marks.round))
        if len(both := np.intersect1d(flat, round_)):
            raise SettingsError(f"Face {both[0]} is marked both flat and round: remove one of the marks")
        kinds, triangles = np.zeros(polygons, dtype=np.int64), np.empty((0, 3), dtype=np.int64)
        kinds[flat], kinds[round_] = FLAT, ROUND
        if kinds.any():
            _, corners, sizes = checked_mesh(vertices, faces)
            triangles, kinds = triangulate(points, corners, sizes), kinds[polygon_of(sizes)]
        paint, kept = _weights(marks.paint, count), _numbers(marks.non_design, count, "A non-design vertex", "vertex")
        return cls(points, paint, pinned, sharp.reshape(-1, 2), triangles, kinds[: len(triangles)], kept.ravel())

    def paint_at(self, points: Floats) -> Floats:
        if not self.paint.any():
            return np.zeros(len(points))
        return self.paint[self._nearest(points)]

    def keeps(self, points: Floats) -> Bools:
        """Is each point in a non-design region, or beside a pinned vertex?"""
        kept = np.concatenate([self.non_design, self.pinned])
        return np.isin(self._nearest(points), kept) if len(kept) else np.zeros(len(points), dtype=bool)

    def _nearest(self, points: Floats) -> Ints:
        return cKDTree(self.vertices, balanced_tree=False, compact_nodes=False).query(points)[1]

    def are_marked(self, points: Floats) -> Bools:
        """Does each point lie on a sharp edge or a marked face?"""
        if not len(points) or not (len(self.sharp) or len(self.triangles)):
            return np.zeros(len(points), dtype=bool)
        return self._marked.find(points).distance < _ON_A_MARK

    @cached_property
    def _marked(self) -> ClosestPoints:
        return ClosestPoints(self.vertices, np.concatenate([self.triangles[self.kinds > 0], self.sharp[:, [0, 1, 1]]]))


def _array(values: ArrayLike, kind: type | None) -> np.ndarray:
    try:
        return np.asarray(values, dtype=kind)
    except (TypeError, ValueError) as error:
        raise SettingsError(
            f"The marks are not arrays of numbers ({error}): give weights and vertex numbers"
        ) from error


def _weights(values: ArrayLike | None, count: int) -> Floats:
    paint = np.zeros(count) if values is None else _array(values, np.float64)
    if paint.shape != (count,) or not ((paint >= 0) & (paint <= 1)).all():
        raise SettingsError(
            f"The paint does not suit the mesh: give one weight from 0 to 1 for each of its {count} vertices"
        )
    return paint


def _numbers(values: ArrayLike | None, count: int, name: str, kind: str) -> Ints:
    numbers = _array([] if values is None else values, None)
    if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= count):
        raise SettingsError(f"{name} is not in the mesh: give whole {kind} numbers from 0 to {count - 1}")
    return numbers.astype(np.int64)
