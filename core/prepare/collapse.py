"""Many edge collapses at once, on a manifold whose topology is kept."""

import numpy as np

from ..arrays import Bools, Floats, Ints, in_blocks
from ..mesh.columns import as_columns, dot_columns
from ..mesh.connectivity import pair_keys
from ..mesh.corners import NEXT, among, face_shapes, faces_at
from ..mesh.triangle_mesh import TriangleMesh, has_three_corners

LEAST_COSINE = 0.4  # of the turn of a face
FAIR_SHAPE = 0.15  # a face may lose quality down to this
_MATCHING_ROUNDS = 4


def collapsible(mesh: TriangleMesh) -> Bools:
    """Return the mask of the edges that may collapse: all but the interior ones between two boundary vertices."""
    return (mesh.degree == 1) | ~(mesh.on_border[mesh.edges[:, 0]] & mesh.on_border[mesh.edges[:, 1]])


def disjoint(rows: Ints, count: int) -> Ints:
    """Return the indices of rows of vertices (N, K) of which no two share a vertex, preferring earlier rows.

    This is a parallel greedy matching of a few rounds, so it need not be maximal. `count` is the number of vertices.
    """
    left, columns = np.arange(len(rows)), np.ascontiguousarray(rows.T)
    chosen = [left[:0]]
    taken = np.zeros(count, dtype=bool)
    for _ in range(_MATCHING_ROUNDS):
        if not len(left):
            break
        first = np.full(count, len(rows))
        for column in columns:
            np.minimum.at(first, column, left)
        wins = (first.take(columns) == left).all(axis=0)
        chosen.append(left[wins])
        taken[columns.compress(wins, axis=1)] = True
        is_open = ~taken.take(columns).any(axis=0)
        left, columns = left[is_open], columns.compress(is_open, axis=1)
    return np.concatenate(chosen)


def collapse(mesh: TriangleMesh, pairs: Ints, positions: Floats) -> tuple[TriangleMesh, Bools]:
    """Collapse each edge of `pairs` (N, 2) into its first vertex, which moves to `positions` (N, 3).

    The mesh must be a manifold, and the edges `disjoint` and `collapsible`. All are tried together, and those that flip
    or degenerate a face, or break the link condition by doubling an edge, are undone. Returns the mesh, whose vertices
    keep their numbers, and the mask of the collapses that were made.
    """
    border = mesh.edges.compress(mesh.degree == 1, axis=0).T
    done = try_collapses(as_columns(mesh.vertices), mesh.faces.T.copy(), border, pairs.T, as_columns(positions))
    kept, gone = pairs[done].T
    number, vertices = np.arange(len(mesh.vertices)), mesh.vertices.copy()
    number[gone], vertices[kept] = kept, positions[done]
    return TriangleMesh(vertices, mesh.faces).renumbered(number), done


def try_collapses(points: Floats, corners: Ints, border: Ints, pairs: Ints, positions: Floats) -> Bools:
    """Return which collapses `collapse` makes. All arrays are columns, and `border` (2, B) are the boundary's edges."""
    count = points.shape[1]
    number, moved, rank = np.arange(count), points.copy(), np.full(count, -1)
    number[pairs[1]], moved[:, pairs[0]], rank[pairs] = pairs[0], positions, np.arange(pairs.shape[1])
    doubted = among(pairs, count)
    corners = corners.take(faces_at(corners, doubted), axis=1)
    near = corners
    while near.size:
        faces, ends = number.take(near), number.take(border)
        whole = has_three_corners(faces.T)
        near, faces = near.compress(whole, axis=1), faces.compress(whole, axis=1)
        spoilt = faces.compress(_are_spoilt(points, near, moved, faces), axis=1)
        valence = np.bincount(faces.ravel(), minlength=count)
        on_boundary = among(ends, count)
        asked = np.flatnonzero(doubted)
        starved = asked[(number[asked] == asked) & (valence[asked] < 3 - 2 * on_boundary[asked])]
        doubled = _doubled_edges(faces, ends, doubted | on_boundary)
        blamed = np.concatenate([rank.take(spoilt).max(axis=0), rank.take(doubled).max(axis=0), rank[starved]])
        undone = pairs[:, blamed[blamed >= 0]]
        number[undone], moved[:, undone], rank[undone] = undone, points[:, undone], -1
        doubted = among(undone, count)
        near = corners.take(faces_at(corners, doubted), axis=1)
    return np.asarray(rank[pairs[0]] >= 0)


def _are_spoilt(old_points: Floats, old_corners: Ints, points: Floats, corners: Ints) -> Bools:
    """Whether each face has turned or degenerated."""

    def of(faces: slice) -> Bools:
        normal, quality = face_shapes(points, corners[:, faces])
        old_normal, old = face_shapes(old_points, old_corners[:, faces])
        turned = (dot_columns(normal, old_normal) < LEAST_COSINE) & (old > 1e-4)
        return np.asarray(turned | (quality < np.minimum(FAIR_SHAPE, old / 2)))

    return in_blocks(of, corners.shape[1])


def _doubled_edges(corners: Ints, boundary: Ints, starts: Bools) -> Ints:
    """(2, N): the ends of the boundary edges, and of the half-edges from the `starts` (V,), that are there twice."""
    halves = np.flatnonzero(starts.take(corners))
    repeats = []
    for keys in (
        corners.take(halves) << 32 | corners[NEXT].take(halves),
        pair_keys(*boundary)[boundary[0] != boundary[1]],
    ):
        keys.sort()
        repeats.append(keys[1:][keys[1:] == keys[:-1]])
    keys = np.concatenate(repeats)
    return np.stack([keys >> 32, keys & 0xFFFFFFFF])
