"""What must not become a strut: non-design regions, marks and the features of machined faces."""

import numpy as np

from ..arrays import Bools
from ..brep.shapes import Cylinder
from ..features.features import Features
from ..features.retreat import owners, without
from ..features.wishes import Wishes

_MOSTLY = 0.35  # of a feature's curves
_SMALL = 0.03  # of the area


def firm_vertices(features: Features, wishes: Wishes) -> Bools:
    """Those that no strut may take."""
    return held_vertices(without(features, ~_is_firm(features, wishes)), wishes)


def held_vertices(features: Features, wishes: Wishes) -> Bools:
    return features.held | wishes.keeps(features.surface.vertices)


def without_those_on(features: Features, wishes: Wishes, struts: Bools) -> Features:
    """Without the lone flats and ridges that run along struts, whose vertices are given, nor small flats on joints."""
    owner, count = owners(features)
    surface, curves = features.surface, owner >= 0
    on_struts = struts[surface.edges[curves]].all(axis=1)
    lengths = surface.lengths[curves]
    mostly = np.bincount(owner[curves], lengths * (on_struts - _MOSTLY), count) > 0
    soft = np.bincount(owner[curves], lengths * (0.5 - features.is_crease[curves]), count) > 0
    mostly |= soft & (np.bincount(features.shape_of + 1, surface.areas, count + 1)[1:] < _SMALL * surface.areas.sum())
    return without(features, mostly & ~_is_firm(features, wishes))


def _is_firm(features: Features, wishes: Wishes) -> Bools:
    """For each feature of `owners`: is it marked, round, or a face that meets another?"""
    (owner, count), surface, sides = owners(features), features.surface, features.sides
    firm, curves = np.zeros(count, dtype=bool), np.flatnonzero(owner >= 0)
    firm[: len(features.shapes)] = [isinstance(shape, Cylinder) for shape in features.shapes]
    firm[sides[(sides >= 0).all(axis=1) & features.is_curve]] = True
    middles = surface.vertices[surface.edges[curves]].mean(axis=1)
    firm[owner[curves[wishes.are_marked(middles) | wishes.keeps(middles)]]] = True
    return firm
