"""Sharp edges of the free surface: long, even curves that bend far more than the mesh beside them."""

import numpy as np

from ..arrays import Bools, Ints, max_by
from ..mesh.chains import blurred, chains, places_along
from .facets import Facets

_FAINT = np.radians(25)  # a crease is followed as far as this
_CLEAR = np.radians(40)  # and has this on average
_CLEAR_BESIDE_ANOTHER = np.radians(62)  # or else two that run one triangle apart are a coarse rounding
_SLIT = np.radians(125)  # a valley that is steeper is rounded instead
_CONTRAST = 0.35  # the most that the edges beside it may bend, as a share
_MOST_ZIGZAG = 1.06  # its length over that of a smoothed copy
_SHORTEST = (0.012, 0.03, 0.08)  # of the longest side, with none, one and two loose ends
_ROUNDS = 30


def find_creases(facets: Facets, shape_of: Ints) -> Ints:
    """(K, 2) mesh edges between faces that have no shape."""
    sides = shape_of[facets.links]
    anchored = facets.surface.marked(facets.ends[sides[:, 0] != sides[:, 1]]) | facets.surface.on_border
    free = (sides < 0).all(axis=1)
    chosen = free & (facets.sharpness > _FAINT) & (facets.bends > -_SLIT)
    for _ in range(_ROUNDS):
        poor = _spurs(facets, chosen, anchored)
        if not len(poor):
            poor = _unclear(facets, chosen, free, anchored)
        if not len(poor):
            return facets.ends[chosen]
        chosen[poor] = False
    return facets.ends[:0]


def _spurs(facets: Facets, chosen: Bools, anchored: Bools) -> Ints:
    """The links of short chains that are the weakest at their ends, so that a crease outlives its side branches."""
    links, count = np.flatnonzero(chosen), len(anchored)
    found = chains(facets.ends[links], np.flatnonzero(anchored))
    if not found:
        return links
    ends = np.array([path[[0, -1]] for path, _ in found])
    chain = np.empty(len(links), dtype=np.int64)
    for number, (_, steps) in enumerate(found):
        chain[steps] = number
    lengths = np.bincount(chain, facets.lengths[links])
    strength = np.bincount(chain, facets.lengths[links] * facets.sharpness[links]) / (lengths + 1e-12)
    loose = (np.bincount(ends.ravel(), minlength=count) == 1) & ~anchored
    short = lengths < np.array(_SHORTEST)[np.where(ends[:, 0] == ends[:, 1], 2, loose[ends].sum(axis=1))]
    weakness = np.where(short, np.pi - strength + 0.3 * loose[ends].any(axis=1), 0.0)
    weakest = max_by(ends.ravel(), np.repeat(weakness, 2), count)
    return links[(short & (weakness >= weakest[ends].max(axis=1)))[chain]]


def _unclear(facets: Facets, chosen: Bools, free: Bools, anchored: Bools) -> Ints:
    links, poor = np.flatnonzero(chosen), [np.empty(0, dtype=np.int64)]
    others = free & ~chosen
    beside = max_by(facets.links[others].ravel(), np.repeat(np.abs(facets.bends[others]), 2), len(facets.faces))
    on_curve = anchored | facets.surface.marked(facets.ends[links])
    bevel = on_curve[facets.faces].all(axis=1)[facets.links].any(axis=1)
    for path, steps in chains(facets.ends[links], np.flatnonzero(anchored)):
        own, places = links[steps], places_along(facets.vertices[path])
        angle = np.average(facets.sharpness[own], weights=facets.lengths[own] + 1e-12)
        smooth = blurred(facets.vertices[path], places, 0.6 * min(places[-1] / len(own), 0.01), path[0] == path[-1])
        if (
            angle < (_CLEAR_BESIDE_ANOTHER if bevel[own].mean() > 0.6 else _CLEAR)
            or beside[facets.links[own]].mean() > _CONTRAST * angle
            or places[-1] > _MOST_ZIGZAG * places_along(smooth)[-1]
        ):
            poor.append(own)
    return np.concatenate(poor)
