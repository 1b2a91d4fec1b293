"""Mean curvature flow towards the medial axis, until only curves are left (after Tagliasacchi et al. 2012).

Short edges are closed up without regard to manifoldness, so a tube ends as a chain of edges without faces.
"""

import heapq
from dataclasses import replace

import numpy as np
from scipy.sparse import diags_array

from ..arrays import Floats, Ints, cross, dot, norm, record, sum_by
from ..mesh.connectivity import half_edges, key_pairs, pair_keys
from ..mesh.factorisation import factorise
from ..mesh.geometry import vertex_areas
from ..mesh.laplacian import opposite_edge_weights
from ..mesh.triangle_mesh import TriangleMesh, has_three_corners
from ..prepare.collapse import disjoint
from .balls import medial_balls

_STEPS = 6
_FIRST_TIME = 0.1  # squared radii
_GROWTH = 1.25  # of the time, from step to step
_SHORT = 0.3  # radii
_COLLAPSES = 3  # rounds in a step
_LEAST_LOOP = 2.5  # radii: a shorter loop goes round a strut, and a longer one round a hole


@record
class Complex:
    """A simplicial complex, each of whose nodes stands for a part of the mesh."""

    points: Floats  # (N, 3)
    poles: Floats  # (N, 3) on the medial axis
    radii: Floats
    areas: Floats
    edges: Ints
    faces: Ints

    def merge(self, into: Ints) -> "Complex":
        """Return the complex in which the nodes with one number in `into` are one, at their mean by area."""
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


def contract(mesh: TriangleMesh, smoothness: float, inertia: float, medial: float) -> Complex:
    """Contract a closed, normalised mesh to its mean curvature skeleton, which is a complex without faces.

    The three weights are the paper's w_L, w_H and w_M.
    """
    areas = vertex_areas(mesh.vertices, mesh.faces) + 1e-18
    state = Complex(mesh.vertices, *medial_balls(mesh), areas, mesh.edges, mesh.faces)
    for step in range(_STEPS):
        if len(state.faces):
            state = _flow(state, smoothness * _FIRST_TIME * _GROWTH**step, inertia, medial)
        for _ in range(_COLLAPSES):
            state = _collapse_short_edges(state)
    return _collapse_faces(state)


def _flow(state: Complex, time: float, inertia: float, medial: float) -> Complex:
    """One implicit step. Nodes without faces have arrived, and stay."""
    points = state.points
    faces = state.faces
    count = len(state.points)
    after, before = (points[np.roll(faces, shift, axis=1)] - points[faces] for shift in (-1, 1))
    # Contracted triangles have almost no area, so the cotangents come from the sides and not from angles.
    cotangents = (dot(after, before) / (norm(cross(after, before)) + 1e-18)).clip(0.0, 50.0) / 2
    weights = opposite_edge_weights(faces, cotangents, count)
    mass = (vertex_areas(points, faces) / state.radii**2).clip(1e-3) / time
    curves = state.edges[~np.isin(pair_keys(*state.edges.T), pair_keys(*half_edges(faces)))]
    mass[curves] = 1e3
    medial_at = np.where(mass < 1e3, medial, 0.0)
    system = diags_array(weights.sum(axis=1) + mass * (inertia + medial_at)) - weights
    rhs = mass[:, None] * (inertia * points + medial_at[:, None] * state.poles)
    return replace(state, points=factorise(system)(rhs))


def _collapse_short_edges(state: Complex) -> Complex:
    a, b = state.edges.T
    lengths = norm(state.points[a] - state.points[b]) / np.minimum(state.radii[a], state.radii[b])
    short = np.flatnonzero(lengths < _SHORT)
    pairs = state.edges[short[np.argsort(lengths[short])]]
    pairs = pairs[disjoint(pairs, len(state.points))]
    into = np.arange(len(state.points))
    into[pairs[:, 1]] = pairs[:, 0]
    return state.merge(into)


def _collapse_faces(state: Complex) -> Complex:
    """Close up the shortest edges of what faces are left, one by one, unless that would close a hole."""
    import networkx  # late, as in `find_branches`

    points = state.points.copy()
    areas = state.areas.copy()
    into = np.arange(len(state.points))
    graph = networkx.from_edgelist(state.edges.tolist())
    faces_at: list[set[frozenset[int]]] = [set() for _ in into]
    for face in map(frozenset, state.faces.tolist()):
        for corner in face:
            faces_at[corner].add(face)

    def length(a: int, b: int) -> float:
        return float(np.linalg.norm(points[a] - points[b]))

    def closes_a_hole(a: int, b: int) -> bool:
        empty = [c for c in networkx.common_neighbors(graph, a, b) if frozenset((a, b, c)) not in faces_at[a]]
        return any(
            length(a, b) + length(b, c) + length(c, a) > _LEAST_LOOP * state.radii[[a, b, c]].mean() for c in empty
        )

    queue = [(length(a, b), a, b) for a, b in state.edges.tolist() if faces_at[a] & faces_at[b]]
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
        graph.add_edges_from((a, other) for other in graph[b] if other != a)
        graph.remove_node(b)
        for other in graph[a]:
            heapq.heappush(queue, (length(a, other), a, other))
    return _remove_last_faces(state.merge(into))


def _remove_last_faces(state: Complex) -> Complex:
    """Faces that holes hem in on all sides go with their longest edge, which leaves the loops as they are."""
    edges = set(map(tuple, state.edges.tolist()))
    faces = [tuple(face) for face in state.faces.tolist()]
    rings = [{(a, b), (b, c), (a, c)} for a, b, c in faces]
    while rings:
        if ring := rings.pop():
            longest = max(ring, key=lambda edge: float(norm(state.points[edge[0]] - state.points[edge[1]])))
            edges.remove(longest)
            rings = [other ^ ring if longest in other else other for other in rings]
    return replace(state, edges=np.array(sorted(edges), dtype=np.int64).reshape(-1, 2), faces=state.faces[:0])
