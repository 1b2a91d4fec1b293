"""One surface over a sheet: its grid, the points that it is fitted to, and what is tried when it misses."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from ..arrays import Bools, Floats, dot, norm, unit
from ..brep.brep import Brep
from ..brep.patch import Patch
from ..brep.topology import QuadTopology
from ..layout.projections import evened
from ..layout.quads import sample_layout
from ..layout.stages import Layout
from ..measure.distances import Gauge
from ..measure.inspection import Inspection
from ..mesh.closest import ClosestPoints
from ..mesh.geometry import area_vectors, vertex_normals
from ..prepare.surface import Surface
from ..settings import DEFAULT_TOLERANCE, LARGEST_GRID, Settings
from .sheet_space import SheetSpace
from .sheet_steps import Points, SheetFit

_STEPS = 8
_FAIRING = 1e-3
_RIM_WEIGHT = 6.0
_MOST_POINTS = 12_000  # of the mesh's own, beside the grid
_MOST_CONTROLS = 16_000  # after which the grid stops growing
_MOST_LOOKS, _MENDINGS = 4, 2
_BLUNTING = 0.4  # of the tolerance: half the least thickness of a blade
_BEND = 0.04  # of the longest side: what a radian of turn adds to a line's length


def fit_sheet(
    layout: Layout, gauge: Gauge, settings: Settings, tolerance: float | None, tick: Callable[[], None]
) -> Inspection:
    """On the given grid, or else on ever finer ones until the tolerance holds. Folds are met with more fairing."""
    layout = _evened(_blunted(layout, _BLUNTING * min(tolerance or 1.0, DEFAULT_TOLERANCE)))
    topology, sizes, lengths = QuadTopology.from_quads(layout.corners), settings.grid_sizes, _lengths(layout)
    spans, fairing, looks = 8.0, _FAIRING * settings.smoothing, list[Inspection]()
    while True:
        wanted = np.rint(spans * np.sqrt(lengths / lengths[::-1]) + 3).clip(7, LARGEST_GRID).astype(np.int64)
        space = SheetSpace(topology, sizes or (int(wanted[0]), int(wanted[1])))
        fit = SheetFit(space, _points(layout, space), fairing, settings.weights)
        worst = fit.improve(_STEPS, tolerance)
        tick()
        last = sizes or wanted.min() == LARGEST_GRID or wanted.prod() > _MOST_CONTROLS
        if tolerance and worst > tolerance and not last:
            spans *= np.clip(1.1 * (worst / tolerance) ** 0.6, 1.2, 2.0)
            continue
        looks.append(look := _mended(fit, gauge, tolerance))
        missed = not last and look.gaps.distance.max() > 0.98 * (tolerance or np.inf)
        if not (missed or len(look.unsound)) or len(looks) == _MOST_LOOKS:
            return min(looks, key=lambda look: look.badness(tolerance))
        spans, fairing = spans * (1.25 if missed else 1.0), fairing * (5 if len(look.unsound) else 1)


def _mended(fit: SheetFit, gauge: Gauge, tolerance: float | None) -> Inspection:
    """Where the surface misses between the points, there are more."""
    looks = [Inspection.of(fit.brep, gauge, tolerance)]
    while tolerance and len(looks) <= _MENDINGS and 0.98 < looks[-1].gaps.distance.max() / tolerance < 2:
        gaps = looks[-1].gaps[looks[-1].gaps.distance > 0.8 * tolerance]
        fit.add(gaps.mesh_point, gaps.patch, gaps.uv)
        fit.improve(_STEPS // 2, tolerance)
        looks.append(Inspection.of(fit.brep, gauge, tolerance))
    return min(looks, key=lambda look: look.badness(tolerance))


def rejoined(stored: Brep, seen: dict[int, Patch]) -> Brep:
    """The patches `seen`, with their seams closed if they are still on the grid of `stored`."""
    patches = tuple(seen.get(number, patch) for number, patch in enumerate(stored.patches))
    space = SheetSpace(stored.topology, (stored.patches[0].u.size, stored.patches[0].v.size))
    if not len(stored.topology.seams) or not seen:
        return replace(stored, patches=patches)
    if [(patch.u, patch.v) for patch in patches] != space.bases or len({patch.net.shape[2] for patch in patches}) > 1:
        return stored
    nets = np.concatenate([patch.net.reshape(-1, patch.net.shape[2]) for patch in patches])
    return space.brep(splu((space.ties.T @ space.ties).tocsc()).solve(space.ties.T @ nets))


def _evened(layout: Layout) -> Layout:
    """Each half by itself, and a ring cut open."""
    keys = np.dstack([layout.faces, np.repeat(layout.labels[:, None], 3, axis=1), np.rint(1e6 * layout.uv[..., 0])])
    _, first, copies = np.unique(keys.reshape(-1, 3).astype(np.int64) @ [1 << 24, 1 << 23, 1], True, True)
    apart = Surface(layout.vertices[layout.faces.ravel()[first]], copies.reshape(-1, 3))
    return replace(layout, uv=evened(apart, layout.uv.reshape(-1, 2)[first])[apart.faces])


def _blunted(layout: Layout, half: float) -> Layout:
    """With the two walls of each blade moved apart, so that the surface has room to turn between them."""
    closest, points = ClosestPoints(layout.vertices, layout.faces), layout.vertices.copy()
    normals = vertex_normals(points, layout.faces)
    for way in (normals, -normals):
        feet = closest.find(layout.vertices + 2 * half * way, 3)
        opposed = dot(closest.normals[feet.face], normals) < -0.5
        points -= way * (opposed * (half - dot(feet.points - layout.vertices, way) / 2).clip(0, half))[:, None]
    return replace(layout, vertices=points)


def _lengths(layout: Layout) -> Floats:
    """The mean length of the lines along u, and along v."""
    grid, faces = (values[0] for values in sample_layout(layout, 32))
    grid = np.dstack([grid, _BEND * unit(area_vectors(layout.vertices, layout.faces))[faces]])
    return np.array([norm(np.diff(grid, axis=axis)).sum(axis=axis).mean() for axis in (0, 1)])


def _points(layout: Layout, space: SheetSpace) -> Points:
    """A regular grid, and vertices of the mesh, which reach what the flattening has squeezed."""
    cells = max(2 * max(space.sizes), 48)
    grids, t = sample_layout(layout, cells)[0], np.linspace(0, 1, cells + 1)
    step = max(1, cells // max(2 * min(space.sizes), 48))
    thinned = np.unique(np.r_[:cells:step, cells])
    parts = []
    for number, (grid, (u, v)) in enumerate(zip(grids, space.bases, strict=True)):
        rows, columns = (np.arange(cells + 1) if one.size >= other.size else thinned for one, other in ((u, v), (v, u)))
        uv = np.stack(np.meshgrid(t[rows], t[columns], indexing="ij"), axis=-1).reshape(-1, 2)
        parts.append((grid[rows][:, columns].reshape(-1, 3), np.full(len(uv), number), uv))
    first = np.unique(layout.faces.ravel(), return_index=True)[1]
    uv = layout.uv.reshape(-1, 2)[first]
    first = first[(np.random.default_rng(0).random(len(first)) < _MOST_POINTS / len(first)) | _on_rim(uv, space)]
    parts.append(
        (layout.vertices[layout.faces.ravel()[first]], layout.labels[first // 3], layout.uv.reshape(-1, 2)[first])
    )
    positions, patch, uv = map(np.concatenate, zip(*parts, strict=True))
    uv = space.inside(uv)
    return Points(positions, patch, uv, np.where(_on_rim(uv, space), _RIM_WEIGHT, 1.0) * space.ties.shape[0] / len(uv))


def _on_rim(uv: Floats, space: SheetSpace) -> Bools:
    return ((uv == 0) | (uv == 1))[:, int(space.is_ring) :].any(axis=1)
