"""Wavefront OBJ: the vertices and faces of all objects together."""

import re

import numpy as np

from ..arrays import expand
from .mesh_file import MeshFile, damaged, faces_of
from .text import COMMENTS, blocks_of_rows, plain_text

_OTHER_NUMBERS = re.compile(rb"/\S*")  # of a corner's texture and normal
_CONTINUED = re.compile(rb"^[ \t]*[vf][ \t](?:[^\n#]*\\[ \t]*\n)+.*", re.MULTILINE)


def read_obj(data: bytes) -> MeshFile:
    """Return the mesh in an OBJ file. Raises MeshError, with the line, if it is damaged."""
    text = plain_text(data)
    if b"\\" in text:
        text = _CONTINUED.sub(_joined, text)
    points = [np.empty((0, 3))]
    corners = [np.empty(0, np.int64)]
    sizes = [np.empty(0, np.int64)]
    count = 0
    highest = 0
    line_of_highest = 0
    for rows in blocks_of_rows(text, (COMMENTS, _OTHER_NUMBERS)):
        is_vertex = rows.start_with(b"v")
        is_face = rows.start_with(b"f")
        points.append(rows[is_vertex].points(1))
        faces = rows[is_face]
        faces.require(4)
        face, place = expand(faces.sizes - 1)
        numbers = faces[face].ints(1 + place)
        so_far = count + np.cumsum(is_vertex)[is_face]
        numbers = np.where(numbers < 0, numbers + so_far[face] + 1, numbers)  # negative numbers count backwards
        faces[face].refuse(numbers < 1, "names a vertex before the first, which is number 1")
        if numbers.max(initial=0) > highest:
            highest = numbers.max()
            line_of_highest = faces.lines[face[numbers.argmax()]]
        corners.append(numbers - 1)
        sizes.append(faces.sizes - 1)
        count += len(points[-1])
    if highest > count:
        raise damaged(f"Line {line_of_highest} names vertex {highest}, but the file has only {count}")
    return MeshFile(np.concatenate(points), faces_of(np.concatenate(corners), np.concatenate(sizes)))


def _joined(lines: re.Match[bytes]) -> bytes:
    """One line, then empty ones so that later lines keep their numbers."""
    return lines[0].replace(b"\\", b" ").replace(b"\n", b" ") + b"\n" * lines[0].count(b"\n")
