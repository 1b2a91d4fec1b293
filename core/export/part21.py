"""The clear-text syntax of STEP files (ISO 10303-21)."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import groupby

import numpy as np

from ..arrays import Floats
from .point_lines import point_lines
from .text import RELEASE

_POINTS_AT_ONCE = 4096
_PER_LINE = 10  # items of a list, since some readers have a short line buffer


class Instances:
    """The numbered instances of a data section. Each `add` returns the name, such as #12, that refers to it."""

    def __init__(self) -> None:
        self._chunks: list[str] = []
        self._count = 0
        self._points: list[Floats] = []
        self._point_names: list[int] = []

    def add(self, record: str) -> str:
        """Append an instance, and return its name."""
        self._count += 1
        self._chunks.append(f"#{self._count}={record};\n")
        return f"#{self._count}"

    def add_points(self, points: Floats) -> list[str]:
        """Append a Cartesian point for each of the points (..., 3), and return their names."""
        names = range(self._count + 1, self._count + 1 + points.size // 3)
        self._points.append(points.reshape(-1, 3))
        self._point_names += names
        self._count += len(names)
        return [f"#{name}" for name in names]

    def file(self, name: str, schema: str) -> Iterator[str]:
        """Yield the text of the whole file, with its header."""
        yield (
            "ISO-10303-21;\nHEADER;\n"
            "FILE_DESCRIPTION(('NURBS patches fitted to a mesh'),'2;1');\n"
            f"FILE_NAME({string(name)},'{datetime.now(UTC).isoformat(timespec='seconds')}',(''),(''),"
            f"'{RELEASE}','{RELEASE}','');\n"
            f"FILE_SCHEMA(('{schema}'));\nENDSEC;\nDATA;\n"
        )
        names, points = np.array(self._point_names), np.concatenate([np.empty((0, 3)), *self._points])
        for start in range(0, len(names), _POINTS_AT_ONCE):
            yield point_lines(names[start : start + _POINTS_AT_ONCE], points[start : start + _POINTS_AT_ONCE])
        yield "".join(self._chunks)
        yield "ENDSEC;\nEND-ISO-10303-21;\n"


def aggregate(items: Iterable[str]) -> str:
    """Return the items as a list in brackets, broken into lines if it is long."""
    texts = list(items)
    if len(texts) > _PER_LINE:
        texts[_PER_LINE::_PER_LINE] = ["\n" + text for text in texts[_PER_LINE::_PER_LINE]]
    return f"({','.join(texts)})"


def logical(value: bool) -> str:
    """Return the literal for a truth value."""
    return ".T." if value else ".F."


def string(text: str) -> str:
    """Backslashes are doubled; all but printable ASCII goes in hexadecimal, 2 or 4 bytes a letter.

    So does the apostrophe: OpenCASCADE ends a string at a doubled one before a comma or a bracket.
    """
    parts = []
    for width, letters in groupby(text, lambda letter: 0 if " " <= letter <= "~" else 2 if letter <= "\uffff" else 4):
        if width:
            parts.append(f"\\X{width}\\{''.join(f'{ord(letter):0{2 * width}X}' for letter in letters)}\\X0\\")
        else:
            parts.append("".join(letters).replace("\\", "\\\\").replace("'", "\\X\\27"))
    return f"'{''.join(parts)}'"
