"""The branches of the curve skeleton: spurs are pruned, and junctions that lie close together are merged."""

from __future__ import annotations

from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats, record
from ..mesh.chains import arc_lengths, at_arc_lengths, blur, chains
from .contraction import Complex

if TYPE_CHECKING:
    from networkx import MultiGraph

_SPUR = 2.0  # radii of its junction, up to the far side of its tip
_STEP = 0.3  # radii


@record
class Branch:
    """A polyline between two joints of the skeleton, which are its junctions and its tips."""

    start: int
    end: int
    line: Floats  # (N, 4) points with their radii

    def reverse(self) -> Branch:
        """Return the same branch, run the other way."""
        return Branch(self.end, self.start, self.line[::-1])


def find_branches(curves: Complex) -> list[Branch]:
    """Return the evenly sampled branches of a complex that has no faces. The number of cycles is kept.

    The branch that is shortest for its radii is removed until none is too short: a spur is deleted, and a branch
    between two junctions is contracted.
    """
    import networkx  # only the beam method needs it, and it takes a tenth of a second to load

    # An edge's key is its age. That orders the result and breaks ties, whatever order the graph keeps.
    graph = networkx.MultiGraph()
    keys = count()
    nodes = np.column_stack([curves.poles, curves.radii])
    for path, _ in chains(curves.edges):
        _add(graph, next(keys), Branch(int(path[0]), int(path[-1]), nodes[path]))
    while branches := _branches_at(graph, None):
        key = min(branches, key=lambda key: _relative_length(graph, branches[key]))
        shortest = branches[key]
        if _relative_length(graph, shortest) >= 1:
            break
        start_degree = graph.degree[shortest.start]
        end_degree = graph.degree[shortest.end]
        graph.remove_edge(shortest.start, shortest.end, key)
        if min(start_degree, end_degree) > 1:
            weights = np.array([start_degree - 2, end_degree - 2])
            _merge_joints(graph, shortest.start, shortest.end, weights @ shortest.line[[0, -1]] / weights.sum())
        else:
            _dissolve_joint(graph, shortest.start if start_degree > 1 else shortest.end, next(keys))
    return [Branch(branch.start, branch.end, resample(branch.line)) for branch in branches.values()]


def resample(line: Floats, smooth: bool = True) -> Floats:
    """Return the polyline (N, 4) at even steps of a fraction of its median radius. Its ends stay."""
    radius = float(np.median(line[:, 3]))
    arc_length = arc_lengths(line[:, :3]) + 1e-12 * np.arange(len(line))
    even = np.linspace(0, arc_length[-1], int(np.clip(arc_length[-1] / (_STEP * radius), 2, 400)) + 1)
    line = at_arc_lengths(line, arc_length, even, False)
    return blur(line, even, 0.7 * radius, False) if smooth else line


def _add(graph: MultiGraph, key: int, branch: Branch) -> None:
    graph.add_edge(branch.start, branch.end, key, branch=branch)


def _branches_at(graph: MultiGraph, joints: list[int] | None) -> dict[int, Branch]:
    """Return the branches at the joints, or else all, by key and oldest first."""
    found = {key: branch for _, _, key, branch in graph.edges(joints, keys=True, data="branch")}
    return dict(sorted(found.items()))


def _relative_length(graph: MultiGraph, branch: Branch) -> float:
    """Return the length over the least that a branch may have. Loops and lone branches always stay."""
    start_is_tip = graph.degree[branch.start] == 1
    end_is_tip = graph.degree[branch.end] == 1
    if branch.start == branch.end or (start_is_tip and end_is_tip):
        return np.inf
    length = arc_lengths(branch.line[:, :3])[-1]
    radii = branch.line[[0, -1], 3]
    if not (start_is_tip or end_is_tip):
        return float(length / radii.sum())
    root, tip = radii[::-1] if start_is_tip else radii
    return float((length + min(tip, root) / 2) / (_SPUR * root))


def _merge_joints(graph: MultiGraph, kept: int, gone: int, middle: Floats) -> None:
    """Make the two joints one at `middle`, and lead their branches there."""
    joints = [kept, gone]
    branches = _branches_at(graph, joints)
    graph.remove_nodes_from(joints)
    for key, branch in branches.items():
        if branch.start in joints:
            branch = _start_at(branch, kept, middle)
        if branch.end in joints:
            branch = _start_at(branch.reverse(), kept, middle).reverse()
        _add(graph, key, branch)


def _start_at(branch: Branch, joint: int, point: Floats) -> Branch:
    """Return the branch from a new start, which replaces what lies within the ball of its old start."""
    arc_length = arc_lengths(branch.line[:, :3])
    outside = arc_length > min(branch.line[0, 3], arc_length[-1] / 3)
    return Branch(joint, branch.end, np.vstack([point, branch.line[outside]]))


def _dissolve_joint(graph: MultiGraph, joint: int, key: int) -> None:
    """Join the branches at a joint into one, if only two are left."""
    if graph.degree[joint] != 2 or graph.has_edge(joint, joint):
        return
    first, second = (one if one.start == joint else one.reverse() for one in _branches_at(graph, [joint]).values())
    graph.remove_node(joint)
    _add(graph, key, Branch(first.end, second.end, np.vstack([first.line[::-1], second.line[1:]])))
