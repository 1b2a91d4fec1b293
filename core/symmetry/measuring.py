"""Measuring the model of a sector against every side of the mesh, and reflecting it into the whole."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, norm
from ..brep.assemble import moved
from ..brep.brep import Brep
from ..brep.face_tags import FaceTags
from ..brep.patch import Patch
from ..brep.primitives import LARGEST_GAP
from ..brep.topology import QuadTopology
from ..features.features import Features
from ..measure.deviations import DeviationMeter
from ..measure.inspection import Fit
from ..mesh.closest import ClosestPoints, MeshFootPoints
from ..mesh.geometry import centroids
from ..mesh.mirrors import Mirrors
from ..mesh.split import halve_long_edges, longer_than
from ..mesh.triangle_mesh import TriangleMesh, all_in, joined
from .cutting import clip

# Of the tolerance: the sector's own side stands for another that differs by less all over, or in that place.
_NEGLIGIBLE, _LOCALLY_NEGLIGIBLE = 0.2, 0.04
_BETWEEN_SAMPLES = 1.3  # by which the sides may differ more than their vertices and the middles of their faces do
_SPACING = 0.012  # of the longest side, between the points that mark where a side differs
_TINY_FACE = 0.002  # of the longest side: the middle of a smaller face tells no more than its corners
_BEHIND = 1e-6  # of the longest side


@dataclass(frozen=True, eq=False)
class SectorBrep(Brep):
    """A model that is open along mirror planes through `apex`. Its volumes are those that the planes close."""

    apex: Floats = field(kw_only=True)

    def shell_volumes(self, centre: Floats | None = None) -> Floats:
        return super().shell_volumes(self.apex)


class _WorstSide(ClosestPoints):
    """Its own faces are those to probe. A point's foot is that of whichever of its images is furthest from the mesh."""

    def __init__(
        self, probed: TriangleMesh, whole: ClosestPoints, mirrors: Mirrors, unlike: dict[int, cKDTree], reach: float
    ) -> None:
        super().__init__(probed.vertices, probed.faces)
        self._whole, self._mirrors, self._unlike, self._reach = whole, mirrors, unlike, reach

    def find(self, points: Floats, candidates: int = 6) -> MeshFootPoints:
        find = partial(self._whole.find, candidates=candidates)
        return self._worst(points, find(points), find)

    def estimate(self, points: Floats, enough: float, start: Ints | None = None) -> MeshFootPoints:
        # An image has no face to start from, and a guess is of use only if it may be near `enough`.
        find = partial(self._whole.estimate, enough=enough) if enough else partial(self._whole.find, candidates=2)
        return self._worst(points, self._whole.estimate(points, enough, start), find)

    def _worst(self, points: Floats, feet: MeshFootPoints, find: Callable[[Floats], MeshFootPoints]) -> MeshFootPoints:
        for copy, places in self._unlike.items():
            near = np.flatnonzero(np.isfinite(places.query(points, distance_upper_bound=self._reach)[0]))
            if len(near):
                other = find(self._mirrors.image(points[near], copy))
                is_worse = other.distance > feet.distance[near]
                feet.points[near[is_worse]] = self._mirrors.image(other.points[is_worse], copy)
                feet.distance[near[is_worse]] = other.distance[is_worse]
        return feet


def make_sector_meter(given: ClosestPoints, mirrors: Mirrors, tolerance: float) -> tuple[DeviationMeter, float]:
    """Return a meter for models of the sector, and by how much more their images may lie off the mesh than it tells."""
    whole = TriangleMesh(given.vertices, given.faces)
    sides = [_side(whole, mirrors, copy) for copy in range(mirrors.copies)]
    gaps = {copy: _distances_of_faces(mesh, given) for copy, mesh in enumerate(sides) if copy and len(mesh.faces)}
    largest = max((float(one.max()) for one in gaps.values()), default=0.0)
    # Sides that differ much somewhere leave little of the tolerance to spare.
    margin = largest if largest < _NEGLIGIBLE * tolerance else _LOCALLY_NEGLIGIBLE * tolerance
    unlike = {}
    for copy, distances in gaps.items():
        mesh = sides[copy] = sides[copy].without(distances <= margin).compact()
        if len(mesh.faces):
            unlike[copy] = cKDTree(halve_long_edges(mesh.vertices, mesh.faces, longer_than(_SPACING))[0])
    return DeviationMeter(_WorstSide(joined(sides), given, mirrors, unlike, _SPACING + 2 * tolerance)), margin


def _side(whole: TriangleMesh, mirrors: Mirrors, copy: int) -> TriangleMesh:
    """That copy's share of the mesh, reflected into the sector."""
    side = whole.moved_to(mirrors.image(whole.vertices, copy))
    for mirror in mirrors.each():
        # Only the faces at the plane are cut. They are not joined to the others again, which probes do not need.
        heights = mirror.heights(side.vertices)[:, 0]
        is_clear = all_in(side.faces, heights > _BEHIND)
        rim = side.without(is_clear | all_in(side.faces, heights < -_BEHIND)).compact()
        side = side.without(~is_clear).compact()
        if len(rim.faces):
            side = joined([side, clip(Features.none(rim), mirror).mesh])
    return side


def _distances_of_faces(mesh: TriangleMesh, given: ClosestPoints) -> Floats:
    def at(points: Floats) -> Floats:
        return _BETWEEN_SAMPLES * given.find(points, 2).distance

    distances = at(mesh.vertices).take(mesh.faces.T).max(axis=0)
    large = np.flatnonzero(mesh.areas > _TINY_FACE**2)
    distances[large] = np.maximum(distances[large], at(centroids(mesh.vertices, mesh.faces[large])))
    return distances


def sector_of(topology: QuadTopology, tags: FaceTags, copies: int) -> tuple[QuadTopology, FaceTags]:
    """Return the first of the copies that make up an unfolded topology. It keeps every primitive."""
    count = len(topology.quads) // copies
    twin = topology.twin[: 4 * count]
    block_of = None if tags.block_of is None else tags.block_of[:count]
    return (
        QuadTopology(topology.quads[:count], np.where(twin < len(twin), twin, -1)),
        replace(tags, primitive_of=tags.primitive_of[:count], creases=tags.creases[: len(twin)], block_of=block_of),
    )


def is_turned(copy: Ints) -> Bools:
    """Tell whether each copy is an odd number of reflections away, so that its u and v have changed places."""
    return (copy ^ copy >> 1 ^ copy >> 2) & 1 == 1


def patch_image(patch: Patch, matrix: Floats, turned: bool) -> Patch:
    """Return a polynomial patch as the copy with that matrix has it. Doing so twice gives the patch back."""
    patch = moved(patch, matrix)
    return Patch(patch.v, patch.u, patch.points.transpose(1, 0, 2)) if turned else patch


def unfold_tags(sector: FaceTags, whole: FaceTags) -> FaceTags:
    """Return the `whole` tags with the creases of the sector, some of which its fit may have softened."""
    creases = sector.creases.reshape(-1, 4)
    turned = is_turned(np.arange(len(whole.creases) // creases.size))
    return replace(whole, creases=np.where(turned[:, None, None], creases[:, ::-1], creases).ravel())


def unfold_fit(fit: Fit, topology: QuadTopology, tags: FaceTags, mirrors: Mirrors) -> Fit:
    """Return the fit of the whole part. Its defects are still those of the sector alone."""
    rows = [(mirrors.matrix(copy), bool(turned)) for copy, turned in enumerate(is_turned(np.arange(mirrors.copies)))]
    patches = tuple(patch_image(patch, *row) for row in rows for patch in fit.brep.patches)
    return replace(fit, brep=Brep(patches, topology, unfold_tags(fit.brep.tags, tags)))


def fold_fit(fit: Fit, mirrors: Mirrors) -> Fit:
    """Return the fit of a symmetric model as that of its sector, with the defects of every copy."""
    topology, tags = sector_of(fit.brep.topology, fit.brep.tags, mirrors.copies)
    count, deviations = len(topology.quads), fit.deviations

    def uv_of(patch: Ints, uv: Floats) -> Floats:
        return np.where(is_turned(patch // count)[:, None], uv[:, ::-1], uv)

    return replace(
        fit,
        brep=Brep(fit.brep.patches[:count], topology, tags),
        deviations=replace(
            deviations,
            patch=deviations.patch % count,
            uv=uv_of(deviations.patch, deviations.uv),
            mesh_point=mirrors.folded(deviations.mesh_point),
        ),
        folded=fit.folded % count,
        fold_uv=uv_of(fit.folded, fit.fold_uv),
        crossing=fit.crossing % count,
        crossing_points=mirrors.folded(fit.crossing_points),
        inexact=fit.inexact % count,
        crumpled=fit.crumpled % count,
    )


def with_mirror_faults(fit: Fit, mirrors: Mirrors, on_planes: Ints) -> Fit:
    """Add the patches that reach behind a plane, and so cross their images, or leave it at the sides `on_planes`."""
    brep, t = fit.brep, np.linspace(0, 1, 13)
    quads, places, gaps = [fit.crossing], [fit.crossing_points], [fit.inexact]
    for group in brep.groups:
        near = group[mirrors.heights(group.points).min(axis=(1, 2, 3)) < -_BEHIND]
        if len(near.members):
            points = near.grid(t, t).reshape(len(near.members), -1, 3)
            depths = -mirrors.heights(points).min(axis=2)
            rows = np.flatnonzero(depths.max(axis=1) > _BEHIND)
            quads.append(np.repeat(near.members[rows, None], 2, axis=1))
            places.append(points[rows, depths[rows].argmax(axis=1)])
    off = [np.abs(mirrors.heights(brep.patches[half // 4].side(half % 4)[1])).max(axis=0).min() for half in on_planes]
    gaps.append(on_planes[np.array(off) > LARGEST_GAP / 2] // 4)
    return replace(
        fit, crossing=np.concatenate(quads), crossing_points=np.concatenate(places), inexact=np.concatenate(gaps)
    )


def is_symmetric_model(brep: Brep, mirrors: Mirrors) -> bool:
    """Tell whether an unfolded model is still its own image, which it may not be after an edit."""
    count = len(brep.patches) // mirrors.copies
    points = brep.evaluate(
        np.repeat(np.arange(len(brep.patches)), 3), np.tile([[0.2], [0.5], [0.8]], (len(brep.patches), 2))
    )[0]
    copies = points.reshape(mirrors.copies, 3 * count, 3)
    return all(norm(mirrors.image(copies[0], copy) - own).max() < 1e-6 for copy, own in enumerate(copies))
