"""Planes and cylinders grown from seeds, and told from surfaces that only come near one.

Any smooth skin is flat within a small enough region. A true face differs in that it ends: a band four times as thick
takes in little more of the mesh, while on a curved skin it takes in twice as much at least.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Bools, Floats, Ints, dot
from ..brep.shapes import Cylinder, Plane, Shape, frame
from .facets import COPLANAR, SHARP, Facets
from .features import NO_EDGES, Features
from .fitting import fit_cylinder, fit_plane, refit, scatter
from .seeds import LEAST_AREA, cylinder_seeds, plane_seeds

_THINNEST_BAND = 2e-5
_BAND = 4.5  # standard deviations of the noise
_FACING = np.cos(np.radians(25))
_MOST_GROWTH = 1.3  # in a band four times as thick
_MOST_GROWTH_IN_ALL = 2.2  # in a band of half the tolerance
_UNSEEN_WAVES = 0.07  # of the tolerance
_MOST_FAILURES = 30  # in one family of seeds
_WIDEST_GAP = np.radians(50)  # between the vertices round a hole or a boss
_LEAST_SOFT_WIDTH = 0.015  # of a face that blends into its surroundings
_FREE_FORM = 0.3  # of the area
_LONGEST_BOSS = 3.0  # radii; a longer one is a strut


class Regions:
    """Collects shapes, each on faces that no earlier one has."""

    def __init__(self, facets: Facets, tolerance: float) -> None:
        self.facets, self.tolerance = facets, tolerance
        self.shapes: list[Shape] = []
        self.shape_of = np.full(len(facets.faces), -1)

    def add(self, shape: Shape, faces: Ints) -> None:
        self.shape_of[faces] = len(self.shapes)
        self.shapes.append(shape)

    def detect(self) -> None:
        """Cylinders come first, as their facets would pass for planes."""
        facets, normals = self.facets, self.facets.surface.normals
        marked = len(self.shapes)
        self._widths = facets.widths(facets.facet_of)[facets.facet_of]
        self._try(
            cylinder_seeds(facets), lambda seed, points: fit_cylinder(points, normals[seed], facets.centres[seed])
        )
        self._try(plane_seeds(facets), lambda seed, points: fit_plane(points, normals[seed]))
        self._drop_facets(marked)

    def _drop_facets(self, marked: int) -> None:
        """On a free-form part, a plane no wider than the free surface's triangles is only a row of them."""
        facets, free = self.facets, self.shape_of < 0
        if facets.areas[free].sum() < _FREE_FORM * facets.areas.sum() or len(self.shapes) == marked:
            return
        cell = np.sqrt(2 * np.average(facets.areas[free], weights=facets.areas[free]))
        widths = facets.widths(self.shape_of + 1)[1:]
        kept = [n < marked or isinstance(one, Cylinder) or widths[n] > 1.4 * cell for n, one in enumerate(self.shapes)]
        features = Features(facets.surface, tuple(self.shapes), self.shape_of, NO_EDGES).keeping(np.array(kept))
        self.shapes, self.shape_of = list(features.shapes), features.shape_of

    def _try(self, families: Iterator[list[Ints]], fit: Callable[[Ints, Floats], Shape]) -> None:
        tried = np.zeros(len(self.facets.areas), dtype=bool)
        for seeds in families:
            self._try_each(seeds, fit, tried)

    def _try_each(self, seeds: list[Ints], fit: Callable[[Ints, Floats], Shape], tried: Bools) -> None:
        areas, failures = self.facets.areas, 0
        for seed in seeds:
            seed = seed[self.shape_of[seed] < 0]
            if areas[seed].sum() < LEAST_AREA or areas[seed] @ tried[seed] > 0.7 * areas[seed].sum():
                continue
            points = self.facets.points_of(seed)
            shape, band = self._trimmed(fit(seed, points), points)
            near = (np.abs(shape.heights(self.facets.vertices[self.facets.faces[seed]])) < band).all(axis=1)
            if band > 1.5 * self.tolerance or not near.any() or self._is_curved(shape, seed[near]):
                continue
            if isinstance(shape, Cylinder) and shape.radius > 1:
                continue
            for _ in range(2):
                faces = self._within(shape, band, seed)
                if len(faces):
                    shape, band = self._trimmed(shape, self.facets.points_of(faces))
            faces = self._within(shape, band, seed)
            if len(faces) and self._is_true(shape, band, faces):
                self.add(refit(shape, self.facets.points_of(faces)), faces)
            elif (failures := failures + 1) == _MOST_FAILURES:
                return
            tried[faces] = True

    def _trimmed(self, shape: Shape, points: Floats) -> tuple[Shape, float]:
        """The shape that most of the points lie on, and the half thickness of the band that holds those."""
        for _ in range(3):
            shape = refit(shape, points[np.abs(shape.heights(points)) <= 2 * scatter(shape, points) + 1e-9])
        return shape, max(_BAND * scatter(shape, points), _THINNEST_BAND)

    def _within(self, shape: Shape, band: float, seed: Ints) -> Ints:
        """The connected faces in the band that hold the most of the seed."""
        facets = self.facets
        near = np.abs(shape.heights(facets.vertices)) < band
        a, b, c = facets.faces.T
        inside: Bools = near[a] & near[b] & near[c] & (self.shape_of < 0)
        rows = np.flatnonzero(inside)
        wanted = shape.normals(facets.centres[rows])
        inside[rows] = np.maximum(dot(wanted, facets.normals[rows]), dot(wanted, facets.calm_normals[rows])) > _FACING
        piece = facets.groups(inside[facets.links[:, 0]] & inside[facets.links[:, 1]])
        return np.flatnonzero(inside & (piece == np.bincount(piece[seed], facets.areas[seed] * inside[seed]).argmax()))

    def _is_true(self, shape: Shape, band: float, faces: Ints) -> bool:
        facets = self.facets
        area, points = facets.areas[faces].sum(), facets.points_of(faces)
        farthest = np.abs(shape.heights(np.concatenate([points, facets.centres[faces]]))).max()
        if area < LEAST_AREA or farthest > 0.95 * self.tolerance or self._is_curved(shape, faces):
            return False
        inside = np.zeros(len(facets.faces), dtype=bool)
        inside[faces] = True
        outline = np.flatnonzero(inside[facets.links[:, 0]] != inside[facets.links[:, 1]])
        lengths, beyond = facets.lengths[outline], facets.links[outline][~inside[facets.links[outline]]]
        width, soft = 2 * area / (lengths.sum() + 1e-9), facets.sharpness[outline] < SHARP
        sharp_outline = facets.vertices[facets.ends[outline[~soft]].ravel()]
        if isinstance(shape, Cylinder) and not _is_hole_or_boss(shape, points, sharp_outline, facets.points_of(beyond)):
            return False
        if lengths @ soft > 0.3 * lengths.sum() and width < max(_LEAST_SOFT_WIDTH, 2 * self.tolerance):
            return False
        # One facet of a coarse curved surface has its like on both sides.
        alike = soft & (np.abs(facets.bends[outline]) > COPLANAR) & (self._widths[beyond] > width / 4)
        return bool(
            lengths @ alike <= 0.35 * lengths.sum()
            and facets.areas[self._within(shape, 4 * band, faces)].sum() < _MOST_GROWTH * area
            and facets.areas[self._within(shape, self.tolerance / 2, faces)].sum() < _MOST_GROWTH_IN_ALL * area
        )

    def _is_curved(self, shape: Shape, faces: Ints) -> bool:
        """Does the mesh stand off the shape in waves or in one bow, and not by noise?"""
        heights = shape.heights(self.facets.vertices[self.facets.faces[faces]])
        noise = np.std(heights - np.roll(heights, 1, axis=1))
        wavy = heights.std() > max(_UNSEEN_WAVES * self.tolerance, 1.2 * noise)
        return bool(wavy) or _is_bowed(shape, self.facets.points_of(faces))


def _is_hole_or_boss(cylinder: Cylinder, points: Floats, sharp_outline: Floats, around: Floats) -> bool:
    whole, levels = _goes_round(cylinder, points), cylinder.levels(points)
    if not whole or cylinder.hole:
        return whole
    upper, heights = cylinder.levels(around) > levels.mean(), cylinder.heights(around)
    flares = min(heights[upper].sum(), heights[~upper].sum()) > 0  # into a joint at both ends
    if not flares and np.ptp(levels) < _LONGEST_BOSS * cylinder.radius:
        return True
    # A pin is no strut if it has a square end.
    ends = (
        np.abs(cylinder.levels(sharp_outline) - end) < 0.05 * cylinder.radius for end in (levels.min(), levels.max())
    )
    return any(end.any() and _goes_round(cylinder, sharp_outline[end]) for end in ends)


def _goes_round(cylinder: Cylinder, points: Floats) -> bool:
    angles = np.sort(cylinder.angles(points))
    return bool(np.diff(angles, append=angles[0] + 2 * np.pi).max() < _WIDEST_GAP)


def _is_bowed(shape: Shape, points: Floats) -> bool:
    """Does a quadric explain most of how the points stand off the shape?"""
    heights = shape.heights(points)
    if len(points) < 12 or np.abs(heights).max() < _THINNEST_BAND:
        return False
    if isinstance(shape, Plane):
        x, y = frame(shape.axis) @ (points - shape.point).T
        terms = [x, y, x * x, x * y, y * y]
    else:
        z, angle = shape.levels(points), shape.angles(points)
        terms = [z, z * z, np.cos(2 * angle), np.sin(2 * angle)]
    design = np.column_stack([np.ones(len(points)), *terms])
    left = heights - design @ np.linalg.lstsq(design, heights, rcond=None)[0]
    return bool(left @ left < 0.4 * heights @ heights)
