"""From the mended mesh to the one that is laid out: without slivers, noise, crossings and needless faces."""

import numpy as np

from ..arrays import Bools, Floats, Ints, record
from ..mesh.triangle_mesh import TriangleMesh, touches
from ..settings import DEFAULT_TOLERANCE
from .decimation import decimate_without_crossings
from .log import Log
from .noise import Noise, find_noise
from .prepared import Walls
from .self_intersections import around, find_intersections, new_intersections, undo_new_intersections, untangled
from .slivers import remove_slivers
from .smooth import Strength, denoise, subdivide
from .survey import Survey, survey
from .wall_smoothing import by_region, carried_over, onto_walls, smooth_between, subdivide_free, to_be_faired
from .walls import THINNEST_SHEET, is_thin_sheet

WORKING_FACES = 120_000
CONTOUR_MOVE = 0.5  # of the tolerance: a contour is no noise, so smoothing it must leave room to fit
CONTOUR_CELLS = 0.35  # the same for a fine grid
LOW_STAIRS = 0.8  # cells: under a tighter tolerance, stairs that are no noise count as ripples
CONTOUR_ROUNDING = 0.8  # cells
RIPPLE_LENGTH = 0.5  # cells: a smooth field resolves what is larger
# Faces, for a first and a second time. Each makes smoothing many times as slow, and gains little on fine cells.
_SUBDIVIDED_UNDER = WORKING_FACES // 6, WORKING_FACES // 16
_SAME_POINT = 1e-6


@record
class WorkingMesh:
    """The mesh that is laid out, and what smoothing has learnt of it."""

    mesh: TriangleMesh
    was_noisy: bool
    cell: float  # of the noise or the grid; 0 if there is neither
    walls: Walls | None


@record
class WallSearch:
    """The request to keep the walls of the design space."""

    known: Floats  # (N, 3) vertices that are known to lie on one
    tolerance: float | None  # if the user has asked for one


def make_working_mesh(
    mesh: TriangleMesh, log: Log, search: WallSearch | None, clear: TriangleMesh | None = None
) -> WorkingMesh:
    """Smooth and decimate a normalised manifold. `clear` is a mesh that does not cross itself. Raises BeyondRepair."""
    mesh = remove_slivers(mesh, log).compact()
    noise = find_noise(mesh)
    walls, noise, ripples = _smooth_between_walls(mesh, noise, search, log) if search else Survey(noise=noise)
    if walls:
        mesh = walls.mesh
    elif noise:
        mesh = _remove_noise(mesh, noise)
    if noise:
        log.notes.append(f"Smoothed steps or spikes about {noise.cell * log.size:.3g} long, keeping the volume.")
    cell = noise.cell if noise else RIPPLE_LENGTH * ripples.cell if ripples else 0.0

    if len(mesh.faces) > 1.1 * WORKING_FACES:
        mesh = _decimate(mesh, log, mesh.marked(walls.outlines if walls else mesh.faces[:0]))
        walls = carried_over(walls, mesh) if walls else None
    else:
        mesh = untangled(mesh, new_intersections(mesh, clear), log)
    if not walls:
        return WorkingMesh(mesh, bool(noise), cell, None)
    log.count("Kept {} of the design space flat.", len(np.unique(walls.plane_of[walls.plane_of >= 0])), "wall")
    return WorkingMesh(mesh.moved_to(onto_walls(walls, mesh.vertices)), bool(noise), cell, by_region(walls))


def _smooth_between_walls(mesh: TriangleMesh, noise: Noise | None, search: WallSearch, log: Log) -> Survey:
    """The survey of the mesh, with its walls on the smoothed mesh if it has any worth keeping."""
    known = around(mesh, search.known, _SAME_POINT) if len(search.known) else mesh.marked(mesh.faces[:0])
    walls, steps, ripples = survey(mesh, noise, known)
    if steps and not noise and search.tolerance and search.tolerance < LOW_STAIRS * steps.cell:
        steps, ripples = None, steps
    if not (walls and walls.planes and (steps or ripples or known.any())):
        return Survey(None, steps, ripples)
    if is_thin_sheet(walls):
        log.notes.append(f"Kept no walls, as the part is thinner than {THINNEST_SHEET * log.size:.3g} between them.")
        return Survey(None, steps, ripples)

    rough = steps or to_be_faired(walls, ripples, known)
    for most in _SUBDIVIDED_UNDER if steps else _SUBDIVIDED_UNDER[:1]:
        if len(walls.mesh.faces) < most:
            walls, rough = subdivide_free(walls, rough, only_noise=not steps)
    count = len(walls.mesh.faces)
    strength = Strength(rounds=min(3, 8 * WORKING_FACES // count))
    if not steps:
        farthest = min(CONTOUR_CELLS, CONTOUR_MOVE * (search.tolerance or DEFAULT_TOLERANCE) / rough.cell)
        strength = Strength(min(strength.rounds, 1), CONTOUR_ROUNDING, farthest, farthest, is_strict=True)
    return Survey(smooth_between(walls, rough, strength, count < 4 * WORKING_FACES), steps, ripples)


def _remove_noise(mesh: TriangleMesh, noise: Noise) -> TriangleMesh:
    """The denser the mesh, the smaller its cells are beside any tolerance, and the less work they are worth."""
    for most in _SUBDIVIDED_UNDER:
        if len(mesh.faces) < most:
            mesh, noise = subdivide(mesh, noise)
    count = len(mesh.faces)
    denoised = denoise(mesh, noise, rounds=min(3, 8 * WORKING_FACES // count))
    return undo_new_intersections(denoised, mesh) if count < 4 * WORKING_FACES else denoised


def _decimate(dense: TriangleMesh, log: Log, kept: Bools) -> TriangleMesh:
    """Decimate but for the `kept` vertices. Where the result crosses itself, the dense mesh is mended and kept."""

    def protect(dense: TriangleMesh, kept: Bools, coarse: TriangleMesh, pairs: Ints) -> tuple[TriangleMesh, Bools]:
        intersecting = coarse.marked(coarse.faces[pairs])
        reach = 2 * coarse.lengths[touches(coarse.edges, intersecting)].max()
        kept = kept | around(dense, coarse.vertices[intersecting], reach)
        return untangled(dense, find_intersections(dense, kept), log), kept

    coarse, pairs = decimate_without_crossings(dense, WORKING_FACES, protect, attempts=3, kept=kept)
    log.notes.append(f"Laid out the patches on a lighter copy of {len(coarse.faces):,} triangles.")
    return untangled(coarse, pairs, log)
