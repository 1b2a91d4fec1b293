"""The aligned layout as the fitter gets it, and as it is stored."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, Ints, dot, norm, sum_by, unit
from ...brep.face_tags import FaceTags
from ...brep.topology import QuadTopology
from ...features.checked_marks import CheckedMarks
from ...features.features import Features
from ...mesh.facing import cut_along
from ...mesh.geometry import centroids
from ...mesh.sparse import sparse_rows
from ..rectangles import cut_rectangles
from ..stages import Layout
from .curves import CurveNetwork
from .gluing import CORNERS
from .painting import choose_face_corners, paint_on_cage
from .quad_cage import QuadCage
from .sliding import SlidingCage

_SQUARE = 0.03  # of the longest side, in the grids that show the quads on the mesh; a .blend holds three copies


@dataclass(frozen=True, kw_only=True, eq=False)
class CageLayout(Layout):
    """Its regions are a grid on each quad, and its sites are the cage's vertices. The fit aims at `target_vertices`."""

    is_corner: Bools  # (C,) where curves meet or turn
    pinned: Ints  # the vertices that the user pinned
    paint: Floats  # (C,)
    side_lengths: Floats  # (Q, 4) that the sides should have
    curve_of: Ints  # (4 Q,) the curve that each half-edge follows, or -1
    segments: Floats  # (K, 2, 3) of the curves
    segment_curve: Ints  # (K,)
    target_vertices: Floats  # of the mesh, cut open along its creases
    target_faces: Ints
    target_is_exact: Bools  # for each of those faces
    volumes: Floats  # of the mesh under each shell
    cells: int  # of the partition

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        return replace(
            super().scaled(factor, then_add),
            side_lengths=self.side_lengths * factor,
            segments=self.segments * factor + then_add,
            target_vertices=self.target_vertices * factor + then_add,
            volumes=self.volumes * factor**3,
        )

    @property
    def tile_count(self) -> int:
        return self.cells

    def shell_volumes(self) -> Floats:
        return self.volumes


def make_layout(
    cage: QuadCage, relaxed: SlidingCage, network: CurveNetwork, features: Features, marks: CheckedMarks, cells: int
) -> CageLayout:
    """Gather what the fit needs. `features` are on the mesh before it was remeshed."""
    mesh, points = network.features.mesh, cage.vertices
    topology, edges = QuadTopology.from_quads(cage.quads), cage.curve_edge.ravel()
    creases = (edges >= 0) & network.features.is_crease[edges] & (topology.twin >= 0)
    tags = FaceTags(features.primitives, cage.primitive_of, creases)
    corners, pins = np.flatnonzero(cage.is_corner), marks.vertices[marks.pinned]
    paint = paint_on_cage(points, marks.vertices, marks.paint)
    pinned = np.array([corners[((points[corners] - pin) ** 2).sum(axis=1).argmin()] for pin in pins], dtype=np.int64)

    side = norm(points[cage.quads] - points[np.roll(cage.quads, 1, axis=1)]).mean()
    steps = int(np.clip(np.rint(side / _SQUARE), 2, 8))
    vertices, faces, uv = _triangulate(topology, points, relaxed, steps)
    target_vertices, target_faces = cut_along(features.mesh, features.is_crease)
    piece = np.zeros(topology.shell_of.max() + 1, dtype=np.int64)
    piece[topology.shell_of] = mesh.piece_of[relaxed.inner_faces]
    return CageLayout(
        vertices=vertices,
        faces=faces,
        labels=np.repeat(np.arange(len(cage.quads)), 2 * steps**2),
        sites=np.arange(len(points)),
        corners=cage.quads,
        uv=uv,
        topology=topology,
        tags=replace(
            tags, block_of=cut_rectangles(topology, edges >= 0, cage.is_corner | choose_face_corners(points, paint))
        ),
        angles=_corner_angles(cage, points),
        fixed=np.zeros(len(points), dtype=bool),
        is_corner=cage.is_corner & (np.bincount(cage.quads.ravel(), (edges >= 0) * (1 + (topology.twin < 0))) > 1),
        pinned=np.unique(pinned),
        paint=paint,
        side_lengths=relaxed.side_lengths.even(points),
        curve_of=np.where(edges < 0, -1, network.curve_of[edges]),
        segments=mesh.vertices[mesh.edges[network.is_curve]],
        segment_curve=network.curve_of[network.is_curve],
        target_vertices=target_vertices,
        target_faces=target_faces,
        target_is_exact=features.primitive_of >= 0,
        volumes=_piece_volumes(features, network)[piece],
        cells=cells,
    )


def _corner_angles(cage: QuadCage, points: Floats) -> Floats:
    """(4 Q,) those of the chords at a curve, and elsewhere equal shares of a turn."""
    sides, corners = unit(np.roll(points[cage.quads], -1, axis=1) - points[cage.quads]), cage.quads.ravel()
    on_curve = np.bincount(corners, cage.curve_edge.ravel() >= 0) > 0
    angles = np.arccos(-dot(sides, np.roll(sides, 1, axis=1)).clip(-1, 1)).ravel()
    return np.where(on_curve[corners], angles, 2 * np.pi / np.bincount(corners)[corners])


def _piece_volumes(features: Features, network: CurveNetwork) -> Floats:
    """The volume that each piece of the network's mesh had before remeshing: that of the piece most like it."""
    given = features.mesh
    flux = dot(given.vertices.take(given.faces[:, 0], axis=0), given.normals) / 3
    if network.features.mesh.piece_count == 1:
        return np.array([flux.sum()])
    described = []
    for mesh in (features.mesh, network.features.mesh):
        centres, count = centroids(mesh.vertices, mesh.faces), mesh.piece_count
        areas = np.bincount(mesh.piece_of, mesh.areas)
        middles = sum_by(mesh.piece_of, mesh.areas[:, None] * centres, count) / areas[:, None]
        described.append(np.column_stack([middles, np.sqrt(areas)]))
    return np.bincount(given.piece_of, flux)[cKDTree(described[0]).query(described[1])[1]]


def _triangulate(topology: QuadTopology, points: Floats, cage: SlidingCage, steps: int) -> tuple[Floats, Ints, Floats]:
    """Vertices, faces and their uv. Neighbouring grids share their vertices, and the cage's come first."""
    count = len(cage.quads)
    along, inner = np.arange(steps - 1), (steps - 1) ** 2
    is_forward = topology.edge_half[topology.edge_of] == np.arange(4 * count)
    on_sides = (
        topology.corner_count
        + (steps - 1) * topology.edge_of[:, None]
        + np.where(is_forward[:, None], along, along[::-1])
    )
    numbers = np.empty((count, steps + 1, steps + 1), dtype=np.int64)
    numbers[:, 1:-1, 1:-1] = (on_sides.max() + 1 + np.arange(count * inner)).reshape(count, steps - 1, -1)
    for side in range(4):
        np.rot90(numbers, -side, axes=(1, 2))[:, :-1, 0] = np.column_stack([topology.quads[:, side], on_sides[side::4]])
    t = np.linspace(0, 1, steps + 1)
    shares = np.einsum("ca,cb->abc", np.stack([1 - t, t, t, 1 - t]), np.stack([1 - t, 1 - t, t, t])).reshape(-1, 4)
    place = np.empty(numbers.max() + 1, dtype=np.int64)
    place[numbers.ravel()] = np.arange(numbers.size)
    quad, place = np.divmod(place[len(points) :], len(shares))
    between = sparse_rows(cage.quads.take(quad, axis=0), shares.take(place, axis=0), len(points)) @ points
    vertices = np.concatenate([points, cage.onto_mesh(between, quad)])
    at = np.indices((steps, steps)).reshape(2, -1).T[:, None] + CORNERS[[0, 1, 2, 0, 2, 3]]
    return (
        vertices,
        numbers[:, at[..., 0], at[..., 1]].reshape(-1, 3),
        np.tile(at.reshape(-1, 3, 2) / steps, (count, 1, 1)),
    )
