"""Polygons cut into triangles by clipping ears, all polygons of one size at once."""

import numpy as np

from ..arrays import TINY, Floats, Ints, cross, cross_2d, dot, unit


def triangulate(vertices: Floats, corners: Ints, sizes: Ints) -> Ints:
    """Triangles (T, 3) of faces whose corners are laid end to end. Faces may be concave or bent."""
    if sizes.max() == 3:
        return corners.reshape(-1, 3)
    starts = np.cumsum(sizes) - sizes
    groups = (corners[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes))
    return np.concatenate([_cut(vertices, polygons) for polygons in groups])


def polygon_of(sizes: Ints) -> Ints:
    """The face that each triangle of `triangulate` comes from."""
    order = np.argsort(sizes, kind="stable")
    return np.repeat(order, sizes[order] - 2)


def _cut(vertices: Floats, polygons: Ints) -> Ints:
    if polygons.shape[1] == 3:
        return polygons
    if polygons.shape[1] == 4:
        return _cut_quads(vertices, polygons)
    return _clip_ears(_flattened(vertices[polygons]), polygons)


def _cut_quads(vertices: Floats, quads: Ints) -> Ints:
    """Along the shorter diagonal, unless that folds the quad."""
    a, b, c, d = (vertices[corner] for corner in quads.T)
    first_folds = dot(cross(b - a, c - a), cross(c - a, d - a)) <= 0
    second_folds = dot(cross(c - b, d - b), cross(d - b, a - b)) <= 0
    # A tie goes by vertex number, so that two copies of a square are cut alike.
    lowest_on_second = quads.argmin(axis=1) % 2 == 1
    second_shorter = dot(d - b, d - b) < dot(c - a, c - a) * np.where(lowest_on_second, 1 + 1e-6, 1 - 1e-6)
    second = np.where(first_folds == second_folds, second_shorter, first_folds)
    turned = np.where(second[:, None], np.roll(quads, -1, axis=1), quads)
    return turned[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _flattened(points: Floats) -> Floats:
    """(P, K, 2): each polygon counter-clockwise in its own plane."""
    points = points - points.mean(axis=1, keepdims=True)
    normal = unit(cross(points, np.roll(points, -1, axis=1)).sum(axis=1))
    u = unit(cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)]))
    return np.stack([dot(points, u[:, None]), dot(points, cross(normal, u)[:, None])], axis=2)


def _clip_ears(flat: Floats, polygons: Ints) -> Ints:
    """Clip the best-shaped ear each time. Only the two neighbours of a clipped ear need a new look."""
    count, size = polygons.shape
    rows = np.arange(count)
    before, after = (np.tile((np.arange(size) + step) % size, (count, 1)) for step in (-1, 1))
    left = np.ones((count, size), dtype=bool)

    def merit(corner: Ints) -> Floats:
        a, b, c = (flat[rows, k][:, None] for k in (before[rows, corner], corner, after[rows, corner]))
        scale = dot(b - a, b - a) + dot(c - b, c - b) + dot(a - c, a - c) + TINY
        inside = left.copy()
        for start, end in ((a, b), (b, c), (c, a)):
            inside &= (cross_2d(end - start, flat - start) >= -1e-12 * scale) & (flat != start).any(axis=2)
        return (cross_2d(b - a, c - a) / scale)[:, 0] - inside.any(axis=1)

    merits = np.stack([merit(np.full(count, k)) for k in range(size)], axis=1)
    triangles = []
    for _ in range(size - 2):
        ear = merits.argmax(axis=1)
        a, c = before[rows, ear], after[rows, ear]
        triangles.append(np.stack([polygons[rows, k] for k in (a, ear, c)], axis=1))
        after[rows, a], before[rows, c], left[rows, ear], merits[rows, ear] = c, a, False, -np.inf
        merits[rows, a], merits[rows, c] = merit(a), merit(c)
    return np.concatenate(triangles)
