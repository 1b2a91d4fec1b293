"""The core's settings as Blender properties, and back."""

import math
import zlib
from dataclasses import replace
from typing import Any

from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty, StringProperty
from bpy.types import Operator, PropertyGroup, Scene

from ...core.settings import DEFAULTS, MILLIMETRES_PER_UNIT, OPTIONS, Option, Settings

_SCENE_UNITS = ("scene", "Scene", "Take the length of one unit from the scene's Unit Scale")


def enum_items(rows: tuple[tuple[str, str, str], ...]) -> list[tuple[str, str, str, int]]:
    """A .blend stores an item's number, so the number follows from the name and rows may be added anywhere."""
    return [(name, label, text, zlib.crc32(name.encode()) & 0x7FFF) for name, label, text in rows]


def setting_property(name: str, **extra: Any) -> Any:
    if name == "units":
        option = replace(OPTIONS[name], choices=(_SCENE_UNITS, *OPTIONS[name].choices))
        return option_property(option, "scene", **extra)
    return option_property(OPTIONS[name], DEFAULTS[name], **extra)


def option_property(option: Option, default: Any, **extra: Any) -> Any:
    common = {"name": option.label, "description": option.help, "options": set(), **extra}
    if option.choices:
        return EnumProperty(items=enum_items(option.choices), default=default, **common)
    if option.kind is str:
        return StringProperty(default=default or "", **common)
    if option.kind is bool:
        return BoolProperty(default=default, **common)
    if default is None:
        common["description"] += ". Zero is automatic"
    number = IntProperty if option.kind is int else FloatProperty
    return number(default=default or 0, min=0 if default is None else option.low, max=option.high, **common)


def accuracy_property() -> Any:
    text = "Keep the triangles this close to the patches: a length, or a percentage of the longest side"
    return StringProperty(name="Accuracy", description=text, default="0.02%")


def values_of(holder: PropertyGroup) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in OPTIONS}


def values_given_to(operator: Operator) -> dict[str, Any]:
    """The settings that a script passed as keywords."""
    return {name: getattr(operator, name) for name in OPTIONS if operator.properties.is_property_set(name)}


def assign(holder: PropertyGroup, values: dict[str, Any]) -> None:
    for name, value in values.items():
        setattr(holder, name, value)


def to_settings(values: dict[str, Any], scene: Scene) -> Settings:
    """Raises SettingsError."""
    plain = plain_values(values, OPTIONS, DEFAULTS)
    plain["units"] = named_unit(values["units"], scene)[0]
    return Settings(**plain)


def plain_values(values: dict[str, Any], options: dict[str, Option], defaults: dict[str, Any]) -> dict[str, Any]:
    """Those of Blender's properties, as the core takes them."""
    return {name: _plain(value, options[name], defaults[name]) for name, value in values.items()}


def millimetres_per_unit(units: str, scene: Scene) -> float:
    if units != "scene":
        return MILLIMETRES_PER_UNIT[units]
    return 1000.0 if scene.unit_settings.system == "NONE" else 1000 * _as_typed(scene.unit_settings.scale_length)


def named_unit(units: str, scene: Scene) -> tuple[str, float]:
    """A unit that files know, and how many of it one Blender unit is."""
    millimetres = millimetres_per_unit(units, scene)
    same = (name for name, length in MILLIMETRES_PER_UNIT.items() if math.isclose(length, millimetres))
    name = next(same, None)
    return (name, 1.0) if name else ("mm", millimetres)


def _plain(value: Any, option: Option, default: Any) -> Any:
    if isinstance(value, str):
        return value.strip() or None
    if default is None:
        return max(value, option.kind(option.low)) if value else None
    return _as_typed(value) if option.kind is float else value


def _as_typed(number: float) -> float:
    """Undo the rounding to single precision."""
    return float(f"{number:.6g}")
