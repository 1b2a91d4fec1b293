"""Edges strung into curves."""

from collections import defaultdict

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Floats, Ints, norm


def chains(edges: Ints, stops: Ints | None = None) -> list[tuple[Ints, Ints]]:
    """The vertices and the edges of each run between junctions, ends and `stops`. A loop ends where it starts."""
    at: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for number, (a, b) in enumerate(edges.tolist()):
        at[a].append((b, number))
        at[b].append((a, number))
    ends = {vertex for vertex, ways in at.items() if len(ways) != 2} | set([] if stops is None else stops.tolist())
    used, found = [False] * len(edges), []
    for start in [*sorted(ends & at.keys()), *at]:
        for vertex, number in at[start]:
            path, steps = [start], []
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


def places_along(points: Floats) -> Floats:
    """The length of a polyline up to each of its points."""
    return np.concatenate([[0.0], np.cumsum(norm(np.diff(points, axis=0)))])


def at_places(values: Floats, places: Floats, wanted: Floats, closed: bool) -> Floats:
    """Values (N, K) along a polyline, interpolated. Beyond its ends they go on round a loop, or else stay."""
    return np.column_stack([np.interp(wanted % places[-1] if closed else wanted, places, axis) for axis in values.T])


def blurred(values: Floats, places: Floats, reach: float, closed: bool) -> Floats:
    """Values (N, K) along a polyline under a Gaussian of that deviation. The ends of an open one stay."""
    count = int(np.clip(4 * places[-1] / reach, 8, 4000))
    even = np.linspace(0, places[-1], count + 1)
    samples = at_places(values, places, even, False)
    if closed:
        soft = gaussian_filter1d(samples[:-1], reach / even[1], axis=0, mode="wrap")[np.r_[:count, 0]]
    else:
        mirrored = np.concatenate([2 * samples[0] - samples[:0:-1], samples, 2 * samples[-1] - samples[-2::-1]])
        soft = gaussian_filter1d(mirrored, min(reach / even[1], count / 4), axis=0)[count : 2 * count + 1]
    return at_places(soft, even, places, False)
