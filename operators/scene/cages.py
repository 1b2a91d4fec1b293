"""Cages: reading one from an object, and making one from a result's quads."""

from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Object

from ...core.arrays import Floats
from ...core.errors import MeshError
from . import features
from .arrays import read_array
from .meshes import add_object, new_mesh


def read_cage(context: Context, obj: Object) -> tuple[Any, Any, Any]:
    """Vertices in the world, faces and sharp edges, after all modifiers but Subdivision Surface."""
    if obj.type != "MESH":
        raise MeshError(f"The cage {obj.name} is not a mesh: choose a mesh of quads")
    if obj.mode == "EDIT":
        obj.update_from_editmode()
    copy = obj.copy()
    try:
        for modifier in [modifier for modifier in copy.modifiers if modifier.type in ("SUBSURF", "MULTIRES")]:
            copy.modifiers.remove(modifier)
        copy.hide_viewport = False
        context.scene.collection.objects.link(copy)
        evaluated = copy.evaluated_get(context.evaluated_depsgraph_get())
        mesh, matrix = evaluated.to_mesh(), np.array(evaluated.matrix_world)
        vertices = read_array(mesh.vertices, "co", np.float32, 3) @ matrix[:3, :3].T + matrix[:3, 3]
        way = -1 if np.linalg.det(matrix[:3, :3]) < 0 else 1
        return vertices, [face.vertices[:][::way] for face in mesh.polygons], features.sharp_edges(mesh)
    finally:
        bpy.data.objects.remove(copy)


def add_cage(context: Context, name: str, brep: Any, centre: Floats) -> Object:
    """The corners of the patches as a mesh of quads, with their creases."""
    topology = brep.topology
    mesh = new_mesh(name, brep.corners - centre, topology.quads)
    creases = np.zeros(len(mesh.edges), dtype=np.float32)
    creases[read_array(mesh.loops, "edge_index", np.int32)[brep.detail.creases]] = 1.0
    mesh.attributes.new("crease_edge", "FLOAT", "EDGE").data.foreach_set("value", creases)
    obj = add_object(context.scene.collection, name, mesh, centre)
    obj.display_type, obj.hide_render = "WIRE", True
    return obj
