"""Telling voxel stairs, spikes and jitter from true edges: noise bends both ways within one cell, over and over."""

from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, max_by, record
from ..mesh.geometry import neighbour_average
from ..mesh.triangle_mesh import TriangleMesh, all_in, touches

STAIR_ANGLE = np.radians(60)
STAIR_SHARE = 0.04  # of the vertices
BUMP_ANGLE = np.radians(30)
BUMP_SHARE = 0.2  # of the area
LEAST_NOISY_VERTICES = 24
LARGEST_CELL = 0.15
LONGEST_FACE = 2.0  # in cells; the diagonal of a voxel is 1.73
RIPPLE_ANGLE = np.radians(20)
RIPPLE_SHARE = 0.03  # of the area
RISER_SHARE = 0.06
_FAINT_RIPPLE = np.radians(10)
_RIPPLE_DENSITY = 0.12  # of the vertices nearby; a lone one is the corner of a kept shape
_MOST_UNEVEN = 5.0  # the longest edge at a stair over the shortest; the teeth of a CAD gear have far more


@record
class Noise:
    """Where a mesh is noisy, and at what scale."""

    vertices: Bools  # where it is
    cell: float  # the usual length of the edges there


# Mending, recovering and smoothing all ask, mostly of the same mesh.
_FOUND: WeakKeyDictionary[TriangleMesh, Noise | None] = WeakKeyDictionary()


def find_noise(mesh: TriangleMesh) -> Noise | None:
    """Return the noise of a manifold, or None if it is clean.

    A vertex is on a stair if it has both a steep ridge and a steep valley, and on a bump if its mean curvature and a
    neighbour's are large and of opposite signs. The mesh is noisy if either kind is common, and most of its area is in
    faces of about the size of a cell. A designed mesh has such vertices too, but its faces are of all sizes.
    """
    if mesh not in _FOUND:
        _FOUND[mesh] = _search(mesh)
    return _FOUND[mesh]


def _search(mesh: TriangleMesh) -> Noise | None:
    count = len(mesh.vertices)
    edge, angle = _edge_angles(mesh)
    ends = mesh.edges.take(edge, axis=0)
    lengths = mesh.lengths[edge]

    stairs = mesh.marked(ends[angle > STAIR_ANGLE]) & mesh.marked(ends[angle < -STAIR_ANGLE])
    near = stairs[ends[:, 0]] | stairs[ends[:, 1]]
    longest, shortest = (max_by(ends[near].ravel(), s * np.repeat(lengths[near], 2), count, -1.0) for s in (1, -1))
    stairs &= longest < -_MOST_UNEVEN * shortest

    area = np.bincount(mesh.faces.ravel(), np.repeat(mesh.areas / 3, 3), count)
    bump = (np.bincount(ends.ravel(), np.repeat(angle * lengths / 2, 2), count) / np.sqrt(area + TINY))[ends.T]
    bumps = mesh.marked(ends[(np.minimum(*bump) < -BUMP_ANGLE) & (np.maximum(*bump) > BUMP_ANGLE)])

    noisy = (stairs & (stairs.mean() > STAIR_SHARE)) | (bumps & (area[bumps].sum() > BUMP_SHARE * area.sum()))
    if np.count_nonzero(noisy) < LEAST_NOISY_VERTICES:
        return None
    cell = float(np.median(lengths[touches(ends, noisy)]))
    in_cells = mesh.longest_sides <= LONGEST_FACE * cell
    return Noise(noisy, cell) if cell < LARGEST_CELL and 2 * mesh.areas[in_cells].sum() > area.sum() else None


def has_risers(mesh: TriangleMesh, is_free: Bools) -> bool:
    """Tell whether ridges and valleys are often one edge apart on the faces `is_free`, as on a flight of stairs.

    Straight stairs, such as those of an extruded outline, have no vertex at which both meet.
    """
    edge, angle = _edge_angles(mesh)
    ends = mesh.edges.take(edge, axis=0)
    inner = all_in(mesh.links, is_free)
    ridge, valley = (
        mesh.marked(ends[inner & (sign * angle > RIPPLE_ANGLE)])[mesh.faces].any(axis=1) for sign in (1, -1)
    )
    risers = is_free & ridge & valley
    is_common = mesh.areas[risers].sum() > RISER_SHARE * mesh.areas[is_free].sum()
    return bool(is_common and np.count_nonzero(risers) >= LEAST_NOISY_VERTICES)


def find_ripples(mesh: TriangleMesh, is_free: Bools, cell: float) -> Noise | None:
    """Return the ripples that a grid has left on the faces `is_free` of its contour, or None if they are few.

    They are like stairs, but fainter, and too low to excuse a wider tolerance.
    """
    edge, angle = _edge_angles(mesh)
    ends = mesh.edges.take(edge, axis=0)
    angle = angle * all_in(mesh.links, is_free)
    clear, faint = (
        mesh.marked(ends[angle > least]) & mesh.marked(ends[angle < -least]) for least in (RIPPLE_ANGLE, _FAINT_RIPPLE)
    )
    if (mesh.to_vertices @ mesh.areas)[clear].sum() <= RIPPLE_SHARE * mesh.areas[is_free].sum():
        return None
    edges = ends[touches(mesh.links, is_free)]
    average = neighbour_average(edges, np.ones(len(edges)), len(faint))
    density = faint.astype(np.float64)
    for _ in range(6):
        density = (density + average @ density) / 2
    return Noise(average @ (density > _RIPPLE_DENSITY).astype(np.float64) > 0, cell)


def _edge_angles(mesh: TriangleMesh) -> tuple[Ints, Floats]:
    """The inner edges, and the angle by which the surface bends at each: positive on a ridge."""
    return mesh.edge_of.take(mesh.twins[:, 0]), mesh.bends
