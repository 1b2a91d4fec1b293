"""Stages, models and reports as bytes, for .blend files and the child process. Nothing is pickled.

The bytes are a zip of .npy arrays and one JSON tree that names them. A record is a kind and its fields by name:
a field that an earlier release did not write takes its default, and one that this release does not know is passed
over. So a new field needs only a default, and a new kind a row in `_KINDS`. Renaming a stored field, or adding one
that an earlier release must not pass over, needs a new FORMAT_VERSION.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .analysis.problem import Problem, Region
from .arrays import Floats, Ints
from .beams.beams import Beams, Skeleton, Strut
from .brep.basis import Basis
from .brep.brep import Brep
from .brep.detail import Detail
from .brep.patch import Patch
from .brep.shapes import Cylinder, Plane
from .brep.topology import QuadTopology
from .errors import MeshToNurbsError
from .features.cuts import Cuts
from .layout.stages import Layout, MacroTriangles, Tiles
from .marks import Marks
from .model import Model
from .report import Report
from .settings import Settings

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class _PackedBrep:
    """Thousands of patches in two arrays."""

    bases: tuple[Basis, ...]
    basis_of: Ints  # (Q, 2) along u and v
    points: Floats  # (N, 3) the nets, one after another
    topology: QuadTopology
    features: Detail | None = None
    weights: tuple[Floats | None, ...] = ()  # of each patch, if any has some

    @classmethod
    def pack(cls, brep: Brep) -> "_PackedBrep":
        numbers: dict[Basis, int] = {}
        basis_of = [[numbers.setdefault(basis, len(numbers)) for basis in (each.u, each.v)] for each in brep.patches]
        points = np.concatenate([patch.points.reshape(-1, 3) for patch in brep.patches])
        rational = any(patch.weights is not None for patch in brep.patches)
        weights = tuple(patch.weights for patch in brep.patches if rational)
        return cls(tuple(numbers), np.array(basis_of), points, brep.topology, brep.features, weights)

    def unpack(self) -> Brep:
        pairs = [(self.bases[u], self.bases[v]) for u, v in self.basis_of]
        nets = np.split(self.points, np.cumsum([u.size * v.size for u, v in pairs])[:-1])
        rows = zip(pairs, nets, self.weights or [None] * len(pairs), strict=True)
        patches = (Patch(u, v, net.reshape(u.size, v.size, 3), weights) for (u, v), net, weights in rows)
        return Brep(tuple(patches), self.topology, self.features)


_KINDS: dict[str, type] = {
    "basis": Basis,
    "beams": Beams,
    "brep": _PackedBrep,
    "cuts": Cuts,
    "cylinder": Cylinder,
    "detail": Detail,
    "layout": Layout,
    "marks": Marks,
    "model": Model,
    "patch": Patch,
    "plane": Plane,
    "problem": Problem,
    "region": Region,
    "settings": Settings,
    "skeleton": Skeleton,
    "strut": Strut,
    "tiles": Tiles,
    "topology": QuadTopology,
    "triangles": MacroTriangles,
}
_KIND_OF = {record: kind for kind, record in _KINDS.items()}


def dumps(value: Any) -> bytes:
    """Pack records, arrays, numbers and text, alone or in tuples and dicts."""
    arrays: dict[str, Any] = {}
    tree = json.dumps({"format_version": FORMAT_VERSION, "value": _encode(value, arrays)})
    stream = io.BytesIO()
    np.savez(stream, tree=np.frombuffer(tree.encode(), dtype=np.uint8), **arrays)
    return stream.getvalue()


def loads(data: bytes) -> Any:
    """Unpack what `dumps` of this or any earlier release wrote. Raises MeshToNurbsError."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            tree = json.loads(arrays["tree"].tobytes())
            if tree["format_version"] > FORMAT_VERSION:
                raise MeshToNurbsError("This result comes from a newer release: update Mesh to NURBS to use it")
            return _decode(tree["value"], arrays)
    except (zipfile.BadZipFile, EOFError, IndexError, KeyError, TypeError, ValueError) as error:
        raise MeshToNurbsError("The stored result is damaged: convert the mesh again") from error


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    match value:
        case np.generic():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray():
            name = f"array{len(arrays)}"
            fits = value.dtype == np.int64 and np.abs(value).max(initial=0) < 2**31
            arrays[name] = value.astype(np.int32) if fits else value
            return {"kind": "array", "name": name, "dtype": value.dtype.name}
        case tuple() | list():
            return [_encode(item, arrays) for item in value]
        case dict():
            return {"kind": "dict", "fields": {name: _encode(item, arrays) for name, item in value.items()}}
        case Report():
            return {"kind": "report", "json": value.to_json()}
        case Brep():
            return _encode(_PackedBrep.pack(value), arrays)
    stored = {field.name: _encode(getattr(value, field.name), arrays) for field in fields(value)}
    return {"kind": _KIND_OF[type(value)], "fields": stored}


def _decode(node: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(node, list):
        return tuple(_decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    match node["kind"]:
        case "array":
            return arrays[node["name"]].astype(node["dtype"], copy=False)
        case "dict":
            return {name: _decode(item, arrays) for name, item in node["fields"].items()}
        case "report":
            return Report.from_json(node["json"])
    record = _KINDS[node["kind"]]
    known = {field.name for field in fields(record)}
    value = record(**{name: _decode(item, arrays) for name, item in node["fields"].items() if name in known})
    return value.unpack() if isinstance(value, _PackedBrep) else value
