"""Convert, and each of its stages alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import bpy
from bpy.props import StringProperty
from bpy.types import Context, Object, Operator

from ..core.errors import MeshError
from ..core.marks import Marks
from ..core.settings import OPTIONS, Settings
from .running import LongOperator, Message, Work, is_idle, object_by_uid
from .scene import settings, status, views
from .scene.cages import read_cage
from .scene.publish import Inputs, publish, result_to_fill
from .scene.record import STAGES
from .scene.results import Result, active_source, chosen_sources, current_result, polled
from .scene.source import Source, read_source
from .scene.viewport import object_mode, select_only

_SHOWN_AFTER = {"tiles": "tiles", "quads": "quads", "fit": "surface"}
_KEPT_WITH = {"tiles": ("tiles",), "quads": ("tiles", "triangles", "quads")}


def values_for(context: Context, source: Object) -> dict[str, Any]:
    result = current_result(source, context.scene)
    return settings.values_of(result.settings if result else context.scene.mesh_to_nurbs.settings)


def settings_for(source: Source, values: dict[str, Any], context: Context) -> Settings:
    """Detection would bring back the marks that the user has removed since Detect Features."""
    return settings.to_settings(values | {"features": "off"} if source.detected else values, context.scene)


def mesh_arguments(context: Context, obj: Object, source: Source, is_own_cage: bool) -> dict[str, Any]:
    if not is_own_cage:
        return {"vertices": source.vertices, "faces": source.faces, "marks": source.marks}
    vertices, faces, sharp = read_cage(context, obj)
    return {"vertices": vertices, "faces": faces, "marks": Marks(sharp=sharp)}


def stage_work(
    context: Context,
    obj: Object,
    values: dict[str, Any],
    until: str = "fit",
    resume: bool = False,
    before_publishing: Callable[[Object], None] | None = None,
    cage: str = "",
) -> Work:
    """Run up to a stage; with `resume`, from the last stage before it that is not out of date."""
    previous = current_result(obj, context.scene)
    picked = (previous.settings if previous else context.scene.mesh_to_nurbs.settings).cage
    picked = _named(cage) if cage else picked
    cage_object = picked if values["method"] == "cage" and picked != obj else None
    is_own_cage, cage_uid = values["method"] == "cage" and not cage_object, picked and picked.session_uid
    try:
        source = read_source(obj, context.evaluated_depsgraph_get(), cage_object)
    except MeshError as error:
        raise MeshError(f"{obj.name}: {error}") from error
    arguments = mesh_arguments(context, obj, source, is_own_cage) | {"until": until}
    if cage_object:
        arguments["marks"] = replace(source.marks, cage=read_cage(context, cage_object))
    arguments["settings"] = settings_for(source, values, context)
    kept: dict[str, Any] = {}
    if resume and previous:
        record = previous.record
        stale = status.stale_stages(record.summary, values, status.changed_input(record.summary, source))[0]
        fresh = [stage for stage in STAGES[: STAGES.index(until)] if record.has(stage) and stage not in stale]
        if fresh:
            kept = record.load_all(_KEPT_WITH[fresh[-1]])
            arguments[fresh[-1]] = kept[fresh[-1]]
    inputs = Inputs(values=values, mesh_key=source.mesh_key, marks_key=source.marks_key, is_own_cage=is_own_cage)
    uid, at_start = obj.session_uid, values_for(context, obj)

    def finish(context: Context, products: dict[str, Any]) -> Message:
        obj = polled(object_by_uid(context, uid))
        object_mode(context)
        if before_publishing:
            before_publishing(obj)
        meanwhile = {name: value for name, value in values_for(context, obj).items() if value != at_start[name]}
        collection = result_to_fill(context, obj, current_result(obj, context.scene))
        settings.assign(collection.mesh_to_nurbs.settings, values | meanwhile)
        collection.mesh_to_nurbs.settings.cage = cage_uid and object_by_uid(context, cage_uid)
        result = publish(context, collection, inputs, kept | products)
        select_only(context, [obj])
        state = context.scene.mesh_to_nurbs
        state.view = state.view if until == "fit" and state.view in ("deviation", "zebra") else _SHOWN_AFTER[until]
        views.apply_view(context)
        kind, text = outcome(result, obj.name)
        return ("WARNING", f"{text}. {source.warning}") if source.warning else (kind, text)

    return Work(obj.name, "stages", arguments, finish, uid)


def _named(cage: str) -> Object:
    if cage not in bpy.data.objects:
        raise MeshError(f"There is no object named {cage!r}: check the cage's name")
    return bpy.data.objects[cage]


def outcome(result: Result, name: str) -> Message:
    report = result.record.report
    if report is None:
        return "INFO", f"{name}: {', '.join(f'{n} {role}' for role, n in result.record.summary.counts.items())}"
    return "INFO" if report.ok else "WARNING", f"{name}: {report.faces} faces. {report.verdict}"


class _Stage(LongOperator):
    """Scripts may pass any setting as a keyword; the others are the panel's."""

    __annotations__ = {name: settings.setting_property(name, options={"HIDDEN", "SKIP_SAVE"}) for name in OPTIONS}
    __annotations__["cage"] = StringProperty(description="Name the cage's object", options={"HIDDEN", "SKIP_SAVE"})
    bl_options = {"UNDO"}
    until = "fit"
    resume = True

    @classmethod
    def poll(cls, context: Context) -> bool:
        if not (active_source(context) or chosen_sources(context)):
            cls.poll_message_set("Select a mesh")  # type: ignore[attr-defined]
            return False
        return is_idle(cls)

    def plan(self, context: Context) -> list[Work]:
        given, cage = settings.values_given_to(self), self.cage  # type: ignore[attr-defined]
        return [
            stage_work(context, obj, values_for(context, obj) | given, self.until, self.resume, cage=cage)
            for obj in chosen_sources(context)
        ]


class MESH_TO_NURBS_OT_convert(_Stage, Operator):
    """Turn the selected meshes into NURBS patches"""

    bl_idname = "mesh_to_nurbs.convert"
    bl_label = "Convert"
    resume = False


class MESH_TO_NURBS_OT_build_tiles(_Stage, Operator):
    """Cover the mesh with tiles, whose sites become the corners of patches"""

    bl_idname = "mesh_to_nurbs.build_tiles"
    bl_label = "Build Tiles"
    until = "tiles"


class MESH_TO_NURBS_OT_build_quads(_Stage, Operator):
    """Join the tiles' sites into triangles, and pair those into quads"""

    bl_idname = "mesh_to_nurbs.build_quads"
    bl_label = "Build Quads"
    until = "quads"


class MESH_TO_NURBS_OT_fit_patches(_Stage, Operator):
    """Fit one patch to each quad"""

    bl_idname = "mesh_to_nurbs.fit_patches"
    bl_label = "Fit Patches"


CLASSES = (
    MESH_TO_NURBS_OT_convert,
    MESH_TO_NURBS_OT_build_tiles,
    MESH_TO_NURBS_OT_build_quads,
    MESH_TO_NURBS_OT_fit_patches,
)
