"""Catmull-Clark subdivision with creases, and its limit points, as sparse matrices."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from ...arrays import Bools, Floats, Ints, record
from ...mesh.connectivity import key_pairs, pair_keys, unique_edges
from ...mesh.sparse import sparse_rows, summing

CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])

# Weights of a quad's vertices, from the start of one of its half-edges:
_LIMIT = np.array([4, 2, 1, 2]) / 9
_ON_EDGE = np.array([3, 3, 1, 1]) / 16
_RING = np.array([5, 3, 1, 3]) / 4


@record
class Level:
    """Some of the quads of a subdivided cage. Each lies in its base quad as that does, with u and v the same way.

    Only the rows for vertices whose whole neighbourhood is among the quads mean anything.
    """

    quads: Ints  # (Q, 4)
    is_sharp: Bools  # (Q, 4) creases and open boundaries
    is_fixed: Bools  # (V,) the corners of creases, which subdivision does not move
    base: Ints  # (Q,) the quad of the cage
    cell: Ints  # (Q, 2) its place in that quad's grid

    def around(self, chosen: Bools) -> tuple["Level", Ints]:
        """Return the chosen quads with all that touch them, and the old number of each vertex."""
        is_near = np.zeros(len(self.is_fixed), dtype=bool)
        is_near[self.quads[chosen]] = True
        touches = is_near[self.quads]
        kept = np.flatnonzero(touches[:, 0] | touches[:, 1] | touches[:, 2] | touches[:, 3])
        quads = self.quads.take(kept, axis=0)
        is_near[quads] = True
        used, quads = np.flatnonzero(is_near), (np.cumsum(is_near) - 1)[quads]
        return Level(quads, self.is_sharp[kept], self.is_fixed[used], self.base[kept], self.cell[kept]), used

    def subdivide(self) -> tuple["Level", csr_array]:
        """Return the next level, and the matrix from this level's vertices to its."""
        quads, count = self.quads, len(self.is_fixed)
        edges, edge_of = unique_edges(quads)
        starts, halves = quads.ravel(), edge_of.ravel()
        on_sharp = np.array([0.5, 0.5, 0, 0]) / np.bincount(halves)[halves, None]
        on_edges = sparse_rows(self._turned, np.where(self.is_sharp.reshape(-1, 1), on_sharp, _ON_EDGE), count)
        valence = np.bincount(starts)[starts, None]
        smooth = (_RING + (valence - 3) * np.eye(4)[0]) / valence**2
        on_vertices = self._at_vertices(np.arange(count), smooth, 1 / 8)
        parts = [on_vertices, summing(halves, len(edges)) @ on_edges, sparse_rows(quads, 0.25, count)]
        matrix = vstack(parts, format="csr")

        grid = np.empty((len(quads), 3, 3), dtype=np.int64)
        grid[:, [0, 2, 2, 0], [0, 0, 2, 2]] = quads
        grid[:, [1, 2, 1, 0], [0, 1, 2, 1]] = count + edge_of
        grid[:, 1, 1] = count + len(edges) + np.arange(len(quads))
        at = CORNERS[:, None] + CORNERS
        is_outer = (np.arange(4) - np.arange(4)[:, None] + 1) % 4 < 2
        finer = Level(
            quads=grid[:, at[..., 0], at[..., 1]].reshape(-1, 4),
            is_sharp=(self.is_sharp[:, None] & is_outer).reshape(-1, 4),
            is_fixed=np.pad(self.is_fixed, (0, len(edges) + len(quads))),
            base=np.repeat(self.base, 4),
            cell=(2 * self.cell[:, None] + CORNERS).reshape(-1, 2),
        )
        return finer, matrix

    def limit_points(self, vertices: Ints) -> csr_array:
        """Return the matrix from all vertices to the points of the surface at these."""
        starts = self.quads.ravel()
        return self._at_vertices(vertices, _LIMIT / np.bincount(starts)[starts, None], 1 / 6)

    @cached_property
    def _turned(self) -> Ints:
        """(4 Q, 4) the vertices of each half-edge's quad, from its start."""
        return self.quads.take((np.arange(4)[:, None] + np.arange(4)) % 4, axis=1).reshape(-1, 4)

    def _at_vertices(self, vertices: Ints, smooth: Floats, share: float) -> csr_array:
        """The rows of these vertices: the sum of their half-edges' `smooth` weights (4 Q, 4).

        On a crease the rule is that of a curve, in which each neighbour has this share.
        """
        count, starts = len(self.is_fixed), self.quads.ravel()
        row = np.full(count, -1)
        row[vertices] = np.arange(len(vertices))
        ends = key_pairs(np.unique(pair_keys(*self._turned[self.is_sharp.ravel(), :2].T)))
        ends = np.concatenate([ends, ends[:, ::-1]])
        creases = np.bincount(ends[:, 0], minlength=count)  # the loose end of one is smooth
        ends = ends[(creases[ends[:, 0]] > 1) & (row[ends[:, 0]] >= 0)]
        pulls = share * ~self.is_fixed[ends[:, 0]]
        along = sparse_rows(ends, np.column_stack([1 / creases[ends[:, 0]] - pulls, pulls]), count)
        halves = np.flatnonzero((creases[starts] < 2) & (row[starts] >= 0))
        terms = vstack([sparse_rows(self._turned[halves], smooth[halves], count), along], format="csr")
        return csr_array(summing(row[np.concatenate([starts[halves], ends[:, 0]])], len(vertices)) @ terms)
