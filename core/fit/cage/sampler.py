"""The samples of some quads as a linear map of the unknowns, and its transpose, without a matrix for either.

A quad's Gauss points are a grid, so the coefficients of all quads of one kind are evaluated by a few dense products.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ...arrays import Floats, Ints
from ...measure.projection import FRAME
from ...mesh.columns import as_rows
from ...mesh.sparse import used_columns, without_rounding
from .elements import Element
from .hierarchy import Hierarchy
from .samples import Samples, gauss_points, sample_corners


class _Kind(NamedTuple):
    """The quads that have one element and one grid. Their coefficients and samples go by place, and then by quad."""

    element: Element
    detail: int
    bending: Floats  # (Q,)
    coefficients: slice
    samples: slice


class Sampler:
    """Samples for unknowns of the levels `detail` (Q,), at irregular corners, and at the `folds`.

    A quad whose level is negative gets none. `bending` (Q,) weighs the thin-plate energy of each.
    """

    def __init__(self, space: Hierarchy, detail: Ints, folds: tuple[Ints, Floats], bending: Floats) -> None:
        scattered = sample_corners(space, detail, folds)
        parts, rows = [scattered], list[Ints]()
        self._kinds = list[_Kind]()
        size, count = 0, len(scattered.quad)
        for element, members, _ in space.kinds:
            for fineness in np.unique(detail[members][detail[members] >= 0]).tolist():
                quads, (uv, weights) = members[detail[members] == fineness], gauss_points(fineness)
                rows.append((np.arange(element.size)[:, None] + space.first[quads]).ravel())
                own = np.tile(quads, len(uv)), np.repeat(uv, len(quads), axis=0), np.repeat(weights, len(quads))
                parts.append(Samples(*own, np.ones(len(own[0]), dtype=bool)))
                places = slice(size, size := size + len(rows[-1])), slice(count, count := count + len(own[0]))
                self._kinds.append(_Kind(element, fineness, bending[quads], *places))
        self.samples = Samples(*map(np.concatenate, zip(*parts, strict=True)))
        self._size, self._scattered = size, len(scattered.quad)
        frames = vstack([space.local_rows(scattered.quad, scattered.uv, *order) for order in FRAME], format="csr")
        both = [space.stencils[np.concatenate(rows)], without_rounding(frames @ space.stencils)]
        self._stencils, used = used_columns(csr_array(vstack(both, format="csr")))
        self._vertices = space.vertices[used]
        self._transposes = self._vertices.T, self._stencils.T

    def evaluate(self, unknowns: Floats, precision: type = np.float64) -> tuple[Floats, Floats]:
        """Return the points of the samples with their two tangents, each (3, N), and the coefficients (3, M)."""
        values = (self._stencils @ (self._vertices @ unknowns)).T.astype(precision, order="C")
        frames: Floats = np.empty((3, 3, len(self.samples.quad)), precision)
        frames[:, :, : self._scattered] = values[:, self._size :].reshape(3, 3, -1).swapaxes(0, 1)
        for kind in self._kinds:
            own = values[:, kind.coefficients].reshape(3, -1, len(kind.bending))
            matrix = _matrices(kind.element, kind.detail, values.dtype)[0]
            np.matmul(matrix[:, None], own, out=frames[:, :, kind.samples].reshape(3, 3, -1, len(kind.bending)))
        return frames, values

    def gather(self, forces: Floats, bent: Floats) -> Floats:
        """Return what these forces (3, 3, N) on the samples do to the unknowns.

        The gradient of the bending energy at the coefficients `bent` is added.
        """
        values = np.empty_like(bent)
        values[:, self._size :] = forces[:, :, : self._scattered].swapaxes(0, 1).reshape(3, -1)
        for kind in self._kinds:
            (frames, energy), count = _matrices(kind.element, kind.detail, values.dtype), len(kind.bending)
            own = values[:, kind.coefficients].reshape(3, -1, count)
            np.matmul(energy, bent[:, kind.coefficients].reshape(own.shape) * kind.bending.astype(own.dtype), out=own)
            on_samples = forces[:, :, kind.samples].swapaxes(0, 1).reshape(3, -1, count)
            own += frames.reshape(on_samples.shape[1], -1).T @ on_samples
        vertices, stencils = self._transposes
        return vertices @ (stencils @ as_rows(values))


@cache
def _matrices(element: Element, detail: int, precision: np.dtype[np.float64]) -> tuple[Floats, Floats]:
    """The frames (3, samples, coefficients) of one quad, and its bending energy."""
    t = np.unique(gauss_points(detail)[0])
    frames = np.stack([element.on_grid(t, *order) for order in FRAME])
    return frames.astype(precision), element.bending.astype(precision)
