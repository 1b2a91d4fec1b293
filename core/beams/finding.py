"""The stretches of the skeleton round which the part is a tube, and a loft for each."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import cKDTree

from ..arrays import TINY, Bools, Floats, Ints, dot, norm, record, unit
from ..features.checked_marks import CheckedMarks
from ..features.features import Features
from ..mesh.chains import arc_lengths, at_arc_lengths, blur
from ..mesh.frames import perpendicular, rotation_minimising_normals
from ..mesh.triangle_mesh import TriangleMesh, touches
from ..settings import Settings
from .beams import Beams, Skeleton, Strut, closed_cubic, loop_area_vectors
from .branches import Branch, find_branches, resample
from .contraction import contract
from .keeping import drop_features_on_struts, firm_vertices, held_vertices
from .sections import RAYS, Caster, Sections

_LONGEST_EDGE = 0.015  # of the longest side, so that a face seldom reaches from one limit to another
_CENTRINGS = 2
_LEAST_ADVANCE = 0.35  # on the inside of a bend, as a fraction of the skeleton's
_SHORTEST = 0.8  # radii
_LOFT_ERROR = 0.4, 0.08  # of the tolerance, and of the radius
_MEAN_ERROR = 0.25  # of the largest
_POINTS = (8, 12, 16, 24)
_SECTIONS = (3, 4, 5, 7, 9, 13, 17, 25, 33, 49)


@record
class _SlicedBranch:
    """A branch with its sections."""

    joints: tuple[int, int]
    line: Floats  # (N, 4) points and radii
    tangents: Floats
    sections: Sections

    def faces_at(self, station: int) -> Ints:
        return self.sections.face[self.sections.station == station]


def find_beams(
    features: Features, checked_marks: CheckedMarks, settings: Settings, tolerance: float
) -> tuple[Beams, Features]:
    """Find the skeleton of the closed pieces, and fit a loft to each run of its sections that is a tube.

    Returns the beams, and the features that stay beside them, on a finer mesh.
    """
    features = features.refined(lambda _: _LONGEST_EDGE)
    mesh = features.mesh
    solid = mesh.without(~mesh.closed[mesh.piece_of]).compact()
    weights = settings.skeleton_smoothness, settings.skeleton_inertia, settings.skeleton_centring
    branches = find_branches(contract(solid, *weights)) if len(solid.faces) else []
    caster = Caster(mesh)
    sliced_branches = [_slice_branch(caster, branch, _first_direction(branch, branches)) for branch in branches]
    free = _between_limits(sliced_branches, settings.junction_distance)
    runs = _runs(sliced_branches, free, mesh, firm_vertices(features, checked_marks))
    if runs and features:
        features = drop_features_on_struts(features, checked_marks, _vertices_on_struts(runs, mesh.vertices))
        runs = _runs(sliced_branches, free, mesh, held_vertices(features, checked_marks))
    return Beams(_skeleton(sliced_branches), tuple(_fit_strut(*run, settings, tolerance) for run in runs)), features


def _first_direction(branch: Branch, branches: list[Branch]) -> Floats:
    """Towards the nearest other branch, so that a seam runs into the crotch between them."""
    own = _leaving_direction(branch)
    ways = [
        _leaving_direction(one) for other in branches for one in (other, other.reverse()) if one.start == branch.start
    ]
    return max((way for way in ways if abs(way @ own) < 0.97), key=lambda way: way @ own, default=perpendicular(own))


def _leaving_direction(branch: Branch) -> Floats:
    return unit(branch.line[min(4, len(branch.line) - 1), :3] - branch.line[0, :3])


def _slice_branch(caster: Caster, branch: Branch, first: Floats) -> _SlicedBranch:
    line = branch.line
    for centring in range(_CENTRINGS + 1):
        tangents = unit(np.gradient(line[:, :3], axis=0, edge_order=2))
        sections = caster.cast(line[:, :3], tangents, rotation_minimising_normals(tangents, first), line[:, 3])
        if centring == _CENTRINGS or not sections.tubular.any():
            break
        spokes = sections.points - line[:, None, :3]
        weights = dot(spokes, spokes)[..., None]
        shift = 2 / 3 * (weights * spokes).sum(axis=1) / weights.sum(axis=1)
        shift[~sections.closed] = 0.0
        shift[[0, -1]] = 0.0
        arc_length = arc_lengths(line[:, :3])
        line = resample(line + np.pad(blur(shift, arc_length, arc_length[1], False), ((0, 0), (0, 1))), smooth=False)
    radii = np.where(sections.tubular, np.sqrt(norm(loop_area_vectors(sections.points)) / np.pi), line[:, 3])
    return _SlicedBranch((branch.start, branch.end), np.column_stack([line[:, :3], radii]), tangents, sections)


def _between_limits(sliced_branches: list[_SlicedBranch], factor: float) -> list[Bools]:
    """The stations further from each junction than `factor` times the mean radius of its branches."""
    radii: dict[int, list[float]] = {}
    for sliced in sliced_branches:
        for joint in sliced.joints:
            radii.setdefault(joint, []).append(sliced.line[len(sliced.line) // 2, 3])
    free = []
    for sliced in sliced_branches:
        start, end = (factor * np.mean(radii[joint]) if len(radii[joint]) > 1 else 0.0 for joint in sliced.joints)
        arc_length = arc_lengths(sliced.line[:, :3])
        free.append((arc_length >= start) & (arc_length <= arc_length[-1] - end))
    return free


def _runs(
    sliced_branches: list[_SlicedBranch], free: list[Bools], mesh: TriangleMesh, held: Bools
) -> list[tuple[_SlicedBranch, int, int]]:
    """The first and last station of each strut. Limits move in until no two cut the same face."""
    blocked = touches(mesh.faces, held)
    found = list[tuple[_SlicedBranch, int, int]]()
    for sliced, within in zip(sliced_branches, free, strict=True):
        sections = sliced.sections
        steps = np.diff(sliced.line[:, :3], axis=0)
        usable = within & sections.tubular & (np.bincount(sections.station, blocked[sections.face], len(within)) == 0)
        advance = dot(np.diff(sections.points, axis=0), steps[:, None]).min(axis=1) / (dot(steps, steps) + TINY)
        linked = np.r_[False, usable[:-1] & usable[1:] & (advance > _LEAST_ADVANCE), False]
        found += [(sliced, first, last) for first, last in np.flatnonzero(np.diff(linked)).reshape(-1, 2).tolist()]
    taken = np.zeros(len(mesh.faces), dtype=bool)
    runs = []
    for sliced, first, last in sorted(found, key=lambda run: run[1] - run[2]):
        while first < last and taken[sliced.faces_at(first)].any():
            first += 1
        while first < last and taken[sliced.faces_at(last)].any():
            last -= 1
        line = sliced.line[first + 1 : last]
        sections = sliced.sections
        own = sections.face[(first <= sections.station) & (sections.station <= last)]
        long_enough = len(line) > 2 and arc_lengths(line[:, :3])[-1] > _SHORTEST * line[:, 3].mean()
        if long_enough and not taken[own].any() and not np.isin(sliced.faces_at(first), sliced.faces_at(last)).any():
            taken[own] = True
            runs.append((sliced, first, last))
    return runs


def _vertices_on_struts(runs: list[tuple[_SlicedBranch, int, int]], vertices: Floats) -> Bools:
    centres = np.concatenate([sliced.line[first:last, :3] for sliced, first, last in runs])
    outlines = np.concatenate([sliced.sections.points[first:last] for sliced, first, last in runs])
    distance, nearest = cKDTree(centres).query(vertices)
    return distance < 1.1 * norm(outlines - centres[:, None]).max(axis=1)[nearest]


def _fit_strut(sliced: _SlicedBranch, first: int, last: int, settings: Settings, tolerance: float) -> Strut:
    """With as few points and sections as keep the loft close to the mesh, unless their numbers are given."""
    outlines = np.stack([_resample_outline(outline) for outline in sliced.sections.points[first + 1 : last]])
    allowed = min(_LOFT_ERROR[0] * tolerance, _LOFT_ERROR[1] * sliced.line[first:last, 3].mean())

    def is_close(offsets: Floats) -> bool:
        return bool(norm(offsets).max() < allowed and norm(offsets).mean() < _MEAN_ERROR * allowed)

    for count in (settings.section_points,) if settings.section_points else _POINTS:
        basis = closed_cubic(count, RAYS)
        controls = np.linalg.pinv(basis) @ outlines
        if is_close(basis @ controls - outlines):
            break
    dense = closed_cubic(count, RAYS) @ controls
    strut = Strut(controls, sliced.line[[first, last], :3], sliced.tangents[[first, last]])
    for rows in (settings.sections,) if settings.sections else _SECTIONS:
        strut = replace(strut, sections=_reduce_sections(controls, rows))
        if 2 * rows > len(controls) or is_close(strut.loft(len(controls), RAYS) - dense):
            break
    return strut


def _reduce_sections(sections: Floats, rows: int) -> Floats:
    """That many sections whose loft comes nearest to all, and has the same ends."""
    stations = np.linspace(0, 1, len(sections))
    wanted = np.linspace(0, 1, rows)
    flat = sections.reshape(len(sections), -1)
    chosen = CubicSpline(stations, flat)(wanted)
    loft = CubicSpline(wanted, np.eye(rows))(stations)
    if 2 < rows <= len(sections) / 2:
        chosen[1:-1] += np.linalg.pinv(loft[:, 1:-1]) @ (flat - loft @ chosen)
    return chosen.reshape(rows, -1, 3)


def _resample_outline(outline: Floats) -> Floats:
    closed = np.vstack([outline, outline[0]])
    arc_length = arc_lengths(closed)
    return at_arc_lengths(closed, arc_length, np.linspace(0, arc_length[-1], RAYS, endpoint=False), True)


def _skeleton(sliced_branches: list[_SlicedBranch]) -> Skeleton:
    joints = {
        joint: sliced.line[end] for sliced in sliced_branches for joint, end in zip(sliced.joints, (0, -1), strict=True)
    }
    number = {joint: k for k, joint in enumerate(joints)}
    nodes = list(joints.values())
    branches = []
    for sliced in sliced_branches:
        inner = len(nodes) + np.arange(len(sliced.line) - 2)
        branches.append(np.r_[number[sliced.joints[0]], inner, number[sliced.joints[1]]])
        nodes.extend(sliced.line[1:-1])
    table = np.reshape(nodes, (-1, 4))
    return Skeleton(table[:, :3], table[:, 3], tuple(branches))
