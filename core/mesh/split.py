"""Splitting edges. Points may carry any number of further columns, which are interpolated."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Ints, dot
from .connectivity import unique_edges
from .geometry import centroids, edge_lengths
from .triangle_mesh import touches

_MOST_HALVINGS = 16


def split_faces(points: Floats, faces: Ints, inserted: Ints) -> tuple[Ints, Ints]:
    """Triangulate the faces (F, 3) whose side k holds the vertex `inserted[f, k]`, where that is not -1.

    Returns the new faces and the parent of each. A face with two split sides takes the shorter diagonal, and one with
    three is cut into four as in red-green refinement.
    """
    is_split = (inserted >= 0).view(np.int8)
    count = is_split[:, 0] + is_split[:, 1] + is_split[:, 2]
    whole = np.flatnonzero(count == 0)
    pieces = [faces.take(whole, axis=0)]
    parents = [whole]
    for splits in (1, 2, 3):
        if not len(rows := np.flatnonzero(count == splits)):
            continue
        # Turn each face so that its split sides come first.
        is_odd = is_split.take(rows, axis=0) == (splits == 1)
        first = inserted[rows].argmin(axis=1) if splits == 3 else is_odd[:, 1] + 2 * is_odd[:, 2]
        turned = 3 * rows + (first + (splits > 1) + np.arange(3)[:, None]) % 3
        a, b, c = faces.take(turned)
        ab, bc, ca = inserted.take(turned)
        if splits == 1:
            made = [(a, ab, c), (ab, b, c)]
        elif splits == 2:
            one, other = points[a, :3] - points[bc, :3], points[c, :3] - points[ab, :3]
            from_a = dot(one, one) < dot(other, other)
            made = [(ab, b, bc), (a, ab, np.where(from_a, bc, c)), (np.where(from_a, a, ab), bc, c)]
        else:
            made = [(a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)]
        pieces += [np.stack(triangle, axis=1) for triangle in made]
        parents += [rows] * len(made)
    return np.concatenate(pieces), np.concatenate(parents)


def split_half_edges(faces: Ints, middle: Ints) -> Ints:
    """Return the faces with the vertex `middle[h]` put into each half-edge h, where that is not -1.

    This bisects one side after another, and so needs no positions, unlike `split_faces`.
    """
    middle = middle.reshape(-1, 3)
    while (cut := middle.max(axis=1) >= 0).any():
        turn = (middle[cut].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(faces[cut], turn, axis=1).T
        ab, bc, ca = np.take_along_axis(middle[cut], turn, axis=1).T
        none = np.full(len(a), -1)
        faces = np.concatenate([faces[~cut], np.c_[a, ab, c], np.c_[ab, b, c]])
        middle = np.concatenate([middle[~cut], np.c_[none, none, ca], np.c_[none, bc, none]])
    return faces


def halve_edges(points: Floats, faces: Ints, edges: Ints, edge_of: Ints, chosen: Ints) -> tuple[Floats, Ints]:
    """Return the points and faces after the `chosen` rows of `edges` are split at their midpoints.

    `edge_of` gives the edge of each half-edge. The midpoints are appended, so old vertices keep their numbers.
    """
    middle = np.full(len(edges), -1)
    middle[chosen] = len(points) + np.arange(len(chosen))
    points = np.concatenate([points, centroids(points, edges.take(chosen, axis=0))])
    return points, split_faces(points, faces, middle[edge_of].reshape(-1, 3))[0]


def longer_than(length: float) -> Callable[[Floats, Ints], Floats]:
    """Return the `excess` with which `halve_long_edges` halves every edge that is longer than `length`."""
    return lambda points, edges: edge_lengths(np.ascontiguousarray(points[:, :3]), *edges.T) / length


def halve_long_edges(
    points: Floats, faces: Ints, excess: Callable[[Floats, Ints], Floats], rounds: int = _MOST_HALVINGS
) -> tuple[Floats, Ints]:
    """Halve the edges whose `excess(points, edges)` is above one, for at most that many `rounds`.

    The excess must depend on an edge's own ends alone.
    Returns the points and the faces. Old vertices keep their numbers.
    """
    finished = []
    for _ in range(rounds):
        edges, edge_of = unique_edges(faces)
        is_long = excess(points, edges) > 1
        if not is_long.any():
            break
        is_cut = touches(edge_of, is_long)
        finished.append(faces.compress(~is_cut, axis=0))
        faces, edge_of = faces.compress(is_cut, axis=0), edge_of.compress(is_cut, axis=0)
        points, faces = halve_edges(points, faces, edges, edge_of, np.flatnonzero(is_long))
    return points, np.concatenate([*finished, faces])
