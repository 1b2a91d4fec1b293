"""Telling a true face from a surface that only comes near the mesh, and a face worth keeping from a sliver.

Any smooth skin is flat or round within a small enough region. On a true face what stands off the surface is noise, and
the face ends: a band four times as thick takes in little more of the mesh, while on a skin it takes in twice as much.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Ints
from ..brep.primitives import Plane
from ..solid.shapes import Kind
from .contacts import DEEPEST_BEVEL
from .dual_graph import SHARP, STEEP, DualGraph
from .regions import Region, thinned, unexplained
from .seeds import LEAST_AREA, MOST_ALIKE

_FARTHEST = 0.95  # of the tolerance
_UNSEEN_WAVES = 0.07  # of the tolerance
_LEAST_UNEXPLAINED = 0.4
_MOST_MEASURED = 2000  # faces
_FEWEST_FOR_A_BOW = 20  # vertices
_FEWEST_FACETS = 4  # any two facets of a prism lie on a cylinder, and three do by symmetry
_MOST_GROWTH = 1.3  # in a band four times as thick
_MOST_GROWTH_IN_ALL = 2.2  # in a band of half the tolerance
_WIDEST_GAP = np.radians(50)  # between the vertices of a surface that goes all round
_LEAST_SOFT_WIDTH = 0.012  # of the longest side, for a face that blends into its surroundings
_CELLS_ACROSS = (5.0, 10.0)  # a face on a grid, with a sharp and with a soft outline; a bore needs two
_ROWS = 1.8  # vertices for each edge of the outline, which takes about three rows of faces
_LEAST_TURN = np.radians(20)  # of the normals on a curved face
_LONGEST_BOSS = 3.0  # radii; a longer one is a strut


def is_bowed(dual: DualGraph, region: Region) -> bool:
    """Tell whether a quadratic explains most of how the vertices stand off the surface."""
    if region.is_exact or len(region.vertices) < _FEWEST_FOR_A_BOW:
        return False
    points = dual.vertices[thinned(region.vertices, 300)][None]
    return bool(unexplained(region.kind, region.row[None], points, np.ones(points.shape[:2]))[0] < _LEAST_UNEXPLAINED)


def is_within_tolerance(dual: DualGraph, region: Region, tolerance: float) -> bool:
    """Tell whether the corners and the middles of the faces are so near the surface that it may stand for them."""
    return bool(np.abs(_heights(dual, region)).max() <= _FARTHEST * tolerance)


def _heights(dual: DualGraph, region: Region) -> Floats:
    """(4, N): those of the three corners and of the middle of some faces."""
    faces = thinned(region.faces, _MOST_MEASURED)
    corners = dual.vertices.take(dual.corners.take(faces, axis=1).ravel(), axis=0)
    return region.heights(np.concatenate([corners, dual.centres.take(faces, axis=0)])).reshape(4, -1)


def lies_on_surface(dual: DualGraph, region: Region, tolerance: float) -> bool:
    """Tell whether the faces are within the tolerance, and stand off the surface by noise and not in waves or a bow.

    A bore may be a little out of round, since something must fit in it.
    """
    faces = thinned(region.faces, _MOST_MEASURED)
    if region.kind is not Kind.PLANE and len(np.unique(dual.facet_of[faces])) < _FEWEST_FACETS:
        return False
    heights = _heights(dual, region)
    if not np.abs(heights).max() <= _FARTHEST * tolerance:
        return False
    heights = heights[:3]
    if region.kind is Kind.CYLINDER and region.hole and turn_about_axis(dual, region) > 2 * np.pi - _WIDEST_GAP:
        return bool(heights.std() < 3 * _UNSEEN_WAVES * tolerance or not is_bowed(dual, region))
    roughness = np.std(heights - heights[[2, 0, 1]])
    return bool(heights.std() < max(_UNSEEN_WAVES * tolerance, 1.2 * roughness)) and not is_bowed(dual, region)


def ends_clearly(dual: DualGraph, region: Region, tolerance: float, within: Callable[[Region, float], Ints]) -> bool:
    """Tell whether thicker bands add little to the region. `within` returns the faces in a band."""
    if (dual.sharpness[dual.outline(region.faces)[0]] > SHARP).all():
        return True
    area = dual.areas[region.faces].sum()
    is_own = dual.mesh.marked(region.vertices)

    def growth(band: float) -> float:
        """The first row counts half, as the bevel of a sharp edge is in any thick band."""
        faces = within(region, band)
        corners = is_own.take(dual.corners.take(faces, axis=1)).sum(axis=0)
        return float(dual.areas[faces] @ np.array([1.0, 0.5, 0.5, 1.0])[corners] / area)

    widest = growth(max(4 * region.band, tolerance / 2))
    if widest < _MOST_GROWTH or 4 * region.band > tolerance / 2:
        return widest < _MOST_GROWTH
    return widest < _MOST_GROWTH_IN_ALL and growth(4 * region.band) < _MOST_GROWTH


def is_worth_keeping(dual: DualGraph, region: Region, tolerance: float, cell: float, is_coaxial: bool) -> bool:
    """Tell whether a true face is no speck, sliver, strut, step of a grid of that `cell`, or facet of a coarse curve.

    An exact face that `is_coaxial` with a bore is its counterbore, its boss or their blend, and may be narrower.
    """
    links, beyond = dual.outline(region.faces)
    area = dual.areas[region.faces].sum()
    lengths = dual.lengths[links]
    width = 2 * area / (lengths.sum() + 1e-9)
    if area < LEAST_AREA or width < 2 * cell or not (len(links) or dual.mesh.on_border[region.vertices].any()):
        return False
    is_soft = dual.sharpness[links] < SHARP
    softness = float(lengths @ is_soft / (lengths.sum() + 1e-9))
    if not (region.hole and region.kind is Kind.CYLINDER) and width < _CELLS_ACROSS[softness > 0.3] * cell:
        return False
    if is_coaxial and region.is_exact:
        return bool(width > (tolerance if region.kind is Kind.CYLINDER else _LEAST_SOFT_WIDTH))
    if softness > 0.3 and width < max(_LEAST_SOFT_WIDTH, 2 * tolerance):
        return False
    # Between shallow edges, a sharp one can stand for a narrow chamfer, and a few noisy vertices prove nothing.
    is_chamfer = width / 2 < DEEPEST_BEVEL * tolerance
    is_slight = is_chamfer or (not region.is_exact and len(region.vertices) < _FEWEST_FOR_A_BOW)
    if is_slight and lengths @ (dual.sharpness[links] < STEEP) > 0.4 * lengths.sum():
        return False
    is_one_row = region.kind is Kind.PLANE or len(region.vertices) < 1.1 * len(links)
    if is_one_row and lengths @ dual.leads_to_like(links, beyond, width) > MOST_ALIKE * lengths.sum():
        return False
    if region.kind is Kind.PLANE:
        return True
    # In noise some curved surface fits any narrow band, such as a bevel.
    is_ring = region.kind is Kind.CYLINDER or (region.kind is Kind.CONE and not softness)
    is_whole = is_ring and turn_about_axis(dual, region) > 2 * np.pi - _WIDEST_GAP
    is_cut_out = np.count_nonzero(dual.sharpness[links] > STEEP) >= 0.9 * len(links)
    if not (region.is_exact or is_whole or is_cut_out) and len(region.vertices) < _ROWS * len(links):
        return False
    normals = region.primitive(dual).normals(dual.vertices[thinned(region.vertices, 100)])
    if (normals @ normals.T).min() > np.cos(_LEAST_TURN):
        return False
    return region.hole or not _is_strut(dual, region, dual.vertices[dual.ends[links[~is_soft]].ravel()])


def _is_strut(dual: DualGraph, region: Region, sharp_outline: Floats) -> bool:
    """A long rod is no pin unless it has a square end."""
    surface = region.primitive(dual)
    if region.kind not in (Kind.CYLINDER, Kind.CONE) or isinstance(surface, Plane):
        return False
    levels = surface.levels(dual.vertices[region.vertices])
    if np.ptp(levels) < _LONGEST_BOSS * surface.radius:
        return False
    for end in (levels.min(), levels.max()):
        rim = sharp_outline[np.abs(surface.levels(sharp_outline) - end) < max(0.05 * surface.radius, region.band)]
        if len(rim) and covered_turn(surface.angles(rim)) > 0.8 * turn_about_axis(dual, region):
            return False
    return True


def turn_about_axis(dual: DualGraph, region: Region) -> float:
    """Return how far round its axis a curved region goes, in radians."""
    return covered_turn(region.primitive(dual).uv(dual.vertices[region.vertices])[:, 0])


def covered_turn(angles: Floats) -> float:
    """Return the whole turn less the widest gap between the angles."""
    angles = np.sort(angles)
    return float(2 * np.pi - np.diff(angles, append=angles[0] + 2 * np.pi).max())
