"""Walls without the slivers, specks, pits and pinches that a grid leaves."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, max_by
from ..mesh.split import split_faces
from ..mesh.triangle_mesh import TriangleMesh, touches
from .walls import LEAST_CELLS, WallFaces

NARROWEST = 0.7  # cells: the radius of the disc that must fit in a wall
NARROWEST_RANGE = (0.004, 0.009)  # of the longest side
LARGEST_PIT = 4.5  # cells of area, seen from outside
_LEAST_AREA = 0.02**2
_LARGE_AREA = 0.04**2  # however few cells that is


def halved(walls: WallFaces, edges: Bools) -> WallFaces:
    """Split the edges in the mask (E,) at their midpoints, which are appended to the vertices."""
    mesh = walls.mesh
    middle = np.where(edges, len(mesh.vertices) + np.cumsum(edges) - 1, -1)
    points = np.concatenate([mesh.vertices, mesh.vertices[mesh.edges[edges]].mean(axis=1)])
    faces, parents = split_faces(points, mesh.faces, middle[mesh.edge_of].reshape(-1, 3))
    return WallFaces(TriangleMesh(points, faces), walls.planes, walls.plane_of[parents])


def tidy_regions(walls: WallFaces, cell: float, deepest: float) -> WallFaces:
    """Relabel the faces: fill pits up to that depth, and free what is too narrow or too small to be a face.

    No vertex moves, so those of a pit are not yet on its wall.
    """
    walls = _without_slivers(_without_pits(walls, cell, deepest), cell)
    while (pinched := _pinches(walls)).any():
        walls = _freed(walls, touches(walls.mesh.faces, pinched))
    region = walls.regions
    least = np.clip(LEAST_CELLS * cell**2, _LEAST_AREA, _LARGE_AREA)
    return _freed(walls, (np.bincount(region, walls.mesh.areas) < least)[region])


def _freed(walls: WallFaces, faces: Bools) -> WallFaces:
    return replace(walls, plane_of=np.where(faces, -1, walls.plane_of))


def _without_pits(walls: WallFaces, cell: float, deepest: float) -> WallFaces:
    """A pit is a small, shallow disc of free faces with one wall all round it."""
    mesh, region, sides = walls.mesh, walls.regions, walls.sides
    rim = (sides < 0).sum(axis=1) == 1
    inner = region[np.where(sides[rim, 0] < 0, *(mesh.twins[rim].T // 3))]
    count = region.max() + 1
    highest, lowest = (sign * max_by(inner, sign * sides[rim].max(axis=1) * 1.0, count, -np.inf) for sign in (1, -1))
    plane_of = walls.plane_of.copy()
    for number in np.flatnonzero((highest == lowest) & (np.bincount(region, mesh.areas) < 5 * LARGEST_PIT * cell**2)):
        faces = region == number
        pit, plane = mesh.without(~faces).compact(), walls.planes[int(highest[number])]
        is_disc = len(pit.vertices) - len(pit.edges) + len(pit.faces) == 1
        is_small = np.abs(pit.normals @ plane.axis).sum() < LARGEST_PIT * cell**2
        if is_disc and is_small and np.abs(plane.signed_distance(pit.vertices)).max() <= deepest:
            plane_of[faces] = highest[number]
    return replace(walls, plane_of=plane_of)


def _without_slivers(walls: WallFaces, cell: float) -> WallFaces:
    """A morphological opening of each wall. The end of a thin plate stays, as it lies between other walls."""
    mesh, sides = walls.mesh, walls.sides
    radius = float(np.clip(NARROWEST * cell, *NARROWEST_RANGE))
    narrow = np.zeros(len(mesh.faces), dtype=bool)
    is_free = (sides < 0).any(axis=1)
    for number in range(len(walls.planes)):
        faces = np.flatnonzero(walls.plane_of == number)
        corners = mesh.vertices.take(mesh.faces.take(faces, axis=0), axis=0)
        samples = (corners + np.roll(corners, 1, axis=1)).reshape(-1, 3) / 2
        _, first, copy_of = np.unique(mesh.edge_of.reshape(-1, 3)[faces][:, [2, 0, 1]].ravel(), True, True)
        outline = (sides == number).sum(axis=1) == 1
        to_free = _distances(samples[first], _along(mesh, walls.edges_where(outline & is_free)), 3 * radius)
        to_any = np.full(len(first), np.inf)
        near = np.flatnonzero(to_free < 3 * radius)
        to_any[near] = _distances(samples[first[near]], _along(mesh, walls.edges_where(outline)), radius)
        to_any, to_free = to_any[copy_of], to_free[copy_of]
        core = np.flatnonzero((to_any >= radius) | (to_free >= 3 * radius))
        distance, nearest = cKDTree(samples[core], balanced_tree=False).query(corners.mean(axis=1), 4)
        discs = np.r_[np.minimum(to_free[core], 3 * radius), 0.0][nearest]
        narrow[faces] = (distance > discs + 0.7 * radius).all(axis=1)
    return _freed(walls, narrow)


def _along(mesh: TriangleMesh, edges: Ints) -> Floats:
    start, end = mesh.vertices[edges.T]
    return np.concatenate([start + share * (end - start) for share in np.linspace(0, 1, 5)])


def _distances(points: Floats, others: Floats, farthest: float) -> Floats:
    return np.asarray(cKDTree(others, balanced_tree=False).query(points, distance_upper_bound=farthest)[0])


def _pinches(walls: WallFaces) -> Bools:
    """The vertices at which a wall touches itself or another in a point: the free surface has two fans there."""
    rim = walls.edges_where((walls.sides < 0).sum(axis=1) == 1)
    return np.bincount(rim.ravel(), minlength=len(walls.mesh.vertices)) > 2
