"""The faces of a STEP file, with their surfaces, edges and vertices (ISO 10303-42 and -511)."""

from functools import cache, lru_cache

import numpy as np

from ..arrays import Floats, unit
from ..brep.basis import Basis
from ..brep.bodies import Shell
from ..brep.brep import Brep
from ..brep.faces import Boundary, Edge, boundary
from ..brep.patch import Patch
from ..brep.shapes import Cylinder, Shape, frame
from .part21 import Instances, aggregate, logical
from .text import real, reals


def add_faces(data: Instances, brep: Brep, shells: list[Shell]) -> dict[int, str]:
    """Each face, by one of its patches. Those of an inward shell are reversed: a closed shell of STEP faces outward."""
    model, surfaces = boundary(brep), []
    sides: dict[int, list[str]] = {}
    for face in model.faces:
        if not isinstance(patch := face.surface, Patch):
            surfaces.append(_add_shape(data, patch))
            continue
        names, width = data.add_points(patch.points), patch.v.size
        rows = [names[start : start + width] for start in range(0, len(names), width)]
        surfaces.append(data.add(_surface(patch, rows)))
        if patch is brep.patches[face.patch]:
            sides |= dict(enumerate([names[::width], rows[-1], names[::-width], rows[0][::-1]], 4 * face.patch))
    edges = _add_edges(data, brep, model, surfaces, sides)

    inward = {patch for shell in shells if shell.inward for patch in shell.patches.tolist()}
    faces = {}
    for face, surface in zip(model.faces, surfaces, strict=True):
        outward, bounds = face.patch not in inward, []
        for number, halves in enumerate(face.loops):
            uses = [f"ORIENTED_EDGE('',*,*,{edges[model.edge_of[h]]},{logical(model.forward[h])})" for h in halves]
            loop = data.add(f"EDGE_LOOP('',{aggregate(map(data.add, uses))})")
            kind = "FACE_OUTER_BOUND" if number == 0 and face.has_outer_loop else "FACE_BOUND"
            bounds.append(data.add(f"{kind}('',{loop},{logical(outward)})"))
        sense = logical(outward != (isinstance(face.surface, Cylinder) and face.surface.hole))
        faces[face.patch] = data.add(f"ADVANCED_FACE('',{aggregate(bounds)},{surface},{sense})")
    return faces


def _add_edges(
    data: Instances, brep: Brep, model: Boundary, surfaces: list[str], sides: dict[int, list[str]]
) -> list[str]:
    """Each edge comes with its trace in the (u, v) of its patches, so that no reader has to find it by projection."""
    plane = data.add(
        "(GEOMETRIC_REPRESENTATION_CONTEXT(2) PARAMETRIC_REPRESENTATION_CONTEXT() REPRESENTATION_CONTEXT('','2D'))"
    )

    @cache
    def add_trace(basis: Basis, uv: bytes, scale: float) -> str:
        points = [
            data.add(f"CARTESIAN_POINT('',{aggregate(reals(point))})") for point in np.frombuffer(uv).reshape(-1, 2)
        ]
        return data.add(f"DEFINITIONAL_REPRESENTATION('',({data.add(_curve(basis, points, None, scale))}),{plane})")

    @cache
    def vertex(corner: int) -> str:
        return data.add(f"VERTEX_POINT('',{data.add_points(brep.corners[corner])[0]})")

    edges = []
    for edge in model.edges:
        curve, traces = _add_curve(data, brep, edge, sides), []
        twin = int(brep.topology.twin[edge.half])
        for half in (edge.half, twin):
            if half >= 0 and brep.detail.shape_of[half // 4] < 0:
                basis, uv = model.trace(brep, half)
                own = add_trace(basis, uv.tobytes(), edge.arc.sweep if edge.arc else 1.0)
                traces.append(data.add(f"PCURVE('',{surfaces[model.face_of[half // 4]]},{own})"))
        if traces:
            kind = "SEAM_CURVE" if twin // 4 == edge.half // 4 else "SURFACE_CURVE"
            curve = data.add(f"{kind}('',{curve},{aggregate(traces)},.CURVE_3D.)")
        edges.append(data.add(f"EDGE_CURVE('',{vertex(edge.ends[0])},{vertex(edge.ends[1])},{curve},.T.)"))
    return edges


def _add_curve(data: Instances, brep: Brep, edge: Edge, sides: dict[int, list[str]]) -> str:
    if arc := edge.arc:
        return data.add(f"CIRCLE('',{_add_axes(data, arc.centre, arc.axis, arc.start)},{real(arc.radius)})")
    if edge.straight:
        start, end = brep.corners[list(edge.ends)]
        vector = data.add(f"VECTOR('',{_add_direction(data, unit(end - start))},1.)")
        return data.add(f"LINE('',{data.add_points(start)[0]},{vector})")
    basis, points, weights = brep.patches[edge.half // 4].side(edge.half % 4)
    return data.add(_curve(basis, sides.get(edge.half) or data.add_points(points), weights))


def _add_shape(data: Instances, shape: Shape) -> str:
    axes = _add_axes(data, shape.point, shape.axis, frame(shape.axis)[0])
    return data.add(
        f"CYLINDRICAL_SURFACE('',{axes},{real(shape.radius)})" if isinstance(shape, Cylinder) else f"PLANE('',{axes})"
    )


def _add_axes(data: Instances, origin: Floats, z: Floats, x: Floats) -> str:
    return data.add(
        f"AXIS2_PLACEMENT_3D('',{data.add_points(origin)[0]},{_add_direction(data, z)},{_add_direction(data, x)})"
    )


def _add_direction(data: Instances, direction: Floats) -> str:
    return data.add(f"DIRECTION('',{aggregate(reals(direction))})")


def _curve(basis: Basis, points: list[str], weights: Floats | None, scale: float = 1.0) -> str:
    spline = f"{basis.degree},{aggregate(points)},\n.UNSPECIFIED.,.F.,.F."
    knots = f"{','.join(_knots(basis, scale))},.UNSPECIFIED."
    return _spline("CURVE", spline, knots, None if weights is None else aggregate(reals(weights)))


def _surface(patch: Patch, rows: list[list[str]]) -> str:
    (u_counts, u_knots), (v_counts, v_knots) = _knots(patch.u), _knots(patch.v)
    net = ",\n".join(map(aggregate, rows))
    spline = f"{patch.u.degree},{patch.v.degree},(\n{net}),\n.UNSPECIFIED.,.F.,.F.,.F."
    weights = None if patch.weights is None else aggregate(aggregate(reals(row)) for row in patch.weights)
    return _spline("SURFACE", spline, f"{u_counts},{v_counts},\n{u_knots},\n{v_knots},.UNSPECIFIED.", weights)


def _spline(kind: str, spline: str, knots: str, weights: str | None) -> str:
    """With weights it is a complex instance, whose parts go in alphabetical order, the underscore last."""
    if weights is None:
        return f"B_SPLINE_{kind}_WITH_KNOTS('',{spline},{knots})"
    parts = [f"BOUNDED_{kind}()", f"B_SPLINE_{kind}({spline})", f"B_SPLINE_{kind}_WITH_KNOTS({knots})", f"{kind}()"]
    parts += ["GEOMETRIC_REPRESENTATION_ITEM()", f"RATIONAL_B_SPLINE_{kind}({weights})", "REPRESENTATION_ITEM('')"]
    return "(" + "\n".join(sorted(parts)) + ")"


@lru_cache(maxsize=64)
def _knots(basis: Basis, scale: float = 1.0) -> tuple[str, str]:
    """The multiplicities, and the distinct knots."""
    knots, counts = np.unique(basis.knots, return_counts=True)
    return aggregate(map(str, counts.tolist())), aggregate(reals(scale * knots))
