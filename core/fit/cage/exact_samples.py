"""Many points, each measured against the primitive of its own quad."""

import numpy as np

from ...arrays import Floats, Ints
from ...brep.primitives import Plane, Primitive
from ...mesh.columns import dot_columns
from ...mesh.sparse import members_by


class ExactSamples:
    """`primitive_of` (N,) is that of each point, or -1. All planes are measured at once."""

    def __init__(self, primitives: tuple[Primitive, ...], primitive_of: Ints) -> None:
        planes = [[*one.axis, one.axis @ one.point] if isinstance(one, Plane) else [0.0] * 4 for one in primitives]
        self._planes = np.array([*planes, [0.0] * 4]).T.take(primitive_of, axis=1)
        members = members_by(primitive_of + 1, len(primitives) + 1)[1:]
        pairs = zip(primitives, members, strict=True)
        self.curved = [(one, own) for one, own in pairs if len(own) and not isinstance(one, Plane)]

    def measure(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the primitives' normals (3, N) at the points (3, N), and how far outward they lie. Others get 0."""
        normals, heights = self._planes[:3].copy(), self._planes[3] - dot_columns(self._planes[:3], points)
        for primitive, own in self.curved:
            normals[:, own], distances = primitive.measure(points.take(own, axis=1))
            heights[own] = -distances
        return normals, heights
