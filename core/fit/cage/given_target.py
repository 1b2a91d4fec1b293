"""The user's cage as the cage fit needs it. All is read from the layout, which is what a result stores."""

import numpy as np
from scipy.sparse import csr_array, identity

from ...arrays import Bools, Floats, Ints, norm
from ...brep.face_tags import FaceTags
from ...layout.sampling import sample_layout
from ...layout.stages import Layout
from ...mesh.connectivity import components, half_edges
from ...mesh.facing import CurvePoints, FacingPoints
from ...mesh.factorisation import factorise
from ..fitting import FitProblem
from ..setup import corner_points, pinned_corners, sides_along
from .assembly import build_hierarchy
from .cells import NO_CELLS
from .control_cage import ControlCage, classify_vertices
from .target import CageTarget

_CELLS = 4  # between the samples along each side of a quad
_RIDGE = 1e-6


def given_cage(layout: Layout, tags: FaceTags) -> ControlCage:
    """Return the layout's quads with the rule at each vertex."""
    return classify_vertices(layout.topology, tags, layout.angles, curve_corners(layout))


def curve_corners(layout: Layout) -> Bools:
    """Return the mask (C,) of the vertices at which curves meet or turn."""
    topology = layout.topology
    curves = topology.edge_ends[layout.tags.curves(topology)[topology.edge_half]]
    count = np.bincount(curves.ravel(), minlength=topology.corner_count)
    filled = np.bincount(layout.corners.ravel(), layout.angles)[layout.corners.ravel()]  # of each side of a cut
    turns = np.bincount(topology.quads.ravel(), ~np.isclose(filled, np.pi)) > 0
    return (count > 2) | ((count == 2) & turns)


def given_target(problem: FitProblem, cage: ControlCage) -> tuple[Floats, CageTarget]:
    """Return the control points (C, 3) whose surface is nearest to the layout's map, and what they are fitted to."""
    layout, part = problem.layout, problem.part
    samples = sample_layout(layout, _CELLS)[0]
    sides = np.stack([samples[:, :, 0], samples[:, -1], samples[:, :, -1], samples[:, 0]], axis=1)
    points, pinned = corner_points(layout), pinned_corners(part, layout)
    leaving = np.unique(layout.topology.quads.ravel(), return_index=True)[1]
    mesh = layout if layout.cuts else part.uncut_mesh
    curve_of = _number_curves(cage)
    target = CageTarget(
        surface=FacingPoints(mesh.vertices, mesh.faces),
        curves=_curve_points(layout, curve_of) if cage.is_sharp.any() else None,
        curve_of=curve_of,
        corners=leaving[cage.is_corner],
        corner_points=points[cage.is_corner],
        pinned=leaving[pinned],
        pin_points=points[pinned],
        volumes=problem.volumes,
        may_soften=np.zeros_like(cage.is_sharp),
        levels=np.zeros(len(samples), dtype=np.int64),
        side_lengths=norm(np.diff(sides, axis=2)).sum(axis=2),
    )
    return _control_points(cage, samples, points), target


def _control_points(cage: ControlCage, samples: Floats, near: Floats) -> Floats:
    """Least squares at the samples' own parameters, which gives back the cage of a subdivision surface."""
    quad, i, j = np.indices(samples.shape[:3]).reshape(3, -1)
    rows = build_hierarchy(cage, NO_CELLS).rows(quad, np.column_stack([i, j]) / _CELLS)[:, : len(near)]
    solve = factorise(csr_array(rows.T @ rows + _RIDGE * identity(len(near))))
    return near + solve(rows.T @ (samples.reshape(-1, 3) - rows @ near))


def _number_curves(cage: ControlCage) -> Ints:
    """(4 Q,) the same number for the half-edges of a curve from corner to corner, and -1 off the curves."""
    topology = cage.topology
    edges = np.flatnonzero(cage.is_sharp[topology.edge_half])
    row, end = np.nonzero(~cage.is_corner[topology.edge_ends[edges]])
    count = len(topology.edge_half)
    links = np.column_stack([edges[row], count + topology.edge_ends[edges[row], end]])
    chain = components(links, count + topology.corner_count)[topology.edge_of]
    return np.unique(np.where(cage.is_sharp, chain, -1), return_inverse=True)[1] - (~cage.is_sharp).any()


def _curve_points(layout: Layout, curve_of: Ints) -> CurvePoints:
    """The edges of the layout's mesh that lie along the quads' sides on curves."""
    edge, side = np.nonzero(sides_along(layout).reshape(-1, 4))
    curve = curve_of[4 * layout.labels[edge // 3] + side]
    return CurvePoints(layout.vertices[np.column_stack(half_edges(layout.faces))[edge[curve >= 0]]], curve[curve >= 0])
