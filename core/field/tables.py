"""CSV files, as programs and spreadsheets save them."""

import csv
import math
import re

import numpy as np

from ..arrays import Floats
from ..errors import MeshError
from ..readers.text import plain_text
from .array_files import fields_among
from .domains import Field, Grid, check_count
from .settings import FieldSettings

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|nan", re.IGNORECASE)
_COUNTERS = {"", "id", "index", "element", "x", "y", "z", "i", "j", "k"}


def read_csv(data: bytes, settings: FieldSettings) -> dict[str, Field]:
    """Whether a comma parts values or is a decimal sign is told by which reading fills the grid."""
    text = plain_text(data).decode(errors="replace").replace("\N{MINUS SIGN}", "-")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"')]
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith(("#", "sep="))]
    check_count(math.prod(settings.counts or ()))
    last = lines[-1][1] if lines else ""
    refusals = []
    for delimiter in (next((mark for mark in ";\t|," if mark in last), " "), " "):
        try:
            return _fields(*_table(lines, delimiter), settings)
        except MeshError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _table(lines: list[tuple[int, str]], delimiter: str) -> tuple[list[str], Floats]:
    """The last of the rows of text at the top, and the numbers."""
    header, rows = list[str](), list[Floats]()
    for (number, _), cells in zip(
        lines, csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True), strict=False
    ):
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        try:
            rows.append(np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64))
        except ValueError:
            wrong = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
            if rows or (len(wrong) < len(cells) / 2 and cells[0]):
                raise MeshError(
                    f"Line {number} has {wrong[0][:30]!r} where a number belongs: mend or delete it"
                ) from None
            header = cells
        if rows and len(rows[-1]) != len(rows[0]):
            raise MeshError(f"Line {number} has {len(rows[-1])} values, and the first has {len(rows[0])}: mend it")
    if not rows:
        raise MeshError("The file has no numbers: export the field again")
    return header, np.array(rows)


def _fields(header: list[str], table: Floats, settings: FieldSettings) -> dict[str, Field]:
    size, names = math.prod(settings.counts or ()), [name.lower() for name in header]
    if len(header) == table.shape[1] > 1 and ({*"xyz"} <= {*names} or len(table) == size):
        columns = {name: column for name, column in zip(header, table.T, strict=True) if name.lower() not in _COUNTERS}
        if {*"xyz"} <= {*names}:
            return _placed(table[:, [names.index(axis) for axis in "xyz"]], columns)
        return fields_among(columns, settings)
    # Data frames number their rows and columns.
    for rows, columns_ in ((0, 0), (1, 0), (0, 1)):
        counter = table[0] if rows else table[:, 0]
        if table[rows:, columns_:].size == size and (not rows + columns_ or (np.diff(counter) == 1).all()):
            return fields_among({"values": table[rows:, columns_:]}, settings)
    return fields_among({"values": table}, settings)


def _placed(centres: Floats, columns: dict[str, Floats]) -> dict[str, Field]:
    """Rows that say where their cell's middle is."""
    middles, places = zip(*(np.unique(axis, return_inverse=True) for axis in centres.T), strict=True)
    shape = tuple(map(len, middles))
    if (
        min(shape) < 2
        or math.prod(shape) != len(centres)
        or len(np.unique(np.ravel_multi_index(places, shape))) < len(centres)
    ):
        raise MeshError("The columns x, y and z do not fill a grid: give one row for each cell, or save it as .vtu")
    padded = (np.r_[2 * axis[0] - axis[1], axis, 2 * axis[-1] - axis[-2]] for axis in middles)
    grid, order = Grid(tuple((axis[1:] + axis[:-1]) / 2 for axis in padded)), np.lexsort(places[::-1])
    return {name: Field(grid, column[order].reshape(shape), True) for name, column in columns.items()}
