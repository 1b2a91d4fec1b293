"""Adaptive isotropic remeshing that keeps the curves (Botsch and Kobbelt 2004; Dunyach et al. 2013).

Separatrices are traced along edges, so the triangles must be well shaped, and small where the part is thin.
"""

from functools import cached_property

import numpy as np

from ...arrays import TINY, Floats, Ints, max_by
from ...mesh.columns import as_columns, as_rows, cross_columns, norm_columns, unit_columns
from ...mesh.connectivity import pair_keys
from ...mesh.corners import NEXT, among, faces_at, incidence, side_vectors
from ...mesh.facing import FacingPoints
from ...mesh.triangle_mesh import TriangleMesh
from ...prepare.collapse import disjoint
from .curvature import Bending
from .curves import CurveNetwork
from .triangulation import CORNER, FREE, ON_CURVE, Triangulation

_LONGEST_EDGE = 0.022  # of the longest side
_SHORTEST_EDGE = 0.003
_EDGES_ACROSS_A_PIECE = 14  # at least, along the square root of its area
_TURN_ALONG_AN_EDGE = 0.45  # radians
_GRADING = 0.4  # by which the wanted length may grow over a distance
_MOST_ROUNDS = 14
_SIZING_ROUNDS = 0, 1, 3, 6, 9  # the others carry the wanted lengths along
_POINTED = 0.5  # radians of angle defect
_SHARPEST_TIP = 2.0  # likewise
_BENT = 0.93  # the length of the mean normal round a vertex
_FINE = 3 * _SHORTEST_EDGE  # where longer edges are wanted, there is no thin part
_TIP_RADIUS = 0.012
_TIP_ROUNDS = 5
_TIP_RINGS = 3  # of vertices that follow a tip
_SETTLED = 0.03  # the share of the vertices that a round still adds or removes


def remesh(network: CurveNetwork) -> CurveNetwork:
    """Return the same surface, topology and curves on even triangles. Only a curve's own edges join two curves."""
    mesh = Triangulation(network, _least_sizes(network.features.mesh))
    while mesh.split(mesh.lengths() > 2 * _LONGEST_EDGE):
        mesh.flip()
    for round_number in range(_MOST_ROUNDS):
        if round_number < _TIP_ROUNDS:
            _round_tips(mesh)
            _round_tips(mesh)
        if round_number in _SIZING_ROUNDS:
            mesh.sizes[:] = _wanted_lengths(mesh)
        if not round_number:
            thin_parts = _ThinParts(mesh)
        count = len(mesh.sizes)
        changes = mesh.split(mesh.lengths() > 1.45 * mesh.wanted()) + _collapse(mesh)
        mesh.flip()
        mesh.relax()
        thin_parts.restore(mesh)
        if changes < _SETTLED * count and round_number >= _TIP_ROUNDS:
            break
    _blunt(mesh)
    is_between, on_curve = mesh.firm_half_edges()
    mesh.split(is_between & ~on_curve)
    mesh.relax()
    return mesh.network()


def finest_length(areas: Floats) -> Floats:
    """Return the length under which the remeshed surface has no detail, on pieces of these areas."""
    return np.minimum(_SHORTEST_EDGE, np.sqrt(areas) / _EDGES_ACROSS_A_PIECE)


def _least_sizes(mesh: TriangleMesh) -> Floats:
    sizes = np.zeros(len(mesh.vertices))
    sizes[mesh.faces.T] = finest_length(np.bincount(mesh.piece_of, mesh.areas).astype(np.float64)).take(mesh.piece_of)
    return sizes


def _wanted_lengths(working: Triangulation) -> Floats:
    network, count = working.network(), len(working.sizes)
    mesh, bending, to_vertices = network.features.mesh, Bending(network), incidence(working.corners, count)
    curvature = to_vertices @ (bending.areas * bending.spread(4).sizes()) / (to_vertices @ bending.areas + TINY)
    bends, reach = _bends(working, working.curves)
    turning = norm_columns(bends) * ~network.is_corner / (reach + TINY)
    sizes = (_TURN_ALONG_AN_EDGE / (np.maximum(curvature, turning) + 1e-9)).clip(working.least_sizes, _LONGEST_EDGE)

    starts, ends = mesh.edges.T.copy()
    growth = _GRADING * norm_columns(working.points.take(starts, axis=1) - working.points.take(ends, axis=1))
    for _ in range(4):
        forward, backward = sizes.take(starts) + growth, sizes.take(ends) + growth
        np.minimum.at(sizes, ends, forward)
        np.minimum.at(sizes, starts, backward)
    return np.asarray(sizes)


def _bends(mesh: Triangulation, edges: Ints) -> tuple[Floats, Floats]:
    """The sum (3, V) of the directions in which these edges (2, N) leave each vertex, and half their length (V,)."""
    along = mesh.points.take(edges[1], axis=1) - mesh.points.take(edges[0], axis=1)
    halves, along = norm_columns(along) / 2, unit_columns(along)
    values = np.hstack([[*along, halves], [*-along, halves]])
    sums = np.array([np.bincount(edges.ravel(), row, len(mesh.sizes)) for row in values], dtype=np.float64)
    return sums[:3], sums[3]


def _collapse(mesh: Triangulation) -> int:
    """Close up short edges, each into its firmer end: a corner, a vertex on a curve, or else its middle."""
    shares, firmness, corners = mesh.lengths() / mesh.wanted(), mesh.firmness, mesh.corners
    is_between, on_curve = mesh.firm_half_edges()
    halves = np.flatnonzero((shares < 0.7) & (on_curve | (~is_between & (corners < corners[NEXT]))))
    pairs = mesh.ends(halves)
    # A triangle between curves, or a loop of three edges, would close up entirely.
    is_enclosed = (on_curve & on_curve[NEXT]).any(axis=0)
    enclosed = corners.compress(is_enclosed, axis=1)
    allowed = firmness.take(pairs).min(axis=0) != CORNER
    along = np.flatnonzero(on_curve.take(halves))
    allowed[along] &= ~np.isin(pair_keys(*pairs[:, along]), pair_keys(enclosed, enclosed[NEXT]))
    halves, pairs = halves[allowed], pairs.compress(allowed, axis=1)
    if not len(halves):
        return 0
    pairs = pairs.take(np.argsort(shares.take(halves).round(1) + 0.1 * _scatter(halves)), axis=1)
    pairs = pairs.take(disjoint(pairs.T, len(firmness)), axis=1)
    pairs = np.where(firmness[pairs[1]] > firmness[pairs[0]], pairs[::-1], pairs)
    # The more pointed end counts for more, or else spikes and pits would be worn down.
    weights = 1 + np.square(np.square(mesh.angle_defects(pairs).clip(0) / _POINTED))
    first, second = mesh.points.take(pairs, axis=1).swapaxes(0, 1)
    return mesh.collapse(pairs, first + (firmness[pairs[0]] == FREE) * weights[1] / weights.sum(0) * (second - first))


def _scatter(numbers: Ints) -> Floats:
    """Break ties evenly: neighbours of equal rank would be matched only one after another."""
    turns = numbers * 0.6180339887
    return turns - np.floor(turns)


class _ThinParts:
    """The tightest bends of the surface as it was. Each round would make a whisker thinner."""

    def __init__(self, mesh: Triangulation) -> None:
        self._points, self._corners = mesh.points.copy(), mesh.corners
        self._is_fine = mesh.sizes < _FINE

    def restore(self, mesh: Triangulation) -> None:
        """Put the vertices of such bends back on it."""
        is_asked = (mesh.firmness == FREE) & (mesh.sizes < _FINE)
        corners = mesh.corners.take(faces_at(mesh.corners, is_asked), axis=1)
        sides = side_vectors(mesh.points, corners)
        longest = max_by(corners.ravel(), norm_columns(sides).ravel(), len(is_asked))
        normals, to_vertices = cross_columns(sides[:, 0], sides[:, 1]), incidence(corners, len(is_asked))
        sums = np.array([to_vertices @ column for column in normals])
        is_bent = norm_columns(sums) < _BENT * (to_vertices @ norm_columns(normals))
        chosen = np.flatnonzero(is_asked & is_bent & (longest < 2 * _SHORTEST_EDGE))
        if not len(chosen) or not self._is_fine.any():
            return
        points = mesh.points[:, chosen]
        feet = self._surface.find(as_rows(points), as_rows(unit_columns(sums[:, chosen])))
        mesh.points[:, chosen] = np.where(feet.distance < _SHORTEST_EDGE, as_columns(feet.points), points)

    @cached_property
    def _surface(self) -> FacingPoints:
        near = among(self._corners[:, faces_at(self._corners, self._is_fine)], len(self._is_fine))
        return FacingPoints(as_rows(self._points), self._corners.T[faces_at(self._corners, near)])


def _blunt(mesh: Triangulation) -> None:
    """Cut off the tips of spikes and pits. In one vertex, their curvature would ask for a cage with too few quads."""
    free = np.flatnonzero(mesh.firmness == FREE)
    tips = free[mesh.angle_defects(free) > _SHARPEST_TIP]
    at_tip = among(tips, len(mesh.sizes)).take(mesh.corners)
    mesh.split(at_tip | at_tip[NEXT])
    starts, ends = mesh.ends(np.flatnonzero(among(tips, len(mesh.sizes)).take(mesh.corners)))
    places = np.searchsorted(tips, starts)
    means = np.array([np.bincount(places, row) for row in mesh.points[:, ends]]) / np.bincount(places)
    mesh.points[:, tips] += 0.75 * (means - mesh.points[:, tips])


def _round_tips(mesh: Triangulation) -> None:
    """Draw the sharp tips of tangent outlines back into their planes, which leaves the surface as it is.

    The thin quads of a fillet can then run round a tip. Otherwise they would carry on from the plane's long ones.
    """
    outlines, count = mesh.plane_outlines, len(mesh.sizes)
    if not outlines.size:
        return
    bends, reach = _bends(mesh, outlines)
    excess = norm_columns(bends) - reach / _TIP_RADIUS
    is_tip = (excess > 0) & (mesh.firmness == ON_CURVE) & (np.bincount(outlines.ravel(), minlength=count) == 2)
    faces = faces_at(mesh.corners, is_tip)
    is_flat = np.array([*(one.is_flat for one in mesh.primitives), False])
    is_tip &= mesh.angle_sums(faces[is_flat[mesh.primitive_of[faces]]]) < np.pi
    if not len(tips := np.flatnonzero(is_tip)):
        return
    mesh.points[:, tips] += 0.25 * reach[tips] * excess[tips] * unit_columns(bends[:, tips])
    zone = is_tip
    for _ in range(_TIP_RINGS):
        zone = among(mesh.corners.take(faces_at(mesh.corners, zone), axis=1), count)
    mesh.relax(zone)
