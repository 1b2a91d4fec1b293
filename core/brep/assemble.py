"""Models made of patches that a user has moved, reshaped, deleted or copied."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, norm
from ..mesh.connectivity import components, next_half_edge
from .brep import Brep
from .detail import Detail
from .patch import Patch
from .shapes import Shape
from .topology import QuadTopology

_LARGEST_GAP = 5e-7  # of the longest side: a few roundings of Blender's single precision


def assemble(patches: Mapping[int, Patch], stored: Brep) -> Brep:
    """Join the patches, given by quad number, along those seams of `stored` where they still meet.

    An exact face stays one only while all its patches are the stored ones.
    """
    topology, numbers = stored.topology, np.array(sorted(patches))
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
    detail = stored.detail.keeping(~np.isin(np.arange(len(stored.detail.shapes)), stored.detail.shape_of[changed]))
    detail = replace(detail, shape_of=detail.shape_of[numbers], creases=detail.creases[halves] & (twin >= 0))
    if np.array_equal(twin, topology.twin):
        return Brep(kept, topology, detail)

    joined = np.flatnonzero(twin >= 0)
    corners = components(np.stack([joined, next_half_edge(twin[joined], 4)], axis=1), len(twin))
    return Brep(kept, QuadTopology(corners.reshape(-1, 4), twin), detail)


def side_points(brep: Brep, count: int) -> Floats:
    """(4 Q, count, 3) points at even steps along each half-edge."""
    steps, ends = np.linspace(0, 1, count), np.array([0.0, 1.0])
    sides = np.empty((len(brep.patches), 4, count, 3))
    for group in brep.groups:
        along_u, along_v = group.grid(steps, ends), group.grid(ends, steps)
        in_turn = [along_u[:, :, 0], along_v[:, 1], along_u[:, ::-1, 1], along_v[:, 0, ::-1]]
        sides[group.members] = np.stack(in_turn, axis=1)
    return sides.reshape(-1, count, 3)


def moved(patch: Patch, matrix: Floats) -> Patch:
    """The patch under a 4 x 4 affine map."""
    return replace(patch, points=patch.points @ matrix[:3, :3].T + matrix[:3, 3])


def placed(brep: Brep, matrix: Floats) -> Brep:
    """The model under a 4 x 4 affine map, still facing outward if the map mirrors."""
    patches = tuple(moved(patch, matrix) for patch in brep.patches)
    shapes = [shape.placed(matrix) for shape in brep.detail.shapes]
    detail = brep.detail.keeping(np.array([shape is not None for shape in shapes], dtype=bool))
    detail = replace(detail, shapes=tuple(shape for shape in shapes if shape))
    if np.linalg.det(matrix[:3, :3]) > 0:
        return Brep(patches, brep.topology, detail)
    # Swapping u and v turns side k into side 3 - k.
    twin = brep.topology.twin.reshape(-1, 4)[:, ::-1].ravel()
    topology = QuadTopology(brep.topology.quads[:, [0, 3, 2, 1]], np.where(twin < 0, -1, twin ^ 3))
    return Brep(
        tuple(Patch.of(patch.v, patch.u, patch.net.transpose(1, 0, 2)) for patch in patches),
        topology,
        replace(detail, creases=detail.creases.reshape(-1, 4)[:, ::-1].ravel()),
    )


def together(breps: Sequence[Brep]) -> Brep:
    """One model that holds the shells of all."""
    quads, twins, shape_of, corners, halves = [], [], [], 0, 0
    shapes: tuple[Shape, ...] = ()
    for brep in breps:
        topology = brep.topology
        quads.append(topology.quads + corners)
        twins.append(np.where(topology.twin < 0, -1, topology.twin + halves))
        shape_of.append(np.where(brep.detail.shape_of < 0, -1, brep.detail.shape_of + len(shapes)))
        shapes += brep.detail.shapes
        corners, halves = corners + topology.corner_count, halves + len(topology.twin)
    patches = tuple(patch for brep in breps for patch in brep.patches)
    creases, in_blocks = (
        np.concatenate([one.detail.creases for one in breps]),
        any(one.detail.in_blocks for one in breps),
    )
    detail = Detail(shapes, np.concatenate(shape_of), creases, in_blocks)
    return Brep(patches, QuadTopology(np.concatenate(quads), np.concatenate(twins)), detail)
