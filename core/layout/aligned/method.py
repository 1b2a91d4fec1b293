"""The method Aligned: a cross field, its partition into rectangles, and a whole number of quads in each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats
from ...errors import LayoutError
from ...features.features import Features
from ...marks import FULL_PAINT_SHRINK
from ...parallel import meanwhile
from ...settings import DEFAULT_TOLERANCE
from ..cut_mesh import widen_thin_parts
from ..kept_features import KeptFeatures
from ..method import Draft, LayoutMethod, Previews
from ..patch_map import show_halves
from .building import quantise
from .cage_layout import make_layout
from .cross_field import CrossField, solve_cross_field
from .curves import find_curve_network, trim_loose_ends
from .fans import measure_fans
from .previews import show_field, show_partition
from .relaxation import relax_cage
from .remeshing import remesh
from .sliding import Ground
from .t_mesh import trace_t_mesh

# Of the quads that are counted out, each of which makes four of the cage, at the default tolerance:
_QUAD_LENGTH = 0.16  # of the longest side
_QUAD_TURN = 1.4  # radians
_ROUNDING = 1.5  # a cage needs more room to turn in a slit than small patches do
_MOST_SINGULARITIES = 1500  # the time to count out the quads grows faster than their square
_SEED_SPREAD = 0.2  # by which a seed may change their size
_TROUBLE_SHRINK = 0.6
_TROUBLE_REACH = 0.04  # of the longest side


@dataclass(frozen=True, kw_only=True, eq=False)
class AlignedDraft(Draft):
    features: Features
    cross_field: CrossField
    ground: Ground


class AlignedMethod(LayoutMethod):
    _trouble: tuple[Floats, ...] = ()  # the places of each request for more quads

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
        return self._draft(features, field, ground(), rounded)

    def add_quads(self, draft: Draft, near: Floats) -> Draft | None:
        assert isinstance(draft, AlignedDraft)
        self._trouble = (*self._trouble, near)
        return self._draft(draft.features, draft.cross_field, draft.ground, draft.rounded)

    def _draft(self, features: Features, field: CrossField, ground: Ground, rounded: float) -> AlignedDraft:
        network, marks = field.network, self.part.marks
        with self.clock.stage("tiles"):
            sized = replace(field, network=replace(network, shrink=network.shrink * self._shrink(network.features)))
            fans = measure_fans(field)
            if np.count_nonzero(fans.valence != 4) > _MOST_SINGULARITIES:
                raise LayoutError(
                    "The part has too many holes and corners for an aligned layout: "
                    "use the method Quilt (--method patches)"
                )
            t_mesh = trace_t_mesh(sized, fans, _QUAD_LENGTH, _QUAD_TURN)
        with self.clock.stage("quads"):
            cage = quantise(field, fans, t_mesh)
            layout = make_layout(cage, relax_cage(cage, field, ground), network, features, marks, t_mesh.cell_count)
        previews = Previews(
            field=lambda: show_field(field, fans),
            tiles=lambda: show_partition(field, t_mesh),
            triangles=lambda: show_halves(layout),
        )
        return AlignedDraft(
            layout=layout, previews=previews, rounded=rounded, features=features, cross_field=field, ground=ground
        )

    def _shrink(self, features: Features) -> Floats:
        """How many times shorter the quads are at each vertex, for the tolerance, the seed and the trouble so far."""
        settings, vertices = self.part.settings, features.mesh.vertices
        tolerance = self.part.fit_tolerance if settings.tolerance else DEFAULT_TOLERANCE
        shrink = np.full(len(vertices), np.clip((DEFAULT_TOLERANCE / tolerance) ** 0.25, 0.9, 2.0))
        if settings.seed:
            shrink *= 1 + _SEED_SPREAD * np.sin(vertices @ np.random.default_rng(settings.seed).normal(0, 8, 3))
        for points in self._trouble:
            shrink *= 1 + _TROUBLE_SHRINK * np.exp(-((cKDTree(points).query(vertices)[0] / _TROUBLE_REACH) ** 2))
        return shrink
