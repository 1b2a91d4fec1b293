"""The matrices that all patches of one level share."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array, kron
from scipy.sparse.linalg import splu

from ..arrays import Floats, Ints, record
from ..brep.basis import Basis
from ..mesh.factorisation import Solve
from .continuity import SplineSpace

CELLS = 12  # between the samples along each side, at level 0
_DENSE_UP_TO = 200  # control points; below that a dense product is faster
_BENDING = 2e-6
_VARIATION = 2e-8
_KNOT_JUMP = 1e-6
_SOFTENING = 8  # a patch of the next level resists bending this many times less
TYPICAL_WEIGHT = 0.3  # of a sample, between its point-to-plane and its point-to-point weight


@record
class PatchOperators:
    """Nets are flattened with v running fastest, and so are sample grids."""

    basis: Basis
    level: int
    smoothing: float
    is_lofted: bool

    @property
    def cells(self) -> int:
        return CELLS << self.level

    @cached_property
    def nodes(self) -> Floats:
        return np.linspace(0.0, 1.0, self.cells + 1)

    @cached_property
    def at_nodes(self) -> list[Floats]:
        """The basis and its first two derivatives at the nodes."""
        return [self.basis.at(self.nodes, order) for order in range(3)]

    @cached_property
    def weights(self) -> Floats:
        """The trapezoid rule along one side."""
        return np.r_[0.5, np.ones(self.cells - 1), 0.5] / self.cells

    @property
    def seam_stiffness(self) -> float:
        """The weight of a squared jump in the second derivative, per unit of length."""
        return _KNOT_JUMP * self.smoothing / (2 * _SOFTENING) ** self.level

    @cached_property
    def fairing(self) -> csr_array | Floats:
        """Thin-plate energy, with a little of the third derivatives' so that curvature changes gently."""
        t, weights = self.basis.quadrature(self.basis.degree + 1)
        gram = [gram_matrix(self.basis.at(t, order), weights) for order in range(4)]
        knots = self.basis.breaks[1:-1]
        jumps = gram_matrix(self.basis.at(knots, 2) - self.basis.at(knots - 1e-12, 2), np.ones(len(knots)))
        bending = kron(gram[2], gram[0]) + 2 * kron(gram[1], gram[1]) + kron(gram[0], gram[2])
        variation = sum(times * kron(gram[k], gram[3 - k]) for k, times in enumerate((1, 3, 3, 1)))
        total = (_BENDING * bending + _VARIATION / 4**self.level * variation) * self.smoothing / _SOFTENING**self.level
        total = csr_array(total + self.seam_stiffness * (kron(jumps, gram[0]) + kron(gram[0], jumps)))
        return total.toarray() if total.shape[0] <= _DENSE_UP_TO else total

    @cached_property
    def boundary_rows(self) -> Ints:
        """The control points that shared unknowns decide: the two outer rows, or in a loft all."""
        return np.arange(self.basis.size**2) if self.is_lofted else outer_rows(self.basis.size)

    @cached_property
    def interior(self) -> Ints:
        return np.setdiff1d(np.arange(self.basis.size**2), self.boundary_rows)

    @cached_property
    def condensed(self) -> tuple[Solve, Floats, Floats | csr_array]:
        """For a typical patch: the interior's solver, how it follows the boundary rows, and their Schur complement."""
        mass = gram_matrix(self.at_nodes[0], self.weights)
        system = csr_array(TYPICAL_WEIGHT * kron(mass, mass) + csr_array(self.fairing))
        if self.is_lofted:
            return np.asarray, np.empty((0, system.shape[0])), system
        factors = splu(system[self.interior][:, self.interior].tocsc())
        coupling = system[self.interior][:, self.boundary_rows].toarray()
        follow = -factors.solve(coupling)
        outer = system[self.boundary_rows][:, self.boundary_rows].toarray()
        return factors.solve, follow, outer + coupling.T @ follow


@lru_cache(maxsize=64)
def patch_operators(spline_space: SplineSpace, level: int, smoothing: float, is_lofted: bool) -> PatchOperators:
    return PatchOperators(spline_space.basis(level), level, smoothing, is_lofted)


def outer_rows(size: int) -> Ints:
    """Return the two outer rows of a square net, side by side, in the order of `side_map`."""
    net = np.arange(size**2).reshape(size, size)
    return np.concatenate([np.rot90(net, -side)[:-2, :2].ravel() for side in range(4)])


def gram_matrix(values: Floats, weights: Floats) -> csr_array:
    """Integrate the products of functions, from their values (M, N) at quadrature nodes with these weights."""
    return csr_array(values.T @ (weights[:, None] * values))
