"""Trimmed faces that cut through each other or themselves, and splines that fold. The longest side is one."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..brep.patch import PatchGroup
from ..mesh.self_intersections import crossing_pairs
from ..solid.outlines import RESOLUTION
from ..solid.shells import shells
from ..solid.solid import Solid
from ..solid.spline_surface import SplineSurface
from ..solid.tessellation import SolidMesh, mesh_solid, rows_by_face
from .folds import fold_reach
from .normal_cones import turning_places
from .solid_outlines import Outlines
from .solid_piercings import pierced_faces

ACCURACY = 1e-3  # of the tessellation that is searched
_CLOSEST = 2e-5  # of the second one, which tells a crossing from a coarse chord


def crossing_faces(solid: Solid, mesh: SolidMesh | None = None) -> tuple[Ints, Floats]:
    """Return the pairs (N, 2) of faces that intersect, and a point (N, 3) near each intersection.

    A face that cuts itself, or whose outlines cross, pairs with itself. Faces that only touch do not count. `mesh` is
    the solid's tessellation to ACCURACY, if that is at hand. Shallow crossings are found by bounds on the true
    surfaces. Any other faces whose triangles cross are tested again on a finer tessellation.
    """
    mesh = mesh or mesh_solid(solid, ACCURACY)
    shell_of = shells(solid)[0]
    pairs, points = _intersections(solid, mesh, shell_of)
    pierced, places = pierced_faces(solid, shell_of)
    is_new = ~np.isin(pairs @ [len(solid.faces), 1], pierced @ [len(solid.faces), 1])
    pairs, points = pairs[is_new], points[is_new]
    if len(suspects := np.unique(pairs)):
        few = replace(solid, faces=tuple(solid.faces[face] for face in suspects))
        pairs, points = _intersections(few, mesh_solid(few, _CLOSEST), shell_of[suspects])
        pairs = suspects[pairs]
    tangled = np.array(list(mesh.tangled), dtype=np.int64)
    pairs = np.concatenate([np.column_stack([tangled, tangled]), pierced, pairs])
    points = np.concatenate([np.reshape(list(mesh.tangled.values()), (-1, 3)), places, points])
    first = np.unique(pairs @ [len(solid.faces), 1], return_index=True)[1]
    return pairs[first], points[first]


def folded_faces(solid: Solid) -> dict[int, Floats]:
    """Return the spline faces on which the normal turns over, each with such a point.

    The rule is that of `find_folds`. What the face's outlines trim away may fold freely.
    """
    splines = {k: face.surface for k, face in enumerate(solid.faces) if isinstance(face.surface, SplineSurface)}
    members, reach = defaultdict(list), np.zeros(len(solid.faces))
    for number, surface in splines.items():
        members[surface.patch.u, surface.patch.v, surface.patch.weights is None].append(number)
        reach[number] = fold_reach(surface.patch)
    groups = []
    for (u, v, _), numbers in members.items():
        points, nets = map(
            np.stack, zip(*((splines[k].patch.points, splines[k].patch.net) for k in numbers), strict=True)
        )
        groups.append(PatchGroup(u, v, np.array(numbers), points, nets))
    if not groups:
        return {}
    outlines = Outlines(solid)

    def is_trimmed_away(face: Ints, low: Floats, high: Floats) -> Bools:
        is_away = np.empty(len(face), dtype=bool)
        for number, rows in rows_by_face(face):
            is_away[rows] = outlines.are_outside(number, low[rows], high[rows])
        return is_away

    faces, places = turning_places(groups, reach, excuse=is_trimmed_away)
    return {number: splines[number].at(uv) for number, uv in zip(faces.tolist(), places, strict=True)}


def _intersections(solid: Solid, mesh: SolidMesh, shell_of: Ints) -> tuple[Ints, Floats]:
    """The faces with triangles that cross, where the corners of one lie on both sides of the other's true surface."""
    hits = crossing_pairs(mesh.vertices, mesh.faces)
    hits = np.sort(hits, axis=1)  # the triangles are in the order of their faces
    pairs, points = [], []
    for key, rows in rows_by_face(mesh.face_of[hits] @ [len(solid.faces), 1]):
        pair = divmod(key, len(solid.faces))
        surfaces = [solid.faces[face].surface for face in pair]
        corners = mesh.vertices[mesh.faces[hits[rows]]]  # (hit, side, corner, 3)
        heights = np.array([surfaces[1 - side].signed_distance(corners[:, side]) for side in (0, 1)])
        if shell_of[pair[0]] != shell_of[pair[1]]:
            # Round a pin that fills its hole, the chords of the hole's rim cut the pin however short they are.
            is_curved = [not surface.is_flat for surface in surfaces[::-1]]
            is_clear = (np.abs(heights[is_curved]) > RESOLUTION).all(axis=(0, 2))
            corners, heights = corners[is_clear], heights[:, is_clear]
        cuts_itself = pair[0] == pair[1] and isinstance(surfaces[0], SplineSurface)
        if cuts_itself or any(min(own.max(initial=0.0), -own.min(initial=0.0)) > RESOLUTION for own in heights):
            pairs.append(pair)
            smaller = np.ptp(corners[0], axis=1).max(axis=1).argmin()
            points.append(corners[0, smaller].mean(axis=0))
    return np.array(pairs, dtype=np.int64).reshape(-1, 2), np.reshape(points, (-1, 3))
