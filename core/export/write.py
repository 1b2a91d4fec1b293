"""Choosing the writer, and checking what it is given."""

import math
from collections.abc import Iterable
from numbers import Real
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints
from ..brep.bounds import longest_side
from ..brep.brep import Brep
from ..brep.tessellate import tessellate
from ..errors import ExportError, SettingsError
from ..settings import MILLIMETRES_PER_UNIT
from ..solid.solid import Solid
from .destination import PathLike, check_destination, format_of, write_atomically
from .geomdl_surfaces import geomdl_json
from .obj import free_form_obj, polygon_obj
from .step import step_file
from .stl import stl_file

DEFAULT_ACCURACY = 2e-4  # of the longest side
_LONGEST_NAME = 200  # STEP's header allows 256 letters


def write(
    brep: Brep,
    solid: Solid | None,
    units: str,
    path: PathLike,
    *,
    name: str,
    loose: bool,
    triangles: bool,
    accuracy: float | None,
) -> None:
    """Write the model in the format that the suffix names. `Model.write` describes the options.

    The formats that hold topology take it from the `solid`, if there is one, and the others take the patches.
    Raises SettingsError for bad units or accuracy, and ExportError if the model or the path cannot be written.
    """
    check_destination(path)
    _check(brep, units, accuracy)
    # A file name that is not valid in the system's encoding arrives with lone surrogates, which no format can hold.
    name = (name.strip() or Path(path).stem)[:_LONGEST_NAME].encode(errors="replace").decode()
    kind = format_of(path)
    scale = MILLIMETRES_PER_UNIT[units]
    chunks: Iterable[str | bytes]
    if kind == "step":
        chunks = step_file(solid or brep, units, name)
    elif kind == "iges":
        from .iges import iges_file  # it loads scipy.interpolate, which STEP need not wait for

        chunks = iges_file(solid if solid and not loose else brep, units, name, Path(path).name, loose)
    elif kind == "json":
        chunks = geomdl_json(brep.scaled(scale), name)
    elif kind == "obj" and not triangles:
        chunks = free_form_obj(brep.scaled(scale), name)
    else:
        distance = scale * (accuracy or DEFAULT_ACCURACY * longest_side(brep))
        arrays = triangles_of((solid or brep).scaled(scale), distance)
        chunks = polygon_obj(*arrays, name) if kind == "obj" else stl_file(*arrays, name, distance)
    write_atomically(path, chunks)


def triangles_of(shape: Brep | Solid, accuracy: float) -> tuple[Floats, Ints]:
    """Return vertices and triangles within `accuracy` of the shape, and joined where it is. Raises SettingsError."""
    if isinstance(shape, Solid):
        from ..solid.tessellation import tessellate_solid  # slow to load, and only meshes need it

        return tessellate_solid(shape, accuracy)[:2]
    mesh = tessellate(shape, accuracy)
    return mesh.vertices, mesh.faces


def _check(brep: Brep, units: str, accuracy: object) -> None:
    if units not in MILLIMETRES_PER_UNIT:
        raise SettingsError(f"The units {units!r} are unknown. Use one of {', '.join(MILLIMETRES_PER_UNIT)}.")
    if accuracy is not None and not (isinstance(accuracy, Real) and 0 < float(accuracy) < math.inf):
        raise SettingsError(f"The accuracy {accuracy!r} is not a distance above zero. Give one in the mesh's units.")
    if not brep.patches:
        raise ExportError("The model has no patches. Convert a mesh first.")
    if not all(np.isfinite(group.points).all() for group in brep.groups):
        raise ExportError("A control point of the model is not a finite number. Fit the patches again.")
    if all((group.points == brep.corners[0]).all() for group in brep.groups):
        raise ExportError("The model has shrunk to a point. Check its scale.")
