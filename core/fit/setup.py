"""From a layout to what the fit needs to know about its corners and shells."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, dot
from ..brep.detail import Detail
from ..brep.shapes import onto
from ..brep.topology import QuadTopology
from ..features.cuts import Cuts
from ..layout.rim import filled_angles
from ..layout.stages import Layout
from ..mesh.connectivity import half_edges, pair_keys
from ..mesh.geometry import area_vectors
from .joints import Family
from .network import Network


def network_of(layout: Layout, family: Family, pinned_sites: Ints, in_blocks: bool) -> Network:
    """The pinned sites stay where they are, as do those at sharp turns of an uncut mesh's border."""
    apart = QuadTopology.from_quads(layout.corners)
    angles = filled_angles(layout.vertices, layout.faces, layout.cuts)[layout.sites]
    topology, detail = _glued(layout, apart, layout.cuts) if layout.cuts else (apart, Detail.none(len(apart.quads)))
    even, corners = np.isin(angles, [np.pi, 2 * np.pi]), layout.corners.ravel()
    held = ~even & (layout.cuts is None)
    held[pinned_sites] = True
    pinned = np.bincount(topology.quads.ravel(), held[corners]) > 0
    return Network(
        topology, family, (angles / apart.valence)[corners], even[corners], pinned, replace(detail, in_blocks=in_blocks)
    )


def corner_points(layout: Layout, network: Network) -> Floats:
    """(C, 3) on the mesh, or on the shapes that meet there."""
    quads, points = network.topology.quads, np.empty((network.topology.corner_count, 3))
    points[quads] = layout.vertices[layout.sites[layout.corners]]
    for _ in range(20 if network.pinned.any() else 0):
        for number, shape in enumerate(network.detail.shapes):
            own = quads[network.detail.shape_of == number]
            points[own] = onto(shape, points[own])
    return points


def _glued(layout: Layout, apart: QuadTopology, cuts: Cuts) -> tuple[QuadTopology, Detail]:
    """The quads joined across the cuts again."""
    sites = cuts.welded(layout.sites[layout.corners])
    cut = np.flatnonzero(apart.twin < 0)
    start, end = (ends[cut] for ends in half_edges(sites))
    keys = pair_keys(start, end)
    order = np.argsort(keys, kind="stable")
    first = np.flatnonzero(np.diff(keys[order]) == 0)
    twin, creases = apart.twin.copy(), np.zeros(len(apart.twin), dtype=bool)
    twin[cut[order[first]]], twin[cut[order[first + 1]]] = cut[order[first + 1]], cut[order[first]]
    for path, sharp in zip(cuts.paths, cuts.sharp, strict=True):
        stops = path[np.isin(path, sites)]
        sides = pair_keys(stops, np.roll(stops, 1))[0 if path[0] == path[-1] else 1 :]
        creases[cut[np.isin(keys, sides)]] = sharp
    shape_of = cuts.shapes_at(layout.faces, len(layout.vertices))[layout.sites[layout.corners[:, 0]]]
    detail = Detail(cuts.shapes, shape_of, creases & (twin >= 0))
    return QuadTopology(np.unique(sites.ravel(), return_inverse=True)[1].reshape(-1, 4), twin), detail


def shell_volumes(layout: Layout, topology: QuadTopology, total: float | None) -> Floats:
    """What each shell should enclose, so that together they make `total`; NaN for an open one."""
    flux = dot(layout.vertices[layout.faces[:, 0]], area_vectors(layout.vertices, layout.faces)) / 3
    volumes = np.where(topology.shell_is_closed, np.bincount(topology.shell_of[layout.labels], flux), np.nan)
    return volumes * total / volumes.sum() if total and topology.shell_is_closed.all() else volumes


def gained_volumes(layout: Layout, detail: Detail) -> Floats:
    """(Q,) what lies between the mesh and the shapes. A true boss holds more than its facets, and should."""
    gained = np.zeros(len(layout.faces))
    for number, shape in enumerate(detail.shapes):
        rows = np.flatnonzero(detail.shape_of[layout.labels] == number)
        corners, vectors = layout.vertices[layout.faces[rows]], area_vectors(layout.vertices, layout.faces[rows])
        middles = (corners + np.roll(corners, 1, axis=1)) / 2
        gained[rows] = -shape.heights(middles).mean(axis=1) * dot(shape.normals(middles.mean(axis=1)), vectors)
    return np.bincount(layout.labels, gained).astype(np.float64)
