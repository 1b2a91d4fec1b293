"""The edges and faces of a solid as rational Bézier spans of one degree, so that all are bounded at once."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints, argmax_by, cross, dot, expand, max_by, norm, record, unit
from ..brep.basis import Basis
from ..brep.patch import Patch, evaluate_grid
from ..brep.primitives import Plane
from ..solid.chart import Chart
from ..solid.curves import EllipticArc, Line, SplineCurve
from ..solid.lifting import rectangle_patch
from ..solid.outlines import Domain
from ..solid.polylines import Polylines
from ..solid.solid import Face, Solid
from ..solid.spline_surface import SplineSurface

_OUTLINE_ACCURACY = 1e-3


@record
class Spans:
    """Each owner, an edge or a face, is a grid of spans. Its parameters count those, so each span is a unit square."""

    nets: Floats  # (4, A, B, N) homogeneous, by owner and row after row. A curve has B = 1.
    counts: Ints  # (owners, 2) of spans along u and v

    def places(self) -> tuple[Ints, Floats]:
        """Return the owner (N,) and the lowest parameters (2, N) of each span."""
        owner, place = expand(self.counts.prod(axis=1))
        return owner, np.array(np.divmod(place, self.counts[owner, 1]), dtype=np.float64)

    def at(self, owner: Ints, uv: Floats) -> Floats:
        """Return the points (N, K, 3) of the owners (N,) at the parameters (N, K, 2), which must lie in their grids."""
        sizes, counts = self.counts.prod(axis=1), self.counts[owner, None]
        cell = np.minimum(uv.astype(np.int64), counts - 1)
        span = (np.cumsum(sizes) - sizes)[owner, None] + cell[..., 0] * counts[..., 1] + cell[..., 1]
        (u, v), nets = (uv - cell).reshape(-1, 2).T, self.nets.take(span.ravel(), axis=3)
        while nets.shape[1] > 1:
            nets = nets[:, :-1] + u * (nets[:, 1:] - nets[:, :-1])
        while nets.shape[2] > 1:
            nets = nets[:, :, :-1] + v * (nets[:, :, 1:] - nets[:, :, :-1])
        return np.asarray((nets[:3, 0, 0] / nets[3, 0, 0]).T.reshape(*span.shape, 3))


def edge_spans(solid: Solid) -> Spans:
    """Return exactly the edges."""
    curves = [edge.curve for edge in solid.edges]
    lines = {k: curve for k, curve in enumerate(curves) if isinstance(curve, Line)}
    arcs = {k: curve for k, curve in enumerate(curves) if isinstance(curve, EllipticArc)}
    splines = {k: curve for k, curve in enumerate(curves) if isinstance(curve, SplineCurve)}
    order = 1 + max([2, *(curve.basis.degree for curve in splines.values())])
    ends = _weighted(np.reshape([line.ends for line in lines.values()], (-1, 2, 3)))
    arc, arc_nets = _arc_nets(list(arcs.values()))
    nets = [_to_spans(Basis.uniform(1, 1), order) @ ends, _to_spans(Basis.uniform(2, 1), order) @ arc_nets]
    for curve in splines.values():
        nets.append((_to_spans(curve.basis, order) @ _weighted(curve.points, curve.weights)).reshape(-1, order, 4))
    repeated = np.repeat(list(splines), [curve.basis.spans for curve in splines.values()])
    owner = np.concatenate([list(lines), np.array(list(arcs))[arc], repeated]).astype(np.int64)
    columns = np.concatenate(nets)[np.argsort(owner, kind="stable")].T[:, :, None]
    return Spans(np.ascontiguousarray(columns), np.column_stack([np.bincount(owner), np.ones(len(curves), np.int64)]))


def face_spans(solid: Solid, edges: Spans, edges_of: Ints) -> Spans:
    """Return exactly a part of each face's surface that holds the face. Su x Sv is the surface's own.

    `edges_of` (K, 2) are the pairs of a face and one of its edges.
    """
    polylines = Polylines(solid, _OUTLINE_ACCURACY)
    curved = {k: _patch_round(face, polylines) for k, face in enumerate(solid.faces) if not face.surface.is_flat}
    order = 1 + max([2, *(basis.degree for patch in curved.values() for basis in (patch.u, patch.v))])
    flat = np.setdiff1d(np.arange(len(solid.faces)), list(curved))
    linear = _to_spans(Basis.uniform(1, 1), order)
    nets = [linear @ (linear @ _weighted(_rectangles(solid, flat, edges, edges_of)).swapaxes(1, 2)).swapaxes(1, 2)]
    nets = [nets[0].reshape(-1, order, order, 4)]
    counts = np.ones((len(solid.faces), 2), dtype=np.int64)
    for number, patch in curved.items():
        counts[number] = patch.u.spans, patch.v.spans
        net = _weighted(patch.points, patch.weights)
        grid = evaluate_grid(net[None], _to_spans(patch.u, order), _to_spans(patch.v, order))
        nets.append(grid.reshape(patch.u.spans, order, -1, order, 4).swapaxes(1, 2).reshape(-1, order, order, 4))
    owners = np.append(flat, list(curved)).astype(np.int64)
    rows = np.argsort(np.repeat(owners, counts[owners].prod(axis=1)), kind="stable")
    return Spans(np.ascontiguousarray(np.concatenate(nets)[rows].transpose(3, 1, 2, 0)), counts)


def _arc_nets(arcs: list[EllipticArc]) -> tuple[Ints, Floats]:
    """The arc (N,) and the net (N, 3, 4) of each span of at most 90°."""
    starts, sweeps = np.reshape([(arc.start, arc.sweep) for arc in arcs], (-1, 2)).T
    centres = np.reshape([arc.centre for arc in arcs], (-1, 1, 3))
    axes = np.reshape([arc.axes * np.array(arc.radii)[:, None] for arc in arcs], (-1, 2, 3))
    counts = np.ceil(sweeps / (np.pi / 2) - 1e-4).clip(1).astype(np.int64)
    arc, place = expand(counts)
    half = (sweeps / counts / 2)[arc, None]
    angles, weights = starts[arc, None] + half * (2 * place[:, None] + np.arange(3)), np.cos(half * [0, 1, 0])
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=-1) / weights[..., None]
    return arc, _weighted(centres[arc] + circle @ axes[arc], weights)


def _rectangles(solid: Solid, flat: Ints, edges: Spans, edges_of: Ints) -> Floats:
    """The corners (N, 2, 2, 3) round the control points of each flat face's edges, along the longest of their spans."""
    planes = [solid.faces[number].surface for number in flat]
    origins, normals = np.reshape([(p.point, p.axis) for p in planes if isinstance(p, Plane)], (-1, 2, 3)).swapaxes(
        0, 1
    )
    face, edge = edges_of[np.isin(edges_of[:, 0], flat)].T
    counts = edges.counts[:, 0]
    row, place = expand(counts[edge])
    plane, nets = np.searchsorted(flat, face[row]), edges.nets[:, :, 0, (np.cumsum(counts) - counts)[edge[row]] + place]
    points = (nets[:3] / nets[3]).T - origins[plane, None]
    chords = points[:, -1] - points[:, 0]
    across = unit(cross(normals, chords[argmax_by(plane, norm(chords), len(flat))]))
    sides = []
    for way in (cross(across, normals), across):
        reach = dot(points, way[plane, None])
        low, high = (s * max_by(plane, (s * reach).max(axis=1), len(flat), -np.inf) for s in (-1, 1))
        sides.append(np.column_stack([low, high])[..., None] * way[:, None])
    return np.asarray(origins[:, None, None] + sides[0][:, :, None] + sides[1][:, None])


def _patch_round(face: Face, polylines: Polylines) -> Patch:
    """All of a spline, or the part of a surface of revolution between the extreme parameters of the outline."""
    if isinstance(face.surface, SplineSurface):
        return face.surface.patch
    domain = Domain(face.surface, 1.0)
    points = {use // 2: polylines.along(use // 2)[1] for use in face.loops[0].tolist()}
    outline = domain.unroll(Face(face.surface, face.loops[:1]), points)[0]
    # Between its samples a smooth curve overshoots by an eighth of their second difference.
    bends = np.abs(np.diff(outline.uv, 2, axis=0))
    joints = outline.starts[1:-1]
    bends[np.r_[joints - 2, joints - 1]] = 0.0
    margin = bends.max(axis=0)
    box = np.column_stack([outline.uv.min(axis=0) - margin, outline.uv.max(axis=0) + margin])
    for pole in Chart(face.surface).poles:
        box[pole.index] = (np.minimum if pole.is_upper else np.maximum)(box[pole.index], pole.value)
    box[:, 1] = np.minimum(box[:, 1], box[:, 0] + np.where(domain.periods > 0, domain.periods, np.inf))
    return rectangle_patch(face.surface, box)


def _weighted(points: Floats, weights: Floats | None = None) -> Floats:
    factors = np.ones((*points.shape[:-1], 1)) if weights is None else weights[..., None]
    return np.concatenate([points * factors, factors], axis=-1)


@lru_cache(maxsize=256)
def _to_spans(basis: Basis, order: int) -> Floats:
    """The matrix (spans order, size) from a spline's coefficients to the Bézier coefficients of its spans."""
    nodes = np.linspace(0, 1, order)
    values = basis.at((basis.breaks[:-1, None] + np.diff(basis.breaks)[:, None] * nodes).ravel())
    to_bezier = np.linalg.inv(Basis.uniform(order - 1, 1).at(nodes))
    return np.asarray((to_bezier @ values.reshape(basis.spans, order, -1)).reshape(-1, basis.size))
