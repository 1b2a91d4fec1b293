"""One tensor-product NURBS patch over the unit square.

Corners 0 to 3 are at (u, v) = (0, 0), (1, 0), (1, 1), (0, 1). Side k runs from corner k to corner k + 1,
which is counter-clockwise seen from outside: Su x Sv points out of the material.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from math import comb

import numpy as np

from ..arrays import Floats
from .basis import Basis

SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Patch:
    u: Basis
    v: Basis
    points: Floats  # (u.size, v.size, 3)
    weights: Floats | None = None  # (u.size, v.size), unless all are one

    @classmethod
    def of(cls, u: Basis, v: Basis, net: Floats) -> "Patch":
        """The inverse of `net`."""
        return cls(u, v, net) if net.shape[2] == 3 else cls(u, v, net[..., :3] / net[..., 3:], net[..., 3])

    @property
    def net(self) -> Floats:
        """The points; or with weights the homogeneous ones, which have four coordinates."""
        return homogeneous(self.points, self.weights)

    def grid(self, u: Floats, v: Floats, du: int = 0, dv: int = 0) -> Floats:
        """The surface, or a derivative, at every pair of u (M,) and v (N,), as (M, N, 3)."""
        return projected(lambda i, j: evaluate_grid(self.net[None], self.u.at(u, i), self.v.at(v, j))[0], du, dv)

    def side(self, number: int) -> tuple[Basis, Floats, Floats | None]:
        """Basis, control points and weights of a side's curve, in the direction that the side runs."""
        basis = (self.u, self.v, self.u.reversed(), self.v.reversed())[number]
        weights = None if self.weights is None else np.rot90(self.weights, -number)[:, 0]
        return basis, np.rot90(self.points, -number)[:, 0], weights

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Patch":
        return replace(self, points=self.points * factor + then_add)

    def in_bases(self, u: Basis, v: Basis) -> "Patch":
        """The same surface in bases that contain this patch's."""
        return Patch.of(u, v, evaluate_grid(self.net[None], self.u.into(u), self.v.into(v))[0])

    def bezier(self) -> "Patch":
        return self.in_bases(self.u.bezier(), self.v.bezier())


def homogeneous(points: Floats, weights: Floats | None) -> Floats:
    return points if weights is None else np.concatenate([points * weights[..., None], weights[..., None]], axis=-1)


def projected(spline: Callable[[int, int], Floats], du: int, dv: int) -> Floats:
    """From the derivatives of a net's spline to one of its surface, by Leibniz's rule if it has weights."""
    total = spline(du, dv)
    if total.shape[-1] == 3:
        return total
    total = total[..., :3]
    for i, j in list(product(range(du + 1), range(dv + 1)))[1:]:
        total = total - comb(du, i) * comb(dv, j) * spline(i, j)[..., 3:] * projected(spline, du - i, dv - j)
    return total / spline(0, 0)[..., 3:]


def evaluate_grid(nets: Floats, along_u: Floats, along_v: Floats) -> Floats:
    """Combine nets (P, A, B, K) by the matrices (M, A) and (N, B) into (P, M, N, K)."""
    count, rows, columns, width = nets.shape
    partial = nets.reshape(count * rows, columns * width) @ np.kron(along_v.T, np.eye(width))
    return (along_u @ partial.reshape(count, rows, -1)).reshape(count, len(along_u), len(along_v), width)
