"""The place of a cage that stands for each point of the mesh: the nearest along the mesh, and not through the air.

The tip of a whisker that the cage has cut short may be nearer to another strut, from which it would drag out a fin.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...arrays import Floats, Ints, dot, norm
from ...brep.brep import Brep
from ...measure.deviations import Deviations
from ...measure.projection import invert_points
from ...mesh.connectivity import half_edges
from ...mesh.facing import FacingPoints
from ...mesh.geometry import edge_length_graph

_STEPS = 20
_SQUARE = 0.7  # the cosine between the normal at a foot and the way to its point


class Owners:
    """From samples of a model at `quad` (N,) and `uv` (N, 2), whose `points` have their feet on these `faces`."""

    def __init__(self, surface: FacingPoints, quad: Ints, uv: Floats, points: Floats, faces: Ints) -> None:
        self._surface, self._quad, self._uv, self._points, self._faces = surface, quad, uv, points, faces

    def with_earlier(self, earlier: "Owners", quad_of: Ints) -> "Owners":
        """Return these samples with those of another cage, whose quads now have these numbers (Q,), or -1."""
        quad = quad_of[earlier._quad]
        pairs = zip(
            (self._quad, self._uv, self._points, self._faces),
            (quad, earlier._uv, earlier._points, earlier._faces),
            strict=True,
        )
        return Owners(self._surface, *(np.concatenate([own, other[quad >= 0]]) for own, other in pairs))

    def reassign(self, brep: Brep, pairs: Deviations, rows: Ints) -> None:
        """Overwrite the model's side of these rows by the nearest point from their owners on, if that is elsewhere."""
        if not (len(rows) and len(self._faces)):
            return
        mesh, points, (ways, sample_of) = self._surface.closest, pairs.mesh_point[rows], self._nearest_samples
        corners = mesh.faces[self._surface.find(points, np.zeros_like(points)).face]
        ways = ways[corners] + norm(mesh.vertices[corners] - points[:, None])
        sample = sample_of[corners[np.arange(len(rows)), ways.argmin(axis=1)]]
        feet = invert_points(brep, points, self._quad[sample], self._uv[sample], _STEPS)
        # On a large triangle the owner may be far off, and its search then ends before it has arrived.
        has_arrived = np.abs(dot(points - feet.points, feet.normals)) > _SQUARE * feet.distance
        quads = brep.topology.quads
        is_elsewhere = (quads[feet.patch, :, None] != quads[pairs.patch[rows], None]).all(axis=(1, 2))
        chosen = np.flatnonzero(np.isfinite(ways[:, 0]) & has_arrived & is_elsewhere)
        rows, feet = rows[chosen], feet.at(chosen)
        pairs.patch[rows], pairs.uv[rows], pairs.distance[rows] = feet.patch, feet.uv, feet.distance

    @cached_property
    def _nearest_samples(self) -> tuple[Floats, Ints]:
        """For each vertex of the surface, the way along it to the nearest sample, which may be infinite, and that."""
        mesh, count = self._surface.closest, len(self._surface.closest.vertices)
        samples = count + np.arange(len(self._faces))
        to_corners = np.column_stack([np.repeat(samples, 3), mesh.faces[self._faces].ravel()])
        edges = np.concatenate([np.column_stack(half_edges(mesh.faces)), to_corners])
        graph = edge_length_graph(np.concatenate([mesh.vertices, self._points]), edges)
        ways, _, sources = dijkstra(graph, False, samples, return_predecessors=True, min_only=True)
        return ways, (sources - count).clip(0)
