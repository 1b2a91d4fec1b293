"""Areas, normals and angles of triangle meshes."""

import numpy as np
from scipy.sparse import csr_array

from ..arrays import TINY, Floats, Ints, cross, dot, sum_by, unit


def area_vectors(vertices: Floats, faces: Ints) -> Floats:
    """(F, 3) each face's normal times its area."""
    first = vertices[faces[:, 0]]
    return cross(vertices[faces[:, 1]] - first, vertices[faces[:, 2]] - first) / 2


def enclosed_volume(vertices: Floats, faces: Ints) -> float:
    return float(dot(vertices[faces[:, 0]] - vertices[:1], area_vectors(vertices, faces)).sum() / 3)


def face_areas(points: Floats, faces: Ints) -> Floats:
    """(F,) areas, for points of any dimension."""
    first = points[faces[:, 0]]
    a, b = points[faces[:, 1]] - first, points[faces[:, 2]] - first
    return np.sqrt(np.maximum(dot(a, a) * dot(b, b) - dot(a, b) ** 2, 0.0)) / 2


def vertex_areas(points: Floats, faces: Ints) -> Floats:
    """(V,) a third of the area of the faces at each vertex."""
    return np.bincount(faces.ravel(), np.repeat(face_areas(points, faces) / 3, 3), len(points)).astype(np.float64)


def corner_angles(points: Floats, faces: Ints) -> Floats:
    """(F, 3) the angle at each corner, for points of any dimension."""
    sides = unit(points[np.roll(faces, -1, axis=1)] - points[faces])
    return np.arccos(np.clip(-dot(sides, np.roll(sides, 1, axis=1)), -1.0, 1.0))


def vertex_normals(vertices: Floats, faces: Ints) -> Floats:
    """(V, 3) unit normals weighted by angle, so that they do not depend on how a flat region is triangulated."""
    weighted = unit(area_vectors(vertices, faces))[:, None] * corner_angles(vertices, faces)[..., None]
    return unit(sum_by(faces.ravel(), weighted.reshape(-1, 3), len(vertices)))


def neighbour_average(edges: Ints, weights: Floats, count: int) -> csr_array:
    """The matrix that replaces each vertex's value by the weighted mean of its neighbours'."""
    rows, columns, both = edges.ravel(), edges[:, ::-1].ravel(), np.repeat(weights, 2)
    total = np.maximum(np.bincount(rows, both, count), TINY)
    return csr_array((both / total[rows], (rows, columns)), shape=(count, count))
