"""The place of a cage that stands for each point of the mesh: the nearest along the mesh, and not through the air.

The tip of a whisker that the cage has cut short may be nearer to another strut, from which it would drag out a fin.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...arrays import Floats, Ints
from ...brep.brep import Brep
from ...measure.deviations import Deviations
from ...measure.projection import invert_points
from ...mesh.connectivity import half_edges
from ...mesh.facing import FacingPoints
from ...mesh.geometry import edge_length_graph

_STEPS = 4


class Owners:
    """From samples of a model, at `quad` (N,) and `uv` (N, 2), whose feet are on these `faces` of the surface."""

    def __init__(self, surface: FacingPoints, quad: Ints, uv: Floats, faces: Ints) -> None:
        self._surface, self._quad, self._uv, self._faces = surface, quad, uv, faces

    def reassign(self, brep: Brep, pairs: Deviations, rows: Ints) -> None:
        """Overwrite the model's side of these rows, by the nearest point from their owners on."""
        if not (len(rows) and len(self._faces)):
            return
        points = pairs.mesh_point[rows]
        sample = self._sample_of[self._surface.closest.faces[self._surface.find(points, np.zeros_like(points)).face, 0]]
        rows, points, sample = rows[sample >= 0], points[sample >= 0], sample[sample >= 0]
        feet = invert_points(brep, points, self._quad[sample], self._uv[sample], _STEPS)
        quads = brep.topology.quads
        is_elsewhere = (quads[feet.patch, :, None] != quads[pairs.patch[rows], None]).all(axis=(1, 2))
        rows, feet = rows[is_elsewhere], feet.at(np.flatnonzero(is_elsewhere))
        pairs.patch[rows], pairs.uv[rows], pairs.distance[rows] = feet.patch, feet.uv, feet.distance

    @cached_property
    def _sample_of(self) -> Ints:
        """For each vertex of the surface, or -1 on a piece that has none."""
        mesh = self._surface.closest
        sample_at = np.full(len(mesh.vertices) + 1, -1)
        sample_at[mesh.faces[self._faces, 0]] = np.arange(len(self._faces))
        graph = edge_length_graph(mesh.vertices, np.column_stack(half_edges(mesh.faces)))
        sources = dijkstra(graph, False, np.flatnonzero(sample_at >= 0), return_predecessors=True, min_only=True)[2]
        return np.asarray(sample_at[sources.clip(-1)])
