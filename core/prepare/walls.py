"""Which flat regions of an unsmoothed mesh are walls of the design space, and which are steps of its grid."""

from functools import cached_property
from itertools import combinations

import numpy as np

from ..arrays import Bools, Ints, dot, record, unit
from ..brep.primitives import Plane
from ..mesh.connectivity import components
from ..mesh.triangle_mesh import TriangleMesh, all_in
from .flats import EXACT, Flat, Grid, faces_on, is_along

STEP = 2.25  # cells: the faces this near a plane are its next two terraces
# Those round the top of a round ridge have sqrt(3) - 1 of its area, or a half once rounded to cells. A dome has more.
MOST_TERRACE = 0.45
MOST_INNER_TERRACE = 0.15
LEAST_CELLS = 6.0  # of a wall's area
LEAST_INNER_CELLS = 40.0
LEAST_INNER_SHARE = 0.005  # of the whole area
THINNEST_SHEET = 0.008  # of the longest side
_MOSTLY = 0.5
_STEEP = np.radians(57)  # more than the bevels of marching cubes
_ABRUPT = np.radians(40)  # more than between the facets of a bore
_CLEAR = np.radians(20)  # a flat that a smooth field leaves more gently was not cut off by a wall
_FAINT = np.radians(10)
_MOSTLY_STEEP = 0.6


@record
class WallFaces:
    """A mesh with the faces that lie on walls. A plane may have any number of regions."""

    mesh: TriangleMesh
    planes: tuple[Plane, ...]
    plane_of: Ints  # (F,) or -1

    @cached_property
    def sides(self) -> Ints:
        """The planes (N, 2) beside each of the mesh's `twins`."""
        return self.plane_of.take(self.mesh.links.T).T  # stored by columns, across which it reduces far faster

    def edges_where(self, twins: Bools) -> Ints:
        """Return the edges (K, 2) of the mesh's `twins` in the mask."""
        return self.mesh.edges[self.mesh.edge_of[self.mesh.twins[twins, 0]]]

    @cached_property
    def outlines(self) -> Ints:
        """The edges (K, 2) between a wall and anything else."""
        left, right = self.sides.T
        return self.edges_where(left != right)

    @cached_property
    def regions(self) -> Ints:
        """The connected region of each face, on a wall or off all."""
        left, right = self.sides.T
        return components(self.mesh.links.compress(left == right, axis=0), len(self.plane_of))


def find_walls(mesh: TriangleMesh, flats: list[Flat], grid: Grid | None, cell: float, known: Bools) -> WallFaces:
    """Choose the walls among the flats of a mesh from cells of that size. `known` (V,) are surely on walls.

    Off a grid, only a wall makes cells end in one plane. On a grid a flat must be told from a step: a wall has the
    whole part behind it, or is large, and in either case has little terrace round it.
    """
    planes: list[Plane] = []
    plane_of = np.full(len(mesh.faces), -1)
    seen = np.zeros(len(mesh.faces), dtype=bool)
    for flat in [*flats, *(_sides_of_box(mesh, grid) if grid else ())]:
        plane = flat.plane
        is_square = grid is not None and is_along(plane, grid.axes)
        if grid and is_square:
            plane = Plane(plane.point, (grid.axes @ plane.axis).round() @ grid.axes)
        if seen[flat.faces].any():
            continue
        own = faces_on(mesh, plane, cell) & ~seen
        seen |= own
        if mesh.areas[own].sum() < LEAST_CELLS * cell**2:
            continue
        chosen = _known_faces(mesh, own, known)
        if grid and is_square:
            chosen |= _without_steps(mesh, plane, own, grid)
        if not (grid and grid.is_quantised):
            chosen |= _cut_off(mesh, own, _STEEP if grid else _ABRUPT)
        if chosen.any():
            plane_of[chosen] = len(planes)
            planes.append(plane.refit(mesh.vertices[mesh.faces[chosen]].reshape(-1, 3), keep_axis=True))
    return WallFaces(mesh, tuple(planes), plane_of)


def is_thin_sheet(walls: WallFaces) -> bool:
    """Tell whether most of the surface lies on two opposite walls that leave no room for patches between them."""
    areas = np.bincount(walls.plane_of + 1, walls.mesh.areas, len(walls.planes) + 1)[1:]
    return any(
        one.axis @ other.axis < -0.99
        and 0 < -one.signed_distance(other.point) < THINNEST_SHEET
        and areas[i] + areas[j] > _MOSTLY * walls.mesh.areas.sum()
        for (i, one), (j, other) in combinations(enumerate(walls.planes), 2)
    )


def is_outermost(mesh: TriangleMesh, plane: Plane, cell: float) -> bool:
    """Tell whether the whole mesh lies behind the plane."""
    return bool((mesh.vertices @ plane.axis).max() - plane.point @ plane.axis < 2 * EXACT * cell)


def _sides_of_box(mesh: TriangleMesh, grid: Grid) -> list[Flat]:
    """The outermost planes of the grid, whose flats may be too small to be among the largest."""
    planes = (Plane(mesh.vertices[(mesh.vertices @ axis).argmax()], axis) for axis in (*grid.axes, *-grid.axes))
    return [Flat(plane, np.empty(0, dtype=np.int64)) for plane in planes]


def _known_faces(mesh: TriangleMesh, own: Bools, known: Bools) -> Bools:
    """The regions of the `own` faces that are mostly known, but for the facets of a round wall."""
    if not (known.any() and (is_known := own & all_in(mesh.faces, known)).any()):
        return np.zeros_like(own)
    region = mesh.pieces_among(np.flatnonzero(own))
    is_mostly_known, is_wide = (
        _among(own, (np.bincount(region, one[own]) > 0)[region])
        for one in (mesh.areas * (is_known - _MOSTLY), ~all_in(mesh.faces, mesh.marked(mesh.faces[~own])))
    )
    return is_mostly_known & ((is_wide & _cut_off(mesh, own, _FAINT)) | _cut_off(mesh, own, _ABRUPT))


def _cut_off(mesh: TriangleMesh, own: Bools, least: float) -> Bools:
    """The regions of the `own` faces round most of which the surface bends by more than that angle."""
    faces = np.flatnonzero(own)
    region, beside = mesh.pieces_among(faces), mesh.neighbours[faces]
    row, side = np.nonzero(~own[beside])
    lengths = mesh.lengths[mesh.edge_of[3 * faces[row] + side]]
    is_steep = dot(unit(mesh.normals[faces[row]]), unit(mesh.normals[beside[row, side]])) < np.cos(least)
    return _among(own, (np.bincount(region[row], lengths * (is_steep - _MOSTLY_STEEP), len(faces)) > 0)[region])


def _among(faces: Bools, chosen: Bools) -> Bools:
    """The mask of all faces, from that of those in the first mask."""
    out = np.zeros_like(faces)
    out[faces] = chosen
    return out


def _without_steps(mesh: TriangleMesh, plane: Plane, own: Bools, grid: Grid) -> Bools:
    """Those of the plane's `own` faces that are no step of a slope, nor the top of a summit."""
    outermost = is_outermost(mesh, plane, grid.cell)
    if outermost and not grid.is_quantised:
        return _cut_off(mesh, own, _CLEAR)
    least = max(LEAST_INNER_CELLS * grid.cell**2, LEAST_INNER_SHARE * mesh.areas.sum())
    if not outermost and mesh.areas[own].sum() < least:
        return np.zeros_like(own)
    near = all_in(mesh.faces, np.abs(plane.signed_distance(mesh.vertices)) < STEP * grid.cell)
    group = mesh.pieces_among(np.flatnonzero(near))
    seen_from_above = (mesh.normals.compress(near, axis=0) @ plane.axis).clip(0)
    flat, terrace = (np.bincount(group, seen_from_above * faces) for faces in (own[near], ~own[near]))
    if outermost:
        is_clear = (terrace < MOST_TERRACE * flat) & (flat >= LEAST_CELLS * grid.cell**2)
        return own & is_clear.any()
    return own & _among(near, ((terrace < MOST_INNER_TERRACE * flat) & (flat >= least))[group])
