"""The edges round each vertex, with their angles measured in the cross field.

Angles are in quarter turns, and the field's directions are the whole numbers. Once round a vertex is its valence:
4 where the field is regular, and 3 or 5 at a singularity.
"""

import numpy as np

from ...arrays import Bools, Floats, Ints, record
from ...mesh.connectivity import half_edges, next_half_edge
from ...mesh.geometry import corner_angles
from .cross_field import CrossField

QUARTER = np.pi / 2


@record
class Fans:
    """Spokes are half-edges, sorted by the vertex that they leave and then counter-clockwise.

    An open boundary has spokes on its outer side too, which belong to no face.
    """

    first: Ints  # (V + 1,) where each vertex's spokes begin
    valence: Ints  # (V,)
    start: Ints  # (S,) vertices
    twin: Ints  # (S,) spokes
    half: Ints  # (S,) the half-edge of the mesh, or -1 outside
    angle: Floats  # (S,)
    length: Floats  # (S,)
    on_curve: Bools  # (S,)


def measure_fans(field: CrossField) -> Fans:
    """Sort the half-edges of the field's mesh, which must be manifold, into fans."""
    mesh = field.network.features.mesh
    inner = mesh.faces.size
    start, end = half_edges(mesh.faces)
    twin = np.full(inner, -1)
    twin[mesh.twins[:, 0]], twin[mesh.twins[:, 1]] = mesh.twins[:, 1], mesh.twins[:, 0]
    on_curve = field.network.is_curve[mesh.edge_of]
    # The field on an edge is the mean of its two faces'; on a curve it is the edge's own direction.
    angles = field.edge_angles / QUARTER
    turn = np.where(on_curve, _wrap(angles), _wrap(angles - angles[twin]) / 2)
    before = next_half_edge(np.arange(inner), 3, 2)
    sweep = corner_angles(mesh.vertices, mesh.faces).ravel() / QUARTER + turn - turn[before]

    boundary = np.flatnonzero(twin < 0)
    twin[boundary] = inner + np.arange(len(boundary))
    leaving = np.empty(len(mesh.vertices), dtype=np.int64)
    leaving[start] = np.arange(inner)
    leaving[start[boundary]] = boundary
    following = np.concatenate([twin[before], leaving[end[boundary]]])
    start, twin = np.concatenate([start, end[boundary]]), np.concatenate([twin, boundary])
    sweep = np.concatenate([sweep, np.full(len(boundary), 2.0)])

    degree = np.bincount(start)
    first = np.concatenate([[0], np.cumsum(degree)])
    order, angle = np.empty(len(start), dtype=np.int64), np.empty(len(start))
    opening = _wrap((angles - turn)[leaving])
    reached = opening.copy()
    for rank in range(degree.max()):
        rows = np.flatnonzero(degree > rank)
        order[first[rows] + rank], angle[first[rows] + rank] = leaving[rows], reached[rows]
        reached[rows] += sweep[leaving[rows]]
        leaving[rows] = following[leaving[rows]]
    spoke_of = np.empty_like(order)
    spoke_of[order] = np.arange(len(order))
    edge = mesh.edge_of[np.minimum(order, twin[order])]
    return Fans(
        first=first,
        valence=np.rint(reached - opening).astype(np.int64),
        start=start[order],
        twin=spoke_of[twin[order]],
        half=np.where(order < inner, order, -1),
        angle=angle,
        length=mesh.lengths[edge],
        on_curve=field.network.is_curve[edge],
    )


def _wrap(quarters: Floats) -> Floats:
    return quarters - np.rint(quarters)
