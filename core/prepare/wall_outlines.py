"""Fair curves for the stairs round a wall. Lengths in this file are in cells.

Each is a smoothing spline (Whittaker 1923) whose weights rise wherever it strays from a band round the stairs.
"""

import numpy as np
from scipy.linalg import solve_banded

from ..arrays import Bools, Floats, Ints, cross, dot, norm, sum_by, unit
from ..mesh.chains import arc_lengths, blur, chains
from ..mesh.geometry import dihedral_angles
from .walls import WallFaces

REACH = 4.0  # over which stairs are evened out
CORNER_REACH = 0.6  # the band lies round the stairs with their corners cut by this
TIGHTEST = 0.75  # the least reach, as a share of that
BAND = 0.4
AREA_REACH = 5.0  # the area that a wall loses is given back within this
TOOTH_ANGLE = np.radians(20)
TOOTH_LENGTH = 3.0
_ROUNDS = 12
_FIXED = 1e9
_BANDS = 4  # on either side of the diagonal


def find_teeth(walls: WallFaces, cell: float) -> Ints:
    """Return the vertices at which an outline turns sharply, close to where it turns the other way."""
    mesh = walls.mesh
    rim = (walls.sides < 0).sum(axis=1) == 1
    teeth = [np.empty(0, dtype=np.int64)]
    for path, _ in chains(walls.edges_where(rim), np.flatnonzero(_corners(walls))):
        ways = unit(np.diff(mesh.vertices[path], axis=0))
        turns = np.flatnonzero(dot(ways[:-1], ways[1:]) < np.cos(TOOTH_ANGLE))
        axes = cross(ways[turns], ways[turns + 1])
        is_close = np.diff(arc_lengths(mesh.vertices[path])[turns + 1]) < TOOTH_LENGTH * cell
        first = np.flatnonzero((dot(axes[:-1], axes[1:]) < 0) & is_close)
        teeth.append(path[1 + turns[np.r_[first, first + 1]]])
    return np.concatenate(teeth)


def fair_outlines(walls: WallFaces, cell: float, farthest: float) -> Floats:
    """Return the mesh's vertices with those between a wall and the free surface moved in their wall.

    The surface moves by about `farthest` at most. Vertices on two walls, or on an open border, stay.
    """
    mesh, sides = walls.mesh, walls.sides
    rim = (sides < 0).sum(axis=1) == 1
    edges, plane_of = walls.edges_where(rim), sides[rim].max(axis=1)
    left, right = mesh.normals[mesh.twins[rim].T // 3]
    angles = np.abs(dihedral_angles(left, right, left))
    is_corner = _corners(walls)
    points = mesh.vertices.copy()
    for path, steps in chains(edges, np.flatnonzero(is_corner)):
        if len(path) > 2:
            is_loop = path[0] == path[-1] and not is_corner[path[0]]
            # Where the surface leaves at a slant, its outline can move farther than it does.
            slant = np.sin(np.minimum(angles[steps], np.pi / 2))
            room = farthest / cell / (np.maximum(np.r_[slant, slant[-1]], np.r_[slant[0], slant]) + 1e-9)
            axis = walls.planes[plane_of[steps[0]]].axis
            points[path] = cell * fair_curve(mesh.vertices[path] / cell, axis, is_loop, room)
    return points


def fair_curve(stairs: Floats, axis: Floats, is_loop: bool, room: Floats) -> Floats:
    """Fair a polyline (N, 3) in the plane square to `axis`, moving each point across it by about its `room` at most.

    A loop repeats its first point last. The ends of any other stay.
    """
    corner_reach = min(CORNER_REACH, 2 * float(room.min()))
    curve = cut = target = blur(stairs, arc_lengths(stairs), corner_reach, is_loop)
    count = len(stairs) - is_loop
    weights = np.full(len(stairs), min(REACH, arc_lengths(cut)[-1] / 12) ** -4)
    for _ in range(_ROUNDS):
        # Over the curve's own length, bending has no pull along it.
        lengths = np.r_[0, np.cumsum(np.diff(arc_lengths((curve + cut) / 2)) + 1e-6)]
        moves = _bent(target[:count], np.diff(lengths), weights, is_loop)
        curve = target + moves[np.arange(len(stairs)) % count]
        across = unit(cross(np.gradient(curve, axis=0), axis))
        if is_loop:
            across[[0, -1]] = unit(across[0] + across[-1])
        offset = dot(curve - stairs, across)
        excess = np.maximum(norm(curve - cut) / np.minimum(BAND, room), np.abs(offset) / room).clip(1, 2)
        raised = blur(np.log(excess)[:, None], lengths, 0.7, is_loop)[:, 0].clip(0)
        weights = np.minimum(weights * np.exp(4 * raised) * excess, (TIGHTEST * corner_reach) ** -4)
        lost = blur(offset[:, None], lengths, min(AREA_REACH, lengths[-1] / 4), is_loop)
        target = target - 0.5 * lost * across * _inner(curve, is_loop)
    return np.asarray(curve)


def _corners(walls: WallFaces) -> Bools:
    """The vertices on two walls, or on an open border."""
    left, right = walls.sides.T
    return walls.mesh.marked(walls.edges_where((left >= 0) & (right >= 0) & (left != right))) | walls.mesh.on_border


def _inner(curve: Floats, is_loop: bool) -> Floats:
    """(N, 1): one, but falling to zero at the ends of an open curve."""
    return (
        np.ones((len(curve), 1))
        if is_loop
        else np.minimum(*(norm(curve - end) for end in curve[[0, -1]]))[:, None].clip(0, 1)
    )


def _bent(target: Floats, steps: Floats, weights: Floats, is_loop: bool) -> Floats:
    """The moves of the points (N, 3) that minimise their weighted squares plus the squared second derivative.

    Both are integrals along the curve, whose edges have the lengths `steps`. The ends of an open curve stay.
    """
    count = len(target)
    inner = np.arange(count) if is_loop else np.arange(1, count - 1)
    before, after = steps[inner - 1], steps[inner]
    shares = (before + after) / 2
    stencil = np.stack([1 / before, -1 / before - 1 / after, 1 / after])
    beside = (inner + np.arange(-1, 2)[:, None]) % count
    pull = np.full(count, _FIXED)
    pull[inner] = weights[inner] * shares
    bends = np.einsum("sn,snk->nk", stencil / shares, target.take(beside, axis=0))
    forces = sum_by(beside.ravel(), (stencil[..., None] * bends).reshape(-1, 3), count)
    # Taking the points from both ends in turn makes even the matrix of a loop a narrow band.
    place = np.minimum(2 * np.arange(count), 2 * np.arange(count)[::-1] + 1)
    columns = place.take(beside)
    cells = (_BANDS + columns[:, None] - columns) * count + columns
    entries = stencil[:, None] * stencil / shares
    bands = np.bincount(cells.ravel(), entries.ravel(), (2 * _BANDS + 1) * count).reshape(-1, count)
    bands[_BANDS, place] += pull
    return np.asarray(solve_banded((_BANDS, _BANDS), bands, -forces[place.argsort()], check_finite=False)[place])
