"""Distances between the mesh and the model, both ways."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np

from ..arrays import Bools, Floats, Ints, in_blocks, max_by
from ..brep.brep import Brep
from ..columns import as_columns, as_rows, cross_columns, dot_columns, norm_columns
from ..mesh.closest import ClosestPoints, MeshFootPoints
from ..mesh.geometry import face_areas
from ..mesh.split import halve_long_edges, longer_than
from ..parallel import meanwhile
from ..report import Distances
from .grids import FRAME, Grids
from .projection import PatchFootPoints, Projector

_PROBE_SPACING = 0.012  # of the longest side, at most, between the points of the mesh that are measured
_RANDOM_SAMPLES = 10_000
_MATTERS = 0.4  # of the limit, or of the largest distance if that is less
_RETRIED = 0.9  # of the limit: a peak under this and under the largest is not searched for from many starts
_NEAR_TOP = (0.3, 0.7, 0.9, 0.96, 0.98)  # the closer the look, the less can hide between the samples
_WITH_RISE = (0.7, 0.85, 0.95)  # the same, where the rise between them is estimated
_MOST_PEAKS = 1500
_MOST_RETRIES = 8
_WORTH_A_RETRY = 0.5  # of the largest distance
_MOST_HALVINGS = 16
_WORTH_A_THREAD = 8000  # samples
_CHUNK = 32_768
_NEXT = np.array([1, 2, 0])
_AROUND = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]).T
SEARCH_MARGIN = 1.01  # a search only ever finds too little, so the largest distance is raised by this


@dataclass(frozen=True, eq=False)
class Deviations:
    """Pairs of a point on the mesh and a point on the model, one being the closest to the other."""

    patch: Ints  # (N,)
    uv: Floats  # (N, 2)
    mesh_point: Floats  # (N, 3)
    distance: Floats  # (N,)
    from_mesh: Bools  # (N,) was it measured from the mesh?

    @classmethod
    def none(cls) -> "Deviations":
        """Return the empty set of pairs."""
        return cls(np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, 3)), np.empty(0), np.empty(0, bool))

    @classmethod
    def joined(cls, *parts: "Deviations") -> "Deviations":
        """Return the pairs of all the parts, in order."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Ints | Bools) -> "Deviations":
        numbers = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Deviations(*(values.take(numbers, axis=0) for values in vars(self).values()))

    def largest_by_patch(self, count: int) -> Floats:
        """Return the largest distance on each of `count` patches, or zero where there is no pair."""
        return max_by(self.patch, self.distance, count)


class DeviationMeter:
    """Measures successive models against one normalised mesh, looking again only at the patches that changed."""

    def __init__(self, closest: ClosestPoints) -> None:
        self._closest = closest
        self._projector: Projector | None = None
        self._feet: PatchFootPoints | None = None  # of the probes
        self._grids: Grids
        self._mesh_feet: MeshFootPoints  # of the grids
        self._is_probe_searched = self._is_cell_searched = np.zeros(0, dtype=bool)  # or is its foot an estimate?

    @cached_property
    def _probes(self) -> tuple[Floats, Ints]:
        points, faces, done = self._closest.vertices, self._closest.faces, []
        for _ in range(_MOST_HALVINGS):
            corners = as_columns(points).take(faces.T, axis=1)
            is_long = norm_columns(corners - corners.take(_NEXT, axis=1)).max(axis=0) > _PROBE_SPACING
            done.append(faces.compress(~is_long, axis=0))
            if not len(faces := faces.compress(is_long, axis=0)):
                break
            points, faces = halve_long_edges(points, faces, longer_than(_PROBE_SPACING), 1)
        return points, np.concatenate([*done, faces])

    def gaps(self, brep: Brep, changed: Ints | None = None, limit: float = 0.0) -> Deviations:
        """Return the deviations from every probe on the mesh, and from a grid on every patch.

        With `changed`, the other patches must be those of the previous call, whose results are reused.
        With a `limit`, a deviation is left out once any pair of points shows it to be under 0.4 of the limit and of
        the largest in its direction. That takes far less time than finding the closest pair.
        """
        probes, enough = self._probes[0], _MATTERS * limit
        if self._feet is None or changed is None or len(np.unique(changed)) == len(brep.patches):
            projector, self._feet = self._projector_of(brep), None
            self._grids = fresh = projector.seeds
            kept = None
        else:
            if self._projector is None or self._projector.seeds is not self._grids:
                self._projector = Projector(brep, seeds=self._grids)
            projector = self._projector
            kept, fresh = projector.update(brep, changed)
            self._grids = projector.seeds
        from_model: Callable[[], Deviations] = partial(self._measure_grids, kept, fresh, limit)
        from_model = meanwhile(from_model) if len(fresh.patch) > _WORTH_A_THREAD else from_model
        if self._feet is None:
            self._feet = _estimate_feet(projector, probes, enough)
            self._is_probe_searched = np.zeros(len(probes), dtype=bool)
        else:
            is_changed = np.zeros(len(brep.patches), dtype=bool)
            is_changed[changed] = True
            is_stale = is_changed[self._feet.patch]
            # A probe may also have come nearer to a changed patch than to its own.
            others = np.flatnonzero(self._is_probe_searched & ~is_stale)
            is_near = fresh.come_within(probes.take(others, axis=0), self._feet.distance[others])
            stale = np.flatnonzero(is_stale)
            self._feet.replace(
                stale, _estimate_feet(projector, probes.take(stale, axis=0), enough, self._feet.at(stale))
            )
            self._is_probe_searched[stale] = self._is_probe_searched[others[is_near]] = False
        search = partial(_search_feet, projector, probes, self._feet)
        rows = _search_highest(self._feet.distance, self._is_probe_searched, limit, search)
        return Deviations.joined(_from_mesh(probes, self._feet)[rows], from_model())

    def _measure_grids(self, kept: Ints | None, fresh: Grids, limit: float) -> Deviations:
        count, grids = len(fresh.patch), self._grids
        if limit:
            feet = self._closest.estimate(as_rows(fresh.frames[0]), _NEAR_TOP[0] * limit)
        else:
            feet = MeshFootPoints(np.zeros((count, 3)), np.zeros(count, dtype=np.int64), np.full(count, np.inf))
        is_searched = np.zeros(count, dtype=bool)
        if kept is not None:
            feet = MeshFootPoints.joined(self._mesh_feet.at(kept), feet)
            is_searched = np.concatenate([self._is_cell_searched[kept], is_searched])
        self._mesh_feet, self._is_cell_searched = feet, is_searched

        def search(rows: Ints) -> None:
            feet.adopt(rows, self._find_on_mesh(as_rows(grids.frames[0].take(rows, axis=1))))

        rows = _search_highest(feet.distance, is_searched, limit, search)
        return _from_model(grids.patch[rows], grids.uv.take(rows, axis=1), feet.at(rows))

    def hausdorff_samples(self, brep: Brep, limit: float, among: Ints | None = None) -> Deviations:
        """Return samples that approach the Hausdorff distance, by refining round the largest deviations.

        It looks wherever `gaps` came near its largest distance or near `limit`, so that must have been called on this
        model last. With `among`, it looks only at those patches.
        """
        is_wanted = np.full(len(brep.patches), among is None)
        is_wanted[[] if among is None else among] = True
        peaks = *self._mesh_peaks(brep, limit, is_wanted), *self._model_peaks(brep, limit, is_wanted)
        return Deviations.joined(Deviations.none(), *peaks)

    def _mesh_peaks(self, brep: Brep, limit: float, is_wanted: Bools) -> Iterator[Deviations]:
        """Quarter the triangles within which the distance may come near the top."""
        assert self._feet is not None
        (points, faces), feet, projector = self._probes, self._feet, self._projector_of(brep)
        a, b, c = is_wanted[feet.patch].take(faces.T)
        faces = faces.compress(a | b | c, axis=0)
        top = min(feet.distance.max(), limit)
        for share in _WITH_RISE:
            peaks = in_blocks(partial(_estimated_peaks, feet, faces), len(faces))
            if not len(faces := faces.take(_highest(peaks, share * top), axis=0)):
                break
            used, ends, faces = _quartered(faces)
            points, feet = points.take(used, axis=0), feet.at(used)
            middles = (points.take(ends[0], axis=0) + points.take(ends[1], axis=0)) / 2
            more = _feet_between(projector, middles, feet, ends)
            # A foot that has gone astray shows by being further than those at both ends.
            is_doubtful = more.distance > np.maximum(feet.distance.take(ends).max(axis=0), _MATTERS * top)
            _search_feet(projector, middles, more, np.flatnonzero(is_doubtful), min(top, _RETRIED * limit))
            yield _from_mesh(middles, more)
            points, feet = np.concatenate([points, middles]), PatchFootPoints.joined(feet, more)
            top = min(max(top, more.distance.max()), limit)

    def _model_peaks(self, brep: Brep, limit: float, is_wanted: Bools) -> Iterator[Deviations]:
        """Climb from the highest samples, with half the step each time."""
        feet = self._mesh_feet
        top = min(feet.distance.max(), limit)
        rows = _highest(np.where(is_wanted[self._grids.patch], feet.distance, -1.0), _NEAR_TOP[0] * top)
        (patch, uv, width, _), feet = self._grids.at(rows), feet.at(rows)
        for share in _NEAR_TOP[1:]:
            if not len(patch):
                break
            width = width / 2
            around = (uv[:, None] + _AROUND[:, :, None] * width[:, None]).clip(0, 1)
            uv, feet = self._climb(
                brep,
                patch,
                np.concatenate([uv[:, None], around], axis=1),
                feet,
                share * top,
                min(top, _RETRIED * limit),
            )
            yield _from_model(patch, uv, feet)
            top = min(feet.distance.max(initial=top), limit)
            rows = _highest(feet.distance, share * top)
            patch, uv, width, feet = patch[rows], uv[:, rows], width[:, rows], feet.at(rows)

    def _climb(
        self, brep: Brep, patch: Ints, uv: Floats, first: MeshFootPoints, least: float, retried: float
    ) -> tuple[Floats, MeshFootPoints]:
        """The furthest of each patch's places (2, K, N), of which the `first` are measured. Returns its uv and foot.

        Estimates are too high if anything, so only a place that leads its rivals needs a search.
        """
        _, places, count = uv.shape
        uv = uv.reshape(2, -1)
        points = as_rows(brep.evaluate_columns(np.tile(patch, places), uv)[0])
        feet = MeshFootPoints.joined(
            first, self._closest.estimate(points[count:], 0.0, np.tile(first.face, places - 1))
        )
        is_searched = np.arange(len(points)) < count
        while True:
            best = count * feet.distance.reshape(places, count).argmax(axis=0) + np.arange(count)
            rows = best[~is_searched[best] & (feet.distance[best] > least)]
            if not len(rows):
                return uv[:, best], feet.at(best)
            before = feet.distance[rows]
            feet.adopt(rows, self._find_on_mesh(points[rows], retried))
            is_searched[rows] = True
            # Where the leader's estimate was astray, those of its rivals are likely to be.
            rivals = (rows[feet.distance[rows] < 0.99 * before] % count + count * np.arange(places)[:, None]).ravel()
            if len(rivals := rivals[~is_searched[rivals]]):
                feet.adopt(rivals, self._find_on_mesh(points[rivals], retried))
                is_searched[rivals] = True

    def statistics(self, brep: Brep, gaps: Deviations) -> tuple[Distances, Distances, Deviations]:
        """Return the distances from model to mesh and from mesh to model, and the samples behind them.

        The samples are stratified by area, with a fixed seed. `gaps` adds its largest distances.
        """
        random = np.random.default_rng(0)
        mesh = self._closest
        corners = mesh.vertices[mesh.faces[sample_by_area(face_areas(mesh.vertices, mesh.faces), random)]]
        probes = np.einsum("nc,nck->nk", random.dirichlet(np.ones(3), len(corners)), corners)
        grids = self._projector_of(brep).seeds
        density = norm_columns(cross_columns(*grids.frames[1:]))
        rows = sample_by_area(density * grids.width[0] * grids.width[1], random)
        patch, uv, width, _ = grids.at(rows)
        uv = uv + (random.random((len(rows), 2)).T - 0.5) * width
        points, du, dv = brep.evaluate_columns(patch, uv, FRAME)
        weights = norm_columns(cross_columns(du, dv)) / density[rows]
        from_model = _from_model(patch, uv, self._find_on_mesh(as_rows(points)))
        from_mesh = self.to_model(brep, probes)
        return (
            summarise(from_model.distance, weights, gaps.distance[~gaps.from_mesh]),
            summarise(from_mesh.distance, np.ones(len(probes)), gaps.distance[gaps.from_mesh]),
            Deviations.joined(from_model, from_mesh),
        )

    def from_model(self, brep: Brep, patch: Ints, uv: Floats) -> Deviations:
        """Return the deviations from these places of the model to the mesh."""
        return _from_model(patch, uv.T, self._find_on_mesh(brep.evaluate(patch, uv)[0]))

    def to_model(self, brep: Brep, points: Floats) -> Deviations:
        """Return the deviations from these points (N, 3) of the mesh to the model."""
        if not len(points):
            return Deviations.none()
        return _from_mesh(points, _find_feet(self._projector_of(brep), points))

    def _projector_of(self, brep: Brep) -> Projector:
        if self._projector is None or self._projector.brep is not brep:
            self._projector = Projector(brep)
        return self._projector

    def _find_on_mesh(self, points: Floats, floor: float = 0.0) -> MeshFootPoints:
        feet = self._closest.find(points, 2)
        doubtful = _outliers(feet.distance, floor)
        if len(doubtful):
            feet.adopt(doubtful, self._closest.find(points[doubtful], 12))
        return feet


def signed_distances(brep: Brep, points: Floats) -> Floats:
    """Return the distance from each point (N, 3) to the model, positive for a point inside the material."""
    centre = points.mean(axis=0)
    size = np.ptp(points, axis=0).max()
    points = (points - centre) / size
    feet = _find_feet(Projector(brep.scaled(1 / size, -centre / size)), points)
    return np.copysign(size * feet.distance, np.einsum("nk,nk->n", feet.points - points, feet.normals))


def _search_highest(distance: Floats, is_searched: Bools, limit: float, search: Callable[[Ints], None]) -> Ints:
    """Have the estimates that matter replaced by a `search`, and return the rows of all distances that matter."""
    floor = _MATTERS * min(limit, distance.max())
    while len(rows := np.flatnonzero((distance >= floor) & ~is_searched)):
        search(rows)
        is_searched[rows] = True
        floor = _MATTERS * min(limit, (distance * is_searched).max())
    return np.flatnonzero(distance >= floor)


def _estimate_feet(
    projector: Projector, points: Floats, enough: float, start: PatchFootPoints | None = None
) -> PatchFootPoints:
    """If no distance is small `enough`, all will be searched for, and so all are infinitely far until then."""
    if not enough:
        uv, at, normals = (np.zeros((len(points), width)) for width in (2, 3, 3))
        return PatchFootPoints(np.zeros(len(points), dtype=np.int64), uv, at, normals, np.full(len(points), np.inf))
    return PatchFootPoints.joined(
        *(projector.estimate(points[rows], enough, start and start.at(rows)) for rows in _chunks(len(points)))
    )


def _chunks(count: int) -> list[Ints]:
    return np.split(np.arange(count), range(_CHUNK, count, _CHUNK))


def _feet_between(projector: Projector, middles: Floats, feet: PatchFootPoints, ends: Ints) -> PatchFootPoints:
    """The local feet of the middles of edges (2, N), from those of their ends."""
    one, other = feet.at(ends[0]), feet.at(ends[1])
    one.uv[:] += (other.uv - one.uv) * (one.patch == other.patch)[:, None] / 2
    return projector.estimate(middles, 0.0, one)


def _quartered(faces: Ints) -> tuple[Ints, Ints, Ints]:
    """The vertices in use, the edges (2, E) among those, and the quarters, whose further vertices are those edges."""
    used, corners = np.unique(faces.T.ravel(), return_inverse=True)
    a, b, c = corners = corners.reshape(3, -1)
    onward = corners[_NEXT]
    keys = np.minimum(corners, onward) * len(used) + np.maximum(corners, onward)
    edges, middles = np.unique(keys.ravel(), return_inverse=True)
    ab, bc, ca = len(used) + middles.reshape(3, -1)
    quarters = np.array([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).swapaxes(1, 2).reshape(-1, 3)
    return used, np.array(np.divmod(edges, len(used))), quarters


def _search_feet(projector: Projector, points: Floats, feet: PatchFootPoints, rows: Ints, floor: float = 0.0) -> None:
    """Improve those `rows` of the feet in place."""
    if len(rows):
        feet.adopt(rows, _find_feet(projector, points.take(rows, axis=0), floor, feet.at(rows)))


def _find_feet(
    projector: Projector, points: Floats, floor: float = 0.0, known: PatchFootPoints | None = None
) -> PatchFootPoints:
    """The furthest are searched for again, unless they are under the `floor`."""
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


def _from_mesh(points: Floats, feet: PatchFootPoints) -> Deviations:
    return Deviations(feet.patch, feet.uv, points, feet.distance, np.ones(len(points), dtype=bool))


def _from_model(patch: Ints, uv: Floats, feet: MeshFootPoints) -> Deviations:
    return Deviations(patch, as_rows(uv), feet.points, feet.distance, np.zeros(len(patch), dtype=bool))


def _outliers(distance: Floats, floor: float = 0.0) -> Ints:
    """The largest few, among which are those whose search went astray."""
    return _highest(distance, max(floor, _WORTH_A_RETRY * distance.max(initial=1e-9)), 50 + len(distance) // 200)


def _highest(values: Floats, least: float, most: int = _MOST_PEAKS) -> Ints:
    rows = np.flatnonzero(values >= least)
    return rows[np.argpartition(-values[rows], most)[:most]] if len(rows) > most else rows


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


def sample_by_area(areas: Floats, random: np.random.Generator, count: int = _RANDOM_SAMPLES) -> Ints:
    """One cell from each of many equal slices of the total area."""
    fractions = (np.arange(count) + random.random(count)) / count
    return np.searchsorted(np.cumsum(areas), fractions * areas.sum()).clip(0, len(areas) - 1)


def summarise(distance: Floats, weights: Floats, hausdorff_samples: Floats) -> Distances:
    """The mean and the 99% value are raised by their sampling error, so that chance does not flatter."""
    mean = np.average(distance, weights=weights) + 2 * distance.std() / np.sqrt(len(distance))
    order = np.argsort(distance)
    fraction = 0.99 + np.sqrt(0.99 * 0.01 / len(distance))
    p99 = distance[order[np.searchsorted(np.cumsum(weights[order]), fraction * weights.sum())]]
    largest = SEARCH_MARGIN * max(distance.max(), hausdorff_samples.max(initial=0.0))
    return Distances(mean=float(min(mean, largest)), p99=float(p99), largest=float(largest))
