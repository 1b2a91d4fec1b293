"""Which quads stand for exact faces, and which of their sides are sharp."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from .shapes import Plane, Shape, subset
from .topology import QuadTopology


@dataclass(frozen=True, eq=False)
class Detail:
    """The patches of one shape are connected, and STEP and IGES write them as one face."""

    shapes: tuple[Shape, ...]
    shape_of: Ints  # (Q,) or -1
    creases: Bools  # (4 Q,) for each half-edge
    in_blocks: bool = False  # do STEP and IGES join regular blocks of patches into one face each?

    @classmethod
    def none(cls, quads: int) -> "Detail":
        return cls((), np.full(quads, -1), np.zeros(4 * quads, dtype=bool))

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Detail":
        return replace(self, shapes=tuple(shape.scaled(factor, then_add) for shape in self.shapes))

    def keeping(self, shapes: Bools) -> "Detail":
        kept, shape_of = subset(self.shapes, self.shape_of, shapes)
        return replace(self, shapes=kept, shape_of=shape_of)

    @property
    def flat(self) -> Bools:
        """(Q,)"""
        return np.array([*(isinstance(shape, Plane) for shape in self.shapes), False])[self.shape_of]

    @property
    def face_count(self) -> int:
        return len(self.shapes) + int(np.count_nonzero(self.shape_of < 0))

    def beyond(self, topology: QuadTopology) -> Ints:
        """(4 Q,) the shape on the other side of each half-edge, or -1."""
        return np.where(topology.twin < 0, -1, self.shape_of[topology.twin // 4])

    def curves(self, topology: QuadTopology) -> Bools:
        """(4 Q,) the half-edges on creases, on the outlines of shapes and on open borders."""
        return self.creases | (topology.twin < 0) | (self.beyond(topology) != np.repeat(self.shape_of, 4))
