"""The mesh cut open along its features, so that each side of a curve is a boundary of its own."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, dot, record, sum_by, unit
from ..brep.primitives import Primitive, project
from ..mesh.chains import arc_lengths, at_arc_lengths, blur, chains
from ..mesh.connectivity import border_half_edges, components, next_half_edge
from ..mesh.geometry import corner_angles
from ..mesh.triangle_mesh import all_in
from .features import Features
from .kinks import REACH, kinks

_LONGEST_STEP = 0.004  # of the longest side: sites on a curve can stand only on its vertices
_STRAIGHT = np.radians(25)  # a sector this near a half turn is taken for one


@record
class Cuts:
    """How a mesh was cut open. It describes the first V vertices; later stages only append to those.

    The mesh's own boundary counts among the curves.
    """

    weld: Ints  # (V,) the vertex of the uncut mesh, which is the first of its copies
    primitives: tuple[Primitive, ...]
    primitive_of: Ints  # (V,) or -1
    paths: tuple[Ints, ...]  # the uncut vertices of each curve, from corner to corner or round a loop
    sharp: Bools  # for each curve: does the surface have a crease there?
    angles: Floats  # (V,) what the surface fills round each vertex: 2π in the interior, and π along a curve
    rings: int = 0  # so many of the last curves stand for a strut: its two ends are their two sides

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Cuts":
        """Return the cuts of a mesh that is scaled about the origin and then translated."""
        return replace(self, primitives=tuple(primitive.scaled(factor, then_add) for primitive in self.primitives))

    def welded(self, vertices: Ints) -> Ints:
        """Return the vertex of the uncut mesh that each vertex is a copy of."""
        return np.where(vertices < len(self.weld), self.weld.take(vertices, mode="clip"), vertices)

    def angles_at(self, vertices: Ints) -> Floats:
        """Return the angle that the mesh fills round each vertex. Vertices that were appended count as interior."""
        return np.where(vertices < len(self.weld), self.angles.take(vertices, mode="clip"), 2 * np.pi)

    def copies(self, vertices: Ints) -> Ints:
        """Return all the copies of these vertices of the uncut mesh."""
        return np.flatnonzero(np.isin(self.weld, vertices))

    def primitives_at(self, faces: Ints, count: int) -> Ints:
        """Return the primitive, or -1, of each of the `count` vertices of a refinement of the cut mesh."""
        piece = components(faces[:, [0, 1, 1, 2]].reshape(-1, 2), count)
        primitive_of = np.empty(piece.max() + 1, dtype=np.int64)
        primitive_of[piece[: len(self.primitive_of)]] = self.primitive_of
        return primitive_of[piece]

    @cached_property
    def curve_of(self) -> Ints:
        """The curve (V,) that each vertex lies inside of, or -1."""
        curve = np.full(len(self.weld), -1)
        for number, path in enumerate(self.paths):
            curve[path[1:-1]] = number
        return curve[self.weld]

    def on_rings(self, vertices: Ints) -> Bools:
        """Return whether each vertex lies on a ring at the end of a strut."""
        return np.isin(self.welded(vertices), self.paths[len(self.paths) - self.rings :])


def cut_open(features: Features, rings: Ints | None = None) -> tuple[Floats, Ints, Cuts]:
    """Refine the mesh along its curves and cut it open there. Return its vertices, its faces and the cuts.

    The given vertices keep their numbers. The boundary loops `rings` (S, 2, K) stay as they are, and each two count as
    the sides of one curve.
    """
    rings = np.empty((0, 2, 1), dtype=np.int64) if rings is None else rings

    def curves(one: Features) -> Bools:
        return (one.is_curve | (one.mesh.degree == 1)) & ~one.mesh.marked(rings)[one.mesh.edges[:, 0]]

    # Halving each edge once at least gives every curve inner vertices, without which it would not open.
    features = features.halved(curves(features))
    features = features.refined(lambda one: np.where(curves(one), _LONGEST_STEP, np.inf))
    # An edge from curve to curve leaves no room for a site between them.
    on_curve = features.mesh.marked(features.mesh.edges[features.is_curve]) | features.mesh.on_border
    features = features.halved(all_in(features.mesh.edges, on_curve) & ~features.is_curve & (features.mesh.degree == 2))
    vertices, faces, cuts = open_along_curves(features, None, curves(features))
    cuts.weld[rings[:, 1]] = rings[:, 0]
    paths = cuts.paths + tuple(np.append(ring, ring[0]) for ring in rings[:, 0])
    return vertices, faces, replace(cuts, paths=paths, sharp=np.pad(cuts.sharp, (0, len(rings))), rings=len(rings))


def open_along_curves(
    features: Features, corners: Ints | None, curves: Bools | None = None
) -> tuple[Floats, Ints, Cuts]:
    """Cut the mesh open as `cut_open` does, but without refining it.

    The edges in the mask `curves` are split into paths at the `corners`, or else wherever they kink.
    """
    mesh = features.mesh
    curves = features.is_curve | (mesh.degree == 1) if curves is None else curves
    joined = mesh.twins[~features.is_curve[mesh.edge_of[mesh.twins[:, 0]]]]
    sector = components(np.column_stack([joined.ravel(), next_half_edge(joined[:, ::-1].ravel(), 3)]), mesh.faces.size)
    owner = np.empty(sector.max() + 1, dtype=np.int64)
    owner[sector] = mesh.faces.ravel()
    first = np.unique(owner, return_index=True)[1]
    order = np.concatenate([first, np.setdiff1d(np.arange(len(owner)), first)])
    weld = owner[order]
    faces = np.argsort(order)[sector].reshape(-1, 3)
    primitive_of = np.empty(len(weld), dtype=np.int64)
    primitive_of[faces] = features.primitive_of[:, None]

    points = _project_to_primitives(mesh.vertices, weld, primitive_of, features.primitives)
    exact_sides = np.bincount(weld[primitive_of >= 0], minlength=len(points))
    paths, sharp = _curves(features, curves, points, exact_sides, corners)
    cuts = Cuts(weld, features.primitives, primitive_of, paths, sharp, np.empty(0))
    return mesh.vertices[weld], faces, replace(cuts, angles=_angles(cuts, points[weld], faces))


def _project_to_primitives(
    vertices: Floats, weld: Ints, primitive_of: Ints, primitives: tuple[Primitive, ...]
) -> Floats:
    """Those on several primitives moved to where these meet, which straightens the ragged edge that a bevel leaves."""
    points = vertices.copy()
    shared = np.bincount(weld, primitive_of >= 0)[weld] > 1
    rows = [weld[shared & (primitive_of == number)] for number in range(len(primitives))]
    for _ in range(3):
        for primitive, own in zip(primitives, rows, strict=True):
            points[own] = project(primitive, points[own])
    return points


def _curves(
    features: Features, chosen: Bools, points: Floats, exact_sides: Ints, corners: Ints | None
) -> tuple[tuple[Ints, ...], Bools]:
    mesh = features.mesh
    edges = mesh.edges[chosen]
    sharp = (features.is_crease | (mesh.degree == 1))[chosen]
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
    ahead[start] = end
    behind[end] = start
    leaving: dict[tuple[int, int], Floats] = {}
    ends = np.array([path[[0, -1]] for path in cuts.paths], dtype=np.int64).reshape(-1, 2)
    creases = np.bincount(ends[cuts.sharp].ravel(), None, len(points))
    for path, sharp in zip(cuts.paths, cuts.sharp, strict=True):
        arc_length = arc_lengths(points[path])
        line = points[path] if sharp else blur(points[path], arc_length, REACH / 4, False)
        reach = min(REACH / 2, arc_length[-1] / 3)
        near = at_arc_lengths(line, arc_length, np.array([reach, arc_length[-1] - reach]), False)
        leaving[path[0], path[1]], leaving[path[-1], path[-2]] = unit(near - points[path[[0, -1]]])

    filled = corner_angles(points, faces)
    normals = unit(cross(points[faces[:, 1]] - points[faces[:, 0]], points[faces[:, 2]] - points[faces[:, 0]]))
    normals = sum_by(faces.ravel(), (normals[:, None] * filled[..., None]).reshape(-1, 3), len(points))
    for corner in np.unique(ends).tolist():
        copies = np.flatnonzero(cuts.weld == corner)
        one, other = (
            np.array([leaving[corner, w] for w in cuts.weld[way[copies]].tolist()]) for way in (ahead, behind)
        )
        primitives = [cuts.primitives[number] if number >= 0 else None for number in cuts.primitive_of[copies]]
        up = unit(
            np.array([s.normals(points[c]) if s else normals[c] for s, c in zip(primitives, copies, strict=True)])
        )
        angle = np.arctan2(dot(cross(one, other), up), dot(one, other) - dot(one, up) * dot(other, up)) % (2 * np.pi)
        flat = np.array([primitive is not None and primitive.is_flat for primitive in primitives])
        angles[copies] = _reconcile_angles(angle, flat)
        if len(copies) == creases[corner] == 2 and (cuts.primitive_of[copies] < 0).any():
            angles[copies] = np.pi  # at a kink of a crease, both sides would have to share a tangent plane
        if len(copies) == 1 and cuts.weld[ahead[corner]] == cuts.weld[behind[corner]]:
            angles[corner] = 2 * np.pi  # a crease fades out here
    return angles


def _reconcile_angles(angles: Floats, flat: Bools) -> Floats:
    """A smooth sector of half a turn makes its two curves run straight on, which the other sectors must allow."""
    off = np.abs(angles - np.pi)
    straight = (off < _STRAIGHT) & ~flat
    if len(angles) <= 2 and straight.any():
        return np.full(len(angles), np.pi)
    away = np.where(straight, np.pi + np.copysign(_STRAIGHT, angles - np.pi), angles.clip(0.2, 2 * np.pi - 0.2))
    if straight.any():
        away[np.where(straight, off, np.inf).argmin()] = np.pi
    return away
