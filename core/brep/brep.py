"""Patches and how they are joined."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, cross, dot
from .basis import Basis
from .detail import Detail
from .patch import Patch, evaluate_grid
from .topology import QuadTopology

_CHUNK = 8192  # points evaluated at once, so that their gathered nets stay in the cache


@dataclass(frozen=True, eq=False)
class PatchGroup:
    """The patches that have the same bases, stacked so that they evaluate together."""

    u: Basis
    v: Basis
    members: Ints  # (P,)
    points: Floats  # (P, u.size, v.size, 3)

    def grid(self, u: Floats, v: Floats, du: int = 0, dv: int = 0) -> Floats:
        """(P, M, N, 3): see `Patch.grid`."""
        return evaluate_grid(self.points, self.u.at(u, du), self.v.at(v, dv))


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
        members: dict[tuple[Basis, Basis], list[int]] = {}
        for number, patch in enumerate(self.patches):
            members.setdefault((patch.u, patch.v), []).append(number)
        return tuple(
            PatchGroup(u, v, np.array(numbers), np.stack([self.patches[number].points for number in numbers]))
            for (u, v), numbers in members.items()
        )

    def groups_among(self, patches: Ints) -> list[PatchGroup]:
        """The groups of these patches alone."""
        parts = ((group, np.isin(group.members, patches)) for group in self.groups)
        return [replace(one, members=one.members[own], points=one.points[own]) for one, own in parts if own.any()]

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
        patches = tuple(Patch(patch.u, patch.v, patch.points * factor + then_add) for patch in self.patches)
        return Brep(patches, self.topology, self.features and self.features.scaled(factor, then_add))


def _evaluate(group: PatchGroup, member: Ints, uv: Floats, derivatives: tuple[tuple[int, int], ...]) -> Floats:
    """Use only the control points whose support holds each (u, v)."""
    windows, values = [], []
    for axis, basis in enumerate((group.u, group.v)):
        found = {order: basis.window(uv[:, axis], order) for order in {d[axis] for d in derivatives}}
        windows.append(found[derivatives[0][axis]][0])
        values.append({order: along for order, (_, along) in found.items()})
    index = ((member[:, None] * group.u.size + windows[0]) * group.v.size)[:, :, None] + windows[1][:, None, :]
    nets = np.take(group.points.reshape(-1, 3), index, axis=0).reshape(len(uv), group.u.degree + 1, -1)
    curves = {du: (along[:, None] @ nets).reshape(len(uv), -1, 3) for du, along in values[0].items()}
    return np.stack([(values[1][dv][:, None] @ curves[du])[:, 0] for du, dv in derivatives])
