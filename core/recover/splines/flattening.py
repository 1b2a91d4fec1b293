"""Parameters in the unit square for the vertices of a region that is a disk or a tube, with or without holes."""

from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from ...arrays import Bools, Floats, Ints, norm, record
from ...brep.patch import SQUARE
from ...mesh.chains import arc_lengths, chains
from ...mesh.connectivity import components, half_edges, next_half_edge, pair_keys
from ...mesh.geometry import corner_angles, edge_length_graph, vertex_normals
from ...mesh.laplacian import cotangent_weights, laplacian, solve_dirichlet
from .region import Region

Closure = Literal["open", "creased", "periodic"]

_MARGIN = 0.03  # of the square, round the region
_CORNER = np.radians(45.0)  # the least turn of the outline
_CAP = 0.5  # the length of the mean normal, above which a ring is a disk with a hole
_BAND = 0.5  # unless its shorter loop has this share of the longer one's length
_THINNEST = 1e-4  # radians


@record
class Chart:
    """A region laid flat. A tube is cut open, and has two copies of each vertex on the cut."""

    faces: Ints  # (F, 3) copies
    vertex: Ints  # (C,)
    uv: Floats  # (C, 2); a periodic u may lie outside the square
    closure: Closure  # in u


def flatten(region: Region) -> Chart | None:
    """Return the region's chart, or None if it has handles, no outline, or a crease that does not open a tube.

    Four corners or a tube give a harmonic map, whose parameter lines follow the outline. Any other region gets the
    least-squares conformal map (Lévy et al. 2002), which leaves the outline free.
    """
    faces, vertex = _cut(region, np.zeros(len(region.twin), dtype=bool))
    loops = outline_loops(faces, region.twin < 0)
    if not loops or len(vertex) - (len(region.twin) + (region.twin < 0).sum()) // 2 + len(faces) != 2 - len(loops):
        return None
    points = region.mesh.vertices[vertex]
    is_cap = norm(region.mesh.normals.sum(axis=0)) > _CAP * region.mesh.areas.sum()
    if region.is_crease.any():
        return _creased_tube(region) if len(loops) == 2 else None
    lengths = [arc_lengths(points[np.append(loop, loop[0])])[-1] for loop in loops]
    if len(loops) == 2 and (not is_cap or min(lengths) > _BAND * max(lengths)):
        return _tube(region, faces, points, loops)
    if len(loops) > 2 and not is_cap:
        # The normals along a loop that goes round the tube cancel, and those round a hole in its wall do not.
        normals = vertex_normals(points, faces)
        return _tube(region, faces, points, sorted(loops, key=lambda loop: norm(normals[loop].mean(axis=0)))[:2])
    turns = np.pi - np.bincount(faces.ravel(), corner_angles(points, faces).ravel())[loops[0]]
    if len(loops) == 1 and (turns > _CORNER).sum() == (np.abs(turns) > _CORNER).sum() == 4:
        uv = _on_square(points, faces, loops[0], np.flatnonzero(turns > _CORNER))
    else:
        uv = _conformal(points, faces, region.twin < 0)
    return Chart(faces, vertex, inset(uv), "open") if np.isfinite(uv).all() else None


def _cut(region: Region, is_cut: Bools) -> tuple[Ints, Ints]:
    """The triangles on copies of the vertices, one for each fan between outline and cuts, and each copy's vertex."""
    joined = np.flatnonzero((region.twin >= 0) & ~is_cut)
    copies = components(np.column_stack([joined, next_half_edge(region.twin[joined], 3)]), len(is_cut))
    return copies.reshape(-1, 3), region.ends[np.unique(copies, return_index=True)[1], 0]


def outline_loops(faces: Ints, is_outline: Bools) -> list[Ints]:
    """Return the vertices of each loop of the outline, with the triangles on its left."""
    edges = np.column_stack(half_edges(faces))[is_outline]
    return [path[:-1] if edges[steps[0], 0] == path[0] else path[:0:-1] for path, steps in chains(edges)]


def _weights(points: Floats, faces: Ints) -> csr_array:
    """Negative weights are kept: without them a map of long thin triangles is not even linear on a plane."""
    return cotangent_weights(points, faces, _THINNEST, np.pi - _THINNEST)


def _on_square(points: Floats, faces: Ints, loop: Ints, corners: Ints) -> Floats:
    """The harmonic map that lays the outline on the square by arc length. `corners` are rising places in `loop`."""
    loop = np.roll(loop, -corners[0])
    arc = arc_lengths(points[np.append(loop, loop[0])])
    stops = arc[np.append((corners - corners[0]) % len(loop), -1)]
    uv = np.zeros((len(points), 2))
    uv[loop] = np.column_stack([np.interp(arc[:-1], stops, axis) for axis in SQUARE[[0, 1, 2, 3, 0]].T])
    return solve_dirichlet(_weights(points, faces), uv, ~np.isin(np.arange(len(points)), loop))


def _creased_tube(region: Region) -> Chart | None:
    faces, vertex = _cut(region, region.is_crease)
    is_outline = (region.twin < 0) | region.is_crease
    loops = outline_loops(faces, is_outline)
    if len(loops) != 1:
        return None
    starts_crease = np.isin(loops[0], faces.ravel()[region.is_crease])
    corners = np.flatnonzero(starts_crease != np.roll(starts_crease, 1))
    if len(corners) != 4:
        return None
    uv = _on_square(region.mesh.vertices[vertex], faces, loops[0], np.roll(corners, -int(starts_crease[corners[0]])))
    return Chart(faces, vertex, np.column_stack([uv[:, 0], inset(uv)[:, 1]]), "creased")


def _tube(region: Region, faces: Ints, points: Floats, loops: list[Ints]) -> Chart:
    """v is harmonic between the two loops, and u is harmonic with a jump of one across the shortest path between."""
    edges = np.column_stack(half_edges(faces))
    graph = edge_length_graph(points, np.unique(np.sort(edges), axis=0))
    distances, before, _ = dijkstra(graph, False, loops[0], return_predecessors=True, min_only=True)
    path = [loops[1][distances[loops[1]].argmin()]]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    keys, steps = pair_keys(*edges.T), np.column_stack([path[:-1], path[1:]])
    is_cut = np.isin(keys, pair_keys(*steps.T))
    copies, vertex = _cut(region, is_cut)
    whole = faces.ravel()[np.unique(copies, return_index=True)[1]]

    # The bank on the left of the path, which runs from v = 1 to v = 0, is the one at u = 0.
    is_back = np.isin(edges[:, 1] * len(points) + edges[:, 0], steps @ [len(points), 1])
    jump = np.zeros(len(vertex))
    jump[np.column_stack(half_edges(copies))[is_back]] = 1.0
    weights, numbers = _weights(points, faces), np.arange(len(points))
    residual = np.bincount(whole, laplacian(_weights(points[whole], copies)) @ jump).astype(np.float64)[:, None]
    u = solve_dirichlet(weights, np.zeros_like(residual), numbers != path[-1], residual)
    v = solve_dirichlet(weights, np.isin(numbers, loops[1])[:, None] * 1.0, ~np.isin(numbers, np.concatenate(loops)))
    return Chart(copies, vertex, np.column_stack([u[whole, 0] + jump, inset(v)[whole]]), "periodic")


def _conformal(points: Floats, faces: Ints, is_outline: Bools) -> Floats:
    """The map with two far vertices pinned, turned to lie in the smallest rectangle."""
    start, end = (ends[is_outline] for ends in half_edges(faces))
    area = csr_array((np.full(len(start), 0.5j), (start, end)), shape=(len(points),) * 2)
    energy = csr_array(laplacian(_weights(points, faces)) + area - area.T)
    first = start[norm(points[start] - points.mean(axis=0)).argmax()]
    second = start[norm(points[start] - points[first]).argmax()]
    free = np.setdiff1d(np.arange(len(points)), [first, second])
    flat = np.zeros(len(points), dtype=complex)
    flat[second] = 1.0
    flat[free] = spsolve(energy[free][:, free].tocsc(), -(energy @ flat)[free])
    turns = np.exp(0.5j * np.pi * np.arange(45) / 45)
    turned = flat[start, None] * turns
    flat *= turns[(np.ptp(turned.real, axis=0) * np.ptp(turned.imag, axis=0)).argmin()]
    return np.column_stack([flat.real, flat.imag])


def inset(uv: Floats) -> Floats:
    """Return the parameters (N, K) scaled to fill the square, but for a margin."""
    return np.asarray(_MARGIN + (1 - 2 * _MARGIN) * (uv - uv.min(axis=0)) / np.ptp(uv, axis=0))
