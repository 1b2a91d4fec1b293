"""Vertices on the edges round which a face twists fast.

A CAD system divides an edge only as its curve demands. If the normal swings round one of those chords, it crowds
slivers of triangles against it, and they cut each other.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..arrays import TINY, Floats, Ints
from ..brep.brep import Brep
from ..brep.faces import Boundary
from ..mesh.columns import cross_columns, dot_columns, norm_columns, unit_columns
from .curves import SplineCurve
from .solid import Edge, Solid

_STEPS = 20  # along the side of a quad
_MOST_TWIST = 0.4  # radians along one chord
# Of the part's longest side:
_SAG = 2e-5  # of the chords of a fine mesh
_LONGEST_CHORD = 4e-3  # slivers along longer ones have room
_SHORTEST = 1e-3  # no edge is cut shorter,
_PLEAT = 6e-4  # unless the face turns by a radian within this


def twist_cuts(brep: Brep, model: Boundary, size: float) -> dict[int, list[float]]:
    """Return, for the spline edges that need any, the sorted parameters at which to cut them."""
    twin = brep.topology.twin
    halves = np.flatnonzero((model.edge_of >= 0) & (np.repeat(brep.tags.primitive_of, 4) < 0))
    points, du, dv = brep.along_sides(halves, np.linspace(0, 1, _STEPS + 1), ((0, 0), (1, 0), (0, 1)))
    normals, steps = unit_columns(cross_columns(du, dv)), np.diff(points, axis=1) / size
    ways, distances = unit_columns(steps), norm_columns(steps) + TINY
    angles = np.abs(dot_columns(cross_columns(normals[:, :-1], normals[:, 1:]), ways))
    curvatures = norm_columns(np.gradient(ways, axis=1)) / distances
    chords = np.minimum(np.sqrt(8 * _SAG / (curvatures + 1e-9)), _LONGEST_CHORD)
    twists, lengths = np.zeros((2, len(twin) + 1, _STEPS))
    twists[halves] = (angles * (angles * chords > _MOST_TWIST * distances)).T
    lengths[halves] = np.maximum(distances, _PLEAT * angles * (angles * _PLEAT > distances) / _MOST_TWIST).T
    twists, lengths = (np.maximum(one[:-1], one[twin, ::-1]) for one in (twists, lengths))
    forward = np.flatnonzero(model.forward)
    totals = np.bincount(model.edge_of[forward], twists[forward].sum(axis=1))
    runs = ((number, model.edges[number]) for number in np.flatnonzero(totals > 2 * _MOST_TWIST).tolist())
    return {
        number: _cuts(twists[run.halves].ravel(), lengths[run.halves].ravel())
        for number, run in runs
        if not (run.arc or run.straight)
    }


def _cuts(twists: Floats, lengths: Floats) -> list[float]:
    """Equal shares of the twist, as far as the pieces are long enough."""
    turned, travelled = (np.append(0.0, np.cumsum(one + TINY)) for one in (twists, lengths))
    t = np.linspace(0, 1, len(turned))
    cuts, last = [], 0.0
    for share in np.linspace(0, turned[-1], int(turned[-1] / _MOST_TWIST) + 2)[1:-1]:
        wanted = max(float(np.interp(share, turned, travelled)), last + _SHORTEST)
        if (place := min(wanted, float(travelled[-1]) - _SHORTEST)) >= last + _SHORTEST:
            cuts.append(float(np.interp(last := place, travelled, t)))
    return cuts


def cut_edges(
    solid: Solid, traces: dict[int, SplineCurve], cuts: dict[int, list[float]]
) -> tuple[Solid, dict[int, SplineCurve]]:
    """Return the solid with spline edges cut at these parameters, and the parameter curves of its uses."""
    vertices, edges, traces = list(solid.vertices), list(solid.edges), dict(traces)
    chains: dict[int, list[int]] = {}
    for number, own in cuts.items():
        curve, (first, last) = edges[number].curve, edges[number].ends
        assert isinstance(curve, SplineCurve)
        stops, spans = [first, *range(len(vertices), len(vertices) + len(own)), last], list(pairwise([0.0, *own, 1.0]))
        vertices += list(curve.at(np.array(own)))
        numbers = [number, *range(len(edges), len(edges) + len(own))]
        edges[number], *others = map(Edge, (curve.between(*span) for span in spans), pairwise(stops))
        edges += others
        for back in (0, 1):
            chains[2 * number + back] = [2 * piece + back for piece in numbers[:: 1 - 2 * back]]
            if trace := traces.get(2 * number + back):
                traces |= {2 * piece + back: trace.between(*span) for piece, span in zip(numbers, spans, strict=True)}

    def lengthened(loop: Ints) -> Ints:
        return np.array([piece for use in loop.tolist() for piece in chains.get(use, [use])])

    faces = tuple(replace(face, loops=tuple(map(lengthened, face.loops))) for face in solid.faces)
    return Solid(np.array(vertices), tuple(edges), faces), traces
