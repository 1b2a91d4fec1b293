"""Closest points on a triangle mesh: a k-d tree proposes faces, and a walk across edges finishes."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Floats, Ints, expand, norm, record
from .columns import as_columns, as_rows, cross_columns, dot_columns, norm_columns
from .connectivity import twin_half_edges
from .geometry import area_vectors
from .trees import VoxelHash, nearest

_CHUNK = 4096  # points handled at once, so that their gathered faces stay in the cache
_MOST_TABLED = 400_000  # faces; a denser mesh has more than are ever visited, and their frames would fill the memory
_LONGEST_WALK = 40
_SHORT_WALK = 6
_PATIENCE = 3  # steps without getting closer; going round a vertex takes a few
_NEXT = np.array([1, 2, 0])
_TURNED = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])
_SIDES = np.array([-1, 0, 1, 2, 0, 1])


@record
class MeshFootPoints:
    """The foot points of N queries. They lie on the mesh, so each distance is an upper bound of the true one."""

    points: Floats  # (N, 3)
    face: Ints  # (N,)
    distance: Floats  # (N,)

    def adopt(self, rows: Ints, other: "MeshFootPoints") -> Ints:
        """Overwrite `rows` with the foot points of `other` that are closer, and return their indices in `other`."""
        closer = np.flatnonzero(other.distance < self.distance[rows])
        at = rows[closer]
        self.points[at] = other.points.take(closer, axis=0)
        self.face[at] = other.face[closer]
        self.distance[at] = other.distance[closer]
        return closer

    def at(self, rows: Ints) -> "MeshFootPoints":
        return MeshFootPoints(self.points.take(rows, axis=0), self.face[rows], self.distance[rows])

    @classmethod
    def joined(cls, *parts: "MeshFootPoints") -> "MeshFootPoints":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class _Projections(NamedTuple):
    """The closest points of N given faces."""

    face: Ints  # (N,)
    feet: Floats  # (3, N)
    squared: Floats  # (N,) the distance
    side: Ints  # (N,) that the foot lies on, or -1 inside

    def best_of(self, count: int) -> "_Projections":
        """The closest for each point, if all points were projected `count` times, one time after the other."""
        squared = self.squared.reshape(count, -1)
        size = squared.shape[1]
        best = size * (squared[1] < squared[0] if count == 2 else squared.argmin(axis=0)) + np.arange(size)
        return _Projections(*(values.take(best, axis=-1) for values in self))

    def finished(self) -> MeshFootPoints:
        return MeshFootPoints(as_rows(self.feet), self.face, np.sqrt(self.squared))


class ClosestPoints:
    """Approximate closest-point queries on a mesh that has at least one face. Faces may be degenerate."""

    def __init__(self, vertices: Floats, faces: Ints, twins: Ints | None = None) -> None:
        """`twins` (N, 2) are the half-edges of each edge with two faces, if they are at hand."""
        self.vertices = vertices
        self.faces = faces
        if twins is not None:
            self._neighbours = np.full(faces.size, -1)
            self._neighbours[twins[:, 0]], self._neighbours[twins[:, 1]] = twins[:, 1] // 3, twins[:, 0] // 3
        self.normals = area_vectors(vertices, faces)
        self._areas = norm(self.normals)
        self.normals /= np.maximum(self._areas, TINY)[:, None]

    def prepare(self) -> None:
        """Make now what the first searches would."""
        self.find(self.vertices[:1])
        self.estimate(self.vertices[:1], 0.0)

    def find(self, points: Floats, candidates: int = 6) -> MeshFootPoints:
        """Return the foot points of points (N, 3). More `candidates` make a wrong local minimum less likely."""
        tree, face_of = self.probes
        count = min(candidates, len(face_of))
        proposed = face_of.take(nearest(tree, points, count)[1].T).ravel()
        columns = as_columns(points)
        if count == 1:
            return self._descend(columns, self._project(columns, proposed))
        return self._descend(columns, self._project(np.tile(columns, count), proposed).best_of(count))

    def among(self, points: Floats, faces: Ints) -> MeshFootPoints:
        """Return the exact foot points on a few of the faces, by trying every one."""
        return self._project(np.tile(points.T, len(faces)), faces.repeat(len(points))).best_of(len(faces)).finished()

    def walk(self, points: Floats, start: Ints) -> MeshFootPoints:
        """Return the local minima of the distance that a descent across edges reaches from the faces `start`.

        Unlike those of `find`, these foot points stay on their own side of a thin wall.
        """
        columns = as_columns(points)
        return self._descend(columns, self._project(columns, start.copy()))

    def estimate(self, points: Floats, enough: float, start: Ints | None = None) -> MeshFootPoints:
        """Return points of the mesh that are mostly the feet, or else within `enough`, but at times far from either.

        They come from a short walk that starts at the faces `start` or at a guess, and so cost far less than `find`.
        """
        columns = as_columns(points)
        start = self.probe_points[1][self._hash.guess(columns)] if start is None else start.copy()
        return self._descend(columns, self._project(columns, start), _SHORT_WALK, enough)

    def _descend(
        self, points: Floats, best: _Projections, steps: int = _LONGEST_WALK, enough: float = 0.0
    ) -> MeshFootPoints:
        rows = ((best.side >= 0) & (best.squared >= enough**2)).nonzero()[0]
        face, side = best.face[rows], best.side[rows]
        before = np.full(len(rows), -1)
        stalled = np.zeros(len(rows), dtype=np.int64)
        for _ in range(steps if len(rows) else 0):
            beyond = self._neighbours[3 * face + side]
            going = ((side >= 0) & (beyond >= 0) & (beyond != before) & (stalled < _PATIENCE)).nonzero()[0]
            if not len(going):
                break
            rows, before, stalled = rows[going], face[going], stalled[going] + 1
            face, feet, squared, side = self._project(points.take(rows, axis=1), beyond[going])
            closer = (squared < best.squared[rows]).nonzero()[0]
            at = rows[closer]
            best.face[at], best.squared[at], stalled[closer] = face[closer], squared[closer], 0
            if enough:
                stalled += _PATIENCE * (squared < enough**2)
            for old, new in zip(best.feet, feet.take(closer, axis=1), strict=True):
                old[at] = new
        return best.finished()

    def _project(self, points: Floats, face: Ints) -> _Projections:
        """The closest point of each given face to the points (3, N)."""
        if len(face) > _CHUNK:
            parts = (slice(start, start + _CHUNK) for start in range(0, len(face), _CHUNK))
            found = zip(*(self._project(points[:, part], face[part]) for part in parts), strict=True)
            return _Projections(*map(partial(np.concatenate, axis=-1), found))
        is_tabled = len(self.faces) <= _MOST_TABLED
        frames = as_columns(self._frames.take(face, axis=0)) if is_tabled else self._frames_of(face)
        return _Projections(face, *_project_in_frames(points, frames))

    def _corners_of(self, face: Ints | slice) -> Floats:
        """(3, 3, N) by coordinate and corner."""
        return self._coordinates.take(self.faces[face].T, axis=1)

    def _frames_of(self, face: Ints | slice) -> Floats:
        """(15, N) each face in a frame of its own, whose x runs along the longest side. See `_project_in_frames`."""
        corners = self._corners_of(face)
        lengths = norm_columns(corners.take(_NEXT, axis=1) - corners)
        longest = lengths.max(axis=0)
        first = (lengths[0] < longest) * (1 + (lengths[1] < longest))
        turned = _TURNED.take(first, axis=1) * len(first) + np.arange(len(first))
        origin, end, apex = corners.reshape(3, -1).take(turned, axis=1).swapaxes(0, 1)
        frames = np.empty((15, len(first)))
        frames[:3], frames[9], frames[14] = origin, longest, first
        frames[3:6] = along = (end - origin) / (longest + TINY)
        # A face without area is its longest side.
        is_solid = self._areas[face] > 1e-12 * longest**2
        across = cross_columns(self.normals[face].T, along) * is_solid
        frames[6:9] = across = across / (norm_columns(across) + TINY)
        frames[10], frames[11] = dot_columns(apex - origin, along), dot_columns(apex - origin, across)
        frames[12:14] = is_solid / (lengths.take(turned[1:]) + TINY)
        return frames

    @cached_property
    def _coordinates(self) -> Floats:
        return as_columns(self.vertices)

    @cached_property
    def _frames(self) -> Floats:
        frames = np.empty((len(self.faces), 15))
        for start in range(0, len(frames), _CHUNK):
            frames[start : start + _CHUNK] = self._frames_of(slice(start, start + _CHUNK)).T
        return frames

    @cached_property
    def _hash(self) -> VoxelHash:
        points = self.probe_points[0]
        return VoxelHash(as_columns(points), max(1.3 * np.sqrt(self._areas.sum() / len(points)), 1e-9))

    @cached_property
    def _neighbours(self) -> Ints:
        return twin_half_edges(self.faces) // 3

    @cached_property
    def probes(self) -> tuple[cKDTree, Ints]:
        """A tree of the `probe_points`, and the face of each."""
        points, face_of = self.probe_points
        return cKDTree(points, balanced_tree=False), face_of

    @cached_property
    def probe_points(self) -> tuple[Floats, Ints]:
        """Points spread over the faces, several on a long one, and the face of each."""
        parts = [slice(start, start + _CHUNK) for start in range(0, len(self.faces), _CHUNK)]
        lengths, middles = np.empty((3, len(self.faces))), np.empty((len(self.faces), 3))
        for part in parts:
            corners = self._corners_of(part)
            lengths[:, part] = norm_columns(corners.take(_NEXT, axis=1) - corners)
            middles[part] = corners.sum(axis=1).T / 3
        longest, shortest = lengths.max(axis=0), lengths.min(axis=0)
        usual = 2.5 * np.sqrt(self._areas.sum() / max(len(self.faces), 20_000)) or longest.mean() / 4  # or a polyline
        most = 4 * len(longest) + 1e5  # a flat obtuse face takes many points, though it has next to no area
        spacing = max(usual, longest.sum() / most, np.sqrt(longest @ shortest / most), TINY)
        is_long = longest > spacing
        short, long = (~is_long).nonzero()[0], is_long.nonzero()[0]
        base = (lengths[0, long] > shortest[long]) * (1 + (lengths[1, long] > shortest[long]))
        left, right, apex = self._coordinates.take(self.faces[long, _TURNED[:, base]], axis=1).swapaxes(0, 1)
        # On a long face, rows run parallel to the shortest side, from the opposite corner.
        rows = np.ceil(longest[long] / spacing).astype(np.int64)
        face, row = expand(rows)
        depth = (row + 2 / 3) / rows[face]
        columns = np.ceil(depth * shortest[long[face]] / spacing).clip(1).astype(np.int64)
        owner, column = expand(columns)
        face, depth = face[owner], depth[owner]
        spread = apex.take(face, axis=1) + depth * (left - apex).take(face, axis=1)
        spread += depth * (column + 0.5) / columns[owner] * (right - left).take(face, axis=1)
        points = np.concatenate([middles.take(short, axis=0), as_rows(spread)])
        return points, np.concatenate([short, long[face]])


def _project_in_frames(points: Floats, frames: Floats) -> tuple[Floats, Floats, Ints]:
    """The feet, squared distances and sides, on triangles with corners at (0, 0), (length, 0) and (apex_x, apex_y)."""
    origin, axes = frames[:3], frames[3:9].reshape(2, 3, -1)
    length, apex_x, apex_y, per_second, per_third, first = frames[9:]
    x, y = flat = np.einsum("akn,kn->an", axes, points - origin)
    # Outside a triangle, the closest point is on the side whose line is overstepped the most.
    over_second = ((x - length) * apex_y - y * (apex_x - length)) * per_second
    over_third = (y * apex_x - x * apex_y) * per_third
    over_upper = np.maximum(over_second, over_third)
    is_upper = over_upper > -y
    is_second = is_upper & (over_second > over_third)
    is_out = (over_upper > 0) | (y < 0) | (apex_y <= 0)
    start = length * is_second
    run, rise = apex_x * is_upper + length * ~is_upper - start, apex_y * is_upper
    t = np.minimum(np.maximum(((x - start) * run + y * rise) / (run * run + rise * rise + TINY), 0.0), 1.0)
    flat *= ~is_out
    x += (start + t * run) * is_out
    y += t * rise * is_out
    feet = origin + np.einsum("akn,an->kn", axes, flat)
    offsets = feet - points
    side = first.astype(np.int64) + 2 * is_upper - is_second
    return feet, dot_columns(offsets, offsets), _SIDES.take((side + 1) * is_out)
