"""Where a profile has kinks, and the cubic spline through its points between them."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve

from ...arrays import Bools, Floats, Ints, record
from ...brep.basis import Basis
from .profiles import Complexes

KINK = 3.0  # times the turns beside it
_LEAST_KINK = np.radians(3.0)
_TANGENT = 1.5  # times the next turn: the most that a curve turns where it leaves a line. An arc turns by half.
_FAR_LONGER = 2.5  # than the segments on one side
_LONGER = 1.5  # than those on the other
_EXTENSION = 0.3  # of the last segment
_LONGEST_EXTENSION = 0.01


@record
class Run:
    """The segments between two kinks or ends, or all of a closed profile."""

    segments: Ints
    is_straight: Bools  # for each of them
    is_periodic: bool


@record
class ProfileCurve:
    basis: Basis
    points: Complexes
    sag: float  # its largest distance from the polyline


def smooth_runs(points: Complexes, is_closed: bool, is_sharp: Bools) -> list[Run]:
    """Split a profile at its sharp points, and at each turn that stands out from those beside it."""
    chords = np.roll(points, -1) - points
    lengths = np.abs(chords)
    turns = np.abs(np.angle(chords * np.roll(chords, 1).conj()))
    is_kink = is_sharp.copy()
    if not is_closed:
        is_kink[[0, -1]] = True
    turns[is_kink] = 0.0
    before, after = np.roll(turns, 1), np.roll(turns, -1)
    is_kink |= (turns > KINK * np.maximum(before, after)) & (turns > _LEAST_KINK)

    is_straight = straight_segments(lengths, is_kink)
    follows_line = np.roll(is_straight, 1)
    on_curve = np.where(is_straight, np.where(follows_line, 0.0, before), after)
    is_kink |= (is_straight & follows_line) | ((is_straight | follows_line) & (turns > _TANGENT * on_curve))

    if not is_kink.any():
        return [Run(np.arange(len(points)), is_straight, True)]
    kinks = np.flatnonzero(is_kink)
    stops = np.append(kinks[1:], kinks[0] + len(points)) if is_closed else kinks[1:]
    runs = [np.arange(first, stop) % len(points) for first, stop in zip(kinks, stops, strict=False)]
    return [Run(run, is_straight[run] | (len(run) == 1), False) for run in runs]


def leaves_tangentially(points: Complexes, direction: complex) -> bool:
    """Return whether the curve through the points can start in that direction without a kink."""
    chords = np.diff(points[:3])
    turn = abs(np.angle(chords[-1] * chords[0].conjugate()))
    return bool(abs(np.angle(chords[0] * direction.conjugate())) <= _TANGENT * turn)


def interpolate(points: Complexes, run: Run, tangents: list[complex | None], extend: list[bool]) -> ProfileCurve:
    """Return the cubic spline through a run's points, by chord length. Each list has an entry for each end.

    It is C2, except beside a straight segment, which stays straight, and where its tangent would leave the wedge
    between the two chords. There the tangent is held, after Hyman 1983, so that the curve does not overshoot.
    An end without a given tangent takes that of the circle through three points, or a flatter one if its segment
    is the longer: a mesher makes segments longer where a curve is flatter.
    """
    lengths = np.abs(np.diff(points))
    chords = np.diff(points) / lengths
    slopes = np.zeros(len(points), dtype=complex)  # zero where it is free
    if not run.is_periodic:
        for end, inner, given in ((0, min(1, len(chords) - 1), tangents[0]), (-1, max(-2, -len(chords)), tangents[1])):
            share = 1.0 if run.is_straight[inner] else lengths[[end, inner]].min() / lengths[[end, inner]].sum()
            turn = np.angle(chords[end] / chords[inner]) * share
            slopes[end] = chords[end] * np.exp(1j * turn) if given is None else given
    straight = np.flatnonzero(run.is_straight)
    slopes[straight] = slopes[straight + 1] = chords[straight]
    if run.is_periodic:
        slopes[0] = slopes[0] or slopes[-1]
        slopes, is_held = (np.append(values, values[0]) for values in _slopes(chords, lengths, slopes[:-1]))
    else:
        slopes, is_held = _slopes(np.append(chords, chords[-1]), np.append(lengths, 1.0), slopes)

    first, last = (np.abs((ends / chords).imag) for ends in (slopes[:-1], slopes[1:]))
    sag = float((lengths * (first + last)).max() / 8)
    margins = np.minimum(_EXTENSION * lengths[[0, -1]], _LONGEST_EXTENSION) * extend
    return ProfileCurve(*_b_spline(points, slopes, is_held, margins), sag)


def straight_segments(lengths: Floats, is_kink: Bools) -> Bools:
    """Return which segments of a cycle are too long to be samples of the curve beside them."""
    sides = []
    for way, joint in ((1, is_kink), (-1, np.roll(is_kink, -1))):
        nearest = np.where(joint, 0.0, np.roll(lengths, way))
        sides.append(np.where(joint, 0.0, np.maximum(nearest, np.roll(nearest, way))))
    adjacent = np.maximum(np.roll(lengths, 1) * ~is_kink, np.roll(lengths, -1) * ~np.roll(is_kink, -1))
    shorter = np.where(np.array(sides) > 0, sides, np.inf).min(axis=0)
    return np.asarray((lengths > _FAR_LONGER * shorter) & (lengths > _LONGER * adjacent))


def _slopes(chords: Complexes, lengths: Floats, given: Complexes) -> tuple[Complexes, Bools]:
    """The derivative at the start of each segment of a cycle, and whether it is held."""
    count = len(given)
    here = np.arange(count)
    columns = np.concatenate([here - 1, here, here + 1]) % count
    previous, share = np.roll(chords, 1), lengths / (lengths + np.roll(lengths, 1))
    turns = np.angle(chords / previous)
    while True:
        is_free = given == 0
        entries = np.concatenate([share * is_free, 1.0 + is_free, (1 - share) * is_free]).astype(complex)
        right = np.where(is_free, 3 * (share * previous + (1 - share) * chords), given)
        slopes = spsolve(csc_array((entries, (np.tile(here, 3), columns)), shape=(count, count)), right)
        angles = np.angle(slopes / previous)
        allowed = angles.clip(np.minimum(turns, 0), np.maximum(turns, 0))
        # At an inflection the tangent of any smooth curve lies outside the wedge, but never far.
        is_inflection = np.roll(turns, 1) * np.roll(turns, -1) < 0
        leeway = is_inflection * np.minimum(np.abs(np.roll(turns, 1)), np.abs(np.roll(turns, -1))) / 4
        overshoots = is_free & (np.abs(angles - allowed) > leeway + 1e-9)
        if not overshoots.any():
            return slopes, ~is_free
        given = np.where(overshoots, previous * np.exp(1j * allowed), given)


def _b_spline(points: Complexes, slopes: Complexes, is_held: Bools, margins: Floats) -> tuple[Basis, Complexes]:
    """The Hermite spline in B-spline form, by blossoming. Its first and last cubics go on for the `margins`."""
    lengths = np.abs(np.diff(points))
    chords = np.diff(points) / lengths
    breaks = np.concatenate([[0.0], np.cumsum(lengths)])
    square = (3 * chords - 2 * slopes[:-1] - slopes[1:]) / lengths
    cube = (slopes[:-1] + slopes[1:] - 2 * chords) / lengths**2
    counts = np.concatenate([[4], 1 + is_held[1:-1], [4]])
    knots = np.repeat(np.concatenate([[-margins[0]], breaks[1:-1], [breaks[-1] + margins[1]]]), counts)
    piece = np.minimum(np.repeat(np.arange(len(points)), counts)[2:-2], len(lengths) - 1)
    a, b, c = (values - breaks[piece] for values in (knots[1:-3], knots[2:-2], knots[3:-1]))
    net = points[piece] + slopes[piece] * (a + b + c) / 3 + square[piece] * (a * b + b * c + c * a) / 3
    return Basis(3, tuple(((knots - knots[0]) / (knots[-1] - knots[0])).tolist())), net + cube[piece] * a * b * c
