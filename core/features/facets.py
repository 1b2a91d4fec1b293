"""A mesh's faces and the links between them, as the detectors read them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import TINY, Bools, Floats, Ints, cross, dot, norm, unit
from ..mesh.connectivity import components, half_edges
from ..prepare.surface import Surface

SHARP = np.radians(33)  # the facets of a hole with twelve sides turn by less
COPLANAR = np.radians(0.1)
_CALMING_ROUNDS = 6
_CALMING_WIDTH = 0.4  # normals that differ by much more than this do not mix


class Facets:
    """Link k joins the faces `links[k]` across the edge `ends[k]`."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self.vertices, self.faces = surface, surface.vertices, surface.faces
        self.areas, self.normals = surface.areas, unit(surface.normals)
        self.links = surface.twins // 3
        self.ends = np.column_stack([column[surface.twins[:, 0]] for column in half_edges(self.faces)])
        self.lengths = surface.lengths[surface.edge_of[surface.twins[:, 0]]]
        self.centres = self.vertices[self.faces].mean(axis=1)

    @cached_property
    def bends(self) -> Floats:
        """The angle at each link: positive on a ridge."""
        return self._bends(self.normals)

    @cached_property
    def calm_normals(self) -> Floats:
        """Averaged with similar neighbours, which takes out noise and keeps edges."""
        normals, weight = self.normals, np.sqrt(self.areas)[:, None]
        for _ in range(_CALMING_ROUNDS):
            unlike = norm(normals[self.links[:, 0]] - normals[self.links[:, 1]]) / _CALMING_WIDTH
            normals = unit(weight * normals + self.between(np.exp(-(unlike**2))) @ (weight * normals))
        return normals

    @cached_property
    def sharpness(self) -> Floats:
        """The angle at each link, without what noise adds to it."""
        return np.minimum(np.abs(self.bends), np.abs(self._bends(self.calm_normals)))

    @cached_property
    def facet_of(self) -> Ints:
        """For each face, the set of coplanar faces that it belongs to."""
        return self.groups(np.abs(self.bends) < COPLANAR)

    def between(self, weights: Floats) -> csr_array:
        """The matrix that sums each face's neighbours, with a weight for each link."""
        places = self.links.ravel(), self.links[:, ::-1].ravel()
        return csr_array((np.repeat(weights, 2), places), shape=(len(self.faces),) * 2)

    def groups(self, joined: Bools) -> Ints:
        """For each face, its component over the chosen links."""
        return components(self.links[joined], len(self.faces))

    def pieces(self, labels: Ints) -> Ints:
        """For each face, its connected piece of faces with the same label."""
        return self.groups(labels[self.links[:, 0]] == labels[self.links[:, 1]])

    def widths(self, labels: Ints) -> Floats:
        """For each label from 0 up, twice its area over its outline: the width of a strip, or a disk's radius."""
        sides = labels[self.links]
        outer = sides[:, 0] != sides[:, 1]
        outline = np.bincount(sides[outer].ravel(), np.repeat(self.lengths[outer], 2), labels.max() + 1)
        return np.minimum(2 * np.bincount(labels, self.areas) / (outline + 1e-9), 1.0)

    def points_of(self, faces: Ints) -> Floats:
        return self.vertices[self.surface.marked(self.faces[faces])]

    def _bends(self, normals: Floats) -> Floats:
        left, right = normals[self.links.T]
        along = (self.vertices[self.ends[:, 1]] - self.vertices[self.ends[:, 0]]) / (self.lengths[:, None] + TINY)
        turn = cross(left, right)
        return np.copysign(np.arctan2(norm(turn), dot(left, right)), dot(turn, along))


def members(labels: Ints, chosen: Ints) -> list[Ints]:
    """The items of each chosen label."""
    order = np.argsort(labels, kind="stable")
    starts, ends = (np.searchsorted(labels[order], chosen, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]
