"""Bicubic nets with even knots over the one or two quads of a sheet, tied together along their seams."""

from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csr_array, identity, kron

from ...arrays import Floats, Ints, record
from ...beams.beams import closed_cubic
from ...brep.basis import Basis
from ...brep.brep import Brep
from ...brep.face_tags import FaceTags
from ...brep.patch import Patch
from ...brep.topology import QuadTopology
from ..patch_operators import gram_matrix


@record
class SheetSpace:
    """The second half of a closed shape has u and v swapped."""

    topology: QuadTopology
    sizes: tuple[int, int]

    @cached_property
    def bases(self) -> list[tuple[Basis, Basis]]:
        u, v = (Basis.uniform(3, size - 3) for size in self.sizes)
        return [(u, v), (v, u)][: len(self.topology.quads)]

    @property
    def is_ring(self) -> bool:
        return bool(self.topology.twin[1] == 3)

    @cached_property
    def ties(self) -> csr_array:
        """From the unknowns to the control points."""
        rows, columns = self.sizes
        u = self.bases[0][0]
        if self.is_ring:
            thirds = closed_cubic(u.spans, 3 * u.spans)[np.rint(3 * u.spans * u.nodes).astype(np.int64) % (3 * u.spans)]
            return csr_array(kron(csr_array(u.interpolate(thirds)), identity(columns)))
        first = np.arange(rows * columns).reshape(rows, columns)
        second = first.T.copy()
        second[1:-1, 1:-1] += first.size
        shared = np.r_[first.ravel(), second.ravel()][: first.size * len(self.bases)]
        numbers = np.unique(shared, return_inverse=True)[1]
        return csr_array((np.ones(len(numbers)), (np.arange(len(numbers)), numbers)))

    def inside(self, uv: Floats) -> Floats:
        return np.column_stack([uv[:, 0] % 1 if self.is_ring else uv[:, 0], uv[:, 1]]).clip(0, 1)

    def rows(self, patch: Ints, uv: Floats, du: int = 0, dv: int = 0) -> csr_array:
        """The matrix that evaluates the spline of the unknowns, or its change over a knot span."""
        values = np.empty((len(uv), 4, 4))
        columns = np.empty((len(uv), 4, 4), dtype=np.int64)
        for number, (u, v) in enumerate(self.bases):
            own = np.flatnonzero(patch == number)
            i, along_u = u.window(uv[own, 0], du)
            j, along_v = v.window(uv[own, 1], dv)
            values[own] = along_u[:, :, None] * along_v[:, None] / (u.spans**du * v.spans**dv)
            columns[own] = (number * u.size * v.size + i * v.size)[:, :, None] + j[:, None]
        shape = len(uv), self.ties.shape[0]
        return csr_array((values.ravel(), columns.ravel(), 16 * np.arange(len(uv) + 1)), shape=shape) @ self.ties

    @cached_property
    def fairing(self) -> csr_array:
        """Thin-plate energy, with a knot span for the unit of length."""
        parts = []
        for bases in self.bases:
            u, v = ([_gram(basis, order) for order in range(3)] for basis in bases)
            parts.append(kron(u[2], v[0]) + 2 * kron(u[1], v[1]) + kron(u[0], v[2]))
        return csr_array(self.ties.T @ block_diag(parts) @ self.ties)

    def brep(self, unknowns: Floats) -> Brep:
        """The seam between two halves is a crease: four corners of two patches each cannot be smooth."""
        nets = np.split(self.ties @ unknowns, len(self.bases))
        patches = (
            Patch.of(u, v, net.reshape(u.size, v.size, -1)) for (u, v), net in zip(self.bases, nets, strict=True)
        )
        return Brep(tuple(patches), self.topology, FaceTags((), np.full(2, -1), np.ones(8, bool)) if nets[1:] else None)


def _gram(basis: Basis, order: int) -> csr_array:
    t, weights = basis.quadrature(4)
    return gram_matrix(basis.at(t, order) / basis.spans**order, basis.spans * weights)
