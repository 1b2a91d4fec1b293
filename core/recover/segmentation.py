"""A mesh divided among the surfaces that its vertices lie on."""

from dataclasses import replace
from typing import Self

import numpy as np

from ..arrays import Ints, record
from ..brep.primitives import Plane
from ..mesh.connectivity import components
from ..mesh.triangle_mesh import TriangleMesh
from ..solid.surfaces import Surface
from .facets import Facets

MOST_FACETS = 3000  # that stay faces, as in a low-polygon model


@record
class Segmentation:
    """The triangles of each surface are connected over edges, and become one face.

    A vertex lies within `precision` of the surfaces of its triangles. Only one that a mesh boolean made may lie on a
    facet of a curved surface instead, and so be off it by as much as that facet sags.
    """

    mesh: TriangleMesh  # an oriented manifold, in the part's frame; some triangles may have no area
    surfaces: tuple[Surface, ...]
    surface_of: Ints  # (F,) or -1 where none has been found
    precision: float  # the largest error of the file's coordinates

    def relabelled(self, surface_of: Ints, more: tuple[Surface, ...] = ()) -> Self:
        """Return the segmentation in which the triangles have these surfaces, of which `more` follow the present ones.

        A surface keeps its place in the order, and is listed once for each connected set of its triangles.
        """
        pairs, known = self.mesh.twins // 3, np.flatnonzero(surface_of >= 0)
        part_of = components(pairs[np.diff(surface_of[pairs])[:, 0] == 0], len(surface_of))
        surfaces, numbers = (*self.surfaces, *more), surface_of.copy()
        keys, numbers[known] = np.unique((surface_of << 32 | part_of)[known], return_inverse=True)
        return replace(self, surfaces=tuple(surfaces[label] for label in keys >> 32), surface_of=numbers)

    def with_facets(self, facets: Facets, fewest: int = 1) -> Self:
        """Return the segmentation with a plane for each facet of at least so many triangles that has no surface."""
        is_new = (self.surface_of < 0) & (np.bincount(facets.facet_of)[facets.facet_of] >= fewest)
        numbers, own = np.unique(facets.facet_of[is_new], return_inverse=True)
        surface_of = self.surface_of.copy()
        surface_of[is_new] = len(self.surfaces) + own
        return self.relabelled(surface_of, tuple(map(Plane, facets.centres[numbers], facets.normals[numbers])))
