"""One tensor-product NURBS patch over the unit square.

Corners 0 to 3 are at (u, v) = (0, 0), (1, 0), (1, 1), (0, 1). Side k runs from corner k to corner k + 1,
which is counter-clockwise seen from outside: Su x Sv points out of the material.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product, repeat
from math import comb

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, dot
from .basis import Basis

SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
_CACHED_SAMPLES = 8192  # that are worked on at once


@dataclass(frozen=True, eq=False)
class Patch:
    """A tensor-product B-spline surface, which is rational if it has weights."""

    u: Basis
    v: Basis
    points: Floats  # (u.size, v.size, 3)
    weights: Floats | None = None  # (u.size, v.size), unless all are one

    @classmethod
    def of(cls, u: Basis, v: Basis, net: Floats) -> "Patch":
        """Return the patch that has this `net`."""
        return cls(u, v, net) if net.shape[2] == 3 else cls(u, v, net[..., :3] / net[..., 3:], net[..., 3])

    @property
    def net(self) -> Floats:
        """The control points, or for a rational patch the homogeneous ones, which have four coordinates."""
        return homogeneous(self.points, self.weights)

    def grid(self, u: Floats, v: Floats, du: int = 0, dv: int = 0) -> Floats:
        """Return the surface, or a derivative, at every pair of u (M,) and v (N,), as (M, N, 3)."""
        return projected(lambda i, j: evaluate_grid(self.net[None], self.u.at(u, i), self.v.at(v, j))[0], du, dv)

    def side(self, number: int) -> tuple[Basis, Floats, Floats | None]:
        """Return the basis, control points and weights of a side's curve, in the direction that the side runs."""
        basis = (self.u, self.v, self.u.reversed(), self.v.reversed())[number]
        weights = None if self.weights is None else np.rot90(self.weights, -number)[:, 0]
        return basis, np.rot90(self.points, -number)[:, 0], weights

    def turned(self, side: int) -> "Patch":
        """Return the same surface with that side as side 0."""
        if side == 0:
            return self
        weights = None if self.weights is None else self.weights.T[:, ::-1]
        return Patch(self.v, self.u.reversed(), self.points.transpose(1, 0, 2)[:, ::-1], weights).turned(side - 1)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Patch":
        """Return a copy that is scaled about the origin and then translated."""
        return replace(self, points=self.points * factor + then_add)

    def in_bases(self, u: Basis, v: Basis) -> "Patch":
        """Return the same surface in other bases, whose spaces must contain this patch's."""
        return Patch.of(u, v, evaluate_grid(self.net[None], self.u.into(u), self.v.into(v))[0])

    def bezier(self) -> "Patch":
        """Return the same surface in piecewise Bézier form."""
        return self.in_bases(self.u.bezier(), self.v.bezier())


@dataclass(frozen=True, eq=False)
class PatchGroup:
    """The patches that have the same bases, stacked so that they evaluate together."""

    u: Basis
    v: Basis
    members: Ints  # (P,)
    points: Floats  # (P, u.size, v.size, 3)
    nets: Floats  # the same, or with weights the homogeneous points

    def __getitem__(self, chosen: Bools) -> "PatchGroup":
        points = self.points.compress(chosen, axis=0)
        nets = points if self.nets.shape[-1] == 3 else self.nets[chosen]
        return PatchGroup(self.u, self.v, self.members[chosen], points, nets)

    @cached_property
    def columns(self) -> Floats:
        """The control points as (3, u.size, v.size, P), so that each operation runs along all members at once."""
        return np.ascontiguousarray(self.points.transpose(3, 1, 2, 0))

    def grid(self, u: Floats, v: Floats, du: int = 0, dv: int = 0) -> Floats:
        """Return `Patch.grid` of each member, as (P, M, N, 3)."""
        return projected(lambda i, j: evaluate_grid(self.nets, self.u.at(u, i), self.v.at(v, j)), du, dv)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "PatchGroup":
        points = self.points * factor + then_add
        nets = points if self.nets.shape[-1] == 3 else homogeneous(points, self.nets[..., 3])
        return replace(self, points=points, nets=nets)

    def cone_volumes(self, apex: Floats) -> Floats:
        """Return the signed volume of the cone over each member, by a quadrature that is exact for polynomials."""
        (u, u_weights), (v, v_weights) = (one.quadrature((3 * one.degree + 1) // 2) for one in (self.u, self.v))
        if self.nets.shape[-1] == 4:
            flux = dot(self.grid(u, v) - apex, cross(self.grid(u, v, du=1), self.grid(u, v, dv=1)))
            return flux @ v_weights @ u_weights / 3
        along_u, along_v = np.stack([self.u.at(u), self.u.at(u, 1)]), np.stack([self.v.at(v), self.v.at(v, 1)])
        weights, volumes = np.outer(u_weights, v_weights).ravel() / 3, []
        for start in range(0, len(self.members), step := 1 + _CACHED_SAMPLES // len(weights)):
            # With the members last, every product is one large matrix, and every coordinate is contiguous.
            nets = np.ascontiguousarray((self.points[start : start + step] - apex).transpose(3, 1, 2, 0))
            rows = (along_u[:, None] @ nets.reshape(3, self.u.size, -1)).reshape(2, 3, len(u), self.v.size, -1)
            (x, y, z), (a, b, c), (d, e, f) = along_v[0] @ rows[0], along_v[0] @ rows[1], along_v[1] @ rows[0]
            flux = x * (b * f - c * e) + y * (c * d - a * f) + z * (a * e - b * d)
            volumes.append(weights @ flux.reshape(len(weights), -1))
        return np.concatenate(volumes)


def patches_of(groups: Sequence[PatchGroup]) -> tuple[Patch, ...]:
    """Return the members of groups that hold every patch once, in the order of their numbers."""
    patches: list[Patch] = []
    for group in groups:
        weights = repeat(None) if group.nets.shape[-1] == 3 else group.nets[..., 3]
        patches += map(Patch, repeat(group.u), repeat(group.v), group.points, weights)
    return tuple(map(patches.__getitem__, np.argsort(np.concatenate([group.members for group in groups])).tolist()))


def homogeneous(points: Floats, weights: Floats | None) -> Floats:
    """Return (w x, w y, w z, w) for each point, or the points themselves if there are no weights."""
    return points if weights is None else np.concatenate([points * weights[..., None], weights[..., None]], axis=-1)


def projected(spline: Callable[[int, int], Floats], du: int, dv: int) -> Floats:
    """Return a derivative of a surface from the derivatives `spline(du, dv)` of its net, by the Leibniz rule.

    A net of three coordinates is polynomial, and its derivative is returned as it is.
    """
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
