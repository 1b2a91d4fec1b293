"""The grids of a quantised T-mesh, glued into one mesh of polygons.

Each cell gets a grid as fine as its longer sides ask. Edges for which a side has no quads are contracted: a cell of no
width vanishes, and an unbalanced one keeps a triangle. Points and edges that are made one are a class.
"""

import numpy as np

from ...arrays import Bools, Ints, expand, record
from ...mesh.connectivity import components, next_half_edge
from ...mesh.triangle_mesh import TriangleMesh
from .t_mesh import TMesh

CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


@record
class Grids:
    """The quads of all cells, with half-edges 4 q + k. A unit is one quad's share of a run.

    Points are numbered: the vertices of the mesh, the points inside arcs, and the points of the grids.
    """

    sizes: Ints  # (C, 2)
    cell: Ints  # (Q,)
    origin: Ints  # (Q, 2) in its cell's grid
    points: Ints  # (4 Q,) at which each half-edge starts
    unit_of: Ints  # (4 Q,) or -1 inside a cell, and where the half-edge is contracted
    is_contracted: Bools  # (4 Q,)
    side_along: Ints  # (4 Q,) the side of its cell that it lies on or beside, or that opposite if this has no arcs
    unit_run: Ints  # (U,)
    unit_rank: Ints  # (U,) within its run
    unit_points: Ints  # (U, 2)
    unit_twin: Ints  # (U,) or -1
    run_nodes: Ints  # (R, 2)
    joints: Ints  # (N, 2) a point of a grid, and the point of an arc that it lies on
    point_class: Ints


@record
class Polygons:
    """What is left of the grids. Its half-edges are sorted by polygon, and run counter-clockwise."""

    halves: Ints  # (H,) in the grids
    polygon: Ints  # (H,)
    following: Ints  # (H,)
    twin: Ints  # (H,) or -1
    vertex: Ints  # (H,) the fan of half-edges that each starts in
    edge_class: Ints  # (4 Q,) for the half-edges of the grids


def lay_grids(t_mesh: TMesh, counts: Ints, mesh: TriangleMesh) -> Grids:
    """Fill each cell with a grid, for these numbers of quads (A,) on the arcs."""
    run_counts = counts[t_mesh.arc_of]
    sides = np.bincount(t_mesh.side_of, run_counts, 4 * t_mesh.cell_count).astype(np.int64).reshape(-1, 4)
    wanted = np.maximum(sides[:, :2], sides[:, 2:])
    is_flat = (wanted == 0) & (sides[:, :2] == sides[:, 2:])[:, ::-1]
    sizes = wanted.clip(1)
    cell, rank = expand(sizes.prod(axis=1))
    origin = np.column_stack(np.divmod(rank, sizes[cell, 1]))

    (i, j), (width, height) = origin.T, sizes[cell].T
    is_outer = np.column_stack([j == 0, i == width - 1, j == height - 1, i == 0]).ravel()
    along = np.column_stack([i, j, width - 1 - i, height - 1 - j]).ravel()
    side = (4 * cell[:, None] + np.arange(4)).ravel()
    have, need = sides.ravel()[side], np.tile(sizes[cell], 2).ravel()
    before, after = ((2 * (along + step) * have + need) // (2 * need) for step in (0, 1))
    is_contracted = np.where(is_outer, before == after, np.tile(is_flat[cell], 2).ravel())
    unit_of = np.where(is_outer & ~is_contracted, (np.cumsum(sides) - sides.ravel())[side] + before, -1)

    run_nodes = _run_nodes(t_mesh, mesh)
    unit_run, unit_rank, unit_points, unit_twin = _units(t_mesh, counts, run_nodes, len(mesh.vertices))
    grid_sizes = (sizes + 1).prod(axis=1)
    first = len(mesh.vertices) + counts.sum() + np.cumsum(grid_sizes) - grid_sizes
    at = origin[:, None] + CORNERS
    points = (first[cell, None] + at[..., 0] * (height[:, None] + 1) + at[..., 1]).ravel()
    ends = np.column_stack([points, points[next_half_edge(np.arange(len(points)), 4)]])
    on_unit = unit_of >= 0
    on_arcs = np.column_stack([ends[on_unit].ravel(), unit_points[unit_of[on_unit]].ravel()])
    first_corners = np.column_stack([first, run_nodes[np.unique(t_mesh.side_of // 4, return_index=True)[1], 0]])
    joints = np.concatenate([on_arcs, first_corners, ends[is_contracted & (have > 0) & is_outer]])
    links = np.concatenate([joints, ends[is_contracted], run_nodes[run_counts == 0]])
    has_arcs = np.bincount(t_mesh.side_of, minlength=sides.size) > 0
    return Grids(
        sizes=sizes,
        cell=cell,
        origin=origin,
        points=points,
        unit_of=unit_of,
        is_contracted=is_contracted,
        side_along=np.where(has_arcs[side], side, side ^ 2),
        unit_run=unit_run,
        unit_rank=unit_rank,
        unit_points=unit_points,
        unit_twin=unit_twin,
        run_nodes=run_nodes,
        joints=joints,
        point_class=components(links, int(first[-1] + grid_sizes[-1])),
    )


def glue(grids: Grids) -> Polygons:
    """Join the grids along their arcs, and close up the quads that have two edges left or fewer."""
    halves = np.arange(len(grids.points))
    twin = _grid_twins(grids)
    is_left = ~grids.is_contracted
    while True:
        edges_left = np.repeat(is_left.reshape(-1, 4).sum(axis=1), 4)
        # A quad's last edge is a loop, and goes with it.
        if not len(loops := halves[is_left & (edges_left == 1)]):
            break
        is_left[loops] = is_left[twin[loops][twin[loops] >= 0]] = False
    joined = halves[is_left & (twin >= 0)]
    links = [np.column_stack([joined, twin[joined]]), halves[is_left & (edges_left == 2)].reshape(-1, 2)]
    edge_class = components(np.concatenate(links), len(halves))

    kept = halves[is_left & (edges_left != 2)]
    polygon = np.cumsum(np.diff(kept // 4, prepend=-1) > 0) - 1
    is_last = np.diff(polygon, append=-1) != 0
    following = np.where(is_last, np.searchsorted(polygon, polygon), np.arange(len(kept)) + 1)
    order = np.argsort(edge_class[kept], kind="stable")
    first = np.flatnonzero(np.diff(edge_class[kept][order]) == 0)
    twin = np.full(len(kept), -1)
    twin[order[first]], twin[order[first + 1]] = order[first + 1], order[first]
    inner = np.flatnonzero(twin >= 0)
    vertex = components(np.column_stack([inner, following[twin[inner]]]), len(kept))
    return Polygons(kept, polygon, following, twin, vertex, edge_class)


def _run_nodes(t_mesh: TMesh, mesh: TriangleMesh) -> Ints:
    firsts = np.flatnonzero(np.diff(t_mesh.run_of, prepend=-1))
    lasts = np.append(firsts[1:], len(t_mesh.steps)) - 1
    return mesh.faces.ravel()[np.column_stack([t_mesh.steps[firsts], next_half_edge(t_mesh.steps[lasts], 3)])]


def _units(t_mesh: TMesh, counts: Ints, run_nodes: Ints, first_point: int) -> tuple[Ints, Ints, Ints, Ints]:
    run, rank = expand(counts[t_mesh.arc_of])
    arc, is_forward = t_mesh.arc_of[run], t_mesh.is_forward[run]
    offset = (np.cumsum(counts) - counts)[arc]
    ends = rank[:, None] + np.arange(2)
    points = first_point + offset[:, None] + np.where(is_forward[:, None], ends, counts[arc, None] - ends)
    points = np.select([ends == 0, ends == counts[arc, None]], [run_nodes[run, :1], run_nodes[run, 1:]], points)
    place = offset + np.where(is_forward, rank, counts[arc] - 1 - rank)
    on_place = np.full((counts.sum(), 2), -1)
    on_place[place, is_forward.astype(np.int64)] = np.arange(len(run))
    return run, rank, points, on_place[place, 1 - is_forward]


def _grid_twins(grids: Grids) -> Ints:
    quads, height = np.arange(len(grids.cell)), grids.sizes[grids.cell, 1]
    neighbours = np.column_stack([quads - 1, quads + height, quads + 1, quads - height])
    twin = (4 * neighbours + [2, 3, 0, 1]).ravel()
    on_unit = np.flatnonzero(grids.unit_of >= 0)
    half_of = np.full(len(grids.unit_run) + 1, -1)
    half_of[grids.unit_of[on_unit]] = on_unit
    twin[on_unit] = half_of[grids.unit_twin[grids.unit_of[on_unit]]]
    return twin
