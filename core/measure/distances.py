"""Distances between the mesh and the model, both ways."""

from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, max_by, norm
from ..brep.brep import Brep
from ..mesh.closest import ClosestPoints, Feet
from ..mesh.geometry import face_areas
from ..mesh.split import halve_long_edges, longer_than
from ..report import Distances
from .projection import Landing, Projector

_PROBE_SPACING = 0.012  # of the longest side, at most, between the points of the mesh that are measured
_RANDOM_SAMPLES = 30_000
_CLOSER_LOOKS = 3
_NEAR_TOP = (0.3, 0.7, 0.9, 0.96, 0.98)
_MOST_PEAKS = 1500
_MOST_RETRIES = 8
_CHUNK = 200_000
SEARCH_MARGIN = 1.01  # a search only ever finds too little, so the largest distance is raised by this


@dataclass(frozen=True, eq=False)
class Gaps:
    """Pairs of a point on the mesh and a point on the model, one being the closest to the other."""

    patch: Ints  # (N,)
    uv: Floats  # (N, 2)
    mesh_point: Floats  # (N, 3)
    distance: Floats  # (N,)
    from_mesh: Bools  # (N,) was it measured from the mesh?

    @classmethod
    def none(cls) -> "Gaps":
        return cls(np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, 3)), np.empty(0), np.empty(0, bool))

    @classmethod
    def joined(cls, *parts: "Gaps") -> "Gaps":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Ints | Bools) -> "Gaps":
        return Gaps(*(getattr(self, field.name)[rows] for field in fields(self)))

    def largest_by_patch(self, count: int) -> Floats:
        return max_by(self.patch, self.distance, count)


class Gauge:
    """Measures successive models against one mesh, looking again only at the patches that changed."""

    def __init__(self, closest: ClosestPoints) -> None:
        self._closest = closest
        self._probes, self._faces = halve_long_edges(closest.vertices, closest.faces, longer_than(_PROBE_SPACING))
        self._from_mesh = self._from_model = Gaps.none()

    def gaps(self, brep: Brep, changed: Ints | None = None) -> Gaps:
        """From every probe on the mesh, and from a grid on every patch."""
        changed = np.arange(len(brep.patches)) if changed is None else changed
        projector = Projector(brep)
        if len(changed) == len(brep.patches):
            self._from_mesh, self._from_model = _to_model(projector, self._probes), Gaps.none()
        else:
            stale = np.flatnonzero(np.isin(self._from_mesh.patch, changed))
            fresh = _to_model(projector, self._probes[stale])
            for name in ("patch", "uv", "distance"):
                getattr(self._from_mesh, name)[stale] = getattr(fresh, name)
        kept = self._from_model[~np.isin(self._from_model.patch, changed)]
        self._from_model = Gaps.joined(kept, self._to_mesh(*_grids(brep, changed)))
        return Gaps.joined(self._from_mesh, self._from_model)

    def peaks(self, brep: Brep, limit: float) -> Gaps:
        """Look between the probes, wherever `gaps` came near its largest distance or near the limit."""
        projector, found = Projector(brep), []
        points, faces, distance = self._probes, self._faces, self._from_mesh.distance
        for look in range(_CLOSER_LOOKS):
            worst = np.maximum.reduce([distance[column] for column in faces.T])
            used, faces = np.unique(faces[_near_top(worst, limit, look)].ravel(), return_inverse=True)
            points, faces = halve_long_edges(points[used], faces.reshape(-1, 3), lambda _, e: np.full(len(e), 2.0), 1)
            found.append(_to_model(projector, points[len(used) :]))
            distance = np.concatenate([distance[used], found[-1].distance])

        best = self._from_model[_near_top(self._from_model.distance, limit, 0)[:_MOST_PEAKS]]
        around = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])
        width = np.array([1 / _cells(max(patch.u.size, patch.v.size)) for patch in brep.patches])
        for look in range(_CLOSER_LOOKS + 1):
            uv = (best.uv[:, None] + around * width[best.patch, None, None] / 2 ** (look + 1)).clip(0, 1).reshape(-1, 2)
            patch = np.repeat(best.patch, len(around))
            trial = self._to_mesh(patch, uv, brep.evaluate(patch, uv)[0])
            best = trial[np.arange(0, len(patch), len(around)) + trial.distance.reshape(-1, len(around)).argmax(axis=1)]
            found.append(best)
            best = best[_near_top(best.distance, limit, look + 1)]
        return Gaps.joined(*found)

    def spreads(self, brep: Brep, gaps: Gaps) -> tuple[Distances, Distances, Gaps]:
        """Model to mesh, mesh to model, and the random samples behind them. `gaps` adds the largest distances."""
        random, mesh = np.random.default_rng(0), self._closest
        corners = mesh.vertices[mesh.faces[_by_area(face_areas(mesh.vertices, mesh.faces), random)]]
        probes = np.einsum("nc,nck->nk", random.dirichlet(np.ones(3), len(corners)), corners)
        t = (np.arange(8) + 0.5) / 8
        areas = np.empty((len(brep.patches), 8, 8))
        for group in brep.groups:
            areas[group.members] = norm(cross(group.grid(t, t, du=1), group.grid(t, t, dv=1)))
        patch, i, j = np.unravel_index(_by_area(areas.ravel(), random), areas.shape)
        uv = (np.column_stack([i, j]) + random.random((len(patch), 2))) / 8
        points, du, dv = brep.evaluate(patch, uv, ((0, 0), (1, 0), (0, 1)))
        weights = norm(cross(du, dv)) / areas[patch, i, j]
        from_model, from_mesh = self._to_mesh(patch, uv, points), _to_model(Projector(brep), probes)
        return (
            _spread(from_model.distance, weights, gaps.distance[~gaps.from_mesh]),
            _spread(from_mesh.distance, np.ones(len(probes)), gaps.distance[gaps.from_mesh]),
            Gaps.joined(from_model, from_mesh),
        )

    def _to_mesh(self, patch: Ints, uv: Floats, points: Floats) -> Gaps:
        feet: Feet = self._closest.find(points, 2)
        doubtful = _outliers(feet.distance)
        feet.adopt(doubtful, self._closest.find(points[doubtful], 16))
        return Gaps(patch, uv, feet.points, feet.distance, np.zeros(len(patch), dtype=bool))


def signed_distances(brep: Brep, points: Floats) -> Floats:
    """From points to the model; positive for a point under the surface, where material was added."""
    centre, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    points = (points - centre) / size
    landing = _land(Projector(brep.scaled(1 / size, -centre / size)), points)
    return np.copysign(size * landing.distance, np.einsum("nk,nk->n", landing.points - points, landing.normals))


def _land(projector: Projector, points: Floats) -> Landing:
    landing = projector.project(points)
    tried = np.zeros(len(points), dtype=bool)
    for _ in range(_MOST_RETRIES):  # while many were astray, those below them may be too
        rows = _outliers(landing.distance * ~tried)
        before, tried[rows] = landing.distance[rows], True
        projector.improve(points, landing, rows)
        if np.count_nonzero(landing.distance[rows] < before / 2 - 1e-6) <= len(rows) / 4:
            break
    return landing


def _to_model(projector: Projector, points: Floats) -> Gaps:
    parts = [Gaps.none()]
    for start in range(0, len(points), _CHUNK):
        landing = _land(projector, chunk := points[start : start + _CHUNK])
        parts.append(Gaps(landing.patch, landing.uv, chunk, landing.distance, np.ones(len(chunk), dtype=bool)))
    return Gaps.joined(*parts)


def _outliers(distance: Floats) -> Ints:
    """The largest few, among which are those whose search went astray."""
    count = min(len(distance), 100 + len(distance) // 100)
    return np.argpartition(-distance, count - 1)[:count] if count else np.empty(0, dtype=np.int64)


def _near_top(distance: Floats, limit: float, look: int) -> Ints:
    """The closer the look, the less can hide between the samples."""
    near = np.flatnonzero(distance >= _NEAR_TOP[look] * min(distance.max(), limit))
    return near[np.argsort(-distance[near])[: _MOST_PEAKS * (1 if look else 3)]]


def _cells(size: int) -> int:
    return 3 * (size - 2) // 2 + 2


def _grids(brep: Brep, patches: Ints) -> tuple[Ints, Floats, Floats]:
    """Patch, uv and position of the middles of a grid's cells."""
    parts = []
    for group in brep.groups:
        cells = _cells(max(group.u.size, group.v.size))
        t = (np.arange(cells) + 0.5) / cells
        uv, chosen = np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1).reshape(-1, 2), np.isin(group.members, patches)
        members = group.members[chosen]
        parts.append(
            (np.repeat(members, len(uv)), np.tile(uv, (len(members), 1)), group.grid(t, t)[chosen].reshape(-1, 3))
        )
    patch, uv, points = map(np.concatenate, zip(*parts, strict=True))
    return patch, uv, points


def _by_area(areas: Floats, random: np.random.Generator) -> Ints:
    """One cell from each of many equal slices of the total area."""
    shares = (np.arange(_RANDOM_SAMPLES) + random.random(_RANDOM_SAMPLES)) / _RANDOM_SAMPLES
    return np.searchsorted(np.cumsum(areas), shares * areas.sum()).clip(0, len(areas) - 1)


def _spread(distance: Floats, weights: Floats, peaks: Floats) -> Distances:
    """The mean and the 99% value are raised by their sampling error, so that chance does not flatter."""
    mean = np.average(distance, weights=weights) + 2 * distance.std() / np.sqrt(len(distance))
    order = np.argsort(distance)
    share = 0.99 + np.sqrt(0.99 * 0.01 / len(distance))
    p99 = distance[order[np.searchsorted(np.cumsum(weights[order]), share * weights.sum())]]
    largest = SEARCH_MARGIN * max(distance.max(), peaks.max(initial=0.0))
    return Distances(mean=float(min(mean, largest)), p99=float(p99), largest=float(largest))
