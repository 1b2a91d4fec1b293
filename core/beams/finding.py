"""The stretches of the skeleton round which the part is a tube, and a loft for each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import cKDTree

from ..arrays import TINY, Bools, Floats, Ints, dot, norm, unit
from ..features.features import Features
from ..features.wishes import Wishes
from ..mesh.chains import at_places, blurred, places_along
from ..prepare.surface import Surface, touches
from ..settings import Settings
from .beams import Beams, Skeleton, Strut, closed_cubic, enclosed
from .branches import Branch, resampled, tidy_branches
from .contraction import contract
from .keeping import firm_vertices, held_vertices, without_those_on
from .sections import RAYS, Caster, Sections, across, carried

_LONGEST_EDGE = 0.015  # of the longest side, so that a face seldom reaches from one limit to another
_CENTRINGS = 2
_LEAST_ADVANCE = 0.35  # on the inside of a bend, as a share of the skeleton's
_SHORTEST = 0.8  # radii
_LOFT_ERROR = 0.4, 0.08  # of the tolerance, and of the radius
_MEAN_ERROR = 0.25  # of the largest
_POINTS, _SECTIONS = (8, 12, 16, 24), (3, 4, 5, 7, 9, 13, 17, 25, 33, 49)


@dataclass(frozen=True, eq=False)
class _Survey:
    """A branch with its sections."""

    joints: tuple[int, int]
    line: Floats  # (N, 4) points and radii
    tangents: Floats
    sections: Sections

    def faces_at(self, station: int) -> Ints:
        return self.sections.face[self.sections.station == station]


def find_beams(features: Features, wishes: Wishes, settings: Settings, tolerance: float) -> tuple[Beams, Features]:
    """The beams, and the features that stay beside them, on a finer mesh."""
    features = features.refined(lambda _: _LONGEST_EDGE)
    surface = features.surface
    solid = surface.without(~surface.closed[surface.piece_of]).compact()
    weights = settings.skeleton_smoothness, settings.skeleton_inertia, settings.skeleton_centring
    branches = tidy_branches(contract(solid, *weights)) if len(solid.faces) else []
    caster = Caster(surface)
    surveys = [_surveyed(caster, branch, _first_direction(branch, branches)) for branch in branches]
    free = _between_limits(surveys, settings.junction_distance)
    runs = _runs(surveys, free, surface, firm_vertices(features, wishes))
    if runs and features:
        features = without_those_on(features, wishes, _covered(runs, surface.vertices))
        runs = _runs(surveys, free, surface, held_vertices(features, wishes))
    return Beams(_skeleton(surveys), tuple(_strut(*run, settings, tolerance) for run in runs)), features


def _first_direction(branch: Branch, branches: list[Branch]) -> Floats:
    """Towards the nearest other branch, so that a seam runs into the crotch between them."""
    own = unit(branch[2][min(4, len(branch[2]) - 1), :3] - branch[2][0, :3])
    lines = [one[2][::way] for one in branches for end, way in ((0, 1), (1, -1)) if one[end] == branch[0]]
    ways = [unit(line[min(4, len(line) - 1), :3] - line[0, :3]) for line in lines]
    return max((way for way in ways if abs(way @ own) < 0.97), key=lambda way: way @ own, default=across(own))


def _surveyed(caster: Caster, branch: Branch, first: Floats) -> _Survey:
    line = branch[2]
    for centring in range(_CENTRINGS + 1):
        tangents = unit(np.gradient(line[:, :3], axis=0, edge_order=2))
        sections = caster.cast(line[:, :3], tangents, carried(tangents, first), line[:, 3])
        if centring == _CENTRINGS or not sections.tubular.any():
            break
        spokes = sections.points - line[:, None, :3]
        weights = dot(spokes, spokes)[..., None]
        shift = 2 / 3 * (weights * spokes).sum(axis=1) / weights.sum(axis=1) * sections.closed[:, None]
        shift[[0, -1]] = 0.0
        places = places_along(line[:, :3])
        line = resampled(line + np.pad(blurred(shift, places, places[1], False), ((0, 0), (0, 1))), smooth=False)
    radii = np.where(sections.tubular, np.sqrt(norm(enclosed(sections.points)) / np.pi), line[:, 3])
    return _Survey(branch[:2], np.column_stack([line[:, :3], radii]), tangents, sections)


def _between_limits(surveys: list[_Survey], factor: float) -> list[Bools]:
    """The stations further from each junction than `factor` times the mean radius of its branches."""
    radii: dict[int, list[float]] = {}
    for survey in surveys:
        for joint in survey.joints:
            radii.setdefault(joint, []).append(survey.line[len(survey.line) // 2, 3])
    free = []
    for survey in surveys:
        start, end = (factor * np.mean(radii[joint]) * (len(radii[joint]) > 1) for joint in survey.joints)
        places = places_along(survey.line[:, :3])
        free.append((places >= start) & (places <= places[-1] - end))
    return free


def _runs(surveys: list[_Survey], free: list[Bools], surface: Surface, held: Bools) -> list[tuple[_Survey, int, int]]:
    """The first and last station of each strut. Limits move in until no two cut the same face."""
    blocked, found = touches(surface.faces, held), list[tuple[_Survey, int, int]]()
    for survey, within in zip(surveys, free, strict=True):
        sections, steps = survey.sections, np.diff(survey.line[:, :3], axis=0)
        usable = within & sections.tubular & (np.bincount(sections.station, blocked[sections.face], len(within)) == 0)
        advance = dot(np.diff(sections.points, axis=0), steps[:, None]).min(axis=1) / (dot(steps, steps) + TINY)
        linked = np.r_[False, usable[:-1] & usable[1:] & (advance > _LEAST_ADVANCE), False]
        found += [(survey, first, last) for first, last in np.flatnonzero(np.diff(linked)).reshape(-1, 2).tolist()]
    taken, runs = np.zeros(len(surface.faces), dtype=bool), []
    for survey, first, last in sorted(found, key=lambda run: run[1] - run[2]):
        while first < last and taken[survey.faces_at(first)].any():
            first += 1
        while first < last and taken[survey.faces_at(last)].any():
            last -= 1
        line, sections = survey.line[first + 1 : last], survey.sections
        own = sections.face[(first <= sections.station) & (sections.station <= last)]
        long_enough = len(line) > 2 and places_along(line[:, :3])[-1] > _SHORTEST * line[:, 3].mean()
        if long_enough and not taken[own].any() and not np.isin(survey.faces_at(first), survey.faces_at(last)).any():
            taken[own] = True
            runs.append((survey, first, last))
    return runs


def _covered(runs: list[tuple[_Survey, int, int]], vertices: Floats) -> Bools:
    centres = np.concatenate([survey.line[first:last, :3] for survey, first, last in runs])
    outlines = np.concatenate([survey.sections.points[first:last] for survey, first, last in runs])
    distance, nearest = cKDTree(centres).query(vertices)
    return distance < 1.1 * norm(outlines - centres[:, None]).max(axis=1)[nearest]


def _strut(survey: _Survey, first: int, last: int, settings: Settings, tolerance: float) -> Strut:
    """With as few points and sections as keep the loft close to the mesh, unless their numbers are given."""
    outlines = np.stack([_evenly_round(outline) for outline in survey.sections.points[first + 1 : last]])
    allowed = min(_LOFT_ERROR[0] * tolerance, _LOFT_ERROR[1] * survey.line[first:last, 3].mean())

    def is_close(offsets: Floats) -> bool:
        return bool(norm(offsets).max() < allowed and norm(offsets).mean() < _MEAN_ERROR * allowed)

    for count in (settings.section_points,) if settings.section_points else _POINTS:
        basis = closed_cubic(count, RAYS)
        controls = np.linalg.pinv(basis) @ outlines
        if is_close(basis @ controls - outlines):
            break
    dense = closed_cubic(count, RAYS) @ controls
    strut = Strut(controls, survey.line[[first, last], :3], survey.tangents[[first, last]])
    for rows in (settings.sections,) if settings.sections else _SECTIONS:
        strut = replace(strut, sections=_fewer(controls, rows))
        if 2 * rows > len(controls) or is_close(strut.loft(len(controls), RAYS) - dense):
            break
    return strut


def _fewer(sections: Floats, rows: int) -> Floats:
    """That many sections whose loft comes nearest to all, and has the same ends."""
    stations, wanted, flat = (
        np.linspace(0, 1, len(sections)),
        np.linspace(0, 1, rows),
        sections.reshape(len(sections), -1),
    )
    chosen, loft = CubicSpline(stations, flat)(wanted), CubicSpline(wanted, np.eye(rows))(stations)
    if 2 < rows <= len(sections) / 2:
        chosen[1:-1] += np.linalg.pinv(loft[:, 1:-1]) @ (flat - loft @ chosen)
    return chosen.reshape(rows, -1, 3)


def _evenly_round(outline: Floats) -> Floats:
    closed = np.vstack([outline, outline[0]])
    places = places_along(closed)
    return at_places(closed, places, np.linspace(0, places[-1], RAYS, endpoint=False), True)


def _skeleton(surveys: list[_Survey]) -> Skeleton:
    joints = {joint: survey.line[end] for survey in surveys for joint, end in zip(survey.joints, (0, -1), strict=True)}
    number, nodes, branches = {joint: k for k, joint in enumerate(joints)}, list(joints.values()), []
    for survey in surveys:
        inner = len(nodes) + np.arange(len(survey.line) - 2)
        branches.append(np.r_[number[survey.joints[0]], inner, number[survey.joints[1]]])
        nodes.extend(survey.line[1:-1])
    table = np.reshape(nodes, (-1, 4))
    return Skeleton(table[:, :3], table[:, 3], tuple(branches))
