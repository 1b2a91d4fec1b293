"""Elementary surfaces grown from seeds, through the faces inside a band as thick as their own noise."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..solid.shapes import AXIS, Kind, is_proper
from .bores import round_holes
from .dropping import DroppedFeature
from .dual_graph import SHARP, STEEP, DualGraph
from .evidence import ends_clearly, is_bowed, is_within_tolerance, is_worth_keeping, lies_on_surface
from .regions import EXACT, Region, fit_region, region_of
from .seeds import (
    LARGEST_RADIUS,
    Cells,
    coaxial_blends,
    coaxial_cells,
    coplanar_cells,
    enclosed_cells,
    facing_cells,
    square_cells,
    voronoi_cells,
)
from .strays import without_strays

_KINDS = tuple(Kind)  # a cone comes before a sphere, since any two circles round an axis lie on both
_EXACT_CELLS = (48, 14)  # faces
_NOISY_CELLS = (1024, 256, 64)
_FEW_FACES = 20  # fix no more than a cylinder
_NOISIEST = 0.3  # of the tolerance
_MOST_AXES = 6
_SAME_AXIS = np.cos(np.radians(5))
_SIMPLER = 1.4  # times the noise, that a simpler surface may have
_ALIKE = 0.05  # of the tolerance
_CLEAN = 0.02  # of the area
_FACING = np.cos(np.radians(25))
_THICKEST_BAND = 0.9  # of the tolerance
_MOST_ROUNDS = 6
_MOST_FAILURES = (4, 4, 2, 2, 2)  # one after another, among the seeds of one size and of each kind
_MOST_WHOLE_FAILURES = 20


class RegionGrower:
    """Collects regions, each on faces that no earlier one has. `cell` is the size of a grid's steps, or zero."""

    def __init__(self, dual: DualGraph, is_free: Bools, tolerance: float, cell: float) -> None:
        self._dual = dual
        self._tolerance = tolerance
        self._cell = cell
        self._is_free = is_free.copy()
        self._is_explained = np.zeros_like(is_free)  # by a true surface that is not worth keeping
        self._was_tried = np.zeros((len(Kind), len(is_free)), dtype=bool)
        self._regions: list[Region] = []
        self._owner = np.full(len(is_free), -1)
        self._axes: list[Floats] = []  # along which bores were looked for
        self.missed: list[DroppedFeature] = []  # the bores that no cylinder can stand for

    def detect(self, given: Sequence[Region]) -> list[Region]:
        """Grow the regions that are exact, and then those in noise, which could otherwise blur several exact ones.

        Large seeds come before small ones: they average the noise out, while small ones fit into narrow faces. The
        `given` regions, whose faces are not free, suggest axes. They are not returned.
        """
        dual = self._dual
        with np.errstate(all="ignore"):  # a wild fit is told by its result
            self._try_enclosed(EXACT, _KINDS)
            self._try_cells(coplanar_cells(dual, self._is_free), _KINDS[:1], EXACT)
            if not self._cell:  # a grid has nothing exact but planes
                self._try_voronoi(_EXACT_CELLS, EXACT)
            # A mesh whose vertices lie exactly on its curved faces has no noise that could hide others.
            is_clean = sum(dual.areas[one.faces].sum() for one in self._regions if one.kind) > _CLEAN * dual.areas.sum()
            noisiest = _NOISIEST * self._tolerance
            self._try_enclosed(noisiest, _KINDS[:2] if is_clean else _KINDS)
            if not is_clean:
                self._try_square([*given, *self._regions], noisiest)
                self._try_voronoi(_NOISY_CELLS, noisiest)
                self._try_square([*given, *self._regions], noisiest)
            self._try_holes([*given, *self._regions])
            for bore in [one for one in (*given, *self._regions) if one.kind is Kind.CYLINDER and one.hole]:
                limit = min(bore.band, noisiest)
                self._try(Kind.CYLINDER, coaxial_cells(dual, self._is_free, bore), limit, True, is_coaxial=True)
                self._try(Kind.TORUS, coaxial_blends(dual, self._is_free, bore), limit, True, is_coaxial=True)
        return without_strays(dual, given, self._regions, self._is_free)

    def _try_enclosed(self, noisiest: float, kinds: tuple[Kind, ...]) -> None:
        self._was_tried[:] = False
        self._try_cells(enclosed_cells(self._dual, self._is_free, STEEP), [Kind.CYLINDER], noisiest)
        self._try_cells(enclosed_cells(self._dual, self._is_free, SHARP), kinds, noisiest)

    def _try_square(self, regions: list[Region], noisiest: float) -> None:
        """Look for bores, bosses and seats along each direction that a face has, the largest first."""
        for region in sorted(regions, key=lambda one: -len(one.faces)):
            axis = region.row[AXIS]
            if len(self._axes) < _MOST_AXES and all(abs(axis @ other) < _SAME_AXIS for other in self._axes):
                self._axes.append(axis)
                self._was_tried[Kind.CYLINDER] = False
                self._try_cells(square_cells(self._dual, self._is_free, axis), [Kind.CYLINDER], noisiest)
                self._was_tried[Kind.PLANE] = False
                self._try_cells(facing_cells(self._dual, self._is_free, axis), [Kind.PLANE], noisiest)

    def _try_holes(self, regions: list[Region]) -> None:
        """Hold the round holes that are left in the planes to the tolerance alone, and record those that fail."""
        dual, axes = self._dual, list[Floats]()
        for plane in sorted((one for one in regions if one.kind is Kind.PLANE), key=lambda one: -len(one.faces)):
            if len(axes) < _MOST_AXES and all(abs(plane.row[AXIS] @ other) < _SAME_AXIS for other in axes):
                axes.append(plane.row[AXIS])
        for axis in axes:
            for hole in round_holes(dual, self._is_free & ~self._is_explained, axis):
                point = dual.centres[hole.faces[0]]
                if not is_worth_keeping(dual, hole, self._tolerance, self._cell, False):
                    self.missed.append(DroppedFeature("round face", point, ", as it is too narrow"))
                elif is_within_tolerance(dual, hole, self._tolerance):
                    self._add(hole)
                else:
                    why = ", as its facets stand off the cylinder: raise the tolerance"
                    self.missed.append(DroppedFeature("round face", point, why, is_major=True))

    def _try_voronoi(self, sizes: tuple[int, ...], noisiest: float) -> None:
        for size in sizes:
            cells = voronoi_cells(self._dual, self._is_free & ~self._is_explained, size)
            self._try_cells(cells, _KINDS if size > _FEW_FACES else _KINDS[:2], noisiest)

    def _try_cells(self, cells: Cells, kinds: Iterable[Kind], noisiest: float) -> None:
        for kind in kinds:
            self._try(kind, cells.seeds(kind, self._is_open(kind), noisiest), noisiest, cells.are_whole)

    def _is_open(self, kind: Kind, faces: Ints | slice = slice(None)) -> Bools:
        return np.asarray(self._is_free[faces] & ~self._is_explained[faces] & ~self._was_tried[kind, faces])

    def _try(
        self,
        kind: Kind,
        seeds: Iterable[tuple[Floats, Ints]],
        noisiest: float,
        is_whole: bool,
        is_coaxial: bool = False,
    ) -> None:
        dual = self._dual
        failures = 0
        for row, faces in seeds:
            if (self._is_free[faces] if is_coaxial else self._is_open(kind, faces)).mean() < 0.6:
                continue
            region = self._grow(region_of(dual, kind, row, faces[self._is_free[faces]]), noisiest)
            self._was_tried[kind, region.faces] = True
            if not (region.noise <= noisiest and self._lies_on_surface(region)):
                failures += 1
            elif not is_worth_keeping(dual, region, self._tolerance, self._cell, is_coaxial):
                self._is_explained[region.faces] = region.is_exact and kind is not Kind.PLANE  # which may be a facet
                failures += not region.is_exact
            elif ends_clearly(dual, region, self._tolerance, self._within):
                self._add(self._simplest(region) if kind > Kind.CYLINDER else region)
                failures = 0
            else:
                failures += 1
            if failures == (_MOST_WHOLE_FAILURES if is_whole else _MOST_FAILURES[kind]):
                return

    def _add(self, region: Region) -> None:
        """Two neighbours on nearly the same surface become one face, since no sound edge could part them."""
        dual = self._dual
        self._is_free[region.faces] = False
        beside = self._owner[dual.neighbours[dual.neighbours[dual.outline(region.faces)[1]]]]  # across a seam too
        self._owner[region.faces] = len(self._regions)
        for number in np.unique(beside[beside >= 0]).tolist():
            other = self._regions[number]
            if (other.kind, other.hole) == (region.kind, region.hole):
                both = other.refitted(dual, np.r_[other.faces, region.faces])
                if np.abs(both.heights(dual.vertices[both.vertices])).max() < max(_ALIKE * self._tolerance, other.band):
                    self._regions[number] = both
                    self._owner[region.faces] = number
                    return
        self._regions.append(region)

    def _grow(self, region: Region, noisiest: float) -> Region:
        """Take in the faces within the band and fit again, until that changes nothing or shows a bow."""
        for _ in range(_MOST_ROUNDS):
            if region.kind is not Kind.PLANE and not is_proper(region.kind, region.row, LARGEST_RADIUS):
                break
            faces = self._within(region, min(region.band, _THICKEST_BAND * self._tolerance))
            if not len(faces):
                return replace(region, noise=np.inf)
            is_settled = abs(len(faces) - len(region.faces)) <= 0.01 * len(faces)
            region = region.refitted(self._dual, faces)
            if is_settled or not region.noise <= noisiest or is_bowed(self._dual, region):
                break
        return region

    def _simplest(self, region: Region) -> Region:
        for kind in _KINDS[: region.kind]:
            simpler = fit_region(self._dual, kind, region.faces)
            if simpler.band < _SIMPLER * region.band:
                return simpler
        return region

    def _within(self, region: Region, band: float) -> Ints:
        """The connected free faces in the band that face the right way, and hold the most of the region."""
        dual = self._dual
        primitive = region.primitive(dual)
        is_near = dual.within(primitive, band)
        a, b, c = dual.corners
        rows = np.flatnonzero(is_near.take(a) & self._is_free)
        rows = rows.compress(is_near.take(b.take(rows)) & is_near.take(c.take(rows)))
        rows = rows.compress(dual.facing_like(primitive, rows) > _FACING)
        is_own = np.zeros(len(self._is_free), dtype=bool)
        is_own[region.faces] = True
        if not is_own[rows].any():
            return rows[:0]
        piece = dual.mesh.pieces_among(rows)
        return np.asarray(rows[piece == np.bincount(piece, dual.areas[rows] * is_own[rows]).argmax()])

    def _lies_on_surface(self, region: Region) -> bool:
        is_sound = region.kind is Kind.PLANE or is_proper(region.kind, region.row, LARGEST_RADIUS)
        return bool(is_sound) and lies_on_surface(self._dual, region, self._tolerance)
