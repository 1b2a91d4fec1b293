"""Needles and caps: triangles so thin that their normals mean nothing."""

import numpy as np

from ..arrays import Bools, max_by
from ..mesh.columns import as_columns
from ..mesh.connectivity import next_half_edge
from ..mesh.triangle_mesh import TriangleMesh, touches
from .collapse import collapse, collapsible, disjoint
from .flips import flip_edges
from .log import Log

THINNEST = 1e-4  # wider triangles may be the true facets of a CAD part, however long they are
SLIVER = 0.02  # height over length
_MOST_ROUNDS = 20


def remove_slivers(mesh: TriangleMesh, log: Log) -> TriangleMesh:
    """Collapse the short edges of needles and flip the long edges of caps. The mesh must be a manifold."""
    before = np.count_nonzero(_is_sliver(mesh))
    if not before:
        return mesh
    random = np.random.default_rng(0)
    for _ in range(_MOST_ROUNDS):
        mended = _trim_caps(_flip_caps(_collapse_needles(mesh, random)))
        if mended is mesh:
            break
        mesh = mended
    log.count("Removed {}.", max(0, before - np.count_nonzero(_is_sliver(mesh))), "sliver")
    return mesh


def _is_sliver(mesh: TriangleMesh) -> Bools:
    longest = mesh.longest_sides
    return 2 * mesh.areas <= longest * np.minimum(THINNEST, SLIVER * longest)


def _collapse_needles(mesh: TriangleMesh, random: np.random.Generator) -> TriangleMesh:
    longest = max_by(mesh.edges.ravel(), np.repeat(mesh.lengths, 2), len(mesh.vertices))
    short = np.flatnonzero((mesh.lengths <= 2 * THINNEST) & collapsible(mesh))
    pairs = mesh.edges[short]
    pairs = random.permutation(pairs[mesh.lengths[short] <= 2 * SLIVER * longest[pairs].max(axis=1)])
    if not len(pairs):
        return mesh
    pairs = pairs[disjoint(pairs, len(mesh.vertices))]
    pairs = np.where(mesh.on_border[pairs[:, 1:]], pairs[:, ::-1], pairs)
    collapsed, done = collapse(mesh, pairs, mesh.vertices[pairs[:, 0]])
    return collapsed if done.any() else mesh


def _longest_of_caps(mesh: TriangleMesh) -> Bools:
    """For each half-edge, whether it is the longest of a thin face."""
    caps = np.flatnonzero(_is_sliver(mesh))
    is_longest = np.zeros(mesh.faces.size, dtype=bool)
    is_longest[3 * caps + mesh.lengths[mesh.edge_of.reshape(-1, 3)[caps]].argmax(axis=1)] = True
    return is_longest


def _flip_caps(mesh: TriangleMesh) -> TriangleMesh:
    twins = mesh.twins[touches(mesh.twins, _longest_of_caps(mesh))].T
    corners = mesh.faces.T.copy()
    flipped = flip_edges(as_columns(mesh.vertices), corners, twins % 3 * len(mesh.faces) + twins // 3, -2.0)
    return mesh if flipped is corners else mesh.with_faces(flipped.T.copy())


def _trim_caps(mesh: TriangleMesh) -> TriangleMesh:
    """Drop caps whose long edge is on the boundary."""
    half = np.flatnonzero(_longest_of_caps(mesh) & (mesh.degree[mesh.edge_of] == 1))
    tips, first = np.unique(mesh.faces.ravel()[next_half_edge(half, 3, 2)], return_index=True)
    return mesh.without(np.isin(np.arange(len(mesh.faces)), half[first[~mesh.on_border[tips]]] // 3))
