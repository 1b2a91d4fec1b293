"""Edges and vertices at which cells only touch.

Exact faces can touch, so for them the solids are only told apart. A smooth surface needs room to turn: cells that share
an edge carry load across it, so they get a neck, and cells that share only a vertex get a gap.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints, max_by, record, sum_by, unit
from ..mesh.connectivity import components, half_edges, next_half_edge, pair_keys
from ..mesh.split import split_half_edges
from ..mesh.triangle_mesh import TriangleMesh, touches
from .log import Log
from .wedges import is_rising, wedges

OPENING = 0.3  # how far each side draws back, as a fraction of the edges there
WIDEST_OPENING = 0.006


@record
class Separated:
    """A manifold in which each fan of faces has a vertex of its own. No vertex has moved."""

    mesh: TriangleMesh
    contact: Ints  # for each vertex the contact that it is a copy of, or -1
    corner_of: Ints  # for each face as it was before, one of its vertices here

    def without(self, faces: Bools) -> "Separated":
        """Return it without the pieces whose faces are in the mask. Their old faces get the corner -1."""
        mesh = self.mesh.without(faces)
        used = mesh.marked(mesh.faces)
        return Separated(mesh.compact(), self.contact[used], np.where(used, np.cumsum(used) - 1, -1)[self.corner_of])


def join_by_necks(mesh: TriangleMesh, log: Log) -> Separated:
    """Split non-manifold edges and vertices, so that cells which share an edge are one piece.

    The mesh must be oriented, with one or an even number of faces on each edge.
    """
    pairs, _ = wedges(mesh)
    separated = _separate(mesh, pairs[is_rising(mesh)[pairs[:, 0]]], halve_all=True)
    pinched = np.setdiff1d(separated.contact, np.r_[-1, mesh.edges[mesh.degree > 2].ravel()]) < len(mesh.vertices)
    log.count("Made a neck at {} where cells only touched.", np.count_nonzero(mesh.degree > 2), "edge")
    log.count("Made a gap at {} where the surface touched itself.", np.count_nonzero(pinched), "vertex", "vertices")
    return separated


def part_solids(mesh: TriangleMesh) -> TriangleMesh:
    """Like `join_by_necks`, but solids that only touch stay pieces of their own."""
    pairs, _ = wedges(mesh)
    return _separate(mesh, pairs[~is_rising(mesh)[pairs[:, 0]]], halve_all=False).mesh.compact()


def _separate(mesh: TriangleMesh, joined: Ints, halve_all: bool) -> Separated:
    """Make twins of the half-edges `joined` (N, 2), which lie on the non-manifold edges."""
    if not len(joined) and _has_single_fans(mesh):
        return Separated(mesh, np.full(len(mesh.vertices), -1), mesh.faces[:, 0])
    twins = np.concatenate([mesh.twins, joined])
    fan = components(np.stack([twins.ravel(), next_half_edge(twins[:, ::-1].ravel(), 3)]).T, mesh.faces.size)
    home = np.empty(fan.max() + 1, dtype=np.int64)
    home[fan] = mesh.faces.ravel()
    shared = np.bincount(home, minlength=len(mesh.vertices)) > 1

    # The copies of an edge may still have the same ends, so each gets a middle of its own.
    faces = fan.reshape(-1, 3)
    if not halve_all:
        _, copy, counts = np.unique(
            pair_keys(*half_edges(faces))[joined[:, 0]], return_inverse=True, return_counts=True
        )
        joined = joined[counts[copy] > 1]
    edge = mesh.edge_of[joined[:, 0]]
    middle = np.full(mesh.faces.size, -1)
    middle[joined] = len(home) + np.arange(len(joined))[:, None]
    vertices = np.concatenate([mesh.vertices[home], mesh.vertices[mesh.edges[edge]].mean(axis=1)])
    contact = np.concatenate([np.where(shared[home], home, -1), len(mesh.vertices) + edge])
    return Separated(TriangleMesh(vertices, split_half_edges(faces, middle)), contact, faces[:, 0])


def _has_single_fans(mesh: TriangleMesh) -> bool:
    """Whether one walk round each vertex meets all its faces. No edge may have more than two."""
    corners, (left, right) = mesh.faces.ravel(), mesh.twins.T
    onward = np.full(len(corners), -1)
    onward[left], onward[right] = next_half_edge(right, 3), next_half_edge(left, 3)
    start = np.full(len(mesh.vertices), -1)
    start[corners] = np.arange(len(corners))
    after_border = next_half_edge(np.flatnonzero(onward < 0), 3)
    start[corners[after_border]] = after_border
    at = start = start[start >= 0]
    visited = 0
    while len(at):
        visited += len(at)
        at = onward.take(at)
        goes_on = np.flatnonzero((at >= 0) & (at != start))
        at, start = at.take(goes_on), start.take(goes_on)
    return visited == len(corners)


def openings(mesh: TriangleMesh, contact: Ints) -> Floats:
    """Return the displacements (V, 3) that move the copies of each contact of `Separated` away from each other."""
    count = len(mesh.vertices)
    near = touches(mesh.edges, contact >= 0)
    start, end = np.concatenate([mesh.edges[near], mesh.edges[near, ::-1]]).T
    lengths = np.tile(mesh.lengths[near], 2)
    valence = np.maximum(np.bincount(start, minlength=count), 1)
    spread = sum_by(start, unit(mesh.vertices[end] - mesh.vertices[start]), count) / valence[:, None]
    sheets = np.flatnonzero((contact >= 0) & mesh.marked(start))
    _, group, sizes = np.unique(contact[sheets], return_inverse=True, return_counts=True)
    away = spread[sheets] - (sum_by(group, spread[sheets], len(sizes)) / sizes[:, None])[group]
    edge_scale = np.minimum(np.bincount(start, lengths, count) / valence, -2 * max_by(start, -lengths, count, -np.inf))
    moves = np.zeros((count, 3))
    moves[sheets] = unit(away) * np.minimum(OPENING * edge_scale[sheets], WIDEST_OPENING)[:, None]
    return moves
