"""From the contracted edges to branches: without spurs, and with junctions that lie close together made one."""

from collections import Counter

import numpy as np

from ..arrays import Floats
from ..mesh.chains import at_places, blurred, chains, places_along
from .contraction import Complex

_SPUR = 2.0  # radii of its junction, up to the far side of its tip
_STEP = 0.3  # radii

Branch = tuple[int, int, Floats]  # its two joints, and its points (N, 4) with their radii


def tidy_branches(shape: Complex) -> list[Branch]:
    nodes = np.column_stack([shape.poles, shape.radii])
    branches = [(int(path[0]), int(path[-1]), nodes[path]) for path, _ in chains(shape.edges)]
    while True:
        degree = Counter(joint for a, b, _ in branches for joint in (a, b))
        needs = [_need(branch, degree) for branch in branches]
        if min(needs, default=1.0) >= 1:
            return [(a, b, resampled(line)) for a, b, line in branches]
        a, b, line = branches.pop(int(np.argmin(needs)))
        if min(degree[a], degree[b]) > 1:
            weights = np.array([degree[a] - 2, degree[b] - 2])
            branches = _merged(branches, a, b, weights @ line[[0, -1]] / weights.sum())
        else:
            branches = _joined(branches, a if degree[a] > 1 else b)


def resampled(line: Floats, smooth: bool = True) -> Floats:
    """At even steps of a part of its radius. The ends stay."""
    radius = float(np.median(line[:, 3]))
    places = places_along(line[:, :3]) + 1e-12 * np.arange(len(line))
    even = np.linspace(0, places[-1], int(np.clip(places[-1] / (_STEP * radius), 2, 400)) + 1)
    line = at_places(line, places, even, False)
    return blurred(line, even, 0.7 * radius, False) if smooth else line


def _need(branch: Branch, degree: Counter[int]) -> float:
    """Below one for a branch that is too short to stay."""
    a, b, line = branch
    length, radii = places_along(line[:, :3])[-1], line[[0, -1], 3]
    if a == b or max(degree[a], degree[b]) == 1:
        return np.inf
    if min(degree[a], degree[b]) > 1:
        return float(length / radii.sum())
    root, tip = radii[:: 1 if degree[a] > 1 else -1]
    return float((length + min(tip, root) / 2) / (_SPUR * root))


def _merged(branches: list[Branch], kept: int, gone: int, middle: Floats) -> list[Branch]:
    merged = []
    for a, b, line in branches:
        if a in (kept, gone):
            a, line = kept, _led_to(middle, line)
        if b in (kept, gone):
            b, line = kept, _led_to(middle, line[::-1])[::-1]
        merged.append((a, b, line))
    return merged


def _led_to(start: Floats, line: Floats) -> Floats:
    """The line from a new start, in place of what lies within its old start's ball."""
    places = places_along(line[:, :3])
    return np.vstack([start, line[places > min(line[0, 3], places[-1] / 3)]])


def _joined(branches: list[Branch], joint: int) -> list[Branch]:
    """If only two branches are left at the joint, they are one."""
    at = [branch for branch in branches if joint in branch[:2]]
    if len(at) != 2 or any(a == b for a, b, _ in at):
        return branches
    (_, start, first), (_, end, second) = ((a, b, line) if a == joint else (b, a, line[::-1]) for a, b, line in at)
    return [one for one in branches if joint not in one[:2]] + [(start, end, np.vstack([first[::-1], second[1:]]))]
