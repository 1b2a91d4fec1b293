"""A sound solid from a segmentation, some of whose surfaces may be missing or may not meet."""

from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, record
from ..measure.solid_faults import ACCURACY, crossing_faces
from ..mesh.closest import ClosestPoints
from ..solid.solid import Solid
from ..solid.tessellation import SolidMesh, mesh_solid
from .bent_facets import bend_facets
from .building import build_solid
from .facets import Facets
from .faults import UnsoundError
from .segmentation import MOST_FACETS, Segmentation

_LOCAL_ROUNDS = 4  # in which only the triangles at a fault are given up
_BENT_ROUNDS = 6  # after which facets stay flat
_LEAST_LEFT = 0.5  # of a curved face's area, or else it goes whole


@record
class Recovery:
    """Face k of the solid lies on surface k of the segmentation, in which every triangle has a surface."""

    solid: Solid
    segmentation: Segmentation
    faceted: Ints  # the faces that are facets of a curved region for which no surface was found

    @cached_property
    def tessellation(self) -> SolidMesh:
        return mesh_solid(self.solid, ACCURACY)

    @cached_property
    def crossings(self) -> tuple[Ints, Floats]:
        """The pairs of faces that intersect, and a point near each intersection."""
        return crossing_faces(self.solid, self.tessellation)


def join_faces(found: Segmentation, facets: Facets, keeps_facets: bool, is_design: bool) -> Recovery | None:
    """Return the solid with facets wherever a surface is missing or unsound, or None if that takes too many.

    Facets bend to meet curved faces, so a fault costs only the triangles at it. If faults persist, their curved faces
    go whole, and at last the facets stay flat, which costs their tangent neighbours too. If `is_design`, the triangles
    that have no surface are true planes.
    """
    if is_design:
        found = found.with_facets(facets)
    rounds = 0
    while True:
        whole, known = found.with_facets(facets), len(found.surfaces)
        if len(whole.surfaces) - known > MOST_FACETS:
            return None
        if rounds < _BENT_ROUNDS:
            whole = bend_facets(whole, np.arange(len(whole.surfaces)) >= known)
        try:
            faceted = np.arange(known, known if is_design else len(whole.surfaces))
            recovery = Recovery(build_solid(whole, keeps_facets), whole, faceted)
            if len(whole.surfaces) > known:  # beside facets, an edge may bulge through another
                _check_crossings(recovery)
            return recovery
        except UnsoundError as error:
            is_lost = _given_up(found, whole, error, rounds < _LOCAL_ROUNDS)
        if not is_lost.any() and rounds >= _BENT_ROUNDS:
            return None
        rounds = rounds + 1 if is_lost.any() else _BENT_ROUNDS
        found = found.relabelled(np.where(is_lost, -1, found.surface_of))


def _check_crossings(recovery: Recovery) -> None:
    """Raise UnsoundError if a curved face crosses another. Its places are the nearest triangles of such faces."""
    whole, surfaces, places = recovery.segmentation, [], []
    for pair, point in zip(*recovery.crossings, strict=True):
        if curved := [face for face in pair.tolist() if not whole.surfaces[face].is_flat]:
            triangles = whole.mesh.faces[np.isin(whole.surface_of, curved)]
            places.append(triangles[ClosestPoints(whole.mesh.vertices, triangles).find(point[None]).face[0]])
            surfaces += curved
    if surfaces:
        raise UnsoundError(surfaces, places)


def _given_up(found: Segmentation, whole: Segmentation, error: UnsoundError, is_local: bool) -> Bools:
    """The triangles (F,) of the found surfaces that must become facets. `whole` has the facets so far."""
    mesh, labels, count = found.mesh, found.surface_of, len(found.surfaces)
    is_curved = np.array([*(not surface.is_flat for surface in found.surfaces), False])
    if not (is_local and error.places):
        is_named = np.isin(whole.surface_of, error.surfaces)
        # A bent facet stands for the faces that bent it.
        is_named |= mesh.marked(mesh.faces[is_named & (labels < 0)])[mesh.faces].any(axis=1)
        named = np.unique(labels[is_named & is_curved[labels]]).tolist()
        splines = [face for face in named if found.surfaces[face].kind == "spline"]  # the likelier cause
        return np.isin(labels, splines or named)

    is_lost = np.zeros(len(labels), dtype=bool)
    for vertices in error.places:
        is_there = mesh.marked(vertices)[mesh.faces]
        # At a corner any face may go, but along an edge only one that has more than an end of it.
        is_beside = (is_there.sum(axis=1) >= min(len(vertices), 2)) & (labels >= 0)
        if len(faces := np.unique(labels[is_beside])) and not is_lost[is_beside].any():
            is_touched = is_there.any(axis=1) & (labels >= 0)
            costs = np.bincount(labels[is_touched], mesh.areas[is_touched], count)
            is_lost |= is_touched & (labels == faces[costs[faces].argmin()])
    left, areas = (np.bincount(labels + 1, mesh.areas * own, count + 1) for own in (~is_lost, True))
    return (is_lost | ((left < _LEAST_LEFT * areas)[labels + 1] & is_curved[labels])) & (labels >= 0)
