"""Scraps of free surface that exact faces enclose, and that are too small for quads of their own."""

from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..mesh.connectivity import components, pair_keys
from .features import Features

_LARGEST = 0.025**2  # of the longest side squared
_HIGHEST = 0.25  # of the tolerance


def without_islands(features: Features, marked: Ints, tolerance: float) -> Features:
    """Give each island to a face beside it on which it lies, if that face already has an edge with the others there.

    A wall leaves such scraps where its outline was drawn before the bore beside it was found. An island stays if one of
    the `marked` edges (K, 2) bounds it.
    """
    if not features.primitives:
        return features
    mesh, labels = features.mesh, features.primitive_of.copy()
    links = np.asfortranarray(mesh.links)  # as in `DualGraph`
    sides = labels[links]
    piece = components(mesh.links.compress((sides < 0).all(axis=1), axis=0), len(labels))
    neighbours = pair_keys(*sides[(sides.min(axis=1) >= 0) & (sides[:, 0] != sides[:, 1])].T)
    shore = np.flatnonzero((sides < 0).sum(axis=1) == 1)
    island_of = piece[links[shore, sides[shore].argmin(axis=1)]]
    edges = mesh.edge_of[mesh.twins[shore, 0]]
    is_marked = np.isin(pair_keys(*mesh.edges[edges].T), pair_keys(*marked.T))
    is_small = np.bincount(piece, mesh.areas) < _LARGEST
    for island in np.setdiff1d(island_of[is_small[island_of]], island_of[is_marked]).tolist():
        points = mesh.vertices[mesh.faces[piece == island]].reshape(-1, 3)
        beside = np.unique(sides[shore[island_of == island]].max(axis=1))
        heights = [np.abs(features.primitives[one].signed_distance(points)).max() for one in beside.tolist()]
        nearest = beside[np.argmin(heights)]
        others = beside[beside != nearest]
        has_edges = np.isin(pair_keys(others, np.full_like(others, nearest)), neighbours).all()
        if has_edges and min(heights) < _HIGHEST * tolerance:
            labels[piece == island] = nearest
    if np.array_equal(labels, features.primitive_of):
        return features
    filled = replace(features, primitive_of=labels)
    is_inside = (filled.sides[:, 0] == filled.sides[:, 1]) & (filled.sides != features.sides).any(axis=1)
    return replace(filled, creases=mesh.edges[features.is_crease & ~is_inside])
