"""What the report says about features."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, cross, norm
from ..brep.assemble import side_points
from ..brep.brep import Brep
from ..brep.shapes import Cylinder
from ..features.marked import Misfit
from ..features.retreat import Loss
from ..features.wishes import Wishes
from ..marks import FLAT
from ..prepare.prepared import Prepared
from ..report import ExactFace, Finding, Report

_MOST_NAMED = 12


def with_features(
    report: Report,
    brep: Brep,
    prepared: Prepared,
    wishes: Wishes,
    rounded: float,
    misfits: list[Misfit],
    losses: list[Loss],
) -> Report:
    """The report with the exact faces, and with what became of marks and features that could not be kept."""

    def place(point: Floats) -> tuple[float, float, float]:
        return triple(point * prepared.size + prepared.centre)

    def finding(text: str, point: Floats) -> Finding:
        return Finding(kind="mark", message=text, patches=(), position=place(point))

    findings = [finding(_misfit(one, report), one.point) for one in misfits]
    notes = [f"Rounded slits and blades narrower than {rounded * prepared.size:.3g}."] if rounded else []
    marked = [loss for loss in losses if wishes.are_marked(loss.point[None])[0]]
    findings += [
        finding(f"A marked {loss.name} could not be kept soundly, and is smooth", loss.point) for loss in marked
    ]
    found = [loss for loss in losses if loss not in marked]
    for loss in found[:_MOST_NAMED]:
        where = ", ".join(f"{value:.4g}" for value in place(loss.point))
        notes.append(f"Made the {loss.name} at ({where}) of smooth patches{loss.why}.")
    if len(found) > _MOST_NAMED:
        notes.append(f"Did the same with {len(found) - _MOST_NAMED} more features.")
    model = brep.scaled(prepared.size, prepared.centre)
    creases = side_points(model, 17)[model.detail.creases] if model.detail.creases.any() else np.empty((0, 2, 3))
    return replace(
        report,
        exact_faces=_exact_faces(model),
        crease_length=float(norm(np.diff(creases, axis=1)).sum() / 2),
        findings=(*report.findings, *findings),
        notes=(*report.notes, *notes),
    )


def _misfit(misfit: Misfit, report: Report) -> str:
    if not misfit.distance:
        return "Faces marked round are flat, or too few to give a radius: mark the whole hole"
    mark, shape = ("flat", "plane") if misfit.kind == FLAT else ("round", "cylinder")
    distance = f"{misfit.distance * report.size:.3g} {report.units}"
    return f"Faces marked {mark} lie up to {distance} from the best {shape}: mark fewer, or raise the tolerance"


def patch_moments(brep: Brep) -> tuple[Floats, Floats]:
    """The area of each patch, and that times its centre."""
    areas, moments = np.empty(len(brep.patches)), np.empty((len(brep.patches), 3))
    for group in brep.groups:
        t, weights = group.u.quadrature(group.u.degree + 1)
        density = norm(cross(group.grid(t, t, du=1), group.grid(t, t, dv=1))) * np.outer(weights, weights)
        areas[group.members] = density.sum(axis=(1, 2))
        moments[group.members] = np.einsum("puv,puvk->pk", density, group.grid(t, t))
    return areas, moments


def _exact_faces(brep: Brep) -> tuple[ExactFace, ...]:
    if not brep.detail.shapes:
        return ()
    areas, moments = patch_moments(brep)
    faces = []
    for number, shape in enumerate(brep.detail.shapes):
        own = np.flatnonzero(brep.detail.shape_of == number)
        kind, diameter, centre = "plane", None, moments[own].sum(axis=0) / areas[own].sum()
        if isinstance(shape, Cylinder):
            kind, diameter, centre = "hole" if shape.hole else "boss", 2 * shape.radius, centre - shape.spokes(centre)
        faces.append(
            ExactFace(
                kind=kind,
                centre=triple(centre),
                direction=triple(shape.axis),
                area=float(areas[own].sum()),
                diameter=diameter,
                patches=tuple(own.tolist()),
            )
        )
    return tuple(faces)


def triple(values: Floats) -> tuple[float, float, float]:
    x, y, z = values.tolist()
    return x, y, z
