"""Distances between a segmented mesh and its solid, both ways, and how much of them is the sag of the facets.

Triangle f of the mesh belongs to face `surface_of[f]`, so no closest face has to be searched for.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, argmax_by, max_by, record
from ..brep.primitives import Plane
from ..mesh.closest import ClosestPoints
from ..mesh.triangle_mesh import TriangleMesh
from ..report import Distances
from ..solid.solid import Solid
from ..solid.spline_surface import SplineSurface
from ..solid.tessellation import SolidMesh, rows_by_face
from .cover_integrals import CoverIntegrals
from .deviations import sample_by_area, summarise

SAMPLES = 4000
_RULE = np.array([3, 3, 3, 8, 8, 8, 27]) / 60  # at the corners, the sides' middles and the centroid: exact for cubics
_APART = 10.0  # between the points of different faces, in a fourth coordinate
_ROUNDING = 1e-6
_FEW_PAIRS = 100_000  # of a point and a triangle, that are quicker to try than a tree is to build


@record
class SolidDeviations:
    """The arrays are by face."""

    model_to_mesh: Distances
    mesh_to_model: Distances
    unexcused: Floats  # the largest distance either way, less the sag of facets under exact faces
    places: Floats  # (F, 3) where that is
    sags: Floats  # the largest of the facets under each exact face
    sag_volumes: Floats  # that each curved face adds over its facets


def measure_deviations(
    solid: Solid,
    neighbours: Ints,
    cover: CoverIntegrals,
    own: SolidMesh,
    accuracy: float,
    mesh: TriangleMesh,
    face_of: Ints,
) -> SolidDeviations:
    """Measure the mesh, whose triangles lie on the faces `face_of`, against the solid and its tessellation `own`.

    `neighbours` (E, 2) are the faces beside each edge.
    """
    count = len(solid.faces)
    nodes, node_face, nodes_of = _nodes(mesh, face_of)
    random = np.random.default_rng(0)
    drawn = sample_by_area(mesh.areas, random, SAMPLES)
    samples = np.einsum("nc,nck->nk", random.dirichlet(np.ones(3), SAMPLES), mesh.vertices[mesh.faces[drawn]])
    points, face = np.concatenate([nodes, samples]), np.append(node_face, face_of[drawn])
    heights = np.empty(len(points))
    for number, rows in rows_by_face(face):
        heights[rows] = solid.faces[number].surface.signed_distance(points[rows])

    # The sag is the height that a facet would have if its corners were on the surface.
    at_nodes = heights[nodes_of]
    corners = at_nodes[:, :3]
    sags = at_nodes - np.column_stack([corners, (corners + np.roll(corners, -1, axis=1)) / 2, corners.mean(axis=1)])
    is_exact = np.array([not isinstance(one.surface, SplineSurface) for one in solid.faces])
    sag = max_by(face_of, np.abs(sags).max(axis=1), count) * is_exact
    # A corner that a mesh boolean made lies on a larger facet, whose sag it shares.
    shared = np.clip(corners, -sag[face_of, None], sag[face_of, None]).mean(axis=1)
    sag_volumes = -np.bincount(face_of, (sags @ _RULE + shared) * mesh.areas, count).astype(np.float64)
    # A face beside a curved one ends on its true edge, while its triangles end on the chords.
    pairs = neighbours[neighbours.min(axis=1) >= 0]
    sag_nearby = np.maximum(sag, max_by(pairs.ravel(), sag[pairs[:, ::-1].ravel()], count))

    # A point may be on its surface and yet beyond the face's outline, which the tessellation shows.
    from_mesh = np.abs(heights)
    ends = np.unique(nodes_of[:, :3])
    beyond = _distances(own.vertices, own.faces, own.face_of, nodes[ends], node_face[ends], sag_nearby + accuracy)
    beyond -= accuracy

    on_model, model_face = _model_points(solid, cover, own, points, face, heights)
    from_model = _distances(
        mesh.vertices, mesh.faces, face_of, on_model, model_face, np.maximum(sag_nearby, max_by(face, from_mesh, count))
    )
    drawn_count = len(cover.samples)

    excess = np.concatenate(
        [from_mesh - sag[face], beyond - sag_nearby[node_face[ends]], from_model - sag_nearby[model_face]]
    )
    owner = np.concatenate([face, node_face[ends], model_face])
    worst = argmax_by(owner, excess, count)
    return SolidDeviations(
        model_to_mesh=summarise(from_model[:drawn_count], cover.sample_weights, from_model),
        mesh_to_model=summarise(from_mesh[len(nodes) :], np.ones(SAMPLES), np.append(from_mesh, beyond)),
        unexcused=excess[worst],
        places=np.concatenate([points, nodes[ends], on_model])[worst],
        sags=sag,
        sag_volumes=sag_volumes,
    )


def _nodes(mesh: TriangleMesh, face_of: Ints) -> tuple[Floats, Ints, Ints]:
    """The points of `_RULE`, once for each face that has them; their faces; and those (T, 7) of each triangle."""
    places = np.concatenate(
        [mesh.vertices, mesh.vertices[mesh.edges].mean(axis=1), mesh.vertices[mesh.faces].mean(axis=1)]
    )
    first_centroid = len(places) - len(mesh.faces)
    place = np.column_stack(
        [mesh.faces, len(mesh.vertices) + mesh.edge_of.reshape(-1, 3), np.arange(first_centroid, len(places))]
    )
    keys, nodes_of = np.unique((face_of[:, None] * len(places) + place).ravel(), return_inverse=True)
    return places[keys % len(places)], keys // len(places), nodes_of.reshape(-1, 7)


def _model_points(
    solid: Solid, cover: CoverIntegrals, own: SolidMesh, points: Floats, face: Ints, heights: Floats
) -> tuple[Floats, Ints]:
    """The samples, the tessellation's vertices and the point over each curved face's deepest facet; their faces."""
    vertex_face = np.empty(len(own.vertices), dtype=np.int64)
    vertex_face[own.faces] = own.face_of[:, None]
    deepest = argmax_by(face, np.abs(heights), len(solid.faces))
    curved = [k for k, one in enumerate(solid.faces) if not isinstance(one.surface, Plane) and deepest[k] >= 0]
    peaks = [
        points[row] - heights[row] * solid.faces[face[row]].surface.normals(points[row, None])[0]
        for row in deepest[curved]
    ]
    found = np.concatenate([cover.samples, own.vertices, np.reshape(peaks, (-1, 3))])
    return found, np.concatenate([cover.sample_faces, vertex_face, np.array(curved, dtype=np.int64)])


def _distances(
    vertices: Floats, triangles: Ints, face_of: Ints, points: Floats, face: Ints, expected: Floats
) -> Floats:
    """The distances from points to a mesh, by a walk from a near triangle of each point's own face.

    Where that ends further off than is `expected` on the face, the whole mesh is searched.
    """
    closest = ClosestPoints(vertices, triangles)
    corners = vertices[triangles]
    centroids = corners.mean(axis=1, keepdims=True)
    probes = np.concatenate([centroids, 0.9 * corners + 0.1 * centroids], axis=1).reshape(-1, 3)
    tree = cKDTree(np.column_stack([probes, _APART * np.repeat(face_of, 4)]), balanced_tree=False)
    feet = closest.walk(points, tree.query(np.column_stack([points, _APART * face]))[1] // 4)
    astray = np.flatnonzero(feet.distance > expected[face] + _ROUNDING)
    for number, rows in rows_by_face(face[astray]):
        own = np.flatnonzero(face_of == number)
        if 0 < len(rows) * len(own) <= _FEW_PAIRS:
            feet.adopt(astray[rows], closest.among(points[astray[rows]], own))
    astray = np.flatnonzero(feet.distance > 2 * expected[face] + _ROUNDING)
    if len(astray):
        feet.adopt(astray, closest.find(points[astray], 16))
    return feet.distance
