"""Marks and detection, put together."""

from dataclasses import replace

import numpy as np

from ..brep.shapes import Cylinder
from ..mesh.connectivity import components
from ..prepare.surface import Surface
from .alignment import aligned
from .creases import find_creases, with_clear_creases
from .facets import Facets
from .features import Features
from .marked import Misfit, marked_creases, marked_shapes
from .outlines import tidied
from .regions import Regions
from .retreat import Loss, lost_shapes, without
from .wishes import Wishes

_LONGEST_EDGE = 0.02  # of the longest side, so that outlines can be tidied face by face
_SOFT = np.radians(27)
_MOST_SOFT = 0.3  # of a crease's length


def find_features(
    surface: Surface, wishes: Wishes, detect: bool, tolerance: float
) -> tuple[Features, list[Misfit], list[Loss]]:
    """The marked features and, if `detect`, those found on the rest. They lie on a finer copy of the surface.

    With them come the marks that fit nothing, and the faces that were found but cannot be kept.
    """
    if not (detect or len(wishes.sharp) or wishes.kinds.any()):
        return Features.none(surface), [], []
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
    if features:
        features = features.refined(lambda _: _LONGEST_EDGE)
        facets = facets if features.surface is surface else Facets(features.surface)
    losses: list[Loss] = []
    if features.shapes:
        features, facets = tidied(features, facets, len(marked), tolerance)
        features, losses = _without_ragged(_creases_outside(features), facets, len(marked))
        features = _creased_all_round(features)
    if detect:
        features = with_clear_creases(features, facets, wishes)
    return features or Features.none(surface), misfits, losses


def _creases_outside(features: Features) -> Features:
    """Without the creases that lie inside a shape."""
    left, right = features.sides.T
    return replace(features, creases=features.surface.edges[features.is_crease & ((left != right) | (left < 0))])


def _creased_all_round(features: Features) -> Features:
    """A patch leaves a cylinder tangentially only at great cost, so that is kept for whole fillets."""
    edges, sides = features.surface.edges, features.sides
    is_round = np.array([*(isinstance(shape, Cylinder) for shape in features.shapes), False])
    outline = np.flatnonzero(is_round[sides].any(axis=1) & features.is_curve)
    loop = components(edges[outline], len(features.surface.vertices))[edges[outline, 0]]
    added = outline[np.isin(loop, loop[features.is_crease[outline]]) & ~features.is_crease[outline]]
    return replace(features, creases=np.concatenate([features.creases, edges[added]]))


def _without_ragged(features: Features, facets: Facets, marked: int) -> tuple[Features, list[Loss]]:
    """A face whose sharp outline is soft in many places belongs to a rough skin, and takes hundreds of patches.

    Holes stay however ragged, as something must fit in them.
    """
    surface, sides = features.surface, features.sides
    soft = np.zeros(len(surface.edges), dtype=bool)
    soft[surface.edge_of[surface.twins[:, 0]]] = facets.sharpness < _SOFT
    outline, count = features.is_crease & (sides.min(axis=1) < 0), len(features.shapes)
    whole, faint = (
        np.bincount(sides.max(axis=1) + 1, surface.lengths * edges, count + 1)[1:]
        for edges in (outline, outline & soft)
    )
    holes = np.array([isinstance(shape, Cylinder) and shape.hole for shape in features.shapes], dtype=bool)
    kept = (faint <= _MOST_SOFT * whole) | (np.arange(count) < marked) | holes
    return without(features, ~kept), lost_shapes(features, ~kept, ", as its outline is ragged")
