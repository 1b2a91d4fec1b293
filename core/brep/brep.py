"""Patches and how they are joined."""

from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, dot
from .basis import Basis
from .detail import Detail
from .patch import Patch, evaluate_grid, projected
from .topology import QuadTopology

_CHUNK = 8192  # points evaluated at once, so that their gathered nets stay in the cache


@dataclass(frozen=True, eq=False)
class PatchGroup:
    """The patches that have the same bases, stacked so that they evaluate together."""

    u: Basis
    v: Basis
    members: Ints  # (P,)
    points: Floats  # (P, u.size, v.size, 3)
    nets: Floats  # the same, or with weights the homogeneous points

    def __getitem__(self, chosen: Bools) -> "PatchGroup":
        return PatchGroup(self.u, self.v, self.members[chosen], self.points[chosen], self.nets[chosen])

    def grid(self, u: Floats, v: Floats, du: int = 0, dv: int = 0) -> Floats:
        """(P, M, N, 3): see `Patch.grid`."""
        return projected(lambda i, j: evaluate_grid(self.nets, self.u.at(u, i), self.v.at(v, j)), du, dv)


@dataclass(frozen=True, eq=False)
class Brep:
    """Patch q lies over quad q.

    Two patches that share an edge trace the same curve at the same speed along it, although one may have more knots.
    Normals point out of the material, so a cavity's shell has a negative volume.
    """

    patches: tuple[Patch, ...]
    topology: QuadTopology
    features: Detail | None = None

    @cached_property
    def detail(self) -> Detail:
        return self.features or Detail.none(len(self.patches))

    @cached_property
    def groups(self) -> tuple[PatchGroup, ...]:
        members: dict[tuple[Basis, Basis, bool], list[int]] = {}
        for number, patch in enumerate(self.patches):
            members.setdefault((patch.u, patch.v, patch.weights is None), []).append(number)
        groups = []
        for (u, v, plain), numbers in members.items():
            points = np.stack([self.patches[number].points for number in numbers])
            nets = points if plain else np.stack([self.patches[number].net for number in numbers])
            groups.append(PatchGroup(u, v, np.array(numbers), points, nets))
        return tuple(groups)

    def groups_among(self, patches: Ints) -> list[PatchGroup]:
        """The groups of these patches alone."""
        parts = ((group, np.isin(group.members, patches)) for group in self.groups)
        return [one[own] for one, own in parts if own.any()]

    @cached_property
    def corners(self) -> Floats:
        """(C, 3) the position of each corner."""
        positions = np.empty((self.topology.corner_count, 3))
        for group in self.groups:
            positions[self.topology.quads[group.members]] = group.points[:, [0, -1, -1, 0], [0, 0, -1, -1]]
        return positions

    def evaluate(self, patch: Ints, uv: Floats, derivatives: tuple[tuple[int, int], ...] = ((0, 0),)) -> Floats:
        """(D, N, 3): the given (du, dv) derivatives of patch (N,) at uv (N, 2)."""
        out = np.empty((len(derivatives), len(patch), 3))
        place = np.empty(len(self.patches), dtype=np.int64)
        for group in self.groups:
            place[:] = -1
            place[group.members] = np.arange(len(group.members))
            rows = np.flatnonzero(place[patch] >= 0)
            for start in range(0, len(rows), _CHUNK):
                chunk = rows[start : start + _CHUNK]
                out[:, chunk] = _evaluate(group, place[patch[chunk]], uv[chunk], derivatives)
        return out

    def shell_volumes(self) -> Floats:
        """The exact volume that each shell encloses. It means nothing for an open shell."""
        centre = self.corners.mean(axis=0)
        volumes = np.empty(len(self.patches))
        for group in self.groups:
            u, u_weights = group.u.quadrature((3 * group.u.degree + 1) // 2)
            v, v_weights = group.v.quadrature((3 * group.v.degree + 1) // 2)
            flux = dot(group.grid(u, v) - centre, cross(group.grid(u, v, du=1), group.grid(u, v, dv=1)))
            volumes[group.members] = flux @ v_weights @ u_weights / 3
        return np.bincount(self.topology.shell_of, volumes).astype(np.float64)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Brep":
        """A copy, scaled about the origin by a positive factor and then moved."""
        patches = tuple(patch.scaled(factor, then_add) for patch in self.patches)
        return Brep(patches, self.topology, self.features and self.features.scaled(factor, then_add))


def _evaluate(group: PatchGroup, member: Ints, uv: Floats, derivatives: tuple[tuple[int, int], ...]) -> Floats:
    """Use only the control points whose support holds each (u, v)."""
    along_u, along_v = cache(partial(group.u.window, uv[:, 0])), cache(partial(group.v.window, uv[:, 1]))
    rows, columns, width = along_u(derivatives[0][0])[0], along_v(derivatives[0][1])[0], group.nets.shape[-1]
    index = ((member[:, None] * group.u.size + rows) * group.v.size)[:, :, None] + columns[:, None, :]
    nets = np.take(group.nets.reshape(-1, width), index, axis=0).reshape(len(uv), group.u.degree + 1, -1)
    curves = cache(lambda du: (along_u(du)[1][:, None] @ nets).reshape(len(uv), -1, width))
    spline = cache(lambda du, dv: (along_v(dv)[1][:, None] @ curves(du))[:, 0])
    return np.stack([projected(spline, du, dv) for du, dv in derivatives])
