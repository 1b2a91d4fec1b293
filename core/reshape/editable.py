"""A model's cage as a mesh that a modeller can edit, and what has become of its quads afterwards.

Each corner of a face carries its origin: its (u, v) in the model's quad, and that quad's number plus one. A modeller
interpolates such values when it cuts a face, and copies them from the neighbours when it makes one.
"""

from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, cross_2d, norm, record
from ..brep.patch import SQUARE
from ..brep.topology import QuadTopology
from ..errors import MeshError
from ..fit.cage.control_cage import ControlCage
from ..layout.cage.input import check_manifold, refuse
from ..layout.cage.subdivision import Cage
from ..mesh.mirrors import Mirrors
from ..settings import MOST_PATCHES
from ..symmetry.measuring import is_turned

_SAME_PLACE = 1e-4  # in a quad's unit square
_SAME_QUAD = 0.01  # by which single precision may blur a quad's number
_SHARP = 0.5  # the least crease
_SHORTEST_EDGE = 1e-6  # of the longest side
_MOST_QUADS = 2 * MOST_PATCHES


@record
class CageMesh:
    """Polygons whose corners lie end to end. Side k runs from corner k to the next."""

    vertices: Floats  # (V, 3)
    corners: Ints  # (N,)
    sizes: Ints  # (F,)
    origins: Floats  # (N, 3)
    creases: Floats  # (N,) of the sides, from 0 to 1
    vertex_creases: Floats  # (V,)

    @classmethod
    def of(cls, cage: ControlCage, points: Floats, copies: int = 1) -> "CageMesh":
        """Return the first of the copies that make up a cage. Its subdivision surface is the model without detail."""
        quads = np.split(cage.topology.quads, copies)[0]
        origins = np.column_stack([np.tile(SQUARE, (len(quads), 1)), np.repeat(np.arange(len(quads)) + 1, 4)])
        is_crease = cage.is_sharp & (cage.topology.twin >= 0)
        used = slice(quads.max() + 1)
        creases = 1.0 * is_crease[: quads.size], 1.0 * cage.is_fixed[used]
        return cls(points[used], quads.ravel(), np.full(len(quads), 4), origins, *creases)


@record
class Lineage:
    """An edited cage, with the place in the old one from which each quad comes."""

    topology: QuadTopology
    points: Floats  # (V, 3)
    is_creased: Bools  # (4 Q,)
    is_marked: Bools  # (V,) as a corner of creases
    parent: Ints  # (Q,) or -1 for a new quad
    uv: Floats  # (Q, 4, 2) of its corners in the parent

    @cached_property
    def is_whole(self) -> Bools:
        """(Q,) the quads that are their parents, with u and v the same way."""
        return (self.parent >= 0) & (self.uv == SQUARE).all(axis=(1, 2))

    @cached_property
    def old_corner(self) -> Ints:
        """(4 Q,) the parent's half-edge that starts where each one does, or -1."""
        return _old_halves(self.parent, (self.uv[:, :, None] == SQUARE).all(axis=3))

    @cached_property
    def old_side(self) -> Ints:
        """(4 Q,) the parent's half-edge along which each one runs, or -1."""
        u, v = np.moveaxis(self.uv, 2, 0)
        is_on = np.stack([v == 0, u == 1, v == 1, u == 0], axis=2)
        return _old_halves(self.parent, is_on & np.roll(is_on, -1, axis=1))

    def in_parent(self, quad: Ints, uv: Floats) -> Floats:
        """Return where these places (N, 2) of the quads lie in their parents."""
        return bilinear(self.uv[quad], uv)


def bilinear(corners: Floats, uv: Floats) -> Floats:
    """Interpolate values (N, 4, ...) at the corners of quads, at a place (N, 2) in each."""
    u, v = uv.T
    weights = np.column_stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v])
    return np.einsum("nc,nc...->n...", weights, corners)


def check_quads(mesh: CageMesh) -> None:
    """Raise MeshError, with the place, unless the mesh is an oriented manifold of quads that faces outward."""
    if not len(mesh.sizes):
        raise MeshError("The cage has no faces: undo the change")
    if len(mesh.sizes) > _MOST_QUADS:
        raise MeshError(f"The cage has {len(mesh.sizes):,} faces, and the limit is {_MOST_QUADS:,}: make it coarser")
    if not np.isfinite(mesh.vertices).all():
        raise MeshError("The cage has a vertex that is not a number: undo the change")
    if (mesh.sizes != 4).any():
        face = int((mesh.sizes != 4).argmax())
        middle = mesh.vertices[mesh.corners[4 * face : 4 * face + mesh.sizes[face]]].mean(axis=0)
        refuse(f"The cage has a face with {mesh.sizes[face]} sides", middle, "join or cut its faces into quads")
    used, corners = np.unique(mesh.corners, return_inverse=True)
    points = mesh.vertices[used]
    is_sharp = mesh.creases >= _SHARP  # two quads may close a corner of creases, as at the foot of a ship's stem
    check_manifold(Cage(points, corners, mesh.sizes, is_sharp, np.empty(0), np.empty(0)), may_be_thin=is_sharp)
    quads = points[corners.reshape(-1, 4)]
    lengths = norm(quads - np.roll(quads, -1, axis=1)).ravel()
    if lengths.min() <= _SHORTEST_EDGE * np.ptp(points, axis=0).max():
        refuse("The cage has an edge of no length", points[corners[lengths.argmin()]], "merge its vertices by distance")


def trace_lineage(mesh: CageMesh, old: QuadTopology, old_points: Floats, mirrors: Mirrors | None) -> Lineage:
    """Read the origins of a mesh that `check_quads` has passed. An unchanged cage gets its old numbers back.

    With `mirrors` the origins are those of the first copy, and the mesh's faces may be their images.
    """
    quads, origins = mesh.corners.reshape(-1, 4), np.nan_to_num(mesh.origins).reshape(-1, 4, 3)
    count = len(old.quads) // (mirrors.copies if mirrors else 1)
    parent = np.rint(origins[:, 0, 2].clip(0, count + 1)).astype(np.int64) - 1
    uv = origins[:, :, :2].clip(0, 1)
    uv = np.where(np.abs(uv - uv.round()) < _SAME_PLACE, uv.round(), uv)
    area = cross_2d(uv[:, 2] - uv[:, 0], uv[:, 3] - uv[:, 1])
    is_child = (np.abs(origins[:, :, 2] - parent[:, None] - 1) < _SAME_QUAD).all(axis=1) & (parent >= 0)
    is_child &= (parent < count) & ((np.abs(area) if mirrors else area) > _SAME_PLACE)
    if mirrors:  # an image runs the other way round, and of the images that do the nearest is meant
        images = parent.clip(0, count - 1)[:, None] + count * np.arange(mirrors.copies)
        distances = norm(old_points[old.quads].mean(axis=1)[images] - mesh.vertices[quads].mean(axis=1)[:, None])
        distances[is_turned(np.arange(mirrors.copies)) != (area < 0)[:, None]] = np.inf
        parent = images[np.arange(len(quads)), distances.argmin(axis=1)]
        uv = np.where(area[:, None, None] < 0, uv[:, :, ::-1], uv)
    parent = np.where(is_child, parent, -1)

    order = np.argsort(np.where(is_child, parent, len(old.quads)), kind="stable")
    halves = 4 * order[:, None] + (uv.sum(axis=2).argmin(axis=1)[order, None] + np.arange(4)) % 4
    quads, parent, uv = mesh.corners[halves], parent[order], uv.reshape(-1, 2)[halves]
    old_corner = _old_halves(parent, (uv[:, :, None] == SQUARE).all(axis=3))
    rank = np.full(len(mesh.vertices), old.corner_count)
    rank[quads.ravel()[old_corner >= 0]] = old.quads.ravel()[old_corner[old_corner >= 0]]
    used = np.unique(quads)
    used = used[np.argsort(rank[used], kind="stable")]
    rank[used] = np.arange(len(used))
    is_creased, is_marked = mesh.creases[halves.ravel()] >= _SHARP, mesh.vertex_creases[used] > 0.99
    return Lineage(QuadTopology.from_quads(rank[quads]), mesh.vertices[used], is_creased, is_marked, parent, uv)


def _old_halves(parent: Ints, matches: Bools) -> Ints:
    """(4 Q,) from the mask (Q, 4, 4) of which of its parent's four half-edges each one matches."""
    return np.where(
        matches.any(axis=2) & (parent[:, None] >= 0), 4 * parent[:, None] + matches.argmax(axis=2), -1
    ).ravel()
