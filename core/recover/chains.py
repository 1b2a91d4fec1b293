"""The chains of mesh edges between surfaces, and the loops that they make round each."""

import numpy as np

from ..arrays import Bools, Ints, record
from ..brep.faces import cycles
from ..mesh.connectivity import next_half_edge
from .segmentation import Segmentation


@record
class Chains:
    """Chain c becomes edge c. Its ends are corners, and a closed one has the same vertex at both."""

    paths: list[Ints]  # of the mesh's vertices
    sides: Ints  # (C, 2) the surfaces on its left and on its right, where an open border has -1
    loops: list[list[list[int]]]  # of each surface, as uses

    @property
    def ends(self) -> Ints:
        """(C, 2) vertices of the mesh."""
        return np.array([(path[0], path[-1]) for path in self.paths], dtype=np.int64).reshape(-1, 2)


def find_chains(segmentation: Segmentation, stops: Bools) -> Chains:
    """Walk round each surface, and cut its loops where three or more chains meet and at the vertices `stops` (V,).

    Where a surface touches itself at a vertex, a loop keeps to the fan of triangles that it came by. So the faces, with
    their loops, have the mesh's Euler characteristic.
    """
    mesh = segmentation.mesh
    twin = np.full(mesh.faces.size, -1)
    twin[mesh.twins] = mesh.twins[:, ::-1]
    own = np.repeat(segmentation.surface_of, 3)
    beyond = np.where(twin < 0, -1, own[twin])
    kept = own != beyond
    following = next_half_edge(np.arange(len(twin)), 3)
    rows = np.flatnonzero(kept)
    while len(rows := rows[~kept[following[rows]]]):
        following[rows] = next_half_edge(twin[following[rows]], 3)

    start = mesh.faces.ravel()
    ways = np.bincount(mesh.edges[np.unique(mesh.edge_of[kept])].ravel(), minlength=len(mesh.vertices))
    is_corner = stops | (ways > 2)
    use_of = np.full(len(twin), -1)
    paths: list[Ints] = []
    firsts = []
    loops: list[list[list[int]]] = [[] for _ in segmentation.surfaces]
    for loop in cycles(following, kept):
        cuts = np.flatnonzero(is_corner[start[loop]]).tolist() or [int(start[loop].argmin())]
        twice = np.concatenate([loop, loop, loop[:1]])
        for first, last in zip(cuts, [*cuts[1:], cuts[0] + len(loop)], strict=True):
            if use_of[loop[first]] < 0:
                use_of[loop[first]] = 2 * len(paths)
                if (back := twin[twice[last - 1]]) >= 0:
                    use_of[back] = 2 * len(paths) + 1
                paths.append(start[twice[first : last + 1]])
                firsts.append(loop[first])
        loops[own[loop[0]]].append(use_of[loop[cuts]].tolist())
    return Chains(paths, np.column_stack([own[firsts], beyond[firsts]]), loops)
