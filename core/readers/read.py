"""Any mesh file, by its suffix."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np

from ..errors import MeshError
from .mesh_file import MOST_BYTES, MeshFile, check_limit, damaged


def _reader(name: str, function: str) -> Callable[[bytes], MeshFile]:
    """Only the format that is read is loaded."""
    return lambda data: getattr(import_module(f".{name}", __package__), function)(data)


READERS = {
    ".stl": _reader("stl", "read_stl"),
    ".obj": _reader("obj", "read_obj"),
    ".ply": _reader("ply", "read_ply"),
    ".off": _reader("off", "read_off"),
    ".3mf": _reader("three_mf", "read_3mf"),
}


def read_mesh(path: Path) -> MeshFile:
    """Return the mesh in a file. Raises MeshError if it is missing, damaged or beyond the limits."""
    data = file_bytes(path, lambda size: check_limit(size, MOST_BYTES, "bytes"))
    if path.suffix.lower() not in READERS:
        raise MeshError(f"The suffix is not that of a mesh file: give one of {', '.join(READERS)}")
    with np.errstate(invalid="ignore"):  # the conversion names a vertex that is not a number
        return READERS[path.suffix.lower()](data)


def file_bytes(path: Path, check_size: Callable[[int], None]) -> bytes:
    """Return the contents of a file once `check_size` has passed its size.

    Raises MeshError if it cannot be read, is empty or is only a Git LFS pointer.
    """
    try:
        check_size(path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise MeshError(f"The file cannot be read ({error.strerror}): check its path and its permissions") from error
    if not data:
        raise damaged("The file is empty")
    if data.startswith(b"version https://git-lfs"):
        raise MeshError("The file is only a Git LFS pointer: fetch it with git lfs pull")
    return data


def meshes_in(folder: Path) -> list[Path]:
    """Return the mesh files directly in a folder, sorted, without hidden ones such as macOS leaves on shared drives.

    Raises MeshError if there are none, or the folder cannot be read.
    """
    try:
        found = [path for path in folder.iterdir() if path.suffix.lower() in READERS and not path.is_dir()]
    except OSError as error:
        raise MeshError(f"The folder {folder} cannot be read ({error.strerror}): check its permissions") from error
    if visible := sorted(path for path in found if not path.name.startswith(".")):
        return visible
    raise MeshError(f"The folder {folder} has no mesh file: give one that holds {', '.join(READERS)} files")
