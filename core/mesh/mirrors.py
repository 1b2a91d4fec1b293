"""Mirror planes that are square to each other."""

import numpy as np

from ..arrays import Floats, record


@record
class Mirrors:
    """One to three planes through one point. The sector is the space in front of them all.

    Copy g of the sector is its reflection in each plane k for which bit k of g is set.
    """

    normals: Floats  # (K, 3) orthonormal
    point: Floats  # (3,)

    @property
    def copies(self) -> int:
        """The number of copies of the sector that fill space."""
        return 1 << len(self.normals)

    @property
    def signs(self) -> Floats:
        """(G, K) the side of each plane on which each copy lies."""
        return 1.0 - 2 * (np.arange(self.copies)[:, None] >> np.arange(len(self.normals)) & 1)

    @property
    def linear_maps(self) -> Floats:
        """(G, 3, 3) what each copy does to a direction. Each map is symmetric, and its own inverse."""
        return np.eye(3) + np.einsum("gk,ki,kj->gij", self.signs - 1, self.normals, self.normals)

    def matrix(self, copy: int) -> Floats:
        """Return the 4 x 4 map from the sector to that copy."""
        matrix = np.eye(4)
        matrix[:3, :3] = self.linear_maps[copy]
        matrix[:3, 3] = self.point - matrix[:3, :3] @ self.point
        return matrix

    def heights(self, points: Floats) -> Floats:
        """Return the signed distances (..., K) of the points (..., 3) from the planes."""
        return (points - self.point) @ self.normals.T

    def image(self, points: Floats, copy: int = 1) -> Floats:
        """Return the points (..., 3) as that copy has them."""
        return points + (self.heights(points) * (self.signs[copy] - 1)) @ self.normals

    def folded(self, points: Floats) -> Floats:
        """Return the image of each point (..., 3) that lies in the sector."""
        return points - 2 * self.heights(points).clip(None, 0) @ self.normals

    def each(self) -> list["Mirrors"]:
        """Return the planes one by one."""
        return [Mirrors(normal[None], self.point) for normal in self.normals]

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Mirrors":
        """Return the planes of a part that is scaled about the origin and then translated."""
        return Mirrors(self.normals, self.point * factor + then_add)
