"""The cage's quads with the rule at each vertex."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints, record
from ...brep.face_tags import FaceTags
from ...brep.topology import QuadTopology
from ...mesh.connectivity import next_half_edge
from ...mesh.mirrors import Mirrors
from ...symmetry.measuring import sector_of, unfold_tags
from .caps import Gluing, cap_matrix

_STRAIGHT = np.radians(25)  # a sector this near a half turn is taken for one
_ANGLE_STEP = np.radians(10)  # sectors are rounded to this, so that few kinds of cap are worked out


@record
class Cap:
    """The irregular vertices of one kind."""

    gluing: Gluing
    fans: Ints  # (N, K) the half-edges that leave each, counter-clockwise

    @property
    def matrix(self) -> Floats:
        return cap_matrix(self.fans.shape[1], self.gluing)


@record
class ControlCage:
    topology: QuadTopology
    tags: FaceTags
    is_sharp: Bools  # (4 Q,) creases, open boundaries and outlines of exact faces
    is_fixed: Bools  # (V,) corners of those
    is_irregular: Bools  # (V,) the surface is no single spline across the edges at these
    caps: tuple[Cap, ...]
    angles: Floats  # (4 Q,) of the quads in the layout
    is_corner: Bools  # (V,) where the layout's curves meet or turn

    @cached_property
    def is_capped(self) -> Bools:
        """(Q,) the quads that a cap changes."""
        is_capped = np.zeros(len(self.topology.quads), dtype=bool)
        for cap in self.caps:
            is_capped[cap.fans // 4] = True
        return is_capped

    @cached_property
    def is_round(self) -> Bools:
        """(4 Q,) the outlines of curved primitives, from both sides."""
        tags, twin = self.tags, self.topology.twin
        own = np.repeat((tags.primitive_of >= 0) & ~tags.flat, 4) & self.is_sharp & ~tags.inside_faces(self.topology)
        return own | (own[twin] & (twin >= 0))

    @property
    def at_round_corner(self) -> Bools:
        """(Q,) the quads at a corner where the outline of a curved primitive ends."""
        quads = self.topology.quads
        return np.asarray((self.is_fixed & (np.bincount(quads.ravel(), self.is_round) > 0))[quads].any(axis=1))

    def without_creases(self, halves: Bools) -> "ControlCage":
        """Return the cage in which these half-edges (4 Q,), and their twins, are smooth."""
        tags = replace(self.tags, creases=self.tags.creases & ~halves & ~halves[self.topology.twin])
        return classify_vertices(self.topology, tags, self.angles, self.is_corner)

    def with_creases(self, halves: Bools) -> "ControlCage":
        """Return the cage in which these half-edges (4 Q,), which must include their twins, are creases."""
        tags = replace(self.tags, creases=self.tags.creases | halves)
        return classify_vertices(self.topology, tags, self.angles, self.is_corner)


@record
class SectorCage(ControlCage):
    """The first copy in a symmetric cage. Its vertices on the planes have the rules that they have in the whole."""

    whole: ControlCage
    mirrors: Mirrors

    @cached_property
    def is_capped(self) -> Bools:
        return self.whole.is_capped[: len(self.topology.quads)]

    @classmethod
    def of(cls, whole: ControlCage, mirrors: Mirrors) -> "SectorCage":
        topology, tags = sector_of(whole.topology, whole.tags, mirrors.copies)
        halves, vertices = slice(len(topology.twin)), slice(topology.corner_count)
        rules = whole.is_sharp[halves], whole.is_fixed[vertices], whole.is_irregular[vertices]
        return cls(topology, tags, *rules, (), whole.angles[halves], whole.is_corner[vertices], whole, mirrors)

    def without_creases(self, halves: Bools) -> "SectorCage":
        whole = replace(self.whole, tags=unfold_tags(self.tags, self.whole.tags))
        everywhere = unfold_tags(replace(self.tags, creases=halves), whole.tags).creases
        return self.of(whole.without_creases(everywhere), self.mirrors)

    def with_creases(self, halves: Bools) -> "SectorCage":
        tags = unfold_tags(replace(self.tags, creases=self.tags.creases | halves), self.whole.tags)
        return self.of(self.whole.with_creases(tags.creases), self.mirrors)


def classify_vertices(topology: QuadTopology, tags: FaceTags, angles: Floats, is_corner: Bools) -> ControlCage:
    """Find the rule of each vertex from its quads and curves, and at a corner from the quads' `angles` (4 Q,)."""
    corners, twin = topology.quads.ravel(), topology.twin
    is_sharp = tags.curves(topology)
    arrives_sharp = is_sharp[next_half_edge(np.arange(len(twin)), 4, 3)]
    on_boundary = np.bincount(corners, twin < 0) > 0
    creases = np.bincount(corners, is_sharp) + on_boundary
    is_plain = (creases == 0) | ((creases == 2) & ~is_corner & (np.bincount(corners, is_sharp & arrives_sharp) == 0))
    is_irregular = ~is_plain | (topology.valence != np.where(on_boundary, 2, 4))

    is_flat = np.repeat(tags.flat, 4)
    is_exact_edge = tags.creases & (np.repeat(tags.primitive_of, 4) >= 0) & (tags.beyond(topology) >= 0)
    ends_exact_edge = (np.bincount(corners, is_exact_edge) == 1) & (np.bincount(corners, tags.creases) == creases)
    first = np.empty(topology.corner_count, dtype=np.int64)
    for halves in (np.arange(len(twin)), np.flatnonzero(is_sharp), np.flatnonzero(twin < 0)):
        first[corners[halves]] = halves
    fans: dict[tuple[int, Gluing], list[list[int]]] = {}
    for vertex in np.flatnonzero(is_irregular).tolist():
        fan = [int(first[vertex])]
        while len(fan) < topology.valence[vertex]:
            fan.append(int(twin[fan[-1] - fan[-1] % 4 + (fan[-1] + 3) % 4]))
        kind = bool(on_boundary[vertex]), bool(is_corner[vertex]), bool(ends_exact_edge[vertex])
        gluing = _gluing(is_sharp[fan], angles[fan], is_flat[fan], *kind)
        if gluing in ((None, 0.0, None, 0.0), (None, 0.0, None)):
            is_irregular[vertex] = False
        elif any(coefficient is not None for coefficient in gluing):
            fans.setdefault((len(fan), gluing), []).append(fan)
    caps = tuple(Cap(gluing, np.array(members)) for (_, gluing), members in fans.items())
    return ControlCage(
        topology, tags, is_sharp, is_irregular & ~is_plain & (creases > 1), is_irregular, caps, angles, is_corner
    )


def _gluing(
    is_sharp: Bools, angles: Floats, is_flat: Bools, is_open: bool, is_corner: bool, has_exact_edge: bool
) -> Gluing:
    """A sector between two creases that lies in a plane is smooth whatever its patches do.

    Where an edge between two primitives ends, the creases on them could run straight on only along it, in a cusp.
    """
    if not is_sharp.any():
        return (_coefficient(2 * np.pi / len(angles)),) * len(angles)
    sector = np.cumsum(is_sharp) - 1
    sizes, filled = np.bincount(sector), np.bincount(sector, angles)
    is_glued = (sizes > 1) & (np.bincount(sector, ~is_flat) > 0)
    crease_count = len(sizes) + is_open
    off = filled - np.pi
    wanted = np.pi + np.copysign(np.abs(off).clip(_STRAIGHT, np.pi - _STRAIGHT), off)
    wanted = np.rint(wanted / _ANGLE_STEP) * _ANGLE_STEP
    # A smooth sector of a half turn makes its two creases run straight on, which the other sectors must allow.
    is_straight = is_glued & (np.abs(off) < _STRAIGHT)
    if crease_count == 1:
        wanted[:] = 2 * np.pi
    elif crease_count == 2 and (not is_corner or is_glued.sum() == 2 or (is_straight.any() and sizes.min() > 1)):
        wanted[:] = np.pi
    elif crease_count > 2 and is_straight.any() and not has_exact_edge:
        is_straightest = is_straight & (np.abs(off) < np.abs(off[is_straight]).min() + 1e-9)
        wanted[is_straightest & (is_straightest.sum() == 1)] = np.pi  # of two mirror images neither may be preferred
    inner = (_coefficient(wanted[one] / sizes[one]) if is_glued[one] else None for one in sector)
    return (*(None if sharp else one for sharp, one in zip(is_sharp, inner, strict=True)), *[None] * is_open)


def _coefficient(angle: float) -> float:
    coefficient = 2 * float(np.cos(angle))
    return coefficient if abs(coefficient) > 1e-9 else 0.0
