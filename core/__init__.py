"""All geometry, free of Blender. The names in `__all__` are public; everything else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ExportError, LayoutError, MeshError, MeshToNurbsError, SettingsError
from .field.settings import FieldSettings
from .marks import Marks
from .report import Report
from .settings import Settings

if TYPE_CHECKING:
    from .field.surface import contour_field
    from .model import Model
    from .pipeline import Conversion, convert

__all__ = [
    "Conversion",
    "ExportError",
    "FieldSettings",
    "LayoutError",
    "Marks",
    "MeshError",
    "MeshToNurbsError",
    "Model",
    "Report",
    "Settings",
    "SettingsError",
    "contour_field",
    "convert",
]

# These need scipy, which enabling the add-on must not import.
_ON_FIRST_USE = {
    "Model": ".model",
    "Conversion": ".pipeline",
    "convert": ".pipeline",
    "contour_field": ".field.surface",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_ON_FIRST_USE[name], __name__), name)
