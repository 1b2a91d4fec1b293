"""The outlines of the primitives' regions: which are creases, which are ragged, and the regions without their rags."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import diags_array
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, cross, dot, max_by, record, unit
from ..brep.primitives import Primitive
from ..mesh.chains import arc_lengths, blur, chains
from ..mesh.triangle_mesh import touches
from .contacts import measure_to, spread
from .dual_graph import SHARP, STEEP, DualGraph
from .kinks import kinks

SLIGHTEST_KINK = np.radians(12)  # beyond what the bending of the surface accounts for
_ROUGH_KINK = np.radians(7)  # more, on a ragged outline
_SHORTEST_RUN = 0.06  # of the longest side, for a crease along a curve, or for a gap in one
_TOOTH = np.radians(15)
_TOOTH_LENGTH = 0.05  # of the longest side: two opposite turns that are closer make a tooth
_LEAST_BLUR = 0.008  # of the longest side
_LEVEL = 0.55  # above a half, so that an outline lies just inside a slight edge and not on it
_HIGHEST = 0.3  # of the tolerance: how far off a primitive the mesh may be where that grows over it
_DENT = 0.5  # of the tolerance: the same, where it is enclosed
_LARGEST_SPECK = 2e-3  # of the longest side squared
_MOSTLY = 0.7
_ROUNDS = 12


@record
class Outlines:
    """A label for each face, and two masks of the links between a primitive and the free surface."""

    labels: Ints
    is_sharp: Bools
    is_ragged: Bools


def without_specks(
    dual: DualGraph, primitives: Sequence[Primitive], labels: Ints, is_barrier: Bools, fixed: int, tolerance: float
) -> Ints:
    """Give small free pieces to the primitives round them, if they lie on those. None crosses a link that `is_barrier`.

    First come the dents that reach up to a steep edge, then whatever primitives enclose.
    """
    for joined in (~is_barrier & (dual.sharpness < STEEP), ~is_barrier):
        piece = dual.groups(joined & (labels[dual.links[:, 0]] < 0) & (labels[dual.links[:, 1]] < 0))
        is_speck = (labels < 0) & (np.bincount(piece, dual.areas) < _LARGEST_SPECK)[piece]
        filled = spread(dual, labels, is_speck, joined)
        rows = np.flatnonzero(filled != labels)
        heights = np.abs(measure_to(primitives, filled[rows], dual.vertices[dual.faces[rows]])[0]).max(axis=1)
        heights[filled[rows] < fixed] = np.inf
        labels = np.where(max_by(piece[rows], heights, piece.max() + 1)[piece] < _DENT * tolerance, filled, labels)
    return labels


def classify_outlines(
    dual: DualGraph,
    primitives: Sequence[Primitive],
    labels: Ints,
    stops: Ints,
    is_blurred: Bools,
    is_strip: Bools,
    fixed: int,
) -> Outlines:
    """Tell for each curve between the vertices `stops` and its own corners whether it is sharp, and whether ragged.

    Beside a face that `is_blurred` by noise only a steep edge can be clean, and beside a face that `is_strip` between
    two primitives none is. The outlines of the first `fixed` primitives are neither sharp nor ragged.
    """
    sides = labels[dual.links]
    links = np.flatnonzero((sides.min(axis=1) < 0) & (sides.max(axis=1) >= fixed))
    stops = np.union1d(stops, dual.ends[(sides[:, 0] != sides[:, 1]) & (sides.min(axis=1) >= 0)])
    is_kinked, is_bent = _are_kinked(dual, primitives, labels, links)
    is_sharp, is_ragged = np.zeros((2, len(sides)), dtype=bool)
    for path, steps in chains(dual.ends[links], stops):
        own, points, is_loop = links[steps], dual.vertices[path], path[0] == path[-1]
        is_tooth = _teeth(points, dual.sharpness[own] > STEEP)
        # A lone tooth in a sharp edge is a step of the design.
        is_rough = _near(is_tooth & ((dual.sharpness[own] < SHARP) | (np.count_nonzero(is_tooth) > 1)), is_loop)
        is_rough |= (
            is_blurred[dual.links[own]].any(axis=1)
            & (dual.sharpness[own] < STEEP)
            & (dual.lengths[own] < _TOOTH_LENGTH)
        )
        is_steep = np.where(is_rough, is_bent[steps], is_kinked[steps])
        if is_strip[dual.links[own]].any(axis=1).mean() > _MOSTLY:
            is_sharp[own], is_ragged[own] = is_steep.mean() > _MOSTLY, True
            continue
        corners = kinks(points, is_loop, True)
        corners = np.sort(corners[~(is_rough[corners] | is_rough[corners - 1])])
        turned = np.roll(np.arange(len(own)), -corners[0] if is_loop and len(corners) else 0)
        for curve in np.split(turned, corners[1:] - corners[0] if is_loop and len(corners) else corners):
            is_ring = is_loop and not len(corners)
            is_sharp[own[curve]] = _long_runs(is_steep[curve], dual.lengths[own[curve]], is_ring)
            is_ragged[own[curve]] = is_rough[curve].any() & (is_rough[curve] | (dual.sharpness[own[curve]] < STEEP))
    return Outlines(labels, is_sharp, is_ragged)


def without_rags(
    dual: DualGraph,
    primitives: Sequence[Primitive],
    outlines: Outlines,
    is_barrier: Bools,
    is_strip: Bools,
    tolerance: float,
) -> Outlines:
    """Take the teeth, bays and thin arms off the ragged outlines, by blurring each region and cutting it at a level.

    This is a step of Merriman, Bence and Osher 1992. No blur crosses a link that `is_barrier`, or any other outline,
    and no region grows over a face that `is_strip`.
    """
    before = outlines.labels
    sides = before[dual.links]
    owner = sides.max(axis=1)
    is_outline = sides[:, 0] != sides[:, 1]
    flow = dual.between(1.0 * np.where(is_outline, outlines.is_ragged, ~is_barrier & (dual.sharpness < STEEP)))
    step = (flow + diags_array(4 - flow.sum(axis=1))) / 4
    widths = dual.widths(before + 1)[1:]
    labels = before.copy()
    for number in np.unique(owner[outlines.is_ragged]).tolist():
        edge = float(dual.lengths[outlines.is_ragged & (owner == number)].mean())
        reach = min(max(1.2 * edge, _LEAST_BLUR), widths[number] / 3)
        share = 1.0 * (before == number)
        for _ in range(int(np.clip(8 * (reach / edge) ** 2, 2, 40))):
            share = step @ share
        labels[(before == number) & (share < _LEVEL)] = -1
        rows = np.flatnonzero((before < 0) & ~is_strip & (share > _LEVEL))
        heights = np.abs(primitives[number].signed_distance(dual.vertices[dual.faces[rows]])).max(axis=1)
        labels[rows[heights < _HIGHEST * tolerance]] = number

    is_loose = dual.mesh.marked(dual.ends[outlines.is_ragged]) | dual.mesh.marked(dual.faces[labels != before])
    is_firm = is_barrier | (is_outline & ~outlines.is_ragged)
    labels = _without_teeth(dual, labels, is_loose, is_firm)
    labels = large_pieces(dual, labels, int(owner[outlines.is_ragged].min()))
    return _inherit(dual, outlines, labels)


def even_contacts(dual: DualGraph, labels: Ints, is_added: Bools, fixed: int) -> Ints:
    """Return the labels without the teeth that primitives have in each other, at the faces that they were given."""
    labels = labels.copy()
    rows = np.flatnonzero(touches(dual.faces, dual.mesh.marked(dual.faces[is_added])) & (labels >= fixed))
    for round_number in range(6):
        others = np.sort(labels[dual.neighbours[rows]], axis=1)
        has_two = (others[:, 0] == others[:, 1]) | (others[:, 1] == others[:, 2])
        # Only one side at a time gains, or else two teeth would swap for ever.
        is_tooth = has_two & (others[:, 1] >= fixed) & ((others[:, 1] > labels[rows]) == round_number % 2)
        labels[rows[is_tooth]] = others[is_tooth, 1]
    return labels


def large_pieces(dual: DualGraph, labels: Ints, fixed: int) -> Ints:
    """Return the labels without the specks that have come off a region, unless that is one of the first `fixed`."""
    own = np.flatnonzero(labels >= fixed)
    piece = dual.pieces(labels)[own]
    areas = np.bincount(piece, dual.areas[own])[piece] + 1e-15 * piece
    labels = labels.copy()
    largest = max_by(labels[own], areas, labels.max() + 1)[labels[own]]
    labels[own[areas < np.minimum(largest, 2 * _LARGEST_SPECK)]] = -1
    return labels


def _are_kinked(dual: DualGraph, primitives: Sequence[Primitive], labels: Ints, links: Ints) -> tuple[Bools, Bools]:
    """The first facet of a tangent blend turns half as far as the next. What it turns more is a kink.

    The first answer is for a clean outline, and the second for a ragged one, which may lie anywhere in the blend.
    """
    is_first = labels[dual.links[links, 0]] >= 0
    inner, outer = np.where(is_first, dual.links[links].T, dual.links[links].T[::-1])
    normals = measure_to(primitives, labels[inner], dual.vertices[dual.ends[links]].mean(axis=1))[1]
    angles = np.minimum(
        *(np.arccos(dot(normals, one[outer]).clip(-1, 1)) for one in (dual.normals, dual.bilateral_normals))
    )
    free = np.flatnonzero((labels[dual.links] < 0).all(axis=1))
    bends = max_by(dual.ends[free].ravel(), np.repeat(np.abs(dual.dihedral_angles[free]), 2), len(dual.vertices))
    apex = dual.faces[outer].sum(axis=1) - dual.ends[links].sum(axis=1)
    limits = SLIGHTEST_KINK + 0.6 * bends[apex]
    return angles > np.minimum(SHARP, limits), dual.sharpness[links] > np.minimum(SHARP, limits) + _ROUGH_KINK


def _teeth(points: Floats, is_steep: Bools) -> Bools:
    """The short edges of a polyline at whose ends it turns opposite ways, but for the steps of a steep edge."""
    steps = np.diff(points, axis=0)
    ways = unit(steps)
    turns = np.flatnonzero(dot(ways[:-1], ways[1:]) < np.cos(_TOOTH))
    axes = cross(ways[turns], ways[turns + 1])
    is_short = np.diff(arc_lengths(points)[turns + 1]) < _TOOTH_LENGTH
    is_tooth = np.zeros(len(steps), dtype=bool)
    is_tooth[turns[:-1][is_short & (dot(axes[:-1], axes[1:]) < 0)] + 1] = True
    return is_tooth & _near(~is_steep, False, 1)


def _near(flags: Bools, is_loop: bool, reach: int = 4) -> Bools:
    if not len(flags):
        return flags
    padded = flags.take(np.arange(-reach, len(flags) + reach), mode="wrap" if is_loop else "clip")
    return np.correlate(padded, np.ones(2 * reach + 1, dtype=bool))


def _long_runs(flags: Bools, lengths: Floats, is_loop: bool) -> Bools:
    """The flags, blurred along the curve, with each short run turned into its neighbours. A doubt is a crease."""
    if flags.all() or not flags.any():
        return flags
    arc_length = np.r_[0.0, np.cumsum(lengths + 1e-12)]
    shares = np.interp(arc_length, arc_length[1:] - lengths / 2, 1.0 * flags)
    shares = blur(shares[:, None], arc_length, max(_SHORTEST_RUN / 8, float(lengths.mean())), is_loop)[:, 0]
    flags = shares[1:] + shares[:-1] > 0.8
    while flags.any() and not flags.all():
        run = np.cumsum(flags != np.r_[flags[0], flags[:-1]])
        if is_loop and flags[0] == flags[-1]:
            run[run == run[-1]] = 0
        sums = np.bincount(run, lengths)
        if sums.min() > max(_SHORTEST_RUN, 6 * np.median(lengths)):
            break
        flags = flags ^ (run == sums.argmin())
    return flags


def _without_teeth(dual: DualGraph, labels: Ints, is_loose: Bools, is_firm: Bools) -> Ints:
    """No face may have two sides on a loose outline, nor may that touch itself: smoothing would flatten the face."""
    labels = labels.copy()
    rows = np.flatnonzero(is_loose[dual.corners].any(axis=0))
    beside, is_open = dual.neighbours[rows], ~is_firm[dual.link_at[rows]]
    for round_number in range(_ROUNDS):
        others = np.sort(np.where(is_open, labels[beside], [-2, -3, -4]), axis=1)
        has_two = (others[:, 0] == others[:, 1]) | (others[:, 1] == others[:, 2])
        if round_number < 2:
            is_notch = has_two & (labels[rows] < 0)
            labels[rows[is_notch]] = others[is_notch, 1]
            continue
        is_rim = is_open & (labels[rows, None] >= 0) & (labels[beside] < 0)
        is_pinched = np.bincount(dual.ends[dual.link_at[rows][is_rim]].ravel(), minlength=len(is_loose)) > 2
        is_lost = (labels[rows] >= 0) & ((has_two & (others[:, 1] == -1)) | is_pinched[dual.faces[rows]].any(axis=1))
        if not is_lost.any():
            break
        labels[rows[is_lost]] = -1
    return labels


def _inherit(dual: DualGraph, before: Outlines, labels: Ints) -> Outlines:
    """A new piece of outline is ragged, and sharp if the nearest old piece of the same primitive was."""
    both = before.labels[dual.links], labels[dual.links]
    old, new = (np.array([sides.min(axis=1), sides.max(axis=1)]).T for sides in both)
    is_outline = (new[:, 0] < 0) & (new[:, 1] >= 0)
    is_new = is_outline & (old != new).any(axis=1)
    is_sharp = before.is_sharp & is_outline
    if is_new.any():
        is_source = (old[:, 0] < 0) & (old[:, 1] >= 0)
        sources, places = (
            np.column_stack([dual.vertices[dual.ends[mask]].mean(axis=1), sides[mask, 1]])
            for mask, sides in ((is_source, old), (is_new, new))
        )
        is_sharp[is_new] = before.is_sharp[is_source][cKDTree(sources).query(places)[1]]
    return Outlines(labels, is_sharp, is_outline & (before.is_ragged | is_new))
