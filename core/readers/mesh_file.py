"""What every reader returns, and the refusals that they share."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, record
from ..errors import MeshError
from ..prepare.inputs import MOST_TRIANGLES

MOST_BYTES = 400 * MOST_TRIANGLES  # text STL, the wordiest format, takes about 300 a triangle


@record
class MeshFile:
    """A mesh in its file's own numbers. If the file states its unit, that is `factor` times one of `units`."""

    vertices: NDArray[np.floating]  # (V, 3)
    faces: Ints | list[list[int]]  # a list only if the faces differ in their number of corners
    units: str | None = None
    factor: float = 1.0


def faces_of(corners: Ints, sizes: Ints) -> Ints | list[list[int]]:
    """Return the faces of those `sizes` whose `corners` lie end to end. Raises MeshError if there are none."""
    if len(sizes) == 0:
        raise MeshError("The file has no faces: export a mesh with a surface, not only points or curves")
    if sizes.min() == sizes.max():
        return corners.reshape(len(sizes), sizes[0])
    numbers = corners.tolist()
    return [numbers[start:end] for start, end in pairwise([0, *np.cumsum(sizes).tolist()])]


def damaged(cause: str) -> MeshError:
    """Return the error for a damaged file, for the caller to raise."""
    return MeshError(f"{cause}: copy or export the file again")


def cut_short(promised: int, things: str) -> MeshError:
    """Return the error for a file that holds less than its header promises."""
    return damaged(f"The file is cut short of the {promised:,} {things} that its header promises")


def check_limit(count: int, most: int, things: str) -> None:
    """Raise MeshError if the count is over `most`."""
    if count > most:
        raise MeshError(f"The file holds {count:,} {things}, and the limit is {most:,}: decimate the mesh or split it")
