"""Text as rows of words, a block at a time so that memory stays small.

Keywords and numbers are ASCII in every format, so the code page of names and comments never matters.
"""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, record
from ..errors import MeshError
from .mesh_file import damaged

COMMENTS = re.compile(rb"#.*")

_BLOCK_BYTES = 1 << 20
_IS_SPACE = np.array([bytes([code]).isspace() for code in range(256)])
_WIDE_ENCODINGS = {  # by their byte-order mark, or else by the zeros in their first two characters
    "utf-32-le": rb"\xff\xfe\0\0|[^\0]\0\0\0[^\0]\0\0\0",
    "utf-32-be": rb"\0\0\xfe\xff|\0\0\0[^\0]\0\0\0[^\0]",
    "utf-16-le": rb"\xff\xfe|[^\0]\0[^\0]\0",
    "utf-16-be": rb"\xfe\xff|\0[^\0]\0[^\0]",
}


def narrow(data: bytes) -> bytes:
    """Return the data with one byte for each ASCII character, and without a byte-order mark."""
    for encoding, start in _WIDE_ENCODINGS.items():
        if re.match(start, data):
            data = data.decode(encoding, errors="replace").encode()
            break
    return data.removeprefix(codecs.BOM_UTF8)


def plain_text(data: bytes) -> bytes:
    """Return the text with narrow characters, plain spaces and Unix line ends. Raises MeshError for binary data."""
    text = narrow(data).rstrip(b"\0\x1a")
    if b"\0" in text:
        raise damaged("The file holds binary data where text belongs")
    for old, new in ((b"\r\n", b"\n"), (b"\r", b"\n"), (codecs.BOM_UTF8, b""), ("\xa0".encode(), b" ")):
        if old[0] in text:  # a search for one byte is far faster
            text = text.replace(old, new)
    return text


@record
class Rows:
    """Lines that have words, in lower case. Row r is `words[first[r] : first[r] + sizes[r]]`."""

    words: NDArray[np.object_]
    first: Ints
    sizes: Ints
    lines: Ints  # each row's line in the file, from 1

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: Bools | Ints | slice) -> "Rows":
        return replace(self, first=self.first[which], sizes=self.sizes[which], lines=self.lines[which])

    def start_with(self, word: bytes) -> Bools:
        """Return whether each row starts with the word."""
        return np.asarray(self.words[self.first] == word)

    def floats(self, column: Ints | int) -> Floats:
        """Return the number in the given column of each row. Raises MeshError if one is missing."""
        self.require(column + 1)
        words = self.words[self.first + column].tolist()
        try:
            return np.fromiter(map(float, words), np.float64, len(words))
        except ValueError:
            return np.array([_number(word, line) for word, line in zip(words, self.lines, strict=True)])

    def points(self, column: int) -> Floats:
        """Return the three numbers (R, 3) from the given column on."""
        return np.stack([self.floats(column + axis) for axis in range(3)], axis=1)

    def ints(self, column: Ints | int) -> Ints:
        """Return the whole number in the given column of each row. Raises MeshError for any other word."""
        numbers = self.floats(column)
        self.refuse(~(np.abs(numbers) < 2.0**53) | (numbers != np.rint(numbers)), "needs a whole number")
        return numbers.astype(np.int64)

    def require(self, sizes: Ints | int) -> None:
        """Raise MeshError if a row has fewer words than `sizes`."""
        self.refuse(self.sizes < sizes, "is cut short")

    def refuse(self, faulty: Bools, fault: str) -> None:
        """Raise MeshError, with the line and the fault, if any row is `faulty`."""
        if faulty.any():
            raise damaged(f"Line {self.lines[faulty.argmax()]} {fault}")


def blocks_of_rows(text: bytes, ignored: Sequence[re.Pattern[bytes]] = (), start: int = 0) -> Iterator[Rows]:
    """Yield the rows of `text[start:]` in blocks, without what the `ignored` patterns match inside a line."""
    line = 1 + text.count(b"\n", 0, start)
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK_BYTES) + 1 or len(text)
        block = text[start:end].lower()
        for pattern in ignored:  # one at a time, each is sought by its first letter, which is far faster
            block = pattern.sub(b"", block)
        codes = np.frombuffer(b" " + block, np.uint8)
        space = _IS_SPACE.take(codes)
        breaks = np.flatnonzero(codes == ord("\n"))
        word_lines = np.searchsorted(breaks, np.flatnonzero(space[:-1] & ~space[1:]), side="right")
        first = np.flatnonzero(np.diff(word_lines, prepend=-1))
        if len(first):
            words = np.fromiter(block.split(), object, len(word_lines))
            yield Rows(words, first, np.diff(first, append=len(words)), line + word_lines[first])
        start = end
        line = line + len(breaks)


def _number(word: bytes, line: int) -> float:
    try:
        return float(word.replace(b"d", b"e"))  # Fortran writes 1.5D+00
    except ValueError:
        shown = word[:30].decode(errors="replace")
        remedy = "with decimal points, and only spaces between numbers" if b"," in word else "again"
        raise MeshError(f"Line {line} has {shown!r} where a number belongs: export the mesh {remedy}") from None
