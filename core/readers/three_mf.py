"""3MF: all build items together, with their components, transforms and the file's unit."""

import io
import zipfile
import zlib
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from urllib.parse import unquote
from xml.parsers import expat

import numpy as np

from ..arrays import Floats, Ints, record
from ..errors import MeshError
from ..prepare.inputs import MOST_TRIANGLES, MOST_VERTICES
from .mesh_file import MOST_BYTES, MeshFile, check_limit, damaged, faces_of

_SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"
_CORE = f"{_SCHEMAS}/core/2015/02"
_PRODUCTION = f"{_SCHEMAS}/production/2015/06"
_HARMLESS_EXTENSIONS = (_CORE, _PRODUCTION, f"{_SCHEMAS}/material/2015/02")
_VERTEX = f"{_CORE} vertex"
_TRIANGLE = f"{_CORE} triangle"
_UNITS = {
    "micron": ("mm", 0.001),
    "millimeter": ("mm", 1.0),
    "centimeter": ("cm", 1.0),
    "meter": ("m", 1.0),
    "inch": ("in", 1.0),
    "foot": ("in", 12.0),
}
_MOST_COPIES = 100_000
_DEEPEST_NESTING = 100
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    expat.ExpatError,
    RuntimeError,
    LookupError,
    ValueError,
    OverflowError,
)


@record
class _Use:
    """One placed copy of an object. Row vectors are multiplied by `transform` (4, 4)."""

    part: str
    object: str
    transform: Floats


@dataclass(eq=False)
class _Object:
    is_material: bool = True
    coordinates: "array[float]" = field(default_factory=lambda: array("d"))
    corners: "array[int]" = field(default_factory=lambda: array("q"))
    components: list[_Use] = field(default_factory=list)


class _Part:
    """One model part of the package."""

    def __init__(self, package: zipfile.ZipFile, name: str) -> None:
        self.name = name
        self.unit = "millimeter"
        self.objects: dict[str, _Object] = {}
        self.build = _Object()
        self._current = _Object()
        self._namespaces: dict[str, str] = {}
        _parse(package, name, self._start, self._namespaces.__setitem__)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == _TRIANGLE:
            self._current.corners.extend((int(attributes["v1"]), int(attributes["v2"]), int(attributes["v3"])))
        elif tag == _VERTEX:
            self._current.coordinates.extend((float(attributes["x"]), float(attributes["y"]), float(attributes["z"])))
        elif tag == f"{_CORE} object":
            self._current = self.objects[attributes["id"].strip()] = _Object(
                "support" not in attributes.get("type", "")
            )
        elif tag == f"{_CORE} component":
            self._current.components.append(self._use(attributes))
        elif tag == f"{_CORE} item":
            self.build.components.append(self._use(attributes))
        elif tag == f"{_CORE} model":
            self.unit = attributes.get("unit", self.unit).strip().lower()
            for prefix in attributes.get("requiredextensions", "").split():
                if (extension := self._namespaces[prefix]) not in _HARMLESS_EXTENSIONS:
                    raise MeshError(f"The file needs the 3MF extension {extension!r}: export it as a plain mesh")

    def _use(self, attributes: dict[str, str]) -> _Use:
        transform = np.eye(4)
        if "transform" in attributes:
            transform[:, :3] = np.reshape([float(word) for word in attributes["transform"].split()], (4, 3))
        return _Use(attributes.get(f"{_PRODUCTION} path", self.name), attributes["objectid"].strip(), transform)


def read_3mf(data: bytes) -> MeshFile:
    """Return the mesh in a 3MF package. Raises MeshError if it is damaged or beyond the limits."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as package:
            root = _Part(package, _root_name(package))
            copies = _placed_objects(package, root)
    except _UNREADABLE as error:
        raise damaged(f"The file is not a whole 3MF package ({type(error).__name__}: {error})") from error
    if root.unit not in _UNITS:
        raise damaged(f"The file's unit is {root.unit!r}, which 3MF does not have")
    check_limit(sum(len(item.corners) for item, _ in copies) // 3, MOST_TRIANGLES, "triangles")
    check_limit(sum(len(item.coordinates) for item, _ in copies) // 3, MOST_VERTICES, "vertices")
    vertices, corners = (np.concatenate(arrays) for arrays in zip(*_meshes(copies), strict=True))
    return MeshFile(vertices, faces_of(corners, np.full(len(corners) // 3, 3)), *_UNITS[root.unit])


def _root_name(package: zipfile.ZipFile) -> str:
    targets: dict[str, str] = {}
    _parse(package, "_rels/.rels", lambda _, link: targets.update({link.get("Type", ""): link.get("Target", "")}))
    return targets[f"{_SCHEMAS}/2013/01/3dmodel"]


def _parse(
    package: zipfile.ZipFile,
    name: str,
    on_element: Callable[[str, dict[str, str]], None],
    on_namespace: Callable[[str, str], None] | None = None,
) -> None:
    def refuse_doctype(*_: object) -> None:
        raise ValueError("3MF forbids a DOCTYPE")

    members = {unquote(member.filename).lstrip("/").lower(): member for member in package.infolist()}
    member = members[unquote(name).lstrip("/").lower()]
    check_limit(member.file_size, MOST_BYTES, "bytes when unpacked")
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = on_element
    parser.StartNamespaceDeclHandler = on_namespace
    parser.StartDoctypeDeclHandler = refuse_doctype
    with package.open(member) as stream:
        while block := stream.read(1 << 20):
            parser.Parse(block)
    parser.Parse(b"", True)


def _placed_objects(package: zipfile.ZipFile, root: _Part) -> list[tuple[_Object, Floats]]:
    parts = {root.name: root}
    copies = []
    waiting = [(root.build, np.eye(4), 0)]
    while waiting:
        item, transform, depth = waiting.pop()
        copies.append((item, transform))
        if depth > _DEEPEST_NESTING or len(copies) + len(waiting) > _MOST_COPIES:
            raise MeshError("The file's components contain themselves or are too many: export it as a plain mesh")
        for use in reversed(item.components):
            if use.part not in parts:
                parts[use.part] = _Part(package, use.part)
            if parts[use.part].unit != root.unit:
                raise MeshError("The file's parts have different units: export it as a plain mesh")
            if (child := parts[use.part].objects[use.object]).is_material:
                waiting.append((child, use.transform @ transform, depth + 1))
    return copies


def _meshes(copies: list[tuple[_Object, Floats]]) -> Iterator[tuple[Floats, Ints]]:
    count = 0
    for item, transform in copies:
        vertices, faces = np.reshape(item.coordinates, (-1, 3)), np.reshape(item.corners, (-1, 3))
        if ((faces < 0) | (faces >= len(vertices))).any():
            raise damaged("A triangle names a vertex that its object does not have")
        with np.errstate(all="ignore"):  # the conversion names a vertex that is not a number
            mirrored = np.linalg.det(transform) < 0
            vertices = vertices @ transform[:3, :3] + transform[3, :3]
        yield vertices, count + (faces[:, ::-1] if mirrored else faces).ravel()
        count += len(vertices)
