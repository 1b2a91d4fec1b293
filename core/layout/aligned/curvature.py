"""The shape operator of a mesh, by normal cycles (Cohen-Steiner and Morvan 2003)."""

from typing import Self

import numpy as np

from ...arrays import TINY, Floats
from ...mesh.columns import as_columns, cross_columns, dot_columns, norm_columns, unit_columns
from ...mesh.connectivity import next_half_edge
from ...mesh.sparse import sparse_rows
from .curves import CurveNetwork

_ENTRIES = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)  # of a symmetric matrix
_PLACES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


class Bending:
    """Each face's shape operator, which maps a tangent to the change of the normal along it."""

    def __init__(self, network: CurveNetwork) -> None:
        mesh, count = network.features.mesh, len(network.features.mesh.faces)
        points, twins = as_columns(mesh.vertices), network.smooth_twins
        first, second, third = points.take(mesh.faces.T, axis=1).swapaxes(0, 1)
        normals = cross_columns(second - first, third - first)
        self.areas = norm_columns(normals) / 2
        faces = twins // 3
        left, right = (normals / (2 * self.areas + TINY)).take(faces, axis=1).swapaxes(0, 1)
        start, end = mesh.faces.take([twins[0], next_half_edge(twins[0], 3)])
        along = points.take(end, axis=1) - points.take(start, axis=1)
        lengths = norm_columns(along)
        across = unit_columns(cross_columns(along, left + right))
        # Twice the sine and the cosine of half the angle between the normals.
        angles = 2 * np.arctan2(dot_columns(left - right, across), norm_columns(left + right))
        weighted = -angles * lengths / 2 * across

        edge_of, neighbours = np.full(3 * count, len(lengths)), np.repeat(np.arange(count), 4)
        edge_of[twins], neighbours[twins + faces] = np.arange(len(lengths)), faces[::-1]
        self._average = sparse_rows(neighbours.reshape(-1, 4), 0.25, count)
        bending = np.zeros((len(lengths) + 1, 7))
        for entry, (row, column) in enumerate(_ENTRIES):
            bending[:-1, entry] = weighted[row] * across[column]
        self._sums = sparse_rows(edge_of.reshape(-1, 3), 1.0, len(bending)) @ bending
        self._sums[:, 6] = self.areas

    def spread(self, rings: int) -> Self:
        """Average over that many more rings of faces, but never across a curve. Noise bends both ways, and cancels."""
        for _ in range(rings):
            self._sums = self._average @ self._sums
        return self

    def operators(self) -> Floats:
        """Return the operators (F, 3, 3)."""
        return np.asarray((self._sums / (self._sums[:, 6:] + TINY)).take(_PLACES, axis=1))

    def sizes(self) -> Floats:
        """Return their Frobenius norms (F,)."""
        return np.asarray(np.sqrt(self._sums**2 @ [1.0, 1.0, 1.0, 2.0, 2.0, 2.0, 0.0]) / (self._sums[:, 6] + TINY))
