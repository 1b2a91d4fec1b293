"""The patches being fitted, as flat arrays. Nets are (3, N) and sample values (3, M): coordinates come first."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints, expand, record
from ..brep.patch import Patch
from .g1_space import G1Space
from .patch_operators import PatchOperators, patch_operators


@record
class Group:
    operators: PatchOperators
    members: Ints
    controls: slice
    samples: slice

    def nets(self, controls: Floats) -> Floats:
        return controls[:, self.controls].reshape(-1, self.operators.basis.size**2)


class ActivePatches:
    """The `active` patches, sorted by their operators. All others stay, and so do the seams with them."""

    def __init__(self, g1_space: G1Space, levels: Ints, active: Ints, smoothing: Floats) -> None:
        self.g1_space = g1_space
        self.levels = levels
        keys = np.column_stack([levels, smoothing, g1_space.loft_of >= 0])
        kinds, kind_of = np.unique(keys[active], axis=0, return_inverse=True)
        self.members = active[np.argsort(kind_of.ravel(), kind="stable")]
        self.groups: list[Group] = []
        self.first_control, self.first_sample = np.full((2, len(levels)), -1)
        self.control_count = self.sample_count = 0
        for number, (level, stiffness, is_lofted) in enumerate(kinds.tolist()):
            operators = patch_operators(g1_space.spline_space, int(level), stiffness, bool(is_lofted))
            members = active[kind_of.ravel() == number]
            controls = self.control_count + np.arange(len(members) + 1) * operators.basis.size**2
            samples = self.sample_count + np.arange(len(members) + 1) * (operators.cells + 1) ** 2
            self.groups.append(Group(operators, members, slice(*controls[[0, -1]]), slice(*samples[[0, -1]])))
            self.first_control[members] = controls[:-1]
            self.first_sample[members] = samples[:-1]
            self.control_count = int(controls[-1])
            self.sample_count = int(samples[-1])

    def gather(self, patches: Sequence[Patch] | Mapping[int, Patch]) -> Floats:
        """Collect the controls of the active patches."""
        return np.concatenate([patches[member].points.reshape(-1, 3) for member in self.members]).T.copy()

    def patches(self, controls: Floats) -> dict[int, Patch]:
        """Make the active patches of the controls, by their numbers."""
        patches = {}
        for group in self.groups:
            basis = group.operators.basis
            nets = controls[:, group.controls].T.reshape(-1, basis.size, basis.size, 3).copy()
            for member, net in zip(group.members.tolist(), nets, strict=True):
                patches[member] = Patch(basis, basis, net)
        return patches

    def sample(self, controls: Floats, du: int = 0, dv: int = 0) -> Floats:
        """Evaluate a derivative on each patch's grid of samples."""
        out = np.empty((3, self.sample_count))
        for group in self.groups:
            at = group.operators.at_nodes
            out[:, group.samples] = _apply(controls[:, group.controls], at[du], at[dv])
        return out

    def sample_transpose(self, forces: Floats, du: int = 0, dv: int = 0) -> Floats:
        """The transpose of `sample`."""
        out = np.empty((3, self.control_count))
        for group in self.groups:
            at = group.operators.at_nodes
            out[:, group.controls] = _apply(forces[:, group.samples], at[du].T, at[dv].T)
        return out

    def fairing(self, controls: Floats) -> Floats:
        """Half the gradient of the fairing energy."""
        out = np.empty_like(controls)
        for group in self.groups:
            out[:, group.controls] = (group.nets(controls) @ group.operators.fairing).reshape(3, -1)
        return out

    def rows(self, patch: Ints, uv: Floats, du: int = 0, dv: int = 0) -> csr_array:
        """The matrix (K, N) that evaluates a derivative of active patches (K,) at uv (K, 2)."""
        order = self.g1_space.spline_space.degree + 1
        values = np.empty((len(patch), order, order))
        columns = np.empty((len(patch), order, order), dtype=np.int64)
        for level in np.unique(self.levels[patch]):
            here = np.flatnonzero(self.levels[patch] == level)
            basis = self.g1_space.spline_space.basis(level)
            i, along_u = basis.window(uv[here, 0], du)
            j, along_v = basis.window(uv[here, 1], dv)
            values[here] = along_u[:, :, None] * along_v[:, None]
            columns[here] = (self.first_control[patch[here], None] + i * basis.size)[:, :, None] + j[:, None]
        starts = np.arange(len(patch) + 1) * order**2
        return csr_array((values.ravel(), columns.ravel(), starts), shape=(len(patch), self.control_count))

    @cached_property
    def sample_patch(self) -> Ints:
        return self.members[expand(np.diff(self.first_sample[self.members], append=self.sample_count))[0]]

    @cached_property
    def sample_uv(self) -> Floats:
        grids = [np.stack(np.meshgrid(*[group.operators.nodes] * 2, indexing="ij"), axis=-1) for group in self.groups]
        return self._for_each_member([grid.reshape(-1, 2) for grid in grids])

    @cached_property
    def sample_weight(self) -> Floats:
        """Each patch's weights sum to one, so that a small patch is fitted as closely, for its size, as a large one."""
        return self._for_each_member([np.outer(*[group.operators.weights] * 2).ravel() for group in self.groups])

    def mean_by_patch(self, values: Floats) -> Floats:
        """For each sample, the mean of the values over its patch."""
        return np.bincount(self.sample_patch, self.sample_weight * values).astype(np.float64)[self.sample_patch]

    def _for_each_member(self, values: list[Floats]) -> Floats:
        return np.concatenate([one for one, group in zip(values, self.groups, strict=True) for _ in group.members])


def _apply(values: Floats, along_u: Floats, along_v: Floats) -> Floats:
    size = along_u.shape[1]
    return (along_u @ (values.reshape(-1, size) @ along_v.T).reshape(-1, size, len(along_v))).reshape(3, -1)
