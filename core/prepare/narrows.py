"""Slits, pinholes and blades, widened within the tolerance until a smooth surface has room to turn in them.

Struts that merge at a shallow angle leave such places. As they are, each draws dozens of tiny patches, which fold.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Bools, Floats, Ints, dot, norm, unit
from ..mesh.connectivity import components, next_half_edge
from ..mesh.geometry import neighbour_average
from ..mesh.split import split_faces
from .collapse import collapse, collapsible, disjoint
from .slivers import flipped
from .surface import Surface, touches
from .tangles import crossings

RADIUS = 0.35  # of the tolerance: half the width that is made
LARGEST_SHARE = 0.04  # of the area: more is a thin wall or a true gap, and the radius is halved
_SMALLEST_RADIUS = 2e-4
_OPPOSED = -0.6  # the cosine between the normals of two walls that face each other
_ROUNDS = 12
_ATTEMPTS = 4
_EDGE = 1.3  # radii


def widened(surface: Surface, tolerance: float, held: Bools) -> tuple[Surface, float]:
    """The same topology with no narrow place, as far as that can be had without crossing faces, and the width made.

    The `held` vertices stay, with the edges and faces between them.
    """
    radius = RADIUS * tolerance
    while radius > _SMALLEST_RADIUS:
        narrow = _narrow_faces(surface, radius, np.ones(len(surface.faces), dtype=bool))
        narrow = _inland(surface, narrow & ~touches(surface.faces, held))
        if not narrow.any():
            break
        if surface.areas[narrow].sum() >= LARGEST_SHARE * surface.areas.sum():
            radius /= 2
            continue
        for _ in range(_ATTEMPTS):
            wide, zone = _widen_locally(surface, surface.marked(surface.faces[narrow]), held, radius)
            if not len(pairs := crossings(wide, zone)):
                return wide.compact(), 2 * radius
            narrow = _apart_from(surface, narrow, wide.vertices[wide.faces[pairs[:, 0], 0]])
            if not narrow.any():
                break
        break
    return surface, 0.0


def _apart_from(surface: Surface, narrow: Bools, places: Floats) -> Bools:
    """Without the stretch that is nearest to each place."""
    rows = np.flatnonzero(narrow)
    nearest = rows[cKDTree(surface.vertices[surface.faces[rows]].mean(axis=1)).query(places)[1]]
    stretch = _stretches(surface, narrow)[surface.faces[:, 0]]
    return narrow & ~np.isin(stretch, stretch[nearest])


def _stretches(surface: Surface, narrow: Bools) -> Ints:
    zone = _grown(surface, surface.marked(surface.faces[narrow]))
    return components(surface.edges[zone[surface.edges].all(axis=1)], len(zone))


def _widen_locally(surface: Surface, zone: Bools, held: Bools, radius: float) -> tuple[Surface, Bools]:
    """Work on the faces near the zone alone. Their border stays as it is, so they fit back in."""
    near = touches(surface.faces, _grown(surface, _grown(surface, _grown(surface, zone))))
    used = np.flatnonzero(surface.marked(surface.faces[near]))
    part, moved = _widen(surface.without(~near).compact(), zone[used], held[used], radius)
    number = np.r_[used, len(zone) + np.arange(len(part.vertices) - len(used))]
    vertices = np.concatenate([surface.vertices, part.vertices[len(used) :]])
    vertices[number] = part.vertices
    whole = Surface(vertices, np.concatenate([surface.faces[~near], number[part.faces]]))
    return whole, whole.marked(number[moved])


def _widen(surface: Surface, zone: Bools, held: Bools, radius: float) -> tuple[Surface, Bools]:
    for _ in range(_ROUNDS):
        if (finer := _split(surface, zone, 1.5 * _EDGE * radius)) is surface:
            break
        # Beside an edge that cannot be halved, halving would never end.
        kept = ~_padded(~held, finer) | finer.on_border
        surface, among = finer, touches(finer.faces, _padded(zone, finer)) & (kept[finer.faces].sum(axis=1) < 2)
        zone = surface.marked(surface.faces[_narrow_faces(surface, radius, among)]) & _padded(~held, surface)
    zone = _grown(surface, zone) & _padded(~held, surface)
    for round_number in range(_ROUNDS):
        surface = _moved(surface, zone, radius, rounding=round_number > 1)
        if round_number > 1:
            surface = _split(surface, zone, 1.5 * _EDGE * radius, both_ends=True)
            zone = _padded(zone, surface)
            surface = _flip_obtuse(_collapse_short(surface, zone, 0.55 * _EDGE * radius), zone)
    return surface, zone


def _inland(surface: Surface, narrow: Bools) -> Bools:
    """Without the stretches that reach an open border, which must stay as it is."""
    if not surface.on_border.any():
        return narrow
    stretch = _stretches(surface, narrow)
    return narrow & ~np.isin(stretch[surface.faces[:, 0]], stretch[surface.on_border])


def _narrow_faces(surface: Surface, radius: float, among: Bools) -> Bools:
    reach = 2.5 * radius + np.median(surface.lengths[surface.edge_of[np.repeat(among, 3)]]) if among.any() else 0.0
    narrow = np.abs(_lack(surface, radius, among, reach)) > 0.3 * radius
    left, right = surface.twins.T // 3
    sharp = dot(surface.normals[left], surface.normals[right]) < _OPPOSED * surface.areas[left] * surface.areas[right]
    narrow[left[sharp]] = narrow[right[sharp]] = True
    return narrow


def _lack(surface: Surface, radius: float, among: Bools, reach: float) -> Floats:
    """For each face, how far it must move outwards to be two radii from the wall opposite, if that moves too."""
    lack, rows = np.zeros(len(surface.faces)), np.flatnonzero(among)
    if not len(rows):
        return lack
    centres, normals = surface.vertices[surface.faces[rows]].mean(axis=1), unit(surface.normals[rows])
    tree = cKDTree(np.hstack([centres, reach * normals]), balanced_tree=False)
    distance, other = tree.query(np.hstack([centres, -reach * normals]), distance_upper_bound=1.1 * reach)
    near = np.flatnonzero(np.isfinite(distance))
    near = near[dot(normals[near], normals[other[near]]) < _OPPOSED]
    width = dot(centres[other[near]] - centres[near], unit(normals[near] - normals[other[near]]))
    # Walls that lie side by side and not face to face are a step.
    aside = np.sqrt(np.maximum(norm(centres[other[near]] - centres[near]) ** 2 - width**2, 0.0))
    size = np.sqrt(surface.areas[rows[near]] + surface.areas[rows[other[near]]])
    lack[rows[near]] = -np.sign(width) * (radius - np.abs(width) / 2).clip(0) * (aside < np.maximum(size, radius))
    return lack


def _moved(surface: Surface, zone: Bools, radius: float, rounding: bool) -> Surface:
    """Push facing walls apart, round what is sharper than the radius, and even out the triangles."""
    among = touches(surface.faces, zone)
    near = touches(surface.edges[:, [0, 1, 1]], zone)
    average = neighbour_average(surface.edges[near], np.ones(np.count_nonzero(near)), len(zone))
    push = surface.to_vertices @ (_lack(surface, radius, among, 3 * radius)[:, None] * surface.normals)
    push /= (surface.to_vertices @ surface.areas + TINY)[:, None]
    move = 0.25 * (push + average @ push)
    if rounding:
        umbrella, normals = average @ surface.vertices - surface.vertices, unit(surface.to_vertices @ surface.normals)
        height = dot(umbrella, normals)
        kept = 0.2 * _EDGE**2 * radius  # the height on a cylinder of about that radius
        move += 0.5 * (umbrella - height.clip(-kept, kept)[:, None] * normals)
        move *= np.minimum(1, 0.5 * radius / (norm(move) + TINY))[:, None]
    return surface.moved_to(surface.vertices + move * (zone & ~surface.on_border)[:, None])


def _split(surface: Surface, zone: Bools, longest: float, both_ends: bool = False) -> Surface:
    inside = zone[surface.edges].sum(axis=1)
    long = np.flatnonzero(
        (surface.lengths > longest * np.where(inside == 2, 1, 2.5)) & (inside > both_ends) & (surface.degree == 2)
    )
    if not len(long):
        return surface
    middle = np.full(len(surface.edges), -1)
    middle[long] = len(zone) + np.arange(len(long))
    points = np.concatenate([surface.vertices, surface.vertices[surface.edges[long]].mean(axis=1)])
    return Surface(points, split_faces(points, surface.faces, middle[surface.edge_of].reshape(-1, 3))[0])


def _collapse_short(surface: Surface, zone: Bools, shortest: float) -> Surface:
    free = zone & ~surface.on_border
    short = np.flatnonzero((surface.lengths < shortest) & free[surface.edges].all(axis=1) & collapsible(surface))
    if not len(short):
        return surface
    pairs = surface.edges[short[np.argsort(surface.lengths[short])]]
    pairs = pairs[disjoint(pairs, len(zone))]
    return collapse(surface, pairs, surface.vertices[pairs].mean(axis=1))[0]


def _flip_obtuse(surface: Surface, zone: Bools) -> Surface:
    twins = surface.twins[zone[surface.faces.ravel()[surface.twins]].all(axis=1)]
    a, b, c = (surface.vertices[surface.faces.ravel()[next_half_edge(twins, 3, k)]] for k in range(3))
    left, right = unit(surface.normals[twins.T // 3])
    return flipped(surface, twins[(dot(unit(a - c), unit(b - c)).sum(axis=1) < -0.05) & (dot(left, right) > 0.5)])


def _padded(zone: Bools, surface: Surface) -> Bools:
    """With the vertices that splitting has added."""
    return np.r_[zone, np.ones(len(surface.vertices) - len(zone), dtype=bool)]


def _grown(surface: Surface, zone: Bools) -> Bools:
    return surface.marked(surface.faces[touches(surface.faces, zone)])
