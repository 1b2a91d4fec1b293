"""The edges that STEP and IGES write: runs of the quads' sides, each as one line, arc or spline."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, cross, unit
from .basis import Basis
from .brep import Brep
from .knots import common_bezier, conversion, end_to_end, remove_knots
from .patch import SQUARE
from .revolved import Revolved

_LAG = 1e-7  # of an arc, by which its pcurve may run behind it
_TRACE_DEGREE = 5
_TRACE_PIECES = (2, 4, 8, 16, 32)  # in a span: the more uneven a side's pace, the more it takes


@dataclass(frozen=True, eq=False)
class Arc:
    """A circular arc, counter-clockwise about the axis from the unit direction `start`."""

    centre: Floats
    axis: Floats
    start: Floats
    radius: float
    sweep: float

    @classmethod
    def through(cls, surface: Revolved, points: Floats) -> "Arc":
        """Return the arc round a surface's axis that passes through the points (N, 3) in their order."""
        turn = np.unwrap(surface.angles(points))
        spoke = surface.spokes(points[0])
        sweep = float(turn[-1] - turn[0])
        radius = float(surface.meridian(surface.uv(points[:1])[:, 1])[0][0])
        return cls(points[0] - spoke, surface.axis * np.sign(sweep), unit(spoke), radius, abs(sweep))

    def angles(self, points: Floats) -> Floats:
        """Return the unwrapped angles of points that are in order along the arc."""
        spokes = points - self.centre
        return np.unwrap(np.arctan2(spokes @ cross(self.axis, self.start), spokes @ self.start))


@dataclass(frozen=True, eq=False)
class Edge:
    """Half-edges that follow each other between the same two faces. The edge runs the way they do."""

    halves: Ints
    ends: tuple[int, int]  # corners
    straight: bool = False
    arc: Arc | None = None

    @property
    def half(self) -> int:
        """The first half-edge."""
        return int(self.halves[0])

    def curve(self, brep: Brep) -> tuple[Basis, Floats, Floats | None]:
        """Return the basis, control points and weights of the edge as a spline, with an equal share for each side."""
        if brep.tags.block_of is None:
            return brep.patches[self.half // 4].side(self.half % 4)
        patches = [brep.patches[half // 4].turned(half % 4) for half in self.halves.tolist()]
        highest = Basis.uniform(max(patch.u.degree for patch in patches), 1)
        bases = [common_bezier([highest, patch.u]) for patch in patches]
        pieces = [conversion(patch.u, basis) @ patch.points[:, 0] for patch, basis in zip(patches, bases, strict=True)]
        return *remove_knots(end_to_end(tuple(bases)), _chained(pieces), brep.precision), None


def pace_along(arc: Arc, brep: Brep, halves: Ints, along: bool) -> tuple[Basis, Floats]:
    """Return the parameter of a run of sides as a spline in their arc's angle, both from 0 to 1.

    The `halves` are in the arc's order, and `along` says whether each runs its way.
    """
    bases, controls, sweeps = zip(*(_pace_of_side(arc, brep, half, along) for half in halves.tolist()), strict=True)
    stops = np.cumsum([0.0, *sweeps])
    stops /= stops[-1]
    inner = [
        np.interp(basis.knots[_TRACE_DEGREE + 1 : -1], [0, 1], stops[place : place + 2])
        for place, basis in enumerate(bases)
    ]
    basis = Basis(_TRACE_DEGREE, (0.0,) * (_TRACE_DEGREE + 1) + (*np.concatenate(inner).tolist(), 1.0))
    return basis, _chained([place + own for place, own in enumerate(controls)]) / len(halves)


def _chained(pieces: list[Floats]) -> Floats:
    """The control points of curves, each of which starts where the last one ends."""
    return np.concatenate([pieces[0], *(piece[1:] for piece in pieces[1:])])


def _pace_of_side(arc: Arc, brep: Brep, half: int, along: bool) -> tuple[Basis, Floats, float]:
    """`pace_along` for one side, and the angle that the side sweeps."""
    start, end = SQUARE[[half % 4, (half + 1) % 4]][:: 1 if along else -1]
    patch = brep.patches[half // 4]

    def angles_at(t: Floats) -> Floats:
        u, v = (a + (b - a) * t if a != b else np.array([a]) for a, b in zip(start, end, strict=True))
        angles = arc.angles(patch.grid(u, v).reshape(-1, 3))
        return np.asarray(angles - angles[0])

    probes = np.linspace(0.0, 1.0, 200)
    sweep = float(angles_at(probes)[-1])
    for cuts in _TRACE_PIECES:
        pieces = Basis.uniform(_TRACE_DEGREE, cuts * patch.side(half % 4)[0].spans, _TRACE_DEGREE)
        angles = angles_at(pieces.nodes)
        fractions = angles / angles[-1]
        basis = Basis(_TRACE_DEGREE, tuple(np.interp(pieces.knots, pieces.nodes, fractions).tolist()))
        controls = np.linalg.solve(basis.at(fractions), pieces.nodes).clip(0, 1)
        if np.abs(angles_at(basis.at(probes) @ controls) / sweep - probes).max() < _LAG:
            break
    return basis, controls, sweep
