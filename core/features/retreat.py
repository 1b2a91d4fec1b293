"""Giving up the features at the places where a fit went wrong."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..brep.shapes import Cylinder, Plane
from ..mesh.chains import chains
from .features import Features

_SMALL_PLANE = 0.01  # of the area
_BLAME_REACH = 0.06  # of the longest side: a fault further from every curve is none of theirs


@dataclass(frozen=True, eq=False)
class Loss:
    name: str
    point: Floats  # on the feature
    why: str = ""  # unless it could not be kept soundly


def owners(features: Features) -> tuple[Ints, int]:
    """The feature that each edge belongs to, or -1, and their number: the shapes, and then the free creases.

    Where two shapes meet it is the smaller.
    """
    surface, count, sides = features.surface, len(features.shapes), features.sides
    areas = np.append(np.bincount(features.shape_of + 1, surface.areas, count + 1)[1:], np.inf)
    owner = np.where(features.is_curve, np.take_along_axis(sides, areas[sides].argmin(axis=1)[:, None], 1)[:, 0], -1)
    free = np.flatnonzero(features.is_curve & (owner < 0))
    lines = chains(surface.edges[free])
    for number, (_, steps) in enumerate(lines):
        owner[free[steps]] = count + number
    return owner, count + len(lines)


def without(features: Features, lost: Bools) -> Features:
    """The sharp outline of a lost shape stays where another shape still needs it.

    `lost` follows the numbers of `owners`, and may end after the shapes.
    """
    owner, count = owners(features)[0], len(features.shapes)
    needed = np.append(~lost[:count], False)[features.sides].any(axis=1)
    needed |= (owner >= count) & ~np.isin(owner, np.flatnonzero(lost))
    return replace(features, creases=features.surface.edges[features.is_crease & needed]).keeping(~lost[:count])


def retreat(features: Features, faults: Floats | None) -> tuple[Features, list[Loss]]:
    """Without the feature nearest to each fault (N, 3), or without any."""
    surface, count, (owner, total) = features.surface, len(features.shapes), owners(features)
    curves, middles = np.flatnonzero(owner >= 0), surface.vertices[surface.edges].mean(axis=1)
    lost: Bools = np.full(total, faults is None or (len(faults) > 0 and not len(curves)))
    if faults is not None and len(curves):
        distance, nearest = cKDTree(middles[curves]).query(faults)
        lost[owner[curves[nearest[distance < _BLAME_REACH]]]] = True
    edges = [Loss("sharp edge", _central(middles[owner == count + line])) for line in np.flatnonzero(lost[count:])]
    return without(features, lost), lost_shapes(features, lost[:count]) + edges


def lost_shapes(features: Features, lost: Bools, why: str = "") -> list[Loss]:
    names = {Plane: "flat face", Cylinder: "round face"}
    centres = features.surface.vertices[features.surface.faces].mean(axis=1)
    return [
        Loss(names[type(features.shapes[number])], _central(centres[features.shape_of == number]), why)
        for number in np.flatnonzero(lost).tolist()
    ]


def free_creases(features: Features) -> Floats:
    """The middles of the creases' edges that border no shape."""
    surface = features.surface
    return surface.vertices[surface.edges[features.is_crease & (features.sides < 0).all(axis=1)]].mean(axis=1)


def minor_places(features: Features) -> Floats:
    """The middles of the edges that `retreat` would blame on a free crease or on a small plane."""
    surface, count, sides = features.surface, len(features.shapes), features.sides
    areas = np.bincount(features.shape_of + 1, surface.areas, count + 1)[1:]
    small = (areas < _SMALL_PLANE * surface.areas.sum()) & np.array(
        [isinstance(one, Plane) for one in features.shapes], bool
    )
    chosen = features.is_curve & np.append(small, True)[sides].all(axis=1)
    return surface.vertices[surface.edges[chosen]].mean(axis=1)


def _central(points: Floats) -> Floats:
    return np.asarray(points[np.square(points - points.mean(axis=0)).sum(axis=1).argmin()])
