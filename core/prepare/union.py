"""The exact union of shells that overlap, or that stand on each other."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Bools, Ints, argmax_by, dot, unit
from ..mesh.connectivity import components, pair_keys
from ..mesh.geometry import centroids
from ..mesh.self_intersections import meeting_pairs
from ..mesh.triangle_mesh import TriangleMesh, joined
from .holes import add_lids, find_holes
from .log import BeyondRepair, Log
from .pieces import FLAT, against_neighbours, enclosing_pieces, nested_pieces
from .self_intersections import PRECISION

if TYPE_CHECKING:
    from manifold3d import Manifold

_OVERLAP = 1e-10  # well above the precision of the Boolean
_UNDER_A_LID = 10 * PRECISION  # so that a lid which lies on a surface counts as buried


def unite_shells(mesh: TriangleMesh, log: Log) -> TriangleMesh:
    """Replace the shells that overlap or share some area by their Boolean union. All other faces stay as they are.

    A shell is a sheet that is closed by itself, or an open piece that has been pushed into such a one, and is closed
    first. The winding of the faces need not agree. Cavities are kept, but for what other solids fill of them.
    """
    if not mesh.sheet_of.any():
        return mesh
    pairs = meeting_pairs(mesh.vertices, mesh.faces, mesh.sheet_of, PRECISION)
    if not len(pairs):
        return mesh
    try:
        shells = _close_buried_ends(_as_shells(mesh, log), mesh, pairs, log)
    except BeyondRepair:  # a later step names the place, if dropping inner walls does not mend it
        return mesh
    piece_of = shells.piece_of
    if len(shells.faces) > len(mesh.faces):
        pairs = meeting_pairs(shells.vertices, shells.faces, piece_of, PRECISION)
    is_sound = shells.closed & (np.abs(shells.volumes) > FLAT * np.bincount(piece_of, shells.areas))
    meeting = np.unique(np.sort(piece_of[pairs], axis=1), axis=0)
    meeting = meeting[is_sound[meeting].all(axis=1)]
    if not len(meeting):
        return mesh

    is_cavity, hollows = _find_cavities(shells, meeting)
    shells = _pressed_together(shells, pairs[~is_cavity[piece_of[pairs]].any(axis=1)])
    cluster = components(np.r_[meeting, hollows], shells.piece_count)
    replaced = np.zeros(shells.piece_count, dtype=bool)
    unions = []
    for number in np.unique(cluster[meeting]):
        members = cluster == number
        if union := _union(shells, members, is_cavity, hollows):
            unions.append(union)
            replaced |= members
    closed_here = np.unique(piece_of[len(mesh.faces) :])
    log.count("Closed {} that ended inside another.", np.count_nonzero(replaced[closed_here]), "open piece")
    log.count("United {} that overlapped.", np.count_nonzero(replaced), "shell")
    return joined([mesh.without(replaced[piece_of[: len(mesh.faces)]]), *unions]) if unions else mesh


def _as_shells(mesh: TriangleMesh, log: Log) -> TriangleMesh:
    """The same faces, with each sheet a piece of its own whose faces agree."""
    keys, faces = np.unique(mesh.sheet_of[:, None] << 32 | mesh.faces, return_inverse=True)
    shells = TriangleMesh(mesh.vertices[keys & 0xFFFFFFFF], faces.reshape(-1, 3))
    return shells.turned(against_neighbours(shells, log))


def _close_buried_ends(shells: TriangleMesh, mesh: TriangleMesh, pairs: Ints, log: Log) -> TriangleMesh:
    """Append the lids of each open piece that meets another, if most of one of its lids is inside a closed shell."""
    count = len(mesh.faces)
    branches = np.bincount(shells.piece_of, (mesh.degree[mesh.edge_of] > 2).reshape(-1, 3).any(axis=1)) > 0
    wanted = np.isin(np.arange(shells.piece_count), shells.piece_of[pairs]) & ~shells.closed & ~branches
    if not wanted.any():
        return shells
    holes, owner = find_holes(shells)
    lidded = add_lids(shells, [loop for loop, piece in zip(holes, owner, strict=True) if wanted[piece]])
    lids = lidded.with_faces(lidded.faces[count:])
    piece = lidded.piece_of[count:]
    outward = unit(lids.normals) * np.sign(lidded.volumes[piece])[:, None]
    buried = enclosing_pieces(shells, centroids(lids.vertices, lids.faces) + _UNDER_A_LID * outward)[0]
    inside = np.isin(np.arange(len(piece)), buried)
    is_buried = np.bincount(lids.piece_of, np.where(inside, lids.areas, -lids.areas)) > 0
    return lidded.without(np.r_[np.zeros(count, dtype=bool), ~np.isin(piece, piece[is_buried[lids.piece_of]])])


def _find_cavities(shells: TriangleMesh, meeting: Ints) -> tuple[Bools, Ints]:
    """Which shells are cavities, and the pairs (N, 2) of a cavity that meets some shell and a solid round it.

    Cavities and solids take turns from the outside in. Only its winding tells a rib that reaches into a cavity from
    a second cavity, or a cavity that touches the outside from a solid that is sunk flush.
    """
    sign, size = np.sign(shells.volumes), np.abs(shells.volumes)
    meets = np.isin(np.arange(shells.piece_count), meeting)
    nested = nested_pieces(shells)
    nested = nested[~np.isin(pair_keys(*nested.T), pair_keys(*meeting.T))]
    opposed = meeting[np.not_equal(*sign[meeting].T)]
    for inner, outer in np.take_along_axis(opposed, np.argsort(size[opposed], axis=1), axis=1):
        if (_solid(shells, inner) - _solid(shells, outer)).volume() < PRECISION * size[inner]:
            nested = np.r_[nested, [[inner, outer]]]
    is_cavity = np.zeros(shells.piece_count, dtype=bool)
    for inner, outer in nested[np.lexsort(-size[nested].T[::-1])]:  # the smallest shell round each has the last word
        is_cavity[inner] = not is_cavity[outer] and not (meets[inner] and sign[inner] == sign[outer])
    inner, outer = nested.T
    return is_cavity, nested[meets[inner] & is_cavity[inner] & ~is_cavity[outer]]


def _pressed_together(shells: TriangleMesh, pairs: Ints) -> TriangleMesh:
    """Close the gaps that rounding has left between faces that lie on each other. The smaller shell gives way."""
    volumes = shells.volumes[shells.piece_of]
    face, base = np.take_along_axis(pairs, np.argsort(np.abs(volumes[pairs]), axis=1, kind="stable"), axis=1).T
    up = unit(shells.normals[base]) * np.sign(volumes[base, None])
    heights = dot(shells.vertices[shells.faces[face]] - shells.vertices[shells.faces[base, :1]], up[:, None])
    lying = (np.abs(heights).max(axis=1) < PRECISION) & (dot(shells.normals[face], up) * volumes[face] < 0)
    row, corner = np.nonzero(lying[:, None] & (heights > -_OVERLAP) & heights.any(axis=1, keepdims=True))
    sinking = heights[row, corner] + _OVERLAP
    deepest = argmax_by(shells.faces[face[row], corner], sinking, len(shells.vertices))
    points = shells.vertices.copy()
    points[deepest >= 0] -= (sinking[:, None] * up[row])[deepest[deepest >= 0]]
    return shells.moved_to(points)


def _union(shells: TriangleMesh, members: Bools, is_cavity: Bools, hollows: Ints) -> TriangleMesh | None:
    """None if the members touch only in edges or points."""
    from manifold3d import Manifold, OpType  # late, as in `_solid`

    solids = [
        Manifold.batch_boolean(
            [_solid(shells, piece) for piece in (outer, *hollows[hollows[:, 1] == outer, 0])], OpType.Subtract
        )
        for outer in np.flatnonzero(members & ~is_cavity)
    ]
    # Faces that are flush but for rounding leave steps of no height.
    union = Manifold.batch_boolean(solids, OpType.Add).with_precision(PRECISION).remove_degenerates()
    area = shells.areas[members[shells.piece_of]].sum()
    if union.is_empty() or area - union.surface_area() < PRECISION * np.sqrt(area):
        return None
    made = union.to_mesh64()
    return TriangleMesh(np.array(made.vert_properties[:, :3]), made.tri_verts.astype(np.int64))


def _solid(shells: TriangleMesh, piece: int) -> "Manifold":
    """The inside of a closed piece, whichever way that faces."""
    from manifold3d import Manifold, Mesh64  # few meshes have shells that meet

    shell = shells.without(shells.piece_of != piece).compact()
    faces = shell.faces if shells.volumes[piece] > 0 else shell.faces[:, ::-1]
    return Manifold(Mesh64(np.ascontiguousarray(shell.vertices), faces.astype(np.uint64, order="C")))
