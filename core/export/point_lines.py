"""The Cartesian points of a STEP file, which are most of it, written by array operations.

A line is put together from words of four bytes. Zero bytes pad them, and are dropped at the end.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints

Words = NDArray[np.uint32]

_DECIMALS = 14  # after the first digit: the most with which a short decimal always comes out as it went in
_LEAST_EXPONENT, _MOST_EXPONENT = -280, 308  # smaller numbers are written as zero
_GROUP = 10_000  # the numbers that a word can hold


def point_lines(names: Ints, points: Floats) -> str:
    """Return the instances of the finite points (N, 3), whose `names` (N,) are below 10¹².

    Each coordinate has 15 significant digits, which depend on nothing but its value.
    """
    x, y, z = (_real(values) for values in points.T)
    texts = b"#", b"=CARTESIAN_POINT('',(", b",", b"));\n"
    start, head, comma, end = (list(_words(text)) for text in texts)
    columns = [*start, *_integer(names), *head, *x, *comma, *y, *comma, *z, *end]
    words = np.empty((len(columns), len(names)), dtype=np.uint32)
    for row, column in zip(words, columns, strict=True):
        row[:] = column
    return words.T.tobytes().translate(None, b"\0").decode("ascii")


def _integer(numbers: Ints) -> list[Words]:
    plain, unpadded, _ = _digits()
    words = []
    for _ in range(1 + (len(str(numbers.max())) - 1) // 4):
        numbers, group = np.divmod(numbers, _GROUP)
        words.append(np.where(numbers > 0, plain[group], unpadded[group]))
    return words[::-1]


def _real(values: Floats) -> list[Words]:
    plain, _, trimmed = _digits()
    sizes = np.abs(values)
    is_zero = sizes < 10.0**_LEAST_EXPONENT
    exponents = np.floor(np.log10(sizes + is_zero)).astype(np.int64).clip(_LEAST_EXPONENT)
    scales, suffixes = _exponents()
    rest = np.rint(sizes * scales[exponents - _LEAST_EXPONENT]).astype(np.int64)
    is_carried = rest >= 10 ** (_DECIMALS + 1)
    rest[is_carried] //= 10
    rest *= 10 ** (16 - _DECIMALS)
    words = list(suffixes.take(exponents + is_carried - _LEAST_EXPONENT, axis=1))[::-1]
    is_last = np.ones(len(values), dtype=bool)
    for _ in range(4):
        higher = rest // _GROUP
        rest, group = higher, rest - _GROUP * higher
        words.append(np.where(is_last, trimmed[group], plain[group]))
        is_last &= group == 0
    leads = _words(*(b"%s%d." % (sign, digit) for sign in (b"", b"-") for digit in range(10)))
    return [leads[rest + 10 * ((values < 0) & ~is_zero)], *words[::-1]]


def _words(*texts: bytes) -> Words:
    return np.frombuffer(b"".join(text + bytes(-len(text) % 4) for text in texts), dtype=np.uint32)


@cache
def _digits() -> tuple[Words, Words, Words]:
    """Each number's four digits: all of them, without the zeros in front, and without those behind."""
    numbers, places = np.arange(_GROUP)[:, None], 10 ** np.arange(3, -1, -1)
    letters = (numbers // places % 10 + ord("0")).astype(np.uint8)
    plain, unpadded, trimmed = (
        (letters * is_kept).view(np.uint32).ravel()
        for is_kept in (True, numbers >= places, numbers % (10 * places) > 0)
    )
    return plain, unpadded, trimmed


@cache
def _exponents() -> tuple[Floats, Words]:
    """For each exponent, the factor that makes the digits whole, and its text as two words."""
    exponents = range(_LEAST_EXPONENT, _MOST_EXPONENT + 1)
    texts = ((b"E%d" % exponent if exponent else b"").ljust(8, b"\0") for exponent in exponents)
    return np.array([float(f"1e{_DECIMALS - exponent}") for exponent in exponents]), _words(*texts).reshape(-1, 2).T
