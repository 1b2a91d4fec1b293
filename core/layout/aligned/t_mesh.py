"""The cells between the traces, as rectangles whose sides are runs of arcs: a T-mesh (Myles et al. 2014)."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Bools, Floats, Ints, argmax_by, cross, dot, expand, max_by, norm, record, sum_by, unit
from ...errors import StuckError
from ...mesh.connectivity import components
from ...mesh.corners import among
from ...mesh.geometry import centroids
from .cross_field import CrossField
from .fans import QUARTER, Fans
from .tracing import UNUSED, MotorcycleGraph

_MOST_ROUNDS = 12  # of further traces into the cells that are no disks

_CURVE_SAG = 0.002  # of the longest side, between a curve and a side of the cage
_SLENDEREST = 3.0  # a quad is no more than about this many times as long as the curvature makes it wide


@record
class TMesh:
    """Steps are the half-edges round the cells, counter-clockwise from each cell's first corner.

    A run is the steps between two nodes, and an arc is the two runs that lie back to back, or one on an open boundary.
    Side k of cell c is 4 c + k. A side has no runs where two traces have merged.
    """

    cell_of: Ints  # (F,)
    is_exact: Bools  # (C,) the cells on primitives
    copies: Ints  # (F, 3) the vertices of the cells cut apart
    steps: Ints  # (N,) half-edges of the mesh
    step_lengths: Floats  # (N,) in quads
    run_of: Ints  # (N,)
    side_of: Ints  # (R,)
    arc_of: Ints  # (R,)
    is_forward: Bools  # (R,) one run of each arc is
    edge_of: Ints  # (R,) an edge of the mesh in each run
    arc_lengths: Floats  # (A,) in quads
    nodes: Ints  # the vertices at which arcs end

    @property
    def cell_count(self) -> int:
        return int(self.cell_of.max()) + 1

    @cached_property
    def side_arcs(self) -> csr_array:
        """The matrix (4 C, A) that sums the arcs of each side."""
        shape = 4 * self.cell_count, len(self.arc_lengths)
        return csr_array((np.ones(len(self.arc_of)), (self.side_of, self.arc_of)), shape=shape)


def trace_t_mesh(field: CrossField, fans: Fans, quad_length: float, quad_turn: float) -> TMesh:
    """Cut the field's mesh into rectangles, measured in quads of at most that length and that turn of the normal.

    Raises StuckError if a cell stays something other than a disk.
    """
    mesh = field.network.features.mesh
    graph = MotorcycleGraph(fans, field.network.is_corner)
    for _ in range(_MOST_ROUNDS):
        headings = graph.headings
        cell_of, copies, is_disk = _cut_cells(fans, headings != UNUSED, len(mesh.faces))
        if is_disk.all():
            lengths = _lengths_in_quads(field, fans, headings, quad_length, quad_turn)
            # A trace may miss the paint in a cell, so each side gets at least the mean of its cell's.
            shrink = field.network.shrink
            means = np.bincount(cell_of, mesh.areas * centroids(shrink, mesh.faces)) / np.bincount(cell_of, mesh.areas)
            lengths *= np.maximum(shrink[fans.start], means[cell_of[np.maximum(fans.half, fans.half[fans.twin]) // 3]])
            return _rectangles(field, fans, headings, cell_of, copies, lengths)
        graph.run(_sources_in(fans, headings, cell_of, ~is_disk))
    faults = mesh.vertices[mesh.faces[argmax_by(cell_of, mesh.areas, len(is_disk))[~is_disk], 0]]
    raise StuckError("The flow of the surface could not be cut into rectangles: try another seed", faults)


def _cut_cells(fans: Fans, is_used: Bools, face_count: int) -> tuple[Ints, Ints, Bools]:
    """Each face's cell, the vertices with a copy for each sector between traces, and which cells are disks."""
    spokes = np.flatnonzero(~is_used)
    halves, twins = fans.half.take(spokes), fans.half.take(fans.twin.take(spokes))
    cell_of = components(np.stack([halves, twins]).compress(halves < twins, axis=1).T // 3, face_count)
    # A used spoke opens a sector, and the last sector of a fan runs on into its first.
    opens = is_used.copy()
    opens[fans.first[:-1]] = True
    sector = np.cumsum(opens) - 1
    wrapping = np.flatnonzero(~is_used[fans.first[:-1]])
    number = np.arange(sector[-1] + 1)
    number[sector[fans.first[wrapping + 1] - 1]] = sector[fans.first[wrapping]]
    inner = np.flatnonzero(fans.half >= 0)
    sector = number.take(sector.take(inner))
    copies = np.empty((face_count, 3), dtype=np.int64)
    copies.put(fans.half.take(inner), (np.cumsum(among(sector, len(number))) - 1).take(sector))
    cell_of_copy = np.empty(copies.max() + 1, dtype=np.int64)
    cell_of_copy[copies.ravel()] = np.repeat(cell_of, 3)
    faces = np.bincount(cell_of)
    edges = 3 * faces - np.bincount(cell_of[halves // 3], minlength=len(faces)) // 2
    return cell_of, copies, np.bincount(cell_of_copy) - edges + faces == 1


def _sources_in(fans: Fans, headings: Ints, cell_of: Ints, chosen: Bools) -> Ints:
    """A vertex of each chosen cell from which nothing has been traced: on its outline, if it has one."""
    degree = np.bincount(fans.start, headings != UNUSED)[fans.start]
    spokes = np.flatnonzero((fans.half >= 0) & (headings == UNUSED))
    straightness = -np.abs(fans.angle - np.rint(fans.angle))
    merit = (2 * (degree == 2) + (degree == 0) + straightness)[spokes]
    merit += np.random.default_rng(int(degree.sum())).random(len(merit)) / 2
    best = argmax_by(cell_of[fans.half[spokes] // 3], merit, len(chosen))[chosen]
    return np.unique(fans.start[spokes[best]])


def _lengths_in_quads(field: CrossField, fans: Fans, headings: Ints, quad_length: float, quad_turn: float) -> Floats:
    """(S,) how far each used spoke goes along the field, so that its zigzag adds nothing."""
    network, mesh = field.network, field.network.features.mesh
    spokes = np.flatnonzero((headings != UNUSED) & (fans.half >= 0))
    faces, start, end = fans.half[spokes] // 3, fans.start[spokes], fans.start[fans.twin[spokes]]
    edges = mesh.vertices[end] - mesh.vertices[start]
    off = (fans.angle - headings)[spokes, None] * QUARTER
    advance = np.cos(off) * (np.cos(off) * edges - np.sin(off) * cross(field.normals[faces], edges))
    operators = field.ridge_operators[faces]
    turn = np.abs(dot(unit(advance), np.einsum("nab,nb->na", operators, advance)))

    curves = np.flatnonzero(fans.on_curve)
    leaving = unit(mesh.vertices[fans.start[fans.twin[curves]]] - mesh.vertices[fans.start[curves]])
    bends = norm(sum_by(fans.start[curves], leaving, len(mesh.vertices))) * ~network.is_corner
    turn = np.where(fans.on_curve[spokes], (bends[start] + bends[end]) / 2, turn)

    # A chord stands off its arc by an eighth of length times turn, and each quad here makes two of the cage.
    for_sag = fans.on_curve[spokes] * np.sqrt(norm(advance) * turn / (8 * _CURVE_SAG)) / 2
    turn = np.maximum(turn, norm(field.shape_operators[faces].reshape(-1, 9)) * norm(advance) / _SLENDEREST)

    lengths = np.zeros(len(headings))
    lengths[spokes] = np.hypot(norm(advance) / quad_length, turn / quad_turn) + 1e-9
    lengths[spokes] = np.maximum(lengths[spokes], for_sag)
    return np.maximum(lengths, lengths[fans.twin])


def _rectangles(field: CrossField, fans: Fans, headings: Ints, cell_of: Ints, copies: Ints, lengths: Floats) -> TMesh:
    used = np.flatnonzero(headings != UNUSED)
    vertex = fans.start[used]
    is_last = np.append(np.diff(vertex) > 0, True)
    after = np.where(is_last, np.searchsorted(vertex, vertex), np.arange(len(used)) + 1)
    # The sector on the left of a spoke reaches to the next one, whose twin comes before it round their cell.
    sector, following = np.zeros(len(headings), dtype=np.int64), np.zeros(len(headings), dtype=np.int64)
    sector[used] = headings[used[after]] - headings[used] + is_last * fans.valence[vertex]
    following[fans.twin[used[after]]] = used
    is_node = field.network.is_corner | (np.bincount(vertex, minlength=len(fans.valence)) > 2)
    is_node[vertex[sector[used] != 2]] = True

    inside = used[fans.half[used] >= 0]
    firsts = inside[np.unique(cell_of[fans.half[inside] // 3], return_index=True)[1]]
    spokes, side = _outlines(firsts, dict(zip(used.tolist(), following[used].tolist(), strict=True)), sector, lengths)
    is_node[fans.start[spokes[np.diff(side, prepend=-1) > 0]]] = True

    begins = is_node[fans.start[spokes]]
    run_of = np.cumsum(begins) - 1
    run_of_spoke = np.full(len(headings), -1)
    run_of_spoke[spokes] = run_of
    runs, backs = np.arange(run_of[-1] + 1), run_of_spoke[fans.twin[spokes[begins]]]
    is_forward = (backs < 0) | (runs < backs)
    arc_of = (np.cumsum(is_forward) - 1)[np.where(is_forward, runs, backs)]
    return TMesh(
        cell_of=cell_of,
        is_exact=np.bincount(cell_of, field.network.features.primitive_of >= 0) > 0,
        copies=copies,
        steps=fans.half[spokes],
        step_lengths=lengths[spokes],
        run_of=run_of,
        side_of=side[begins],
        arc_of=arc_of,
        is_forward=is_forward,
        edge_of=field.network.features.mesh.edge_of[fans.half[spokes[begins]]],
        arc_lengths=max_by(arc_of, np.bincount(run_of, lengths[spokes]) * 1.0, arc_of.max() + 1),
        nodes=np.flatnonzero(is_node),
    )


def _outlines(firsts: Ints, following: dict[int, int], sectors: Ints, lengths: Floats) -> tuple[Ints, Ints]:
    """The spokes round each cell from its first corner on, and the side of each. `firsts` has one spoke a cell."""
    loops, bounds = [], [0]
    for first in firsts.tolist():
        loops.append(first)
        while (spoke := following[loops[-1]]) != first:
            loops.append(spoke)
        bounds.append(len(loops))
    spokes, starts, sizes = np.array(loops), np.array(bounds[:-1]), np.diff(bounds)
    corners = (2 - sectors[spokes]).clip(0, 2)
    for odd in np.flatnonzero(np.add.reduceat(corners, starts) != 4).tolist():
        own = slice(bounds[odd], bounds[odd + 1])
        corners[own] = _four_corners(sectors[spokes[own]], lengths[spokes[own]])
    cell, rank = expand(sizes)
    places = np.flatnonzero(corners)
    order = starts[cell] + (rank + (places[np.searchsorted(places, starts)] - starts)[cell]) % sizes[cell]
    return spokes[order], np.cumsum(corners[order]) - 1


def _four_corners(sectors: Ints, lengths: Floats) -> Ints:
    """How many of a cell's four corners lie at the start of each step.

    A sector of one quarter is a corner, and a cusp is two. A trace that found no room leaves a concave corner, which
    cancels with the convex one nearest to it.
    """
    corners = (2 - sectors).clip(0, 2)
    travelled, total = np.cumsum(lengths) - lengths, lengths.sum()

    def distance_from(chosen: Bools) -> Floats:
        apart = np.abs(travelled[:, None] - travelled[chosen])
        return np.minimum(apart, total - apart).min(axis=1, initial=total)

    concave = (sectors - 2).clip(0)
    while corners.sum() > 4:
        step = np.where(corners > 0, distance_from(np.arange(len(sectors)) == concave.argmax()), np.inf).argmin()
        corners[step] -= 1
        concave[concave.argmax()] -= 1
    while corners.sum() < 4:
        corners[distance_from(corners > 0).argmax()] += 1
    return corners
