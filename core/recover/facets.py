"""The facets of a mesh, which are its connected sets of coplanar triangles, and the precision of its coordinates."""

from functools import cached_property

import numpy as np

from ..arrays import TINY, Bools, Floats, Ints, argmax_by, cross, dot, in_blocks, max_by, norm, record, sum_by, unit
from ..mesh.connectivity import components, key_pairs, next_half_edge, pair_keys
from ..mesh.triangle_mesh import TriangleMesh, touches

FINEST_PRECISION = 1e-6  # of the longest side: a few roundings in single precision
_COARSEST_PRECISION = 4e-5  # five decimal digits
_STEPS = 4.0  # of the rounding, that four vertices can together be off a plane
_SLIVER = 4.0  # precisions: a narrower triangle has no normal to speak of
_BANDS = (1e-3, 0.5), (0.5, 4.0)  # precisions: the thickness of pairs that are flat, and of those just beyond
_MOST_COMPARED = 100_000  # vertices
_MOST_PEELS = 50
_CLEAR_GAP = 0.25  # so few may be just beyond, for each that is flat


@record
class Facets:
    mesh: TriangleMesh
    precision: float  # how far a vertex may lie from its true surface
    facet_of: Ints  # (F,)
    centres: Floats  # (N, 3)
    normals: Floats  # (N, 3)

    @cached_property
    def areas(self) -> Floats:
        return np.bincount(self.facet_of, self.mesh.areas).astype(np.float64)

    @cached_property
    def borders(self) -> Ints:
        """(B, 2) the half-edges of each edge between two facets."""
        twins = self.mesh.twins
        return twins[np.diff(self.facet_of[twins // 3])[:, 0] != 0]

    @cached_property
    def border_ends(self) -> Ints:
        """(B, 2) vertices."""
        return self.mesh.edges[self.mesh.edge_of[self.borders[:, 0]]]

    @cached_property
    def turns(self) -> Floats:
        """(B,) the angle between the two facets' normals."""
        left, right = self.normals[self.facet_of[self.borders.T // 3]]
        return np.arctan2(norm(cross(left, right)), dot(left, right))

    def neighbours(self, borders: Bools) -> tuple[Ints, Floats]:
        """Return the pairs (P, 2) of facets that share some of these borders, and the length that each pair shares."""
        halves = self.borders[borders]
        keys, pair = np.unique(pair_keys(*self.facet_of[halves.T // 3]), return_inverse=True)
        return key_pairs(keys), np.bincount(pair, self.mesh.lengths[self.mesh.edge_of[halves[:, 0]]], len(keys)) * 1.0


def rounding_of(points: Floats) -> float:
    """Return the step of the largest coordinate if the points as given are in single precision, or else 0."""
    largest = np.abs(points).max()
    if largest > np.finfo(np.float32).max:
        return 0.0
    step = float(np.spacing(np.float32(largest)))
    points = points[:: 1 + len(points) // _MOST_COMPARED]
    return step if np.quantile(np.abs(points - points.astype(np.float32)), 0.75) < 1e-4 * step else 0.0


@record
class Flatness:
    """Which neighbouring triangles are coplanar."""

    mesh: TriangleMesh
    precision: float
    is_flat: Bools  # for each of the mesh's twins
    is_sliver: Bools  # (F,) too narrow to tell

    def count_facets(self) -> int:
        """Return about how many facets there are, without making them. A bent group counts as its triangles."""
        mesh = self.mesh
        group = components(mesh.links.compress(self.is_flat, axis=0), len(mesh.faces))
        normals, sizes = unit(sum_by(group, mesh.normals, group.max() + 1)), np.bincount(group)

        def levels_of(rows: slice) -> Floats:
            return dot(mesh.vertices.take(mesh.faces[rows, 0], axis=0), normals.take(group[rows], axis=0))

        levels = in_blocks(levels_of, len(group))
        heights = levels - (np.bincount(group, levels) / sizes).take(group)
        return len(sizes) + int(np.count_nonzero(np.abs(heights) > _STEPS * self.precision))

    def among(self, triangles: Bools) -> "Flatness":
        """Return that of some triangles (F,) alone. The vertices keep their numbers."""
        mesh = TriangleMesh(self.mesh.vertices, self.mesh.faces[triangles])
        is_flat = np.zeros(self.mesh.faces.size, dtype=bool)
        is_flat[self.mesh.twins[self.is_flat]] = True
        is_flat = is_flat[np.repeat(triangles, 3)][mesh.twins[:, 0]]
        return Flatness(mesh, self.precision, is_flat, self.is_sliver[triangles])


def find_flatness(mesh: TriangleMesh, rounding: float = 0.0) -> Flatness:
    """Compare the triangles of a manifold, whose coordinates are known to be rounded by that step at least."""
    heights = in_blocks(lambda rows: _heights(mesh, mesh.twins[rows].T), len(mesh.twins))
    precision = max(_estimate_precision(heights), min(_STEPS * rounding, _COARSEST_PRECISION))
    is_sliver = 2 * mesh.areas < _SLIVER * precision * mesh.longest_sides
    is_flat = (heights < precision) & (np.abs(mesh.bends) < np.arccos(0.9)) & ~touches(mesh.links, is_sliver)
    return Flatness(mesh, precision, is_flat, is_sliver)


def find_facets(flatness: Flatness) -> Facets:
    """Group the coplanar triangles. One without width joins the neighbour across its longest side."""
    mesh, precision, is_sliver = flatness.mesh, flatness.precision, flatness.is_sliver
    pairs, sides = mesh.twins // 3, mesh.lengths[mesh.edge_of].reshape(-1, 3)
    links = pairs[flatness.is_flat]
    facet_of = _split_bent_groups(mesh, components(links, len(mesh.faces)), links, precision)
    is_longest = (np.arange(3) == sides.argmax(axis=1)[:, None]).ravel()
    hosts = (is_sliver[pairs] & is_longest[mesh.twins]).any(axis=1)
    facet_of = _number(_attach_slivers(facet_of, is_sliver, pairs[hosts], pairs))
    return Facets(mesh, precision, facet_of, *_planes(mesh, facet_of))


def _heights(mesh: TriangleMesh, twins: Ints) -> Floats:
    """The least thickness of the tetrahedron on the two triangles of each pair of half-edges (2, N)."""
    corners = mesh.faces.take([twins[0], next_half_edge(twins[0], 3), *next_half_edge(twins, 3, 2)])
    start, end, one, other = mesh.vertices.take(corners, axis=0)
    across = cross(end - start, other - one)
    other_faces = (norm(cross(one - apex, other - apex)) for apex in (start, end))
    spans = np.maximum.reduce([2 * mesh.areas.take(twins // 3).max(axis=0), norm(across), *other_faces])
    return np.abs(dot(across, one - start)) / (spans + TINY)


def _estimate_precision(heights: Floats) -> float:
    """Pairs that were coplanar are as thick as the file's rounding, and few others are anywhere near as thin."""
    for level in np.geomspace(FINEST_PRECISION, _COARSEST_PRECISION, 9):
        within, beyond = (np.count_nonzero((heights > level * low) & (heights <= level * high)) for low, high in _BANDS)
        if beyond <= _CLEAR_GAP * within or not beyond:
            return float(level)
    return FINEST_PRECISION


def _planes(mesh: TriangleMesh, facet_of: Ints) -> tuple[Floats, Floats]:
    count, weights = facet_of.max() + 1, mesh.areas + 1e-30
    middles = mesh.vertices[mesh.faces].mean(axis=1)
    centres = sum_by(facet_of, weights[:, None] * middles, count) / np.bincount(facet_of, weights)[:, None]
    normals = unit(sum_by(facet_of, mesh.normals, count))
    # The area vector of a narrow frame magnifies the rounding, and a least-squares plane does not.
    large, own = np.unique(facet_of[is_shared := np.bincount(facet_of)[facet_of] > 2], return_inverse=True)
    spokes = mesh.vertices[mesh.faces[is_shared]] - centres[facet_of[is_shared], None]
    moments = sum_by(own, (spokes.swapaxes(1, 2) @ spokes).reshape(-1, 9), len(large))
    least = np.linalg.eigh(moments.reshape(-1, 3, 3))[1][..., 0]
    agreement = dot(least, normals[large])[:, None]
    normals[large] = np.where(np.abs(agreement) > 0.9, least * np.sign(agreement), normals[large])
    return centres, normals


def _split_bent_groups(mesh: TriangleMesh, group_of: Ints, links: Ints, precision: float) -> Ints:
    """Small bends add up. Peel off what lies in the plane of a group's largest triangle, until every group is flat."""
    corners = mesh.vertices[mesh.faces]
    while True:
        centres, normals = _planes(mesh, group_of)
        off = np.abs(dot(corners - centres[group_of, None], normals[group_of, None])).max(axis=1)
        is_bent = ((max_by(group_of, off, len(centres)) > 2 * precision) & (np.bincount(group_of) > 1))[group_of]
        if not is_bent.any():
            return group_of
        largest = argmax_by(group_of, mesh.areas, len(centres))[group_of]
        off = np.abs(dot(corners - corners[largest, :1], unit(mesh.normals)[largest, None])).max(axis=1)
        is_peeled = is_bent & (off < precision)
        kept = is_peeled[links[:, 0]] == is_peeled[links[:, 1]]
        # A group that does not come apart this way is too finely curved to tell its facets.
        is_whole = np.bincount(group_of[links[:, 0]], ~kept, len(centres)) == 0
        links = links[kept & ~(is_bent & is_whole[group_of])[links[:, 0]]]
        if np.count_nonzero(is_peeled) * _MOST_PEELS < np.count_nonzero(is_bent):
            links = links[(is_peeled | ~is_bent)[links[:, 0]]]
        group_of = components(links, len(group_of))


def _attach_slivers(facet_of: Ints, is_sliver: Bools, preferred: Ints, pairs: Ints) -> Ints:
    facet_of, waiting = facet_of.copy(), is_sliver.copy()
    while waiting.any():
        for links in (preferred, pairs):
            links = np.concatenate([links, links[:, ::-1]])
            if len(ready := links[waiting[links[:, 0]] & ~waiting[links[:, 1]]]):
                break
        else:
            return facet_of
        facet_of[ready[:, 0]], waiting[ready[:, 0]] = facet_of[ready[:, 1]], False
    return facet_of


def _number(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]
