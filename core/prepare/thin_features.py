"""Slits, pinholes and blades, widened within the tolerance until a smooth surface has room to turn in them.

Struts that merge at a shallow angle leave such places. As they are, each draws dozens of tiny patches, which fold.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Bools, Floats, Ints, argmax_by, dot, norm, unit
from ..mesh.columns import as_columns
from ..mesh.connectivity import components
from ..mesh.geometry import centroids, neighbour_average
from ..mesh.split import halve_edges
from ..mesh.trees import nearest
from ..mesh.triangle_mesh import TriangleMesh, all_in, touches
from .collapse import collapse, collapsible, disjoint
from .flips import flip_edges, obtuse_edges
from .self_intersections import find_intersections

RADIUS = 0.35  # of the tolerance: half the width that is made
LARGEST_SHARE = 0.04  # of the area: more is a thin wall or a true gap, and the radius is halved
_SMALLEST_RADIUS = 2e-4
_OPPOSED = -0.6  # the cosine between the normals of two walls that face each other
_SLACK = 0.7  # any face of the wall opposite tells the width, and the nearest takes long to be sure of
_ROUNDS = 12
_ATTEMPTS = 4
_EDGE = 1.3  # radii
_REACH = 1.3  # radii, from the mesh as it was to the nearest vertex


def enforce_min_width(mesh: TriangleMesh, tolerance: float, held: Bools) -> tuple[TriangleMesh, float]:
    """Widen the slits and thicken the blades of a manifold, by local remeshing that keeps its topology.

    The `held` vertices stay, with the edges and faces between them, and so does any region whose widening would make
    faces intersect. Returns the mesh, in which old vertices keep their numbers though some fall out of use, and
    the width that was made, which is zero if nothing changed.
    """
    radius, is_free = RADIUS * tolerance, ~touches(mesh.faces, held)
    while radius > _SMALLEST_RADIUS and is_free.any():
        narrow = _drop_boundary_regions(mesh, is_free & _narrow_faces(mesh, radius, np.ones_like(is_free), is_free))
        if not narrow.any():
            break
        if mesh.areas[narrow].sum() >= LARGEST_SHARE * mesh.areas.sum():
            radius /= 2
            continue
        for _ in range(_ATTEMPTS):
            wide, zone = _widen_locally(mesh, mesh.marked(mesh.faces[narrow]), held, radius)
            if not len(pairs := find_intersections(wide, zone)):
                return wide, 2 * radius
            narrow = _drop_regions_near(mesh, narrow, wide.vertices[wide.faces[pairs[:, 0], 0]])
            if not narrow.any():
                break
        break
    return mesh, 0.0


def _drop_regions_near(mesh: TriangleMesh, narrow: Bools, points: Floats) -> Bools:
    """Return the narrow faces without the connected region that is nearest to each point."""
    rows = np.flatnonzero(narrow)
    closest = rows[cKDTree(mesh.vertices[mesh.faces[rows]].mean(axis=1)).query(points)[1]]
    region = _narrow_regions(mesh, narrow)[mesh.faces[:, 0]]
    return narrow & ~np.isin(region, region[closest])


def _narrow_regions(mesh: TriangleMesh, narrow: Bools) -> Ints:
    zone = _grow(mesh, mesh.marked(mesh.faces[narrow]))
    return components(mesh.edges[all_in(mesh.edges, zone)], len(zone))


def _widen_locally(mesh: TriangleMesh, zone: Bools, held: Bools, radius: float) -> tuple[TriangleMesh, Bools]:
    """Work on the faces near the zone alone. Their boundary stays as it is, so they fit back in."""
    near = touches(mesh.faces, _grow(mesh, _grow(mesh, _grow(mesh, zone))))
    used = np.flatnonzero(mesh.marked(mesh.faces[near]))
    part, moved = _widen(mesh.without(~near).compact(), zone[used], held[used], radius)
    number = np.r_[used, len(zone) + np.arange(len(part.vertices) - len(used))]
    vertices = np.concatenate([mesh.vertices, part.vertices[len(used) :]])
    vertices[number] = part.vertices
    whole = TriangleMesh(vertices, np.concatenate([mesh.faces.compress(~near, axis=0), number[part.faces]]))
    return whole, whole.marked(number[moved])


def _widen(mesh: TriangleMesh, zone: Bools, held: Bools, radius: float) -> tuple[TriangleMesh, Bools]:
    for _ in range(_ROUNDS):
        if (finer := _split(mesh, zone, 1.5 * _EDGE * radius)) is mesh:
            break
        # Beside an edge that cannot be halved, halving would never end.
        kept = ~_pad(~held, finer) | finer.on_border
        mesh = finer
        among = touches(finer.faces, _pad(zone, finer)) & (kept[finer.faces].sum(axis=1) < 2)
        zone = mesh.marked(mesh.faces[_narrow_faces(mesh, radius, among)]) & _pad(~held, mesh)
    zone = _grow(mesh, zone) & _pad(~held, mesh)
    originals = mesh.vertices[zone]
    for round_number in range(_ROUNDS):
        mesh = _move_vertices(mesh, zone, radius, rounding=round_number > 1)
        mesh = _keep_within_reach(mesh, zone, originals, _REACH * radius)
        if round_number > 1:
            mesh = _split(mesh, zone, 1.5 * _EDGE * radius, both_ends=True)
            zone = _pad(zone, mesh)
            mesh = _flip_obtuse(_collapse_short(mesh, zone, 0.55 * _EDGE * radius), zone)
    return mesh, zone


def _keep_within_reach(mesh: TriangleMesh, zone: Bools, points: Floats, reach: float) -> TriangleMesh:
    """Draw the zone's nearest vertex after each point that is out of reach. Rounding would wear a spike away."""
    used = np.flatnonzero(mesh.marked(mesh.faces))
    distance, closest = nearest(cKDTree(mesh.vertices.take(used, axis=0), balanced_tree=False), points)
    closest = used[closest]
    far = np.flatnonzero((distance > reach) & (zone & ~mesh.on_border)[closest])
    furthest = argmax_by(closest[far], distance[far], len(zone))
    far = far[furthest[furthest >= 0]]
    vertices = mesh.vertices.copy()
    vertices[closest[far]] = points[far] + reach * unit(vertices[closest[far]] - points[far])
    return mesh.moved_to(vertices)


def _drop_boundary_regions(mesh: TriangleMesh, narrow: Bools) -> Bools:
    """Return the narrow faces without the regions that reach the boundary, which must stay as it is."""
    if not mesh.on_border.any():
        return narrow
    region = _narrow_regions(mesh, narrow)
    return narrow & ~np.isin(region[mesh.faces[:, 0]], region[mesh.on_border])


def _narrow_faces(mesh: TriangleMesh, radius: float, among: Bools, asked: Bools | None = None) -> Bools:
    reach = 2.5 * radius + np.median(mesh.lengths[mesh.edge_of[np.repeat(among, 3)]]) if among.any() else 0.0
    narrow = np.abs(_missing_width(mesh, radius, among, reach, asked)) > 0.3 * radius
    left, right = mesh.links.T
    sharp = dot(*mesh.normals.take(mesh.links.T, axis=0)) < _OPPOSED * mesh.areas[left] * mesh.areas[right]
    narrow[left[sharp]] = narrow[right[sharp]] = True
    return narrow


def _missing_width(mesh: TriangleMesh, radius: float, among: Bools, reach: float, asked: Bools | None = None) -> Floats:
    """For each face, how far it must move outwards to be two radii from the wall opposite, if that moves too.

    That wall is looked for `among` some faces, and only from those that are `asked` about.
    """
    missing = np.zeros(len(mesh.faces))
    rows = np.flatnonzero(among)
    if not len(rows):
        return missing
    centres = centroids(mesh.vertices, mesh.faces.take(rows, axis=0))
    normals = unit(mesh.normals.take(rows, axis=0))
    tree = cKDTree(np.hstack([centres, reach * normals]), leafsize=32, balanced_tree=False)
    near = np.arange(len(rows)) if asked is None else np.flatnonzero(asked[rows])
    other = np.full(len(rows), len(rows))
    mirrored = np.hstack([centres, -reach * normals]).take(near, axis=0)
    other[near] = nearest(tree, mirrored, within=1.1 * reach, slack=_SLACK)[1]
    near = np.flatnonzero(other < len(rows))
    other = other.take(near)
    ways, back = normals.take([near, other], axis=0)
    gaps = centres.take(other, axis=0) - centres.take(near, axis=0)
    width = dot(gaps, unit(ways - back))
    # Walls that lie side by side and not face to face are a step.
    aside = np.sqrt(np.maximum(dot(gaps, gaps) - width**2, 0.0))
    size = np.sqrt(mesh.areas[rows[near]] + mesh.areas[rows[other]])
    facing = (dot(ways, back) < _OPPOSED) & (aside < np.maximum(size, radius))
    missing[rows[near]] = np.where(facing, -np.sign(width) * (radius - np.abs(width) / 2).clip(0), 0.0)
    return missing


def _move_vertices(mesh: TriangleMesh, zone: Bools, radius: float, rounding: bool) -> TriangleMesh:
    """Push facing walls apart, round what is sharper than the radius, and even out the triangles."""
    among = touches(mesh.faces, zone)
    near = mesh.edges.compress(touches(mesh.edges, zone), axis=0)
    average = neighbour_average(near, np.ones(len(near)), len(zone))
    push = mesh.to_vertices @ (_missing_width(mesh, radius, among, 3 * radius)[:, None] * mesh.normals)
    push /= (mesh.to_vertices @ mesh.areas + TINY)[:, None]
    move = 0.25 * (push + average @ push)
    if rounding:
        umbrella = average @ mesh.vertices - mesh.vertices
        normals = unit(mesh.to_vertices @ mesh.normals)
        height = dot(umbrella, normals)
        kept = 0.2 * _EDGE**2 * radius  # the height on a cylinder of about that radius
        move += 0.5 * (umbrella - height.clip(-kept, kept)[:, None] * normals)
        move *= np.minimum(1, 0.5 * radius / (norm(move) + TINY))[:, None]
    return mesh.moved_to(mesh.vertices + np.where((zone & ~mesh.on_border)[:, None], move, 0.0))


def _split(mesh: TriangleMesh, zone: Bools, longest: float, both_ends: bool = False) -> TriangleMesh:
    inside = zone.take(mesh.edges.T).sum(axis=0)
    long = np.flatnonzero(
        (mesh.lengths > longest * np.where(inside == 2, 1, 2.5))
        & (inside >= (2 if both_ends else 1))
        & (mesh.degree == 2)
    )
    if not len(long):
        return mesh
    return TriangleMesh(*halve_edges(mesh.vertices, mesh.faces, mesh.edges, mesh.edge_of, long))


def _collapse_short(mesh: TriangleMesh, zone: Bools, shortest: float) -> TriangleMesh:
    free = zone & ~mesh.on_border
    short = np.flatnonzero((mesh.lengths < shortest) & all_in(mesh.edges, free) & collapsible(mesh))
    if not len(short):
        return mesh
    pairs = mesh.edges[short[np.argsort(mesh.lengths[short])]]
    pairs = pairs[disjoint(pairs, len(zone))]
    return collapse(mesh, pairs, mesh.vertices[pairs].mean(axis=1))[0]


def _flip_obtuse(mesh: TriangleMesh, zone: Bools) -> TriangleMesh:
    points, corners = as_columns(mesh.vertices), mesh.faces.T.copy()
    twins = obtuse_edges(points, corners)
    twins = twins.compress(zone.take(corners.take(twins)).all(axis=0), axis=1)
    flipped = flip_edges(points, corners, twins, 0.5)
    return mesh if flipped is corners else mesh.with_faces(flipped.T.copy())


def _pad(zone: Bools, mesh: TriangleMesh) -> Bools:
    """With the vertices that splitting has added."""
    return np.r_[zone, np.ones(len(mesh.vertices) - len(zone), dtype=bool)]


def _grow(mesh: TriangleMesh, zone: Bools) -> Bools:
    return mesh.marked(mesh.faces.compress(touches(mesh.faces, zone), axis=0))
