"""Catmull-Clark subdivision with sharp and semi-sharp creases (DeRose, Kass and Truong 1998)."""

from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints, expand, max_by, record, sum_by
from ...marks import MOST_SHARPNESS
from ...mesh.connectivity import key_pairs, pair_keys


@record
class Cage:
    """A manifold polygon mesh, whose corners lie end to end. Side k runs from corner k to the next.

    A semi-sharp edge or vertex follows the sharp rule for as many steps as its sharpness, and then the smooth one.
    """

    vertices: Floats
    corners: Ints
    sizes: Ints
    sharp: Bools  # for each side
    side_sharpness: Floats
    vertex_sharpness: Floats

    @cached_property
    def following(self) -> Ints:
        """The next corner round the same polygon, for each corner."""
        face, index = expand(self.sizes)
        return np.asarray(np.arange(len(face)) - index + (index + 1) % self.sizes[face])

    @cached_property
    def _edges(self) -> tuple[Ints, Ints]:
        keys, edge_of = np.unique(pair_keys(self.corners, self.corners[self.following]), return_inverse=True)
        return key_pairs(keys), edge_of

    @property
    def edges(self) -> Ints:
        """The edges (E, 2), with their lower vertex first."""
        return self._edges[0]

    @property
    def edge_of(self) -> Ints:
        """The edge of each side."""
        return self._edges[1]

    @cached_property
    def on_border(self) -> Bools:
        """For each side, whether it lies on the boundary."""
        return np.bincount(self.edge_of)[self.edge_of] == 1

    @property
    def is_semi_sharp(self) -> bool:
        """Whether further steps will change the rule of some edge or vertex."""
        return bool(self.side_sharpness.any() or self.vertex_sharpness.any())

    def subdivided(self) -> "Cage":
        """Return the cage after one Catmull-Clark step, in which sharp and boundary edges are cubic B-splines.

        Where a sharpness runs out, the two rules are blended as in OpenSubdiv. Quad k starts at corner k. Vertices keep
        their numbers; those of the edges follow, and then those of the faces.
        """
        points = self.vertices
        edges = self.edges
        face = expand(self.sizes)[0]
        centres = sum_by(face, points[self.corners], len(self.sizes)) / self.sizes[:, None]
        middles = points[edges].mean(axis=1)
        share = np.minimum(self._edge_sharpness, 1)[:, None]
        on_edges = share * middles + (1 - share) * (middles / 2 + sum_by(self.edge_of, centres[face], len(edges)) / 4)
        valence = np.bincount(edges.ravel())[:, None]
        around = sum_by(self.corners, centres[face], len(points)) + self._neighbours(edges)
        smooth = ((valence - 2) * points + around / valence) / valence
        now, later = (self._by_rule(smooth, 6, beyond) for beyond in (0, 1))
        moved = later + self._mean_sharpness(up_to=1)[:, None] * (now - later)

        before = np.argsort(self.following)
        side = len(points) + self.edge_of
        quads = np.column_stack([self.corners, side, len(points) + len(edges) + face, side[before]])
        sharp, sharpness = (
            np.column_stack([sides, np.zeros((len(face), 2), dtype=sides.dtype), sides[before]]).ravel()
            for sides in (self.sharp, np.maximum(self.side_sharpness - 1, 0))
        )
        of_vertices = np.pad(np.maximum(self.vertex_sharpness - 1, 0), (0, len(edges) + len(centres)))
        vertices = np.concatenate([moved, on_edges, centres])
        return Cage(vertices, quads.ravel(), np.full(len(face), 4), sharp, sharpness, of_vertices)

    def limit(self) -> Floats:
        """Return each vertex's position on the limit surface, by the limit masks. All faces must be quads.

        At what is still semi-sharp this is an estimate: each sharp step halves the distance to the sharp limit.
        """
        points = self.vertices
        valence = np.bincount(self.edges.ravel())[:, None]
        opposite = sum_by(self.corners, points[self.corners[self.following[self.following]]], len(points))
        smooth = (valence**2 * points + 4 * self._neighbours(self.edges) + opposite) / (valence * (valence + 5))
        now, later = (self._by_rule(smooth, 4, beyond) for beyond in (0, MOST_SHARPNESS))
        return later + (1 - 0.5 ** self._mean_sharpness(up_to=MOST_SHARPNESS))[:, None] * (now - later)

    @cached_property
    def _edge_sharpness(self) -> Floats:
        return max_by(self.edge_of, np.where(self.sharp | self.on_border, np.inf, self.side_sharpness), len(self.edges))

    def _mean_sharpness(self, up_to: float) -> Floats:
        """For each vertex, the mean of its own and its edges' sharpnesses that are above 0 and not above `up_to`."""
        owner = np.r_[self.edges.ravel(), np.arange(len(self.vertices))]
        sharpness = np.r_[np.repeat(self._edge_sharpness, 2), self.vertex_sharpness]
        counts = (sharpness > 0) & (sharpness <= up_to)
        return np.bincount(owner, np.where(counts, sharpness, 0)) / np.maximum(np.bincount(owner, counts), 1)

    def _neighbours(self, edges: Ints) -> Floats:
        return sum_by(edges.ravel(), self.vertices[edges[:, ::-1].ravel()], len(self.vertices))

    def _by_rule(self, smooth: Floats, weight: int, beyond: float) -> Floats:
        """Only a sharpness above `beyond` counts. On a crease a vertex has that `weight`, and its neighbours 1."""
        hard = self.edges[self._edge_sharpness > beyond]
        on_crease = (weight * self.vertices + self._neighbours(hard)) / (weight + 2)
        creases = np.bincount(hard.ravel(), minlength=len(self.vertices))
        is_corner = (creases > 2) | (np.bincount(self.corners) == 1) | (self.vertex_sharpness > beyond)
        return np.where(is_corner[:, None], self.vertices, np.where(creases[:, None] == 2, on_crease, smooth))
