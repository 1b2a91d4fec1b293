"""One tensor-product NURBS patch over the unit square.

Corners 0 to 3 are at (u, v) = (0, 0), (1, 0), (1, 1), (0, 1). Side k runs from corner k to corner k + 1,
which is counter-clockwise seen from outside: Su x Sv points out of the material.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product, repeat
from math import comb
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..mesh.columns import cross_columns, dot_columns
from .basis import Basis

SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
_CACHED_SAMPLES = 8192  # that are worked on at once


@dataclass(frozen=True, eq=False, init=False)
class Patch:
    """A tensor-product B-spline surface, which is rational if it has weights."""

    u: Basis
    v: Basis
    points: Floats  # (u.size, v.size, 3)
    weights: Floats | None = None  # (u.size, v.size), unless all are one

    def __init__(self, u: Basis, v: Basis, points: Floats, weights: Floats | None = None) -> None:
        # A fit makes thousands at each step, and the generated method of a frozen class takes twice as long.
        own = self.__dict__
        own["u"], own["v"], own["points"], own["weights"] = u, v, points, weights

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

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return PatchGroup, (self.u, self.v, self.members, self.points, self.nets)  # without the columns

    def __getitem__(self, chosen: Bools) -> "PatchGroup":
        points = self.points.compress(chosen, axis=0)
        nets = points if self.nets.shape[-1] == 3 else self.nets[chosen]
        return PatchGroup(self.u, self.v, self.members[chosen], points, nets)

    @cached_property
    def columns(self) -> Floats:
        """The control points as (3, u.size, v.size, P), so that each operation runs along all members at once."""
        return np.ascontiguousarray(self.points.transpose(3, 1, 2, 0))

    @property
    def net_columns(self) -> Floats:
        """The `nets`, laid out like `columns`."""
        return self.columns if self.nets.shape[-1] == 3 else np.ascontiguousarray(self.nets.transpose(3, 1, 2, 0))

    def grid(self, u: Floats, v: Floats, du: int = 0, dv: int = 0) -> Floats:
        """Return `Patch.grid` of each member, as (P, M, N, 3)."""
        return projected(lambda i, j: evaluate_grid(self.nets, self.u.at(u, i), self.v.at(v, j)), du, dv)

    def grid_columns(self, u: Floats, v: Floats, derivatives: Sequence[tuple[int, int]] = ((0, 0),)) -> list[Floats]:
        """Return the (du, dv) `derivatives` of each member at every pair of u (M,) and v (N,), each as (3, M, N, P)."""
        nets = self.net_columns
        if len(u) <= len(v):
            rows = cache(lambda du: along_u(self.u.at(u, du), nets))
            spline = cache(lambda du, dv: (self.v.at(v, dv) @ rows(du)).transpose(1, 2, 3, 0))
        else:
            columns = cache(lambda dv: self.v.at(v, dv) @ nets)
            spline = cache(lambda du, dv: along_u(self.u.at(u, du), columns(dv)).transpose(1, 2, 3, 0))
        return [projected(spline, *derivative).transpose(3, 0, 1, 2) for derivative in derivatives]

    def along_side(self, side: int, t: Floats, derivatives: Sequence[tuple[int, int]] = ((0, 0),)) -> Floats:
        """Return the `derivatives` (D, 3, N, P) of each member at the parameters t (N,) along that side."""
        t, across = t if side < 2 else 1 - t, np.array([float(side in (1, 2))])
        found = self.grid_columns(across, t, derivatives) if side % 2 else self.grid_columns(t, across, derivatives)
        return np.array(found).reshape(len(found), 3, len(t), -1)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "PatchGroup":
        points = self.points * factor + then_add
        nets = points if self.nets.shape[-1] == 3 else homogeneous(points, self.nets[..., 3])
        return replace(self, points=points, nets=nets)

    def cone_volumes(self, apex: Floats) -> Floats:
        """Return the signed volume of the cone over each member, by a quadrature that is exact for polynomials."""
        (u, u_weights), (v, v_weights) = (one.quadrature((3 * one.degree + 1) // 2) for one in (self.u, self.v))
        weights = np.outer(u_weights, v_weights).ravel() / 3
        if self.nets.shape[-1] == 4:
            points, du, dv = self.grid_columns(u, v, ((0, 0), (1, 0), (0, 1)))
            flux = dot_columns(points - apex[:, None, None, None], cross_columns(du, dv))
            return np.asarray(weights @ flux.reshape(len(weights), -1))
        at_u, slope_u, at_v, slope_v = self.u.at(u), self.u.at(u, 1), self.v.at(v), self.v.at(v, 1)
        volumes = []
        for start in range(0, len(self.members), step := 1 + _CACHED_SAMPLES // len(weights)):
            nets = self.columns[..., start : start + step] - apex[:, None, None, None]
            rows = at_v @ nets
            normals = cross_columns(along_u(slope_u, rows), along_u(at_u, slope_v @ nets))
            volumes.append(weights @ dot_columns(along_u(at_u, rows), normals).reshape(len(weights), -1))
        return np.concatenate(volumes)


def groups_of(patches: Sequence[Patch]) -> tuple[PatchGroup, ...]:
    """Return the patches, grouped by their bases and by whether they are rational."""
    members: dict[tuple[Basis, Basis, bool], list[int]] = {}
    for number, patch in enumerate(patches):
        members.setdefault((patch.u, patch.v, patch.weights is None), []).append(number)
    groups = []
    for (u, v, plain), numbers in members.items():
        points = np.array([patches[number].points for number in numbers])
        nets = points if plain else np.array([patches[number].net for number in numbers])
        groups.append(PatchGroup(u, v, np.array(numbers), points, nets))
    return tuple(groups)


def patches_of(groups: Sequence[PatchGroup]) -> tuple[Patch, ...]:
    """Return the members of groups that hold every patch once, in the order of their numbers."""
    patches: list[Patch] = []
    for group in groups:
        weights = repeat(None) if group.nets.shape[-1] == 3 else group.nets[..., 3]
        patches += map(Patch, repeat(group.u), repeat(group.v), group.points, weights)
    return tuple(map(patches.__getitem__, np.argsort(np.concatenate([group.members for group in groups])).tolist()))


class GroupedPatches(Sequence[Patch]):
    """The `patches_of` some groups, made when one is first read. Most models of a fit are only read by group."""

    def __init__(self, groups: Sequence[PatchGroup]) -> None:
        self._groups, self._count = groups, sum(len(group.members) for group in groups)

    @cached_property
    def _patches(self) -> tuple[Patch, ...]:
        return patches_of(self._groups) if self._groups else ()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Patch]:
        return iter(self._patches)

    def __getitem__(self, which: Any) -> Any:
        return self._patches[which]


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


def evaluate_grid(nets: Floats, along_u: Floats, along_v: Floats, out: Floats | None = None) -> Floats:
    """Combine nets (P, A, B, K) by the matrices (M, A) and (N, B) into (P, M, N, K), kept in `out` (P, M, N K)."""
    count, rows, columns, width = nets.shape
    spread = (along_v.T[:, None, :, None] * np.eye(width)[:, None]).reshape(columns * width, -1)
    partial = nets.reshape(count * rows, columns * width) @ spread
    return np.matmul(along_u, partial.reshape(count, rows, -1), out=out).reshape(count, len(along_u), -1, width)


def along_u(matrix: Floats, nets: Floats) -> Floats:
    """Combine the rows of the nets (K, A, B, N) by the matrix (M, A)."""
    return (matrix @ nets.reshape(*nets.shape[:2], -1)).reshape(len(nets), len(matrix), *nets.shape[2:])
