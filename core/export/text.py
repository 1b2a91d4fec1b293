"""Numbers and names as the text formats want them."""

import math
import unicodedata

import numpy as np

from ..arrays import Floats
from ..brep.bounds import control_box
from ..brep.brep import Brep
from ..brep.shapes import LARGEST_GAP, Cylinder

PRODUCT = "Mesh to NURBS"


def reals(values: Floats | tuple[float, ...]) -> list[str]:
    """The shortest decimals that read back exactly, each with the point and capital E that STEP and IGES demand."""
    texts = map(repr, np.asarray(values, dtype=np.float64).ravel().tolist())
    return [text if "e" not in text else text.replace("e", "E" if "." in text else ".E") for text in texts]


def real(value: float) -> str:
    return reals((value,))[0]


def plain_ascii(text: str) -> str:
    """Printable ASCII, for formats that have no escapes: accents are dropped and other letters become _."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return "".join(letter if " " <= letter <= "~" else "_" for letter in letters)


def resolution(brep: Brep) -> float:
    """The distance below which a reader should take two points as one: far below any edge, far above rounding.

    It covers the gap that a spline leaves at a cylinder, or OpenCASCADE would replace our traces by rougher ones.
    """
    low, high = control_box(brep)
    rounding = 1e-13 * max(-low.min(), high.max())
    least = float(f"1e{round(math.log10(max(1e-8 * (high - low).max(), rounding, 1e-300)))}")
    is_round = any(isinstance(shape, Cylinder) for shape in brep.detail.shapes)
    return max(least, float(f"{1.1 * LARGEST_GAP * (high - low).max() * is_round:.1e}"))
