"""Distances between the mesh and the model, both ways."""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property, partial
from itertools import starmap

import numpy as np

from ..arrays import Bools, Floats, Ints, max_by, record
from ..brep.brep import Brep
from ..mesh.closest import ClosestPoints, MeshFootPoints
from ..mesh.columns import as_rows, cross_columns, norm_columns
from ..mesh.geometry import face_areas
from ..mesh.split import halve_long_edges, longer_than
from ..parallel import meanwhile
from ..report import Distances
from .feet import estimates_on_mesh, estimates_on_model, feet_on_mesh, feet_on_model, search_again
from .grids import FRAME, Grids
from .peaks import MATTERS, mesh_peaks, model_peaks
from .projection import PatchFootPoints, Projector

_PROBE_SPACING = 0.012  # of the longest side, at most, between the points of the mesh that are measured
_RANDOM_SAMPLES = 5000
_MATTERS_OF_TOP = 0.6  # of the largest distance
_ROUGH_PROBES, _ROUGH_CELLS = 0.3, 0.2  # of the limit: an estimate that is this near is not improved
_WORTH_A_THREAD = 8000  # samples
SEARCH_MARGIN = 1.01  # a search only ever finds too little, so the largest distance is raised by this


@record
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
        return halve_long_edges(self._closest.vertices, self._closest.faces, longer_than(_PROBE_SPACING))

    def prepare(self) -> None:
        """Have a second core make the probes and the search trees of the mesh, while there is no model yet."""

        def make() -> object:
            self._closest.prepare()
            return self._probes

        meanwhile(make)

    def gaps(self, brep: Brep, changed: Ints | None = None, limit: float = 0.0) -> Deviations:
        """Return the deviations from every probe on the mesh, and from a grid on every patch.

        With `changed`, the other patches must be those of the previous call, whose results are reused.
        With a `limit`, a deviation is left out once any pair of points shows it to be under 0.4 of the limit and 0.6 of
        the largest in its direction. That takes far less time than finding the closest pair.
        """
        if self._feet is None or changed is None or len(np.unique(changed)) == len(brep.patches):
            projector, kept, changed = self._projector_of(brep), None, None
            fresh = projector.seeds
        else:
            if self._projector is None or self._projector.seeds is not self._grids:
                self._projector = Projector(brep, seeds=self._grids)
            projector = self._projector
            kept, fresh = projector.update(brep, changed)
        self._grids = projector.seeds
        from_model = meanwhile(partial(self._measure_grids, kept, fresh, limit), len(fresh.patch) > _WORTH_A_THREAD)
        return Deviations.joined(self._measure_probes(projector, changed, fresh, limit), from_model())

    def _measure_probes(self, projector: Projector, changed: Ints | None, fresh: Grids, limit: float) -> Deviations:
        probes, estimate = self._probes[0], partial(estimates_on_model, projector, enough=_ROUGH_PROBES * limit)
        if changed is None or self._feet is None:
            self._feet, self._is_probe_searched = estimate(probes), np.zeros(len(probes), dtype=bool)
        else:
            is_stale = np.bincount(changed, minlength=len(projector.brep.patches))[self._feet.patch] > 0
            # A probe may also have come nearer to a changed patch than to its own.
            stale, others = np.flatnonzero(is_stale), np.flatnonzero(self._is_probe_searched & ~is_stale)
            is_near = fresh.come_within(probes.take(others, axis=0), self._feet.distance[others])
            self._feet.replace(stale, estimate(probes.take(stale, axis=0), start=self._feet.at(stale)))
            self._is_probe_searched[stale] = self._is_probe_searched[others[is_near]] = False
        search = partial(search_again, projector, probes, self._feet)
        rows = _search_highest(self._feet.distance, self._is_probe_searched, limit, search)
        return _from_mesh(probes, self._feet)[rows]

    def _measure_grids(self, kept: Ints | None, fresh: Grids, limit: float) -> Deviations:
        grids, is_searched = self._grids, np.zeros(len(fresh.patch), dtype=bool)
        feet = estimates_on_mesh(self._closest, as_rows(fresh.frames[0]), _ROUGH_CELLS * limit)
        if kept is not None:
            feet = MeshFootPoints.joined(self._mesh_feet.at(kept), feet)
            is_searched = np.concatenate([self._is_cell_searched[kept], is_searched])
        self._mesh_feet, self._is_cell_searched = feet, is_searched

        def search(rows: Ints) -> None:
            feet.adopt(rows, feet_on_mesh(self._closest, as_rows(grids.frames[0].take(rows, axis=1))))

        rows = _search_highest(feet.distance, is_searched, limit, search)
        return _from_model(grids.patch[rows], grids.uv.take(rows, axis=1), feet.at(rows))

    def hausdorff_samples(self, brep: Brep, limit: float, among: Ints | None = None) -> Deviations:
        """Return samples that approach the Hausdorff distance, by refining round the largest deviations.

        It looks wherever `gaps` came near its largest distance or near `limit`, so that must have been called on this
        model last. With `among`, it looks only at those patches.
        """
        is_wanted = np.full(len(brep.patches), among is None)
        is_wanted[[] if among is None else among] = True
        assert self._feet is not None
        (points, faces), rows = self._probes, np.flatnonzero(is_wanted[self._grids.patch])
        on_model = model_peaks(brep, self._closest, self._grids, self._mesh_feet, rows, limit)
        from_model = meanwhile(lambda: list(starmap(_from_model, on_model)), len(rows) > _WORTH_A_THREAD)
        a, b, c = is_wanted[self._feet.patch].take(faces.T)
        on_mesh = mesh_peaks(self._projector_of(brep), points, faces.compress(a | b | c, axis=0), self._feet, limit)
        from_mesh = list(starmap(_from_mesh, on_mesh))
        return Deviations.joined(Deviations.none(), *from_mesh, *from_model())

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
        from_model = _from_model(patch, uv, feet_on_mesh(self._closest, as_rows(points)))
        from_mesh = self.to_model(brep, probes)
        return (
            summarise(from_model.distance, weights, gaps.distance[~gaps.from_mesh]),
            summarise(from_mesh.distance, np.ones(len(probes)), gaps.distance[gaps.from_mesh]),
            Deviations.joined(from_model, from_mesh),
        )

    def from_model(self, brep: Brep, patch: Ints, uv: Floats) -> Deviations:
        """Return the deviations from these places of the model to the mesh."""
        return _from_model(patch, uv.T, feet_on_mesh(self._closest, brep.evaluate(patch, uv)[0]))

    def to_model(self, brep: Brep, points: Floats) -> Deviations:
        """Return the deviations from these points (N, 3) of the mesh to the model."""
        if not len(points):
            return Deviations.none()
        return _from_mesh(points, feet_on_model(self._projector_of(brep), points))

    def _projector_of(self, brep: Brep) -> Projector:
        if self._projector is None or self._projector.brep is not brep:
            self._projector = Projector(brep)
        return self._projector


def signed_distances(brep: Brep, points: Floats) -> Floats:
    """Return the distance from each point (N, 3) to the model, positive for a point inside the material."""
    centre = points.mean(axis=0)
    size = np.ptp(points, axis=0).max()
    points = (points - centre) / size
    feet = feet_on_model(Projector(brep.scaled(1 / size, -centre / size)), points)
    return np.copysign(size * feet.distance, np.einsum("nk,nk->n", feet.points - points, feet.normals))


def _search_highest(distance: Floats, is_searched: Bools, limit: float, search: Callable[[Ints], None]) -> Ints:
    """Have the estimates that matter replaced by a `search`, and return the rows of all distances that matter."""
    floor = min(MATTERS * limit, _MATTERS_OF_TOP * distance.max())
    while len(rows := np.flatnonzero((distance >= floor) & ~is_searched)):
        search(rows)
        is_searched[rows] = True
        floor = min(MATTERS * limit, _MATTERS_OF_TOP * (distance * is_searched).max())
    return np.flatnonzero(distance >= floor)


def _from_mesh(points: Floats, feet: PatchFootPoints) -> Deviations:
    return Deviations(feet.patch, feet.uv, points, feet.distance, np.ones(len(points), dtype=bool))


def _from_model(patch: Ints, uv: Floats, feet: MeshFootPoints) -> Deviations:
    return Deviations(patch, as_rows(uv), feet.points, feet.distance, np.zeros(len(patch), dtype=bool))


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
