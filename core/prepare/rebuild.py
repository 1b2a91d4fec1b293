"""A new mesh round whatever a triangle soup encloses. Lengths in this file are in voxels.

The material of a closed, oriented mesh is what it winds round, so its gaps stay open. Over any other a ball rolls from
outside, and the material is what the ball cannot reach. Then winding does not matter, and narrow gaps close.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, cross_2d, dot, norm, unit
from ..errors import MeshError
from ..mesh.closest import ClosestPoints
from ..mesh.connectivity import components
from ..mesh.dual_marching_cubes import contour
from ..mesh.frames import frame
from ..mesh.geometry import centroids
from ..mesh.self_intersections import overlapping_boxes
from ..mesh.split import split_half_edges
from ..mesh.triangle_mesh import TriangleMesh
from .log import Log
from .rays import SKEW, ray_hits
from .self_intersections import undo_new_intersections

MOST_VOXELS_ALONG = 256
MOST_VOXELS = 2_000_000
MOST_SKIN_VOXELS = 120_000
BALLS = (2.0, 4.0, 8.0)  # radii; a larger one is used only where the smaller ones slip inside
MOST_LOST_UNASKED = 0.5  # of the area; a rebuilt mesh that keeps less is another part
THINNEST = 0.2  # half the thickness of what counts as material
_LONGEST_EDGE = 2.0
_MARGIN = 4
_OFF_THE_GRID = 1e-7 * SKEW  # so that no column of voxels meets an edge exactly
_BESIDE = 1e-8  # of the longest side: a point so near a triangle is beyond no other


class NothingEnclosed(MeshError):
    """The ball reaches both sides of too many triangles."""


class Source(NamedTuple):
    """What a mesh was rebuilt from."""

    fine: TriangleMesh  # the soup, with its triangles cut to about the size of a voxel
    is_wound: bool  # the material is what the soup winds round, so its true skin is known


def rebuild_from_voxels(soup: TriangleMesh, log: Log, is_asked: bool) -> tuple[TriangleMesh, Source]:
    """Return a closed manifold round a normalised soup, by its winding number or by morphological closing on voxels.

    Gaps are closed if rebuilding `is_asked` for, or if the soup has no winding number. Raises NothingEnclosed if no
    part is as thick as a voxel, or if unasked over MOST_LOST_UNASKED of the area is on sheets that are not.
    """
    extent = np.ptp(soup.vertices, axis=0)
    voxel = max(
        1 / MOST_VOXELS_ALONG,
        float(np.prod(extent) / MOST_VOXELS) ** (1 / 3),
        min(float(np.sqrt(soup.areas.sum() / MOST_SKIN_VOXELS)), 0.01),
    )
    balls = BALLS if soup.on_border.any() else BALLS[:1]
    margin = balls[-1] + _MARGIN
    origin = soup.vertices.min(axis=0) - (margin + 0.37) * voxel  # so that flat sides miss the grid's planes
    shape = tuple(np.ceil(extent / voxel + 2 * margin + 2).astype(int))
    scaled = soup.moved_to((soup.vertices - origin) / voxel)
    fine = _refine(scaled)

    is_wound = not is_asked and _has_no_boundary(soup)
    if is_wound:
        depth = _wound_depth(fine, shape)
    else:
        ball, centres = _ball_centres(_clearance(fine, shape), balls, scaled)
        depth = _depth(centres, ball, fine)
    near_material = ndimage.maximum_filter(depth > THINNEST, 2 * _MARGIN + 1)
    is_kept = near_material[tuple(np.rint(centroids(fine.vertices, fine.faces)).astype(int).T)]
    lost = fine.areas[~is_kept].sum() / fine.areas.sum()
    if depth.max() < 2 * THINNEST or (lost > MOST_LOST_UNASKED and not is_asked):
        raise NothingEnclosed(
            "The mesh encloses nothing thicker than a voxel: close its large holes, or turn off Rebuild"
        )
    # Thin sheets are left out by a level just inside; the step along the normals takes that back where there is room.
    skin = TriangleMesh(*contour(depth, THINNEST))
    normals = skin.to_vertices @ skin.normals
    points = skin.vertices + THINNEST * normals / np.maximum(norm(normals), 1e-9)[:, None]
    points = undo_new_intersections(skin.moved_to(points), skin).vertices
    log.notes.append(f"Rebuilt the surface from voxels of side {voxel * log.size:.3g}.")
    if not is_wound:
        log.notes.append(f"Closed any gaps that were narrower than {2 * ball * voxel * log.size:.3g}.")
    if lost:
        log.notes.append(f"Dropped what is thinner than a voxel: {100 * lost:.2g}% of the area.")
    return skin.moved_to(points * voxel + origin), Source(fine.moved_to(fine.vertices * voxel + origin), is_wound)


def select_on_skin(source: Source, skin: TriangleMesh) -> tuple[TriangleMesh, Floats]:
    """Return the triangles of the source that lie on the rebuilt mesh `skin`, oriented as that is, and those it missed.

    The missed ones (N, 3, 3) part material from air, but in a gap or on a sheet that was too thin for the voxels.
    Pieces that are gone altogether do not count, since a note tells of them.
    """
    fine, search = source.fine, ClosestPoints(skin.vertices, skin.faces)
    feet = search.find(centroids(fine.vertices, fine.faces), candidates=1)
    facing = dot(search.normals[feet.face], fine.normals)
    hidden = (feet.distance > np.median(skin.lengths)) | (np.abs(facing) <= 0.3 * fine.areas)
    missed = np.empty(0, dtype=np.int64)
    if source.is_wound:
        piece = components(np.r_[fine.faces[:, :2], fine.faces[:, 1:]], len(fine.vertices))[fine.faces[:, 0]]
        missed = np.flatnonzero(hidden & np.isin(piece, piece[~hidden]))
        missed = missed[_borders_on_air(fine, missed)]
    return skin if hidden.all() else fine.turned(facing < 0).without(hidden), fine.vertices[fine.faces[missed]]


def _borders_on_air(soup: TriangleMesh, faces: Ints) -> Bools:
    """Whether the soup winds round the points on just one side of each of these faces.

    There may be as many rays as triangles, so a tree of boxes finds what each one hits.
    """
    axis, count = unit(SKEW), len(soup.faces)
    corners = (soup.vertices @ np.vstack([frame(axis), axis]).T)[soup.faces]
    middles = corners[faces].mean(axis=1)
    low, high = (np.r_[ends, middles] * (1, 1, 0) for ends in (corners.min(axis=1), corners.max(axis=1)))
    windings = np.zeros((2, len(faces)))
    for one, other in overlapping_boxes(low, high, np.arange(len(low)) >= count):
        face, ray = np.minimum(one, other), np.maximum(one, other) - count
        face, ray = face[face < count], ray[face < count]
        hit, heights, signs = _hits_along_z(corners[face], middles[ray, :2])
        for side, step in zip(windings, (_BESIDE, -_BESIDE), strict=True):
            np.add.at(side, ray[hit], signs * (heights > middles[ray[hit], 2] + step))
    return np.asarray((windings[0] == 0) != (windings[1] == 0))


def _hits_along_z(corners: Floats, places: Floats) -> tuple[Ints, Floats, Ints]:
    """The rows in which the triangle (N, 3, 3) covers the x and y (N, 2), its z there, and which way it faces."""
    spokes = corners[..., :2] - places[:, None]
    weights = cross_2d(np.roll(spokes, -1, axis=1), np.roll(spokes, -2, axis=1))
    rows = np.flatnonzero(np.abs(np.sign(weights) @ np.ones(3)) == 3)
    areas = weights[rows].sum(axis=1)
    return rows, dot(weights[rows], corners[rows, :, 2]) / areas, np.sign(areas).astype(np.int64)


def _has_no_boundary(soup: TriangleMesh) -> bool:
    """Whether as many triangles run along each edge one way as the other."""
    ways = np.sign(np.roll(soup.faces, -1, axis=1) - soup.faces)
    return not np.bincount(soup.edge_of, ways.ravel()).any()


def _wound_depth(fine: TriangleMesh, shape: tuple[int, ...]) -> Floats:
    """How far each voxel is inside what the triangles wind round. It is exact only beside the skin."""
    corners = fine.vertices[fine.faces] + _OFF_THE_GRID
    first = np.ceil(corners[..., :2].min(axis=1)).astype(np.int64)
    steps = np.zeros(shape, dtype=np.int32)
    for offset in np.ndindex(int(_LONGEST_EDGE) + 1, int(_LONGEST_EDGE) + 1):
        hit, heights, signs = _hits_along_z(corners, (first + offset).astype(np.float64))
        np.add.at(steps, (*(first[hit] + offset).T, np.ceil(heights).astype(np.int64)), signs)
    is_inside = steps.cumsum(axis=2) != 0
    band = ndimage.maximum_filter(is_inside, 3) != ndimage.minimum_filter(is_inside, 3)
    distances = np.full(shape, _LONGEST_EDGE)
    search = ClosestPoints(fine.vertices, fine.faces)
    distances[band] = search.find(np.argwhere(band).astype(np.float64), candidates=3).distance
    # A buried triangle is no skin, so a voxel that has only material beside it is deep however near that one is.
    is_buried = ndimage.binary_erosion(is_inside)
    distances[is_buried] = distances[is_buried].clip(2 * THINNEST)
    return np.where(is_inside, distances, -distances)


def _clearance(fine: TriangleMesh, shape: tuple[int, ...]) -> Floats:
    """The distance from each voxel to the nearest that a triangle touches."""
    empty = np.ones(shape, dtype=bool)
    for points in (fine.vertices, *(fine.vertices[rows].mean(axis=1) for rows in (fine.edges, fine.faces))):
        empty[tuple(np.rint(points).astype(int).T)] = False
    return np.asarray(ndimage.distance_transform_edt(empty))


def _refine(mesh: TriangleMesh) -> TriangleMesh:
    """Halve each face's longest side until none is long. Faces need not meet afterwards."""
    while (long := (sides := mesh.lengths[mesh.edge_of].reshape(-1, 3)).max(axis=1) > _LONGEST_EDGE).any():
        half = 3 * np.flatnonzero(long) + sides[long].argmax(axis=1)
        cut, number = np.unique(mesh.edge_of[half], return_inverse=True)
        middle = np.full(mesh.faces.size, -1)
        middle[half] = len(mesh.vertices) + number
        vertices = np.r_[mesh.vertices, mesh.vertices[mesh.edges[cut]].mean(axis=1)]
        mesh = TriangleMesh(vertices, split_half_edges(mesh.faces, middle))
    return mesh


def _ball_centres(clearance: Floats, balls: tuple[float, ...], soup: TriangleMesh) -> tuple[float, Bools]:
    """The ball to use, and the voxels outside the material or in a cavity at which its centre can be."""
    ball = balls[0]
    region = ndimage.label(clearance > balls[0])[0]
    for larger in balls[1:]:
        parts = ndimage.label(clearance > larger)[0]
        if ((parts > 0) & (parts != parts[0, 0, 0]) & (region == region[0, 0, 0])).any():
            ball = larger
            region = parts
    void = np.zeros(region.max() + 1, dtype=bool)
    seats = np.zeros(len(void), dtype=np.int64)
    seats[region.ravel()] = np.arange(region.size)
    winding = _windings(soup, np.stack(np.unravel_index(seats[1:], region.shape), axis=1).astype(np.float64))
    if winding.min() >= 0 or winding.max() <= 0:  # with mixed winding, 0 does not mean empty
        void[1:] = (winding == 0).all(axis=0)
    void[region[0, 0, 0]] = True
    return ball, void[region]


def _windings(soup: TriangleMesh, points: Floats) -> Floats:
    """(6, N): how often the triangles wind round each point, along six rays."""
    rows = []
    for direction in (sign * np.roll(SKEW * (1, 1, -1), turn) for turn in range(3) for sign in (1, -1)):
        ray, face = ray_hits(soup, points, direction)
        rows.append(np.bincount(ray, np.sign(soup.normals[face] @ direction), len(points)))
    return np.array(rows)


def _depth(centres: Bools, ball: float, fine: TriangleMesh) -> Floats:
    """How far each voxel is beyond the balls, each of which is blown up until it touches a triangle."""
    front = np.argwhere(centres & ndimage.binary_dilation(~centres)).astype(np.float64)
    radii = ClosestPoints(fine.vertices, fine.faces).find(front, candidates=3).distance
    depth = ndimage.distance_transform_edt(~centres) - ball - 0.7
    band = np.abs(depth) < 2.2
    distance, near = cKDTree(front).query(np.argwhere(band), 8)
    depth[band] = (distance - radii[near]).min(axis=1)
    return depth
