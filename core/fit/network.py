"""The quads with the rule at each corner, and the matrix from shared unknowns to the rims of the control nets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from ..arrays import Bools, Floats, Ints
from ..brep.detail import Detail
from ..brep.topology import QuadTopology
from ..mesh.connectivity import next_half_edge
from .joints import JET, Family, corner_freedom, side_map


@dataclass(frozen=True, eq=False)
class Skeleton:
    """`matrix` maps the shared unknowns to the two outer rings of every net; `ring_start` is where each net's begin.

    The first unknowns are the corners' positions. `owner` is each unknown's corner, or its edge plus the corner count.
    """

    matrix: csr_array
    ring_start: Ints
    owner: Ints


@dataclass(frozen=True, eq=False)
class Network:
    topology: QuadTopology
    family: Family
    angle: Floats  # (4 Q,) what each patch should fill at each of its corners; the same all round a smooth sector
    even: Bools  # (4 Q,) the corners of patches whose sector is a half or a whole turn
    pinned: Bools  # (C,) corners that stay where they are
    detail: Detail

    @cached_property
    def lean(self) -> Floats:
        """(4 Q,) at the start of each half-edge."""
        lean = 2 * np.cos(self.angle)
        return np.where(np.abs(lean) < 1e-9, 0.0, lean)

    @cached_property
    def curves(self) -> Bools:
        return self.detail.curves(self.topology)

    @cached_property
    def smooth(self) -> Bools:
        """(4 Q,) the half-edges across which the basis itself keeps the tangent plane. A plane needs no such help."""
        return ~self.curves & ~np.repeat(self.detail.flat, 4) & self.family.smooth

    def skeleton(self, levels: Ints) -> Skeleton:
        """An edge has the lower level of its two patches."""
        topology, family = self.topology, self.family
        corner_matrix, jets, corner_owner = self._corners
        half, twin = topology.edge_half, topology.twin[topology.edge_half]
        sides = np.array([family.basis(level).size - 2 for level in range(levels.max() + 1)])[levels] * 2
        ring_start = np.concatenate([[0], np.cumsum(4 * sides)])
        kinds = np.column_stack(
            [
                self.smooth[half],
                self.lean[half] * self.smooth[half],
                self.lean[twin] * self.smooth[half],
                levels[half // 4],
                np.where(twin < 0, -1, levels[twin // 4]),
            ]
        )
        blocks, owners, used = _Blocks(), [corner_owner], corner_matrix.shape[0]
        for (smooth, start, end, left, right), edges in _grouped(kinds):
            on_rim = bool(right < 0)
            edge_basis = family.basis(int(left if on_rim else min(left, right)))
            leans = (start, end) if smooth else None
            for level, halves, is_left in [(left, half[edges], True), (right, twin[edges], False)][: 2 - on_rim]:
                block = side_map(edge_basis, family.basis(int(level)), leans, on_rim, is_left)
                own = block.shape[2] - 2 * JET
                columns = np.hstack([jets[edges], used + np.arange(len(edges) * own).reshape(-1, own)])
                rows = (ring_start[halves // 4] + halves % 4 * sides[halves // 4])[:, None] + np.arange(2 * len(block))
                blocks.add(rows, columns, block.reshape(-1, block.shape[2]))
            owners.append(np.repeat(edges, own) + topology.corner_count)
            used += len(edges) * own
        matrix, shared = blocks.matrix((ring_start[-1], used)), corner_matrix.shape[0]
        matrix = hstack([matrix[:, :shared] @ corner_matrix, matrix[:, shared:]], format="csr")
        return Skeleton(matrix, ring_start, np.concatenate(owners))

    @cached_property
    def _corners(self) -> tuple[csr_array, Ints, Ints]:
        """The matrix from the corners' unknowns to their jets, the jets (E, 14) of each edge, and the owners."""
        topology = self.topology
        corner, valence, count = topology.quads.ravel(), topology.valence, topology.corner_count
        on_rim = np.bincount(corner[topology.twin < 0], minlength=count) > 0
        place = _places_round_corners(topology)
        edges = valence + on_rim
        sizes = 2 * edges + valence
        start = count + np.cumsum(sizes) - sizes
        blocks, owners, used = _Blocks(), [np.arange(count)], count
        blocks.add(owners[0][:, None], owners[0][:, None], np.ones((1, 1)))
        leans = np.full((count, edges.max()), np.inf)
        # On a plane the same rule keeps the corners of the patches open, where it asks nothing new of the curves.
        ruled = self.smooth | (~self.curves & self.even & self.family.smooth)
        leans[corner[ruled], place[ruled]] = self.lean[ruled]
        for (patches, ways, *own), members in _grouped(np.column_stack([valence, edges, leans])):
            block = corner_freedom(int(patches), tuple(None if lean == np.inf else lean for lean in own[: int(ways)]))
            columns = used + np.arange(len(members) * block.shape[1]).reshape(len(members), -1)
            blocks.add(start[members, None] + np.arange(len(block)), columns, block)
            owners.append(np.repeat(members, block.shape[1]))
            used += columns.size

        def jet(at: Ints, k: Ints) -> Ints:
            tangent, second, twist = start[at], start[at] + edges[at], start[at] + 2 * edges[at]
            k = k % edges[at]
            left = [tangent + (k + 1) % edges[at], twist + k % valence[at]]
            right = [tangent + (k - 1) % edges[at], twist + (k - 1) % valence[at]]
            return np.column_stack([at, tangent + k, second + k, *left, *right])

        half, following = topology.edge_half, next_half_edge(topology.edge_half, 4)
        jets = np.hstack([jet(corner[half], place[half]), jet(corner[following], place[following] + 1)])
        return blocks.matrix((count + sizes.sum(), used)), jets, np.concatenate(owners)


def _places_round_corners(topology: QuadTopology) -> Ints:
    """(4 Q,) each half-edge's place, counter-clockwise, among those that leave its corner; the rim's comes first."""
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


def _grouped(rows: Floats) -> list[tuple[list[float], Ints]]:
    """Each distinct row, with where it occurs."""
    kinds, which = np.unique(rows, axis=0, return_inverse=True)
    members = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))[:-1])
    return list(zip(kinds.tolist(), members, strict=True))


class _Blocks:
    """Collects copies of dense blocks into a sparse matrix."""

    def __init__(self) -> None:
        self._rows: list[Ints] = []
        self._columns: list[Ints] = []
        self._values: list[Floats] = []

    def add(self, rows: Ints, columns: Ints, block: Floats) -> None:
        """Put block (R, K) at each of rows (N, R) and columns (N, K)."""
        row, column = np.nonzero(np.abs(block) > 1e-14)
        self._rows.append(rows[:, row].ravel())
        self._columns.append(columns[:, column].ravel())
        self._values.append(np.tile(block[row, column], len(rows)))

    def matrix(self, shape: tuple[int, int]) -> csr_array:
        places = np.concatenate(self._rows), np.concatenate(self._columns)
        return csr_array((np.concatenate(self._values), places), shape=shape)
