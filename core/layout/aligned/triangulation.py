"""A curve network while it is being remeshed, with the operations that change it in place."""

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...features.features import Features
from ...mesh.columns import as_columns, as_rows, cross_columns, dot_columns, norm_columns, unit_columns
from ...mesh.connectivity import pair_keys
from ...mesh.corners import NEXT, among, corner_cosines, faces_at, incidence, side_vectors
from ...mesh.split import split_faces
from ...mesh.triangle_mesh import TriangleMesh, has_three_corners
from ...prepare.collapse import try_collapses
from ...prepare.flips import flip_edges, obtuse_edges
from .curves import CurveNetwork, find_plane_outlines

FREE, ON_CURVE, CORNER = range(3)  # how firm a vertex is
_SHARP_BEND = 0.6  # the cosine between two normals, below which their edge is not flipped


class Triangulation:
    """Holds no edges but the curves', since nearly every step would have to sort them anew.

    `corners` (3, F) and the half-edges are as in `mesh/corners.py`, and `curves` (2, K) are the ends of edges.
    """

    def __init__(self, network: CurveNetwork, least_sizes: Floats) -> None:
        features, mesh = network.features, network.features.mesh
        self._values = np.vstack([as_columns(mesh.vertices), network.shrink, least_sizes, least_sizes])
        self.firmness = np.where(network.is_corner, CORNER, network.on_curve)
        self.corners = mesh.faces.T.copy()
        self._given, self._given_corners = features, self.corners
        self.primitives, self.primitive_of = features.primitives, features.primitive_of
        edges = np.flatnonzero(network.is_curve)
        self.curves = mesh.edges[edges].T
        self._kinds = np.stack([features.is_crease, mesh.degree == 1, find_plane_outlines(features)])[:, edges]

    @property
    def points(self) -> Floats:
        """(3, V) which may be written to."""
        return self._values[:3]

    @property
    def sizes(self) -> Floats:
        """(V,) the wanted lengths of edges, which may be written to. New vertices get the means of old ones."""
        return self._values[4]

    @property
    def least_sizes(self) -> Floats:
        """(V,) as they were given, and handed on likewise."""
        return self._values[5]

    @property
    def plane_outlines(self) -> Ints:
        """(2, N) the curves at which the surface leaves a plane tangentially."""
        return self.curves[:, self._kinds[2]]

    def network(self) -> CurveNetwork:
        """Return a copy of the present state."""
        if self.corners is self._given_corners:
            features = self._given.moved_to(as_rows(self.points))
        else:
            mesh = TriangleMesh(as_rows(self.points), self.corners.T.copy())
            features = Features(mesh, self.primitives, self.primitive_of, self.curves.T[self._kinds[0]])
        return CurveNetwork(features, self.firmness == CORNER, self._values[3].copy())

    def lengths(self) -> Floats:
        """Return the length (3, F) of each half-edge."""
        return norm_columns(side_vectors(self.points, self.corners))

    def wanted(self) -> Floats:
        """Return the wanted length (3, F) of each half-edge."""
        sizes = (self.sizes / 2).take(self.corners)
        return sizes + sizes[NEXT]

    def ends(self, halves: Ints) -> Ints:
        """Return the vertices (2, N) at which these half-edges start and end."""
        return self.corners.take([halves, halves + self.corners.shape[1]], mode="wrap")

    def is_curve(self, ends: Ints) -> Bools:
        """Return whether each of these edges (2, N) lies on a curve."""
        out = self.firmness.take(ends).all(axis=0) & bool(self.curves.size)
        keys, wanted = np.sort(pair_keys(*self.curves)), pair_keys(*ends[:, out])
        out[out] = keys.take(np.searchsorted(keys, wanted), mode="clip") == wanted
        return out

    def firm_half_edges(self) -> tuple[Bools, Bools]:
        """Return the half-edges (3, F) that have no free end, and those among them that lie on curves."""
        is_firm = (self.firmness != FREE).take(self.corners)
        is_between = is_firm & is_firm[NEXT]
        halves, on_curve = np.flatnonzero(is_between), np.zeros_like(is_between)
        on_curve.put(halves, self.is_curve(self.ends(halves)))
        return is_between, on_curve

    def angle_defects(self, vertices: Ints) -> Floats:
        """Return by how much the angles round each of these vertices fall short of a turn."""
        return 2 * np.pi - self.angle_sums(faces_at(self.corners, among(vertices, len(self.sizes))))[vertices]

    def angle_sums(self, faces: Ints) -> Floats:
        """Return the sum (V,) of the angles of these faces at each vertex."""
        corners = self.corners.take(faces, axis=1)
        angles = np.arccos(corner_cosines(self.points, corners).clip(-1, 1))
        return np.bincount(corners.ravel(), angles.ravel(), len(self.sizes)).astype(np.float64)

    def split(self, chosen: Bools) -> int:
        """Halve the edges of the half-edges in the mask (3, F), which must hold all of each. Returns their number."""
        halves, count = np.flatnonzero(chosen), len(self.sizes)
        if not len(halves):
            return 0
        keys, edge_of = np.unique(pair_keys(*self.ends(halves)), return_inverse=True)
        middles = (self._values.take(keys >> 32, axis=1) + self._values.take(keys & 0xFFFFFFFF, axis=1)) / 2
        self._values = np.hstack([self._values, middles])
        inserted = np.full(chosen.shape, -1)
        inserted.put(halves, count + edge_of)
        is_cut = chosen.any(axis=0)
        cut, whole = np.flatnonzero(is_cut), np.flatnonzero(~is_cut)
        faces, parents = split_faces(self.points.T, self.corners.T[cut], inserted.T[cut])
        self.corners = np.ascontiguousarray(np.hstack([self.corners.take(whole, axis=1), faces.T]))
        self.primitive_of = self.primitive_of.take(np.concatenate([whole, cut[parents]]))

        curve_keys = pair_keys(*self.curves)
        places = np.searchsorted(keys, curve_keys)
        halved = np.flatnonzero(keys.take(places, mode="clip") == curve_keys)
        self.curves = np.hstack([self.curves, [count + places[halved], self.curves[1, halved]]])
        self.curves[1, halved] = count + places[halved]
        self._kinds = np.hstack([self._kinds, self._kinds[:, halved]])
        self.firmness = np.concatenate([self.firmness, among(places[halved], len(keys))])
        return len(keys)

    def collapse(self, pairs: Ints, places: Floats) -> int:
        """Close up disjoint edges (2, N) into their first ends, at `places` (3, N). Returns how many of them could."""
        done = try_collapses(self.points, self.corners, self.curves[:, self._kinds[1]], pairs, places)
        kept, gone = pairs.compress(done, axis=1)
        self.points[:, kept] = places.compress(done, axis=1)
        self.sizes[kept] = (self.sizes[kept] + self.sizes[gone]) / 2
        is_left = ~among(gone, len(self.sizes))
        number = np.cumsum(is_left) - 1
        number[gone] = number[kept]
        self._values, self.firmness = self._values.compress(is_left, axis=1), self.firmness[is_left]
        corners, curves = number.take(self.corners), number.take(self.curves)
        is_whole, is_edge = has_three_corners(corners.T), curves[0] != curves[1]
        self.corners, self.primitive_of = corners.compress(is_whole, axis=1), self.primitive_of[is_whole]
        self.curves, self._kinds = curves[:, is_edge], self._kinds[:, is_edge]
        return len(gone)

    def flip(self) -> None:
        """Turn the edges that are not Delaunay, unless they are curves or the mesh bends sharply there."""
        twins = obtuse_edges(self.points, self.corners)
        twins = twins.compress(~self.is_curve(self.corners.take(twins)), axis=1)
        self.corners = flip_edges(self.points, self.corners, twins, _SHARP_BEND)

    def relax(self, zone: Bools | None = None) -> None:
        """Move each free vertex of the zone (V,) towards the mean of its neighbours, within its tangent plane."""
        corners, points, is_free = self.corners, self.points, self.firmness == FREE
        if zone is not None:
            corners, is_free = corners.take(faces_at(corners, zone), axis=1), is_free & zone
        to_vertices = incidence(corners, len(is_free))
        # The faces round a free vertex hold each of its neighbours twice.
        degrees = to_vertices @ np.ones(corners.shape[1])
        steps = 0.6 * is_free / np.maximum(2 * degrees, 1)
        for _ in range(2):
            first, second, third = points.take(corners, axis=1).swapaxes(0, 1)
            normals, sums = (
                np.array([to_vertices @ column for column in values])
                for values in (cross_columns(second - first, third - first), first + second + third)
            )
            moves, normals = steps * (sums - 3 * degrees * points), unit_columns(normals)
            points += moves - dot_columns(moves, normals) * normals
