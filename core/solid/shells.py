"""The shells of a solid, and the bodies that they make."""

import numpy as np

from ..arrays import Bools, Ints, dot
from ..brep.bodies import Body, sort_shells
from ..mesh.connectivity import components
from ..mesh.geometry import area_vectors
from .solid import Solid

_ACCURACY = 1e-3  # of the extent of the edges


def faces_of_uses(solid: Solid) -> Ints:
    """Return the faces (E, 2) that use each edge forwards and backwards, or -1."""
    face_of = np.full(2 * len(solid.edges), -1)
    for number, face in enumerate(solid.faces):
        for loop in face.loops:
            face_of[loop] = number
    return face_of.reshape(-1, 2)


def shells(solid: Solid) -> tuple[Ints, Bools]:
    """Return the shell of each face, and whether each shell is closed."""
    sides = faces_of_uses(solid)
    is_free = sides.min(axis=1) < 0
    shell_of = components(sides[~is_free], len(solid.faces))
    return shell_of, np.bincount(shell_of[sides[is_free].max(axis=1)], minlength=shell_of.max() + 1) == 0


def solid_bodies(solid: Solid) -> list[Body]:
    """Sort the shells into bodies, as `bodies` does for patches. A single closed shell is taken to face outward."""
    shell_of, closed = shells(solid)
    if np.count_nonzero(closed) < 2:
        return sort_shells(shell_of, closed, closed.astype(np.float64), list)
    from .tessellation import tessellate_solid  # it loads much that a solid of one shell never needs

    extent = np.ptp(np.concatenate([edge.curve.at(np.linspace(0, 1, 5)) for edge in solid.edges]), axis=0).max()
    vertices, faces, face_of = tessellate_solid(solid, _ACCURACY * extent)
    triangles = [vertices[faces[shell_of[face_of] == shell]] for shell in range(len(closed))]
    fluxes = dot(vertices[faces[:, 0]] - vertices.mean(axis=0), area_vectors(vertices, faces))
    return sort_shells(shell_of, closed, np.bincount(shell_of[face_of], fluxes, len(closed)) / 3, lambda: triangles)
