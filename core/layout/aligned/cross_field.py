"""A smooth cross field on the faces of a mesh.

A cross is the complex number u = exp(4 i angle), in a frame whose first axis is the face's first side. It minimises

    sum over edges |u_f - r_fg u_g|^2  +  sum over faces w_f |u_f - t_f|^2,    |u_f| = 1,

where r_fg carries a cross from face g to face f, and t_f is the direction of curvature, of a curve or of a guide
(Knöppel et al. 2013). The unit length is reached by diffusing and normalising in turn (Viertel and Osting 2019).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.spatial import cKDTree

from ...arrays import TINY, Floats, Ints, cross, dot, unit
from ...mesh.chains import arc_lengths, at_arc_lengths
from ...mesh.factorisation import factorise
from .curvature import Bending
from .curves import CurveNetwork

Crosses = NDArray[np.complex128]

_CURVATURE_WEIGHT = 0.5  # a tube of radius r holds its crosses over a distance of about r / sqrt(this)
_STRONGEST_CURVATURE = 0.1  # the weight of one face, so that a sharp ridge does not rule its surroundings
_CURVE_WEIGHT = 100.0
_GUIDE_WEIGHT = 10.0
_INERTIA = 0.01  # each round diffuses over about 1 / sqrt(this) faces
_ROUNDS = 25
_CURVATURE_RINGS = 16
_RIDGE_RINGS = 8  # over more, a small ridge and the valleys beside it cancel


@dataclass(frozen=True, eq=False)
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
        sides = mesh.vertices[np.roll(mesh.faces, -1, axis=1)] - mesh.vertices[mesh.faces]
        across = cross(self.normals, self.directions)
        return np.arctan2(dot(sides, across[:, None]), dot(sides, self.directions[:, None])).ravel()


def solve_cross_field(network: CurveNetwork, guides: Sequence[Floats] = ()) -> CrossField:
    """Return the smoothest field that follows the curves and the guides (N, 3), and curvature where that is clear."""
    mesh = network.features.mesh
    first = unit(mesh.vertices[mesh.faces[:, 1]] - mesh.vertices[mesh.faces[:, 0]])
    bending = Bending(network)
    ridge_operators = bending.spread(_RIDGE_RINGS).operators()
    frames = CrossField(network, first, bending.spread(_CURVATURE_RINGS - _RIDGE_RINGS).operators(), ridge_operators)
    second = cross(frames.normals, first)
    axes = first + 1j * second

    pulls = _curvature_pulls(frames, axes) + _CURVE_WEIGHT * _curve_pulls(network, axes)
    for guide in guides:
        pulls += _GUIDE_WEIGHT * _guide_pulls(network, axes, guide)
    solve = factorise(csr_array(_connection_laplacian(frames) + diags_array(np.abs(pulls) + _INERTIA)))
    crosses: Crosses = solve(pulls + 1e-9).astype(np.complex128)
    for _ in range(_ROUNDS):
        crosses[:] = solve(pulls + _INERTIA * _normalise(crosses))
    angles = np.angle(crosses)[:, None] / 4
    return replace(frames, directions=np.cos(angles) * first + np.sin(angles) * second)


def _connection_laplacian(frames: CrossField) -> csr_array:
    """No edge of a curve is in it, so the two sides of a crease are free of each other."""
    mesh = frames.network.features.mesh
    twins = mesh.twins[~frames.network.is_curve[mesh.edge_of[mesh.twins[:, 0]]]]
    here, there = twins.T
    count = len(mesh.faces)
    transport = np.exp(4j * (frames.edge_angles[here] - frames.edge_angles[there]))
    links = csr_array((transport, (here // 3, there // 3)), shape=(count, count))
    return csr_array(diags_array(np.bincount(twins.ravel() // 3, minlength=count) * 1.0) - links - links.conj().T)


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
    pulls = (_normalise(np.einsum("fck,fk->fc", tangents[mesh.faces], axes)) ** 4).sum(axis=1)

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
