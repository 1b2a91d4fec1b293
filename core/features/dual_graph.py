"""A mesh's faces and the links between them, as the detectors read them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints, dot, norm, unit
from ..brep.primitives import Plane, Primitive
from ..brep.revolved import Cone, Sphere, Torus
from ..mesh.columns import as_columns, as_rows, cross_columns, dot_columns, norm_columns, unit_columns
from ..mesh.connectivity import components, half_edges
from ..mesh.geometry import centroids
from ..mesh.triangle_mesh import TriangleMesh

SHARP = np.radians(33)  # the facets of a hole with twelve sides turn by less
STEEP = np.radians(55)  # more than the bevels that marching cubes leave, and the facets of a rough hole
COPLANAR = np.radians(0.1)
_BILATERAL_ROUNDS = 6
_BILATERAL_WIDTH = 0.4  # normals that differ by much more than this do not mix


class DualGraph:
    """The dual graph of a manifold. Link k joins the faces `links[k]` across the edge `ends[k]`."""

    def __init__(self, mesh: TriangleMesh) -> None:
        self.mesh = mesh
        self.vertices = mesh.vertices
        self.faces = mesh.faces
        self.areas = mesh.areas
        self.normals = unit(mesh.normals)
        self.links = np.asfortranarray(mesh.links)  # `labels[links]` inherits the order, and reduces far faster
        self.ends = np.column_stack([column[mesh.twins[:, 0]] for column in half_edges(self.faces)])
        self.lengths = mesh.lengths[mesh.edge_of[mesh.twins[:, 0]]]
        self.dihedral_angles = mesh.bends  # positive on a ridge
        self.corners = self.faces.T.copy()
        self.centres = centroids(self.vertices, self.faces)
        self.link_at = np.full(self.faces.shape, -1)  # of each side of each face; -1 on the boundary
        self.link_at.ravel()[mesh.twins] = np.arange(len(self.links))[:, None]
        self.neighbours = mesh.neighbours

    @cached_property
    def bilateral_normals(self) -> Floats:
        """The face normals after bilateral filtering, which takes out noise and keeps edges."""
        normals, weight = as_columns(self.normals), np.sqrt(self.areas)
        for _ in range(_BILATERAL_ROUNDS):
            cosines = dot_columns(*(normals.take(side, axis=1) for side in self.links.T))
            mixing = self.between(np.exp((cosines - 1) * (2 / _BILATERAL_WIDTH**2)))
            normals *= weight
            for column in normals:
                column += mixing @ column
            normals = unit_columns(normals)
        return as_rows(normals)

    @cached_property
    def sharpness(self) -> Floats:
        """The angle at each link, without what noise adds to it."""
        normals = as_columns(self.bilateral_normals)
        left, right = (normals.take(side, axis=1) for side in self.links.T)
        filtered = np.arctan2(norm_columns(cross_columns(left, right)), dot_columns(left, right))
        return np.minimum(np.abs(self.dihedral_angles), filtered)

    @cached_property
    def facet_of(self) -> Ints:
        """For each face, the set of coplanar faces that it belongs to."""
        return self.groups(np.abs(self.dihedral_angles) < COPLANAR)

    @cached_property
    def facet_widths(self) -> Floats:
        """For each face, the width of its set of coplanar faces."""
        return self.widths(self.facet_of)[self.facet_of]

    @cached_property
    def steps(self) -> Floats:
        """The distance between the centres of the faces of each link."""
        return norm(np.subtract(*self.centres.take(self.links.T, axis=0))) + 1e-12

    @cached_property
    def shuffled(self) -> Ints:
        """The faces in an order that is random, and always the same."""
        return np.random.default_rng(0).permutation(len(self.faces))

    def within(self, primitive: Primitive, band: float) -> Bools:
        """Tell which vertices are within `band` of the primitive. One product of matrices does most of the work."""
        point, axis = primitive.point, primitive.axis
        if isinstance(primitive, Plane):
            return np.asarray(np.abs(axis @ self._columns[:3] - axis @ point) < band)
        level, square = np.array([[*axis, 0.0, -axis @ point], [*(-2 * point), 1.0, point @ point]]) @ self._columns
        if not isinstance(primitive, Sphere):
            square -= level * level
        if isinstance(primitive, Cone):
            return np.abs(primitive.offsets_at(np.sqrt(np.abs(square)), level)) < band
        radius = primitive.radius
        if isinstance(primitive, Torus):
            square, radius = (np.sqrt(np.abs(square)) - radius) ** 2 + level * level, primitive.tube
        inner = radius - band
        return np.asarray((square > inner * abs(inner)) & (square < (radius + band) ** 2))

    @cached_property
    def _columns(self) -> Floats:
        return np.vstack([self.vertices.T, dot(self.vertices, self.vertices), np.ones(len(self.vertices))]).copy(
            order="C"
        )

    def middle_of(self, vertices: Ints) -> Floats:
        """Return the mean of these vertices."""
        return np.asarray(self._columns[:3].take(vertices, axis=1).sum(axis=1) / len(vertices))

    def facing_like(self, primitive: Primitive, faces: Ints) -> Floats:
        """Return the cosine between the primitive's normal and each face's, as it is or filtered if that is nearer."""
        own = self._both_normals.take(faces, axis=0)
        if isinstance(primitive, Plane):
            return np.maximum(own[:, :3] @ primitive.axis, own[:, 3:] @ primitive.axis)
        wanted = primitive.measure(as_columns(self.centres.take(faces, axis=0)))[0].T
        return np.maximum(dot(wanted, own[:, :3]), dot(wanted, own[:, 3:]))

    @cached_property
    def _both_normals(self) -> Floats:
        return np.hstack([self.normals, self.bilateral_normals])

    def between(self, weights: Floats) -> csr_array:
        """Return the matrix that sums each face's neighbours, with a weight for each link."""
        entries = np.append(weights, 0.0).take(self.link_at.ravel())
        return csr_array((entries, *self._pattern), shape=(len(self.faces),) * 2)

    @cached_property
    def _pattern(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        return self.neighbours.ravel().astype(np.int32), np.arange(0, self.faces.size + 1, 3, dtype=np.int32)

    def leads_to_like(self, links: Ints, beyond: Ints, width: Floats | float) -> Bools:
        """Tell whether each link bends gently to a facet `beyond` that is not much narrower than `width`."""
        is_gentle = (self.sharpness[links] < SHARP) & (np.abs(self.dihedral_angles[links]) > COPLANAR)
        return np.asarray(is_gentle & (self.facet_widths[beyond] > width / 4))

    def outline(self, faces: Ints) -> tuple[Ints, Ints]:
        """Return the links that lead out of a set of faces, and the face beyond each."""
        is_inside = np.zeros(len(self.faces), dtype=bool)
        is_inside[faces] = True
        beside = self.neighbours.take(faces, axis=0)
        sides = np.flatnonzero(~is_inside.take(beside))
        return self.link_at.take(faces, axis=0).take(sides), beside.take(sides)

    def groups(self, joined: Bools) -> Ints:
        """Return each face's connected component over the links in the mask."""
        return components(self.links.T.compress(joined, axis=1).T, len(self.faces))

    def pieces(self, labels: Ints) -> Ints:
        """Return each face's connected component among the faces with the same label."""
        return self.groups(labels[self.links[:, 0]] == labels[self.links[:, 1]])

    def widths(self, labels: Ints) -> Floats:
        """Return twice the area over the perimeter for each label from 0 up: a strip's width, or a disk's radius."""
        sides = labels[self.links]
        outer = sides[:, 0] != sides[:, 1]
        outline = np.bincount(sides[outer].ravel(), np.repeat(self.lengths[outer], 2), labels.max() + 1)
        return np.minimum(2 * np.bincount(labels, self.areas) / (outline + 1e-9), 1.0)

    def vertices_of(self, faces: Ints) -> Ints:
        """Return the vertices of these faces, each once."""
        return np.flatnonzero(self.mesh.marked(self.faces.take(faces, axis=0)))


def members(labels: Ints, chosen: Ints) -> list[Ints]:
    """Return the indices of the items that have each of the `chosen` labels."""
    order = np.argsort(labels, kind="stable")
    starts, ends = (np.searchsorted(labels[order], chosen, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]
