"""Geomview OFF as text. Colours and normals are passed over."""

import re
from itertools import chain

from ..errors import MeshError
from .elements import Element, Property, read_text_elements
from .mesh_file import MeshFile, damaged
from .text import COMMENTS, blocks_of_rows, plain_text

# The counts may follow the keyword on its line, even without a space.
_KEYWORD = re.compile(rb"(?:\s|#.*+)*+(?:ST)?C?N?OFF(?![ \t]*BINARY)", re.IGNORECASE)


def read_off(data: bytes) -> MeshFile:
    """Return the mesh in an OFF file. Raises MeshError if it is damaged or binary."""
    text = plain_text(data)
    keyword = _KEYWORD.match(text)
    if not keyword:
        raise MeshError("The file is not a text OFF file in three dimensions: check its suffix, or export it as PLY")
    blocks = blocks_of_rows(text, [COMMENTS], keyword.end())
    rows = next(blocks, None)
    if rows is None:
        raise damaged("The file is cut short inside its header")
    vertices, faces = (rows[:1].ints(column) for column in (0, 1))
    rows.refuse((vertices < 0) | (faces < 0), "has a negative count")
    elements = [
        Element("vertex", int(vertices[0]), [Property(axis) for axis in "xyz"]),
        Element("face", int(faces[0]), [Property("vertex_indices", "i", "i")]),
    ]
    return read_text_elements(elements, filter(None, chain([rows[1:]], blocks)))
