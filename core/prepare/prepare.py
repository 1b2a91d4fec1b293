"""The steps from the user's arrays to the working mesh, in order."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import MeshError
from ..mesh.locality import in_spatial_order
from ..mesh.triangle_mesh import TriangleMesh
from ..settings import DEFAULT_TOLERANCE, MOST_PATCHES, Settings
from .contacts import join_by_necks, openings, part_solids
from .distance import largest_distance
from .holes import fill_holes
from .inputs import Faces, checked_mesh
from .log import BeyondRepair, Log
from .noise import find_noise
from .pieces import find_specks, orient
from .polygons import triangulate
from .prepared import Prepared
from .self_intersections import find_intersections, mend_crossings
from .surplus import drop_duplicates, drop_flaps, drop_inner_walls
from .union import unite_shells
from .weld import close_cracks, first_equal
from .working_mesh import WallSearch, make_working_mesh

if TYPE_CHECKING:
    from .rebuild import Source

MOST_CHECKED_FACES = 50_000  # a denser mesh is searched for crossings only once it is the working mesh
DENSE_FACES = 400_000  # a denser mesh is sorted in space, and its adjacency is freed once the working mesh is made
MOST_PIECES = MOST_PATCHES // 10
MOST_HANDLES = MOST_PATCHES // 8
ROOM_TO_FIT = 1.4  # the least tolerance, over the distance that the working mesh has moved

_NO_AREA = "The mesh has no area: give a mesh with a surface"


@dataclass(frozen=True, kw_only=True, eq=False)
class Mended:
    """The user's mesh as an oriented manifold in the part's frame. Vertices move only where it crossed itself."""

    mesh: TriangleMesh  # solids that only touch are pieces of their own
    necked: TriangleMesh  # the same for a smooth surface: cells that share an edge are one piece
    openings: Floats  # (V, 3) the moves that open the contacts of `necked`
    opening_notes: tuple[str, ...]  # for the log, once those moves are made
    min_piece: float
    fine: "Source | None"  # what distances are measured against, if the mesh was rebuilt from voxels
    triangle_count: int  # as given
    log: Log
    is_clear: bool = False  # `necked` is known not to cross itself


def prepare(vertices: ArrayLike, faces: Faces, settings: Settings) -> Prepared:
    """Do `mend` and then `prepare_mended`, without walls."""
    return prepare_mended(mend(vertices, faces, settings))


def mend(vertices: ArrayLike, faces: Faces, settings: Settings) -> Mended:
    """Weld, mend, unite and normalise a copy of the mesh. What is beyond repair is rebuilt from voxels.

    Raises MeshError if the mesh is beyond the limits, or can be neither mended nor rebuilt.
    """
    soup, triangle_count, log = _weld(vertices, faces)
    if settings.rebuild:
        return _rebuild(soup, triangle_count, settings.min_piece, log)
    try:
        trial = Log(log.centre, log.size, list(log.notes))
        whole = _mend(soup, trial)
        mended = _make_manifold(whole, None, triangle_count, settings.min_piece, trial)
    except BeyondRepair as defect:
        return _rebuild(soup, triangle_count, settings.min_piece, log, defect)
    log = replace(trial, notes=list(trial.notes))
    try:
        return _without_crossings(mended)
    except BeyondRepair as defect:
        return _rebuild(mended.necked, triangle_count, settings.min_piece, log, defect)


def prepare_mended(mended: Mended, walls: WallSearch | None = None) -> Prepared:
    """Derive the smoothed, decimated working mesh. If that crosses itself beyond repair, the mesh is rebuilt first.

    With `walls`, those of the design space are found first and stay flat. Raises MeshError if rebuilding fails too.
    """
    whole, moves, fine = mended.necked, mended.openings, mended.fine
    log = replace(mended.log, notes=[*mended.log.notes, *mended.opening_notes])
    volume = float(whole.volumes.sum()) if whole.closed.all() else None
    opened = whole.moved_to(whole.vertices + moves) if moves.any() else whole
    try:
        made = make_working_mesh(opened, log, walls if fine is None else None, whole if mended.is_clear else None)
    except BeyondRepair as defect:
        if fine is not None:
            raise MeshError(f"{defect}, even when rebuilt from voxels: mend it there", defect.position) from defect
        log = replace(log, notes=list(mended.log.notes))
        return prepare_mended(_rebuild(whole, mended.triangle_count, mended.min_piece, log, defect))

    working = made.mesh
    given, missed = whole, np.empty((0, 3, 3))
    if fine is not None:
        from .rebuild import select_on_skin  # late, as in `_rebuild`

        given, missed = select_on_skin(fine, whole)
    unchanged = working is given
    given = given.without(given.areas == 0).compact()
    if len(given.faces) > DENSE_FACES:
        given.forget()
    moved = 0.0 if unchanged else largest_distance(working, given)
    roughness = ROOM_TO_FIT * moved if made.was_noisy or ROOM_TO_FIT * moved > DEFAULT_TOLERANCE else 0.0
    # What the repairs lost is measured too, but does not raise the tolerance.
    if len(fins := np.concatenate([missed, *log.fins]).reshape(-1, 3)):
        corners = len(given.vertices) + np.arange(len(fins)).reshape(-1, 3)
        given = TriangleMesh(np.concatenate([given.vertices, fins]), np.concatenate([given.faces, corners]))
    return Prepared(
        centre=log.centre,
        size=log.size,
        triangle_count=mended.triangle_count,
        given_vertices=given.vertices,
        given_faces=given.faces,
        vertices=working.vertices,
        faces=working.faces,
        moved=moved,
        roughness=roughness,
        volume=volume,
        notes=tuple(log.notes),
        walls=made.walls,
        cell=made.cell,
        at_hand=(given, working),
    )


def _weld(vertices: ArrayLike, faces: Faces) -> tuple[TriangleMesh, int, Log]:
    """The normalised triangles with equal vertices joined, and the count of triangles."""
    points, corners, sizes = checked_mesh(vertices, faces)
    corners = first_equal(points)[corners]
    used = np.zeros(len(points), dtype=bool)
    used[corners] = True
    points = points.compress(used, axis=0)
    corners = (np.cumsum(used) - 1).take(corners)
    low, high = np.array([(column.min(), column.max()) for column in points.T]).T
    log = Log((low + high) / 2, float((high - low).max()))
    if log.size < 1e-100:
        raise MeshError(_NO_AREA)
    points = (points - log.centre) / log.size
    triangles = triangulate(points, corners, sizes)
    soup = TriangleMesh(points, triangles).renumbered(np.arange(len(points)))
    if len(soup.faces) > DENSE_FACES:
        soup = in_spatial_order(soup)
    if not soup.areas.sum() > 1e-14:
        raise MeshError(_NO_AREA)
    log.count("Dropped {} of no area.", len(triangles) - len(soup.faces), "face")
    return soup, len(triangles), log


def _mend(mesh: TriangleMesh, log: Log) -> TriangleMesh:
    """Oriented faces of which one, or an even number, meet at each edge."""
    closing = drop_duplicates, close_cracks, drop_duplicates, drop_flaps, fill_holes
    for repair in (*closing, unite_shells, drop_inner_walls, orient):
        mesh = repair(mesh, log)
    return mesh


def _rebuild(
    soup: TriangleMesh, triangle_count: int, min_piece: float, log: Log, defect: BeyondRepair | None = None
) -> Mended:
    """`defect` is why, unless the user asked for it."""
    if defect:
        log.notes.append(f"{defect}.")
    from .rebuild import NothingEnclosed, rebuild_from_voxels  # few meshes need it, and scipy.ndimage is slow to load

    try:
        whole, fine = rebuild_from_voxels(soup, log, is_asked=not defect)
    except NothingEnclosed as error:
        if not defect:
            raise
        message = f"{defect}, and it encloses too little to be rebuilt from voxels: mend it there"
        raise MeshError(message, defect.position) from error
    return _make_manifold(whole, fine, triangle_count, min_piece, log)


def _make_manifold(
    whole: TriangleMesh, fine: "Source | None", triangle_count: int, min_piece: float, log: Log
) -> Mended:
    """The pieces worth keeping as a manifold."""
    contacts = Log(log.centre, log.size)
    separated = join_by_necks(whole, contacts)
    separated = separated.without(find_specks(separated.mesh, min_piece, log))
    mesh = separated.mesh
    euler = len(mesh.vertices) - len(mesh.edges) + len(mesh.faces)
    handles = mesh.piece_count - euler // 2
    if mesh.piece_count > MOST_PIECES:
        raise MeshError(
            f"The mesh has {mesh.piece_count:,} separate pieces, and the limit is {MOST_PIECES:,}: "
            "raise Smallest Piece (--min-piece), or turn on Rebuild (--rebuild) to join them"
        )
    if handles > MOST_HANDLES:
        raise MeshError(f"The mesh has about {handles:,} holes through it, and the limit is {MOST_HANDLES:,}: split it")
    return Mended(
        mesh=part_solids(whole.without(separated.corner_of < 0)) if whole.degree.max() > 2 else mesh,
        necked=mesh,
        openings=openings(mesh, separated.contact),
        opening_notes=tuple(contacts.notes),
        min_piece=min_piece,
        fine=fine,
        triangle_count=triangle_count,
        log=log,
    )


def _without_crossings(mended: Mended) -> Mended:
    """Noise is left as it is, since smoothing undoes most of its crossings."""
    mesh = mended.mesh
    if len(mesh.faces) > MOST_CHECKED_FACES or find_noise(mesh):
        return mended
    if not len(pairs := find_intersections(mesh)):
        return replace(mended, is_clear=mended.necked is mesh)
    clean = mend_crossings(mesh, mesh.marked(mesh.faces[pairs]), mended.log)
    if clean is mesh:
        return mended
    welded = clean.renumbered(first_equal(clean.vertices)) if mended.opening_notes else clean
    return _make_manifold(welded, None, mended.triangle_count, mended.min_piece, mended.log)
