"""The places at which the fit's integrals are taken, and the thin-plate matrix, which needs none."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Bools, Floats, Ints
from ...brep.patch import SQUARE
from ...measure.projection import FRAME
from ...mesh.sparse import along_diagonal, congruent
from .elements import Element, basis_of, element_of
from .hierarchy import Hierarchy

_CORNER_WEIGHT = 0.05  # folds begin at corners, which Gauss points do not see


class Samples(NamedTuple):
    """Each quad's Gauss weights sum to one, so that a small quad is fitted as closely as a large one."""

    quad: Ints
    uv: Floats
    weights: Floats
    is_gauss: Bools


def sample_quads(space: Hierarchy, detail: Ints) -> Samples:
    """Return Gauss points for unknowns of these levels (Q,), and each corner at an irregular vertex.

    A quad whose level is negative gets none.
    """
    parts = [sample_corners(space, detail, (detail[:0], SQUARE[:0]))]
    for level in np.unique(detail[detail >= 0]).tolist():
        quads, (uv, weights) = np.flatnonzero(detail == level), gauss_points(level)
        own = np.repeat(quads, len(uv)), np.tile(uv, (len(quads), 1)), np.tile(weights, len(quads))
        parts.append(Samples(*own, np.ones(len(own[0]), dtype=bool)))
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def sample_corners(space: Hierarchy, detail: Ints, folds: tuple[Ints, Floats]) -> Samples:
    """Return the corners at irregular vertices and the `folds`, on the quads whose level (Q,) is not negative."""
    halves = np.flatnonzero(space.cage.is_irregular[space.cage.topology.quads] & (detail[:, None] >= 0))
    kept = np.flatnonzero(detail[folds[0]] >= 0)
    quad, uv = np.concatenate([halves // 4, folds[0][kept]]), np.concatenate([SQUARE[halves % 4], folds[1][kept]])
    return Samples(quad, uv, np.full(len(quad), _CORNER_WEIGHT), np.zeros(len(quad), dtype=bool))


@cache
def gauss_points(level: int) -> tuple[Floats, Floats]:
    """Return the uv and the weights of a quad's Gauss points, for unknowns of this level."""
    t, weights = basis_of(level).quadrature(2 if level else 3)
    return np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1).reshape(-1, 2), np.outer(weights, weights).ravel()


def sample_sides(halves: Ints, detail: Ints) -> tuple[Ints, Floats, Floats]:
    """Return the half-edge, uv and weight of even samples along these sorted half-edges."""
    counts = 3 << detail[halves // 4]
    halves, counts = np.repeat(halves, counts), np.repeat(counts, counts)
    shares = (np.arange(len(halves)) - np.searchsorted(halves, halves) + 0.5) / counts
    return halves, along_sides(halves, shares), 1 / counts


def along_sides(halves: Ints, shares: Floats) -> Floats:
    """Return the uv (N, 2) that lie those shares of the way along the half-edges."""
    return SQUARE[halves % 4] + shares[:, None] * (SQUARE[(halves + 1) % 4] - SQUARE[halves % 4])


def bending_matrix(space: Hierarchy, weights: Floats) -> csr_array:
    """Return the thin-plate energy of the unknowns, in each quad's own parameters and with its weight (Q,)."""
    return congruent(space.vertices, even_energy(space, np.outer(weights, [1, 0, 0, 0]), with_caps=True))


def bending_forces(space: Hierarchy, weights: Floats, unknowns: Floats) -> Floats:
    """Return the product of `bending_matrix` and the unknowns (K, 3), without forming the matrix."""
    if not weights.any():
        return np.zeros_like(unknowns)
    forces, coefficients = np.zeros((space.stencils.shape[0], 3)), space.coefficients(unknowns)
    for element, quads, rows in space.kinds:
        if len(own := np.flatnonzero(weights[quads])):
            bent = coefficients[rows].reshape(len(quads), -1, 3)[own] * weights[quads[own], None, None]
            pushes = np.tensordot(bent, element.bending, (1, 0))
            forces[rows].reshape(len(quads), -1, 3)[own] = pushes.swapaxes(1, 2)
    return space.vertices.T @ (space.stencils.T @ forces)


def even_energy(space: Hierarchy, factors: Floats, with_caps: bool) -> csr_array:
    """Return an energy of the subdivisions' vertices whose weights are even over each quad.

    The `factors` (Q, 4) weigh the thin-plate energy, and the integrals of the squares of S, Su and Sv.
    """
    rows, blocks = [], []
    for element, quads, _ in space.kinds:
        if len(quads := quads[factors[quads].any(axis=1)]):
            pattern, entries = _energies(element if with_caps else element_of(element.level, False))
            size, steps = pattern.shape[0], np.arange(len(quads), dtype=np.int32)[:, None]
            starts = np.append(pattern.nnz * steps + pattern.indptr[:-1], np.int32(pattern.nnz * len(quads)))
            parts = (factors[quads] @ entries).ravel(), (size * steps + pattern.indices).ravel(), starts
            blocks.append(csr_array(parts, shape=(size * len(quads),) * 2))
            rows.append((space.first[quads, None] + np.arange(size)).ravel())
    if not rows:
        return csr_array((space.stencils.shape[1],) * 2)
    return congruent(space.stencils[np.concatenate(rows)], along_diagonal(blocks))


@cache
def _energies(element: Element) -> tuple[csr_array, Floats]:
    """The pattern of an element's energies, and their entries (4, N)."""
    energies = np.stack([element.bending, *(element.integral(*order) for order in FRAME)])
    return csr_array(energies[1]), energies[:, energies[1] != 0]
