"""Numbers and names as the text formats want them."""

import math
import unicodedata
from string import digits

import numpy as np

from ..arrays import Floats

PRODUCT = "Mesh to NURBS"
RELEASE = f"{PRODUCT} 0.1.0"  # Blender installs no metadata to read it from, so a test holds it to pyproject.toml
_COVERED_GAP = 5.5e-7  # of the longest side, and a tenth more than any face is off its edges


def reals(values: Floats | tuple[float, ...]) -> list[str]:
    """Return the shortest decimals that read back exactly, with the point and capital E that STEP and IGES demand."""
    numbers = np.asarray(values, dtype=np.float64).ravel().tolist()
    *before, last = ("%r " * len(numbers) % tuple(numbers)).split("e")
    has_point = (text[:-1].rstrip(digits).endswith(".") for text in before)  # a mantissa of one digit has none
    texts = [text + ("E" if own else ".E") for text, own in zip(before, has_point, strict=True)]
    return "".join([*texts, last]).split()


def real(value: float) -> str:
    """Return one number as `reals` writes it."""
    return reals((value,))[0]


def plain_ascii(text: str) -> str:
    """Return printable ASCII, for formats that have no escapes: accents are dropped and other letters become _."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return "".join(letter if " " <= letter <= "~" else "_" for letter in letters)


def resolution(box: Floats, has_gaps: bool) -> float:
    """Return the distance below which a reader should take two points as one, for a model in that box (2, 3).

    It is far below any edge and far above rounding. If the model `has_gaps`, as a spline leaves at a curved primitive,
    it covers them, or OpenCASCADE would replace our pcurves by rougher ones.
    """
    size = (box[1] - box[0]).max()
    least = float(f"1e{round(math.log10(max(1e-8 * size, 1e-13 * np.abs(box).max(), 1e-300)))}")
    return max(least, float(f"{_COVERED_GAP * size:.1e}")) if has_gaps else least
