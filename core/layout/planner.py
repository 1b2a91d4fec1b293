"""From a mesh to quads, and to denser quads where a fit asks for them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, argmax_by, sum_by
from ..errors import StuckError
from ..mesh.connectivity import unique_edges
from .curve_sites import CurveSites
from .ground import Ground
from .pairing import Pairing, pair_triangles
from .partition import Partition
from .rim import filled_angles, rim_corners
from .sites import complete, insert, polish, scatter, scatter_between, spread, thin
from .stages import Tiles
from .terrain import Terrain, survey
from .tiles import cut_tiles
from .triangles import canonical

_MOST_ATTEMPTS = 60
_SCALING_ROUNDS = 4


class Planner:
    """Holds tiles whose triangles are known to pair into quads."""

    def __init__(
        self,
        ground: Ground,
        shrink: Floats,
        pinned: Ints,
        spacing: float,
        patches: int | None,
        seed: int,
        earlier: "Planner | None" = None,
    ) -> None:
        """Make about `patches` faces, or else quads `spacing / shrink` long where the mesh is flat.

        A cut mesh keeps the sites and quads of an `earlier` planner, from a time when it had more features.
        """
        vertices, faces, cuts, self._beams = ground.vertices, ground.faces, ground.cuts, ground.beams
        self._cuts, self._angles = cuts, filled_angles(vertices, faces, cuts)
        self._quads = np.empty((0, 4), dtype=np.int64)
        count, random = patches and _sites_for(patches, faces, len(vertices)), np.random.default_rng(seed)
        terrain = survey(vertices, faces, shrink, spacing, count, cuts)
        if terrain.curves:
            self._fixed = pinned[~terrain.graph.on_rim[pinned]]
            if earlier is None:
                self._settle(self._spread_between(terrain, terrain.curves, pinned, patches, random))
            else:
                partition = self._resumed(terrain, terrain.curves, pinned, earlier._positions)
                self._quads = cKDTree(_leaning(partition)).query(_leaning(earlier.partition))[1][earlier._quads]
                self._settle(partition)
        else:
            self._fixed = np.union1d(pinned, rim_corners(vertices, faces)[0]).astype(np.int64)
            self._settle(spread(terrain, scatter(terrain, self._fixed, random), len(self._fixed), count))

    @property
    def _positions(self) -> Floats:
        return self.partition.terrain.points[self.partition.sites, :3]

    def tiles(self) -> Tiles:
        return replace(cut_tiles(self.partition, self._quads), cuts=self._cuts, beams=self._beams)

    def _spread_between(
        self, terrain: Terrain, curves: CurveSites, pinned: Ints, patches: int | None, random: np.random.Generator
    ) -> Partition:
        """Sites on the cuts and then between them. All the quads of a shape count as one of `patches`."""
        denser, on_cuts = 1.0, curves.first(pinned, 1.0)
        if patches and terrain.is_free.any():
            free, graph = terrain.is_free, terrain.graph
            euler = free.sum() - free[graph.edges[:, 0]].sum() + free[graph.faces[:, 0]].sum()
            for _ in range(_SCALING_ROUNDS):
                trial = terrain.denser(denser)
                sites = trial.mass @ (trial.inland & free) + free[on_cuts].sum() / 2
                denser *= np.sqrt(max(patches - len(curves.cuts.shapes) + euler, 1) / sites).clip(0.6, 1.6)
                on_cuts = curves.first(pinned, denser)
            terrain = terrain.denser(denser)
        sites = scatter_between(terrain, np.concatenate([self._fixed, on_cuts]), random)
        partition = spread(terrain, sites, len(self._fixed), None)
        if not patches:
            return partition
        return thin(partition, len(self._fixed), len(partition.sites) - round(partition.face_count - patches), True)

    def _resumed(self, terrain: Terrain, curves: CurveSites, pinned: Ints, earlier: Floats) -> Partition:
        sites = np.unique(cKDTree(terrain.points[:, :3]).query(earlier)[1])
        on_cuts = curves.first(np.union1d(pinned, sites[terrain.graph.on_rim[sites]]), 1.0)
        inland = np.setdiff1d(sites[~terrain.graph.on_rim[sites]], self._fixed)
        return complete(Partition.grow(terrain, np.concatenate([self._fixed, on_cuts, inland])))

    def add_sites_near(self, positions: Floats) -> None:
        poor = np.zeros(len(self.partition.sites), dtype=bool)
        poor[self.partition.labels[cKDTree(self.partition.terrain.points[:, :3]).query(positions)[1]]] = True
        self._settle(self._with_more_sites(self.partition, poor))

    def shorten_rims(self) -> bool:
        """Add sites where a side reaches far round a hole in an exact face. False if none does."""
        terrain, sites = self.partition.terrain, self.partition.sites
        on_cuts = terrain.curves.first(sites[terrain.graph.on_rim[sites]], 1.0, True) if terrain.curves else sites
        if len(added := np.setdiff1d(on_cuts, sites)):
            self._settle(complete(Partition.grow(terrain, np.concatenate([sites, added]))))
        return bool(len(added))

    def _with_more_sites(self, partition: Partition, poor: Bools) -> Partition:
        known = len(partition.sites)
        partition = complete(insert(partition, poor, inland=True))
        return polish(partition, len(self._fixed), partition.around(np.arange(len(partition.sites)) >= known), 2)

    def _settle(self, partition: Partition) -> None:
        for _ in range(_MOST_ATTEMPTS):
            if not self._cuts:
                partition = self._with_even_rims(partition)
            pairing = self._paired(partition)
            self._quads = pairing.quads
            if not pairing.faulty.any():
                self.partition: Partition = partition
                return
            places = partition.terrain.points[partition.sites[pairing.faulty], :3]
            partition = self._with_more_sites(partition, pairing.faulty)
        raise StuckError("The tiles could not be paired into quads: try another seed or more patches", places)

    def _paired(self, partition: Partition) -> Pairing:
        sites, terrain = partition.sites, partition.terrain
        angles = np.where(terrain.graph.on_rim, np.pi, 2 * np.pi)
        angles[: len(self._angles)] = self._angles
        weld = self._cuts.welded(sites) if self._cuts else None
        return pair_triangles(
            canonical(partition.triangles)[0], terrain.points[sites], angles[sites], weld, self._quads
        )

    def _with_even_rims(self, partition: Partition) -> Partition:
        """A shell has an even number of triangles only if it has an even number of sites on its rim."""
        for _ in range(_MOST_ATTEMPTS):
            graph = partition.terrain.graph
            shells = graph.shell.max() + 1
            odd: Bools = np.bincount(graph.shell[partition.sites[partition.triangles[:, 0]]], minlength=shells) % 2 == 1
            if not odd.any():
                break
            added = argmax_by(graph.shell, partition.distance * graph.on_rim, shells)[odd]
            sites = np.concatenate([partition.sites, np.setdiff1d(added, partition.sites)])
            partition = complete(Partition.grow(partition.terrain, sites))
        return partition


def _leaning(partition: Partition) -> Floats:
    """The sites, a little way into their tiles, which tells apart the two sides of a cut."""
    points, count = partition.terrain.points[:, :3], len(partition.sites)
    centres = sum_by(partition.labels, points, count) / np.bincount(partition.labels)[:, None]
    return 0.8 * points[partition.sites] + 0.2 * centres


def _sites_for(patches: int, faces: Ints, vertex_count: int) -> int:
    """Euler's formula, with a guess at the number of sites on open borders."""
    edges = len(unique_edges(faces)[0])
    rim_sites = 4 * np.sqrt(patches) if 2 * edges > faces.size else 0
    return max(round(patches + vertex_count - edges + len(faces) + rim_sites / 2), 8)
