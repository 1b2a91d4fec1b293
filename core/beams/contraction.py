"""Mean curvature flow towards the medial axis, until only curves are left (after Tagliasacchi et al. 2012).

Short edges are closed up without regard to manifoldness, so a tube ends as a chain of edges without faces.
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from ..arrays import Floats, Ints, cross, dot, norm, sum_by
from ..mesh.connectivity import key_pairs, pair_keys
from ..mesh.geometry import vertex_areas
from ..prepare.collapse import disjoint
from ..prepare.surface import Surface, has_three_corners
from .balls import medial_balls

_STEPS = 6
_FIRST_TIME = 0.1  # squared radii
_GROWTH = 1.25  # of the time, from step to step
_SHORT = 0.3  # radii
_COLLAPSES = 3  # rounds in a step
_LEAST_LOOP = 2.5  # radii: a shorter loop goes round a strut, and a longer one round a hole


@dataclass(frozen=True, eq=False)
class Complex:
    """Each node stands for a part of the surface."""

    points: Floats  # (N, 3)
    poles: Floats  # (N, 3) on the medial axis
    radii: Floats
    areas: Floats
    edges: Ints
    faces: Ints

    def merged(self, into: Ints) -> "Complex":
        """With the nodes of one number in `into` made one."""
        number = np.unique(into, return_inverse=True)[1]
        areas = np.bincount(number, self.areas)
        values = np.column_stack([self.points, self.poles, self.radii]) * self.areas[:, None]
        means = sum_by(number, values, len(areas)) / areas[:, None]
        a, b = number[self.edges.T]
        faces = np.sort(number[self.faces], axis=1)
        faces = faces[has_three_corners(faces)]
        faces = faces[np.unique(faces @ [1 << 42, 1 << 21, 1], return_index=True)[1]]
        edges = key_pairs(np.unique(pair_keys(a, b)[a != b]))
        return Complex(means[:, :3], means[:, 3:6], means[:, 6], areas.astype(np.float64), edges, faces)


def contract(surface: Surface, smoothness: float, inertia: float, medial: float) -> Complex:
    """A complex without faces. The three weights are the paper's w_L, w_H and w_M."""
    areas = vertex_areas(surface.vertices, surface.faces) + 1e-18
    shape = Complex(surface.vertices, *medial_balls(surface), areas, surface.edges, surface.faces)
    for step in range(_STEPS):
        if len(shape.faces):
            shape = _flowed(shape, smoothness * _FIRST_TIME * _GROWTH**step, inertia, medial)
        for _ in range(_COLLAPSES):
            shape = _without_short_edges(shape)
    return _without_faces(shape)


def _flowed(shape: Complex, time: float, inertia: float, medial: float) -> Complex:
    """One implicit step. Nodes without faces have arrived, and stay."""
    points, faces, count = shape.points, shape.faces, len(shape.points)
    after, before = (points[np.roll(faces, shift, axis=1)] - points[faces] for shift in (-1, 1))
    cotangents = (dot(after, before) / (norm(cross(after, before)) + 1e-18)).clip(0.0, 50.0) / 2
    ends = np.roll(faces, -1, axis=1).ravel(), np.roll(faces, 1, axis=1).ravel()
    links = csr_array((cotangents.ravel(), ends), shape=(count, count))
    links = links + links.T
    mass = (vertex_areas(points, faces) / shape.radii**2).clip(1e-3) / time
    curves = shape.edges[~np.isin(pair_keys(*shape.edges.T), pair_keys(*ends))]
    mass[curves] = 1e3
    medial_at = np.where(mass < 1e3, medial, 0.0)
    system = diags_array(links.sum(axis=1) + mass * (inertia + medial_at)) - links
    forces = mass[:, None] * (inertia * points + medial_at[:, None] * shape.poles)
    solver = splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return replace(shape, points=solver.solve(forces))


def _without_short_edges(shape: Complex) -> Complex:
    a, b = shape.edges.T
    lengths = norm(shape.points[a] - shape.points[b]) / np.minimum(shape.radii[a], shape.radii[b])
    short = np.flatnonzero(lengths < _SHORT)
    pairs = shape.edges[short[np.argsort(lengths[short])]]
    pairs, into = pairs[disjoint(pairs, len(shape.points))], np.arange(len(shape.points))
    into[pairs[:, 1]] = pairs[:, 0]
    return shape.merged(into)


def _without_faces(shape: Complex) -> Complex:
    """Close up the shortest edges of what faces are left, one by one, unless that would close a hole."""
    points, areas, into = shape.points.copy(), shape.areas.copy(), np.arange(len(shape.points))
    around: list[set[int]] = [set() for _ in into]
    faces_at: list[set[frozenset[int]]] = [set() for _ in into]
    for a, b in shape.edges.tolist():
        around[a].add(b)
        around[b].add(a)
    for face in map(frozenset, shape.faces.tolist()):
        for corner in face:
            faces_at[corner].add(face)

    def length(a: int, b: int) -> float:
        return float(np.linalg.norm(points[a] - points[b]))

    def closes_a_hole(a: int, b: int) -> bool:
        empty = [c for c in around[a] & around[b] if frozenset((a, b, c)) not in faces_at[a]]
        return any(
            length(a, b) + length(b, c) + length(c, a) > _LEAST_LOOP * shape.radii[[a, b, c]].mean() for c in empty
        )

    queue = [(length(a, b), a, b) for a, b in shape.edges.tolist() if faces_at[a] & faces_at[b]]
    heapq.heapify(queue)
    while queue:
        known, a, b = heapq.heappop(queue)
        if not faces_at[a] & faces_at[b] or known != length(a, b) or closes_a_hole(a, b):
            continue
        points[a] = (areas[a] * points[a] + areas[b] * points[b]) / (areas[a] + areas[b])
        areas[a] += areas[b]
        into[into == b] = a
        for face in list(faces_at[b]):
            for corner in face:
                faces_at[corner].remove(face)
            if a not in face:
                for corner in (moved := face - {b} | {a}):
                    faces_at[corner].add(moved)
        for other in around[b]:
            around[other] = around[other] - {b} | ({a} - {other})
        around[a], around[b] = (around[a] | around[b]) - {a, b}, set()
        for other in around[a]:
            heapq.heappush(queue, (length(a, other), a, other))
    return _opened(shape.merged(into))


def _opened(shape: Complex) -> Complex:
    """Faces that holes hem in on all sides go with their longest edge, which leaves the loops as they are."""
    edges, faces = set(map(tuple, shape.edges.tolist())), [tuple(face) for face in shape.faces.tolist()]
    rings = [{(a, b), (b, c), (a, c)} for a, b, c in faces]
    while rings:
        if ring := rings.pop():
            longest = max(ring, key=lambda edge: float(norm(shape.points[edge[0]] - shape.points[edge[1]])))
            edges.remove(longest)
            rings = [other ^ ring if longest in other else other for other in rings]
    return replace(shape, edges=np.array(sorted(edges), dtype=np.int64).reshape(-1, 2), faces=shape.faces[:0])
