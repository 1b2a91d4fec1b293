"""The route of a designed mesh, whose faces need no layout and no fit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, triple
from ..brep.assemble import unjoined
from ..errors import LayoutError
from ..features.checked_marks import CheckedMarks
from ..features.marked import edges_along
from ..layout.patch_map import show_halves
from ..marks import FLAT, ROUND
from ..mesh.closest import ClosestPoints
from ..mesh.triangle_mesh import TriangleMesh
from ..methods import AUTOMATIC, METHODS, keeps_facets
from ..prepare.prepare import Mended
from ..progress import Clock
from ..recover.facets import rounding_of
from ..recover.recovery import recover_solid
from ..recover.segmentation import Segmentation
from ..report import Finding
from ..settings import DEFAULT_TOLERANCE, Settings
from ..solid.spline_surface import SplineSurface
from .model import Model
from .solid_stages import show_faces, show_patches
from .stages import Stages

if TYPE_CHECKING:
    from ..recover.joining import Recovery

_SAME_PLACE = 1e-4  # of the longest side: as far as closing a crack moves a vertex
_SCRAP = 0.002  # of the area


def recover_stages(mended: Mended, marks: CheckedMarks, settings: Settings, clock: Clock, until: str) -> Stages | None:
    """Recover the mesh's faces, cover them with patches and measure them.

    Returns None if the part is better laid out: it is no designed mesh, was rebuilt from voxels, or has marks that only
    a layout keeps. If the facets are to be kept, such marks give notes and findings, and a failure raises LayoutError.
    """
    must_recover = keeps_facets(vars(settings))
    steering = _steering(marks)
    if (steering or mended.fine is not None) and not must_recover:
        return None
    outward = size, centre = mended.log.size, mended.log.centre
    asked = settings.tolerance_for(size)
    tolerance = asked / size if asked else DEFAULT_TOLERANCE
    with clock.stage("recover"):
        rounding = rounding_of(mended.mesh.vertices * size + centre) / size
        recovery = recover_solid(mended.mesh, settings.facets, tolerance, _sharp_edges(mended.mesh, marks), rounding)
        if recovery is None:
            if must_recover:
                raise LayoutError("The facets make no sound solid: mend the mesh, or set Facets (--facets) to auto")
            return None
        segmentation = recovery.segmentation
        unkept = list(_unkept_marks(segmentation, marks))
        if unkept and not must_recover:
            return None
        # Only a recovered solid waits for these to load.
        from ..solid.cover import cover_faces
        from .solid_report import report_on_solid

        patches, face_of = cover_faces(recovery.solid)
        model = Model(unjoined(patches), settings.units, recovery.solid, face_of).scaled(*outward)
        tiles = show_faces(segmentation.mesh, segmentation.surface_of).scaled(*outward)
        quads = show_patches(model.brep)

    made = METHODS[AUTOMATIC].products(until)
    previews = {name: one for name, one in {"tiles": tiles, "triangles": show_halves(quads)}.items() if name in made}
    stages = Stages(previews, quads if "quads" in made else None)
    if until == "fit":
        with clock.stage("measure"):
            report = report_on_solid(
                recovery,
                patches,
                face_of,
                centre=centre,
                size=size,
                units=settings.units,
                tolerance=tolerance,
                triangle_count=mended.triangle_count,
                notes=(*mended.log.notes, *(f"Left the {name} aside, as the facets are kept." for name in steering)),
            )
        findings = (
            Finding(kind="mark", message=text, patches=(), position=triple(point * size + centre))
            for text, point in unkept
        )
        report = replace(
            report,
            seconds=dict(clock.seconds),
            findings=(*report.findings, *findings),
        )
        stages = replace(
            stages,
            model=model,
            report=report,
            measured=(tiles.vertices, tiles.faces),
            loose_facets=len(recovery.faceted),
            primitive_faces=_count_clear_primitives(recovery),
        )
    clock.finish()
    return stages


def _count_clear_primitives(recovery: "Recovery") -> int:
    """A scrap of a primitive among loose facets is a chance fit to a few of them, and does not count."""
    segmentation = recovery.segmentation
    mesh, face_of = segmentation.mesh, segmentation.surface_of
    on_facets = mesh.marked(mesh.faces[np.isin(face_of, recovery.faceted)])
    is_among_facets = np.bincount(face_of, on_facets[mesh.faces].any(axis=1)) > 0
    is_scrap = is_among_facets & (np.bincount(face_of, mesh.areas) < _SCRAP * mesh.areas.sum())
    is_clear = np.array([surface.kind != "spline" for surface in segmentation.surfaces]) & ~is_scrap
    return int(np.count_nonzero(np.delete(is_clear, recovery.faceted)))


def _steering(marks: CheckedMarks) -> list[str]:
    """The names of the marks that place patches."""
    given = {"paint": marks.paint.any(), "pins": len(marks.pinned), "guides": len(marks.guides)}
    return [name for name, is_given in given.items() if is_given]


def _sharp_edges(mesh: TriangleMesh, marks: CheckedMarks) -> Ints:
    """The mended mesh's edges (K, 2) that are marked sharp. Those that a union has buried are gone."""
    if not len(marks.sharp):
        return marks.sharp
    distances, ends = cKDTree(mesh.vertices).query(marks.vertices[marks.sharp])
    return edges_along(mesh, ends[distances.max(axis=1) < _SAME_PLACE])


def _unkept_marks(segmentation: Segmentation, marks: CheckedMarks) -> Iterator[tuple[str, Floats]]:
    """A message and a place for each kind of marked face that lies on another kind of surface."""
    if not marks.kinds.any():
        return
    mesh = segmentation.mesh
    centres = mesh.vertices[mesh.faces].mean(axis=1)
    feet = ClosestPoints(marks.vertices, marks.triangles).find(centres)
    # A sliver's centre is as near to the triangles beside it.
    has_width = mesh.areas > _SAME_PLACE * mesh.lengths[mesh.edge_of].reshape(-1, 3).max(axis=1)
    asked = np.where(has_width & (feet.distance < _SAME_PLACE), marks.kinds[feet.face], 0)
    kinds = [0 if isinstance(one, SplineSurface) else FLAT if one.is_flat else ROUND for one in segmentation.surfaces]
    is_unkept = asked != np.array(kinds)[segmentation.surface_of]
    for kind, name in ((FLAT, "flat"), (ROUND, "round")):
        if len(wrong := np.flatnonzero(is_unkept & (asked == kind))):
            yield f"Faces marked {name} are not {name}, as the facets are kept: set Facets to auto", centres[wrong[0]]
