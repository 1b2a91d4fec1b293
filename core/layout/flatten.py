"""Parameterisation of the disk-shaped regions of a mesh, all in one sparse solve."""

import numpy as np
from scipy.sparse import identity

from ..arrays import Floats, Ints, norm, record
from ..mesh.connectivity import border_half_edges
from ..mesh.factorisation import factorise
from ..mesh.laplacian import mean_value_coordinates


@record
class Charts:
    """A mesh cut into charts: each region has its own copy of the vertices on its boundary."""

    faces: Ints  # (F, 3) copies
    vertex: Ints  # (C,) the mesh vertex of each copy
    region: Ints  # (C,)
    keys: Ints  # (C,) sorted

    @classmethod
    def of(cls, faces: Ints, labels: Ints) -> "Charts":
        """Cut the mesh between faces of different `labels`, which must be numbered from 0."""
        keys, copies = np.unique(((labels[:, None] << 32) | faces).ravel(), return_inverse=True)
        return cls(copies.reshape(-1, 3), keys & 0xFFFFFFFF, keys >> 32, keys)

    def copy_of(self, region: Ints, vertex: Ints) -> Ints:
        """Return each region's copy of each vertex. The region must hold that vertex."""
        return np.searchsorted(self.keys, (region << 32) | vertex)

    def outlines(self, points: Floats, first: Ints | None = None) -> tuple[Ints, Floats]:
        """Return the copies on the boundaries of all charts, and their arc length from 0 to 1 round each.

        They are sorted by region, and run counter-clockwise from each region's copy in `first`. Each chart must be a
        disk.
        """
        start, end = border_half_edges(self.faces)
        order = np.argsort(start)
        start, end = start[order], end[order]
        region = self.region[start]
        heads = np.flatnonzero(np.diff(region, prepend=-1)) if first is None else np.searchsorted(start, first)
        lengths = norm(points[self.vertex[start]] - points[self.vertex[end]])
        lengths += 0.01 * (np.bincount(region, lengths) / np.bincount(region))[region]
        # Pointer doubling sums the lengths from each copy to the end of its loop.
        last = len(start)
        ahead = np.append(np.searchsorted(start, end), last)
        ahead[np.isin(ahead, heads)] = last
        left = np.append(lengths, 0.0)
        for _ in range(last.bit_length()):
            left = left + left[ahead]
            ahead = ahead[ahead]
        t = 1 - left[:-1] / left[heads][region]
        order = np.lexsort((t, region))
        return start[order], t[order]

    def flatten(self, points: Floats, outline: Ints, outline_uv: Floats) -> Floats:
        """Return uv (C, 2) for all copies by Floater's mean-value parameterisation, with `outline` at `outline_uv`.

        Each chart must be a disk. If its boundary goes once round a convex polygon, the map is one-to-one (Tutte's
        theorem).
        """
        points = points[self.vertex]
        count = len(self.vertex)
        uv = np.zeros((count, 2))
        uv[outline] = outline_uv
        inner = np.flatnonzero(np.bincount(outline, minlength=count) == 0)
        if len(inner):
            average = mean_value_coordinates(points, self.faces)[inner]
            system = identity(len(inner), format="csc") - average[:, inner]
            uv[inner] = factorise(system, small_blocks=True)(average @ uv)
        return uv
