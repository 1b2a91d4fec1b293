"""Edges and neighbours of faces with K corners. Half-edge K f + k runs from corner k of face f to the next corner."""

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Ints

_FEW_HALF_EDGES = 3000  # are sorted before a sparse matrix has been set up


def half_edges(faces: Ints) -> tuple[Ints, Ints]:
    """Return the vertex at which each half-edge starts, and the one at which it ends."""
    starts, corners = faces.ravel(), faces.shape[1]
    ends = np.empty_like(starts)
    ends[:-1], ends[corners - 1 :: corners] = starts[1:], starts[::corners]
    return starts, ends


def pair_keys(a: Ints, b: Ints) -> Ints:
    """Return one sortable integer for each unordered pair. The numbers must be from 0 to 2^31."""
    return (np.minimum(a, b).astype(np.int64) << 32) | np.maximum(a, b)


def key_pairs(keys: Ints) -> Ints:
    """Return the pairs (N, 2) behind `pair_keys`, with the lower number first."""
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1)


def sorted_half_edges(faces: Ints) -> tuple[Ints, Ints]:
    """Radix-sort the half-edges by their `pair_keys`, and return the keys and the half-edges in that order."""
    start, end = half_edges(faces)
    low = np.minimum(start, end)
    high = np.maximum(start, end)
    keys = (low.astype(np.int64, copy=False) << 32) | high
    if faces.size < _FEW_HALF_EDGES:
        order = np.argsort(keys, kind="stable")
        return keys.take(order), order
    numbers = np.arange(faces.size + 1, dtype=np.int32)
    # Transposing a sparse matrix is a counting sort, several times faster than a comparison sort.
    shape = (faces.size, int(high.max(initial=0)) + 1)
    by_high = csr_array((low.astype(np.int32), high.astype(np.int32), numbers), shape=shape).tocsc()
    order = csr_array((by_high.indices, by_high.data, numbers), shape=shape).tocsc().data.astype(np.int64)
    return keys.take(order), order


def unique_edges(faces: Ints) -> tuple[Ints, Ints]:
    """Return the sorted edges (E, 2), lower vertex first, and the edge of each half-edge (F, K)."""
    keys, order = sorted_half_edges(faces)
    first = np.diff(keys, prepend=-1) > 0
    edge_of = np.empty(faces.size, dtype=np.int64)
    edge_of[order] = np.cumsum(first) - 1
    return key_pairs(keys[first]), edge_of.reshape(faces.shape)


def twin_half_edges(faces: Ints) -> Ints:
    """Return the other half-edge of each half-edge's edge, or -1 on the boundary.

    Half-edges are paired by their end vertices, so no two vertices may be joined by more than two.
    """
    keys, order = sorted_half_edges(faces)
    first = np.flatnonzero(np.diff(keys) == 0)
    twin = np.full(len(keys), -1, dtype=np.int64)
    twin[order[first]] = order[first + 1]
    twin[order[first + 1]] = order[first]
    return twin


def border_half_edges(faces: Ints) -> tuple[Ints, Ints]:
    """Return the start and the end vertex of each boundary half-edge, which is one that has no twin."""
    start, end = half_edges(faces)
    alone = twin_half_edges(faces) < 0
    return start[alone], end[alone]


def next_half_edge(half: Ints, corners: int, steps: int = 1) -> Ints:
    """Return the half-edge that lies `steps` further round the same face of that many `corners`."""
    if corners == 4:
        return np.asarray((half & -4) | ((half + steps) & 3))
    turns = (np.arange(corners) + steps) % corners - np.arange(corners)
    return np.asarray(half + turns.take(half - half // corners * corners))


def components(links: Ints, count: int) -> Ints:
    """Return the connected component, numbered from 0, of each of `count` nodes joined by `links` (N, 2).

    Components are in the order of their lowest nodes. Each round hooks every node to its lowest neighbour, and makes
    one node of each tree (after Shiloach and Vishkin 1982), which takes half the time of building a graph for scipy.
    """
    one, other = links.T.astype(np.int64, copy=False)
    labels = None
    while len(one):
        number = np.arange(count)
        parent = number.copy()
        np.minimum.at(parent, np.maximum(one, other), np.minimum(one, other))
        roots = (parent == number).nonzero()[0]
        count = len(roots)
        number[roots] = np.arange(count)
        tree = number.take(_roots_above(parent))
        labels = tree if labels is None else tree.take(labels)
        one, other = tree.take(one), tree.take(other)
        apart = (one != other).nonzero()[0]
        one, other = one.take(apart), other.take(apart)
    return np.arange(count) if labels is None else labels


def _roots_above(parent: Ints) -> Ints:
    """By pointer jumping. Few nodes are more than four steps from their roots, and only those go on."""
    for _ in range(3):
        before, parent = parent, parent.take(parent)
    left = (parent != before).nonzero()[0]
    while len(left):
        before = parent.take(left)
        parent[left] = higher = parent.take(before)
        left = left[higher != before]
    return parent
