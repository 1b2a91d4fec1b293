"""The quads with the rule at each corner, and the matrix from shared unknowns to the control nets' outer rows."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from ..arrays import Bools, Floats, Ints, record
from ..brep.face_tags import FaceTags
from ..brep.topology import QuadTopology
from ..mesh.connectivity import components, next_half_edge
from .continuity import JET, SplineSpace, corner_freedom, side_map
from .dof_map import Blocks, DofMap
from .lofts import Loft, number_lofts, with_lofts


@record
class G1Space:
    """The linear space of all patches over the quads that join as `continuity.py` states, with creases at the tags."""

    topology: QuadTopology
    spline_space: SplineSpace
    angle: Floats  # (4 Q,) what each patch should fill at each of its corners
    pinned: Bools  # (C,) corners that stay where they are
    tags: FaceTags
    lofts: tuple[Loft, ...] = ()

    @cached_property
    def loft_of(self) -> Ints:
        """(Q,) or -1."""
        return number_lofts(self.lofts, len(self.topology.quads))

    def with_whole_lofts(self, patches: Ints) -> Ints:
        """Return these patches, and all the others of their lofts."""
        return np.union1d(patches, np.flatnonzero((self.loft_of >= 0) & np.isin(self.loft_of, self.loft_of[patches])))

    @cached_property
    def gluing(self) -> Floats:
        """(4 Q,) the gluing coefficient at the start of each smooth half-edge."""
        gluing = np.cos(self.angle) + np.cos(self.angle[next_half_edge(self.topology.twin, 4)])
        return np.where(np.abs(gluing) < 1e-9, 0.0, gluing)

    @cached_property
    def curves(self) -> Bools:
        return self.tags.curves(self.topology)

    @cached_property
    def even(self) -> Bools:
        """(4 Q,) the corners of patches whose sector, from curve to curve, is a half or a whole turn."""
        inner = np.flatnonzero(~self.curves)
        sector = components(np.column_stack([inner, next_half_edge(self.topology.twin[inner], 4)]), len(self.angle))
        half_turns = np.bincount(sector, self.angle)[sector] / np.pi
        return (np.abs(half_turns - 1) < 1e-12) | (np.abs(half_turns - 2) < 1e-12)

    @cached_property
    def smooth(self) -> Bools:
        """(4 Q,) the half-edges across which the basis itself keeps the tangent plane. A plane needs no such help."""
        return ~self.curves & ~np.repeat(self.tags.flat, 4) & self.spline_space.smooth

    def dof_map(self, levels: Ints) -> DofMap:
        """Build the basis of the space at these levels (Q,). An edge has the lower level of its two patches."""
        topology = self.topology
        spline_space = self.spline_space
        corner_matrix, jets, corner_owner = self._corners
        half = topology.edge_half
        twin = topology.twin[topology.edge_half]
        sides = np.array([spline_space.basis(level).size - 2 for level in range(levels.max() + 1)])[levels] * 2
        ring_start = np.concatenate([[0], np.cumsum(4 * sides)])
        kinds = np.column_stack(
            [
                self.smooth[half],
                np.where(self.smooth[half], self.gluing[half], 0.0),
                np.where(self.smooth[half], self.gluing[twin], 0.0),
                levels[half // 4],
                np.where(twin < 0, -1, levels[twin // 4]),
            ]
        )
        blocks = Blocks()
        owners = [corner_owner]
        used = corner_matrix.shape[0]
        for (smooth, start, end, left, right), edges in _group_rows(kinds):
            on_border = bool(right < 0)
            edge_basis = spline_space.basis(int(left if on_border else min(left, right)))
            gluings = (start, end) if smooth else None
            uses = [(left, half[edges], True)]
            if not on_border:
                uses.append((right, twin[edges], False))
            for level, halves, is_left in uses:
                block = side_map(edge_basis, spline_space.basis(int(level)), gluings, on_border, is_left)
                own = block.shape[2] - 2 * JET
                columns = np.hstack([jets[edges], used + np.arange(len(edges) * own).reshape(-1, own)])
                rows = (ring_start[halves // 4] + halves % 4 * sides[halves // 4])[:, None] + np.arange(2 * len(block))
                blocks.add(rows, columns, block.reshape(-1, block.shape[2]))
            owners.append(np.repeat(edges, own) + topology.corner_count)
            used += len(edges) * own
        matrix = blocks.matrix((ring_start[-1], used))
        shared = corner_matrix.shape[0]
        matrix = hstack([matrix[:, :shared] @ corner_matrix, matrix[:, shared:]], format="csr")
        plain = DofMap(matrix, ring_start, np.concatenate(owners))
        return with_lofts(plain, self.lofts, levels, spline_space, topology) if self.lofts else plain

    @cached_property
    def _corners(self) -> tuple[csr_array, Ints, Ints]:
        """The matrix from the corners' unknowns to their jets, the jets (E, 14) of each edge, and the owners."""
        topology = self.topology
        corner = topology.quads.ravel()
        valence = topology.valence
        count = topology.corner_count
        on_border = np.bincount(corner[topology.twin < 0], minlength=count) > 0
        place = _places_round_corners(topology)
        edges = np.where(on_border, valence + 1, valence)
        sizes = 2 * edges + valence
        start = count + np.cumsum(sizes) - sizes
        blocks = Blocks()
        owners = [np.arange(count)]
        used = count
        blocks.add(owners[0][:, None], owners[0][:, None], np.ones((1, 1)))
        gluings = np.full((count, edges.max()), np.inf)
        # On a plane the same rule keeps the corners of the patches open, where it asks nothing new of the curves.
        ruled = self.smooth | (~self.curves & self.even & self.spline_space.smooth)
        gluings[corner[ruled], place[ruled]] = self.gluing[ruled]
        for (patches, ways, *own), members in _group_rows(np.column_stack([valence, edges, gluings])):
            block = corner_freedom(
                int(patches), tuple(None if gluing == np.inf else gluing for gluing in own[: int(ways)])
            )
            columns = used + np.arange(len(members) * block.shape[1]).reshape(len(members), -1)
            blocks.add(start[members, None] + np.arange(len(block)), columns, block)
            owners.append(np.repeat(members, block.shape[1]))
            used += columns.size

        def jet(at: Ints, k: Ints) -> Ints:
            tangent = start[at]
            second = start[at] + edges[at]
            twist = start[at] + 2 * edges[at]
            k = k % edges[at]
            left = [tangent + (k + 1) % edges[at], twist + k % valence[at]]
            right = [tangent + (k - 1) % edges[at], twist + (k - 1) % valence[at]]
            return np.column_stack([at, tangent + k, second + k, *left, *right])

        half = topology.edge_half
        following = next_half_edge(topology.edge_half, 4)
        jets = np.hstack([jet(corner[half], place[half]), jet(corner[following], place[following] + 1)])
        return blocks.matrix((count + sizes.sum(), used)), jets, np.concatenate(owners)


def _places_round_corners(topology: QuadTopology) -> Ints:
    """(4 Q,) each half-edge's place, counter-clockwise, among those that leave its corner; a border's is first."""
    halves = np.arange(len(topology.twin))
    current = np.empty(topology.corner_count, dtype=np.int64)
    for candidates in (halves, halves[topology.twin < 0]):
        current[topology.quads.ravel()[candidates]] = candidates
    place = np.full(len(halves), -1)
    for number in range(topology.valence.max()):
        place[current] = number
        current = topology.twin[next_half_edge(current, 4, 3)]
        current = current[(current >= 0) & (place[current] < 0)]
    return place


def _group_rows(rows: Floats) -> list[tuple[list[float], Ints]]:
    """Each distinct row, with where it occurs."""
    kinds, which = np.unique(rows, axis=0, return_inverse=True)
    members = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))[:-1])
    return list(zip(kinds.tolist(), members, strict=True))
