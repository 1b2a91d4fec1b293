"""The long jobs that Blender asks for. Arguments and answers are what `storage` can pack."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .analysis.problem import Problem, Region
from .analysis.simp import SETTLED, optimise
from .analysis.verify import compare
from .arrays import Floats, Ints
from .brep.bounds import longest_side
from .brep.brep import Brep
from .brep.patch import Patch
from .brep.shapes import Plane
from .brep.tessellate import tessellate
from .editing import adjust, with_sections
from .export.write import DEFAULT_ACCURACY
from .features.proposal import as_marks
from .field.xml_vtk import vti_file
from .job import Job, Stages
from .layout.stages import Layout
from .marks import Marks
from .measure.crossings import crossing_patches
from .measure.distances import signed_distances
from .measure.folds import find_folds
from .mesh.split import halve_long_edges, longer_than
from .model import Model
from .pipeline import run_stages
from .prepare.surface import Surface
from .progress import Progress, Watcher
from .settings import Settings, parse_length

_HEAT_MAP_EDGE = 0.04  # of the longest side


def _stages(**arguments: Any) -> dict[str, Any]:
    return _products(run_stages(**arguments))


def _features(*, vertices: Floats, faces: Ints, settings: Settings, marks: Marks, progress: Progress) -> dict[str, Any]:
    job = Job(vertices, faces, replace(settings, features="auto"), marks, progress)
    features = job.found[0]
    kinds, sharp = as_marks(features, Surface(job.wishes.vertices, faces), job.prepared.moved, job.room)
    flat = sum(isinstance(shape, Plane) for shape in features.shapes)
    return {"kinds": kinds, "sharp": sharp, "flat": flat, "round": len(features.shapes) - flat}


def _adjust(*, numbers: tuple[int, ...], edited: tuple[Patch, ...], **arguments: Any) -> dict[str, Any]:
    return _products(adjust(seen=dict(zip(numbers, edited, strict=True)), **arguments))


def _reshape(*, quads: Layout, sections: tuple[Floats, ...], **arguments: Any) -> dict[str, Any]:
    return _products(run_stages(quads=with_sections(quads, sections), **arguments))


def _products(stages: Stages) -> dict[str, Any]:
    products = {name: product for name, product in vars(stages).items() if product is not None}
    if stages.model and stages.measured:
        longest = _HEAT_MAP_EDGE * longest_side(stages.model.brep)
        vertices, faces = halve_long_edges(*stages.measured, excess=longer_than(longest))
        del products["measured"]
        products["deviation"] = vertices, faces, signed_distances(stages.model.brep, vertices)
    return products


def _file(model: Model, file_name: str, options: dict[str, Any], inspect: bool, progress: Progress) -> dict[str, Any]:
    """The file's bytes, so that a stopped job leaves nothing at its place, and the number of unsound patches."""
    progress("write", 0.1)
    if options["accuracy"]:
        options = options | {"accuracy": parse_length("accuracy", options["accuracy"], longest_side(model.brep))}
    with tempfile.TemporaryDirectory() as folder:
        model.write(Path(folder, file_name), **options)
        content = np.fromfile(Path(folder, file_name), dtype=np.uint8)
    progress("measure", 0.8)
    return {"content": content, "unsound": _unsound(model.brep) if inspect else 0}


def _unsound(brep: Brep) -> int:
    return len(np.union1d(find_folds(brep)[0], crossing_patches(brep)[0]))


def _triangles(brep: Brep, accuracy: str, progress: Progress) -> dict[str, Any]:
    progress("mesh", 0.1)
    mesh = tessellate(brep, parse_length("accuracy", accuracy, longest_side(brep)))
    return {"vertices": mesh.vertices, "faces": mesh.faces}


def _optimize(problem: Problem, progress: Progress) -> dict[str, Any]:
    """The field as the bytes of its file, and the compliance of each iteration."""
    for design in optimise(problem):
        content = np.frombuffer("".join(vti_file(design.grid, design.fields)).encode(), dtype=np.uint8)
        so_far = {"content": content, "compliances": design.compliances, "settled": design.change < SETTLED}
        if isinstance(progress, Watcher):
            progress.keep(so_far)
        progress(f"iteration {len(design.compliances)}", design.progress)
    return so_far


def _verify(problem: Problem, mesh: Region, model: Brep | Region, progress: Progress) -> dict[str, Any]:
    """The table, and each shape's triangles with the stress at their vertices."""
    progress("mesh", 0.0)
    if isinstance(model, Brep):
        solid = tessellate(model, DEFAULT_ACCURACY * longest_side(model))
        model = Region(name="the NURBS solid", vertices=solid.vertices, faces=solid.faces)
    longest, shapes = longer_than(np.ptp(mesh.vertices, axis=0).max() / problem.resolution), []
    for shape in (mesh, model):
        vertices, faces = halve_long_edges(shape.vertices, shape.faces, longest)
        shapes.append(replace(shape, vertices=vertices, faces=faces))
    comparison = compare(problem, shapes[0], shapes[1], progress)
    maps = [(shape.vertices, shape.faces, stress) for shape, stress in zip(shapes, comparison.stresses, strict=True)]
    return {"rows": comparison.rows, "maps": maps, "limit": max(one.stress_99 for one in comparison.responses)}


TASKS: dict[str, Callable[..., dict[str, Any]]] = {
    "stages": _stages,
    "features": _features,
    "adjust": _adjust,
    "reshape": _reshape,
    "optimize": _optimize,
    "verify": _verify,
    "file": _file,
    "triangles": _triangles,
}
