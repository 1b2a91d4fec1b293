"""Polylines: chains of mesh edges, and functions of arc length."""

from collections import defaultdict

import numpy as np

from ..arrays import Bools, Floats, Ints, norm
from .connectivity import components


def chains(edges: Ints, stops: Ints | None = None) -> list[tuple[Ints, Ints]]:
    """Split the graph of `edges` (E, 2) into maximal paths, and return the vertices and the edge numbers of each.

    A path ends at a vertex whose degree is not two, or at one of `stops`. A loop repeats its first vertex last.
    """
    at: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for number, (a, b) in enumerate(edges.tolist()):
        at[a].append((b, number))
        at[b].append((a, number))
    ends = {vertex for vertex, ways in at.items() if len(ways) != 2} | set([] if stops is None else stops.tolist())
    used = [False] * len(edges)
    found = []
    for start in [*sorted(ends & at.keys()), *at]:
        for vertex, number in at[start]:
            path = [start]
            steps = []
            while not used[number]:
                used[number] = True
                path.append(vertex)
                steps.append(number)
                if vertex not in ends:
                    one, other = at[vertex]
                    vertex, number = other if one[1] == number else one
            if steps:
                found.append((np.array(path), np.array(steps)))
    return found


def chain_labels(edges: Ints, is_stop: Bools) -> tuple[Ints, Ints]:
    """Return the path of `chains` that each edge is on, in another order, and the end vertices (C, 2) of each path."""
    vertex = edges.ravel()
    is_end = (is_stop | (np.bincount(vertex, minlength=len(is_stop)) != 2)).take(vertex)
    inner, outer = np.flatnonzero(~is_end), np.flatnonzero(is_end)
    chain = components(inner[vertex[inner].argsort()].reshape(-1, 2) // 2, len(edges))
    ends = np.empty((chain.max(initial=-1) + 1, 2), dtype=np.int64)
    ends[chain] = edges[:, :1]  # any vertex will do for a loop
    outer = outer[chain[outer // 2].argsort()].reshape(-1, 2)
    ends[chain[outer[:, 0] // 2]] = vertex[outer]
    return chain, ends


def arc_lengths(points: Floats) -> Floats:
    """Return the length (N,) of a polyline up to each of its points."""
    return np.concatenate([[0.0], np.cumsum(norm(points[1:] - points[:-1]))])


def at_arc_lengths(values: Floats, arc_length: Floats, wanted: Floats, closed: bool) -> Floats:
    """Interpolate `values` (N, K), given at a rising `arc_length`, linearly at the `wanted` arc lengths.

    Beyond the ends a closed polyline wraps round, and an open one keeps its end values.
    """
    wanted = wanted % arc_length[-1] if closed else wanted
    out = np.empty((len(wanted), values.shape[1]))
    for axis, column in enumerate(values.T):
        out[:, axis] = np.interp(wanted, arc_length, column)
    return out


def blur(values: Floats, arc_length: Floats, reach: float, closed: bool) -> Floats:
    """Smooth `values` (N, K) along a polyline with a Gaussian whose standard deviation is `reach`.

    The polyline must have a positive length. An open one is extended by point reflection, so its ends stay.
    """
    count = int(np.clip(4 * arc_length[-1] / reach, 8, 4000))
    even = np.arange(count + 1) / count * arc_length[-1]
    samples = at_arc_lengths(values, arc_length, even, False)
    if closed:
        smooth = _round_a_loop(samples[:-1], reach / even[1], 0, count + 1)
    else:
        mirrored = np.concatenate([2 * samples[0] - samples[:0:-1], samples, 2 * samples[-1] - samples[-2::-1]])
        smooth = _round_a_loop(mirrored, min(reach / even[1], count / 4), count, 2 * count + 1)
    return at_arc_lengths(smooth, even, arc_length, False)


def _round_a_loop(samples: Floats, deviation: float, start: int, stop: int) -> Floats:
    """Rows `start` to `stop` of periodic samples (N, K) under a Gaussian that is cut off at four deviations."""
    radius = int(4 * deviation + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / deviation) ** 2)
    weights /= weights.sum()
    padded = samples.take(np.arange(start - radius, stop + radius) % len(samples), axis=0)
    return np.array([np.correlate(column, weights) for column in padded.T]).T
