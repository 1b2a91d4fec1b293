"""Reshaping a model by its cage: handing the cage out, and making the model of the edited one."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, cross, record
from ..brep.brep import Brep
from ..brep.patch import Patch
from ..errors import MeshError
from ..fit.cage.given_target import curve_corners
from ..fit.cage.rejoining import rejoin
from ..layout.aligned.cage_layout import CageLayout
from ..layout.stages import Layout
from ..mesh.mirrors import Mirrors
from ..methods import METHODS
from ..progress import Clock, Progress
from ..reshape.editable import CageMesh, check_quads, trace_lineage
from ..reshape.form import Form, Rules, recover_form
from ..reshape.revision import Revision
from ..reshape.updating import update_model
from ..symmetry.measuring import is_symmetric_model
from .reshaped_report import Change, Measured, measure_change

# Of the longest side:
_ON_A_PLANE = 1e-9
_MOVED = 1e-5


@record
class OpenCage:
    """What must be kept beside a model while its cage is edited. It is in the user's coordinates."""

    form: Form
    mirrors: Mirrors | None  # if the cage is handed out as one sector
    frame: Floats  # (4, 4) from the coordinates in which it is handed out, where the planes are those of the axes

    @property
    def mirror_axes(self) -> list[bool]:
        """For each axis of the frame, whether it is the normal of a mirror plane."""
        normals = self.mirrors.normals if self.mirrors else np.empty((0, 3))
        return [bool(one) for one in (np.abs(normals @ self.frame[:3, :3]) > 0.5).any(axis=0)]


def has_cage(layout: Layout, brep: Brep) -> bool:
    """Tell whether the cage fit made this model of the layout. The patch fitter may have stood in for it."""
    return brep.tags.block_of is not None and (isinstance(layout, CageLayout) or METHODS[layout.method].takes_cage)


def rules_of(layout: Layout) -> Rules:
    """Return the rules by which the cage fit made a model of this layout."""
    return Rules(layout.angles, layout.is_corner if isinstance(layout, CageLayout) else curve_corners(layout))


def open_cage(brep: Brep, rules: Rules, mirrors: Mirrors | None) -> tuple[OpenCage, CageMesh]:
    """Return the cage of a model of the cage fit, and its mesh. Raises MeshError for any other model.

    The `mirrors` of its layout are used if the model is still symmetric.
    """
    size, centre = _box_of(brep)
    inward = 1 / size, -centre / size
    scaled = brep.scaled(*inward)
    form = recover_form(scaled, rules).scaled(size, centre)
    mirrors = mirrors if mirrors and is_symmetric_model(scaled, mirrors.scaled(*inward)) else None
    form = form.symmetric(brep.topology.quads, mirrors) if mirrors else form
    opened = OpenCage(form, mirrors, _frame_of(mirrors, centre))
    points = (form.points - opened.frame[:3, 3]) @ opened.frame[:3, :3]
    points[(np.abs(points) < _ON_A_PLANE * size) & opened.mirror_axes] = 0.0
    return opened, CageMesh.of(rules.cage_of(brep), points, mirrors.copies if mirrors else 1)


def reshape(
    original: Measured, opened: OpenCage, mesh: CageMesh, movement: Floats, progress: Progress | None = None
) -> Measured:
    """Return the model of an edited cage, inspected and measured. An untouched cage gives back the `original`.

    The mesh is the whole cage in its frame, with the mirror images in place, and is then moved by the 4 x 4 map.
    Raises MeshError for a mesh that is no cage.
    """
    clock, stored = Clock(progress), original.model.brep
    size, centre = _box_of(stored)
    inward = 1 / size, -centre / size
    with clock.stage("fit"):
        if not (np.isfinite(movement).all() and np.linalg.det(movement) > 0):
            raise MeshError("The cage's object is mirrored or flattened: clear its scale with Alt S")
        mesh = replace(mesh, vertices=_mapped(mesh.vertices, opened.frame))
        check_quads(replace(mesh, vertices=_mapped(mesh.vertices, movement)))
        lineage = trace_lineage(mesh, stored.topology, opened.form.points, opened.mirrors)
        lineage = replace(lineage, points=(_mapped(lineage.points, movement) - centre) / size)
        form, scaled = opened.form.scaled(*inward), stored.scaled(*inward)
        update = update_model(scaled, form, Revision.of(form.rules.cage_of(scaled), form.points, lineage))
    has_old_faces = not (update.revision.is_rebuilt | update.revision.is_released).any()
    if has_old_faces and np.array_equal(update.kept, np.arange(len(stored.patches))):
        return original
    cage = update.revision.cage
    notes = tuple(_notes(mesh, update.revision))
    change = Change(update.brep, Rules(cage.angles, cage.is_corner), update.kept, update.inexact, notes)
    return measure_change(original, change, size, centre, clock)


def count_moved(opened: OpenCage, mesh: CageMesh, movement: Floats) -> int:
    """Return about how many of a mesh's vertices are new or moved, which tells how long `reshape` will take."""
    points = np.nan_to_num(_mapped(mesh.vertices, movement @ opened.frame))
    size = np.ptp(opened.form.points, axis=0).max()
    return int(np.count_nonzero(cKDTree(opened.form.points).query(points)[0] > _MOVED * size))


def rejoin_reshaped(reshaped: Measured, edited: Mapping[int, Patch], progress: Progress | None = None) -> Measured:
    """Close the seams round the edited patches of a model that `reshape` made, which has no layout of its own."""
    clock, stored, rules = Clock(progress), reshaped.model.brep, reshaped.rules
    assert rules
    size, centre = _box_of(stored)
    inward = 1 / size, -centre / size
    with clock.stage("fit"):
        scaled = stored.scaled(*inward)
        brep = rejoin(rules.cage_of(scaled), scaled, {quad: patch.scaled(*inward) for quad, patch in edited.items()})
    is_kept = np.array([new is old for new, old in zip(brep.patches, scaled.patches, strict=True)])
    kept = np.where(is_kept, np.arange(len(is_kept)), -1)
    return measure_change(reshaped, Change(brep, rules, kept, kept[:0], ()), size, centre, clock)


def _notes(mesh: CageMesh, revision: Revision) -> Iterator[str]:
    if lost := len(np.unique(revision.old.tags.primitive_of[revision.lineage.parent[revision.is_released]])):
        yield f"Reshaping made {lost} exact face{'s' * (lost > 1)} free-form."
    if ((mesh.creases > 0.01) & (mesh.creases < 0.99)).any():
        yield "Took creases of the cage from 0.5 up as sharp, and weaker ones as smooth."


def _box_of(brep: Brep) -> tuple[float, Floats]:
    """The longest side and the middle."""
    low, high = brep.corners.min(axis=0), brep.corners.max(axis=0)
    return float((high - low).max()), (low + high) / 2


def _mapped(points: Floats, matrix: Floats) -> Floats:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def _frame_of(mirrors: Mirrors | None, centre: Floats) -> Floats:
    """Each normal takes the place of the axis that is nearest to it, so that an upright part has an upright cage."""
    frame = np.eye(4)
    frame[:3, 3] = centre
    if not mirrors:
        return frame
    frame[:3, 3] -= mirrors.heights(centre) @ mirrors.normals
    ways = list(mirrors.normals)
    if len(ways) == 1:
        nearest = np.eye(3)[np.abs(ways[0]).argmin()]
        ways.append((across := nearest - (nearest @ ways[0]) * ways[0]) / np.linalg.norm(across))
    ways = [*ways, cross(ways[0], ways[1])][:3]
    axes = max((np.array(order) for order in permutations(ways)), key=lambda one: np.abs(one.diagonal()).sum())
    axes *= np.where(axes.diagonal() < 0, -1.0, 1.0)[:, None]
    axes[2] = cross(axes[0], axes[1])
    frame[:3, :3] = axes.T
    return frame
