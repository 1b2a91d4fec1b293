"""Cells of the mesh that may be part of an elementary surface. All cells of one size are fitted at once."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..arrays import Bools, Floats, Ints, cross, dot, norm, record, sum_by
from ..mesh.frames import frame
from ..mesh.triangle_mesh import all_in
from ..solid.shapes import AXIS, POINT, RADIUS, WIDTH, Kind, distances_from, is_proper, refine
from .dual_graph import COPLANAR, SHARP, DualGraph
from .regions import EXACT, Region, fit_rows, unexplained

LEAST_AREA = 3e-4  # of the longest side squared
LARGEST_RADIUS = 2.0  # of the longest side
MOST_ALIKE = 0.35  # of a face's outline, that may lead to facets like itself
_MOST_CELLS = 1200
SQUARE = 0.2  # the cosine of a normal and an axis
_FACING = np.cos(np.radians(7))
_WIDEST_BLEND = 4.0  # radii of its bore
_TRIPLES = 40
_FIRST_MISS = 3e-5
_SAMPLES = 40  # vertices of a cell
_TRIANGLES = 12
_LEAST_UNEXPLAINED = 0.45  # of what noise alone would leave
_UNKNOWNS = {Kind.PLANE: 3, Kind.CYLINDER: 5, Kind.SPHERE: 4, Kind.CONE: 6, Kind.TORUS: 7}


@record
class Cells:
    """Sets of faces, with some vertices and triangles of each."""

    faces: Ints  # cell after cell
    starts: Ints  # (S + 1,)
    points: Floats  # (S, N, 3)
    weights: Floats  # (S, N) zero where a point is only repeated
    triangles: Floats  # (S, T, 3, 3)
    are_whole: bool  # each may be a whole face, and not only a part of one

    @classmethod
    def of(cls, dual: DualGraph, cell_of: Ints, are_whole: bool, samples: int = _SAMPLES) -> "Cells":
        """Collect the cells. A face that is in none has the label -1."""
        is_kept = np.bincount(cell_of + 1, dual.areas) > (LEAST_AREA if are_whole else 0.0)
        is_kept[0] = False
        faces = dual.shuffled[is_kept[cell_of[dual.shuffled] + 1]]
        cell = (np.cumsum(is_kept) - 1)[cell_of[faces] + 1]
        # numpy sorts short keys by counting.
        order = np.argsort(cell.astype(np.min_scalar_type(cell.max(initial=0))), kind="stable")
        faces, cell = faces[order], cell[order]
        starts = np.searchsorted(cell, np.arange(np.count_nonzero(is_kept) + 1))
        is_early = np.arange(len(faces)) - starts[cell] < 2 * samples
        keys = ((cell[is_early, None] << 32) | dual.faces.take(faces[is_early], axis=0)).ravel()
        keys = keys[np.sort(np.unique(keys, return_index=True)[1])]
        points, counts = _first_of_each(keys & 0xFFFFFFFF, np.searchsorted(keys >> 32, np.arange(len(starts))), samples)
        triangles = dual.faces.take(_first_of_each(faces, starts, _TRIANGLES)[0], axis=0)
        weights = 1.0 * (np.arange(samples) < counts[:, None])
        places, corners = (dual.vertices.take(one, axis=0) for one in (points, triangles))
        return cls(faces, starts, places, weights, corners, are_whole)

    def seeds(self, kind: Kind, is_open: Bools, noisiest: float) -> Iterator[tuple[Floats, Ints]]:
        """Yield the surface and the faces of each cell that may lie on one of that kind, the most hopeful first.

        Only cells with most of their faces in the mask `is_open` are fitted. What stands off the surface must have a
        deviation under `noisiest` and, unless the cell is whole, look like noise.
        """
        counts = self.weights.sum(axis=1)
        opened = np.add.reduceat(is_open.take(self.faces), self.starts[:-1], dtype=np.int32) > 0.6 * np.diff(
            self.starts
        )
        least = 3 if self.are_whole and kind is Kind.PLANE else _UNKNOWNS[kind] + 3
        cells = np.flatnonzero(opened & (counts >= least))
        if not len(cells):
            return
        points, weights, counts = self.points[cells], self.weights[cells], counts[cells]
        rows = fit_rows(kind, points, weights, self.triangles[cells], 1)
        # From so good a start, a cell that is still far off after one step will not come near.
        hopeful = np.flatnonzero(_deviations(kind, rows, points, weights) < max(3 * noisiest, _FIRST_MISS))
        cells, rows, counts = cells[hopeful], rows[hopeful], counts[hopeful]
        points, weights = points[hopeful], weights[hopeful]
        if not len(cells):
            return
        if kind is not Kind.PLANE:
            rows = refine(kind, rows, points, weights, 3)
        noise = _deviations(kind, rows, points, weights)
        is_near = (noise < noisiest) & (kind is Kind.PLANE or is_proper(kind, rows, LARGEST_RADIUS))
        if not self.are_whole and len(rough := np.flatnonzero(is_near & (noise > EXACT))):
            by_noise = (counts[rough] - 10) / (counts[rough] - _UNKNOWNS[kind])
            left = unexplained(kind, rows[rough], points[rough], weights[rough])
            is_near[rough] = (by_noise > 0.5) & (left > _LEAST_UNEXPLAINED * by_noise)
        order = np.flatnonzero(is_near)
        rank = -np.diff(self.starts)[cells] if self.are_whole else noise
        for place in order[np.argsort(rank[order], kind="stable")].tolist():
            yield rows[place], self.faces[self.starts[cells[place]] : self.starts[cells[place] + 1]]


def enclosed_cells(dual: DualGraph, is_free: Bools, sharp: float) -> Cells:
    """Return the sets of free faces that are enclosed by edges which turn by more than `sharp`."""
    group = dual.groups((dual.sharpness < sharp) & all_in(dual.links, is_free))
    return Cells.of(dual, np.where(is_free, group, -1), are_whole=True)


def coplanar_cells(dual: DualGraph, is_free: Bools) -> Cells:
    """Return the sets of free faces that lie in one plane, but for the facets of coarse curved surfaces."""
    is_outer = np.abs(dual.dihedral_angles) > COPLANAR
    pairs = dual.mesh.links.compress(is_outer, axis=0)
    inner, outer = pairs.ravel(), pairs[:, ::-1].ravel()
    links = np.repeat(np.flatnonzero(is_outer), 2)
    is_alike = dual.leads_to_like(links, outer, dual.facet_widths[inner])
    excess = np.bincount(dual.facet_of[inner], dual.lengths[links] * (is_alike - MOST_ALIKE), len(is_free))
    return Cells.of(dual, np.where(is_free & (excess[dual.facet_of] <= 0), dual.facet_of, -1), are_whole=True)


def voronoi_cells(dual: DualGraph, is_free: Bools, size: int) -> Cells:
    """Return compact cells of about `size` free faces, or more on a dense mesh, none of which crosses a sharp edge."""
    sources = dual.shuffled[is_free[dual.shuffled]]
    sources = sources[: 1 + min(len(sources) // size, _MOST_CELLS)]
    cell_of = np.full(len(is_free), -1)
    if len(sources):
        graph = dual.between(np.where((dual.sharpness < SHARP) & all_in(dual.links, is_free), dual.steps, np.inf))
        found = dijkstra(graph, indices=sources, min_only=True, return_predecessors=True, limit=1.0)[2]
        cell_of = found.clip(-1).astype(np.int64)
    return Cells.of(dual, cell_of, are_whole=False, samples=min(_SAMPLES, size // 2 + 4))


def square_cells(dual: DualGraph, is_free: Bools, axis: Floats) -> Cells:
    """Return the connected free faces that go round parallel to an axis, as the bores and bosses of a plane do."""
    cell_of = _pieces(dual, is_free & (np.abs(dual.bilateral_normals @ axis) < SQUARE))
    areas = np.bincount(cell_of + 1, dual.areas)
    rows = np.flatnonzero(cell_of >= 0)
    goes_round = norm(sum_by(cell_of[rows] + 1, dual.mesh.normals[rows], len(areas))) < 0.6 * areas
    return Cells.of(dual, np.where(goes_round[cell_of + 1], cell_of, -1), are_whole=True)


def facing_cells(dual: DualGraph, is_free: Bools, axis: Floats) -> Cells:
    """Return the connected free faces that face along an axis, as the seats and pads of a bore do."""
    return Cells.of(dual, _pieces(dual, is_free & (np.abs(dual.normals @ axis) > _FACING)), are_whole=True)


def coaxial_cells(dual: DualGraph, is_free: Bools, cylinder: Region) -> Iterator[tuple[Floats, Ints]]:
    """Yield the cylinders about the axis of another on which connected free faces lie, however narrow their band."""
    reach = cylinder.heights(dual.vertices)
    rows = np.flatnonzero(is_free & (np.abs(dual.normals @ cylinder.row[AXIS]) < SQUARE))
    a, b, c = reach.take(dual.corners.take(rows, axis=1))
    rows = rows[np.maximum(np.abs(a - b), np.abs(a - c)) < 2 * cylinder.band]
    if not len(rows):
        return
    piece = dual.mesh.pieces_among(rows)
    areas = np.bincount(piece, dual.areas[rows])
    turns = norm(sum_by(piece, dual.mesh.normals[rows], len(areas))) < 0.9 * areas
    for number in np.flatnonzero((areas > LEAST_AREA) & turns).tolist():
        faces = rows[piece == number]
        yield cylinder.row + np.eye(WIDTH)[RADIUS] * reach[dual.faces[faces]].mean(), faces


def coaxial_blends(dual: DualGraph, is_free: Bools, bore: Region) -> Iterator[tuple[Floats, Ints]]:
    """Yield the tori about the axis of a bore on which free faces lie, by RANSAC on circles in the meridian plane."""
    point, axis = bore.row[POINT], bore.row[AXIS]
    across = frame(axis)
    x, y = across @ dual.centres.T - (across @ point)[:, None]
    rows = np.flatnonzero(is_free & (x * x + y * y < (_WIDEST_BLEND * bore.row[RADIUS]) ** 2))
    x, y = x.take(rows), y.take(rows)
    along_x, along_y = across @ dual.normals.take(rows, axis=0).T
    rows = rows[np.abs(x * along_y - y * along_x) < SQUARE * np.sqrt(x * x + y * y)]
    if not len(rows):
        return
    piece = dual.mesh.pieces_among(rows)
    for number in np.flatnonzero(np.bincount(piece, dual.areas[rows]) > 3 * LEAST_AREA).tolist():
        faces = rows[piece == number]
        offsets = dual.vertices[dual.faces[faces]] - point
        places = norm(cross(offsets, axis)) + 1j * (offsets @ axis)
        a, b, c = places.ravel()[np.random.default_rng(0).integers(places.size, size=(3, _TRIPLES))]
        ratio = (c - a) / (b - a)
        centres = a + (b - a) * (ratio - abs(ratio) ** 2) / (2j * ratio.imag)
        is_on = (
            np.abs(abs(places - centres[:, None, None]) - abs(a - centres)[:, None, None]) < bore.band + 8 * EXACT
        ).all(axis=2)
        best = (is_on.sum(axis=1) * (abs(a - centres) < bore.row[RADIUS])).argmax()
        if is_on[best].mean() > 0.3:
            centre = centres[best]
            yield np.r_[point + centre.imag * axis, axis, centre.real, abs(a[best] - centre)], faces[is_on[best]]


def _pieces(dual: DualGraph, faces: Bools) -> Ints:
    piece = np.full(len(faces), -1)
    if faces.any():
        piece[faces] = dual.mesh.pieces_among(np.flatnonzero(faces))
    return piece


def _deviations(kind: Kind, rows: Floats, points: Floats, weights: Floats) -> Floats:
    heights = weights * distances_from(kind, rows, points)
    return np.sqrt(dot(heights, heights) / np.maximum(weights.sum(axis=1) - _UNKNOWNS[kind], 1))


def _first_of_each(items: Ints, starts: Ints, count: int) -> tuple[Ints, Ints]:
    """The first items (S, count) of each run, repeated if it is shorter, and the lengths of the runs."""
    lengths = np.diff(starts)
    return items[starts[:-1, None] + np.arange(count) % lengths[:, None]], lengths
