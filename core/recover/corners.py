"""Corners, each on all the surfaces that meet at its vertex."""

import numpy as np

from ..arrays import Bools, Floats, Ints, dot, max_by, norm, record
from ..solid.chart import Chart
from .chains import Chains
from .faults import LARGEST_GAP
from .giving_way import give_way
from .rails import Rail
from .supports import Incidence, Support, Supports

SLIDE = 10  # times its surfaces' slack that a point may move, since surfaces that meet at a shallow angle magnify it
_WITNESSES = 8  # inner vertices of a curved chain, at which its surfaces must meet too


@record
class Corners:
    points: Floats  # (N, 3)
    ends: Ints  # (C, 2) the corners of each chain
    is_sound: Bools  # (N,) a corner of planes alone always is
    charts: list[Chart]  # the surfaces, which may have moved within the file's precision


def place_corners(vertices: Floats, chains: Chains, supports: Supports, rails: dict[int, Rail]) -> Corners:
    """Move the ends of the chains onto their surfaces, and onto the `rails` that some chains run along.

    Four or more surfaces, or two tangent ones, meet only as well as they were fitted. Where that leaves a gap within
    the file's precision, they give way.
    """
    used, ends = np.unique(chains.ends, return_inverse=True)
    ends = ends.reshape(-1, 2)
    is_flat = np.array(supports.is_flat)
    chain_of, witnesses = _witnesses(chains, supports)
    start = vertices[np.concatenate([used, witnesses])]
    sides = np.concatenate([np.repeat(chains.sides, 2, axis=0), chains.sides[chain_of]])
    on_sides = np.concatenate([ends.ravel(), np.arange(len(used), len(start))])
    surface, point = np.divmod(np.unique((sides * len(start) + on_sides[:, None])[sides >= 0]), len(start))
    numbers, first = np.unique(surface, return_index=True)
    rows_of = dict(zip(numbers.tolist(), np.split(point, first[1:]), strict=True))
    groups: list[tuple[Support, Ints]] = [(supports.charts[number], rows) for number, rows in rows_of.items()]
    groups += [(wall, ends[chain]) for chain, rail in rails.items() for wall in rail.walls]
    for patch in sorted(supports.rails.keys() & rows_of.keys()):
        for seam in supports.seams(patch):
            if len(rows := rows_of[patch][seam.distances(start[rows_of[patch]]) <= supports.noise]):
                groups += [(wall, rows) for wall in seam.walls]
    reach = SLIDE * max_by(point, supports.slack[surface], len(start))
    for chain in rails:
        reach[ends[chain]] += norm(np.diff(vertices[chains.paths[chain]], axis=0)).max()

    incidence = Incidence(groups)
    points = incidence.settle(start, supports.noise)
    has_run = norm(points - start) > reach
    is_turned = dot(*(np.diff(places[ends], axis=1)[:, 0] for places in (points, start))) < 0
    has_run[ends[is_turned]] = True
    points[has_run] = start[has_run]
    incidence, points = give_way(incidence, points, supports.noise)
    moved = {
        number: chart for number, (chart, _) in zip(rows_of, incidence.groups, strict=False) if isinstance(chart, Chart)
    }
    is_sound = (np.bincount(point, ~is_flat[surface]) == 0) | (incidence.misses(points) <= LARGEST_GAP)
    is_sound[ends[is_turned & ~is_flat[chains.sides].all(axis=1)]] = False
    charts = [moved.get(number, chart) for number, chart in enumerate(supports.charts)]
    return Corners(points[: len(used)], ends, is_sound[: len(used)], charts)


def _witnesses(chains: Chains, supports: Supports) -> tuple[Ints, Ints]:
    """Some inner vertices of the chains between two elementary surfaces, not both planes, and the chain of each."""
    is_curved = ~np.array(supports.is_flat)[chains.sides].all(axis=1)
    is_elementary = ~np.isin(chains.sides, [-1, *supports.rails]).any(axis=1)
    found = [
        (chain, vertex)
        for chain in np.flatnonzero(is_curved & is_elementary).tolist()
        for vertex in chains.paths[chain][1 : -1 : 1 + len(chains.paths[chain]) // _WITNESSES].tolist()
    ]
    chain_of, vertices = np.array(found, dtype=np.int64).reshape(-1, 2).T
    return chain_of, vertices
