"""Keeping open the thin wedge in which a free surface meets an exact face, as where a bore breaks out of a strut.

The facets of such a face sag by as much as the wedge is thick, so the mesh alone would pull the surface through it.
"""

import numpy as np

from ...arrays import Floats, Ints, cross, dot, norm, unit
from ...brep.patch import SQUARE
from ...mesh.columns import as_columns, as_rows
from .exact_samples import ExactSamples
from .hierarchy import Hierarchy
from .samples import along_sides
from .springs import Springs
from .target import CageTarget

_THIN = 0.6  # the cosine between the two normals, under which the fit might shut a wedge
_ALONG = np.array([0.1, 0.5, 0.9])
_INWARD = np.array([0.2, 1.0])  # of a quad
_OPENING = 0.35  # the thickness that is asked for, as a share of the distance from the edge
_THICKEST = 0.3  # and at most, as a share of the slack
_STIFFNESS = 0.2


def thin_wedges(space: Hierarchy, target: CageTarget, home: Floats) -> Floats:
    """Return (4 Q,) -1 for the free side of a wedge of material, 1 for that of a gap, and 0 for others."""
    topology, tags = space.cage.topology, space.cage.tags
    halves = np.flatnonzero(tags.creases & (np.repeat(tags.primitive_of, 4) < 0) & (tags.beyond(topology) >= 0))
    sides = np.zeros(len(topology.twin))
    if len(halves):
        coefficients, normals = space.coefficients(home), []
        for region, own in enumerate((halves, topology.twin[halves])):
            quad, uv = own // 4, _inside(own, np.full(len(own), 0.5), 0.3)
            points, du, dv = (space.local_rows(quad, uv, *order) @ coefficients for order in ((0, 0), (1, 0), (0, 1)))
            normals.append(
                target.surface.closest.normals[target.surface.find(points, unit(cross(du, dv)), region).face]
            )
        start, end = (home[topology.quads[halves // 4, (halves + step) % 4]] for step in (0, 1))
        sides[halves] = np.sign(dot(cross(normals[0], end - start), normals[1])) * (dot(*normals) < _THIN)
    return sides


class Wedges:
    """Springs that act only while a wedge is too thin. `sides` (4 Q,) are as `thin_wedges` gives them."""

    def __init__(self, space: Hierarchy, sides: Floats, slack: float) -> None:
        tags = space.cage.tags
        halves, along, inward = (one.ravel() for one in np.meshgrid(np.flatnonzero(sides), _ALONG, _INWARD))
        self._edge, self._inner = (space.rows(halves // 4, _inside(halves, along, depth)) for depth in (0.0, inward))
        self._rows = self._inner - self._edge
        self._exact = ExactSamples(tags.primitives, tags.beyond(space.cage.topology)[halves])
        self._sides, self._stiffness, self._thickest = sides[halves], _STIFFNESS / inward**2, _THICKEST * slack

    def springs(self, unknowns: Floats) -> Springs:
        edge, inner = self._edge @ unknowns, self._inner @ unknowns
        normals, heights = self._exact.measure(as_columns(inner))
        thickness = self._sides * (self._exact.measure(as_columns(edge))[1] - heights)
        wanted = np.minimum(_OPENING * norm(inner - edge), self._thickest)
        return Springs.one_sided(self._rows, as_rows(self._sides * normals), self._stiffness, thickness, wanted)


def _inside(halves: Ints, along: Floats, inward: Floats | float) -> Floats:
    """The uv that lie so far along these half-edges, and so far into their quads."""
    return along_sides(halves, along) + np.reshape(inward, (-1, 1)) * (SQUARE[(halves + 3) % 4] - SQUARE[halves % 4])
