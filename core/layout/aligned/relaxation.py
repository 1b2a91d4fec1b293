"""The cage, slid over the mesh until its quads are rectangles along the cross field.

It is a local and global iteration (after Liu et al. 2008). Each quad is given the rectangle that it should be, and one
Laplace solve moves the vertices towards all of those at once. The rectangles face outward, so folded quads open.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import cKDTree

from ...arrays import TINY, Bools, Floats, Ints, argmax_by, norm
from ...mesh.closest import ClosestPoints
from ...mesh.columns import as_columns, as_rows, cross_columns, dot_columns, norm_columns, unit_columns
from ...mesh.connectivity import half_edges
from ...mesh.factorisation import factorise
from ...mesh.geometry import centroids
from ...mesh.sparse import scaled_rows, sparse_rows
from ...mesh.trees import nearest
from ...mesh.triangle_mesh import TriangleMesh
from .cross_field import CrossField
from .quad_cage import QuadCage
from .sliding import Ground, SlidingCage

_ROUNDS, _STEPS = 4, 3  # the lengths are set anew in each round
_DAMPING = 0.1
_PILED = 0.2  # the area at a corner, as a share of what even sides at a right angle would give
_LEVEL = 0.9  # the cosine between the normals at a quad's corners and their mean
_SPREAD_RINGS = 2, 3
_ALIGNMENT = 1.0  # how far a quad turns from its own direction to the field's
_COVERAGE = 0.6  # how firmly a vertex is drawn to what the cage cuts off
_HARMLESS_SAG = 0.007  # of the longest side
_WATCHED_SAG = 0.001  # a point that is nearer to the cage is not asked about again
_SECOND_STARTS = 4
_LARGEST_SAG = 0.4  # of the distance to the quad's corners
_RIDGE = 0.25
_WIDEST_TURN = 1.0  # radians; a side that turns further is drawn shorter
_NEXT, _BEFORE = [1, 2, 3, 0], [3, 0, 1, 2]


def relax_cage(cage: QuadCage, field: CrossField, ground: Ground, is_held: Bools) -> SlidingCage:
    """Return the cage with its vertices on the mesh. Those on curves slide along them. Corners and held ones stay."""
    sliding, corners = SlidingCage(cage, ground), cage.quads.T.copy()
    start, valence = corners.ravel(), np.bincount(corners.ravel())
    alignment = _ALIGNMENT * ((valence == 4) | ~sliding.is_free)[corners].all(axis=0)
    differences = sparse_rows(np.column_stack([start, corners[_NEXT].ravel()]), np.array([-1.0, 1.0]), len(valence))
    to_ends = csr_array(differences.T)
    home, ridges = as_columns(sliding.points), _ridge_springs(sliding, corners, field)
    halved = TriangleMesh(sliding.points, cage.quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))
    watched = field.network.features.mesh.vertices
    for round_number in range(_ROUNDS):
        if round_number:
            vertices, places, watched = _cut_off(sliding, halved, watched)
            home[:, vertices], ridges[:, :, vertices] = places.T, _COVERAGE * np.eye(3)[..., None]
        lengths = sliding.side_lengths.even(sliding.points) / np.maximum(sliding.turns() / _WIDEST_TURN, 1.0)
        lengths = as_columns(lengths)
        weights = 1 / lengths**2
        laplacian = to_ends @ scaled_rows(differences, weights.ravel())
        stiffness = laplacian.diagonal()
        holding = _DAMPING + 1e3 * (cage.is_corner | is_held) + norm_columns(ridges.reshape(9, -1))
        laplacian.setdiag((1 + holding) * stiffness)
        solve = factorise(laplacian, small_blocks=True)
        reach = 0.5 * np.bincount(start, lengths.ravel()) / valence
        directions = as_columns(field.directions.take(sliding.faces_under(), axis=0))
        for _ in range(_STEPS):
            points = as_columns(sliding.points)
            sides, normals = _sides(points, corners), _quad_normals(sliding, corners)
            misses = dot_columns(sides, normals[:, None]) * normals[:, None] - sides
            ways = _rectangles(sides, normals, directions, alignment)
            misses[:, :2] += ways * lengths[:2]
            misses[:, 2:] -= ways * lengths[2:]
            forces = np.array([to_ends @ row for row in (weights * misses).reshape(3, -1)])
            forces += stiffness * dot_columns(ridges, (home - points)[:, None])
            moves = sliding.allowed(as_columns(solve(sliding.allowed(forces).T)))
            sliding.move_to(as_rows(points + moves / np.maximum(norm_columns(moves) / reach, 1.0)))
    for rings in _SPREAD_RINGS:
        if not _spread_rows(sliding, corners, cage.primitive_of >= 0, rings):
            break
    sliding.points[is_held] = cage.vertices[is_held]
    return sliding


def _sides(points: Floats, corners: Ints) -> Floats:
    """(3, 4, Q) for points (3, V) and the quads' corners (4, Q)."""
    return points.take(corners[_NEXT], axis=1) - points.take(corners, axis=1)


def _quad_normals(cage: SlidingCage, corners: Ints) -> Floats:
    """(3, Q) from the free corners, since one on a curve may have the normal of its other side."""
    return unit_columns(((cage.is_free + 1e-3) * cage.normals).take(corners, axis=1).sum(axis=1))


def _spread_rows(sliding: SlidingCage, corners: Ints, is_exact: Bools, rings: int) -> bool:
    """Open the rows that have piled up, by a harmonic map of that many rings round them. Returns whether any had.

    An overturned row is measured as one more width, so the rectangles ask for more room than there is.
    """
    points = sliding.points
    lengths = as_columns(sliding.side_lengths.even(points))
    sides, normals = _sides(as_columns(points), corners), _quad_normals(sliding, corners)[:, None]
    areas = dot_columns(cross_columns(sides[:, _BEFORE], sides), normals)
    is_squeezed = (areas < _PILED * lengths * lengths[_BEFORE]).any(axis=0)
    # Round the tip of a spike quads only seem to face back, and the map would pull them off it.
    is_level = (dot_columns(sliding.normals.take(corners, axis=1), normals) > _LEVEL).all(axis=0)
    is_overturned = (areas.sum(axis=0) < 0) & is_level
    twins = sliding.side_lengths.twin.reshape(-1, 4).T.copy()
    is_near = np.where(is_exact, is_squeezed, is_overturned & (is_overturned[twins // 4] & (twins >= 0)).any(axis=0))
    moving = np.zeros(len(points), dtype=bool)
    for _ in range(rings):
        moving[corners[:, is_near]] = True
        is_near = moving[corners].any(axis=0)
    vertices = np.flatnonzero(moving & sliding.is_free)
    if not len(vertices):
        return False
    weights = ((lengths[_BEFORE] + lengths[_NEXT]) / lengths).T[is_near]
    links = csr_array((weights.ravel(), half_edges(sliding.quads[is_near])), shape=(len(points),) * 2)
    links += links.T
    laplacian = csr_array(diags_array(links.sum(axis=1)) - links)[vertices]
    places = points.copy()
    places[vertices] -= factorise(laplacian[:, vertices])(laplacian @ points)
    sliding.move_to(places)
    return True


def _cut_off(cage: SlidingCage, halved: TriangleMesh, points: Floats) -> tuple[Ints, Floats, Floats]:
    """The vertices beside which the cage cuts off some of the mesh's points, and the furthest of those for each.

    `halved` has two triangles for each quad. Last come the points that are worth asking about again.
    """
    closest = ClosestPoints(cage.points, halved.faces, halved.twins)
    middles = cKDTree(centroids(closest.vertices, closest.faces), balanced_tree=False)
    feet = closest.walk(points, nearest(middles, points, slack=0.5)[1])
    watched, far = points[feet.distance > _WATCHED_SAG], np.flatnonzero(feet.distance > _HARMLESS_SAG)
    # A walk may have started on the wrong side of a thin part.
    starts = nearest(middles, points[far], min(_SECOND_STARTS, len(closest.faces)))[1]
    again = closest.walk(np.repeat(points[far], starts.shape[1], axis=0), starts.ravel())
    best = again.distance.reshape(starts.shape).argmin(axis=1) + starts.shape[1] * np.arange(len(far))
    points, sags, corners = points[far], again.distance[best], cage.quads[again.face[best] // 2]
    distances = norm(cage.points[corners] - points[:, None])
    far = np.flatnonzero(sags > np.maximum(_HARMLESS_SAG, _LARGEST_SAG * distances.mean(axis=1)))
    worst = argmax_by(corners[far, distances[far].argmin(axis=1)], sags[far], len(cage.points))
    vertices = np.flatnonzero((worst >= 0) & cage.is_free)
    return vertices, points[far[worst[vertices]]], watched


def _ridge_springs(cage: SlidingCage, corners: Ints, field: CrossField) -> Floats:
    """(3, 3, V) how firmly each vertex is held in each direction. Sliding off a ridge would cut the ridge off."""
    sides = norm_columns(_sides(as_columns(cage.points), corners))
    spacing = np.bincount(corners.ravel(), sides.ravel()) / np.bincount(corners.ravel())
    operators = as_columns(field.shape_operators.reshape(-1, 9).take(cage.faces, axis=0)).reshape(3, 3, -1)
    turns = operators * (spacing * cage.is_free)
    squares = dot_columns(turns[:, :, None], turns[:, None])
    return np.asarray(_RIDGE * squares / (1 + norm_columns(squares.reshape(9, -1))))


def _rectangles(sides: Floats, normals: Floats, directions: Floats, alignment: Floats) -> Floats:
    """(3, 2, Q) the directions that the first two sides should have. The other two run back."""
    along = sides[:, :2] - sides[:, 2:]
    along /= np.sqrt(norm_columns(along)) + TINY
    second = unit_columns(cross_columns(normals, along[:, 0] + cross_columns(along[:, 1], normals)))
    first = cross_columns(second, normals)
    x, y = dot_columns(directions, first), dot_columns(directions, second)
    # The turn is sin(4 angle) / 4, so a quad that lies diagonally to the field is not turned either way.
    turn = alignment * x * y * (x**2 - y**2) / ((x**2 + y**2) ** 2 + TINY)
    cosine, sine = np.cos(turn), np.sin(turn)
    return np.stack([cosine * first + sine * second, cosine * second - sine * first], axis=1)
