"""The exactly flat regions of a mesh, and the grid of cells that their triangles betray."""

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, dot, norm, record, unit
from ..brep.primitives import Plane
from ..mesh.connectivity import components
from ..mesh.triangle_mesh import TriangleMesh, all_in

EXACT = 2e-3  # radians, or cells: what the rounding of a file leaves of a plane
_SINGLE_PRECISION = 1e-7
_MOST_FLATS = 60
_LEAST_FACES = 6
_LEAST_TILES = 24  # equal right triangles
_TILED = 0.4  # of a flat's faces
_EQUAL = 0.04  # a dual contour moves its vertices a little
_LARGEST_CELL = 0.06
_QUANTISED = 0.6  # of the slanting vertices
_SLANTING = 0.97  # the cosine between a normal and the nearest axis
_LEVEL = 0.01  # cells


@record
class Flat:
    """A connected region that lies in one plane to the precision of a file."""

    plane: Plane
    faces: Ints
    error: float = 0.0  # the largest distance of a vertex


@record
class Grid:
    """The grid that a mesh was cut from, or contoured on."""

    axes: Floats  # (3, 3) orthonormal rows
    cell: float
    is_quantised: bool  # the cells were full or empty, so that any gentle slope is a flight of flat steps


def find_flats(mesh: TriangleMesh) -> list[Flat]:
    """Return the largest flat regions of a manifold, the largest first."""
    have_area = all_in(mesh.links, mesh.areas > 0)
    region = components(mesh.links.compress((np.abs(mesh.bends) < EXACT) & have_area, axis=0), len(mesh.faces))
    areas = np.bincount(region, mesh.areas) * (np.bincount(region) >= _LEAST_FACES)
    flats = []
    for number in np.argsort(-areas, kind="stable")[: min(_MOST_FLATS, np.count_nonzero(areas))]:
        faces = np.flatnonzero(region == number)
        points = mesh.vertices.compress(mesh.marked(mesh.faces.take(faces, axis=0)), axis=0)
        plane = Plane.fit(points, mesh.normals[faces].sum(axis=0))
        error = float(np.abs(plane.signed_distance(points)).max())
        if error < EXACT * np.sqrt(2 * areas[number] / len(faces)):
            flats.append(Flat(plane, faces, error))
    return flats


def find_grid(mesh: TriangleMesh, flats: list[Flat]) -> Grid | None:
    """Return the grid whose squares tile the flats, in whatever pose, or None if they are not tiled.

    The bevels of marching cubes are tiled too, by oblongs. So squares count before oblongs, and then the area.
    """
    tilings = [tiling for flat in flats if (tiling := _tiling(mesh, flat))]
    if not tilings:
        return None

    normals = np.array([flat.plane.axis for flat in flats])
    areas = np.array([mesh.areas[flat.faces].sum() for flat in flats])

    def score(tiling: tuple[Floats, Floats]) -> tuple[bool, float]:
        axes, sides = tiling
        area = areas @ _are_along(normals, axes)
        return bool(np.ptp(sides) < _EQUAL * sides[0]), round(float(area), 6)

    axes, sides = max(tilings, key=score)
    cell = float(sides.max())
    if cell > _LARGEST_CELL or np.median(mesh.lengths) > 1.5 * cell:
        return None
    # The flats' normals are known far better than the sides of a tile.
    pulls = 1e-12 * axes
    for flat in flats:
        if is_along(flat.plane, axes):
            weight = mesh.areas[flat.faces].sum() / (1 + (flat.error / _SINGLE_PRECISION) ** 2)
            pulls += weight * np.outer((axes @ flat.plane.axis).round(), flat.plane.axis)
    left, _, right = np.linalg.svd(pulls)
    axes = left @ right
    return Grid(axes, cell, _is_quantised(mesh, axes, cell))


def is_along(plane: Plane, axes: Floats) -> bool:
    """Tell whether the plane's normal is one of the axes (3, 3), either way."""
    return bool(_are_along(plane.axis, axes))


def _are_along(normals: Floats, axes: Floats) -> Bools:
    return np.asarray(np.sort(np.abs(normals @ axes.T))[..., 1] < 2 * EXACT)


def faces_on(mesh: TriangleMesh, plane: Plane, cell: float) -> Bools:
    """Return the mask of the faces that lie in the plane and look the same way."""
    on_plane = np.abs(mesh.vertices @ plane.axis - plane.point @ plane.axis) < 2 * EXACT * cell
    is_own = on_plane.take(mesh.faces[:, 0])
    rows = np.flatnonzero(is_own)
    is_own[rows] = all_in(mesh.faces.take(rows, axis=0), on_plane) & (mesh.normals.take(rows, axis=0) @ plane.axis > 0)
    return is_own


def _tiling(mesh: TriangleMesh, flat: Flat) -> tuple[Floats, Floats] | None:
    """The axes (3, 3) and the two sides of the rectangle of which most of the flat's faces are halves."""
    if len(flat.faces) < _LEAST_TILES:
        return None
    corners = mesh.vertices.take(mesh.faces.take(flat.faces, axis=0), axis=0)
    sides = np.roll(corners, -1, axis=1) - corners
    legs = np.take_along_axis(sides, norm(sides).argsort(axis=1)[:, :2, None], axis=1)
    lengths = norm(legs)
    usual = np.median(lengths, axis=0)
    skew = np.abs(dot(legs[:, 0], legs[:, 1])) / usual.prod()
    misfit = np.maximum(skew, np.abs(lengths / usual - 1).max(axis=1))
    if np.count_nonzero(misfit < _EQUAL) < max(_LEAST_TILES, _TILED * len(legs)):
        return None
    first = unit(cross(legs[misfit.argmin(), 1], flat.plane.axis))
    return np.array([first, cross(flat.plane.axis, first), flat.plane.axis]), usual


def _is_quantised(mesh: TriangleMesh, axes: Floats, cell: float) -> bool:
    """Whether the slanting surface has its vertices on a lattice of half cells. A smooth field puts them anywhere."""
    slanting = np.abs(unit(mesh.to_vertices @ mesh.normals) @ axes.T).max(axis=1) < _SLANTING
    on_lattice = np.ones(np.count_nonzero(slanting), dtype=bool)
    for heights in axes @ mesh.vertices[slanting].T if len(on_lattice) else ():
        level = ((heights - heights.min()) / (_LEVEL * cell) + 0.5).astype(np.int64)
        counts = np.bincount(level)
        on_lattice &= np.isin(level, np.argsort(-counts, kind="stable")[: int(2 * np.ptp(heights) / cell) + 2])
    return bool(on_lattice.sum() > _QUANTISED * len(on_lattice))
