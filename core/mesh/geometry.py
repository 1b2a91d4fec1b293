"""Areas, normals, angles and lengths of triangle meshes."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..arrays import TINY, Floats, Ints, cross, dot, in_blocks, norm, unit
from .columns import as_columns, as_rows
from .corners import corner_cosines, face_shapes


def area_vectors(vertices: Floats, faces: Ints) -> Floats:
    """Return each face's unit normal times its area, as (F, 3)."""

    def of(rows: slice) -> Floats:
        first, second, third = vertices.take(faces[rows].T, axis=0)
        return cross(second - first, third - first) / 2

    return in_blocks(of, len(faces))


def edge_lengths(vertices: Floats, starts: Ints, ends: Ints) -> Floats:
    """Return the distance between each two vertices."""
    return in_blocks(
        lambda rows: norm(vertices.take(starts[rows], axis=0) - vertices.take(ends[rows], axis=0)), len(ends)
    )


def centroids(vertices: Floats, rows: Ints) -> Floats:
    """Return the mean of the vertices in each row (N, K), such as the middles of faces or of edges."""
    total = vertices.take(rows[:, 0], axis=0)
    for column in rows.T[1:]:
        total += vertices.take(column, axis=0)
    return total / rows.shape[1]


def enclosed_volume(vertices: Floats, faces: Ints) -> float:
    """Return the signed volume inside a closed, oriented mesh, by the divergence theorem."""
    return float(dot(vertices[faces[:, 0]] - vertices[:1], area_vectors(vertices, faces)).sum() / 3)


def face_areas(points: Floats, faces: Ints) -> Floats:
    """Return the area (F,) of each face from its Gram determinant, for points of any dimension."""
    first, second, third = (points.take(corner, axis=0) for corner in faces.T)
    a, b = second - first, third - first
    return np.sqrt(np.maximum(dot(a, a) * dot(b, b) - dot(a, b) ** 2, 0.0)) / 2


def vertex_areas(points: Floats, faces: Ints) -> Floats:
    """Return the barycentric area (V,) of each vertex: a third of the area of its faces."""
    return np.bincount(faces.ravel(), np.repeat(face_areas(points, faces) / 3, 3), len(points)).astype(np.float64)


def corner_angles(points: Floats, faces: Ints) -> Floats:
    """Return the interior angle (F, 3) at each corner, for points of any dimension."""
    columns = as_columns(points)

    def of(rows: slice) -> Floats:
        return as_rows(np.arccos(corner_cosines(columns, faces[rows].T).clip(-1.0, 1.0)))

    return in_blocks(of, len(faces))


def vertex_normals(vertices: Floats, faces: Ints) -> Floats:
    """Return angle-weighted unit normals (V, 3), which do not depend on how a flat region is triangulated."""
    points, angles = as_columns(vertices), corner_angles(vertices, faces)
    starts = np.arange(0, faces.size + 1, 3)
    weights = csc_array((angles.ravel(), faces.ravel(), starts), shape=(len(vertices), len(faces)))
    return unit(weights @ in_blocks(lambda rows: as_rows(face_shapes(points, faces[rows].T)[0]), len(faces)))


def dihedral_angles(left: Floats, right: Floats, along: Floats) -> Floats:
    """Return the signed angle between the normals (N, 3) of the faces left and right of edges that run `along`.

    It is zero on a flat surface and positive on a ridge. No vector needs to have length one.
    """
    turn = cross(left, right)
    return np.copysign(np.arctan2(norm(turn), dot(left, right)), dot(turn, along))


def edge_length_graph(vertices: Floats, edges: Ints) -> csr_array:
    """Return the graph (V, V) of the edges' lengths, for an undirected search by `scipy.sparse.csgraph`."""
    lengths = edge_lengths(vertices, *edges.T) + 1e-12  # a zero would be taken for no edge
    return csr_array((lengths, edges.T.astype(np.int32)), shape=(len(vertices),) * 2)


def neighbour_average(edges: Ints, weights: Floats, count: int) -> csr_array:
    """Return the matrix that replaces each vertex's value by the mean of its neighbours', with a weight an edge."""
    ends = edges.T.astype(np.int32)
    rows, columns, both = ends[::-1].ravel(), ends.ravel(), np.concatenate([weights, weights])
    total = np.maximum(np.bincount(rows, both, count), TINY)
    # In this order, sorted edges give sorted rows.
    return csr_array((both / total.take(rows), (rows, columns)), shape=(count, count))
