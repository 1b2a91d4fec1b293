"""A triangle mesh with its cached adjacency and measures."""

from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csc_array

from ..arrays import Bools, Floats, Ints, dot, in_blocks, norm, record
from .closest import ClosestPoints
from .connectivity import components, key_pairs, next_half_edge, pair_keys, sorted_half_edges
from .geometry import area_vectors, dihedral_angles, edge_lengths

_CONNECTIVITY = (
    "_grouped",
    "degree",
    "edge_of",
    "twins",
    "links",
    "neighbours",
    "sheet_of",
    "piece_of",
    "closed",
    "on_border",
    "to_vertices",
)


@record
class TriangleMesh:
    """An immutable triangle mesh, which need not be manifold. Each derived array is computed once.

    Half-edge 3 f + k runs from corner k of face f to the next. A method with nothing to do may return the mesh itself.
    """

    vertices: Floats
    faces: Ints

    def __reduce__(self) -> tuple[type, tuple[Floats, Ints]]:
        return TriangleMesh, (self.vertices, self.faces)  # without the derived arrays

    @cached_property
    def _grouped(self) -> tuple[Ints, Ints, Ints]:
        keys, order = sorted_half_edges(self.faces)
        is_first = np.ones(len(keys), dtype=bool)
        np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
        first = np.flatnonzero(is_first)
        return order, first, key_pairs(keys.take(first))

    @property
    def edges(self) -> Ints:
        """The edges (E, 2) are sorted, and have their lower vertex first."""
        return self._grouped[2]

    @cached_property
    def degree(self) -> Ints:
        """The number of faces on each edge."""
        return np.diff(self._grouped[1], append=self.faces.size)

    @cached_property
    def edge_of(self) -> Ints:
        """The edge of each half-edge."""
        out = np.empty(self.faces.size, dtype=np.int64)
        out[self._grouped[0]] = np.repeat(np.arange(len(self.degree)), self.degree)
        return out

    @cached_property
    def twins(self) -> Ints:
        """(N, 2): the half-edges of each edge that has exactly two."""
        order, first, _ = self._grouped
        if (is_inner := self.degree == 2).all():
            return order.reshape(-1, 2)
        first = first[is_inner]
        return np.stack([order.take(first), order.take(first + 1)], axis=1)

    @cached_property
    def links(self) -> Ints:
        """(N, 2): the faces of the `twins`."""
        return self.twins // 3

    @cached_property
    def neighbours(self) -> Ints:
        """(F, 3): the face beyond each side, or the face itself where there is not exactly one."""
        neighbours = np.repeat(np.arange(len(self.faces)), 3)
        neighbours[self.twins] = self.links[:, ::-1]
        return neighbours.reshape(-1, 3)

    @cached_property
    def lengths(self) -> Floats:
        """The length of each edge."""
        return edge_lengths(self.vertices, *self.edges.T)

    @cached_property
    def normals(self) -> Floats:
        """Each face's normal, as long as its area."""
        return area_vectors(self.vertices, self.faces)

    @cached_property
    def areas(self) -> Floats:
        """The area of each face."""
        return norm(self.normals)

    @cached_property
    def bends(self) -> Floats:
        """The signed angle between the faces of the `twins`, which is positive on a ridge."""
        corners = self.faces.ravel()

        def of(rows: slice) -> Floats:
            halves = self.twins[rows].T
            start, end = self.vertices.take(corners.take([halves[0], next_half_edge(halves[0], 3)]), axis=0)
            left, right = self.normals.take(halves // 3, axis=0)
            return dihedral_angles(left, right, end - start)

        return in_blocks(of, len(self.twins))

    @cached_property
    def longest_sides(self) -> Floats:
        """The length of each face's longest side."""
        a, b, c = self.lengths.take(self.edge_of).reshape(-1, 3).T
        return np.maximum(np.maximum(a, b), c)

    @cached_property
    def sheet_of(self) -> Ints:
        """The sheet of each face. A sheet is a set of faces that are connected over edges with exactly two faces."""
        return components(self.links, len(self.faces))

    @cached_property
    def piece_of(self) -> Ints:
        """The piece of each face. A piece is a set of faces that are connected over any edges."""
        if self.degree.max() <= 2:
            return self.sheet_of
        order, first, _ = self._grouped
        return components(np.stack([order, np.repeat(order[first], self.degree)], axis=1) // 3, len(self.faces))

    @cached_property
    def closed(self) -> Bools:
        """For each piece, whether it has no boundary."""
        return np.bincount(self.piece_of[self.half_edges_on(self.degree == 1) // 3], minlength=self.piece_count) == 0

    @cached_property
    def volumes(self) -> Floats:
        """The signed volume of each piece, about a point of its own so that specks keep their digits."""
        corner = self.vertices.take(self.faces[:, 0], axis=0)
        origin = np.zeros((self.piece_count, 3))
        origin[self.piece_of] = corner
        return np.bincount(self.piece_of, dot(corner - origin.take(self.piece_of, axis=0), self.normals)) / 3

    @cached_property
    def on_border(self) -> Bools:
        """For each vertex, whether it lies on the boundary."""
        return self.marked(self.edges.compress(self.degree == 1, axis=0))

    @cached_property
    def to_vertices(self) -> csc_array:
        """The matrix that gives a third of each face's value to each of its vertices."""
        thirds = np.full(self.faces.size, 1 / 3)
        starts = 3 * np.arange(len(self.faces) + 1)
        return csc_array((thirds, self.faces.ravel(), starts), shape=(len(self.vertices), len(self.faces)))

    @cached_property
    def closest(self) -> ClosestPoints:
        """The search for the closest points on the mesh, which must have a face."""
        return ClosestPoints(self.vertices, self.faces, vars(self).get("twins"))

    @property
    def piece_count(self) -> int:
        """The number of connected pieces."""
        return int(self.piece_of.max()) + 1

    def forget(self) -> None:
        """Free the derived arrays but for the `twins`. They fill much memory, and can be made again."""
        for name in vars(self).keys() - {"vertices", "faces", "twins"}:
            del vars(self)[name]

    def half_edges_on(self, edges: Bools) -> Ints:
        """Return the half-edges of the edges in the mask (E,)."""
        return np.flatnonzero(edges[self.edge_of]) if edges.any() else np.zeros(0, dtype=np.int64)

    def edges_among(self, pairs: Ints) -> Bools:
        """Return the mask (E,) of the edges that are among the pairs (K, 2) of vertices."""
        out = np.zeros(len(self.edges), dtype=bool)
        near = np.flatnonzero(self.marked(pairs).take(self.edges[:, 0]))
        out[near] = np.isin(pair_keys(*self.edges.take(near, axis=0).T), pair_keys(*pairs.T))
        return out

    def pieces_among(self, faces: Ints) -> Ints:
        """Return the connected component of each of these faces among them."""
        place = np.full(len(self.faces), -1, dtype=np.int32)
        place[faces] = own = np.arange(len(faces), dtype=np.int32)
        beside = place.take(self.neighbours.take(faces, axis=0))
        sides = np.flatnonzero(beside > own[:, None])
        return components(np.stack([sides // 3, beside.take(sides)]).T, len(faces))

    def marked(self, numbers: Ints) -> Bools:
        """Return the mask (V,) of the vertices among `numbers`."""
        out = np.zeros(len(self.vertices), dtype=bool)
        out[numbers] = True
        return out

    def with_faces(self, faces: Ints) -> "TriangleMesh":
        """Return a mesh of other faces on the same vertices."""
        return TriangleMesh(self.vertices, faces)

    def moved_to(self, vertices: Floats) -> "TriangleMesh":
        """Return the same faces on other positions, keeping the cached connectivity."""
        moved = TriangleMesh(vertices, self.faces)
        vars(moved).update({name: value for name, value in vars(self).items() if name in _CONNECTIVITY})
        return moved

    def without(self, faces: Bools) -> "TriangleMesh":
        """Return the mesh without the faces in the mask. Vertices keep their numbers."""
        return self.with_faces(self.faces.compress(~faces, axis=0)) if faces.any() else self

    def turned(self, faces: Bools) -> "TriangleMesh":
        """Return the mesh with the orientation of the faces in the mask reversed."""
        return self.with_faces(np.where(faces[:, None], self.faces[:, ::-1], self.faces)) if faces.any() else self

    def renumbered(self, number: Ints) -> "TriangleMesh":
        """Return the mesh with each vertex replaced by `number[vertex]`, without the faces that this collapses."""
        faces = number.take(self.faces)
        return self.with_faces(faces.compress(has_three_corners(faces), axis=0))

    def compact(self) -> "TriangleMesh":
        """Return the mesh without unused vertices. The others keep their order."""
        used = self.marked(self.faces)
        if used.all():
            return self
        return TriangleMesh(self.vertices.compress(used, axis=0), (np.cumsum(used) - 1).take(self.faces))


def joined(meshes: list[TriangleMesh]) -> TriangleMesh:
    """Return the meshes as one, in which they share no vertex."""
    firsts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes[:-1])])
    faces = [mesh.faces + first for mesh, first in zip(meshes, firsts, strict=True)]
    return TriangleMesh(np.concatenate([mesh.vertices for mesh in meshes]), np.concatenate(faces))


def has_three_corners(faces: Ints) -> Bools:
    """Return whether each face has three different vertices."""
    a, b, c = faces.T
    return (a != b) & (b != c) & (c != a)


def all_in(rows: Ints, mask: Bools) -> Bools:
    """Return whether all the numbers of each row (N, K), such as a face's vertices, are in the mask."""
    return np.asarray(reduce(np.logical_and, map(mask.take, rows.T)))


def touches(faces: Ints, vertices: Bools) -> Bools:
    """Return whether each face, or any other row of numbers (N, K), has one in the mask."""
    return np.asarray(reduce(np.logical_or, map(vertices.take, faces.T)))
