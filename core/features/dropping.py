"""Dropping the features at the points where a fit went wrong."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, record
from ..brep.primitives import Cylinder
from ..brep.revolved import Sphere, Torus
from ..mesh.chains import chains
from ..mesh.connectivity import components
from ..mesh.geometry import centroids
from .evidence import covered_turn
from .features import Features

_SMALL_PLANE = 0.01  # of the area
_LOW_RIM = 0.25  # radii
_BLAME_REACH = 0.06  # of the longest side: a fault further from every curve is none of theirs


@record
class DroppedFeature:
    """A feature that the model does not keep, for the report."""

    name: str
    point: Floats  # on the feature
    why: str = ""  # unless it could not be kept soundly
    is_major: bool = False  # a bore or a large flat, which something must fit to


def owners(features: Features) -> tuple[Ints, int]:
    """Return the feature that each edge belongs to, or -1, and the number of features.

    The primitives are numbered first, and then the free creases. An edge between two primitives belongs to the smaller.
    """
    mesh = features.mesh
    count = len(features.primitives)
    sides = features.sides
    areas = np.append(np.bincount(features.primitive_of + 1, mesh.areas, count + 1)[1:], np.inf)
    owner = np.where(features.is_curve, np.take_along_axis(sides, areas[sides].argmin(axis=1)[:, None], 1)[:, 0], -1)
    free = np.flatnonzero(features.is_curve & (owner < 0))
    lines = chains(mesh.edges[free])
    for number, (_, steps) in enumerate(lines):
        owner[free[steps]] = count + number
    return owner, count + len(lines)


def without(features: Features, lost: Bools) -> Features:
    """Return the features without those in the mask `lost`, which is numbered as by `owners`.

    The mask may end after the primitives. The sharp boundary of a lost primitive stays where another still needs it.
    """
    owner = owners(features)[0]
    count = len(features.primitives)
    needed = np.append(~lost[:count], False)[features.sides].any(axis=1)
    needed |= (owner >= count) & ~np.isin(owner, np.flatnonzero(lost))
    return replace(features, creases=features.mesh.edges[features.is_crease & needed]).keeping(~lost[:count])


def without_blends(features: Features, is_marked: Callable[[Floats], Bools]) -> tuple[Features, list[DroppedFeature]]:
    """Drop the faces that the fit of free patches cannot hold, and return a record of each.

    Those are spheres and tori, and other curved faces with a tangent outline, unless they are bores or marked. The fit
    leaves a curved face tangentially only at great cost, so an outline that is sharp anywhere becomes so all round.
    """
    mesh, count = features.mesh, len(features.primitives)
    is_curved = np.array([not primitive.is_flat for primitive in features.primitives], dtype=bool)
    is_domed = np.array([isinstance(primitive, Sphere | Torus) for primitive in features.primitives], dtype=bool)
    is_blend = is_domed | (
        is_curved & np.isin(np.arange(count), features.sides[features.is_curve & ~features.is_crease])
    )
    if not is_blend.any():
        return features, []
    records = describe_dropped(features, is_blend)
    is_firm = is_marked(np.array([one.point for one in records])) | [one.is_major for one in records]
    is_lost = is_domed[is_blend] | ~is_firm
    is_blend[is_blend] = is_lost
    features = features.keeping(~is_blend)
    outline = np.flatnonzero(np.append(is_curved[~is_blend], False)[features.sides].any(axis=1) & features.is_curve)
    loop = components(mesh.edges[outline], len(mesh.vertices))[mesh.edges[outline, 0]]
    is_crease = features.is_crease.copy()
    is_crease[outline[np.isin(loop, loop[is_crease[outline]])]] = True
    return replace(features, creases=mesh.edges[is_crease]), list(compress(records, is_lost))


def drop_features(features: Features, faults: Floats | None) -> tuple[Features, list[DroppedFeature]]:
    """Drop the feature nearest to each of the `faults` (N, 3), if one is near, or all features for None.

    Returns the remaining features, and a record of each that was dropped.
    """
    mesh = features.mesh
    count = len(features.primitives)
    owner, total = owners(features)
    curves = np.flatnonzero(owner >= 0)
    middles = centroids(mesh.vertices, mesh.edges)
    lost: Bools = np.full(total, faults is None or (len(faults) > 0 and not len(curves)))
    if faults is not None and len(curves):
        distance, nearest = cKDTree(middles[curves]).query(faults)
        lost[owner[curves[nearest[distance < _BLAME_REACH]]]] = True
    edges = [
        DroppedFeature("sharp edge", _central(middles[owner == count + line])) for line in np.flatnonzero(lost[count:])
    ]
    return without(features, lost), describe_dropped(features, lost[:count]) + edges


def describe_dropped(features: Features, lost: Bools, why: str = "") -> list[DroppedFeature]:
    """Return a record of each primitive in the mask `lost`."""
    centres = centroids(features.mesh.vertices, features.mesh.faces)
    shares = _shares(features)
    records = []
    for number in np.flatnonzero(lost).tolist():
        point = _central(centres[features.primitive_of == number])
        if features.primitives[number].is_flat:
            records.append(DroppedFeature("flat face", point, why, bool(shares[number] >= _SMALL_PLANE)))
        else:
            records.append(DroppedFeature("round face", point, why, _is_bore(features, number)))
    return records


def _shares(features: Features) -> Floats:
    """The share of the area that each primitive has."""
    areas = np.bincount(features.primitive_of + 1, features.mesh.areas, len(features.primitives) + 1)
    return np.asarray(areas[1:] / areas.sum())


def _is_bore(features: Features, number: int) -> bool:
    """A hollow cylinder that goes more than half way round, and is not just the low rim of a rounded recess."""
    cylinder, mesh = features.primitives[number], features.mesh
    if not (isinstance(cylinder, Cylinder) and cylinder.hole):
        return False
    angles, levels = cylinder.uv(mesh.vertices[mesh.faces[features.primitive_of == number].ravel()]).T
    is_sharp = features.is_crease[features.is_curve & (features.sides == number).any(axis=1)].all()
    return covered_turn(angles) > 1.1 * np.pi and bool(is_sharp or np.ptp(levels) > _LOW_RIM * cylinder.radius)


def free_creases(features: Features) -> Floats:
    """Return the midpoints of the creases' edges that have no primitive beside them."""
    mesh = features.mesh
    return mesh.vertices[mesh.edges[features.is_crease & (features.sides < 0).all(axis=1)]].mean(axis=1)


def minor_places(features: Features) -> Floats:
    """Return the midpoints of the edges at which `drop_features` would drop a free crease or a small plane."""
    mesh = features.mesh
    sides = features.sides
    small = (_shares(features) < _SMALL_PLANE) & np.array([one.is_flat for one in features.primitives], bool)
    chosen = features.is_curve & np.append(small, True)[sides].all(axis=1)
    return mesh.vertices[mesh.edges[chosen]].mean(axis=1)


def _central(points: Floats) -> Floats:
    return np.asarray(points[np.square(points - points.mean(axis=0)).sum(axis=1).argmin()])
