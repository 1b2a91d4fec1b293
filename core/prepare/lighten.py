"""A lighter copy of a dense manifold, by rounds of edge collapses placed by quadrics (Garland and Heckbert 1997)."""

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, cross, dot, sum_by, unit
from ..mesh.connectivity import half_edges
from .collapse import collapse, collapsible, disjoint
from .surface import Surface

LARGEST_ERROR = 4e-4  # the root mean square distance of a vertex from the planes of the faces that it stands for
_BORDER_WEIGHT = 10.0
_TO_MIDDLE = 1e-3  # the pull that settles a vertex where the planes do not
_LEAST_GAIN = 0.02
_ROWS, _COLUMNS = np.triu_indices(4)
_SQUARE = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])


def lightened(surface: Surface, most_faces: int, kept: Bools, error: float = LARGEST_ERROR) -> Surface:
    """About `most_faces` faces, or more if the shape or the topology needs them. The `kept` vertices stay."""
    random = np.random.default_rng(0)
    quadrics = _quadrics(surface)
    while (excess := len(surface.faces) - most_faces) > _LEAST_GAIN * most_faces:
        a, b = surface.edges.T
        allowed = np.flatnonzero(collapsible(surface) & ~kept[a] & ~kept[b])
        cost = surface.lengths[allowed] * random.uniform(0.8, 1.2, len(allowed))  # equal costs would match slowly
        if not len(cost):
            break
        short = cost <= np.quantile(cost[:: 1 + len(cost) // 100_000], 0.6)
        rank = (cost[short] * (30_000 / (cost[short].max() + TINY))).astype(np.int16)
        pairs = surface.edges[allowed[short][np.argsort(rank, kind="stable")]]
        pairs = pairs[np.sort(disjoint(pairs, len(surface.vertices)))]
        places, errors = _best_places(surface.vertices, quadrics, pairs)
        close = np.flatnonzero(errors < error**2)[: excess // 2]
        lighter, done = collapse(surface, pairs[close], places[close])
        merged = pairs[close[done]]
        quadrics[merged[:, 0]] += quadrics[merged[:, 1]]
        used = lighter.marked(lighter.faces)
        surface, quadrics, kept = lighter.compact(), quadrics[used], kept[used]
        if 2 * len(merged) < _LEAST_GAIN * len(surface.faces):
            break
    return surface


def _quadrics(surface: Surface) -> Floats:
    """(V, 10): the upper triangle of each vertex's form for the squared distance from its faces and border edges."""
    normals = unit(surface.normals)
    planes = [*normals.T, -dot(normals, surface.vertices.take(surface.faces[:, 0], axis=0))]
    entries = list(zip(_ROWS, _COLUMNS, strict=True))
    quadrics = np.stack([surface.to_vertices @ (surface.areas * planes[i] * planes[j]) for i, j in entries], axis=1)
    half = surface.half_edges_on(surface.degree == 1)
    if len(half):
        start, end = (ends[half] for ends in half_edges(surface.faces))
        across = cross(surface.vertices[end] - surface.vertices[start], normals[half // 3])
        walls = np.c_[across, -dot(across, surface.vertices[start])]
        forms = _BORDER_WEIGHT * walls[:, _ROWS] * walls[:, _COLUMNS]
        quadrics += sum_by(np.r_[start, end], np.r_[forms, forms], len(quadrics))
    return quadrics


def _best_places(vertices: Floats, quadrics: Floats, pairs: Ints) -> tuple[Floats, Floats]:
    """Where each pair is closest to its planes, and the mean squared distance there."""
    form = (quadrics.take(pairs[:, 0], axis=0) + quadrics.take(pairs[:, 1], axis=0))[:, _SQUARE]
    form /= np.einsum("nii->n", form[:, :3, :3])[:, None, None] + TINY
    places = np.ones((len(pairs), 4))
    places[:, :3] = (vertices.take(pairs[:, 0], axis=0) + vertices.take(pairs[:, 1], axis=0)) / 2
    slope = np.einsum("nij,nj->ni", form[:, :3], places)
    places[:, :3] -= np.linalg.solve(form[:, :3, :3] + _TO_MIDDLE * np.eye(3), slope[..., None])[..., 0]
    return places[:, :3], dot(places, np.einsum("nij,nj->ni", form, places))
