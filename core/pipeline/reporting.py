"""The report on a model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import triple
from ..brep.brep import Brep
from ..brep.grown_blocks import grow_blocks
from ..layout.part import Part
from ..layout.stages import Layout
from ..measure.deviations import DeviationMeter, Deviations
from ..measure.distortion import measure_distortion
from ..measure.exact_faces import crease_length, measure_exact_faces
from ..measure.inspection import Fit
from ..measure.seams import measure_seams
from ..measure.struts import measure_struts, strut_share
from ..methods import METHODS, forced_axes
from ..report import MirrorPlane, Report
from ..symmetry.measuring import is_symmetric_model
from .findings import crush_notes, kink_notes, mark_findings, model_findings, omission_notes


def make_report(part: Part, layout: Layout, fit: Fit, meter: DeviationMeter, model: Brep | None = None) -> Report:
    """Measure the model. The report is in the user's units, and has no seconds or attempts yet.

    `model` is the fit's in those units, if that is at hand. It keeps its surfaces and volumes for the writers.
    """
    prepared = part.prepared
    size = prepared.size
    brep = fit.brep
    model = model or brep.scaled(*part.outward)
    joined = model.surfaces_apart()
    model_to_mesh, mesh_to_model, samples = meter.statistics(brep, fit.deviations)
    seams = measure_seams(brep)
    volumes = model.shell_volumes() / size**3
    exact_faces, surfaces = measure_exact_faces(model), joined()
    fit = replace(fit, deviations=Deviations.joined(fit.deviations, samples))

    closed = brep.topology.shell_is_closed
    volume = float(volumes[closed].sum()) if closed.any() else None
    change = volume / prepared.volume - 1 if volume is not None and prepared.volume and closed.all() else None
    stretch, shear = measure_distortion(layout) if METHODS[layout.method].flattens else (None, None)
    beams = layout.beams
    return Report(
        mesh_triangles=prepared.triangle_count,
        size=size,
        units=part.settings.units,
        tiles=layout.tile_count,
        patches=len(surfaces),
        control_points=sum(patch.u.size * patch.v.size for patch in surfaces),
        solids=int(np.count_nonzero(closed & (volumes > 0))),
        open_shells=int(np.count_nonzero(~closed)),
        genus=brep.topology.genus,
        tolerance=part.tolerance and part.tolerance * size,
        model_to_mesh=model_to_mesh.scaled(size),
        mesh_to_model=mesh_to_model.scaled(size),
        volume=volume and volume * size**3,
        volume_change_percent=change and 100 * change,
        seam_median_degrees=float(np.median(seams.degrees)) if seams.degrees.size else 0.0,
        seam_largest_degrees=float(seams.degrees.max(initial=0.0)),
        curvature_jump=seams.curvature_jump,
        seconds={},
        findings=(*model_findings(part, fit, seams, change), *mark_findings(part, layout.omissions)),
        notes=(
            *prepared.notes,
            *omission_notes(part, layout.omissions),
            *kink_notes(part, fit),
            *crush_notes(part, fit),
            *_layout_notes(part, layout),
        ),
        exact_faces=exact_faces,
        crease_length=crease_length(model),
        struts=measure_struts(brep, beams.scaled(*part.outward)) if beams else (),
        strut_share=strut_share(brep, beams) if beams else 0.0,
        joined_patches=_joined_patches(brep),
        stretch=stretch,
        shear_degrees=shear,
        mirror_planes=_mirror_planes(part, layout, brep),
    )


def _mirror_planes(part: Part, layout: Layout, brep: Brep) -> tuple[MirrorPlane, ...]:
    """Each with the point nearest to the middle of the box, and a normal whose largest coordinate is positive."""
    mirrors = layout.mirrors
    if not (mirrors and is_symmetric_model(brep, mirrors)):
        return ()
    point = triple(mirrors.normals @ mirrors.point @ mirrors.normals * part.prepared.size + part.prepared.centre)
    normals = (normal * np.sign(normal[np.abs(normal).argmax()]) + 0.0 for normal in mirrors.normals)
    return tuple(MirrorPlane(point=point, normal=triple(normal)) for normal in normals)


def _joined_patches(brep: Brep) -> int:
    if brep.tags.block_of is not None:
        return 0
    return int(np.count_nonzero(brep.tags.primitive_of < 0)) - len(grow_blocks(brep))


def _layout_notes(part: Part, layout: Layout) -> Iterator[str]:
    method = METHODS[layout.method]
    if layout.beams and layout.beams.strut_of is None:
        yield "Found no struts, and laid out patches all over."
    if layout.beams and layout.beams.reshaped:
        yield "Measured against the mesh with its edited struts."
    if method.flattens and len(layout.corners) > 1:
        yield "Split the shape by a plane; the two patches meet there at a slight crease."
    if forced_axes(vars(part.settings)) and not method.reads("symmetry"):
        yield f"Left the symmetry aside, as it does not change the method {method.label}."
    if part.marks.paint.any() and not method.takes_paint:
        yield f"Left the paint aside, as it does not change the method {method.label}."
    elif part.marks.paint.any() and layout.tags.primitives:
        heaviest = part.marks.vertices[part.marks.paint == part.marks.paint.max()]
        under = layout.labels[cKDTree(layout.vertices[layout.faces].mean(axis=1)).query(heaviest)[1]]
        if (layout.tags.primitive_of[under] >= 0).any():
            yield "Left the paint aside on exact faces, which stay whole. Set Features to Marked Only to divide them."
    if part.marks.guides and not method.takes_guides:
        yield f"Left the guides aside, as they do not change the method {method.label}."
