"""The quads of the aligned layout, and where they first lie on the mesh."""

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, Ints, max_by, record, sum_by
from ...mesh.connectivity import next_half_edge
from ...mesh.laplacian import mean_value_coordinates, solve_dirichlet
from .curves import CurveNetwork
from .gluing import CORNERS, Grids, Polygons
from .t_mesh import TMesh
from .validity import curves_on_edges


@record
class QuadCage:
    """A manifold mesh of quads, in which two vertices share at most one edge."""

    vertices: Floats  # (V, 3)
    normals: Floats  # (V, 3) of the surface there, not of unit length
    is_corner: Bools  # (V,) of the curves, or pinned
    quads: Ints  # (Q, 4)
    primitive_of: Ints  # (Q,) or -1
    curve_edge: Ints  # (Q, 4) for a side on a curve, an edge of the network's mesh on that curve; else -1


def subdivide_polygons(
    network: CurveNetwork, t_mesh: TMesh, counts: Ints, grids: Grids, polygons: Polygons
) -> QuadCage:
    """Cut each polygon into one quad a corner, and put every vertex at the mean of the points that it stands for."""
    mesh = network.features.mesh
    points = np.column_stack(
        [mesh.vertices, mesh.to_vertices @ mesh.normals / (mesh.to_vertices @ mesh.areas)[:, None]]
    )
    starts = mesh.faces.ravel()[t_mesh.steps]
    ends = mesh.faces.ravel()[next_half_edge(t_mesh.steps, 3)]
    travelled = np.concatenate([[0.0], np.cumsum(t_mesh.step_lengths)])
    stops = travelled[np.searchsorted(t_mesh.run_of, np.arange(len(t_mesh.arc_of) + 1))]
    chart = _Chart(
        network, t_mesh, counts, grids, (travelled[:-1] - stops[t_mesh.run_of]) / np.diff(stops)[t_mesh.run_of]
    )

    def on_units(share: float) -> Floats:
        run = grids.unit_run
        wanted = stops[run] + np.diff(stops)[run] * (grids.unit_rank + share) / counts[t_mesh.arc_of[run]]
        step = np.searchsorted(travelled, wanted, side="right").clip(1, len(starts)) - 1
        past = ((wanted - travelled[step]) / t_mesh.step_lengths[step])[:, None]
        return points[starts[step]] * (1 - past) + points[ends[step]] * past

    unit_ranks = 1.0 + network.is_curve[t_mesh.edge_of[grids.unit_run]]
    cells = np.repeat(grids.cell, 4)
    at_start = (grids.origin[:, None] + CORNERS).reshape(-1, 2)
    at_middle = (at_start + at_start[next_half_edge(np.arange(len(cells)), 4)]) / 2
    is_inside = ((at_start > 0) & (at_start < grids.sizes[cells])).all(axis=1)
    nodes = t_mesh.nodes
    node_ranks = np.where(network.is_corner[nodes], 3.0, 1.0 + network.on_curve[nodes])
    at_vertices = _firmest_means(
        grids.point_class[np.concatenate([nodes, grids.unit_points[:, 0], grids.points[is_inside]])],
        np.concatenate([node_ranks, unit_ranks, np.ones(np.count_nonzero(is_inside))]),
        np.concatenate([points[nodes], on_units(0.0), points[chart.vertex_at(cells[is_inside], at_start[is_inside])]]),
        int(grids.point_class.max()) + 1,
    )
    middles = points[chart.vertex_at(cells, at_middle)]
    on_unit = grids.unit_of >= 0
    middles[on_unit] = on_units(0.5)[grids.unit_of[on_unit]]
    ranks = np.where(on_unit, np.append(unit_ranks, 1.0)[grids.unit_of], 0.5)
    at_edges = _firmest_means(polygons.edge_class, ranks, middles, len(ranks))

    halves = polygons.halves
    classes, vertex = np.unique(grids.point_class[grids.points[halves]], return_inverse=True)
    edges, edge = np.unique(polygons.edge_class[halves], return_inverse=True)
    quads = np.unique(halves // 4)
    centres = points[chart.vertex_at(grids.cell[quads], grids.origin[quads] + 0.5)]
    placed = np.concatenate([at_vertices[classes], at_edges[edges], centres])
    before = np.argsort(polygons.following)
    edge += len(classes)
    curve_edge = curves_on_edges(network, t_mesh, grids, polygons)[1]
    none = np.full(len(halves), -1)
    primitive_of_cell = np.empty(t_mesh.cell_count, dtype=np.int64)
    primitive_of_cell[t_mesh.cell_of] = network.features.primitive_of
    is_corner = np.isin(classes, grids.point_class[nodes[network.is_corner[nodes]]])
    return QuadCage(
        vertices=placed[:, :3].copy(),
        normals=placed[:, 3:].copy(),
        is_corner=np.pad(is_corner, (0, len(placed) - len(classes))),
        quads=np.column_stack([vertex, edge, len(classes) + len(edges) + polygons.polygon, edge[before]]),
        primitive_of=primitive_of_cell[cells[halves]],
        curve_edge=np.column_stack([curve_edge, none, none, curve_edge[before]]),
    )


def _firmest_means(classes: Ints, ranks: Floats, values: Floats, count: int) -> Floats:
    """The mean of each class's values of the highest rank, so that a corner stays a corner and a curve a curve."""
    chosen = ranks == max_by(classes, ranks, count)[classes]
    members = np.bincount(classes[chosen], minlength=count).clip(1)
    return sum_by(classes[chosen], values[chosen], count) / members[:, None]


class _Chart:
    """Every cell laid flat on its grid."""

    def __init__(self, network: CurveNetwork, t_mesh: TMesh, counts: Ints, grids: Grids, shares: Floats) -> None:
        mesh = network.features.mesh
        # An arc without quads keeps a little room, so that its side is not a point.
        widths = counts[t_mesh.arc_of] + 0.01
        before = np.cumsum(widths) - widths
        before -= before[np.searchsorted(t_mesh.side_of, t_mesh.side_of)]
        side = t_mesh.side_of[t_mesh.run_of]
        along = (before[t_mesh.run_of] + shares * widths[t_mesh.run_of]) / np.bincount(t_mesh.side_of, widths)[side]
        outline = CORNERS[side % 4] + along[:, None] * (CORNERS[(side + 1) % 4] - CORNERS[side % 4])
        self._vertex, cell = np.empty((2, t_mesh.copies.max() + 1), dtype=np.int64)
        self._vertex[t_mesh.copies], cell[t_mesh.copies] = mesh.faces, t_mesh.cell_of[:, None]
        uv, is_inner = np.zeros((len(cell), 2)), np.ones(len(cell), dtype=bool)
        uv[t_mesh.copies.ravel()[t_mesh.steps]], is_inner[t_mesh.copies.ravel()[t_mesh.steps]] = outline, False
        uv = solve_dirichlet(mean_value_coordinates(mesh.vertices[self._vertex], t_mesh.copies), uv, is_inner)
        self._apart = 2.0 * grids.sizes.max()
        self._tree = cKDTree(np.column_stack([uv * grids.sizes[cell], self._apart * cell]), balanced_tree=False)

    def vertex_at(self, cells: Ints, uv: Floats) -> Ints:
        return self._vertex[self._tree.query(np.column_stack([uv, self._apart * cells]))[1]]
