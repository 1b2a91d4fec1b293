"""Sharp edges of the free surface: long, even curves that bend far more than the mesh beside them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Ints, dot, expand, max_by, norm, unit
from ..mesh.chains import arc_lengths, blur, chain_labels, chains
from ..mesh.triangle_mesh import all_in, touches
from .checked_marks import CheckedMarks
from .dual_graph import DualGraph
from .features import Features
from .kinks import kinks

_FAINT = np.radians(25)  # a crease is followed as far as this
_CLEAR = np.radians(49)  # and has this on average, which is more than marching cubes leave at a bevel
_CLEAR_BESIDE_ANOTHER = np.radians(62)  # or else two that run one triangle apart are a coarse rounding
_SLIT = np.radians(125)  # a valley that is steeper is rounded instead
_CONTRAST = 0.35  # the most that the edges beside it may bend, as a fraction
_MOST_ZIGZAG = 1.06  # its length over that of a smoothed copy
_SHORTEST = (0.012, 0.04, 0.1)  # of the longest side, with none, one and two loose ends
_CROWDED = 0.005  # between two curves that run side by side
_ROUNDS = 30


def find_creases(dual: DualGraph, primitive_of: Ints) -> Ints:
    """Return the creases (K, 2) between faces that have no primitive.

    Edges above a low dihedral angle are chained, and chains that are short, faint or zigzag are pruned.
    """
    sides = primitive_of[dual.links]
    anchored = dual.mesh.marked(dual.ends[sides[:, 0] != sides[:, 1]]) | dual.mesh.on_border
    free = (sides < 0).all(axis=1)
    roots = _roots(dual, primitive_of)
    # An open piece has no inside, so its slits are as much blades.
    is_open = np.bincount(dual.mesh.piece_of, touches(dual.faces, dual.mesh.on_border)) > 0
    is_slit = (dual.dihedral_angles <= -_SLIT) & ~is_open[dual.mesh.piece_of[dual.links[:, 0]]]
    chosen = free & (dual.sharpness > _FAINT) & ~is_slit
    for _ in range(_ROUNDS):
        poor = _spurs(dual, chosen, anchored, roots)
        if not len(poor):
            poor = _unclear(dual, chosen, free, anchored, roots)
        if not len(poor):
            return dual.ends[chosen]
        chosen[poor] = False
    return dual.ends[:0]


def prune_creases(features: Features, dual: DualGraph, checked_marks: CheckedMarks) -> Features:
    """Return the features without the runs of detected creases that crowd another curve or end in a hook."""
    mesh = features.mesh
    edge = features.mesh.edge_of[features.mesh.twins[:, 0]]
    chosen = features.is_crease[edge] & (features.primitive_of[dual.links] < 0).all(axis=1)
    chosen[chosen] = ~checked_marks.are_marked(dual.vertices[dual.ends[chosen]].mean(axis=1))
    if not chosen.any():
        return features
    others = features.is_curve[edge] & ~chosen
    anchored = mesh.marked(dual.ends[others]) | mesh.on_border
    chosen[_crowded(dual, np.flatnonzero(chosen | others))] = False
    roots = _roots(dual, features.primitive_of)
    for _ in range(_ROUNDS):
        if not len(poor := np.r_[_spurs(dual, chosen, anchored, roots), _hooks(dual, chosen, anchored)]):
            break
        chosen[poor] = False
    return replace(features, creases=dual.ends[features.is_crease[edge] & (chosen | others)])


def _crowded(dual: DualGraph, links: Ints) -> Ints:
    counts = np.ceil(2 * dual.lengths[links] / _CROWDED).astype(np.int64)
    row, step = expand(counts)
    start, end = dual.vertices[dual.ends[links[row]].T]
    points = start + ((step + 0.5) / counts[row])[:, None] * (end - start)
    ways = unit(end - start)
    one, other = cKDTree(points).query_pairs(_CROWDED, output_type="ndarray").T
    offsets = points[one] - points[other]
    beside = (np.abs(dot(ways[one], ways[other])) > 0.9) & (np.abs(dot(ways[one], offsets)) < 0.6 * norm(offsets))
    return links[row[np.r_[one[beside], other[beside]]]]


def _hooks(dual: DualGraph, chosen: Bools, anchored: Bools) -> Ints:
    """The links between a loose end and a corner near it."""
    links = np.flatnonzero(chosen)
    poor = [np.empty(0, dtype=np.int64)]
    loose = (np.bincount(dual.ends[links].ravel(), minlength=len(anchored)) == 1) & ~anchored
    for path, steps in chains(dual.ends[links], np.flatnonzero(anchored)):
        if loose[path[[0, -1]]].any():
            arc_length = arc_lengths(dual.vertices[path])
            for corner in kinks(dual.vertices[path], False, True):
                if loose[path[0]] and arc_length[corner] < _SHORTEST[1]:
                    poor.append(links[steps[:corner]])
                if loose[path[-1]] and arc_length[-1] - arc_length[corner] < _SHORTEST[1]:
                    poor.append(links[steps[corner:]])
    return np.concatenate(poor)


def _roots(dual: DualGraph, primitive_of: Ints) -> Bools:
    """The vertices at which an outline goes from sharp to tangent. Its crease must run on, however briefly."""
    sides = primitive_of[dual.links]
    outline = sides[:, 0] != sides[:, 1]
    marked = dual.mesh.marked
    sharp, soft = (dual.ends[outline & kind] for kind in (dual.sharpness > _CLEAR, dual.sharpness < _FAINT))
    return marked(sharp) & marked(soft)


def _spurs(dual: DualGraph, chosen: Bools, anchored: Bools, roots: Bools) -> Ints:
    """The links of short chains that are the weakest at their ends, so that a crease outlives its side branches."""
    links = np.flatnonzero(chosen)
    count = len(anchored)
    if not len(links):
        return links
    chain, ends = chain_labels(dual.ends.take(links, axis=0), anchored)
    lengths = np.bincount(chain, dual.lengths[links])
    strength = np.bincount(chain, dual.lengths[links] * dual.sharpness[links]) / (lengths + 1e-12)
    loose = (np.bincount(ends.ravel(), minlength=count) == 1) & ~anchored
    short = lengths < np.array(_SHORTEST)[np.where(ends[:, 0] == ends[:, 1], 2, loose[ends].sum(axis=1))]
    short &= ~(touches(ends, roots) & (lengths > _SHORTEST[0]) & (ends[:, 0] != ends[:, 1]))
    weakness = np.where(short, np.pi - strength + 0.3 * touches(ends, loose), 0.0)
    weakest = max_by(ends.ravel(), np.repeat(weakness, 2), count)
    return links[(short & (weakness >= weakest[ends].max(axis=1)))[chain]]


def _unclear(dual: DualGraph, chosen: Bools, free: Bools, anchored: Bools, roots: Bools) -> Ints:
    links = np.flatnonzero(chosen)
    poor = [np.empty(0, dtype=np.int64)]
    others = free & ~chosen
    beside = max_by(
        dual.mesh.links.compress(others, axis=0).ravel(),
        np.repeat(np.abs(dual.dihedral_angles[others]), 2),
        len(dual.faces),
    )
    on_curve = anchored | dual.mesh.marked(dual.ends[links])
    bevel = all_in(dual.faces, on_curve)[dual.links].any(axis=1)
    for path, steps in chains(dual.ends[links], np.flatnonzero(anchored)):
        own = links[steps]
        arc_length = arc_lengths(dual.vertices[path])
        angle = np.average(dual.sharpness[own], weights=dual.lengths[own] + 1e-12)
        smooth = blur(dual.vertices[path], arc_length, 0.6 * min(arc_length[-1] / len(own), 0.01), path[0] == path[-1])
        unclear = angle < (_CLEAR_BESIDE_ANOTHER if bevel[own].mean() > 0.6 else _CLEAR)
        unclear |= beside[dual.links[own]].mean() > _CONTRAST * angle
        zigzag = arc_length[-1] > _MOST_ZIGZAG * arc_lengths(smooth)[-1]
        if unclear or zigzag:
            from_root = np.minimum(
                *np.where(roots[path[[0, -1]], None], [arc_length[:-1], arc_length[-1] - arc_length[1:]], np.inf)
            )
            poor.append(own[(from_root > 2 * _SHORTEST[0]) | (zigzag & (dual.sharpness[own] < _CLEAR))])
    return np.concatenate(poor)
