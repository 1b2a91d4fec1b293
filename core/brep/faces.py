"""The model as CAD sees it: the patches of each shape or block merged into one face, with lines and circles."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, dot, norm, unit
from ..mesh.connectivity import next_half_edge
from .assemble import side_points
from .basis import Basis
from .blocks import blocks
from .brep import Brep
from .patch import SQUARE, Patch
from .shapes import Cylinder, Plane, Shape

_EXACT = 5e-7  # of the longest side
_SAMPLES = 9
_LINE = Basis.uniform(1, 1)
_LAG = 1e-7  # of an arc, by which its trace may run behind it
_TRACE_PIECES = (2, 4, 8, 16, 32)  # in a span: the more uneven a side's pace, the more it takes


@dataclass(frozen=True, eq=False)
class Arc:
    """Counter-clockwise about the axis, from the direction `start`."""

    centre: Floats
    axis: Floats
    start: Floats
    radius: float
    sweep: float

    def angles(self, points: Floats) -> Floats:
        """Of points in order along the arc."""
        spokes = points - self.centre
        return np.unwrap(np.arctan2(spokes @ cross(self.axis, self.start), spokes @ self.start))


@dataclass(frozen=True, eq=False)
class Edge:
    """Runs the way of its first half-edge. Only a line or an arc between two shapes has more than one."""

    half: int
    ends: tuple[int, int]  # corners
    straight: bool = False
    arc: Arc | None = None


@dataclass(frozen=True, eq=False)
class Face:
    """Loops are half-edges, one for each edge, with the face on their left. An outer loop comes first."""

    patch: int  # one of its patches
    surface: Shape | Patch
    loops: list[list[int]]
    has_outer_loop: bool = True  # a whole cylinder has none


@dataclass(frozen=True, eq=False)
class Boundary:
    faces: list[Face]
    edges: list[Edge]
    edge_of: Ints  # (4 Q,) for the half-edges in loops
    forward: Bools  # (4 Q,) does it run the way its edge does?
    face_of: Ints  # (Q,)
    squares: Floats  # (Q, 4, 2) the corners of each patch in the (u, v) of its face's spline

    def trace(self, brep: Brep, half: int) -> tuple[Basis, Floats]:
        """A half-edge in its face's (u, v), running the way its edge does and in step with it, from 0 to 1."""
        along, arc = bool(self.forward[half]), self.edges[self.edge_of[half]].arc
        basis, shares = _in_step(brep, half, along, arc) if arc else (_LINE, np.array([0.0, 1.0]))
        start, end = self.squares[half // 4, [half % 4, (half + 1) % 4]][:: 1 if along else -1]
        return basis, start + shares[:, None] * (end - start)


def boundary(brep: Brep) -> Boundary:
    topology, detail = brep.topology, brep.detail
    twin, own, beyond = topology.twin, np.repeat(detail.shape_of, 4), detail.beyond(topology)
    splines, face_of, squares = blocks(brep), detail.shape_of.copy(), np.tile(SQUARE, (len(brep.patches), 1, 1))
    face_of += len(splines)
    for number, block in enumerate(splines):
        face_of[block.cells // 4], squares[block.cells // 4] = number, block.corners()
    halves = np.arange(len(twin))
    kept = (twin < 0) | (face_of[halves // 4] != face_of[twin // 4]) | (halves // 4 == twin // 4)
    following = next_half_edge(halves, 4)
    while len(rows := np.flatnonzero(kept & ~kept[following])):
        following[rows] = next_half_edge(twin[following[rows]], 4)

    points = side_points(brep, _SAMPLES) if detail.shapes else np.empty((len(twin), 0, 3))
    straight, circle = _simple_sides(brep, points, kept)
    corner = topology.quads.ravel()
    ways = np.bincount(topology.edge_ends[kept[topology.edge_half]].ravel(), minlength=topology.corner_count)
    between_shapes = (own >= 0) & ((beyond >= 0) | (twin < 0))
    heading = unit(np.diff(points[:, [0, -1]], axis=1)[:, 0]) if detail.shapes else np.zeros((len(twin), 3))
    same_line = straight & straight[following] & (norm(heading - heading[following]) < 1e-5)
    runs_on = kept & between_shapes & (ways[corner[following]] == 2) & (beyond == beyond[following])
    runs_on &= same_line | ((circle >= 0) & (circle == circle[following]))

    loops = _loops(following, kept)
    for loop in loops:
        if runs_on[loop].all():  # a whole circle keeps one corner, the same from both sides
            runs_on[loop[corner[following[loop]].argmin()]] = False
    edges: list[Edge] = []
    edge_of, forward, outlines = np.full(len(twin), -1), np.zeros(len(twin), dtype=bool), []
    for loop in loops:
        loop = np.roll(loop, -1 - np.flatnonzero(~runs_on[loop])[-1])
        runs = np.split(loop, np.flatnonzero(~runs_on[loop])[:-1] + 1)
        outlines.append([int(run[0]) for run in runs])
        for run in (run for run in runs if edge_of[run[0]] < 0):
            edge_of[np.r_[run, twin[run][twin[run] >= 0]]], forward[run] = len(edges), True
            ends = int(corner[run[0]]), int(corner[following[run[-1]]])
            arc = _arc(detail.shapes[circle[run[0]]], points[run].reshape(-1, 3)) if circle[run[0]] >= 0 else None
            edges.append(Edge(int(run[0]), ends, bool(straight[run[0]]), arc))

    of_splines = sorted((face_of[outline[0] // 4], outline) for outline in outlines if own[outline[0]] < 0)
    faces = [Face(outline[0] // 4, splines[number].surface(brep), [outline]) for number, outline in of_splines]
    for number, shape in enumerate(detail.shapes):
        chosen = [k for k, outline in enumerate(outlines) if own[outline[0]] == number]
        areas = [_enclosed(shape, points[loops[k]].reshape(-1, 3)) for k in chosen]
        order = np.argsort(-np.nan_to_num(areas, nan=np.inf), kind="stable")
        faces.append(
            Face(outlines[chosen[0]][0] // 4, shape, [outlines[chosen[k]] for k in order], not np.isnan(areas).any())
        )
    return Boundary(faces, edges, edge_of, forward, face_of, squares)


def _in_step(brep: Brep, half: int, along: bool, arc: Arc) -> tuple[Basis, Floats]:
    """The share of the way along a patch's side, as a spline in the share of the arc's angle."""
    start, end = SQUARE[[half % 4, (half + 1) % 4]][:: 1 if along else -1]

    def shares_at(t: Floats) -> Floats:
        angles = arc.angles(brep.evaluate(np.full(len(t), half // 4), start + t[:, None] * (end - start))[0])
        return np.asarray((angles - angles[0]) / (angles[-1] - angles[0]))

    spans, probes = brep.patches[half // 4].side(half % 4)[0].spans, np.linspace(0.0, 1.0, 200)
    for cuts in _TRACE_PIECES:
        pieces = Basis.uniform(5, cuts * spans, 5)
        shares = shares_at(pieces.nodes)
        basis = Basis(5, tuple(np.interp(pieces.knots, pieces.nodes, shares).tolist()))
        controls = np.linalg.solve(basis.at(shares), pieces.nodes).clip(0, 1)
        if np.abs(shares_at(basis.at(probes) @ controls) - probes).max() < _LAG:
            break
    return basis, controls


def _loops(following: Ints, kept: Bools) -> list[Ints]:
    ahead, waiting, loops = following.tolist(), kept.tolist(), []
    for half in np.flatnonzero(kept).tolist():
        loop = []
        while waiting[half]:
            loop.append(half)
            waiting[half], half = False, ahead[half]
        if loop:
            loops.append(np.array(loop))
    return loops


def _simple_sides(brep: Brep, points: Floats, kept: Bools) -> tuple[Bools, Ints]:
    """The half-edges that are lines, and for those that are arcs the cylinder that they go round, or else -1."""
    detail, twin = brep.detail, brep.topology.twin
    straight, circle = np.zeros(len(twin), dtype=bool), np.full(len(twin), -1)
    if not detail.shapes:
        return straight, circle
    own, limit = np.repeat(detail.shape_of, 4), _EXACT * np.ptp(points.reshape(-1, 3), axis=0).max()
    rows = np.flatnonzero(kept & (own >= 0) & ((detail.beyond(brep.topology) >= 0) | (twin < 0)))
    offsets = points[rows] - points[rows, :1]
    straight[rows] = norm(cross(offsets, unit(offsets[:, -1:]))).max(axis=1) < limit
    for number, shape in enumerate(detail.shapes):
        rows = np.flatnonzero(kept & (own == number) & ~straight)
        if isinstance(shape, Cylinder):
            rows = rows[np.ptp(shape.levels(points[rows]), axis=1) < limit / 2]
            circle[np.r_[rows, twin[rows][twin[rows] >= 0]]] = number
    return straight, circle


def _arc(cylinder: Shape, points: Floats) -> Arc:
    assert isinstance(cylinder, Cylinder)
    turn = np.unwrap(cylinder.angles(points))
    spoke, sweep = cylinder.spokes(points[0]), float(turn[-1] - turn[0])
    return Arc(points[0] - spoke, cylinder.axis * np.sign(sweep), unit(spoke), cylinder.radius, abs(sweep))


def _enclosed(shape: Shape, points: Floats) -> float:
    """The area on the left of a loop, negative round a hole; NaN for a loop that goes round a cylinder."""
    if isinstance(shape, Plane):
        return float(dot(cross(points[:-1] - points[0], points[1:] - points[0]), shape.axis).sum() / 2)
    angles, levels = np.unwrap(shape.angles(points)), shape.levels(points)
    if abs(angles[-1] - angles[0]) > np.pi:
        return np.nan
    return float(np.diff(angles) @ (levels[1:] + levels[:-1]) / 2 * shape.radius * (1 if shape.hole else -1))
