"""The figures of a model's exact faces and creases."""

import numpy as np

from ..arrays import Floats, Ints
from ..brep.brep import Brep
from ..mesh.columns import cross_columns, norm_columns
from ..report import ExactFace
from .cover_integrals import describe_face
from .grids import FRAME


def patch_moments(brep: Brep, among: Ints | None = None) -> tuple[Floats, Floats]:
    """Integrate by Gauss quadrature the area of each patch, or of those `among`, and that times its centre."""
    areas = np.zeros(len(brep.patches))
    moments = np.zeros((len(brep.patches), 3))
    for group in brep.groups if among is None else brep.groups_among(among):
        t, weights = group.u.quadrature(group.u.degree + 1)
        points, du, dv = group.grid_columns(t, t, FRAME)
        density = norm_columns(cross_columns(du, dv)) * np.outer(weights, weights)[:, :, None]
        areas[group.members] = density.sum(axis=(0, 1))
        moments[group.members] = np.einsum("uvp,kuvp->kp", density, points).T
    return areas, moments


def crease_length(brep: Brep) -> float:
    halves = np.flatnonzero(brep.tags.creases & ~brep.tags.inside_faces(brep.topology))
    (both_sides,) = brep.along_sides(halves, np.linspace(0, 1, 17))
    return float(norm_columns(np.diff(both_sides, axis=1)).sum() / 2)


def measure_exact_faces(brep: Brep) -> tuple[ExactFace, ...]:
    """Describe the face on each primitive. A cylinder's centre is that of its face, moved onto the axis."""
    if not brep.tags.primitives:
        return ()
    areas, moments = patch_moments(brep, np.flatnonzero(brep.tags.primitive_of >= 0))
    rims = brep.corners[brep.topology.quads]
    faces = []
    for number, primitive in enumerate(brep.tags.primitives):
        own = np.flatnonzero(brep.tags.primitive_of == number)
        centre = moments[own].sum(axis=0) / areas[own].sum()
        rim = rims[own].reshape(-1, 3)
        faces.append(describe_face(primitive, float(areas[own].sum()), centre, rim, brep.blocks_at(own)))
    return tuple(faces)
