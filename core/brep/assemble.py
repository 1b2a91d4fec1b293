"""Models made of patches that a user has moved, reshaped, deleted or copied."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, norm
from ..mesh.connectivity import components, next_half_edge
from .blocks import inner_sides
from .brep import Brep
from .face_tags import FaceTags
from .patch import Patch
from .primitives import Primitive
from .topology import QuadTopology

_LARGEST_GAP = 5e-7  # of the longest side: a few roundings of Blender's single precision


def assemble(patches: Mapping[int, Patch], stored: Brep) -> Brep:
    """Join the patches, given by quad number, along those seams of `stored` where they still meet.

    There must be at least one. An exact face stays exact only while all its patches are the stored objects.
    A block that has lost a patch or a seam falls apart into its quads.
    """
    topology = stored.topology
    numbers = np.array(sorted(patches))
    halves = (4 * numbers[:, None] + np.arange(4)).ravel()
    renumbered = np.full(len(topology.twin) + 1, -1)  # the last entry serves the twin -1
    renumbered[halves] = np.arange(len(halves))
    twin = renumbered[topology.twin[halves]]

    kept = tuple(patches[number] for number in numbers)
    sides = side_points(Brep(kept, topology), 2 * max(max(patch.points.shape) for patch in kept) + 1)
    gaps = norm(sides - sides[twin, ::-1]).max(axis=1)
    size = np.ptp(sides.reshape(-1, 3), axis=0).max()
    twin[~(gaps <= _LARGEST_GAP * size)] = -1
    changed = [patches.get(number) is not patch for number, patch in enumerate(stored.patches)]
    tags = stored.tags.keeping(~np.isin(np.arange(len(stored.tags.primitives)), stored.tags.primitive_of[changed]))
    tags = replace(tags, primitive_of=tags.primitive_of[numbers], creases=tags.creases[halves] & (twin >= 0))
    if tags.block_of is not None:
        tags = replace(tags, block_of=_whole_blocks(stored, numbers, halves[twin >= 0]))
    if np.array_equal(twin, topology.twin):
        return Brep(kept, topology, tags)

    joined = np.flatnonzero(twin >= 0)
    corners = components(np.stack([joined, next_half_edge(twin[joined], 4)], axis=1), len(twin))
    return Brep(kept, QuadTopology(corners.reshape(-1, 4), twin), tags)


def unjoined(patches: Sequence[Patch]) -> Brep:
    """Return a model in which each patch is a shell of its own."""
    corners = np.arange(4 * len(patches))
    return Brep(tuple(patches), QuadTopology(corners.reshape(-1, 4), np.full_like(corners, -1)))


def _whole_blocks(stored: Brep, quads: Ints, joined: Ints) -> Ints:
    """The new block of each of these stored quads, of whose half-edges only `joined` still have a twin."""
    is_torn = inner_sides(stored.topology, stored.block_of)
    is_torn[joined] = False
    block_of = stored.block_of[quads]
    is_broken = np.isin(block_of, stored.block_of[np.flatnonzero(is_torn) // 4])
    return np.unique(np.where(is_broken, len(stored.patches) + quads, block_of), return_inverse=True)[1]


def side_points(brep: Brep, count: int) -> Floats:
    """Return points (4 Q, count, 3) at even parameter steps along each half-edge."""
    return np.ascontiguousarray(brep.along_sides(np.arange(4 * len(brep.patches)), np.linspace(0, 1, count))[0].T)


def moved(patch: Patch, matrix: Floats) -> Patch:
    """Return the image of the patch under a 4 x 4 affine map."""
    return Patch(patch.u, patch.v, patch.points @ matrix[:3, :3].T + matrix[:3, 3], patch.weights)


def placed(brep: Brep, matrix: Floats) -> Brep:
    """Return the image of the model under an invertible 4 x 4 affine map, still facing outward if that mirrors.

    A primitive that the map distorts is dropped, and its patches become ordinary faces.
    """
    patches = tuple(moved(patch, matrix) for patch in brep.patches)
    primitives = [primitive.placed(matrix) for primitive in brep.tags.primitives]
    tags = brep.tags.keeping(np.array([primitive is not None for primitive in primitives], dtype=bool))
    tags = replace(tags, primitives=tuple(primitive for primitive in primitives if primitive))
    if np.linalg.det(matrix[:3, :3]) > 0:
        return Brep(patches, brep.topology, tags)
    # Swapping u and v turns side k into side 3 - k.
    twin = brep.topology.twin.reshape(-1, 4)[:, ::-1].ravel()
    topology = QuadTopology(brep.topology.quads[:, [0, 3, 2, 1]], np.where(twin < 0, -1, twin ^ 3))
    return Brep(
        tuple(Patch.of(patch.v, patch.u, patch.net.transpose(1, 0, 2)) for patch in patches),
        topology,
        replace(tags, creases=tags.creases.reshape(-1, 4)[:, ::-1].ravel()),
    )


def together(breps: Sequence[Brep]) -> Brep:
    """Return one model that holds the shells of all. Nothing is sewn."""
    quads = []
    twins = []
    primitive_of = []
    corners = 0
    halves = 0
    primitives: tuple[Primitive, ...] = ()
    for brep in breps:
        topology = brep.topology
        quads.append(topology.quads + corners)
        twins.append(np.where(topology.twin < 0, -1, topology.twin + halves))
        primitive_of.append(np.where(brep.tags.primitive_of < 0, -1, brep.tags.primitive_of + len(primitives)))
        primitives += brep.tags.primitives
        corners = corners + topology.corner_count
        halves = halves + len(topology.twin)
    patches = tuple(patch for brep in breps for patch in brep.patches)
    creases = np.concatenate([one.tags.creases for one in breps])
    in_blocks = any(one.tags.in_blocks for one in breps)
    block_of = None
    if any(one.tags.block_of is not None for one in breps):
        firsts = np.cumsum([0, *(one.block_of.max() + 1 for one in breps[:-1])])
        block_of = np.concatenate([one.block_of + first for one, first in zip(breps, firsts, strict=True)])
    tags = FaceTags(primitives, np.concatenate(primitive_of), creases, in_blocks, block_of)
    return Brep(patches, QuadTopology(np.concatenate(quads), np.concatenate(twins)), tags)
