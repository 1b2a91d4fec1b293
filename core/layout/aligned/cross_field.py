"""A smooth cross field on the faces of a mesh.

A cross is the complex number u = exp(4 i angle), in a frame whose first axis is the face's first side. It minimises

    sum over edges |u_f - r_fg u_g|^2  +  sum over faces w_f |u_f - t_f|^2,    |u_f| = 1,

where r_fg carries a cross from face g to face f, and t_f is the direction of curvature, of a curve or of a guide
(Knöppel et al. 2013). The unit length is reached by diffusing and normalising in turn (Viertel and Osting 2019).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from ...arrays import TINY, Floats, Ints, cross, record, unit
from ...mesh.chains import arc_lengths, at_arc_lengths
from ...mesh.columns import as_columns, as_rows, cross_columns, dot_columns
from ...mesh.corners import side_vectors
from ...mesh.factorisation import factorise
from ...mesh.triangle_mesh import touches
from .curvature import Bending
from .curves import CurveNetwork

Crosses = NDArray[np.complex128]

_CURVATURE_WEIGHT = 0.5  # a tube of radius r holds its crosses over a distance of about r / sqrt(this)
_STRONGEST_CURVATURE = 0.1  # the weight of one face, so that a sharp ridge does not rule its surroundings
_CURVE_WEIGHT = 100.0
_GUIDE_WEIGHT = 10.0
_INERTIA = 0.01  # each round diffuses over about 1 / sqrt(this) faces
_ROUNDS = 8
_MOMENTUM = 0.8  # with which these go as far as three times as many would without
_CURVATURE_RINGS = 16
_RIDGE_RINGS = 8  # over more, a small ridge and the valleys beside it cancel


@record
class CrossField:
    """One of each face's four directions, on a mesh whose curves they follow."""

    network: CurveNetwork
    directions: Floats  # (F, 3) unit tangents
    shape_operators: Floats  # (F, 3, 3)
    ridge_operators: Floats  # likewise, but averaged over fewer faces

    @cached_property
    def normals(self) -> Floats:
        return unit(self.network.features.mesh.normals)

    @cached_property
    def edge_angles(self) -> Floats:
        """(3 F,) the angle from its face's direction to each half-edge."""
        mesh = self.network.features.mesh
        sides = side_vectors(as_columns(mesh.vertices), mesh.faces.T)
        along = as_columns(self.directions)[:, None]
        across = cross_columns(as_columns(self.normals)[:, None], along)
        return as_rows(np.arctan2(dot_columns(sides, across), dot_columns(sides, along))).ravel()


def solve_cross_field(network: CurveNetwork, guides: Sequence[Floats] = ()) -> CrossField:
    """Return the smoothest field that follows the curves and the guides (N, 3), and curvature where that is clear."""
    mesh = network.features.mesh
    first = unit(mesh.vertices.take(mesh.faces[:, 1], axis=0) - mesh.vertices.take(mesh.faces[:, 0], axis=0))
    bending = Bending(network)
    ridge_operators = bending.spread(_RIDGE_RINGS).operators()
    frames = CrossField(network, first, bending.spread(_CURVATURE_RINGS - _RIDGE_RINGS).operators(), ridge_operators)
    second = cross(frames.normals, first)
    axes = first + 1j * second

    pulls = _curvature_pulls(frames, axes) + _CURVE_WEIGHT * _curve_pulls(network, axes)
    for guide in guides:
        pulls += _GUIDE_WEIGHT * _guide_pulls(network, axes, guide)
    solve = factorise(_system(frames, np.abs(pulls) + _INERTIA), small_blocks=True)
    crosses: Crosses = solve(pulls + 1e-9).astype(np.complex128)
    before = crosses
    for round_number in range(_ROUNDS):
        ahead = crosses + _MOMENTUM * (crosses - before) if round_number > 1 else crosses
        before, crosses = crosses, solve(pulls + _INERTIA * _normalise(ahead)).astype(np.complex128)
    angles = np.angle(crosses)[:, None] / 4
    return replace(frames, directions=np.cos(angles) * first + np.sin(angles) * second)


def _system(frames: CrossField, diagonal: Floats) -> csr_array:
    """The connection Laplacian plus a diagonal. It leaves the two sides of a curve free of each other."""
    twins, count = frames.network.smooth_twins, len(diagonal)
    turns = 4 * (frames.edge_angles.take(twins[0]) - frames.edge_angles.take(twins[1]))
    transport = np.cos(turns) + 1j * np.sin(turns)
    faces, own = twins // 3, np.arange(count)
    values = np.concatenate([-transport, -transport.conj(), diagonal + np.bincount(faces.ravel(), minlength=count)])
    places = np.array([np.concatenate([*ends, own]) for ends in (faces, faces[::-1])], dtype=np.int32)
    return csr_array((values, places), shape=(count, count))


def _curvature_pulls(frames: CrossField, axes: Crosses) -> Crosses:
    """The trace-free part of the shape operator has twice the principal angle, and the difference of curvatures."""
    deviator = np.einsum("fa,fab,fb->f", axes, frames.shape_operators, axes)
    weights = _CURVATURE_WEIGHT * frames.network.features.mesh.areas * np.abs(deviator) ** 2
    return _normalise(deviator) ** 2 * weights / (1 + weights / _STRONGEST_CURVATURE)


def _curve_pulls(network: CurveNetwork, axes: Crosses) -> Crosses:
    """Every face that touches a curve follows it, which keeps singularities off the curves but for their corners."""
    mesh = network.features.mesh
    ends = mesh.edges[network.is_curve]
    vertices, neighbours = ends.ravel(), ends[:, ::-1].ravel()
    order = np.argsort(vertices, kind="stable")
    ways = order[~network.is_corner[vertices[order]]].reshape(-1, 2)
    ahead, behind = unit(mesh.vertices[neighbours[ways.T]] - mesh.vertices[vertices[ways.T]])
    tangents = np.zeros_like(mesh.vertices)
    tangents[vertices[ways[:, 0]]] = unit(ahead - behind)
    near = np.flatnonzero(touches(mesh.faces, network.on_curve))
    pulls = np.zeros(len(axes), dtype=np.complex128)
    pulls[near] = (_normalise(np.einsum("fck,fk->fc", tangents[mesh.faces[near]], axes[near])) ** 4).sum(axis=1)

    halves = mesh.half_edges_on(network.is_curve)
    sides = np.diff(mesh.vertices[mesh.edges[mesh.edge_of[halves]]], axis=1)[:, 0]
    np.add.at(pulls, halves // 3, _as_crosses(sides, axes, halves // 3))
    return pulls


def _guide_pulls(network: CurveNetwork, axes: Crosses, guide: Floats) -> Crosses:
    mesh = network.features.mesh
    lengths = arc_lengths(guide)
    steps = np.linspace(0, lengths[-1], int(min(lengths[-1] / np.quantile(mesh.lengths, 0.2), 1e4)) * 3 + 2)
    points = at_arc_lengths(guide, lengths, steps, False)
    faces = cKDTree(mesh.vertices[mesh.faces].mean(axis=1)).query(points, 3)[1].ravel()
    pulls = np.zeros(len(mesh.faces), dtype=np.complex128)
    np.add.at(pulls, faces, _as_crosses(np.repeat(np.gradient(points, axis=0), 3, axis=0), axes, faces))
    return _normalise(pulls)


def _as_crosses(vectors: Floats, axes: Crosses, faces: Ints) -> Crosses:
    return _normalise(np.einsum("nk,nk->n", vectors, axes[faces])) ** 4


def _normalise(values: Crosses) -> Crosses:
    return values / np.maximum(np.abs(values), TINY)
