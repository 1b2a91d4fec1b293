"""A model with everything that is wrong with it. Lengths are in units of the part's longest side."""

from dataclasses import field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, record
from ..brep.basis import Basis
from ..brep.brep import Brep
from ..mesh.connectivity import components
from ..mesh.mirrors import Mirrors
from ..parallel import apart
from .deviations import DeviationMeter, Deviations
from .folds import find_folds
from .self_intersections import crossing_patches

KEPT_VOLUME = 0.002
_UNCHANGED = 1e-7  # a patch whose control points have moved less is not searched again
_ON_PLANE = 1e-6
_FAR = 0.9  # of the tolerance
_WORTH_A_THREAD = 300  # changed patches
FEW_INVALID = 12  # patches, that are worth mending however small the model is
_WIDELY_INVALID = 0.008  # of the patches


def no_patches() -> Ints:
    return np.empty(0, dtype=np.int64)


class Score(NamedTuple):
    """Sorts models from best to worst: by their broken promises, and then by how close and calm they are."""

    faults: int
    beyond_tolerance: float
    misses_volume: bool
    distance: float  # counts only where no tolerance is promised
    crumpled: int


@record
class Fit:
    """A defect that was not searched for is empty."""

    brep: Brep
    deviations: Deviations
    folded: Ints  # (N,) patches, possibly repeated
    fold_uv: Floats  # (N, 2)
    crossing: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))  # (K, 2) patches
    crossing_points: Floats = field(default_factory=lambda: np.empty((0, 3)))  # (K, 3)
    inexact: Ints = field(default_factory=no_patches)  # patches that miss their primitive, possibly repeated
    crumpled: Ints = field(default_factory=no_patches)  # valid, but worth mending
    kinks: Floats = field(default_factory=lambda: np.empty((0, 3)))  # on tangent outlines that became edges
    volume_error: float = 0.0  # as a share of the mesh's volume

    @property
    def invalid(self) -> Ints:
        """The patches that are folded or cross."""
        return np.union1d(self.folded, self.crossing)

    @property
    def is_widely_invalid(self) -> bool:
        """Too many patches for mending them one by one."""
        return len(self.invalid) > max(FEW_INVALID, _WIDELY_INVALID * len(self.brep.patches))

    @property
    def fault_count(self) -> int:
        return len(self.invalid) + len(np.unique(self.inexact))

    @property
    def fault_points(self) -> Floats:
        """(N, 3) where the model folds, crosses itself or leaves a primitive."""
        patches = np.r_[self.folded, self.inexact]
        uv = np.r_[self.fold_uv, np.full((len(self.inexact), 2), 0.5)]
        return np.concatenate([self.brep.evaluate(patches, uv)[0], self.crossing_points])

    @property
    def fault_places(self) -> int:
        """The number of separate places at which the model folds or crosses itself."""
        invalid = self.invalid
        corners = self.brep.topology.quads[invalid]
        links = np.column_stack([np.repeat(corners[:, 0], 4), corners.ravel()])
        links = np.concatenate([links, self.brep.topology.quads[self.crossing, 0]])
        return len(np.unique(components(links, self.brep.topology.corner_count)[corners]))

    def points_beyond(self, distance: float) -> Floats:
        """(N, 3) the points of the mesh at which the model is further off than that."""
        return self.deviations.mesh_point[self.deviations.distance > distance]

    def score(self, tolerance: float | None) -> Score:
        largest = float(self.deviations.distance.max())
        return Score(
            faults=self.fault_count,
            beyond_tolerance=max(largest - tolerance, 0.0) if tolerance else 0.0,
            misses_volume=abs(self.volume_error) > KEPT_VOLUME,
            distance=0.0 if tolerance else largest,
            crumpled=len(self.crumpled),
        )


def inspect(brep: Brep, meter: DeviationMeter, tolerance: float | None) -> Fit:
    """Measure the distances both ways, and search every patch for folds and self-intersections."""
    deviations = Deviations.joined(meter.gaps(brep), meter.hausdorff_samples(brep, tolerance or np.inf))
    return Fit(brep, deviations, *find_folds(brep), *crossing_patches(brep))


def is_sound_at_mirrors(brep: Brep, mirrors: Mirrors) -> bool:
    """Tell whether an unfolded model is free of the faults that its sector alone cannot show.

    Those are folds that are spread over a plane, and patches that cut their images.
    """
    is_beside = np.zeros(len(brep.patches), dtype=bool)
    for group in brep.groups_among(np.arange(len(brep.patches) // mirrors.copies)):
        is_beside[group.members] = mirrors.heights(group.points).min(axis=(1, 2, 3)) < _ON_PLANE
    among = np.flatnonzero(is_beside)
    return not (len(find_folds(brep, among)[0]) or len(crossing_patches(brep, among)[0]))


class Inspector:
    """Inspects successive models on one layout, and searches again only the patches that have changed."""

    def __init__(self, meter: DeviationMeter, tolerance: float, count: int) -> None:
        self._meter, self._tolerance = meter, tolerance
        self._measured, self._crossed = _Seen(), _Seen()
        self.has_changed = np.zeros(count, dtype=bool)  # at the last measurement
        self._peaks, self._largest = Deviations.none(), np.zeros(count)
        self._faults = _Faults(
            no_patches(), np.empty((0, 2)), np.empty((0, 2), np.int64), np.empty((0, 3)), no_patches()
        )

    def measure(self, brep: Brep, with_crossings: bool = False) -> Fit:
        """Return the model with its distances and folds, and on request the patches that cut through each other."""
        changed = self._measured.update(brep)
        self.has_changed = np.bincount(changed, minlength=len(brep.patches)) > 0
        around = np.flatnonzero(brep.topology.touching(changed))  # a fold may be spread over neighbours
        search = partial(self._faults.updated, brep, around, self._crossed.update(brep) if with_crossings else None)
        faults = apart(search, len(changed) > _WORTH_A_THREAD)
        gaps = self._meter.gaps(brep, changed, self._tolerance)
        before, self._largest = self._largest, gaps.largest_by_patch(len(brep.patches))
        is_stale = self.has_changed | (np.abs(self._largest - before) > 0.01 * self._tolerance)
        peaks = self._meter.hausdorff_samples(brep, self._tolerance, np.flatnonzero(is_stale))
        old = self._peaks[~is_stale[self._peaks.patch]]
        # A point of the mesh that was far from every patch may now be near a changed one.
        is_far = old.from_mesh & (old.distance > _FAR * self._tolerance)
        self._peaks = Deviations.joined(old[~is_far], self._meter.to_model(brep, old.mesh_point[is_far]), peaks)
        self._faults = found = faults()
        fit = Fit(brep, Deviations.joined(gaps, self._peaks), found.folded, found.fold_uv)
        return replace(fit, crossing=found.crossing, crossing_points=found.crossing_points) if with_crossings else fit

    def with_crossings(self, fit: Fit) -> Fit:
        """Return the fit with the patches that cut through each other, which take longer to find."""
        self._faults = found = self._faults.with_crossings(fit.brep, self._crossed.update(fit.brep), fit.folded)
        return replace(fit, crossing=found.crossing, crossing_points=found.crossing_points)


class _Faults(NamedTuple):
    """What the searches so far have found."""

    folded: Ints
    fold_uv: Floats
    crossing: Ints
    crossing_points: Floats
    left_out: Ints  # of the last search for crossings, as they were folded

    def updated(self, brep: Brep, for_folds: Ints, for_crossings: Ints | None) -> "_Faults":
        """Search these patches again."""
        kept = ~np.isin(self.folded, for_folds)
        folded, fold_uv = find_folds(brep, for_folds)
        found = self._replace(folded=np.r_[self.folded[kept], folded], fold_uv=np.r_[self.fold_uv[kept], fold_uv])
        return found if for_crossings is None else found.with_crossings(brep, for_crossings, found.folded)

    def with_crossings(self, brep: Brep, changed: Ints, folded: Ints) -> "_Faults":
        """Search the changed patches for crossings, and those that have folded or unfolded."""
        if not len(changed := np.union1d(changed, np.setxor1d(self.left_out, folded))):
            return self
        kept = ~np.isin(self.crossing, changed).any(axis=1)
        pairs, points = crossing_patches(brep, changed, folded)
        return self._replace(
            crossing=np.r_[self.crossing[kept], pairs],
            crossing_points=np.r_[self.crossing_points[kept], points],
            left_out=folded,
        )


class _Seen:
    """The control points of each patch when it was last searched."""

    def __init__(self) -> None:
        self._groups: dict[tuple[Basis, Basis], tuple[Ints, Floats]] = {}

    def update(self, brep: Brep) -> Ints:
        """Replace the patches that differ from the model's, and return their numbers."""
        is_changed, groups = np.ones(len(brep.patches), dtype=bool), {}
        for group in brep.groups:
            points = group.points.reshape(len(group.members), -1)
            members, before = self._groups.get((group.u, group.v), (group.members[:0], points[:0]))
            row_of = np.full(len(is_changed), -1)
            row_of[members] = np.arange(len(members))
            known = np.flatnonzero(row_of[group.members] >= 0)
            now = points if len(known) == len(points) else points.take(known, axis=0)
            if not np.array_equal(members, group.members):
                before = before.take(row_of[group.members[known]], axis=0)
            is_changed[group.members[known]] = is_moved = (now != before).any(axis=1)
            moved = np.flatnonzero(is_moved)
            moved = moved[np.abs(now[moved] - before[moved]).max(axis=1) < _UNCHANGED]
            if len(moved):  # these keep their old points, so that small moves add up
                points = points.copy()
                points[known[moved]], is_changed[group.members[known[moved]]] = before[moved], False
            groups[group.u, group.v] = group.members, points
        self._groups = groups
        return np.flatnonzero(is_changed)
