"""A mesh with the curves that the layout must follow: creases, outlines of exact faces and open boundaries."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, Ints, record
from ...brep.primitives import project
from ...features.features import Features
from ...features.kinks import kinks
from ...mesh.chains import arc_lengths, blur, chains
from ...mesh.geometry import corner_angles
from ...mesh.triangle_mesh import touches

_TIP = 1.4 * np.pi  # the sum of the angles round a vertex that is more pointed than the corner of a cube
_CLEARANCE = 0.02  # of the longest side
_CURVE_BLUR = 0.005  # of the longest side


@record
class CurveNetwork:
    """The features on a mesh, and the vertices that must stay: the corners of its curves, and the user's pins."""

    features: Features
    is_corner: Bools  # (V,)
    shrink: Floats  # (V,) how many times shorter the quads should be here, by the user's paint

    @cached_property
    def is_curve(self) -> Bools:
        """(E,) for each edge of the mesh."""
        return self.features.is_curve | (self.features.mesh.degree == 1)

    @cached_property
    def on_curve(self) -> Bools:
        """(V,)"""
        mesh = self.features.mesh
        return mesh.marked(mesh.edges[self.is_curve])

    @cached_property
    def smooth_twins(self) -> Ints:
        """(2, N) the half-edges of each inner edge that lies on no curve."""
        mesh = self.features.mesh
        return mesh.twins.T.compress(~self.is_curve[mesh.degree == 2], axis=1)

    @cached_property
    def curve_of(self) -> Ints:
        """(E,) the curve from corner to corner that each edge lies on, or -1."""
        edges, curve_of = np.flatnonzero(self.is_curve), np.full(len(self.is_curve), -1)
        for number, (_, steps) in enumerate(chains(self.features.mesh.edges[edges], np.flatnonzero(self.is_corner))):
            curve_of[edges[steps]] = number
        return curve_of


def trim_loose_ends(features: Features, is_marked: Callable[[Floats], Bools]) -> Features:
    """Shorten the creases that fade out close to another curve, where no quad would fit. Marked ones stay whole."""
    mesh = features.mesh
    edges = np.flatnonzero(features.is_curve | (mesh.degree == 1))
    is_loose = np.bincount(mesh.edges[edges].ravel(), minlength=len(mesh.vertices)) == 1
    if not is_loose.any():
        return features
    found, is_crease = chains(mesh.edges[edges], np.flatnonzero(is_loose)), features.is_crease.copy()
    for path, steps in found:
        if not is_loose[path[[0, -1]]].any():
            continue
        others = mesh.vertices[mesh.marked(mesh.edges[np.delete(edges, steps)])]
        reach = cKDTree(others, balanced_tree=False).query(mesh.vertices[path], distance_upper_bound=_CLEARANCE)[0]
        is_crowded = (reach < _CLEARANCE) & ~is_marked(mesh.vertices[path])
        for way in (1, -1):
            if is_loose[path[::way][0]]:
                is_crease[edges[steps[::way][np.logical_and.accumulate(is_crowded[::way])[:-1]]]] = False
    return Features(mesh, features.primitives, features.primitive_of, mesh.edges[is_crease])


def find_curve_network(features: Features, pinned: Ints, shrink: Floats) -> CurveNetwork:
    """Find the corners of the features' curves, and smooth each curve between them, so that it has a clear tangent."""
    mesh = features.mesh
    is_boundary = mesh.degree == 1
    is_curve = features.is_curve | is_boundary
    edges = mesh.edges[is_curve]
    is_sharp = (features.is_crease | is_boundary)[is_curve]
    points = _onto_intersections(features)

    is_corner = mesh.marked(edges[is_sharp]) & mesh.marked(edges[~is_sharp])
    is_corner |= ~np.isin(np.bincount(edges.ravel(), minlength=len(points)), (0, 2))
    # A smooth surface that crosses a plane meets it in a smooth curve, and would have to fold to make a corner.
    is_section = is_sharp & _between_plane_and_free(features)[is_curve]
    for path, steps in chains(edges, np.flatnonzero(is_corner)):
        if not is_section[steps[0]]:
            is_corner[path[kinks(points[path], path[0] == path[-1], bool(is_sharp[steps[0]]))]] = True
    is_corner &= ~_find_plane_tips(features, edges, is_corner) & ~_find_cusps(features, edges[is_sharp], edges)
    is_corner[pinned] = True

    for path, _ in chains(edges, np.flatnonzero(is_corner)):
        lengths = arc_lengths(points[path])
        is_loop = path[0] == path[-1] and not is_corner[path[0]]
        points[path] = blur(points[path], lengths, min(_CURVE_BLUR, lengths[-1] / 20), is_loop)
    return CurveNetwork(features.moved_to(points), is_corner, shrink)


def find_plane_outlines(features: Features) -> Bools:
    """Return the edges (E,) at which the surface leaves a plane tangentially."""
    return _between_plane_and_free(features) & ~features.is_crease


def _between_plane_and_free(features: Features) -> Bools:
    is_flat = np.array([*(one.is_flat for one in features.primitives), False])
    left, right = features.sides.T
    return is_flat.take(np.maximum(left, right)) & (np.minimum(left, right) < 0)


def _find_cusps(features: Features, creases: Ints, curves: Ints) -> Bools:
    """The vertices (V,) at which the crease between a primitive and the free surface goes round the tip of a spike.

    At a corner a smooth surface has the primitive's tangent plane. At a tip it could only lie back on it, in a cusp.
    """
    mesh, count = features.mesh, len(features.mesh.vertices)
    is_inside = np.logical_and(*(np.bincount(ends.ravel(), minlength=count) == 2 for ends in (creases, curves)))
    for side in (features.primitive_of < 0, features.primitive_of >= 0):
        is_inside &= mesh.marked(mesh.faces.compress(side, axis=0))
    faces = mesh.faces.compress(touches(mesh.faces, is_inside), axis=0)
    angles = np.bincount(faces.ravel(), corner_angles(mesh.vertices, faces).ravel(), count)
    return np.asarray(is_inside & (angles < _TIP))


def _find_plane_tips(features: Features, edges: Ints, asked: Bools) -> Bools:
    """The `asked` vertices (V,) at which a plane's outline is convex and tangent, and meets no other curve."""
    mesh, count = features.mesh, len(asked)
    outlines = mesh.edges.compress(find_plane_outlines(features), axis=0)
    curves, tangent = (np.bincount(ends.ravel(), minlength=count) for ends in (edges, outlines))
    is_tip = asked & (curves == 2) & (tangent == 2)
    is_flat = np.array([*(one.is_flat for one in features.primitives), False])
    faces = mesh.faces.compress(touches(mesh.faces, is_tip) & is_flat.take(features.primitive_of), axis=0)
    return np.asarray(is_tip & (np.bincount(faces.ravel(), corner_angles(mesh.vertices, faces).ravel(), count) < np.pi))


def _onto_intersections(features: Features) -> Floats:
    """Move the vertices between two primitives to where those meet, by alternating projections."""
    mesh = features.mesh
    points = mesh.vertices.copy()
    between = np.flatnonzero(features.is_curve)
    between = between[(features.sides[between] >= 0).all(axis=1)]
    ends, sides = mesh.edges[between], features.sides[between]
    owned = {number: np.unique(ends[(sides == number).any(axis=1)]) for number in np.unique(sides).tolist()}
    for _ in range(3):
        for number, own in owned.items():
            points[own] = project(features.primitives[number], points[own])
    return points
