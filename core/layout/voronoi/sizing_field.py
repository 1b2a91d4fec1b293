"""The metric in which tiles are even: a graph whose lengths grow where the mesh is curved or painted."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...arrays import Bools, Floats, Ints, norm, record, unit
from ...features.cuts import Cuts
from ...mesh.connectivity import components, pair_keys, unique_edges
from ...mesh.geometry import face_areas, neighbour_average, vertex_areas, vertex_normals
from ...mesh.split import halve_long_edges, longer_than
from .curve_sites import CurveSites

TILE_AREA = np.sqrt(3) / 2  # of a hexagon whose neighbours are at distance one
TURN = 2.1  # radians that the normal turns from one site to the next, where curvature alone decides
_ON_A_PRIMITIVE = 0.5  # of the density: these patches need only fill their face
_SHORTEST_SPLIT = 1e-3  # a needle looks the same at every scale, so splitting must end
_STEPS_PER_TILE = 3.5  # least number of mesh edges from one site to the next


@record
class Graph:
    """The connectivity of the mesh, which does not depend on the metric."""

    faces: Ints
    edges: Ints  # (E, 2)
    rim: Ints  # (B, 2) the edges on the boundary
    on_rim: Bools  # (V,)
    shell: Ints  # (V,)

    @classmethod
    def of(cls, faces: Ints, count: int) -> "Graph":
        """Return the connectivity of the faces over `count` vertices."""
        edges, edge_of = unique_edges(faces)
        rim = edges[np.bincount(edge_of.ravel()) == 1]
        return cls(faces, edges, rim, np.bincount(rim.ravel(), minlength=count) > 0, components(edges, count))

    @cached_property
    def edge_numbers(self) -> csr_array:
        """The matrix of each edge's number plus one, in both directions. Only boundary edges lead to the boundary."""
        numbers = np.repeat(np.arange(1, len(self.edges) + 1), 2)
        start = self.edges.ravel()
        end = self.edges[:, ::-1].ravel()
        way = ~self.on_rim[end] | np.isin(pair_keys(start, end), pair_keys(*self.rim.T))
        return csr_array(
            (numbers[way], np.stack([start[way], end[way]]).astype(np.int32)), shape=(len(self.shell),) * 2
        )


@record
class SizingField:
    """A metric on the mesh, in which sites belong one unit apart.

    Lengths are those of the points (position, bend) in six dimensions, times `density`. The bend is a scaled normal.
    """

    graph: Graph
    points: Floats  # (V, 6) position and bend
    density: Floats  # (V,)
    plain_lengths: Floats  # (E,)
    plain_areas: Floats  # (V,)
    curves: CurveSites | None = None  # on a mesh that is cut open along features

    @classmethod
    def of(cls, points: Floats, density: Floats, faces: Ints, curves: CurveSites | None = None) -> "SizingField":
        """Return the field with that density at the points (V, 6)."""
        graph = Graph.of(faces, len(points))
        lengths = norm(points[graph.edges[:, 0]] - points[graph.edges[:, 1]])
        return cls(graph, points, density, lengths + 1e-12, vertex_areas(points, faces) + 1e-24, curves)

    @cached_property
    def mass(self) -> Floats:
        """The fraction (V,) of a tile that each vertex stands for."""
        return self.plain_areas * self.density**2 / TILE_AREA

    @cached_property
    def nearest_cut(self) -> tuple[Ints, Floats]:
        """For each vertex, the nearest one that lies inside a curve of the cuts, or -1, and the distance to it."""
        if not self.curves:
            return np.full(len(self.points), -1), np.full(len(self.points), np.inf)
        inside = np.flatnonzero(self.curves.cuts.curve_of >= 0)
        distance, _, source = dijkstra(self._lengths, indices=inside, min_only=True, return_predecessors=True)
        return source.clip(-1).astype(np.int64), distance

    @cached_property
    def inland(self) -> Bools:
        """For each vertex, whether it lies off the boundary and beyond the tiles of the sites on the cuts."""
        return (self.nearest_cut[1] > TILE_AREA / 2) & ~self.graph.on_rim

    @cached_property
    def is_free(self) -> Bools:
        """For each vertex, whether it lies on no primitive."""
        if not self.curves:
            return np.ones(len(self.points), dtype=bool)
        return self.curves.cuts.primitives_at(self.graph.faces, len(self.points)) < 0

    def nearest_sites(self, sites: Ints) -> tuple[Ints, Floats]:
        """Return the number of each vertex's nearest site and the distance to it, by multi-source Dijkstra."""
        distance, _, source = dijkstra(self._lengths, indices=sites, min_only=True, return_predecessors=True)
        number = np.empty(len(self.points), dtype=np.int64)
        number[sites] = np.arange(len(sites))
        return number[source], distance

    def denser(self, factor: Floats | float) -> "SizingField":
        """Return the field with its density multiplied by the factor."""
        return replace(self, density=self.density * factor)

    def finer(self, vertices: Bools | None = None) -> "SizingField":
        """Halve the edges that are too long for the density, or else those at the given vertices."""

        def excess(points: Floats, edges: Ints) -> Floats:
            a, b = points[edges[:, 0]], points[edges[:, 1]]
            if vertices is not None:
                return np.where(vertices[edges].any(axis=1), norm(a[:, :3] - b[:, :3]) / _SHORTEST_SPLIT, 0.0)
            return norm(a[:, :6] - b[:, :6]) * (a[:, 6] + b[:, 6]) / 2 * _STEPS_PER_TILE

        both = np.column_stack([self.points, self.density])
        both, faces = halve_long_edges(both, self.graph.faces, excess, 8 if vertices is None else 1)
        if len(both) == len(self.points):
            return self
        return SizingField.of(both[:, :6].copy(), both[:, 6].copy(), faces, self.curves)

    @cached_property
    def _lengths(self) -> csr_array:
        numbers = self.graph.edge_numbers
        edges = self.graph.edges
        lengths = self.plain_lengths * (self.density[edges[:, 0]] + self.density[edges[:, 1]]) / 2
        return csr_array((lengths[numbers.data - 1], numbers.indices, numbers.indptr), shape=numbers.shape)


def survey(
    vertices: Floats, faces: Ints, shrink: Floats, spacing: float, sites: int | None, cuts: Cuts | None
) -> SizingField:
    """Return the field for sites `spacing / shrink` apart where the mesh is flat, or else for that many `sites`.

    The mesh is refined until several edges lie between neighbouring sites. The given vertices keep their numbers.
    """
    flat_spacing = np.sqrt(vertex_areas(vertices, faces) @ shrink**2 / (TILE_AREA * (sites or 1)))
    if sites:
        spacing = 1.5 * flat_spacing
    step = min(spacing, flat_spacing / 3 if not sites else spacing) / (2 * _STEPS_PER_TILE)
    given = faces
    primitive_of = cuts.primitive_of if cuts else np.full(len(vertices), -1)
    shrink = np.where(primitive_of < 0, shrink, _ON_A_PRIMITIVE)
    points, faces = halve_long_edges(np.column_stack([vertices, shrink, primitive_of]), faces, longer_than(step))
    vertices = points[:, :3]
    shrink = points[:, 3]
    normals = _smooth_normals(vertices, faces, spacing / 26)
    for number, primitive in enumerate(cuts.primitives if cuts else ()):
        normals[points[:, 4] == number] = primitive.normals(vertices[points[:, 4] == number])
    if sites:
        for _ in range(4):
            spacing = min(spacing, 3 * flat_spacing)
            areas = face_areas(np.column_stack([vertices, normals * spacing / TURN]), faces)
            spacing = np.sqrt(areas @ shrink[faces[:, 0]] ** 2 / (TILE_AREA * sites))
    bend = normals * (min(spacing, 3 * flat_spacing) if sites else spacing) / TURN
    bend[points[:, 4] >= 0] /= _ON_A_PRIMITIVE
    sizing = SizingField.of(np.column_stack([vertices, bend]), shrink / spacing, faces).finer()
    if not cuts:
        return sizing
    return replace(sizing, curves=CurveSites(cuts, sizing.points, sizing.density, given, sizing.graph.shell))


def _smooth_normals(vertices: Floats, faces: Ints, radius: float) -> Floats:
    """Average the normals over about that radius, so that noise attracts no tiles."""
    edges = unique_edges(faces)[0]
    lengths = norm(vertices[edges[:, 0]] - vertices[edges[:, 1]])
    average = neighbour_average(edges, 1 / (lengths + radius / 10), len(vertices))
    normals = vertex_normals(vertices, faces)
    for _ in range(int(np.clip(2 * (radius / np.median(lengths)) ** 2, 2, 40))):
        normals = unit(normals + 2 * (average @ normals))
    return normals
