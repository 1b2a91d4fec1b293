"""The volume that a model should enclose."""

import numpy as np

from ..arrays import Floats, dot
from ..layout.part import Part
from ..layout.stages import Layout
from ..mesh.geometry import centroids
from ..mesh.trees import nearest, quick_tree


def target_volumes(part: Part, layout: Layout) -> Floats:
    """Share the given mesh's volume among the shells, and add the sag of its facets. An open shell gets NaN."""
    topology = layout.topology
    volumes = np.where(topology.shell_is_closed, layout.shell_volumes(), np.nan)
    if part.prepared.volume and topology.shell_is_closed.all():
        volumes = volumes * part.prepared.volume / volumes.sum()
    return volumes + np.bincount(topology.shell_of, sag_volumes(part, layout))


def sag_volumes(part: Part, layout: Layout) -> Floats:
    """Sum for each quad the volume between the facets and the curved primitive that they are chords of.

    A true boss holds more than its facets, and should. Only the height above a facet's own corners counts, so what a
    primitive cuts away by lying off the vertices is not excused. The midpoint rule is exact for a quadratic height.
    """
    tags = layout.tags
    volumes = np.zeros(len(layout.corners))
    if all(primitive.is_flat for primitive in tags.primitives):
        return volumes
    mesh = part.mesh  # the layout's own faces are pieces of facets, whose corners have sagged too
    pieces = quick_tree(centroids(layout.vertices, layout.faces))
    quad_of = layout.labels[nearest(pieces, centroids(mesh.vertices, mesh.faces))[1]]
    primitive_of = tags.primitive_of[quad_of]
    for number, primitive in enumerate(tags.primitives):
        if primitive.is_flat:
            continue
        rows = np.flatnonzero(primitive_of == number)
        own = mesh.vertices[mesh.faces[rows]]
        middles = (own + np.roll(own, 1, axis=1)) / 2
        sag = (primitive.signed_distance(own) - primitive.signed_distance(middles)).mean(axis=1)
        areas = dot(primitive.normals(own.mean(axis=1)), mesh.normals[rows])
        volumes += np.bincount(quad_of[rows], sag * areas, len(volumes))
    return volumes
