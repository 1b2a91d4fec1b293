"""Played inside the Blender application by test_window.py."""

import bpy


def census():
    return len(bpy.data.objects), len(bpy.data.collections), len(bpy.data.curves)


def scenario(stage):
    running, results = stage.module("operators.running"), stage.module("operators.scene.results")
    stage.unfold()
    yield 0.5
    stage.press("add_example")
    stage.press("use_preset", preset="draft")
    before = census()

    def interrupted(interruption, leaves=before):
        assert stage.press("convert") == {"RUNNING_MODAL"}
        while not running.current().worker:
            yield 0.1
        child = running.current().worker.process
        yield from interruption(child) or ()
        yield from stage.until_idle()
        assert child.poll() not in (None, 0) and census() == leaves and not stage.window.modal_operators

    yield from interrupted(lambda _: stage.key("ESC"))
    yield from interrupted(lambda _: stage.press("cancel") and None)
    yield from interrupted(lambda child: child.kill())
    yield from stage.key("ESC")  # the error's popup
    yield from interrupted(lambda _: stage.key("Z", ctrl=True))

    stage.press("paint")
    assert bpy.context.tool_settings.weight_paint.brush
    stage.press("convert")
    yield from stage.until_idle()
    result = results.active_result(bpy.context)
    assert result.record.report.ok
    state = bpy.context.scene.mesh_to_nurbs
    for view, _, _ in stage.module("operators.scene.views").VIEWS:
        state.view = view
        yield 0.5
    assert "reflection" in stage.area.spaces.active.shading.studio_light
    state.side_by_side = True
    yield 0.5
    state.view = "surface"
    yield 0.5
    assert stage.area.spaces.active.shading.light == "STUDIO"

    source = result.source(bpy.context.scene)
    stage.press("refine_here")
    yield from stage.key("LEFTMOUSE", at=(0.018, 0.0, 0.065))  # inside the top of the eye
    assert running.current()
    yield from stage.until_idle()
    assert any(entry.weight for vertex in source.data.vertices for entry in vertex.groups)

    result.patches(bpy.context.scene)[0].location.z += 0.003
    yield 2.0
    assert stage.module("operators.scene.status").status_of(result).edited
    stage.press("rejoin_seams")
    yield from stage.until_idle()
    assert result.record.report.findings
    stage.press("show_finding", index=0)
    stage.press("remove_result")

    yield from interrupted(lambda _: bpy.data.objects.remove(bpy.data.objects["Bracket"]), leaves=(0, before[1], 0))
    yield from methods(stage, results, state)
    yield from optimising(stage, running)
    bpy.data.batch_remove(list(bpy.data.objects))
    stage.press("add_example")
    yield from interrupted(lambda _: bpy.ops.wm.read_homefile(use_empty=True) and None, leaves=(0, 0, 0))


def methods(stage, results, state):
    stage.press("add_example")
    stage.press("convert", method="beams", features="off")
    yield from stage.until_idle()
    state.view = "sections"
    results.active_result(bpy.context).stage_objects("sections")[0].select_set(True)
    stage.press("thicken_struts")
    stage.press("rebuild_struts")
    yield from stage.until_idle()
    stage.press("quads_as_cage")
    yield 0.5
    stage.press("convert")
    yield from stage.until_idle()
    assert results.active_result(bpy.context).record.summary.values["method"] == "cage"
    stage.press("remove_result")
    bpy.data.batch_remove(list(bpy.data.objects))
    stage.call(bpy.ops.mesh.primitive_grid_add)
    stage.press("convert", method="sheet")
    yield from stage.until_idle()
    state.view = "flat"
    yield 0.5
    stage.press("remove_result")


def optimising(stage, running):
    stage.press("add_example_problem", example="cantilever")
    stage.press("optimize")
    while len(running.current().curve) < 12:
        yield 0.2
    yield from stage.key("ESC")
    yield from stage.until_idle()
    part = bpy.context.view_layer.objects.active
    assert 12 <= len(part["nurbs_compliances"]) < 20
    stage.press("import_field", filepath=part["nurbs_field"], level=0.3)
    yield 1.0
    assert len(bpy.context.view_layer.objects.active.data.polygons) != len(part.data.polygons)
