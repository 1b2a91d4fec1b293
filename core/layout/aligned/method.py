"""The method Aligned: a cross field, its partition into rectangles, and a whole number of quads in each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, record
from ...errors import LayoutError
from ...features.features import Features
from ...marks import FULL_PAINT_SHRINK
from ...mesh.geometry import centroids
from ...parallel import meanwhile
from ...settings import DEFAULT_TOLERANCE
from ..cut_mesh import widen_thin_parts
from ..kept_features import KeptFeatures
from ..method import Draft, LayoutMethod, Previews
from ..patch_map import show_halves
from .building import Quantisation, add_strips, quantise
from .cage_layout import make_layout
from .cross_field import CrossField, solve_cross_field
from .curves import find_curve_network, trim_loose_ends
from .fans import Fans, measure_fans
from .matching import match_quads, match_vertices
from .previews import show_field, show_partition
from .quad_cage import QuadCage
from .relaxation import relax_cage
from .remeshing import remesh
from .sliding import Ground, SlidingCage
from .t_mesh import trace_t_mesh
from .whiskers import extrude_whiskers

# Of the quads that are counted out, each of which makes four of the cage, at the default tolerance:
_QUAD_LENGTH = 0.16  # of the longest side
_QUAD_TURN = 1.4  # radians
_ROUNDING = 1.5  # a cage needs more room to turn in a slit than small patches do
_MOST_SINGULARITIES = 1500  # the time to count out the quads grows faster than their square
_SEED_SPREAD = 0.2  # by which a seed may change their size
_TROUBLE_REACH = 0.005  # of the longest side
_MARGIN = 1  # ring of quads round new ones, that slide again


@dataclass(frozen=True, kw_only=True, eq=False)
class AlignedDraft(Draft):
    flow: "_Flow"
    quantisation: Quantisation
    relaxed: QuadCage  # the quantisation's cage, where it has slid to


@record
class _Flow:
    """What the drafts with the same features have in common."""

    features: Features
    field: CrossField
    fans: Fans
    ground: Ground
    rounded: float


class AlignedMethod(LayoutMethod):
    def lay_out(self, kept: KeptFeatures) -> Draft:
        part = self.part
        with self.clock.stage("prepare"):
            features, rounded = widen_thin_parts(kept.features, _ROUNDING * part.rounding_tolerance)
        with self.clock.stage("tiles"):
            features = trim_loose_ends(features, part.marks.are_marked)
            vertices = features.mesh.vertices
            shrink = 1.0 + (FULL_PAINT_SHRINK - 1) * part.marks.paint_at(vertices)
            network = remesh(find_curve_network(features, part.pinned_among(vertices), shrink))
            ground = meanwhile(lambda: Ground(network))
            field = solve_cross_field(network, part.marks.guides)
            sized = replace(field, network=replace(network, shrink=network.shrink * self._shrink(network.features)))
            fans = measure_fans(field)
            if np.count_nonzero(fans.valence != 4) > _MOST_SINGULARITIES:
                raise LayoutError(
                    "The part has too many holes and corners for an aligned layout: "
                    "use the method Quilt (--method patches)"
                )
            t_mesh = trace_t_mesh(sized, fans, _QUAD_LENGTH, _QUAD_TURN)
        with self.clock.stage("quads"):
            quantisation = quantise(field, fans, t_mesh)
            flow, cage = _Flow(features, field, fans, ground(), rounded), quantisation.cage
            return self._draft(flow, quantisation, cage, np.zeros_like(cage.is_corner))

    def add_quads(self, draft: Draft, near: Floats) -> Draft | None:
        """Only the cells at the points and the strips through them change. All other quads stay where they are."""
        assert isinstance(draft, AlignedDraft)
        flow, earlier, mesh = draft.flow, draft.quantisation, draft.flow.field.network.features.mesh
        with self.clock.stage("quads"):
            distances = cKDTree(near).query(centroids(mesh.vertices, mesh.faces))[0]
            faces = np.append(np.flatnonzero(distances < _TROUBLE_REACH), mesh.closest.find(near).face)
            quantisation = add_strips(flow.field, flow.fans, earlier, np.unique(earlier.t_mesh.cell_of[faces]))
            old, cage = earlier.cage, quantisation.cage
            source = match_quads(old.vertices[old.quads], cage.vertices[cage.quads])
            source = match_vertices(old.quads, cage.quads, source, _MARGIN)
            is_held = source >= 0
            vertices, normals = cage.vertices.copy(), cage.normals.copy()
            vertices[is_held] = draft.relaxed.vertices[source[is_held]]
            normals[is_held] = draft.relaxed.normals[source[is_held]]
            return self._draft(flow, quantisation, replace(cage, vertices=vertices, normals=normals), is_held)

    def _draft(self, flow: _Flow, quantisation: Quantisation, start: QuadCage, is_held: Bools) -> AlignedDraft:
        field, fans, t_mesh = flow.field, flow.fans, quantisation.t_mesh
        sliding = relax_cage(start, field, flow.ground, is_held)
        relaxed = replace(start, vertices=sliding.points, normals=sliding.normals.T)
        if (cage := extrude_whiskers(relaxed, flow.features)) is not relaxed:
            sliding = SlidingCage(cage, flow.ground)
        layout = make_layout(cage, sliding, field.network, flow.features, self.part.marks, t_mesh.cell_count)
        previews = Previews(
            field=lambda: show_field(field, fans),
            tiles=lambda: show_partition(field, t_mesh),
            triangles=lambda: show_halves(layout),
        )
        return AlignedDraft(
            layout=layout,
            previews=previews,
            rounded=flow.rounded,
            flow=flow,
            quantisation=quantisation,
            relaxed=relaxed,
        )

    def _shrink(self, features: Features) -> Floats:
        """How many times shorter the quads are at each vertex, for the tolerance and the seed."""
        settings, vertices = self.part.settings, features.mesh.vertices
        tolerance = self.part.fit_tolerance if settings.tolerance else DEFAULT_TOLERANCE
        shrink = np.full(len(vertices), np.clip((DEFAULT_TOLERANCE / tolerance) ** 0.25, 0.9, 2.0))
        if settings.seed:
            shrink *= 1 + _SEED_SPREAD * np.sin(vertices @ np.random.default_rng(settings.seed).normal(0, 8, 3))
        return shrink
