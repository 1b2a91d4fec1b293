"""The results of the layout stages. Each is a working copy of the mesh, cut so that every face lies in one region."""

from dataclasses import dataclass, field, replace
from typing import Self

from ..arrays import Floats, Ints
from ..beams.beams import Beams
from ..features.cuts import Cuts


@dataclass(frozen=True, eq=False)
class Regions:
    vertices: Floats  # (V, 3)
    faces: Ints  # (F, 3)
    labels: Ints  # (F,) the region of each face, numbered from 0
    sites: Ints  # (S,) vertex numbers
    cuts: Cuts | None = field(default=None, kw_only=True)  # if there are features; a site on one has a copy a side
    beams: Beams | None = field(default=None, kw_only=True)  # tiles and triangles leave out the struts

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        cuts, beams = (
            self.cuts and self.cuts.scaled(factor, then_add),
            self.beams and self.beams.scaled(factor, then_add),
        )
        return replace(self, vertices=self.vertices * factor + then_add, cuts=cuts, beams=beams)


@dataclass(frozen=True, eq=False)
class Tiles(Regions):
    """Tile t holds site t."""

    bend: Floats  # (V, 3) smoothed normals times their weight in the metric, in units of the part's longest side
    pairing: Ints  # (Q, 4) the quads that showed these tiles to be usable


@dataclass(frozen=True, eq=False)
class MacroTriangles(Regions):
    """The dual of the tiles."""

    bend: Floats  # (V, 3) as in Tiles
    corners: Ints  # (T, 3) site numbers, counter-clockwise


@dataclass(frozen=True, eq=False)
class Layout(Regions):
    """Quads, and the map between each quad's unit square and the mesh. Every site is a corner."""

    corners: Ints  # (Q, 4) site numbers, counter-clockwise
    uv: Floats  # (F, 3, 2) where each face's vertices lie in its quad's unit square
