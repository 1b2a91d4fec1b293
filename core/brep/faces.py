"""The model as CAD sees it: the patches of each primitive or block merged into one face, with lines and circles."""

from dataclasses import dataclass
from itertools import pairwise
from typing import assert_never

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, norm, unit
from ..mesh.columns import as_columns
from ..mesh.connectivity import next_half_edge
from .basis import Basis
from .blocks import Block, block_surfaces, inner_sides
from .brep import Brep
from .edges import Arc, Edge, pace_along
from .grown_blocks import grow_blocks
from .patch import SQUARE, Patch
from .primitives import Plane, Primitive
from .revolved import Revolved, Torus

_EXACT = 5e-7  # of the longest side
_SAMPLES = 9
_LINE = Basis.uniform(1, 1)


@dataclass(frozen=True, eq=False)
class Face:
    """A trimmed face. Its loops hold one half-edge an edge, and have it on their left; an outer loop comes first."""

    patch: int  # one of its patches
    surface: Primitive | Patch
    loops: list[list[int]]
    has_outer_loop: bool = True  # a whole cylinder has none

    @property
    def same_sense(self) -> bool:
        """Whether the surface's own normal points out of the material, as that of a patch always does."""
        return isinstance(self.surface, Patch) or self.surface.same_sense


@dataclass(frozen=True, eq=False)
class Boundary:
    """The faces and edges that STEP and IGES write, and where each patch and half-edge lies among them."""

    faces: list[Face]
    edges: list[Edge]
    edge_of: Ints  # (4 Q,) for the half-edges in loops
    forward: Bools  # (4 Q,) does it run the way its edge does?
    face_of: Ints  # (Q,)
    squares: Floats  # (Q, 4, 2) the corners of each patch in the (u, v) of its face's spline

    def trace(self, brep: Brep, half: int) -> tuple[Basis, Floats]:
        """Return the basis and the control points of a half-edge's pcurve in the (u, v) of its spline face.

        It runs from 0 to 1 the way that its edge does, and has the same parameter as the edge's curve up to a factor.
        """
        along = bool(self.forward[half])
        edge = self.edges[self.edge_of[half]]
        halves = edge.halves if along else brep.topology.twin[edge.halves]
        basis, fractions = pace_along(edge.arc, brep, halves, along) if edge.arc else (_LINE, np.array([0.0, 1.0]))
        start = self.squares[halves[0] // 4, (halves[0] + (not along)) % 4]
        end = self.squares[halves[-1] // 4, (halves[-1] + along) % 4]
        return basis, start + fractions[:, None] * (end - start)


def boundary(brep: Brep) -> Boundary:
    """Merge the patches of each primitive or block into one face, and find the edges that are lines and arcs.

    The patches of each primitive must be connected.
    """
    topology = brep.topology
    tags = brep.tags
    twin = topology.twin
    own = np.repeat(tags.primitive_of, 4)
    beyond = tags.beyond(topology)
    splines = _spline_faces(brep)
    face_of = tags.primitive_of.copy()
    squares = np.tile(SQUARE, (len(brep.patches), 1, 1))
    face_of += len(splines)
    for number, (block, _) in enumerate(splines):
        face_of[block.cells // 4] = number
        squares[block.cells // 4] = block.corners()
    halves = np.arange(len(twin))
    kept = (twin < 0) | (face_of[halves // 4] != face_of[twin // 4]) | (halves // 4 == twin // 4)
    following = next_half_edge(halves, 4)
    while len(rows := np.flatnonzero(kept & ~kept[following])):
        following[rows] = next_half_edge(twin[following[rows]], 4)

    points = np.zeros((len(twin), _SAMPLES if tags.primitives else 0, 3))
    if tags.primitives:
        points[kept] = brep.along_sides(halves[kept], np.linspace(0, 1, _SAMPLES))[0].T
    limit = _EXACT * np.ptp(as_columns(np.concatenate([brep.corners, points[kept].reshape(-1, 3)])), axis=1).max()
    straight, circle = _simple_sides(brep, points, kept, limit)
    corner = topology.quads.ravel()
    ways = np.bincount(topology.edge_ends[kept[topology.edge_half]].ravel(), minlength=topology.corner_count)
    between_primitives = (own >= 0) & ((beyond >= 0) | (twin < 0))
    heading = unit(np.diff(points[:, [0, -1]], axis=1)[:, 0]) if tags.primitives else np.zeros((len(twin), 3))
    same_line = straight & straight[following] & (norm(heading - heading[following]) < 1e-5)
    runs_on = kept & between_primitives & (ways[corner[following]] == 2) & (beyond == beyond[following])
    runs_on &= same_line | ((circle >= 0) & (circle == circle[following]))
    if tags.block_of is not None:
        is_simple = between_primitives & (straight | (circle >= 0))
        is_free = kept & (ways[corner[following]] == 2) & ~is_simple & ~is_simple[following]
        runs_on |= is_free & _stays_in_blocks(brep, following)

    loops = cycles(following, kept)
    for loop in loops:
        if runs_on[loop].all():  # a whole circle keeps one corner, the same from both sides
            runs_on[loop[corner[following[loop]].argmin()]] = False
    edges: list[Edge] = []
    edge_of = np.full(len(twin), -1)
    forward = np.zeros(len(twin), dtype=bool)
    outlines = []
    for loop in loops:
        stops = ((~runs_on[loop]).nonzero()[0] + 1).tolist()
        loop = np.concatenate([loop[stops[-1] :], loop[: stops[-1]]])
        runs = [loop[start:end] for start, end in pairwise([0, *(stop + len(loop) - stops[-1] for stop in stops)])]
        outlines.append([int(run[0]) for run in runs])
        for run in (run for run in runs if edge_of[run[0]] < 0):
            back = twin[run]
            edge_of[run] = edge_of[back[back >= 0]] = len(edges)
            forward[run] = True
            ends = int(corner[run[0]]), int(corner[following[run[-1]]])
            most = np.inf if between_primitives[run[0]] else limit
            arc = _arc(brep, circle[run], points[run], most) if circle[run[0]] >= 0 else None
            edges.append(Edge(run, ends, bool(straight[run[0]]), arc))

    of_splines = sorted((face_of[outline[0] // 4], outline) for outline in outlines if own[outline[0]] < 0)
    faces = [Face(outline[0] // 4, splines[number][1], [outline]) for number, outline in of_splines]
    for number, primitive in enumerate(tags.primitives):
        chosen = [k for k, outline in enumerate(outlines) if own[outline[0]] == number]
        areas = [_signed_area(primitive, points[loops[k]].reshape(-1, 3)) for k in chosen]
        order = np.argsort(-np.nan_to_num(areas, nan=np.inf), kind="stable")
        faces.append(
            Face(outlines[chosen[0]][0] // 4, primitive, [outlines[chosen[k]] for k in order], bool(np.max(areas) > 0))
        )
    return Boundary(faces, edges, edge_of, forward, face_of, squares)


def _spline_faces(brep: Brep) -> list[tuple[Block, Patch]]:
    """The blocks that lie on no primitive, each with its surface."""
    if brep.tags.block_of is not None:
        pairs = zip(brep.blocks, brep.surfaces, strict=True)
        return [(block, surface) for block, surface in pairs if brep.tags.primitive_of[block.cells[0, 0] // 4] < 0]
    blocks = grow_blocks(brep)
    joined = iter(block_surfaces([one for one in blocks if one.cells.size > 1], brep.groups, brep.precision))
    return [(one, next(joined) if one.cells.size > 1 else brep.patches[one.cells.item() // 4]) for one in blocks]


def _stays_in_blocks(brep: Brep, following: Ints) -> Bools:
    """(4 Q,) whether no block has a corner between a half-edge and the `following` one, on either hand.

    The blocks of a primitive do not count beside a spline, whose side is smooth whatever they do.
    """
    twin = brep.topology.twin
    onward = next_half_edge(np.arange(len(twin)), 4)
    goes_on = inner_sides(brep.topology, brep.block_of)[onward] & (following == next_half_edge(twin[onward], 4))
    is_exact = np.repeat(brep.tags.primitive_of, 4) >= 0
    goes_on |= is_exact & (twin >= 0) & ~is_exact[twin]
    return goes_on & ((twin < 0) | goes_on[twin[following]])


def cycles(following: Ints, kept: Bools) -> list[Ints]:
    """Return the loops that the `kept` half-edges make, given the one that follows each."""
    ahead = following.tolist()
    waiting = kept.tolist()
    loops = []
    for half in np.flatnonzero(kept).tolist():
        loop = []
        while waiting[half]:
            loop.append(half)
            waiting[half] = False
            half = ahead[half]
        if loop:
            loops.append(np.array(loop))
    return loops


def _simple_sides(brep: Brep, points: Floats, kept: Bools, limit: float) -> tuple[Bools, Ints]:
    """The half-edges that are lines, and for those that are arcs the primitive that they go round, or else -1."""
    tags = brep.tags
    twin = brep.topology.twin
    straight = np.zeros(len(twin), dtype=bool)
    circle = np.full(len(twin), -1)
    if not tags.primitives:
        return straight, circle
    own = np.repeat(tags.primitive_of, 4)
    rows = np.flatnonzero(kept & (own >= 0) & ((tags.beyond(brep.topology) >= 0) | (twin < 0)))
    offsets = points[rows] - points[rows, :1]
    straight[rows] = norm(cross(offsets, unit(offsets[:, -1:]))).max(axis=1) < limit
    for number, primitive in enumerate(tags.primitives):
        if isinstance(primitive, Revolved):  # a circle in a plane is found from the surface beside it
            rows = np.flatnonzero(kept & (own == number) & ~straight & (circle < 0))
            rows = rows[_spread_of_parallel(primitive, points[rows]) < limit / 2]
            circle[np.r_[rows, twin[rows][twin[rows] >= 0]]] = number
    return straight, circle


def _spread_of_parallel(surface: Revolved, points: Floats) -> Floats:
    """How far rows of points (..., N, 3) on a surface are from lying on one circle round its axis."""
    reach, level = surface.meridian(surface.uv(points)[..., 1])
    return np.asarray(np.hypot(np.ptp(reach, axis=-1), np.ptp(level, axis=-1)))


def _arc(brep: Brep, circles: Ints, points: Floats, limit: float) -> Arc | None:
    """The arc of a run of sides, if all go round one surface and together stay within half the limit of one circle."""
    if circles.min() < 0 or circles.min() != circles.max():
        return None
    surface, points = brep.tags.primitives[circles[0]], points.reshape(-1, 3)
    assert isinstance(surface, Revolved)
    return Arc.through(surface, points) if _spread_of_parallel(surface, points) < limit / 2 else None


def _signed_area(primitive: Primitive, points: Floats) -> float:
    """The area in (u, v) on the left of a loop, negative round a hole; NaN for a loop that goes round its surface."""
    match primitive:
        case Plane():
            u, v = primitive.uv(points).T
        case Revolved():
            u, v = primitive.uv(points).T
            u, v = np.unwrap(u), np.unwrap(v) if isinstance(primitive, Torus) else v
            if max(abs(u[-1] - u[0]), abs(v[-1] - v[0])) > np.pi:
                return np.nan
        case _:
            assert_never(primitive)
    area = -float(np.diff(u) @ (v[1:] + v[:-1]) / 2)  # Green's theorem
    return area if primitive.same_sense else -area
