"""The outlines of shapes, made fit to be patch borders."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, dot, max_by
from ..brep.shapes import Cylinder, Shape
from ..mesh.chains import blurred, chains, places_along
from .contours import with_smooth_outlines
from .facets import Facets
from .features import Features
from .seeds import LEAST_AREA

_KINK = np.radians(27)  # a surface that leaves a shape more steeply does so at a crease
_BEVEL = 0.8  # tolerances: the sum of the depths under two shapes, up to which their bevel becomes a sharp edge
_THINNEST_ARM = 0.012  # of the longest side, between borders that are no creases
_SHORTEST_RUN = 0.03  # of a crease along an outline, or of a gap in one
_DENT = np.radians(50)  # an edge that bends further ends one
_LARGEST_SPECK = 2e-3
_LEAST_SHARE = 0.1  # of a region that has come apart
_ROUNDS = 40


def tidied(features: Features, facets: Facets, kept: int, tolerance: float) -> tuple[Features, Facets]:
    """Without bevels, specks, thin arms and ragged edges, and with creases where outlines are sharp.

    The first `kept` shapes are the user's, and stay however small they are.
    """
    shapes = features.shapes
    labels = _without_bevels(facets, shapes, features.shape_of, tolerance)
    labels = _without_specks(facets, features, labels, tolerance)
    features = with_smooth_outlines(replace(features, shape_of=labels), facets, kept, tolerance)
    if features.surface is not facets.surface:
        facets = Facets(features.surface)
    labels = _without_teeth(facets, shapes, _without_arms(facets, shapes, features.shape_of, kept), kept, tolerance)
    labels = _without_specks(facets, features, labels, tolerance)

    piece = facets.pieces(labels)
    label_of = np.empty(piece.max() + 1, dtype=np.int64)
    label_of[piece] = labels
    areas = np.bincount(piece, facets.areas)
    least = np.maximum(LEAST_AREA, _LEAST_SHARE * np.bincount(label_of + 1, areas)[label_of + 1])
    large = (label_of >= 0) & ((areas > least) | (label_of < kept))
    for number in np.flatnonzero(large & (label_of >= kept)):
        large[number] = not _is_open_boss(facets, shapes[label_of[number]], piece == number)
    order = np.flatnonzero(large)[np.argsort(label_of[large], kind="stable")]
    number = np.full(len(large), -1)
    number[order] = np.arange(len(order))
    shapes, labels = tuple(shapes[label] for label in label_of[order]), number[piece]
    creases = np.concatenate([features.creases, _sharp_outlines(facets, shapes, labels)])
    return replace(features, shapes=shapes, shape_of=labels, creases=creases), facets


def _is_open_boss(facets: Facets, shape: Shape, faces: Bools) -> bool:
    """What is left of a boss that struts have grown over is a disk, by Euler's formula, and ends in cusps."""
    if not isinstance(shape, Cylinder) or shape.hole:
        return False
    return len(np.unique(facets.faces[faces])) + faces[facets.links].all(axis=1).sum() > 2 * faces.sum()


def _on_shapes(shapes: tuple[Shape, ...], labels: Ints, points: Floats) -> tuple[Floats, Floats]:
    """The distances of points (N, K, 3) from the shape of each label, and its normals (N, 3) at their middles."""
    distances, normals = np.zeros(points.shape[:2]), np.zeros((len(points), 3))
    for label in np.unique(labels):
        rows = labels == label
        distances[rows] = np.abs(shapes[label].heights(points[rows]))
        normals[rows] = shapes[label].normals(points[rows].mean(axis=1))
    return distances, normals


def _outline(facets: Facets, labels: Ints) -> tuple[Ints, Ints, Ints]:
    """The links between a shape and the free surface, with the face on each side."""
    sides = labels[facets.links]
    links = np.flatnonzero((sides[:, 0] < 0) != (sides[:, 1] < 0))
    inner = sides[links].argmax(axis=1)
    return links, facets.links[links, inner], facets.links[links, 1 - inner]


def _kinks(facets: Facets, shapes: tuple[Shape, ...], labels: Ints) -> tuple[Ints, Floats]:
    """Those links, and the angle at which the free surface leaves the shape at each."""
    links, inner, outer = _outline(facets, labels)
    normals = _on_shapes(shapes, labels[inner], facets.vertices[facets.ends[links]])[1]
    cosines = np.maximum(dot(normals, facets.normals[outer]), dot(normals, facets.calm_normals[outer]))
    return links, np.arccos(cosines.clip(-1, 1))


def _spread(facets: Facets, labels: Ints, allowed: Bools, over: Bools | bool = True) -> Ints:
    """The allowed free faces take the label of the nearest shape that reaches them."""
    labels, links = labels.copy(), facets.links[allowed[facets.links].any(axis=1) & over]
    source, goal = links.ravel(), links[:, ::-1].ravel()
    while len(front := np.flatnonzero((labels[source] >= 0) & (labels[goal] < 0) & allowed[goal])):
        labels[goal[front]] = labels[source[front]]
    return labels


def _without_bevels(facets: Facets, shapes: tuple[Shape, ...], labels: Ints, tolerance: float) -> Ints:
    links, inner, _ = _outline(facets, labels)
    if len(shapes) < 2 or not len(links):
        return labels
    middles, owner = facets.vertices[facets.ends[links]].mean(axis=1), labels[inner]
    reach = _BEVEL * tolerance + facets.lengths[links].max() / 2
    free = np.flatnonzero(labels < 0)
    free = free[np.isfinite(cKDTree(middles).query(facets.centres[free], distance_upper_bound=reach)[0])]
    distances = np.full((len(free), len(shapes)), np.inf)
    for label in np.unique(owner):
        distances[:, label] = cKDTree(middles[owner == label]).query(facets.centres[free], distance_upper_bound=reach)[
            0
        ]
    between = np.count_nonzero(np.isfinite(distances), axis=1) > 1
    free, nearest = free[between], np.argsort(distances[between], axis=1)[:, :2]
    corners = facets.vertices[facets.faces[free]]
    (one, one_normal), (other, other_normal) = (_on_shapes(shapes, label, corners) for label in nearest.T)
    cosine = dot(one_normal, other_normal)
    bevel = np.zeros(len(labels), dtype=bool)
    bevel[free] = ((one + other).max(axis=1) < _BEVEL * tolerance) & (cosine > -0.3) & (cosine < 0.8)
    bevel[free] &= dot(one_normal + other_normal, facets.normals[free]) > 0.5
    return _spread(facets, labels, bevel)


def _without_specks(facets: Facets, features: Features, labels: Ints, tolerance: float) -> Ints:
    """Small free pieces that lie within the tolerance of the shapes round them go to those.

    First come the dents that reach up to a sharp edge, then whatever shapes enclose.
    """
    surface = facets.surface
    plain = ~features.is_crease[surface.edge_of[surface.twins[:, 0]]]
    for joined in (plain & (facets.sharpness < _DENT), plain, np.ones_like(plain)):
        piece = facets.groups(joined & (labels[facets.links] < 0).all(axis=1))
        speck = (labels < 0) & (np.bincount(piece, facets.areas) < _LARGEST_SPECK)[piece]
        filled = _spread(facets, labels, speck, joined)
        rows = np.flatnonzero(filled != labels)
        distances = _on_shapes(features.shapes, filled[rows], facets.vertices[facets.faces[rows]])[0].max(axis=1)
        labels = np.where(max_by(piece[rows], distances, piece.max() + 1)[piece] < _BEVEL * tolerance, filled, labels)
    return labels


def _without_arms(facets: Facets, shapes: tuple[Shape, ...], labels: Ints, kept: int) -> Ints:
    links, kinks = _kinks(facets, shapes, labels)
    labels, links = labels.copy(), links[kinks < _KINK]
    owner, middles = labels[facets.links[links]].max(axis=1), facets.vertices[facets.ends[links]].mean(axis=1)
    for label in np.unique(owner[owner >= kept]):
        faces = np.flatnonzero(labels == label)
        depth = cKDTree(middles[owner == label]).query(facets.centres[faces], distance_upper_bound=_THINNEST_ARM)[0]
        core = depth > _THINNEST_ARM / 2
        # The reach back is longer, so that square corners stay.
        away = cKDTree(facets.centres[faces[core]]).query(facets.centres[faces[~core]])[0]
        labels[faces[~core][away > 1.1 * _THINNEST_ARM]] = -1
    return labels


def _without_teeth(facets: Facets, shapes: tuple[Shape, ...], labels: Ints, kept: int, tolerance: float) -> Ints:
    """Fill single notches in tangent outlines, cut off single teeth, and open the points where outlines touch."""
    labels = labels.copy()
    for round_number in range(_ROUNDS):
        links, inner, outer = _outline(facets, labels)
        soft = facets.sharpness[links] < _KINK
        if round_number < 2:
            notch = soft & (np.bincount(outer[soft], minlength=len(labels))[outer] > 1)
            corners = facets.vertices[facets.faces[outer[notch]]]
            notch[notch] = _on_shapes(shapes, labels[inner[notch]], corners)[0].max(axis=1) < 0.15 * tolerance
            labels[outer[notch]] = labels[inner[notch]]
            continue
        teeth = np.bincount(inner[soft], minlength=len(labels)) > 1
        touching = np.bincount(facets.ends[links[soft]].ravel(), minlength=len(facets.vertices)) > 2
        gone = ((teeth & (round_number < 4)) | touching[facets.faces].any(axis=1)) & (labels >= kept)
        if not gone.any():
            break
        labels[gone] = -1
    return labels


def _sharp_outlines(facets: Facets, shapes: tuple[Shape, ...], labels: Ints) -> Ints:
    sides = labels[facets.links]
    between_shapes = facets.ends[(sides[:, 0] != sides[:, 1]) & (sides >= 0).all(axis=1)]
    links, kinks = _kinks(facets, shapes, labels)
    found = [between_shapes]
    for path, steps in chains(facets.ends[links], np.unique(between_shapes)):
        places, closed = places_along(facets.vertices[path]), path[0] == path[-1]
        steep = np.interp(places, (places[1:] + places[:-1]) / 2, 1.0 * (kinks[steps] > _KINK))
        share = blurred(steep[:, None], places, _SHORTEST_RUN / 5, closed)[:, 0]
        sharp = _long_runs(share[1:] + share[:-1] > 0.9, np.diff(places), closed)
        found.append(facets.ends[links[steps[sharp]]])
    return np.concatenate(found)


def _long_runs(flags: Bools, lengths: Floats, closed: bool) -> Bools:
    """The flags with each short run, the shortest first, turned into its neighbours."""
    while flags.any() and not flags.all():
        run = np.cumsum(flags != np.r_[flags[0], flags[:-1]])
        if closed and flags[0] == flags[-1]:
            run[run == run[-1]] = 0
        sums = np.bincount(run, lengths)
        if sums.min() > _SHORTEST_RUN:
            break
        flags = flags ^ (run == sums.argmin())
    return flags
