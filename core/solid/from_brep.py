"""A model of patches as a solid of trimmed faces."""

import numpy as np

from ..arrays import Floats, cross
from ..brep.bounds import control_box
from ..brep.brep import Brep
from ..brep.edges import Edge as Run
from ..brep.faces import Boundary, boundary
from ..brep.patch import Patch
from .curves import Curve, EllipticArc, Line, SplineCurve
from .seams import Seams
from .solid import Edge, Solid
from .spline_surface import SeldomAskedSurface, SplineSurface
from .twists import cut_edges, twist_cuts


def solid_of(brep: Brep) -> Solid:
    """Return the faces of `boundary(brep)`, in their order, with seams on whole cylinders and twisted edges cut."""
    return traced_solid(brep, boundary(brep), SplineSurface)[0]


def traced_solid(
    brep: Brep, model: Boundary, spline: type[SplineSurface] = SeldomAskedSurface
) -> tuple[Solid, dict[int, SplineCurve]]:
    """Return `solid_of`, and by their uses the parameter curves on patches, but for edges that a seam has changed."""
    corners, ends = np.unique([run.ends for run in model.edges], return_inverse=True)
    use_of = (2 * model.edge_of + ~model.forward).tolist()
    traces = {}
    sides = {}
    for face in model.faces:
        if isinstance(face.surface, Patch):
            for half in face.loops[0]:
                trace = traces[use_of[half]] = SplineCurve(*model.trace(brep, half))
                if use_of[half] // 2 not in sides and (side := _whole_side(face.surface, trace.points)):
                    sides[use_of[half] // 2] = side
    edges = [
        Edge(_curve(brep, run, sides.get(number)), (a, b))
        for number, (run, (a, b)) in enumerate(zip(model.edges, ends.reshape(-1, 2).tolist(), strict=True))
    ]
    size = float(np.ptp(control_box(brep), axis=0).max())
    seams = Seams(
        list(brep.corners[corners]),
        list(edges),
        [spline(face.surface) if isinstance(face.surface, Patch) else face.surface for face in model.faces],
        [[[use_of[half] for half in loop] for loop in face.loops] for face in model.faces],
        size,
    )
    for number, face in enumerate(model.faces):
        if not face.has_outer_loop:
            seams.cut_open(number)
    is_whole = [one is other for one, other in zip(seams.edges, edges, strict=False)]
    solid, traces = seams.solid(), {use: trace for use, trace in traces.items() if is_whole[use // 2]}
    cuts = {number: own for number, own in twist_cuts(brep, model, size).items() if own and is_whole[number]}
    return cut_edges(solid, traces, cuts) if cuts else (solid, traces)


def _whole_side(patch: Patch, uv: Floats) -> SplineCurve | None:
    """The side of the patch that a straight parameter curve runs along, if it runs from corner to corner."""
    if len(uv) != 2 or not {*uv.ravel().tolist()} <= {0.0, 1.0} or patch.weights is not None:
        return None
    (u, v), (next_u, next_v) = uv.astype(np.int64).tolist()
    basis, points = (patch.u, patch.points[:, -v]) if v == next_v else (patch.v, patch.points[-u])
    return SplineCurve(basis, points) if u + v < next_u + next_v else SplineCurve(basis.reversed(), points[::-1])


def _curve(brep: Brep, run: Run, side: SplineCurve | None) -> Curve:
    """A face's own `side` saves joining the quads' sides, and shares its control points in a file."""
    if arc := run.arc:
        axes = np.stack([arc.start, cross(arc.axis, arc.start)])
        return EllipticArc(arc.centre, axes, (arc.radius, arc.radius), 0.0, arc.sweep)
    return Line(brep.corners[list(run.ends)]) if run.straight else side or SplineCurve(*run.curve(brep))
