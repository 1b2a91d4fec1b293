"""Quads from macro triangles, and the map between each quad's unit square and the mesh."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, cross_2d, expand
from ..brep.patch import SQUARE
from ..errors import LayoutError
from .carving import carve
from .flatten import Pieces
from .pairing import Pairing, pair_triangles
from .rim import filled_angles
from .splitting import Polygons, halved_edges
from .stages import Layout, MacroTriangles, Tiles
from .tubes import with_tubes


def quads_of(triangles: MacroTriangles, tiles: Tiles) -> Layout:
    sites, cuts = triangles.sites, triangles.cuts
    points, weld = np.column_stack([triangles.vertices, triangles.bend])[sites], cuts.welded(sites) if cuts else None
    angles = filled_angles(triangles.vertices, triangles.faces, cuts)[sites]
    pairing = pair_triangles(triangles.corners, points, angles, weld, tiles.pairing)
    if pairing.faulty.any():
        raise LayoutError("These tiles do not pair into quads: build the tiles again with another seed")
    if cuts and (pairing.quad_of < 0).any():
        polygons = Polygons.of(triangles.corners, pairing, cuts.welded(sites))
        is_free = cuts.shapes_at(triangles.faces, len(triangles.vertices))[sites] < 0
        halved = halved_edges(polygons, points, is_free, cuts.on_rings(sites))
        triangles, pairing = carve(triangles, cuts, pairing, polygons, halved)
    layout = replace(laid_flat(triangles, pairing), beams=tiles.beams)
    return with_tubes(layout) if tiles.beams and tiles.beams.struts else layout


def laid_flat(triangles: MacroTriangles, pairing: Pairing) -> Layout:
    points = np.column_stack([triangles.vertices, triangles.bend / 2])
    labels = pairing.quad_of[triangles.labels]
    pieces = Pieces.of(triangles.faces, labels)
    corners = pieces.copy_of(np.arange(len(pairing.quads))[:, None], triangles.sites[pairing.quads])
    outline, share = pieces.outlines(points, corners[:, 0])
    # With two units for each quad, one interpolation serves all their outlines.
    place = np.zeros(len(pieces.vertex))
    place[outline] = 2 * pieces.region[outline] + share
    stops = np.column_stack([place[corners], place[corners[:, 0]] + 1]).ravel()
    around = np.tile(SQUARE[[0, 1, 2, 3, 0]], (len(corners), 1))
    uv = pieces.flatten(points, outline, np.column_stack([np.interp(place[outline], stops, axis) for axis in around.T]))
    return Layout(
        triangles.vertices,
        triangles.faces,
        labels,
        triangles.sites,
        pairing.quads,
        uv[pieces.faces],
        cuts=triangles.cuts,
    )


def sample_layout(layout: Layout, cells: int) -> tuple[Floats, Ints]:
    """The mesh at the nodes of a grid on each quad: points (Q, cells + 1, cells + 1, 3), and their faces."""
    if layout.uv.min() < -1e-9 or layout.uv.max() > 1 + 1e-9:  # u goes round a ring
        uv = np.concatenate([layout.uv + np.array([turn, 0]) for turn in (0, -1, 1)])
        thrice = replace(layout, faces=np.tile(layout.faces, (3, 1)), labels=np.tile(layout.labels, 3), uv=uv)
        points, faces = _sampled(thrice, cells)
        return points, faces % len(layout.faces)
    return _sampled(layout, cells)


def _sampled(layout: Layout, cells: int) -> tuple[Floats, Ints]:
    uv = layout.uv * cells
    low = np.ceil(np.minimum(np.minimum(uv[:, 0], uv[:, 1]), uv[:, 2]) - 1e-9).astype(np.int64).clip(0)
    high = np.floor(np.maximum(np.maximum(uv[:, 0], uv[:, 1]), uv[:, 2]) + 1e-9).astype(np.int64).clip(None, cells)
    extent = (high - low + 1).clip(0)
    face, place = expand(extent[:, 0] * extent[:, 1])
    cell = low[face] + np.column_stack(np.divmod(place, extent[face, 1]))
    offsets = uv[face] - cell[:, None]
    weights = cross_2d(np.roll(offsets, -1, axis=1), np.roll(offsets, -2, axis=1))
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    # Of the faces whose boxes hold a node, the one that holds it most deeply is written last.
    order = np.argsort(np.where(weights.sum(axis=1) > 0.5, weights.min(axis=1), -np.inf))
    chosen = np.zeros((len(layout.corners), cells + 1, cells + 1), dtype=np.int64)
    chosen[layout.labels[face[order]], cell[order, 0], cell[order, 1]] = order
    inside = weights[chosen].clip(1e-12)
    inside /= inside.sum(axis=-1, keepdims=True)
    return np.einsum("...c,...ck->...k", inside, layout.vertices[layout.faces[face[chosen]]]), face[chosen]
