"""The mesh cut open along its features, so that each side of a curve is an open border of its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, dot, sum_by, unit
from ..brep.shapes import Plane, Shape, onto
from ..mesh.chains import at_places, blurred, chains, places_along
from ..mesh.connectivity import border_half_edges, components, next_half_edge
from ..mesh.geometry import corner_angles
from .features import Features
from .kinks import REACH, kinks

_LONGEST_STEP = 0.004  # of the longest side: sites on a curve can stand only on its vertices
_STRAIGHT = np.radians(25)  # a sector this near a half turn is taken for one


@dataclass(frozen=True, eq=False)
class Cuts:
    """Describes the first V vertices of a mesh; later stages only append to those. Open borders are curves too."""

    weld: Ints  # (V,) the vertex of the uncut mesh, which is the first of its copies
    shapes: tuple[Shape, ...]
    shape_of: Ints  # (V,) or -1
    paths: tuple[Ints, ...]  # the uncut vertices of each curve, from corner to corner or round a loop
    sharp: Bools  # for each curve: does the surface have a crease there?
    angles: Floats  # (V,) what the surface fills round each vertex: a whole turn inland, and half along a curve
    rings: int = 0  # so many of the last curves stand for a strut: its two ends are their two sides

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Cuts":
        return replace(self, shapes=tuple(shape.scaled(factor, then_add) for shape in self.shapes))

    def welded(self, vertices: Ints) -> Ints:
        return np.where(vertices < len(self.weld), self.weld.take(vertices, mode="clip"), vertices)

    def angles_at(self, vertices: Ints) -> Floats:
        """For sites, which are inland unless they are given vertices."""
        return np.where(vertices < len(self.weld), self.angles.take(vertices, mode="clip"), 2 * np.pi)

    def copies(self, vertices: Ints) -> Ints:
        return np.flatnonzero(np.isin(self.weld, vertices))

    def shapes_at(self, faces: Ints, count: int) -> Ints:
        """The shape of each of the `count` vertices of a finer copy of the cut mesh."""
        piece = components(faces[:, [0, 1, 1, 2]].reshape(-1, 2), count)
        shape_of = np.empty(piece.max() + 1, dtype=np.int64)
        shape_of[piece[: len(self.shape_of)]] = self.shape_of
        return shape_of[piece]

    @cached_property
    def curve_of(self) -> Ints:
        """(V,) the curve that each vertex lies inside of, or -1."""
        curve = np.full(len(self.weld), -1)
        for number, path in enumerate(self.paths):
            curve[path[1:-1]] = number
        return curve[self.weld]

    def on_rings(self, vertices: Ints) -> Bools:
        return np.isin(self.welded(vertices), self.paths[len(self.paths) - self.rings :])


def cut_open(features: Features, rings: Ints | None = None) -> tuple[Floats, Ints, Cuts]:
    """The vertices, the faces and the description of the cut mesh. The given vertices keep their numbers.

    The borders `rings` (S, 2, K) stay as they are, and each two count as the sides of one curve.
    """
    rings = np.empty((0, 2, 1), dtype=np.int64) if rings is None else rings

    def curves(one: Features) -> Bools:
        return (one.is_curve | (one.surface.degree == 1)) & ~one.surface.marked(rings)[one.surface.edges[:, 0]]

    # Halving each edge once at least gives every curve inner vertices, without which it would not open.
    features = features.halved(curves(features))
    features = features.refined(lambda one: np.where(curves(one), _LONGEST_STEP, np.inf))
    # An edge from curve to curve leaves no room for a site between them.
    on_curve = features.surface.marked(features.surface.edges[features.is_curve]) | features.surface.on_border
    features = features.halved(
        on_curve[features.surface.edges].all(axis=1) & ~features.is_curve & (features.surface.degree == 2)
    )
    vertices, faces, cuts = opened(features, None, curves(features))
    cuts.weld[rings[:, 1]] = rings[:, 0]
    paths = cuts.paths + tuple(np.append(ring, ring[0]) for ring in rings[:, 0])
    return vertices, faces, replace(cuts, paths=paths, sharp=np.pad(cuts.sharp, (0, len(rings))), rings=len(rings))


def opened(features: Features, corners: Ints | None, curves: Bools | None = None) -> tuple[Floats, Ints, Cuts]:
    """Like `cut_open`, with the same faces. The `curves` have those corners, or else wherever they kink."""
    surface = features.surface
    curves = features.is_curve | (surface.degree == 1) if curves is None else curves
    joined = surface.twins[~features.is_curve[surface.edge_of[surface.twins[:, 0]]]]
    sector = components(
        np.column_stack([joined.ravel(), next_half_edge(joined[:, ::-1].ravel(), 3)]), surface.faces.size
    )
    owner = np.empty(sector.max() + 1, dtype=np.int64)
    owner[sector] = surface.faces.ravel()
    first = np.unique(owner, return_index=True)[1]
    order = np.concatenate([first, np.setdiff1d(np.arange(len(owner)), first)])
    weld, faces = owner[order], np.argsort(order)[sector].reshape(-1, 3)
    shape_of = np.empty(len(weld), dtype=np.int64)
    shape_of[faces] = features.shape_of[:, None]

    points = _on_their_shapes(surface.vertices, weld, shape_of, features.shapes)
    exact_sides = np.bincount(weld[shape_of >= 0], minlength=len(points))
    paths, sharp = _curves(features, curves, points, exact_sides, corners)
    cuts = Cuts(weld, features.shapes, shape_of, paths, sharp, np.empty(0))
    return surface.vertices[weld], faces, replace(cuts, angles=_angles(cuts, points[weld], faces))


def _on_their_shapes(vertices: Floats, weld: Ints, shape_of: Ints, shapes: tuple[Shape, ...]) -> Floats:
    """Those on several shapes moved to where these meet, which straightens the ragged edge that a bevel leaves."""
    points, shared = vertices.copy(), np.bincount(weld, shape_of >= 0)[weld] > 1
    rows = [weld[shared & (shape_of == number)] for number in range(len(shapes))]
    for _ in range(3):
        for shape, own in zip(shapes, rows, strict=True):
            points[own] = onto(shape, points[own])
    return points


def _curves(
    features: Features, chosen: Bools, points: Floats, exact_sides: Ints, corners: Ints | None
) -> tuple[tuple[Ints, ...], Bools]:
    surface = features.surface
    edges, sharp = surface.edges[chosen], (features.is_crease | (surface.degree == 1))[chosen]
    stops = [np.intersect1d(edges[sharp], edges[~sharp])]
    stops += [] if corners is None else [corners]
    for path, steps in chains(edges, stops[0]) if corners is None else ():
        if exact_sides[path[len(path) // 2]] < 2:
            stops.append(path[kinks(points[path], path[0] == path[-1], bool(sharp[steps[0]]))])
    found = chains(edges, np.concatenate(stops))
    return tuple(path for path, _ in found), sharp[np.array([steps[0] for _, steps in found], np.int64)]


def _angles(cuts: Cuts, points: Floats, faces: Ints) -> Floats:
    start, end = border_half_edges(faces)
    angles = np.full(len(points), 2 * np.pi)
    angles[start] = np.pi
    ahead, behind = np.empty((2, len(points)), dtype=np.int64)
    ahead[start], behind[end] = end, start
    leaving: dict[tuple[int, int], Floats] = {}
    ends = np.array([path[[0, -1]] for path in cuts.paths], dtype=np.int64).reshape(-1, 2)
    creases = np.bincount(ends[cuts.sharp].ravel(), None, len(points))
    for path, sharp in zip(cuts.paths, cuts.sharp, strict=True):
        places = places_along(points[path])
        line = points[path] if sharp else blurred(points[path], places, REACH / 4, False)
        reach = min(REACH / 2, places[-1] / 3)
        near = at_places(line, places, np.array([reach, places[-1] - reach]), False)
        leaving[path[0], path[1]], leaving[path[-1], path[-2]] = unit(near - points[path[[0, -1]]])

    filled = corner_angles(points, faces)
    normals = unit(cross(points[faces[:, 1]] - points[faces[:, 0]], points[faces[:, 2]] - points[faces[:, 0]]))
    normals = sum_by(faces.ravel(), (normals[:, None] * filled[..., None]).reshape(-1, 3), len(points))
    for corner in np.unique(ends).tolist():
        copies = np.flatnonzero(cuts.weld == corner)
        one, other = (
            np.array([leaving[corner, w] for w in cuts.weld[way[copies]].tolist()]) for way in (ahead, behind)
        )
        shapes = [cuts.shapes[number] if number >= 0 else None for number in cuts.shape_of[copies]]
        up = unit(np.array([s.normals(points[c]) if s else normals[c] for s, c in zip(shapes, copies, strict=True)]))
        angle = np.arctan2(dot(cross(one, other), up), dot(one, other) - dot(one, up) * dot(other, up)) % (2 * np.pi)
        flat = np.array([isinstance(shape, Plane) for shape in shapes])
        angles[copies] = _consistent(angle, flat)
        if len(copies) == creases[corner] == 2 and (cuts.shape_of[copies] < 0).any():
            angles[copies] = np.pi  # at a kink of a crease, both sides would have to share a tangent plane
        if len(copies) == 1 and cuts.weld[ahead[corner]] == cuts.weld[behind[corner]]:
            angles[corner] = 2 * np.pi  # a crease fades out here
    return angles


def _consistent(angles: Floats, flat: Bools) -> Floats:
    """A smooth sector of half a turn makes its two curves run straight on, which the other sectors must allow."""
    off = np.abs(angles - np.pi)
    straight = (off < _STRAIGHT) & ~flat
    if len(angles) <= 2 and straight.any():
        return np.full(len(angles), np.pi)
    away = np.where(straight, np.pi + np.copysign(_STRAIGHT, angles - np.pi), angles.clip(0.2, 2 * np.pi - 0.2))
    if straight.any():
        away[np.where(straight, off, np.inf).argmin()] = np.pi
    return away
