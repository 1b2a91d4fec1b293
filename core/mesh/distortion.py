"""The energy that keeps quads rectangular, and opens those that fold (after Garanzha et al. 2021).

With J the two tangents, each divided by the speed that it should have, and D its determinant seen from outside,

    E = ((1 - _AREA) |J|^2 + _AREA (D^2 + 1)) / (2 chi),    chi = (D + sqrt(D^2 + epsilon^2)) / 2.

It is least on a rectangle of the right size. As D falls to zero it becomes a barrier, which is finite beyond it.
Where that is too weak, a hinge adds h (_LEAST - D)^2 / 2 while D is less.
"""

import numpy as np

from ..arrays import Floats, record
from .columns import cross_columns, dot_columns, unit_columns

_AREA = 0.15
_LEAST = 0.25
_SLENDEREST = 8.0  # quads that are more slender are no stiffer across


@record
class Distortion:
    """The energy at N samples, to second order in their tangents (2, 3, N), with a positive Hessian."""

    determinants: Floats  # (N,)
    forces: Floats  # (2, 3, N)
    stiffness: Floats  # (2, N) against any change of each tangent
    opening: Floats  # (2, 3, N) the gradient of D, times the root of the stiffness along it


def effective_areas(speeds: Floats) -> Floats:
    """Return the weights (N,) with which the energy has the unit of a squared distance."""
    return np.minimum(speeds.prod(axis=0), _SLENDEREST * speeds.min(axis=0) ** 2)


def facing_normals(own: Floats, outward: Floats) -> Floats:
    """Return the unit normals (3, N) from which to see a surface with normals `own`, that should face `outward`.

    The latter only say which side is outside: a mesh may turn much faster than what is fitted to it.
    """
    return unit_columns(outward + 3 * (dot_columns(own, outward) + 0.4).clip(0) * own)


def linearise_distortion(
    tangents: Floats, normals: Floats, speeds: Floats, weights: Floats, epsilon: float, hinges: Floats | float = 0.0
) -> Distortion:
    """`speeds` (2, N) are what the tangents' lengths should be, in the planes with these unit normals (3, N)."""
    frames = (tangents - normals * np.einsum("tkn,kn->tn", tangents, normals)[:, None]) / speeds[:, None]
    cofactors = np.stack([cross_columns(frames[1], normals), cross_columns(normals, frames[0])])
    determinants, squares = dot_columns(frames[0], cofactors[0]), np.einsum("tkn,tkn->n", frames, frames)
    root = np.sqrt(determinants**2 + epsilon**2) * (1 + 1e-9)
    scale = 2 * weights / (determinants + root)
    numerator = (1 - _AREA) * squares + _AREA * (determinants**2 + 1)
    along = numerator / (2 * root) - _AREA * determinants
    pushes = scale * along + hinges * (_LEAST - determinants).clip(0, 1)
    forces = pushes * cofactors - (1 - _AREA) * scale * frames
    # A hinge that is only just open stays stiff, so that the next step does not shut it again.
    opening = np.sqrt(scale * numerator / (2 * root**2) + hinges * (2 - determinants / _LEAST).clip(0, 1))
    return Distortion(
        determinants=determinants,
        forces=forces / speeds[:, None],
        stiffness=scale / speeds**2,
        opening=cofactors * (opening / speeds)[:, None],
    )
