"""Sharp edges of the free surface: long, even curves that bend far more than the mesh beside them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Ints, dot, expand, max_by, norm, unit
from ..mesh.chains import blurred, chains, places_along
from .facets import Facets
from .features import Features
from .kinks import kinks
from .wishes import Wishes

_FAINT = np.radians(25)  # a crease is followed as far as this
_CLEAR = np.radians(49)  # and has this on average, which is more than marching cubes leave at a bevel
_CLEAR_BESIDE_ANOTHER = np.radians(62)  # or else two that run one triangle apart are a coarse rounding
_SLIT = np.radians(125)  # a valley that is steeper is rounded instead
_CONTRAST = 0.35  # the most that the edges beside it may bend, as a share
_MOST_ZIGZAG = 1.06  # its length over that of a smoothed copy
_SHORTEST = (0.012, 0.04, 0.1)  # of the longest side, with none, one and two loose ends
_CROWDED = 0.005  # between two curves that run side by side
_ROUNDS = 30


def find_creases(facets: Facets, shape_of: Ints) -> Ints:
    """(K, 2) mesh edges between faces that have no shape."""
    sides = shape_of[facets.links]
    anchored = facets.surface.marked(facets.ends[sides[:, 0] != sides[:, 1]]) | facets.surface.on_border
    free, roots = (sides < 0).all(axis=1), _roots(facets, shape_of)
    chosen = free & (facets.sharpness > _FAINT) & (facets.bends > -_SLIT)
    for _ in range(_ROUNDS):
        poor = _spurs(facets, chosen, anchored, roots)
        if not len(poor):
            poor = _unclear(facets, chosen, free, anchored, roots)
        if not len(poor):
            return facets.ends[chosen]
        chosen[poor] = False
    return facets.ends[:0]


def with_clear_creases(features: Features, facets: Facets, wishes: Wishes) -> Features:
    """Without the stretches of detected creases that crowd another curve or end in a hook."""
    surface, edge = features.surface, features.surface.edge_of[features.surface.twins[:, 0]]
    chosen = features.is_crease[edge] & (features.shape_of[facets.links] < 0).all(axis=1)
    chosen[chosen] = ~wishes.are_marked(facets.vertices[facets.ends[chosen]].mean(axis=1))
    if not chosen.any():
        return features
    others = features.is_curve[edge] & ~chosen
    anchored = surface.marked(facets.ends[others]) | surface.on_border
    chosen[_crowded(facets, np.flatnonzero(chosen | others))] = False
    roots = _roots(facets, features.shape_of)
    for _ in range(_ROUNDS):
        if not len(poor := np.r_[_spurs(facets, chosen, anchored, roots), _hooks(facets, chosen, anchored)]):
            break
        chosen[poor] = False
    return replace(features, creases=facets.ends[features.is_crease[edge] & (chosen | others)])


def _crowded(facets: Facets, links: Ints) -> Ints:
    counts = np.ceil(2 * facets.lengths[links] / _CROWDED).astype(np.int64)
    row, step = expand(counts)
    start, end = facets.vertices[facets.ends[links[row]].T]
    points, ways = start + ((step + 0.5) / counts[row])[:, None] * (end - start), unit(end - start)
    one, other = cKDTree(points).query_pairs(_CROWDED, output_type="ndarray").T
    offsets = points[one] - points[other]
    beside = (np.abs(dot(ways[one], ways[other])) > 0.9) & (np.abs(dot(ways[one], offsets)) < 0.6 * norm(offsets))
    return links[row[np.r_[one[beside], other[beside]]]]


def _hooks(facets: Facets, chosen: Bools, anchored: Bools) -> Ints:
    """The links between a loose end and a corner near it."""
    links, poor = np.flatnonzero(chosen), [np.empty(0, dtype=np.int64)]
    loose = (np.bincount(facets.ends[links].ravel(), minlength=len(anchored)) == 1) & ~anchored
    for path, steps in chains(facets.ends[links], np.flatnonzero(anchored)):
        if loose[path[[0, -1]]].any():
            places = places_along(facets.vertices[path])
            for corner in kinks(facets.vertices[path], False, True):
                if loose[path[0]] and places[corner] < _SHORTEST[1]:
                    poor.append(links[steps[:corner]])
                if loose[path[-1]] and places[-1] - places[corner] < _SHORTEST[1]:
                    poor.append(links[steps[corner:]])
    return np.concatenate(poor)


def _roots(facets: Facets, shape_of: Ints) -> Bools:
    """The vertices at which an outline goes from sharp to tangent. Its crease must run on, however briefly."""
    sides = shape_of[facets.links]
    outline, marked = sides[:, 0] != sides[:, 1], facets.surface.marked
    sharp, soft = (facets.ends[outline & kind] for kind in (facets.sharpness > _CLEAR, facets.sharpness < _FAINT))
    return marked(sharp) & marked(soft)


def _spurs(facets: Facets, chosen: Bools, anchored: Bools, roots: Bools) -> Ints:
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
    short &= ~(roots[ends].any(axis=1) & (lengths > _SHORTEST[0]) & (ends[:, 0] != ends[:, 1]))
    weakness = np.where(short, np.pi - strength + 0.3 * loose[ends].any(axis=1), 0.0)
    weakest = max_by(ends.ravel(), np.repeat(weakness, 2), count)
    return links[(short & (weakness >= weakest[ends].max(axis=1)))[chain]]


def _unclear(facets: Facets, chosen: Bools, free: Bools, anchored: Bools, roots: Bools) -> Ints:
    links, poor = np.flatnonzero(chosen), [np.empty(0, dtype=np.int64)]
    others = free & ~chosen
    beside = max_by(facets.links[others].ravel(), np.repeat(np.abs(facets.bends[others]), 2), len(facets.faces))
    on_curve = anchored | facets.surface.marked(facets.ends[links])
    bevel = on_curve[facets.faces].all(axis=1)[facets.links].any(axis=1)
    for path, steps in chains(facets.ends[links], np.flatnonzero(anchored)):
        own, places = links[steps], places_along(facets.vertices[path])
        angle = np.average(facets.sharpness[own], weights=facets.lengths[own] + 1e-12)
        smooth = blurred(facets.vertices[path], places, 0.6 * min(places[-1] / len(own), 0.01), path[0] == path[-1])
        unclear = angle < (_CLEAR_BESIDE_ANOTHER if bevel[own].mean() > 0.6 else _CLEAR)
        unclear |= beside[facets.links[own]].mean() > _CONTRAST * angle
        zigzag = places[-1] > _MOST_ZIGZAG * places_along(smooth)[-1]
        if unclear or zigzag:
            from_root = np.minimum(
                *np.where(roots[path[[0, -1]], None], [places[:-1], places[-1] - places[1:]], np.inf)
            )
            poor.append(own[(from_root > 2 * _SHORTEST[0]) | (zigzag & (facets.sharpness[own] < _CLEAR))])
    return np.concatenate(poor)
