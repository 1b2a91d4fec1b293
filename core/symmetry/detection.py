"""Finding the mirror planes of a mesh in any pose.

A mirror plane passes through the centroid of the surface, and its normal is an eigenvector of the covariance. That
leaves three candidates, or where eigenvalues are equal a circle or a sphere of them. The best are refined by iterated
closest points with the point-to-plane error (Chen and Medioni 1992), and then checked on every vertex.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats, cross, dot, norm, unit
from ..mesh.closest import ClosestPoints
from ..mesh.columns import as_columns
from ..mesh.frames import frame
from ..mesh.geometry import centroids
from ..mesh.mirrors import Mirrors
from ..mesh.triangle_mesh import TriangleMesh

_SAMPLES = 600
_FEW_SAMPLES = 40  # rank the candidates
_SOME_SAMPLES = 120  # refine them first, since most come to nothing
_DIRECTIONS = 1200  # on a half sphere, which puts them about four degrees apart
_NEARLY_EIGEN = 0.012  # of the covariance's trace
_DISTINCT = np.cos(np.radians(8))
_MOST_CANDIDATES = 8
_STEPS = 8
_GAIN = 0.85  # the share of its mean distance that a step may leave to a plane that is still far from holding
_WITHIN_NOISE = 0.01  # of the mean distance: a smaller step is the last
_SLANT_STEP = 0.1
_LARGE = 4.0  # squares of the limit: a larger face is checked at its middle too
_HOPELESS = 0.02  # of the longest side: the mean distance of a candidate's image that no refinement will close
_AS_GOOD = 0.01  # of the limit: the mean distance that a plane along the axes may add


def find_mirrors(
    mesh: TriangleMesh, limit: float, suits: Callable[[Mirrors], bool] = bool, given: Mirrors | None = None
) -> Mirrors | None:
    """Return up to three planes, square to each other, under which the normalised mesh moves by less than `limit`.

    The `given` planes are preferred, then those that the faces are parallel or square to, and then those along the
    coordinate axes. A plane in which the whole mesh lies is no mirror, and nor is one for which `suits` is false.
    """
    probe = _Probe(mesh)
    mirrors = None
    for plane in given.each() if given else ():
        trial = replace(plane, normals=np.vstack([mirrors.normals, plane.normals])) if mirrors else plane
        mirrors = trial if suits(trial) and probe.holds(trial, limit) else mirrors
    for _ in range(3 - (len(mirrors.normals) if mirrors else 0)):
        found = np.empty((0, 3)) if mirrors is None else mirrors.normals
        refined = (probe.refined(mirrors, normal, limit) for normal in probe.candidates(found))
        trials = sorted(filter(None, refined), key=probe.slant)
        more = next((one for one in trials if suits(one) and probe.holds(one, limit)), None)
        if more is None:
            break
        mirrors = more
    return mirrors


def mirrors_along(axes: list[int], points: Floats) -> Mirrors:
    """Return the planes through the middle of the box of the points (N, 3) that are square to these axes."""
    return Mirrors(np.eye(3)[axes], (points.min(axis=0) + points.max(axis=0)) / 2)


def is_symmetric_mesh(mesh: TriangleMesh, mirrors: Mirrors, limit: float) -> bool:
    """Tell whether every copy of the mesh lies within the limit of the mesh itself."""
    probe = _Probe(mesh)
    return all(probe.copy_holds(mirrors, copy, limit) for copy in range(1, mirrors.copies))


def image_offsets(points: Floats, closest: ClosestPoints, mirrors: Mirrors, copy: int) -> Floats:
    """Return the vector (N, 3) from each point to the nearest point of that copy of the mesh."""
    images = mirrors.image(points, copy)
    feet = closest.find(images, 1)
    # A quick search can only err high, so the furthest points get a careful one until they stay the furthest.
    is_sure = feet.distance < 1e-7
    while len(doubtful := np.flatnonzero(~is_sure & (feet.distance > 0.5 * feet.distance.max()))):
        feet.adopt(doubtful, closest.find(images[doubtful], 12))
        is_sure[doubtful] = True
    return (feet.points - images) @ mirrors.linear_maps[copy]


class _Probe:
    """Samples of one mesh, with which planes are tried."""

    def __init__(self, mesh: TriangleMesh) -> None:
        self._mesh, self._closest = mesh, mesh.closest
        shares = mesh.areas / mesh.areas.sum()
        centres = centroids(mesh.vertices, mesh.faces)
        self._centroid = shares @ centres
        # Exact for each triangle, so that it does not depend on how the surface is divided.
        spokes = as_columns(np.concatenate([mesh.vertices, centres])) - self._centroid[:, None]
        self._covariance = spokes * np.concatenate([mesh.to_vertices @ shares / 4, 0.75 * shares]) @ spokes.T
        random = np.random.default_rng(0)
        corners = mesh.vertices[mesh.faces[random.choice(len(shares), _SAMPLES, p=shares)]]
        self._samples = np.einsum("nc,nck->nk", random.dirichlet(np.ones(3), _SAMPLES), corners)

    def candidates(self, found: Floats) -> Iterator[Floats]:
        """Yield normals that are square to those `found` (K, 3): the axes and eigenvectors first, then the best."""
        if len(found) == 2:
            yield cross(found[0], found[1])
            return
        special = np.concatenate([np.eye(3), np.linalg.eigh(self._covariance)[1].T])
        special = special[np.abs(special @ found.T).sum(axis=1) < 0.05]
        normals = np.concatenate([unit(special - special @ found.T @ found), _directions(found)])
        pulled = normals @ self._covariance
        across = norm(pulled - dot(pulled, normals)[:, None] * normals)
        rows = np.flatnonzero(across < _NEARLY_EIGEN * np.trace(self._covariance))
        spokes = self._samples[:_FEW_SAMPLES] - self._centroid
        images = spokes - 2 * (normals[rows] @ spokes.T)[..., None] * normals[rows, None] + self._centroid
        misses = self._closest.find(images.reshape(-1, 3), 1).distance.reshape(len(rows), -1).mean(axis=1)
        is_exact = (rows < len(special)) & (misses < 2 * misses.min() + 1e-4)
        order = np.argsort(np.where(is_exact, 0.0, misses), kind="stable")
        left = normals[rows[order[misses[order] < _HOPELESS]]]
        for _ in range(_MOST_CANDIDATES):
            if len(left):
                yield left[0]
                left = left[np.abs(left @ left[0]) < _DISTINCT]

    def refined(self, known: Mirrors | None, normal: Floats, limit: float) -> Mirrors | None:
        """Return the `known` planes with the best one near that normal, or one along the axes that is as good.

        Returns None if the mean distance of its image stays above the limit.
        """
        found, start = (np.empty((0, 3)), self._centroid) if known is None else (known.normals, known.point)
        level = float(normal @ self._centroid)
        for count in (_SOME_SAMPLES, _SAMPLES):
            normal, level, miss = self._settled(self._samples[:count], found, normal, level, limit)
            if miss > limit:
                return None

        def with_plane(normal: Floats, level: float) -> Mirrors:
            return Mirrors(np.vstack([found, normal]), start + (level - start @ normal) * normal)

        axis = np.eye(3)[np.abs(normal).argmax()]
        best = with_plane(normal * np.sign(normal @ axis), level * np.sign(normal @ axis))
        if abs(normal @ axis) < _DISTINCT or (found @ axis).any():
            return best
        middle = axis @ (self._centroid - best.heights(self._centroid[None])[0, -1] * best.normals[-1])
        bar = self._misses(best).mean() + _AS_GOOD * limit
        upright = (with_plane(axis, one) for one in (0.0, float(axis @ self._centroid)) if abs(one - middle) < limit)
        return next((one for one in upright if self._misses(one).mean() < bar), best)

    def slant(self, mirrors: Mirrors) -> int:
        """Rank the last plane by how far the faces are from parallel or square to it, as patches must follow both."""
        squares = (self._closest.normals @ mirrors.normals[-1]) ** 2
        return round(float(np.average(4 * squares * (1 - squares), weights=self._mesh.areas)) / _SLANT_STEP)

    def holds(self, mirrors: Mirrors, limit: float) -> bool:
        """Tell whether every copy that the last plane adds lies within the limit of the mesh."""
        if np.abs(mirrors.heights(self._samples)[:, -1]).max() < limit:
            return False
        return all(self.copy_holds(mirrors, copy, limit) for copy in range(mirrors.copies // 2, mirrors.copies))

    def copy_holds(self, mirrors: Mirrors, copy: int, limit: float) -> bool:
        """Tell whether that copy lies within the limit of the mesh: first by the samples, which settle most."""
        if not self._lie_near(mirrors.image(self._samples, copy), limit):
            return False
        mesh = self._mesh
        middles = centroids(mesh.vertices, mesh.faces.compress(mesh.areas > _LARGE * limit**2, axis=0))
        return self._lie_near(mirrors.image(np.concatenate([mesh.vertices, middles]), copy), limit)

    def _lie_near(self, points: Floats, limit: float) -> bool:
        """A quick search can only err high, so only the points that it finds too far get a careful one."""
        points = points.compress(self._closest.estimate(points, limit).distance >= limit, axis=0)
        distances = self._closest.find(points, 1).distance if len(points) else np.empty(0)
        far = np.flatnonzero(distances >= limit)
        far = far[np.argsort(-distances[far])]
        blocks = (far[:_FEW_SAMPLES], far[_FEW_SAMPLES:])
        return all(self._closest.find(points[rows], 12).distance.max() < limit for rows in blocks if len(rows))

    def _settled(
        self, samples: Floats, found: Floats, normal: Floats, level: float, limit: float
    ) -> tuple[Floats, float, float]:
        """The plane after iterated closest points, and the mean distance of the image, or zero while it moves on."""
        before, faces = np.inf, None
        for _ in range(_STEPS):
            heights = samples @ normal - level
            images = samples - 2 * heights[:, None] * normal
            feet = self._closest.find(images, 2) if faces is None else self._closest.walk(images, faces)
            if (miss := feet.distance.mean()) > max(limit / 2, _GAIN * before):
                return normal, level, miss
            outward, before = self._closest.normals[feet.face], miss
            tilts = (frame(normal), cross(found[:1], normal), found[:0])[len(found)]
            facing = outward @ normal
            by_tilt = facing[:, None] * (samples @ tilts.T) + heights[:, None] * (outward @ tilts.T)
            weights = 1 / np.hypot(feet.distance, miss + 1e-9)
            jacobian = 2 * weights[:, None] * np.column_stack([by_tilt, -facing])
            step = np.linalg.lstsq(jacobian, weights * dot(images - feet.points, outward), rcond=3e-3)[0]
            normal, level = unit(normal + step[:-1] @ tilts), level + step[-1]
            if np.abs(step).max() < max(1e-7, _WITHIN_NOISE * miss):
                return normal, level, miss
            faces = feet.face if np.abs(step).max() < limit else None
        return normal, level, 0.0

    def _misses(self, mirrors: Mirrors) -> Floats:
        return self._closest.find(mirrors.image(self._samples, mirrors.copies // 2), 2).distance


def _directions(found: Floats) -> Floats:
    """Even directions on a half circle square to the one normal `found`, or else on a half sphere."""
    if len(found):
        angles = np.radians(np.arange(0, 180, 2))
        return np.column_stack([np.cos(angles), np.sin(angles)]) @ frame(found[0])
    z = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z])
