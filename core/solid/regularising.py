"""Relations that hold between surfaces within the precision of the file, made exact.

Directions are made parallel or square first. Then all surfaces are fitted together by one step of least squares, in
which stiff equations share planes, axes and radii, and close the gaps at tangent edges and at crowded corners.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, cross, dot, max_by, norm, sum_by, unit
from ..mesh.connectivity import components
from ..mesh.factorisation import factorise
from .shapes import AXIS, LAST, POINT, RADIUS, WIDTH, Kind, measure, moved

_MOST_DIRECTIONS = 200  # that others are compared with, the surest first
_STIFFNESS = 1e3
_SLACK = 2.0  # precisions, by which a vertex may miss a surface that has been made regular
_SLACK_TO_MEET = 40.0  # and one that has only been made to meet its neighbours
_ATTEMPTS = 5


class Looseness(NamedTuple):
    """How far the relations may be from holding. The defaults suit the rounding of a file, and noise needs more."""

    largest_doubt: float = 1e-3  # radians, in the direction of a tiny face
    dependent: float = 1e-3  # the least singular value of normals that do not fix a point


_STRICT = Looseness()


class FittedFace(Protocol):
    """A surface, and the numbers of the points that lie on it."""

    @property
    def kind(self) -> Kind: ...
    @property
    def row(self) -> Floats: ...
    @property
    def vertices(self) -> Ints: ...


def regularise(
    faces: Sequence[FittedFace], points: Floats, precision: Floats | float, looseness: Looseness = _STRICT
) -> Floats:
    """Return the faces' rows (S, 8). A face that would leave its vertices behind gives up its relations.

    It gives up meeting its neighbours last, since no solid can be made without that. Each face may have a
    `precision` of its own.
    """
    if not faces:
        return np.empty((0, WIDTH))
    problem = _Problem(faces, points, precision, looseness)
    least = np.maximum(precision, problem.misses(problem.rows))
    is_related, meets = np.ones((2, len(faces)), dtype=bool)
    for _ in range(_ATTEMPTS):
        rows = problem.solve(is_related, meets)
        misses = problem.misses(rows)
        is_off = misses > np.where(is_related, _SLACK * least, _SLACK_TO_MEET * precision)
        if not is_off.any():
            break
        if (is_off & is_related).any():
            is_related &= ~is_off
        else:
            meets &= misses < misses.max() / 2
    return np.where((misses > _SLACK_TO_MEET * precision)[:, None], problem.rows, rows)


class _Problem:
    """A contact is one vertex on one face."""

    def __init__(
        self, faces: Sequence[FittedFace], points: Floats, precision: Floats | float, looseness: Looseness
    ) -> None:
        self._looseness = looseness
        self.rows, self._kinds = np.array([face.row for face in faces]), np.array([face.kind for face in faces])
        self._face = np.repeat(np.arange(len(faces)), [len(face.vertices) for face in faces])
        self._vertex = np.concatenate([face.vertices for face in faces])
        self._points, self._precision = points[self._vertex], np.broadcast_to(precision, len(faces))
        self._counts = np.bincount(self._face)
        self._centres = sum_by(self._face, self._points, len(faces)) / self._counts[:, None]

    def misses(self, rows: Floats) -> Floats:
        return max_by(self._face, np.abs(self._measure(rows)[0]), len(rows))

    def solve(self, is_related: Bools, meets: Bools) -> Floats:
        rows, is_held = self.rows.copy(), np.zeros(len(self.rows), dtype=bool)
        has_axis = np.flatnonzero(is_related & (self._kinds != Kind.SPHERE))
        rows[has_axis, AXIS], is_held[has_axis] = _snap(rows[has_axis, AXIS], self._doubts()[has_axis])
        rows = self._step(rows, is_held, [])
        shares = list(self._shares(rows, is_related))
        for _ in range(2):
            rows = self._step(
                rows, is_held, [*(self._equations(rows, *one) for one in shares), self._gaps(rows, meets)]
            )
        for pairs, ways in shares:
            rows[pairs[:, 1]] += dot(rows[pairs[:, 0]] - rows[pairs[:, 1]], ways)[:, None] * ways
        return rows

    def _measure(self, rows: Floats) -> tuple[Floats, Floats]:
        distances, gradients = np.empty(len(self._face)), np.empty((len(self._face), WIDTH))
        for kind in np.unique(self._kinds).tolist():
            own = np.flatnonzero(self._kinds[self._face] == kind)
            found = measure(Kind(kind), rows[self._face[own]], self._points[own, None])
            distances[own], gradients[own] = found[0][:, 0], found[1][:, 0]
        return distances, gradients

    def _doubts(self) -> Floats:
        """The angle by which each axis can turn before the vertices notice, whatever the other numbers do."""
        gradients = self._measure(self.rows)[1]
        products = (gradients[:, :, None] * gradients[:, None]).reshape(len(gradients), -1)
        grams = (
            np.add.reduceat(products, np.cumsum(self._counts) - self._counts).reshape(-1, WIDTH, WIDTH)
            / self._counts[:, None, None]
        )
        grams[:, AXIS, AXIS] += self.rows[:, AXIS, None] * self.rows[:, None, AXIS]
        variances = np.einsum("saa->s", np.linalg.inv(grams + 1e-12 * np.eye(WIDTH))[:, AXIS, AXIS])
        return (self._precision * np.sqrt(np.abs(variances))).clip(None, self._looseness.largest_doubt)

    def _step(self, rows: Floats, is_held: Bools, stiff: list[tuple[csr_array, Floats]]) -> Floats:
        """A Gauss-Newton step towards the vertices, with stiff equations: each a matrix and its residuals."""
        distances, gradients = self._measure(rows)
        matrix = vstack([self._spread(gradients, self._face), *(_STIFFNESS * one for one, _ in stiff)], format="csr")
        residuals = np.concatenate([distances, *(_STIFFNESS * misses for _, misses in stiff)])
        is_free = np.ones(rows.shape)
        is_free[is_held, AXIS] = 0.0
        matrix = matrix @ diags_array(is_free.ravel())
        gram = matrix.T @ matrix
        solve = factorise(csr_array(gram + diags_array(1e-13 * gram.diagonal() + 1e-10)))
        return moved(rows, -solve(matrix.T @ residuals).reshape(rows.shape))

    def _spread(self, values: Floats, faces: Ints) -> csr_array:
        """The matrix that has each row of values (N, 8) in its face's columns."""
        columns, starts = WIDTH * faces[:, None] + np.arange(WIDTH), WIDTH * np.arange(len(faces) + 1)
        return csr_array((values.ravel(), columns.ravel(), starts), shape=(len(faces), self.rows.size))

    def _shares(self, rows: Floats, is_related: Bools) -> Iterator[tuple[Ints, Floats]]:
        """Pairs (N, 2) of faces, and a unit vector (N, 8) along which their rows should agree."""
        kinds, axes = self._kinds, rows[:, AXIS]
        axes = axes * np.sign(axes @ (1.0, np.e, np.pi**2))[:, None]
        directions, levels = 1e6 * axes, dot(rows[:, POINT], axes)
        is_round = is_related & np.isin(kinds, (Kind.CYLINDER, Kind.CONE, Kind.TORUS))
        pairs = self._alike(np.column_stack([directions, levels]), is_related & (kinds == Kind.PLANE))
        yield pairs, np.pad(axes[pairs[:, 0]], ((0, 0), (0, WIDTH - 3)))
        pairs = self._alike(np.hstack([directions, rows[:, POINT] - levels[:, None] * axes]), is_round)
        first = unit(cross(axes[pairs[:, 0]], np.eye(3)[np.abs(axes[pairs[:, 0]]).argmin(axis=1)]))
        for way in (first, cross(axes[pairs[:, 0]], first)):
            yield pairs, np.pad(way, ((0, 0), (0, WIDTH - 3)))
        for column, having in ((RADIUS, (Kind.CYLINDER, Kind.SPHERE)), (LAST, (Kind.TORUS,))):
            pairs = self._alike(rows[:, column, None], is_related & np.isin(kinds, having))
            yield pairs, np.tile(np.eye(WIDTH)[column], (len(pairs), 1))

    def _alike(self, keys: Floats, among: Bools) -> Ints:
        """Each face whose key is within the precision of others', after the one of them with the most vertices."""
        faces = np.flatnonzero(among)
        faces = faces[np.argsort(-self._counts[faces], kind="stable")]
        pairs = cKDTree(keys[faces]).query_pairs(self._precision.max(), output_type="ndarray")
        is_near = norm(keys[faces[pairs[:, 0]]] - keys[faces[pairs[:, 1]]]) <= self._precision[faces[pairs]].max(axis=1)
        group = components(pairs[is_near], len(faces))
        leaders = faces[np.unique(group, return_index=True)[1]][group]
        return np.column_stack([leaders, faces])[leaders != faces]

    def _equations(self, rows: Floats, pairs: Ints, ways: Floats) -> tuple[csr_array, Floats]:
        matrix = self._spread(ways, pairs[:, 0]) - self._spread(ways, pairs[:, 1])
        return matrix, matrix @ rows.ravel()

    def _gaps(self, rows: Floats, meets: Bools) -> tuple[csr_array, Floats]:
        """Where the normals at a vertex are dependent, the distances must be likewise, or no point is on all faces."""
        distances, gradients = self._measure(rows)
        contacts = np.flatnonzero(meets[self._face])
        contacts = contacts[np.argsort(self._vertex[contacts], kind="stable")]
        _, starts, counts = np.unique(self._vertex[contacts], return_index=True, return_counts=True)
        parts = [csr_array((0, len(distances)))]
        for count in np.unique(counts[counts > 1]).tolist():
            together = contacts[starts[counts == count, None] + np.arange(count)]
            left, values, _ = np.linalg.svd(gradients[together, POINT])
            vertex, column = np.nonzero(
                np.pad(values, ((0, 0), (0, count - values.shape[1]))) < self._looseness.dependent
            )
            entries = left[vertex, :, column].ravel(), together[vertex].ravel(), count * np.arange(len(vertex) + 1)
            parts.append(csr_array(entries, shape=(len(vertex), len(distances))))
        weights = vstack(parts, format="csr")
        return csr_array(weights @ self._spread(gradients, self._face)), weights @ distances


def _snap(axes: Floats, doubts: Floats) -> tuple[Floats, Bools]:
    """Make each axis parallel to a surer one, or square to one or two. Also returns which now depend on another."""
    axes, is_held = axes.copy(), np.zeros(len(axes), dtype=bool)
    known, sources = np.eye(3), [-1] * 3
    for face in np.argsort(doubts, kind="stable").tolist():
        axis, doubt = axes[face], doubts[face]
        cosines = known @ axis
        nearest = int(np.abs(cosines).argmax())
        if np.linalg.norm(axis - np.sign(cosines[nearest]) * known[nearest]) < doubt:
            axes[face], used = np.sign(cosines[nearest]) * known[nearest], [nearest]
        else:
            used = np.flatnonzero(np.abs(cosines) < doubt).tolist()
            if used:
                sines = norm(cross(known[used], known[used[0]]))
                used = [used[0], used[sines.argmax()]] if sines.max() > 0.1 else used[:1]
                basis = np.linalg.qr(known[used].T)[0]
                axes[face] = unit(axis - basis @ (axis @ basis))
            if len(known) < _MOST_DIRECTIONS:
                known = np.vstack([known, axes[face]])
                sources.append(face)
        is_held[[one for one in (face, *(sources[number] for number in used)) if one >= 0 and used]] = True
    return axes, is_held
