"""A plane region cut into strips, each between a lower and an upper run of its outline."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import brentq

from ..arrays import Floats, cross_2d, expand, norm, record
from .polylines import spread_over_spans

_PROBES_PER_SPAN = 4
_LEAST_PROBES = 32
_FOLD_PROBES = (1 - np.cos(np.linspace(0, np.pi, 25))) / 2  # dense at the ends, where a curve may run along a ruling
_MOST_HALVINGS = 8
_UPRIGHT = 1e-3  # the slope against the y axis


@record
class Run:
    """The part of a plane curve from the parameter `start` to `end`, which may be the lower one.

    The spline has the homogeneous coordinates (w x, w y, w). Without one, the run is straight.
    """

    ends: Floats  # (2, 2)
    spline: BSpline | None = None
    start: float = 0.0
    end: float = 1.0

    @property
    def degree(self) -> int:
        return 1 if self.spline is None else int(self.spline.k)

    @property
    def breaks(self) -> Floats:
        """The shares of the run at which it has a knot."""
        if self.spline is None or self.start == self.end:
            return np.empty(0)
        shares = (self.spline.t - self.start) / (self.end - self.start)
        return np.asarray(shares[(shares > 0) & (shares < 1)])

    def homogeneous(self, shares: Floats) -> Floats:
        if self.spline is not None:
            return np.asarray(self.spline(self.start + shares * (self.end - self.start)))
        points = np.ones((len(shares), 3))
        points[:, :2] = self.at(shares)
        return points

    def at(self, shares: Floats) -> Floats:
        if self.spline is None:
            return np.asarray(self.ends[0] + shares[:, None] * (self.ends[1] - self.ends[0]))
        points = self.homogeneous(shares)
        return points[:, :2] / points[:, 2:]

    def part(self, first: float, last: float) -> "Run":
        """Return the run between two shares of this one."""
        if (first, last) == (0.0, 1.0):
            return self
        length = self.end - self.start
        return Run(
            self.at(np.array([first, last])), self.spline, self.start + first * length, self.start + last * length
        )

    def reversed(self) -> "Run":
        return Run(self.ends[::-1], self.spline, self.end, self.start)

    def share_at(self, x: float) -> float:
        """Return the share at which a run that rises in x reaches that x."""
        low, high = self.ends[:, 0].tolist()
        if not low < x < high:
            return float(x >= high)
        if (spline := self.spline) is None:
            return float((x - low) / (high - low))

        def beyond(share: float) -> float:
            if share in (0.0, 1.0):
                return float((high if share else low) - x)
            weighted, _, weight = spline(self.start + share * (self.end - self.start)).tolist()
            return float(weighted / weight - x)

        return float(brentq(beyond, 0.0, 1.0, xtol=1e-13))


Cell = tuple[Run, Run]  # the lower and the upper side, both from left to right; straight rulings join equal shares
Strip = list[Cell]  # from left to right, each sharing a whole ruling with the next


def cut_into_strips(loops: list[list[Run]], resolution: float) -> list[Strip]:
    """Return the monotone pieces of the region that lies left of the loops, by a trapezoidal decomposition in x.

    A run that is narrower than `resolution` counts as upright. A cell whose rulings would cross is halved.
    """
    loops = [[part for run in loop for part in _parts(run, resolution)] for loop in loops]
    runs = [run for loop in loops for run in loop]
    loop_of, place = expand(sizes := np.array([len(loop) for loop in loops]))
    following = np.arange(len(runs)) - place + (place + 1) % sizes[loop_of]
    x = np.array([run.ends[0, 0] for run in runs])
    ordered = np.sort(x)
    columns = ordered[np.diff(ordered, prepend=-np.inf) > resolution]
    first = np.searchsorted(columns, x, side="right") - 1
    last = first[following]
    is_upper = last < first
    left, right = np.minimum(first, last), np.maximum(first, last)
    runs = [run.reversed() if upper else run for run, upper in zip(runs, is_upper, strict=True)]

    # In each slab between two columns, the k-th lower run from below faces the k-th upper one.
    run_of, slab = expand(right - left)
    slab += left[run_of]
    middles = (columns[:-1] + columns[1:]) / 2
    heights = np.concatenate([_heights(run, middles[a:b]) for run, a, b in zip(runs, left, right, strict=True)])
    order = np.lexsort((heights, slab, is_upper[run_of])).reshape(2, -1)
    chains: list[list[tuple[int, int, list[int]]]] = []
    open_chains: dict[tuple[int, int, int], list[tuple[int, int, list[int]]]] = {}
    onward = np.where(is_upper, np.argsort(following), following).tolist()  # the next run to the right
    ends = right.tolist()
    for lower, upper, column in zip(*run_of[order].tolist(), slab[order[0]].tolist(), strict=True):
        chain = open_chains.pop((lower, upper, column), None)
        if chain is None:
            chains.append(chain := [])
        if chain and chain[-1][:2] == (lower, upper):
            chain[-1][2][1] = column + 1
        else:
            chain.append((lower, upper, [column, column + 1]))
        next_lower, next_upper = (onward[run] if ends[run] == column + 1 else run for run in (lower, upper))
        open_chains[next_lower, next_upper, column + 1] = chain

    shares: dict[tuple[int, int], float] = {}

    def between(run: int, span: list[int]) -> Run:
        for column in span:
            if (run, column) not in shares:
                is_end = column in (left[run], right[run])
                shares[run, column] = float(column == right[run]) if is_end else runs[run].share_at(columns[column])
        return runs[run].part(*(shares[run, column] for column in span))

    return [
        [cell for lower, upper, span in chain for cell in _unfolded((between(lower, span), between(upper, span)))]
        for chain in chains
    ]


def is_folded(cell: Cell) -> bool:
    """Whether rulings cross. The Jacobian is linear along a ruling, so it is enough to look at both of its ends."""
    shares = np.unique(np.concatenate([_FOLD_PROBES, *(run.breaks for run in cell)]).round(9))
    sides = np.array([run.at(shares) for run in cell])
    rulings = sides[1] - sides[0]
    steps = sides[:, 1:] - sides[:, :-1]
    rounding = 1e-9 * norm(steps) * np.abs(steps).sum()
    return bool((cross_2d(steps, rulings[1:] + rulings[:-1]) < -rounding).any())


def _unfolded(cell: Cell, halvings: int = _MOST_HALVINGS) -> list[Cell]:
    """Upright rulings never cross, and the narrower a cell is, the more upright are its own."""
    lower, upper = cell
    if not halvings or (lower.spline is None and upper.spline is None) or not is_folded(cell):
        return [cell]
    steeper = max(cell, key=lambda run: abs(run.ends[1, 1] - run.ends[0, 1]))
    x = steeper.at(np.array([0.5]))[0, 0]
    a, b = lower.share_at(x), upper.share_at(x)
    halves = (lower.part(0.0, a), upper.part(0.0, b)), (lower.part(a, 1.0), upper.part(b, 1.0))
    return [part for half in halves for part in _unfolded(half, halvings - 1)]


def _heights(run: Run, x: Floats) -> Floats:
    if not len(x):
        return x
    return np.interp(x, *(run.ends if run.spline is None else run.at(_FOLD_PROBES)).T)


def _probes(run: Run) -> Floats:
    """Shares that include the knots."""
    breaks = np.unique([0.0, *run.breaks, 1.0])
    spans = len(breaks) - 1
    return spread_over_spans(breaks, spans * max(_PROBES_PER_SPAN, _LEAST_PROBES // spans))


def _parts(run: Run, resolution: float) -> list[Run]:
    """Cut a curve into parts that are upright, such as the flank of a slot, and parts that are monotone in x."""
    if run.spline is None:
        return [run]
    shares = _probes(run)
    across, up = np.abs(np.diff(run.at(shares), axis=0)).T
    is_upright = across <= np.minimum(resolution, _UPRIGHT * up)
    parts = []
    for first, last in pairwise([0, *np.flatnonzero(np.diff(is_upright)) + 1, len(across)]):
        part = run.part(shares[first], shares[last])
        parts += (
            [Run(part.ends)]
            if is_upright[first] and across[first:last].sum() <= resolution
            else _monotone_parts(part, resolution)
        )
    return parts


def _monotone_parts(run: Run, resolution: float) -> list[Run]:
    """Cut a curve wherever it turns back in x by more than the resolution."""
    if (spline := run.spline) is None:
        return [run]
    shares = _probes(run)

    def slope(share: Floats) -> Floats:
        t = run.start + share * (run.end - run.start)
        point, tangent = spline(t), spline(t, 1)
        return np.asarray(tangent[..., 0] * point[..., 2] - point[..., 0] * tangent[..., 2])

    rises = slope(shares) > 0
    cuts = [0.0, *(brentq(slope, *shares[k : k + 2], xtol=1e-9) for k in np.flatnonzero(np.diff(rises))), 1.0]
    if len(cuts) == 2:
        return [run]
    x = run.at(np.array(cuts))[:, 0]
    kept = [0]
    for k in range(1, len(cuts) - 1):
        if abs(x[k] - x[kept[-1]]) > resolution and np.abs(x[k:] - x[k]).max() > resolution:
            kept.append(k)
    return [run.part(cuts[a], cuts[b]) for a, b in pairwise([*kept, -1])]
