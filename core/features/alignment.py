"""Shapes that are nearly parallel, square, coplanar or coaxial, made exactly so."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats, cross, norm, unit
from ..brep.shapes import Cylinder, Plane, Shape
from .fitting import refit, scatter

_NEARLY = np.sin(np.radians(1.5))
_ROOM = 0.25  # of the tolerance: how much further from its points a shape may move


def aligned(shapes: tuple[Shape, ...], points: list[Floats], tolerance: float) -> tuple[Shape, ...]:
    """Each shape follows those whose direction is surer. `points` are the mesh's vertices on each."""
    settled: dict[int, Shape] = {}
    doubts = [(scatter(one, own) + 1e-6) / np.ptp(own, axis=0).max() for one, own in zip(shapes, points, strict=True)]
    for number in np.argsort(doubts, kind="stable").tolist():
        shape, own = shapes[number], points[number]
        limit = min(np.abs(shape.heights(own)).max() + _ROOM * tolerance, 0.95 * tolerance)
        for proposals in (_turned, _shifted):
            fitting = (
                one for one in proposals(shape, own, [*settled.values()]) if np.abs(one.heights(own)).max() < limit
            )
            shape = next(fitting, shape)
        settled[number] = shape
    return tuple(settled[number] for number in range(len(shapes)))


def _turned(shape: Shape, points: Floats, others: list[Shape]) -> Iterator[Shape]:
    axes = np.array([other.axis for other in others]).reshape(-1, 3)
    square = axes[np.abs(axes @ shape.axis) < _NEARLY]
    second = square[norm(cross(square, square[:1])) > 0.3]
    directions = [*axes[norm(cross(axes, shape.axis)) < _NEARLY][:1], *cross(second[:1], square[: len(second[:1])])]
    for direction in [*directions, *(shape.axis - axis * (axis @ shape.axis) for axis in square[:1])]:
        yield refit(replace(shape, axis=unit(direction) * np.sign(direction @ shape.axis)), points, turning=False)


def _shifted(shape: Shape, points: Floats, others: list[Shape]) -> Iterator[Shape]:
    for other in others:
        if norm(cross(other.axis, shape.axis)) > 1e-12:
            continue
        if isinstance(shape, Plane) and isinstance(other, Plane) and other.axis @ shape.axis > 0:
            yield other
        elif isinstance(shape, Cylinder) and isinstance(other, Cylinder):
            moved = replace(shape, point=shape.point - other.spokes(shape.point))
            yield replace(moved, radius=float(norm(moved.spokes(points)).mean()))
