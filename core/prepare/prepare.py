"""The steps from the user's arrays to the working mesh, in order."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import MeshError
from ..settings import DEFAULT_TOLERANCE, MOST_PATCHES, Settings
from .contacts import openings, separate
from .distance import largest_distance
from .holes import fill_holes
from .inputs import Faces, checked_mesh
from .lighten import lightened
from .log import Log
from .noise import Noise, find_noise
from .pieces import orient, specks
from .polygons import triangulate
from .prepared import Prepared
from .rebuild import on_skin, rebuilt
from .slivers import remove_slivers
from .smooth import smoothed, subdivided
from .surface import Surface
from .surplus import drop_duplicates, drop_flaps, drop_inner_walls
from .tangles import around, crossings, held_apart, untangled
from .weld import close_cracks, first_equal

WORKING_FACES = 120_000
MOST_PIECES = MOST_PATCHES // 10
MOST_HANDLES = MOST_PATCHES // 8
ROOM_TO_FIT = 1.4  # the least tolerance, over the distance that the working mesh has moved

_NO_AREA = "The mesh has no area: give a mesh with a surface"


def prepare(vertices: ArrayLike, faces: Faces, settings: Settings) -> Prepared:
    """Check and mend a copy of the mesh. Raises MeshError, with the cause and the place, if that cannot be done."""
    soup, triangle_count, log = _welded(vertices, faces)
    whole, fine = rebuilt(soup, log) if settings.rebuild else (_mended(soup, log), None)
    del soup  # with all that it has cached
    whole, moves = _manifold(whole, settings.min_piece, log)
    volume = float(whole.volumes.sum()) if whole.closed.all() else None
    working, was_noisy = _working_copy(whole.moved_to(whole.vertices + moves) if moves.any() else whole, log)

    given = whole if fine is None else on_skin(fine, whole)
    unchanged = working is given
    given = Surface(given.vertices, given.faces[given.areas > 0]).compact()
    del whole
    moved = 0.0 if unchanged else largest_distance(working, given)
    roughness = ROOM_TO_FIT * moved if was_noisy or ROOM_TO_FIT * moved > DEFAULT_TOLERANCE else 0.0
    if len(fins := np.concatenate([np.empty((0, 3, 3)), *log.fins]).reshape(-1, 3)):
        corners = len(given.vertices) + np.arange(len(fins)).reshape(-1, 3)
        given = Surface(np.concatenate([given.vertices, fins]), np.concatenate([given.faces, corners]))
    return Prepared(
        centre=log.centre,
        size=log.size,
        triangle_count=triangle_count,
        given_vertices=given.vertices,
        given_faces=given.faces,
        vertices=working.vertices,
        faces=working.faces,
        moved=moved,
        roughness=roughness,
        volume=volume,
        notes=tuple(log.notes),
    )


def _welded(vertices: ArrayLike, faces: Faces) -> tuple[Surface, int, Log]:
    """The normalised triangles with equal vertices joined, and the count of triangles."""
    points, corners, sizes = checked_mesh(vertices, faces)
    corners = first_equal(points)[corners]
    used = np.bincount(corners, minlength=len(points)) > 0
    points, corners = points[used], (np.cumsum(used) - 1)[corners]
    low, high = points.min(axis=0), points.max(axis=0)
    log = Log((low + high) / 2, float((high - low).max()))
    if log.size < 1e-100:
        raise MeshError(_NO_AREA)
    points = (points - log.centre) / log.size
    triangles = triangulate(points, corners, sizes)
    soup = Surface(points, triangles).renumbered(np.arange(len(points)))
    if not soup.areas.sum() > 1e-14:
        raise MeshError(_NO_AREA)
    log.count("Dropped {} of no area.", len(triangles) - len(soup.faces), "face")
    return soup, len(triangles), log


def _mended(surface: Surface, log: Log) -> Surface:
    """Oriented faces of which one, or an even number, meet at each edge."""
    for repair in (drop_duplicates, close_cracks, drop_duplicates, drop_flaps, fill_holes, drop_inner_walls, orient):
        surface = repair(surface, log)
    return surface


def _manifold(surface: Surface, min_piece: float, log: Log) -> tuple[Surface, Floats]:
    """The pieces worth keeping as a manifold, and the moves that open its contacts."""
    surface, contact = separate(surface, log)
    surface = surface.without(specks(surface, min_piece, log))
    contact, surface = contact[surface.marked(surface.faces)], surface.compact()
    euler = len(surface.vertices) - len(surface.edges) + len(surface.faces)
    handles = surface.piece_count - euler // 2
    if surface.piece_count > MOST_PIECES:
        raise MeshError(
            f"The mesh has {surface.piece_count:,} separate pieces, and the limit is {MOST_PIECES:,}: "
            "raise Smallest Piece (--min-piece), or turn on Rebuild (--rebuild) to join them"
        )
    if handles > MOST_HANDLES:
        raise MeshError(f"The mesh has about {handles:,} holes through it, and the limit is {MOST_HANDLES:,}: split it")
    return surface, openings(surface, contact)


def _working_copy(surface: Surface, log: Log) -> tuple[Surface, bool]:
    """Without slivers, noise, crossings and needless faces; and whether there was noise."""
    surface = remove_slivers(surface, log).compact()
    noise = find_noise(surface)
    if noise:
        surface = _without_noise(surface, noise)
        log.notes.append(f"Smoothed steps or spikes about {noise.cell * log.size:.3g} long, keeping the volume.")
    if len(surface.faces) > 1.1 * WORKING_FACES:
        return _light(surface, log), bool(noise)
    return untangled(surface, crossings(surface), log), bool(noise)


def _without_noise(surface: Surface, noise: Noise) -> Surface:
    """The denser the mesh, the smaller its cells are beside any tolerance, and the less work they are worth."""
    for most in (WORKING_FACES // 3, WORKING_FACES // 16):
        if len(surface.faces) < most:
            surface, noise = subdivided(surface, noise)
    count = len(surface.faces)
    smooth = smoothed(surface, noise, rounds=min(3, 8 * WORKING_FACES // count))
    return held_apart(smooth, surface) if count < 4 * WORKING_FACES else smooth


def _light(dense: Surface, log: Log) -> Surface:
    """The lighter copy. Where that crosses itself, the dense mesh is untangled and then kept as it is."""
    kept = np.zeros(len(dense.vertices), dtype=bool)
    for _ in range(3):
        light = lightened(dense, WORKING_FACES, kept)
        pairs = crossings(light)
        if not len(pairs):
            break
        tangled = light.marked(light.faces[pairs])
        kept |= around(dense, light.vertices[tangled], 2 * light.lengths[tangled[light.edges].any(axis=1)].max())
        dense = untangled(dense, crossings(dense, kept), log)
    log.notes.append(f"Laid out the patches on a lighter copy of {len(light.faces):,} triangles.")
    return untangled(light, pairs, log)
