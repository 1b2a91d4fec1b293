"""An elementary surface with the faces of the mesh that lie on it."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from ..arrays import Floats, Ints, dot, norm, record
from ..brep.primitives import Plane, Primitive
from ..solid.shapes import POINT, Kind, as_surface, distances_from, guess, measure, refine, scaled
from .dual_graph import DualGraph

EXACT = 3e-6  # of the longest side: the least noise that is assumed, which covers the rounding of a file
BAND = 4.0  # standard deviations of the noise
_FEW = 20  # vertices
_MOST_FITTED = 400  # points
_MOST_TRIANGLES = 100


@record
class Region:
    """`row` holds the numbers of the surface, as `solid/shapes.py` orders them."""

    kind: Kind
    row: Floats
    hole: bool  # the surface's own normal points into the material
    faces: Ints
    vertices: Ints  # of those faces
    noise: float  # the standard deviation of the vertices about the surface

    @property
    def band(self) -> float:
        """How far off the surface a vertex may be."""
        # A few vertices may happen to show far less than the true noise.
        return BAND * (EXACT if self.is_exact else self.noise * (1 + _FEW / len(self.vertices)))

    @cached_property
    def is_exact(self) -> bool:
        """Whether the vertices lie on the surface as closely as a file can say."""
        return self.noise < EXACT

    def heights(self, points: Floats) -> Floats:
        """Return the signed distances of points (N, 3), positive on the side of the surface's own normal."""
        return distances_from(self.kind, self.row, points)

    def primitive(self, dual: DualGraph) -> Primitive:
        """Return the surface, with its point as near to the faces as it can be."""
        return as_surface(self.kind, self.row, self.hole, dual.middle_of(self.vertices))

    def refitted(self, dual: DualGraph, faces: Ints) -> "Region":
        """Return the region on these faces, by least squares in which strays do not count."""
        vertices = dual.vertices_of(faces)
        points = dual.vertices.take(thinned(vertices, _MOST_FITTED), axis=0)
        row = refine(self.kind, self.row, points, _without_strays, 2)
        noise = _scatter(distances_from(self.kind, row, points))
        return replace(self, row=row, faces=faces, vertices=vertices, noise=noise)


def fit_region(dual: DualGraph, kind: Kind, faces: Ints) -> Region:
    """Fit a surface of that kind to all the vertices of the faces, by least squares."""
    vertices = dual.vertices_of(faces)
    points = dual.vertices[thinned(vertices, _MOST_FITTED)]
    triangles = dual.vertices[dual.faces[thinned(faces, _MOST_TRIANGLES)]]
    row = fit_rows(kind, points[None], np.ones((1, len(points))), triangles[None], 5)[0]
    return region_of(dual, kind, row, faces)


def region_of(dual: DualGraph, kind: Kind, row: Floats, faces: Ints) -> Region:
    """Return the region of a given surface, which faces the way that the faces do."""
    some = thinned(faces, _MOST_TRIANGLES)
    hole = bool(dot(measure(kind, row, dual.centres[some])[1][:, POINT], dual.mesh.normals[some]).sum() > 0)
    vertices = dual.vertices_of(faces)
    noise = _scatter(distances_from(kind, row, dual.vertices.take(thinned(vertices, _MOST_FITTED), axis=0)))
    return Region(kind, row, hole, faces, vertices, noise)


def known_region(dual: DualGraph, primitive: Primitive, faces: Ints) -> Region:
    """Return the region of a primitive that is given."""
    if isinstance(primitive, Plane):
        return region_of(dual, Kind.PLANE, np.r_[primitive.point, primitive.axis, 0.0, 0.0], faces)
    last = getattr(primitive, "angle", getattr(primitive, "tube", 0.0))
    row = np.r_[primitive.point, primitive.axis, primitive.radius, last]
    return region_of(dual, Kind[primitive.kind.upper()], row, faces)


def fit_rows(kind: Kind, points: Floats, weights: Floats, triangles: Floats, steps: int) -> Floats:
    """Fit surfaces (S, 8) to points (S, N, 3) with weights (S, N), starting from the triangles' normals."""
    centres = (weights[:, None] @ points)[:, 0] / weights.sum(axis=1)[:, None]
    columns = np.subtract(points.swapaxes(1, 2), centres[..., None], order="C")
    if kind is Kind.PLANE:
        normals = np.linalg.eigh((weights[:, None] * columns) @ columns.swapaxes(1, 2))[1][..., 0]
        return np.column_stack([centres, normals, np.zeros((len(points), 2))])
    sizes = norm(columns.swapaxes(1, 2)).max(axis=1) + 1e-12
    points = (columns / sizes[:, None, None]).swapaxes(1, 2)
    rows = guess(kind, points, weights, (triangles - centres[:, None, None]) / sizes[:, None, None, None])
    return scaled(kind, refine(kind, rows, points, weights, steps), sizes, centres)


def unexplained(kind: Kind, rows: Floats, points: Floats, weights: Floats) -> Floats:
    """Return the share (S,) of the squared distances of points (S, N, 3) from surfaces (S, 8) that no bow explains.

    A bow is a quadratic in space. Noise leaves nearly all, and a smooth skin that only comes near leaves little.
    """
    heights, gradients = measure(kind, rows, points)
    terms = np.empty((len(points), 11, points.shape[1]))
    feet = terms[:, 1:4]
    np.add(points.swapaxes(1, 2), heights[:, None] * gradients[..., POINT].swapaxes(1, 2), out=feet)
    feet -= feet.sum(axis=2, keepdims=True) / points.shape[1]
    feet /= np.abs(feet).max(axis=(1, 2), keepdims=True) + 1e-12
    terms[:, 0], terms[:, 4:7], terms[:, 7:10], terms[:, 10] = 1.0, feet * feet, feet * feet[:, [1, 2, 0]], heights
    terms *= weights[:, None]
    products = terms @ terms.swapaxes(1, 2)
    sums = products[:, :10, 10:]
    explained = dot(np.linalg.solve(products[:, :10, :10] + 1e-9 * np.eye(10), sums)[..., 0], sums[..., 0])
    return np.asarray(1 - explained / (products[:, 10, 10] + 1e-30))


def thinned(numbers: Ints, most: int) -> Ints:
    """Return at most so many of the numbers, from all over, at steps that no grid of the mesh repeats."""
    if len(numbers) <= most:
        return numbers
    return numbers.take((len(numbers) * _golden_steps(most)).astype(np.int64))


@cache
def _golden_steps(count: int) -> Floats:
    return np.mod(np.arange(count) * 0.6180339887, 1.0)


def _without_strays(heights: Floats) -> Floats:
    return 1.0 * (np.abs(heights) <= max(BAND * _scatter(heights), EXACT))


def _scatter(heights: Floats) -> float:
    """The standard deviation from the upper quartile, which neither strays nor a grid's repeated values decide."""
    rank = 3 * len(heights) // 4
    return float(np.partition(np.abs(heights), rank)[rank] / 1.15)
