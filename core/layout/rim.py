"""The open borders of a mesh."""

import numpy as np

from ..arrays import Floats, Ints, dot, norm, unit
from ..features.cuts import Cuts
from ..mesh.connectivity import border_half_edges
from ..mesh.geometry import corner_angles

_SHARP = np.radians(50)
_REACH = 0.01  # of the longest side: smaller wiggles are no corners


def rim_loops(faces: Ints) -> list[Ints]:
    """The vertices of each open border, in order, with the surface on the left."""
    start, end = border_half_edges(faces)
    following = dict(zip(start.tolist(), end.tolist(), strict=True))
    loops = []
    while following:
        loop = [next(iter(following))]
        while (vertex := following.pop(loop[-1])) != loop[0]:
            loop.append(vertex)
        loops.append(np.array(loop))
    return loops


def rim_corners(vertices: Floats, faces: Ints) -> tuple[Ints, Floats]:
    """The vertices at which an open border turns sharply, and the angle that the surface fills at each."""
    found = [np.empty(0, dtype=np.int64)]
    for loop in rim_loops(faces):
        points = vertices[loop]
        steps = norm(np.roll(points, -1, axis=0) - points)
        place, length = np.cumsum(steps) - steps, steps.sum()
        near = min(_REACH, length / 24)
        before, after = (
            np.column_stack([np.interp(place + shift, place, axis, period=length) for axis in points.T])
            for shift in (-near, near)
        )
        turn = np.arccos(dot(unit(points - before), unit(after - points)).clip(-1, 1))
        while turn.max() > _SHARP:
            found.append(loop[[turn.argmax()]])
            apart = np.abs(place - place[turn.argmax()])
            turn[np.minimum(apart, length - apart) < 2 * near] = 0.0
    corners = np.concatenate(found)
    if not len(corners):
        return corners, np.empty(0)
    inside = np.bincount(faces.ravel(), corner_angles(vertices, faces).ravel())
    return corners, inside[corners].astype(np.float64)


def filled_angles(vertices: Floats, faces: Ints, cuts: Cuts | None) -> Floats:
    """(V,) the angle that the patches should fill round each vertex."""
    angles = np.full(len(vertices), 2 * np.pi)
    angles[border_half_edges(faces)[0]] = np.pi
    if cuts:
        angles[: len(cuts.angles)] = cuts.angles
    else:
        corners, filled = rim_corners(vertices, faces)
        angles[corners] = filled.round(2)
    return angles
