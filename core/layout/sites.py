"""Where the sites go: spread evenly by Lloyd's method, added until the tiles are valid, then thinned again."""

from itertools import pairwise

import numpy as np

from ..arrays import Bools, Floats, Ints, argmax_by, dot, max_by, norm, sum_by
from ..errors import StuckError
from .curve_sites import CurveSites
from .partition import Partition
from .rim import rim_loops
from .terrain import Terrain

_SETTLING_ROUNDS = 10
_THINNING_ROUNDS = 8
_ROUNDS_FOR_QUALITY = 14  # after these only invalid tiles get more sites
_OVERSHOOT = 1.15  # of a wanted count: thinning takes back about that much
_MOST_INSERTION_ROUNDS = 1000
_MOST_ROUNDS_AT_CUTS = 60
_FEWEST_ON_A_SHELL = 8  # the corners of a cube
_FEWEST_ON_A_RIM = 4
_FEWEST_VERTICES_IN_A_TILE = 10
_ENCROACHING = 0.5  # of the way to the nearest site
_SMALL_TILE = 0.6  # of the size that the terrain asks for


def scatter(terrain: Terrain, pinned: Ints, random: np.random.Generator) -> Ints:
    """First sites: the pinned ones, even ones along each rim, and random ones in proportion to each shell's mass."""
    graph = terrain.graph
    given = np.concatenate([pinned, *(_along_rim(terrain, loop, pinned) for loop in rim_loops(graph.faces))])
    halves = np.bincount(graph.shell[given], graph.on_rim[given], graph.shell.max() + 1) / 2
    wanted = np.maximum(np.rint(np.bincount(graph.shell, terrain.mass) + halves), _FEWEST_ON_A_SHELL)
    return _drawn(terrain, given, wanted, ~graph.on_rim, random)


def scatter_between(terrain: Terrain, given: Ints, random: np.random.Generator) -> Ints:
    """First sites on a cut mesh: the given ones, which include those on the cuts, and random ones inland."""
    graph = terrain.graph
    on_cuts = np.bincount(graph.shell[given], graph.on_rim[given], graph.shell.max() + 1)
    wanted = on_cuts + np.rint(np.bincount(graph.shell, terrain.mass * terrain.inland))
    return _drawn(terrain, given, np.where(on_cuts, wanted, wanted.clip(_FEWEST_ON_A_SHELL)), terrain.inland, random)


def _drawn(terrain: Terrain, given: Ints, wanted: Floats, allowed: Bools, random: np.random.Generator) -> Ints:
    """The given sites, and allowed vertices until each shell has as many as wanted."""
    graph = terrain.graph
    lot = np.where(allowed, random.exponential(size=len(graph.shell)) / terrain.mass, np.inf)
    lot[given] = 0.0
    order = np.lexsort((lot, graph.shell))
    rank = np.arange(len(order)) - np.searchsorted(graph.shell[order], graph.shell[order])
    return np.concatenate([given, np.setdiff1d(order[rank < wanted[graph.shell[order]]], given)])


def _along_rim(terrain: Terrain, loop: Ints, pinned: Ints) -> Ints:
    """Vertices about one unit apart, between the pinned ones."""
    loop = np.roll(loop, -np.isin(loop, pinned).argmax())
    steps = norm(terrain.points[np.roll(loop, -1)] - terrain.points[loop]) * terrain.density[loop]
    place = np.r_[0.0, np.cumsum(steps * max(1.0, _FEWEST_ON_A_RIM / steps.sum()))]
    stops = np.union1d(place[:-1][np.isin(loop, pinned)], place[[0, -1]])
    shares = [np.linspace(a, b, max(round(b - a), 1), endpoint=False) for a, b in pairwise(stops)]
    nearest = np.rint(np.interp(np.concatenate(shares), place, np.arange(len(place)))).astype(np.int64)
    return np.setdiff1d(loop[nearest % len(loop)], pinned)


def spread(terrain: Terrain, sites: Ints, fixed: int, count: int | None) -> Partition:
    """Valid, even tiles. The first `fixed` sites stay; there are about `count`, or as many as the terrain asks for."""
    if count:
        inland = max(count - np.count_nonzero(terrain.graph.on_rim[sites]) / 2, 1)
        terrain = terrain.denser(np.sqrt(inland / terrain.mass.sum()))
    for round_number in range(_SETTLING_ROUNDS):
        tiles = Partition.grow(terrain, sites)
        sites = _centres(tiles, fixed)
        if round_number < _SETTLING_ROUNDS - 3:
            sites = _rebalance(Partition(terrain, sites, tiles.labels, tiles.distance), fixed)
    tiles = Partition.grow(terrain, sites)
    for _ in range(_ROUNDS_FOR_QUALITY):
        if not tiles.poverty.any() or (count and len(tiles.sites) > _OVERSHOOT * count):
            break
        tiles = insert(tiles, tiles.poverty > 0)
    return thin(complete(tiles), fixed, count or len(sites), forced=bool(count))


def complete(tiles: Partition) -> Partition:
    """Insert sites until every tile is valid. This ends, since tiles of one vertex each are the mesh itself."""
    for round_number in range(_MOST_INSERTION_ROUNDS):
        if not tiles.invalid.any():
            return tiles
        known, tiles = len(tiles.sites), insert(tiles, tiles.invalid)
        if tiles.terrain.curves and (len(tiles.sites) == known or round_number > _MOST_ROUNDS_AT_CUTS):
            break  # sites on a cut stand only on its given vertices, which can run out
    raise StuckError(
        "The mesh could not be cut into tiles: remesh it, or rebuild it by voxels",
        tiles.terrain.points[tiles.sites[tiles.invalid], :3],
    )


def insert(tiles: Partition, poor: Bools, inland: bool = False) -> Partition:
    """Add a site at the far end of the widest of each cluster of poor tiles; with `inland`, never on a rim."""
    small = poor & (np.bincount(tiles.labels) < _FEWEST_VERTICES_IN_A_TILE)
    if small.any():
        tiles = Partition.grow(tiles.terrain.finer(small[tiles.labels]), tiles.sites)
    reach = tiles.distance * ~(inland & tiles.terrain.graph.on_rim)
    farthest = argmax_by(tiles.labels, reach, len(tiles.sites))
    if not reach[farthest[poor]].any():
        poor = tiles.around(poor)
    added = farthest[_local_maxima(tiles, reach[farthest] * poor)]
    if tiles.terrain.curves:
        added = _clear_of_cuts(tiles, tiles.terrain.curves, added, 0.0 if inland else _ENCROACHING)
    return Partition.grow(tiles.terrain, np.concatenate([tiles.sites, added]))


def _clear_of_cuts(tiles: Partition, curves: CurveSites, added: Ints, nearest: float) -> Ints:
    """A site close to a cut would make a sliver with it, so the cut's side is halved instead (after Ruppert 1995)."""
    shore, clearance = tiles.terrain.shore[0][added], tiles.terrain.shore[1][added]
    on_rim = tiles.terrain.graph.on_rim[added]
    close = (on_rim | (clearance < nearest * tiles.distance[added])) & (shore >= 0) & ~curves.cuts.on_rings(shore)
    halving = curves.with_more(tiles.sites, shore[close])
    if len(halving):
        return np.concatenate([added[~on_rim & ~close], halving])
    inner = argmax_by(tiles.labels, tiles.distance * ~tiles.terrain.graph.on_rim, len(tiles.sites))[tiles.labels[added]]
    inner = np.setdiff1d(inner[~tiles.terrain.graph.on_rim[inner]], tiles.sites)
    return inner if len(inner) else curves.with_more(tiles.sites, shore[shore >= 0])


def polish(tiles: Partition, fixed: int, moving: Bools, steps: int) -> Partition:
    """Steps of Lloyd's method for the `moving` sites, wherever they spoil no tile."""
    for _ in range(steps):
        tiles = _attempt(tiles, np.where(moving, _centres(tiles, fixed), tiles.sites))
    return tiles


def thin(tiles: Partition, fixed: int, wanted: int, forced: bool) -> Partition:
    """Insertion overshoots. Drop the sites of small tiles, or if `forced` of any, until `wanted` are left."""
    if len(tiles.sites) <= wanted:
        return tiles
    failures = np.zeros(len(tiles.labels))  # by vertex, so that other sites get their turn
    for round_number in range(_THINNING_ROUNDS):
        tiles = polish(tiles, fixed, tiles.around(tiles.mass < _SMALL_TILE), round_number % 2)
        size = np.sqrt(np.sqrt(tiles.mass)) + failures[tiles.sites]
        spare = _spare(tiles, fixed) & ((forced & tiles.terrain.is_free[tiles.sites]) | (tiles.mass < _SMALL_TILE))
        dropped = np.flatnonzero(_local_maxima(tiles, spare / size))
        dropped = dropped[np.argsort(size[dropped])][: len(tiles.sites) - wanted]
        if not len(dropped):
            break
        gone = np.isin(np.arange(len(size)), dropped)
        failures[gone[tiles.labels]] += 0.3
        tiles = _attempt(tiles, np.where(gone, -1, tiles.sites))
    return polish(tiles, fixed, np.ones(len(tiles.sites), dtype=bool), 2)


def _attempt(tiles: Partition, wished: Ints) -> Partition:
    """Move each site to its wished vertex, or drop it for -1, but take that back near any tile that gets poorer."""
    while (changed := wished != tiles.sites).any():
        kept = np.flatnonzero(wished >= 0)
        trial = Partition.grow(tiles.terrain, wished[kept])
        worse = trial.poverty > tiles.poverty[kept]
        if not worse.any():
            return trial
        blamed = np.zeros(len(wished), dtype=bool)
        blamed[kept[worse]] = True
        blamed = tiles.around(blamed)
        blamed[kept[trial.around(worse)]] = True
        wished = np.where(blamed | ~(blamed & changed).any(), tiles.sites, wished)
    return tiles


def _centres(tiles: Partition, fixed: int) -> Ints:
    """The vertex nearest to each tile's centroid; on the rim if the site is."""
    terrain, count = tiles.terrain, len(tiles.sites)
    centroid = sum_by(tiles.labels, terrain.points * terrain.mass[:, None], count) / tiles.mass[:, None]
    offset = terrain.points - np.take(centroid, tiles.labels, axis=0)
    barred = tiles.touches_rim[tiles.labels] & ~terrain.graph.on_rim
    centres = argmax_by(tiles.labels, -dot(offset, offset) - 1e3 * barred, count)
    centres[:fixed] = tiles.sites[:fixed]
    return np.where(tiles.touches_rim, tiles.sites, centres) if terrain.curves else centres


def _spare(tiles: Partition, fixed: int) -> Bools:
    shell = tiles.terrain.graph.shell[tiles.sites]
    return (np.bincount(shell)[shell] > _FEWEST_ON_A_SHELL) & ~tiles.touches_rim & (np.arange(len(shell)) >= fixed)


def _rebalance(tiles: Partition, fixed: int) -> Ints:
    """Split the largest tiles and drop the smallest, since Lloyd's method moves sites only a short way."""
    size = tiles.mass / np.where(tiles.touches_rim, 0.55, 1.0)  # a tile on the rim is half a tile
    shell = tiles.terrain.graph.shell[tiles.sites]
    spare = _spare(tiles, fixed) & (np.bincount(shell)[shell] > 2 * _FEWEST_ON_A_SHELL)
    farthest = argmax_by(tiles.labels, tiles.distance * ~tiles.terrain.graph.on_rim, len(size))
    large = np.flatnonzero(_local_maxima(tiles, size * tiles.terrain.inland[farthest]))
    small = np.flatnonzero(_local_maxima(tiles, spare / size))
    large, small = large[np.argsort(-size[large])], small[np.argsort(size[small])]
    lacking = round(tiles.mass.sum() + np.count_nonzero(tiles.touches_rim) / 2) - len(size)
    if tiles.terrain.curves:  # a tile in a narrow strip is far less than half a tile
        lacking = round(tiles.terrain.mass[tiles.terrain.inland].sum()) - np.count_nonzero(~tiles.touches_rim)
    added, large = large[: max(lacking, 0)], large[max(lacking, 0) :]
    dropped, small = small[: max(-lacking, 0)], small[max(-lacking, 0) :]
    pairs = min(len(large), len(small))
    moved = np.count_nonzero(size[large[:pairs]] > 1.9 * size[small[:pairs]])
    farthest = farthest[np.concatenate([added, large[:moved]])]
    kept = np.delete(tiles.sites, np.concatenate([dropped, small[:moved]]))
    return np.concatenate([kept, np.setdiff1d(farthest[~tiles.terrain.graph.on_rim[farthest]], kept)])


def _local_maxima(tiles: Partition, score: Floats) -> Bools:
    """The tiles whose positive score beats all their neighbours'."""
    rank = np.argsort(np.argsort(score)).astype(np.float64)
    pairs = tiles.neighbours
    return (score > 0) & (rank > max_by(pairs.ravel(), rank[pairs[:, ::-1].ravel()], len(score), -1.0))
