"""The exact surfaces that a set of patches may stand for. Normals point out of the material."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Ints, cross, norm, unit

LARGEST_GAP = 4e-7  # of the longest side, between a shape and the edges of its face
_SINGLE_PRECISION = 5e-7  # of Blender's matrices


@dataclass(frozen=True, eq=False)
class Plane:
    point: Floats  # (3,)
    axis: Floats  # (3,) the unit normal

    def heights(self, points: Floats) -> Floats:
        """Signed distances, positive outside the material."""
        return (points - self.point) @ self.axis

    def normals(self, points: Floats) -> Floats:
        return np.broadcast_to(self.axis, points.shape)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        return replace(self, point=self.point * factor + then_add)

    def placed(self, matrix: Floats) -> "Plane":
        """Under a 4 x 4 affine map."""
        return Plane(matrix[:3, :3] @ self.point + matrix[:3, 3], unit(np.linalg.solve(matrix[:3, :3].T, self.axis)))


@dataclass(frozen=True, eq=False)
class Cylinder:
    point: Floats  # (3,) on the axis
    axis: Floats  # (3,) of length one
    radius: float
    hole: bool  # the material is outside

    def heights(self, points: Floats) -> Floats:
        return (norm(self.spokes(points)) - self.radius) * (-1 if self.hole else 1)

    def normals(self, points: Floats) -> Floats:
        return unit(self.spokes(points)) * (-1 if self.hole else 1)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        return replace(self, point=self.point * factor + then_add, radius=self.radius * factor)

    def placed(self, matrix: Floats) -> "Cylinder | None":
        """Under a 4 x 4 affine map; None if that makes it oval."""
        axis = unit(matrix[:3, :3] @ self.axis)
        radii = np.linalg.svd(cross(frame(self.axis) @ matrix[:3, :3].T, axis), compute_uv=False)
        if radii[0] - radii[1] > _SINGLE_PRECISION * radii[0]:
            return None
        return Cylinder(matrix[:3, :3] @ self.point + matrix[:3, 3], axis, self.radius * float(radii.mean()), self.hole)

    def levels(self, points: Floats) -> Floats:
        """How far along the axis."""
        return (points - self.point) @ self.axis

    def spokes(self, points: Floats) -> Floats:
        return points - self.point - self.levels(points)[..., None] * self.axis

    def angles(self, points: Floats) -> Floats:
        """Counter-clockwise about the axis, from the first of its `frame`."""
        x, y = np.moveaxis((points - self.point) @ frame(self.axis).T, -1, 0)
        return np.arctan2(y, x)


Shape = Plane | Cylinder


def frame(axis: Floats) -> Floats:
    """(2, 3) unit vectors that make a right-handed frame with the axis as the third."""
    y = unit(cross(axis, np.eye(3)[np.abs(axis).round(6).argmin()]))
    return np.stack([cross(y, axis), y])


def onto(shape: Shape, points: Floats) -> Floats:
    """The closest points of the shape."""
    return points - shape.heights(points)[..., None] * shape.normals(points)


def subset(shapes: tuple[Shape, ...], labels: Ints, kept: Bools) -> tuple[tuple[Shape, ...], Ints]:
    """The kept shapes, and the labels in their new numbers, with -1 for the others."""
    number = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int64)
    return tuple(shape for shape, keep in zip(shapes, kept, strict=True) if keep), number[labels]
