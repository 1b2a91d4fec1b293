"""Where two primitives meet: along their intersection, or along the line on which they touch."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, cross, dot, max_by, norm, record, unit
from ..brep.primitives import Plane, Primitive
from ..mesh.columns import as_columns, as_rows, dot_columns, norm_columns
from ..mesh.connectivity import key_pairs, pair_keys
from ..mesh.frames import perpendicular
from ..mesh.triangle_mesh import touches
from .dual_graph import DualGraph, members
from .regions import BAND, EXACT

DEEPEST_BEVEL = 0.7  # of the tolerance, under the sharp edge that stands for it
_NEAR = 0.15  # of the tolerance: a vertex beside a region that is this near its surface may be on it
_MOST_OPEN = 0.3  # of the outline of a seam, that may lead to the free surface
_MOST_DENTS = 2  # along an edge; with more it is a rough bevel all along
_LARGEST_DENT = 10  # faces; between exact primitives a longer one is a chamfer
_LONGEST_BEVEL = 0.07  # of the longest side; longer triangles are a face of the design
_OPPOSITE = -0.7  # the cosine between the sides of a wall
_TOUCHING = 0.05  # radians between the normals
_MEETING = 2e-7  # of the longest side
_FARTHEST_SLIDE = 2.5  # edges
_ROOMY = 4.0  # edges across a face
_PROBE = 1e-5
_STEPS = 5
_DAMPING = 1e-4
_SETTLED = 1e-13


@record
class Contact:
    """The common outline of two primitives."""

    pair: tuple[int, int]
    links: Ints
    points: Floats  # (N, 3) on both, one for each link
    is_tangent: bool
    gap: float  # between the surfaces at the points
    shift: float  # from the links to the points, in their lengths

    @property
    def is_sound(self) -> bool:
        """Whether an edge can lie on both surfaces, near the links."""
        return self.gap < _MEETING and self.shift < _FARTHEST_SLIDE


def find_contacts(dual: DualGraph, primitives: Sequence[Primitive], labels: Ints, noise: Floats) -> list[Contact]:
    """Return the contact of each two neighbours. They are tangent if they touch within the `noise` of their faces."""
    sides = labels[dual.links]
    shared = np.flatnonzero((sides[:, 0] != sides[:, 1]) & (sides.min(axis=1) >= 0))
    found = []
    for (a, b), rows in _by_pair(*sides[shared].T):
        links, one, other = shared[rows], primitives[a], primitives[b]
        middles, edge = dual.vertices[dual.ends[links]].mean(axis=1), dual.lengths[links].max()
        is_tangent = np.median(dot(one.normals(middles), other.normals(middles))) > 0.8
        if is_tangent:
            points = onto_tangency(one, other, middles)
            is_tangent = norm(one.normals(points) - other.normals(points)).max() < _TOUCHING
            is_tangent &= _gap(one, other, points) < noise[a] + noise[b]
        if not is_tangent:
            points = onto_intersection([one, other], middles)
        shift = float(norm(points - middles).max() / edge)
        found.append(Contact((a, b), links, points, bool(is_tangent), _gap(one, other, points), shift))
    return found


def onto_intersection(primitives: Sequence[Primitive], points: Floats) -> Floats:
    """Move points (N, 3) to the nearest that lie on all the primitives, by damped Gauss-Newton steps."""
    columns = as_columns(points)
    for _ in range(_STEPS):
        normals, heights = zip(*(_measure(one, columns) for one in primitives), strict=True)
        if np.abs(heights).max(initial=0.0) < _SETTLED:
            break
        columns = columns - _shortest_step(normals, heights)
    return as_rows(columns)


def _measure(primitive: Primitive, columns: Floats) -> tuple[Floats, Floats]:
    """The normals (3, N), or a plane's one (3, 1), and the signed distances at points (3, N)."""
    if isinstance(primitive, Plane):
        return primitive.axis[:, None], primitive.axis @ (columns - primitive.point[:, None])
    return primitive.measure(columns)


def _shortest_step(normals: Sequence[Floats], heights: Sequence[Floats]) -> Floats:
    """The damped move (3, N) that rises by each of the heights along its unit normal."""
    if len(normals) == 2:
        (a, b), (over_a, over_b) = normals, heights
        own, cosine = 1 + _DAMPING, dot_columns(a, b)
        return ((own * over_a - cosine * over_b) * a + (own * over_b - cosine * over_a) * b) / (own**2 - cosine**2)
    across = np.stack([np.broadcast_to(one, (3, len(heights[0]))).T for one in normals], axis=2)
    grams = across @ across.swapaxes(1, 2) + _DAMPING * np.eye(3)
    return np.linalg.solve(grams, across @ np.column_stack(heights)[..., None])[..., 0].T


def onto_tangency(one: Primitive, other: Primitive, points: Floats) -> Floats:
    """Slide points (N, 3) over one primitive to where the other has the same normal, by Newton steps."""
    columns = as_columns(points)
    for _ in range(_STEPS):
        normals, heights = _measure(one, columns)
        columns = columns - heights * normals
        kink = normals - _measure(other, columns)[0]
        size = norm_columns(kink)
        if size.max(initial=0.0) < _SETTLED:
            break
        way = kink / (size + TINY)
        ahead = columns + _PROBE * way
        slope = dot_columns(_measure(one, ahead)[0] - _measure(other, ahead)[0] - kink, way) / _PROBE
        columns = columns - size * slope / (slope * slope + 1e-2) * way
    normals, heights = _measure(one, columns)
    return as_rows(columns - heights * normals)


def across_tangency(one: Primitive, other: Primitive, points: Floats) -> tuple[Floats, Floats]:
    """Return the unit vectors in which points (N, 3) leave the line on which two primitives touch, and how far.

    That is the direction in which the two bend most differently. It may point to either side.
    """
    feet = onto_tangency(one, other, points)
    normals = one.normals(feet)
    first = perpendicular(normals)
    kink = normals - other.normals(feet)
    probes = (feet + _PROBE * way for way in (first, cross(normals, first)))
    a, b = (one.normals(probe) - other.normals(probe) - kink for probe in probes)
    ways = unit(np.where((norm(a) > norm(b))[:, None], a, b))
    return ways, dot(points - feet, ways)


def close_seams(
    dual: DualGraph, primitives: Sequence[Primitive], labels: Ints, bands: Floats, fixed: int, tolerance: float
) -> tuple[Ints, Ints]:
    """Give the free faces that straddle the edge of two primitives to those, where a sharp edge can stand for them.

    Contouring and coarse meshing leave such seams. The first `fixed` primitives take no faces. Returns the labels, and
    the pairs (N, 2) whose bevel is too deep all along.
    """
    low, high = _primitives_at_vertices(dual, primitives, labels, np.maximum(bands, _NEAR * tolerance))
    first, last = low[dual.corners].min(axis=0), high[dual.corners].max(axis=0)
    seam = np.flatnonzero((labels < 0) & (first >= 0) & (first != last))
    wanted = np.full(len(labels), -1)
    rough = []
    for (a, b), rows in _by_pair(first[seam], last[seam]):
        faces, one, other = seam[rows], primitives[a], primitives[b]
        centres = dual.centres[faces]
        cosines = dot(one.normals(centres), other.normals(centres))
        heights = np.abs([one.signed_distance(centres), other.signed_distance(centres)])
        if np.median(cosines) < _OPPOSITE:
            continue
        is_gentle = cosines > 0.95
        to_edge = onto_intersection([one, other], centres) - centres
        depths = np.where(is_gentle, 2 * heights.max(axis=0), np.abs(dot(to_edge, dual.normals[faces])))
        is_deep = (depths > DEEPEST_BEVEL * tolerance) | (a < fixed)
        is_noisy = max(bands[a], bands[b]) > BAND * EXACT and np.count_nonzero(is_deep) > _LARGEST_DENT
        is_dented = is_deep.any() and dual.mesh.pieces_among(faces[is_deep]).max() >= _MOST_DENTS
        if (is_noisy or is_dented) and np.median(dual.lengths[dual.link_at[faces]].max(axis=1)) < _LONGEST_BEVEL:
            rough.append((a, b))
        else:
            wanted[faces[~is_deep]] = np.where(heights[0] < heights[1], a, b)[~is_deep]
    seam = np.flatnonzero(wanted >= 0)
    if len(seam):
        piece = dual.mesh.pieces_among(seam)
        beside = dual.neighbours[seam]
        lengths = dual.lengths[dual.link_at[seam]] * (wanted[beside] < 0)
        wanted[seam[np.bincount(piece, dot(lengths, (labels[beside] < 0) - _MOST_OPEN))[piece] > 0]] = -1
        labels = spread(dual, spread(dual, labels, wanted >= 0, wanted=wanted), wanted >= 0)
    return labels, np.array(rough, dtype=np.int64).reshape(-1, 2)


def strips_between(dual: DualGraph, labels: Ints, pairs: Ints, fixed: int, at_any_cost: bool) -> Bools:
    """Return the faces to set free, so that a blend has room between each pair (N, 2) of primitives.

    Each gives up the faces that touch the other, if it is wide enough. If neither is, they are parted only
    `at_any_cost`, which may be that of the narrower. The first `fixed` give up none.
    """
    is_strip = np.zeros(len(labels), dtype=bool)
    widths = dual.widths(labels + 1)[1:] if len(pairs) else np.empty(0)
    for pair in pairs.tolist():
        beside = [touches(dual.corners.T, dual.mesh.marked(dual.faces.compress(labels == n, axis=0))) for n in pair]
        seam = beside[0] & beside[1]
        edge = dual.lengths[dual.link_at[seam]].mean() if seam.any() else 0.0
        movable = [number for number in pair if number >= fixed]
        yielding = [number for number in movable if widths[number] > _ROOMY * edge]
        if movable and not yielding and widths[movable].max() > _ROOMY / 2 * edge:
            yielding = [movable[widths[movable].argmax()]]
        elif movable and not yielding and at_any_cost:
            yielding = [movable[widths[movable].argmin()]]
        if yielding:
            is_strip |= seam & np.isin(labels, [-1, *yielding])
    return is_strip


def spread(
    dual: DualGraph, labels: Ints, allowed: Bools, over: Bools | None = None, wanted: Ints | None = None
) -> Ints:
    """Give each `allowed` free face the label that first reaches it `over` the links, if that is the one `wanted`."""
    labels = labels.copy()
    rows = np.flatnonzero(allowed & (labels < 0))
    while len(rows):
        offers = labels[dual.neighbours[rows]]
        if over is not None:
            offers[~over[dual.link_at[rows]]] = -1
        if wanted is not None:
            offers[offers != wanted[rows, None]] = -1
        labels[rows] = offers.max(axis=1)
        if (labels[rows] < 0).all():
            break
        rows = rows[labels[rows] < 0]
    return labels


def _primitives_at_vertices(
    dual: DualGraph, primitives: Sequence[Primitive], labels: Ints, reach: Floats
) -> tuple[Ints, Ints]:
    """The lowest and the highest primitive that each vertex is on, or beside and within `reach` of; -1 for none."""
    count = len(dual.vertices)
    own = np.flatnonzero(labels >= 0)
    vertex, label = dual.faces[own].ravel(), np.repeat(labels[own], 3)
    ends = dual.mesh.edges
    for _ in range(2):
        low = -max_by(vertex, -1.0 * label, count, -np.inf).clip(-len(primitives)).astype(np.int64)
        high = max_by(vertex, 1.0 * label, count, -1.0).astype(np.int64)
        if len(ends):
            ends = ends[(high[ends[:, 0]] < 0) != (high[ends[:, 1]] < 0)]
            outer, offered = np.where(high[ends[:, 0]] < 0, *ends.T), high[ends].max(axis=1)
            is_near = np.abs(measure_to(primitives, offered, dual.vertices[outer])[0]) < reach[offered]
            vertex, label = np.r_[vertex, outer[is_near]], np.r_[label, offered[is_near]]
            ends = ends[:0]
    return np.where(high < 0, -1, low), high


def measure_to(primitives: Sequence[Primitive], labels: Ints, points: Floats) -> tuple[Floats, Floats]:
    """Return the signed distances of points (N, ..., 3) from the primitive of each label (N,), and its normals."""
    heights, normals = np.zeros(points.shape[:-1]), np.zeros(points.shape)
    numbers = np.unique(labels)
    for number, rows in zip(numbers.tolist(), members(labels, numbers), strict=True):
        own = points.take(rows, axis=0)
        heights[rows], normals[rows] = primitives[number].signed_distance(own), primitives[number].normals(own)
    return heights, normals


def _by_pair(one: Ints, other: Ints) -> Iterator[tuple[tuple[int, int], Ints]]:
    keys = pair_keys(one, other)
    distinct = np.unique(keys)
    return zip(key_pairs(distinct).tolist(), members(keys, distinct), strict=True)


def _gap(one: Primitive, other: Primitive, points: Floats) -> float:
    return float(max(np.abs(each.signed_distance(points)).max() for each in (one, other)))
