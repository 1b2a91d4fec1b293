"""Patches and how they are joined."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, partial
from itertools import product
from typing import Any, Self

import numpy as np

from ..arrays import Floats, Ints
from ..mesh.columns import as_columns
from ..parallel import apart
from .blocks import Block, arrange_blocks, block_surfaces, inner_sides
from .face_tags import FaceTags
from .patch import GroupedPatches, Patch, PatchGroup, groups_of
from .pieces import Pieces
from .topology import QuadTopology

_PRECISION = 1e-10  # of the size: far above the rounding of a fit, and far below what a CAD system resolves
_ROUNDING = 1e-14  # of the largest coordinate


@dataclass(frozen=True, eq=False)
class Brep:
    """Patch q lies over quad q.

    Two patches that share an edge trace the same curve at the same speed along it, although one may have more knots.
    Normals point out of the material, so a cavity's shell has a negative volume.
    """

    patches: Sequence[Patch]
    topology: QuadTopology
    features: FaceTags | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A few groups are pickled far faster than thousands of patches."""
        own = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "patches"}
        return own | {"groups": self.groups}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, patches=GroupedPatches(state["groups"]))

    @cached_property
    def tags(self) -> FaceTags:
        """The tags of the faces, which are empty for a model without features."""
        return self.features or FaceTags.none(len(self.patches))

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The rectangles of quads that the user sees as one patch each. Without `tags.block_of`, single quads."""
        return _blocks(self.topology, self.block_of.astype(np.int64).tobytes())

    @cached_property
    def block_of(self) -> Ints:
        """The block (Q,) of each quad."""
        return np.arange(len(self.patches)) if self.tags.block_of is None else self.tags.block_of

    @cached_property
    def surfaces(self) -> tuple[Patch, ...]:
        """Each block as one surface. These are the patches that the user counts, edits and exports."""
        if self.tags.block_of is None:
            return tuple(self.patches)
        return tuple(block_surfaces(self.blocks, self.groups, self.precision))

    def surfaces_apart(self) -> Callable[[], tuple[Patch, ...]]:
        """Have the `surfaces` worked out on a second core, and return the function that waits for them."""
        if self.tags.block_of is None or "surfaces" in vars(self):
            return lambda: self.surfaces
        joined = apart(partial(block_surfaces, self.blocks, self.groups, self.precision))
        return lambda: vars(self).setdefault("surfaces", tuple(joined()))

    def split(self, block: int, surface: Patch) -> dict[int, Patch]:
        """Return, by quad, the patches with which a block has that surface. Those that need not change are the same."""
        if self.tags.block_of is None:
            return {block: surface}
        if surface is self.surfaces[block]:
            return {quad: self.patches[quad] for quad in (self.blocks[block].cells.ravel() // 4).tolist()}
        return self.blocks[block].split(surface, self.patches, self.precision)

    def blocks_at(self, quads: Ints) -> tuple[int, ...]:
        """Return the sorted blocks of these quads, which are the numbers by which the user knows them."""
        return tuple(np.unique(self.block_of[quads]).tolist())

    @cached_property
    def precision(self) -> float:
        """The distance below which a change of shape is only rounding."""
        low, high = self.boxes[0].min(axis=1), self.boxes[1].max(axis=1)
        return float(_PRECISION * (high - low).max() + _ROUNDING * max(high.max(), -low.min()))

    @cached_property
    def boxes(self) -> Floats:
        """The lowest and the highest coordinates (2, 3, Q) of each patch's control points."""
        boxes = np.empty((2, 3, len(self.patches)))
        for group in self.groups:
            points = group.columns.reshape(3, -1, len(group.members))
            boxes[0][:, group.members], boxes[1][:, group.members] = points.min(axis=1), points.max(axis=1)
        return boxes

    @cached_property
    def groups(self) -> tuple[PatchGroup, ...]:
        """The patches, grouped by their bases and by whether they are rational."""
        return groups_of(self.patches)

    def grouped_as(self, groups: tuple[PatchGroup, ...]) -> Self:
        """Return the model, which need not work out its `groups`: these hold its patches."""
        vars(self)["groups"] = groups
        return self

    def groups_among(self, patches: Ints) -> list[PatchGroup]:
        """Return the groups, restricted to these patches."""
        is_wanted = np.zeros(len(self.patches), dtype=bool)
        is_wanted[patches] = True
        parts = ((group, is_wanted[group.members]) for group in self.groups)
        return [one if own.all() else one[own] for one, own in parts if own.any()]

    @cached_property
    def corners(self) -> Floats:
        """The position (C, 3) of each corner."""
        positions = np.empty((self.topology.corner_count, 3))
        for group in self.groups:
            positions[self.topology.quads[group.members]] = group.points[:, [0, -1, -1, 0], [0, 0, -1, -1]]
        return positions

    def along_sides(self, halves: Ints, t: Floats, derivatives: tuple[tuple[int, int], ...] = ((0, 0),)) -> Floats:
        """Return the `derivatives` (D, 3, N, H) at the parameters t (N,) along each of H different half-edges."""
        row_of = np.full(4 * len(self.patches), -1)
        row_of[halves] = np.arange(len(halves))
        parts, rows = [np.empty((len(derivatives), 3, len(t), 0))], [halves[:0]]
        for group, side in product(self.groups, range(4)):
            own = row_of[4 * group.members + side]
            if (is_wanted := own >= 0).any():
                parts.append((group if is_wanted.all() else group[is_wanted]).along_side(side, t, derivatives))
                rows.append(own[is_wanted])
        return np.concatenate(parts, axis=3).take(np.concatenate(rows).argsort(), axis=3)

    def evaluate(self, patch: Ints, uv: Floats, derivatives: tuple[tuple[int, int], ...] = ((0, 0),)) -> Floats:
        """Return the (du, dv) `derivatives` of the patches (N,) at uv (N, 2) in the unit square, as (D, N, 3)."""
        columns = self._pieces.evaluate(patch, as_columns(uv), derivatives)
        rows = np.empty((len(derivatives), len(patch), 3))
        for axis in range(3):
            rows[..., axis] = columns[:, axis]
        return rows

    def evaluate_columns(self, patch: Ints, uv: Floats, derivatives: tuple[tuple[int, int], ...] = ((0, 0),)) -> Floats:
        """Return what `evaluate` does, for uv (2, N) and as (D, 3, N)."""
        return self._pieces.evaluate(patch, uv, derivatives)

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self.groups)

    def shell_volumes(self, centre: Floats | None = None) -> Floats:
        """Return the signed volume of each shell, by the divergence theorem with Gauss quadrature.

        It is exact for polynomial patches, and for an open shell is that of the cone from `centre`.
        """
        cones = self._central_cones if centre is None else self.cone_volumes(centre, self.groups)
        return np.bincount(self.topology.shell_of, cones).astype(np.float64)

    @cached_property
    def _central_cones(self) -> Floats:
        return self.cone_volumes(self.corners.mean(axis=0), self.groups)

    def cone_volumes(self, apex: Floats, groups: Sequence[PatchGroup]) -> Floats:
        """Return the signed volume (Q,) of the cone from `apex` over each patch in these groups, and 0 for others."""
        volumes = np.zeros(len(self.patches))
        for group in groups:
            volumes[group.members] = group.cone_volumes(apex)
        return volumes

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Brep":
        """Return a copy that is scaled about the origin by a positive factor and then translated."""
        groups = tuple(group.scaled(factor, then_add) for group in self.groups)
        features = self.features and self.features.scaled(factor, then_add)
        return Brep(GroupedPatches(groups), self.topology, features).grouped_as(groups)


@lru_cache(maxsize=1)
def _blocks(topology: QuadTopology, numbers: bytes) -> tuple[Block, ...]:
    """All the models of a fit have the same."""
    block_of = np.frombuffer(numbers, dtype=np.int64)
    return arrange_blocks(topology, block_of, inner_sides(topology, block_of))
