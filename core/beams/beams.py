"""What the beam method finds: a skeleton, and struts that are lofts through closed cubic B-splines."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, cross, norm
from ..mesh.chains import arc_lengths

AROUND = 48  # vertices round the mesh of a loft


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A curve skeleton with radii. Branches share a node where they meet, and nowhere else."""

    nodes: Floats  # (N, 3)
    radii: Floats  # (N,) in a strut, that of a circle with the section's area; elsewhere that of an inscribed ball
    branches: tuple[Ints, ...]  # node numbers

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Skeleton":
        """Return a copy that is scaled about the origin and then translated."""
        return replace(self, nodes=self.nodes * factor + then_add, radii=self.radii * factor)


@dataclass(frozen=True, eq=False)
class Strut:
    """A loft through evenly spaced sections, which run counter-clockwise about the way that it goes."""

    sections: Floats  # (N, P, 3) control points
    limits: Floats  # (2, 3) just beyond its ends, where the mesh is cut
    directions: Floats  # (2, 3) the way that it goes there

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Strut":
        """Return a copy that is scaled about the origin and then translated."""
        return replace(self, sections=self.sections * factor + then_add, limits=self.limits * factor + then_add)

    def loft(self, rows: int, around: int = AROUND) -> Floats:
        """Return a grid (rows, around, 3) on the cubic spline that interpolates the sections."""
        from scipy.interpolate import CubicSpline  # slow to load, and every method loads this module

        curves = closed_cubic(self.sections.shape[1], around) @ self.sections
        return CubicSpline(np.linspace(0, 1, len(curves)), curves)(np.linspace(0, 1, rows))

    @cached_property
    def axis(self) -> Floats:
        """The polyline (65, 3) through the centres of the loft."""
        return self.loft(65, 12).mean(axis=1)

    @property
    def length(self) -> float:
        """The length of the axis."""
        return float(arc_lengths(self.axis)[-1])

    @cached_property
    def area(self) -> float:
        """The mean area of the loft's sections."""
        return float(norm(loop_area_vectors(self.loft(33, 256))).mean())

    @property
    def radius(self) -> float:
        """The radius of a circle with that area."""
        return float(np.sqrt(self.area / np.pi))


@dataclass(frozen=True, eq=False)
class Beams:
    """The skeleton and the struts of a part. `tubes` and `rings` number the vertices of the stage that holds this."""

    skeleton: Skeleton
    struts: tuple[Strut, ...]
    rings: Ints | None = None  # (S, 2, AROUND) the boundaries that the struts leave in the rest of the mesh
    tubes: tuple[Ints, ...] = ()  # (rows, AROUND) for each strut, once it is part of the mesh again
    strut_of: Ints | None = None  # (Q,) or -1
    reshaped: bool = False  # by the user, so that the stage's mesh stands for the given one

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Beams":
        """Return a copy that is scaled about the origin and then translated."""
        struts = tuple(strut.scaled(factor, then_add) for strut in self.struts)
        return replace(self, skeleton=self.skeleton.scaled(factor, then_add), struts=struts)


def closed_cubic(controls: int, samples: int) -> Floats:
    """Return the uniform periodic cubic B-splines at even steps, as (samples, controls).

    The first peaks at the first sample. There must be at least four.
    """
    offsets = np.arange(samples)[:, None] * controls / samples - np.arange(controls)
    away = np.abs((offsets + controls / 2) % controls - controls / 2)
    return ((2 - away).clip(0) ** 3 - 4 * (1 - away).clip(0) ** 3) / 6


def loop_area_vectors(loops: Floats) -> Floats:
    """Return the area vectors of closed polygons (..., K, 3)."""
    spokes = loops - loops[..., :1, :]
    return np.asarray(cross(spokes, np.roll(spokes, -1, axis=-2)).sum(axis=-2) / 2)
