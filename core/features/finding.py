"""Marks and detection, put together."""

from dataclasses import replace

import numpy as np

from ..prepare.surface import Surface
from .alignment import aligned
from .creases import find_creases, with_clear_creases
from .facets import Facets
from .features import Features
from .marked import Misfit, marked_creases, marked_shapes
from .outlines import tidied
from .regions import Regions
from .wishes import Wishes

_LONGEST_EDGE = 0.02  # of the longest side, so that outlines can be tidied face by face


def find_features(surface: Surface, wishes: Wishes, detect: bool, tolerance: float) -> tuple[Features, list[Misfit]]:
    """The marked features and, if `detect`, those found on the rest. They lie on a finer copy of the surface."""
    if not (detect or len(wishes.sharp) or wishes.kinds.any()):
        return Features.none(surface), []
    facets = Facets(surface)
    regions, creases = Regions(facets, tolerance), marked_creases(surface, wishes)
    marked, misfits = marked_shapes(facets, wishes, creases, tolerance)
    for shape, faces in marked:
        regions.add(shape, faces)
    if detect:
        regions.detect()
        creases = np.concatenate([creases, find_creases(facets, regions.shape_of)])
    points = [facets.points_of(np.flatnonzero(regions.shape_of == number)) for number in range(len(regions.shapes))]
    features = Features(surface, aligned(tuple(regions.shapes), points, tolerance), regions.shape_of, creases)
    if features.shapes:
        features = features.refined(lambda _: _LONGEST_EDGE)
        facets = facets if features.surface is surface else Facets(features.surface)
        features, facets = tidied(features, facets, len(marked), tolerance)
        features = _creases_outside(features)
    if detect:
        features = with_clear_creases(features, facets, wishes)
    return features or Features.none(surface), misfits


def _creases_outside(features: Features) -> Features:
    """Without the creases that lie inside a shape."""
    surface = features.surface
    left, right = features.shape_of[surface.twins.T // 3]
    kept = features.is_crease.copy()
    kept[surface.edge_of[surface.twins[(left == right) & (left >= 0), 0]]] = False
    return replace(features, creases=surface.edges[kept])
