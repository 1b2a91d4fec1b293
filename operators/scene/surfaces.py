"""Patches into native Surface objects.

A Surface has no knot vector: it is either clamped and uniform, or in Bezier form. Its faces point against Su x Sv,
so Blender's u is the patch's v.
"""

from typing import TYPE_CHECKING

import bpy
import numpy as np
from bpy.types import Collection, Context, SurfaceCurve

from ...core.arrays import Floats
from .arrays import digest
from .meshes import add_object
from .record import Record
from .results import RECORD

if TYPE_CHECKING:
    from ...core.brep.basis import Basis
    from ...core.brep.patch import Patch

PATCH = "nurbs_patch"  # the patch's number in the record's model
SHAPE = "nurbs_shape"  # a digest of the control points as they were made
_FACETS = 300_000  # for all patches together, which keeps the viewport fluid


def add_surfaces(context: Context, collection: Collection, part: str, record: Record, patches: "list[Patch]") -> None:
    """Needs Object Mode, and leaves nothing selected."""
    shown = [showable(patch) for patch in patches]
    resolution = int(np.clip(np.sqrt(_FACETS / sum(patch.points.size // 3 for patch in shown)), 1, 3))
    templates = {bases: _template(context, *bases) for bases in {(patch.v, patch.u) for patch in shown}}
    centre = record.centre
    for number, patch in enumerate(shown):
        curve = templates[patch.v, patch.u].copy()
        curve.name = f"{part} Patch {number:04}"
        curve.resolution_u = curve.resolution_v = resolution
        points = control_points(patch, centre)
        curve.splines[0].points.foreach_set("co", points.ravel())
        obj = add_object(collection, curve.name, curve, centre)
        obj[RECORD], obj[PATCH], obj[SHAPE] = record.block, number, digest(points)
    bpy.data.batch_remove(list(templates.values()))


def showable(patch: "Patch") -> "Patch":
    """The same surface on knots that Blender can show."""
    u, v = (basis if _is_simple(basis) else basis.bezier() for basis in (patch.u, patch.v))
    return patch if (u, v) == (patch.u, patch.v) else patch.in_bases(u, v)


def control_points(patch: "Patch", centre: Floats) -> Floats:
    """(N, 4) as Blender holds them."""
    points = np.ones((patch.points.size // 3, 4), dtype=np.float32)
    points[:, :3] = patch.points.reshape(-1, 3) - centre
    points[:, 3] = 1.0 if patch.weights is None else patch.weights.ravel()
    return points  # type: ignore[return-value]


def _is_simple(basis: "Basis") -> bool:
    return basis.size == basis.degree + basis.spans


def _template(context: Context, u: "Basis", v: "Basis") -> SurfaceCurve:
    """The size of a Surface's grid is read-only, and only Make Segment turns rows into a grid."""
    curve = bpy.data.curves.new("Template", "SURFACE")
    curve.dimensions = "3D"
    curve.resolution_u = curve.resolution_v = 1
    for row in range(v.size):
        spline = curve.splines.new("NURBS")
        spline.points.add(u.size - 1)
        # Make Segment chains the rows by distance, so they must be evenly spaced.
        spline.points.foreach_set("co", [value for column in range(u.size) for value in (column, row, 0, 1)])
        spline.points.foreach_set("select", [True] * u.size)

    layer = context.view_layer.objects
    active = layer.active
    for selected in list(layer.selected):
        selected.select_set(False)
    obj = layer.active = add_object(context.scene.collection, curve.name, curve, (0, 0, 0))
    obj.select_set(True)
    try:
        with context.temp_override(active_object=obj, object=obj):
            bpy.ops.object.mode_set(mode="EDIT")
            with context.temp_override(edit_object=obj):
                bpy.ops.curve.make_segment()
                bpy.ops.object.mode_set(mode="OBJECT")
    finally:
        bpy.data.objects.remove(obj)
        layer.active = active

    spline = curve.splines[0]
    spline.points.foreach_set("select", [False] * len(spline.points))
    spline.order_u, spline.order_v = u.degree + 1, v.degree + 1
    spline.use_endpoint_u = spline.use_endpoint_v = spline.use_smooth = True
    spline.use_bezier_u, spline.use_bezier_v = not _is_simple(u), not _is_simple(v)
    return curve
