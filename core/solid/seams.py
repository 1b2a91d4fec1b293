"""Seams, which cut open the faces that go round their surfaces, and the order of a face's loops."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Ints, cross_2d, norm, record
from .chart import TURN, Chart
from .curves import EllipticArc, Line, samples
from .roots import bracketed_root
from .solid import Edge, Face, Solid
from .spline_surface import SplineSurface
from .surfaces import Surface

_STEPS = 24  # along a curved edge
_TRIES = 48  # places for a seam, evenly spread, and as many at vertices
_SNAP = 1e-7  # of the longest side: a seam this close to a vertex ends there
_CLEAR = 0.01  # of a turn, between a seam and what it should miss
_LEAST_CLEAR = 1e-5


@dataclass(frozen=True)
class _Crossing:
    """Where a parameter line enters or leaves a face: at t along a use of an edge, or with no use at a pole."""

    level: float  # the parameter that varies along the line
    enters: bool
    loop: int
    use: int = -1
    steps: tuple[float, float] = (0.0, 0.0)  # values of the edge's t that enclose it, and the same at a vertex


@record
class _Outline:
    """A face's loops as one list of segments in the parameter plane."""

    starts: Floats  # (N, 2)
    ends: Floats  # (N, 2)
    steps: Floats  # (N, 2) the edge's t at both
    use: Ints
    loop: Ints
    before: Ints  # the segment before each in its loop
    turns: Ints  # (L, 2) how often each loop goes round

    @property
    def areas(self) -> Floats:
        """The area that each loop encloses, positive if it runs counter-clockwise."""
        return np.bincount(self.loop, cross_2d(self.starts, self.ends), len(self.turns)) / 2


@dataclass(eq=False)
class Seams:
    """A solid in the making, whose faces are cut open one by one."""

    vertices: list[Floats]
    edges: list[Edge]
    surfaces: list[Surface]
    loops: list[list[list[int]]]  # of each face
    size: float = 1.0  # its longest side
    _face_of: dict[int, int] = field(init=False)  # of each use
    _ways: Counter[int] = field(init=False)  # the ends of edges at each vertex

    def __post_init__(self) -> None:
        self._face_of = {use: face for face, loops in enumerate(self.loops) for loop in loops for use in loop}
        self._ways = Counter(vertex for edge in self.edges for vertex in edge.ends)

    @classmethod
    def of(cls, solid: Solid) -> "Seams":
        loops = [[loop.tolist() for loop in face.loops] for face in solid.faces]
        return cls(list(solid.vertices), list(solid.edges), [face.surface for face in solid.faces], loops)

    def solid(self) -> Solid:
        faces = (
            Face(surface, tuple(map(np.array, own))) for surface, own in zip(self.surfaces, self.loops, strict=True)
        )
        return Solid(np.array(self.vertices), tuple(self.edges), tuple(faces))

    def cut_open(self, face: int) -> bool:
        """Give the face the seams that it needs, and put its outer loop first. Return whether that was possible.

        A seam follows the parameter line that crosses the fewest loops and splits the fewest edges. If holes are in the
        way of every line, it runs from one to the next.
        """
        chart, loops = Chart(self.surfaces[face]), self.loops[face]
        if len(loops) == 1 and not chart.periods.any():
            return True
        outline = self._outline(chart, loops)
        if not outline.turns.any():
            areas = outline.areas * chart.onward(0)
            if (areas > 0).any():
                loops.insert(0, loops.pop(int(areas.argmax())))
                return chart.surface.is_flat or np.count_nonzero(areas > 0) == 1
            if chart.surface.is_flat:
                return True
            if chart.periods.all():
                return self._cut_ring(face, chart, outline) and self.cut_open(face)
            return len(chart.poles) == 2 and self._cut_along(face, chart, outline, 1 - chart.poles[0].index)
        goes_round = outline.turns.any(axis=0)
        return not goes_round.all() and self._cut_along(face, chart, outline, int(goes_round.argmax()))

    def _outline(self, chart: Chart, loops: list[list[int]]) -> _Outline:
        rows, turns, before = [np.zeros((0, 8))], [], [np.zeros(0, dtype=np.int64)]
        for number, loop in enumerate(loops):
            curves = [self.edges[use // 2].curve for use in loop]
            steps = [samples(curve, 2 if isinstance(curve, Line) else _STEPS) for curve in curves]
            steps = [t[::-1] if use % 2 else t for t, use in zip(steps, loop, strict=True)]
            pieces, own = chart.unrolled([curve.at(t) for curve, t in zip(curves, steps, strict=True)])
            uv, t = np.concatenate(pieces), np.concatenate(steps)
            use = np.repeat(loop, [len(piece) for piece in pieces])
            ahead = np.vstack([uv[1:], uv[0] + own * chart.periods])
            # From one use to the next there is a segment only along a pole.
            is_last = np.isin(np.arange(len(t)), np.cumsum([len(piece) for piece in pieces]) - 1)
            table = np.column_stack([uv, ahead, t, np.roll(t, -1), np.where(is_last, -1, use), 0 * t + number])
            table = table[~is_last | (bool(chart.poles) & (norm(ahead - uv) > _CLEAR))]
            before.append(sum(map(len, rows)) + np.roll(np.arange(len(table)), 1))
            rows.append(table)
            turns.append(own)
        starts, ends, t, labels = np.split(np.concatenate(rows), 4, axis=1)
        use, loop = labels.T.astype(np.int64)
        return _Outline(starts, ends, t, use, loop, np.concatenate(before), np.array(turns).reshape(-1, 2))

    def _cut_ring(self, face: int, chart: Chart, outline: _Outline) -> bool:
        """Cut a face that goes round both ways along a closed line that misses its holes. It leaves two more loops."""
        for index in (1, 0):
            value = self._place(chart, outline, index)
            if value is not None and not self._crossings(chart, outline, index, value):
                curve = chart.line(index, value, 0.0, chart.periods[1 - index])
                vertex = self._add_vertex(curve.at(np.zeros(1))[0])
                use = self._add_edge(Edge(curve, (vertex, vertex)), face, face)
                self.loops[face] += [[use], [use + 1]]
                return True
        return False

    def _cut_along(self, face: int, chart: Chart, outline: _Outline, index: int) -> bool:
        """Join the loops that go round, and the poles within the face, along a line of that parameter."""
        value = self._place(chart, outline, index)
        if value is None:
            return False
        loops = self.loops[face]
        crossings = self._crossings(chart, outline, index, value)
        rise = chart.onward(index) * outline.turns[:, index].sum()
        for pole in chart.poles:
            if not outline.turns.any() or rise == (1 if pole.is_upper else -1):
                crossings.append(_Crossing(pole.value, not pole.is_upper, len(loops)))
                loops.append([])
        period = chart.periods[1 - index]
        crossings.sort(
            key=lambda one: (round(one.level % period, 9) % round(period, 9) if period else one.level, one.enters)
        )
        if period and crossings and not crossings[0].enters:
            crossings.append(crossings.pop(0))
        if not crossings or [one.enters for one in crossings] != [True, False] * (len(crossings) // 2):
            return False

        group = list(range(len(loops)))
        spans = []
        for low, high in zip(crossings[::2], crossings[1::2], strict=True):
            if group[low.loop] != group[high.loop]:
                spans.append((low, high))
                group = [group[low.loop] if own == group[high.loop] else own for own in group]
        anchors = self._anchors(chart, loops, [one for span in spans for one in span], index, value)
        for low, high in spans:
            (start, use_below), (end, use_above) = anchors[low], anchors[high]
            levels = [
                one.level if one.use < 0 else _nearest(chart, self.vertices[vertex], 1 - index, one.level)
                for one, vertex in ((low, start), (high, end))
            ]
            if period:
                levels[1] -= period * np.floor((levels[1] - levels[0]) / period - _LEAST_CLEAR)
                levels = list(levels - period * np.floor(levels[0] / period + _LEAST_CLEAR))
            if levels[1] <= levels[0]:
                return False
            seam = self._add_edge(Edge(chart.line(index, value, *levels), (start, end)), face, face)
            loops.insert(0, [*_take(loops, use_below), seam, *_take(loops, use_above), seam + 1])
        loops[:] = [loop for loop in loops if loop]
        return bool(spans)

    def _place(self, chart: Chart, outline: _Outline, index: int) -> float | None:
        """The best value of a parameter for a seam, or None if every line would graze a loop."""
        if isinstance(chart.surface, SplineSurface) or not len(outline.use):
            return 0.0
        start, end = outline.starts[:, index], outline.ends[:, index]
        vertex = self._vertices_at(outline)
        is_fixed = np.array(
            [one >= 0 and not self._is_free(use // 2) for one, use in zip(vertex, outline.use, strict=True)]
        )
        fixed = start[is_fixed]
        values = np.concatenate([fixed[:: 1 + len(fixed) // _TRIES], np.arange(_TRIES) * TURN / _TRIES])
        # A line must keep away from where a loop turns back, runs along it or touches itself.
        heading = np.sign(np.round((end - start) / _LEAST_CLEAR / _CLEAR))
        repeats = np.bincount(vertex[is_fixed], minlength=len(self.vertices) + 1)[vertex] > 1
        grazes = start[(heading * heading[outline.before] <= 0) | repeats]
        clear = np.abs(_wrapped(grazes - values[:, None], TURN)).min(axis=1, initial=np.inf) / TURN
        apart = np.abs(_wrapped(fixed - values[:, None], TURN))
        is_met = apart * _pace(chart, outline, index)[is_fixed] <= _SNAP * self.size
        clear = np.minimum(clear, np.where(is_met, np.inf, apart).min(axis=1, initial=np.inf) / TURN)
        low = np.floor((start - values[:, None]) / TURN + _LEAST_CLEAR / 2)
        crossed = low != np.floor((end - values[:, None]) / TURN + _LEAST_CLEAR / 2)
        best = np.lexsort([-clear, -is_met.sum(axis=1), crossed.sum(axis=1), -np.minimum(clear, _CLEAR / 10)])
        return float(values[best[0]]) if clear[best[0]] > _LEAST_CLEAR else None

    def _crossings(self, chart: Chart, outline: _Outline, index: int, value: float) -> list[_Crossing]:
        period = chart.periods[index]
        start = _wrapped(outline.starts[:, index] - value, period)
        is_met = (self._vertices_at(outline) >= 0) & (np.abs(start) * _pace(chart, outline, index) <= _SNAP * self.size)
        start[is_met] = 0.0
        after = np.argsort(outline.before)
        end = start[after]
        found = []
        # A sample on the line counts as beyond it, so that a loop which only touches the line from there is not cut.
        for row in np.flatnonzero(((start < 0) != (end < 0)) & (np.abs(end - start) < period / 2)).tolist():
            enters = bool((end[row] > start[row]) == (chart.onward(index) > 0))
            share = start[row] / (start[row] - end[row])
            level = (1 - share) * outline.starts[row, 1 - index] + share * outline.ends[row, 1 - index]
            row = after[row] if is_met[after[row]] else row
            steps = outline.steps[row, [0, 0] if is_met[row] else [0, 1]].tolist()
            found.append(_Crossing(level, enters, int(outline.loop[row]), int(outline.use[row]), tuple(steps)))
        return found

    def _anchors(
        self, chart: Chart, loops: list[list[int]], crossings: list[_Crossing], index: int, value: float
    ) -> dict[_Crossing, tuple[int, int]]:
        """The vertex at each crossing, made if need be, and the use that leaves it in the crossing's loop."""
        vertices, splits = {}, {}
        for one in crossings:
            if one.use < 0:
                pole = next(pole for pole in chart.poles if pole.is_upper != one.enters)
                vertices[one] = self._add_vertex(chart.point_of(pole))
            elif one.steps[0] == one.steps[1]:
                vertices[one] = self.edges[one.use // 2].ends[one.use % 2]
            else:
                splits[one] = self._root(chart, one, index, value)
        made: dict[tuple[int, float], int] = {}
        length: dict[int, float] = {}  # what is left of each edge, which is split from its end towards its start
        for one, t in sorted(splits.items(), key=lambda pair: -pair[1]):
            edge = one.use // 2
            if (edge, t) not in made:
                made[edge, t] = self._vertex_on(edge, t / length.get(edge, 1.0))
                length[edge] = t
            vertices[one] = made[edge, t]
        return {
            one: (vertex, next((use for use in loops[one.loop] if self.edges[use // 2].ends[use % 2] == vertex), -1))
            for one, vertex in vertices.items()
        }

    def _root(self, chart: Chart, crossing: _Crossing, index: int, value: float) -> float:
        curve = self.edges[crossing.use // 2].curve

        def miss(t: float) -> float:
            return float(_wrapped(chart.surface.uv(curve.at(np.array([t])))[0, index] - value, chart.periods[index]))

        low, high = sorted(crossing.steps)
        misses = miss(low), miss(high)
        if misses[0] * misses[1] >= 0:
            return low if abs(misses[0]) < abs(misses[1]) else high
        return bracketed_root(miss, low, high, 1e-12)

    def _vertex_on(self, number: int, t: float) -> int:
        """A vertex at t on the edge. A whole conic that meets no other edge just moves the one that it has."""
        if not self._is_free(number):
            return self.split(number, t)
        edge = self.edges[number]
        self.edges[number] = replace(edge, curve=edge.curve.between(t, t + 1))
        self.vertices[edge.ends[0]] = edge.curve.at(np.array([t]))[0]
        return edge.ends[0]

    def split(self, number: int, t: float) -> int:
        """Make two edges of one, in the loops of its faces too, and return the vertex between them."""
        edge = self.edges[number]
        vertex = self._add_vertex(edge.curve.at(np.array([t]))[0])
        self.edges[number] = Edge(edge.curve.between(0.0, t), (edge.ends[0], vertex))
        self._ways.update({vertex: 1, edge.ends[1]: -1})
        faces = [self._face_of.get(2 * number + way, -1) for way in (0, 1)]
        new = self._add_edge(Edge(edge.curve.between(t, 1.0), (vertex, edge.ends[1])), *faces)
        for way, face in enumerate(faces):
            for loop in self.loops[face] if face >= 0 else ():
                if 2 * number + way in loop:
                    loop.insert(loop.index(2 * number + way) + 1 - way, new + way)
        return vertex

    def _is_free(self, number: int) -> bool:
        edge = self.edges[number]
        return isinstance(edge.curve, EllipticArc) and edge.ends[0] == edge.ends[1] and self._ways[edge.ends[0]] == 2

    def _vertices_at(self, outline: _Outline) -> Ints:
        """The vertex at which each segment starts, or -1."""
        vertex = np.full(len(outline.use), -1)
        rows = np.flatnonzero((outline.use >= 0) & (outline.steps[:, 0] == outline.use % 2))
        vertex[rows] = [self.edges[use // 2].ends[use % 2] for use in outline.use[rows].tolist()]
        return vertex

    def _add_vertex(self, point: Floats) -> int:
        self.vertices.append(point)
        return len(self.vertices) - 1

    def _add_edge(self, edge: Edge, left: int, right: int) -> int:
        """Return its forward use."""
        use = 2 * len(self.edges)
        self.edges.append(edge)
        self._face_of |= {use: left, use + 1: right}
        self._ways.update(edge.ends)
        return use


def _wrapped(values: Floats, period: float) -> Floats:
    return np.asarray((values + period / 2) % period - period / 2)


def _pace(chart: Chart, outline: _Outline, index: int) -> Floats:
    """The length on the surface of one unit of the parameter, at the start of each segment."""
    uv = outline.starts.copy()
    for own in np.flatnonzero(chart.periods):
        uv[:, own] %= chart.periods[own]
    return norm(chart.surface.at(uv + _LEAST_CLEAR * (np.arange(2) == index)) - chart.surface.at(uv)) / _LEAST_CLEAR


def _nearest(chart: Chart, point: Floats, index: int, near: float) -> float:
    """A parameter of the point, in the turn that is nearest to a value."""
    value, period = chart.surface.uv(point[None])[0, index], chart.periods[index]
    return float(near + _wrapped(value - near, period) if period else value)


def _take(loops: list[list[int]], use: int) -> list[int]:
    """Remove the loop that has this use, and return it from there on. A pole has no use, and no loop."""
    for number, loop in enumerate(loops):
        if use in loop:
            del loops[number]
            return loop[loop.index(use) :] + loop[: loop.index(use)]
    return []
