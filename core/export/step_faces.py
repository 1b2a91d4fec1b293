"""The faces of a STEP file, with their surfaces, edges and vertices (ISO 10303-42 and -511)."""

from collections import Counter
from functools import cache, lru_cache, partial
from typing import assert_never

import numpy as np

from ..arrays import Floats, cross, norm, unit
from ..brep.basis import Basis
from ..brep.patch import Patch
from ..brep.primitives import Cylinder, Plane
from ..brep.revolved import Cone, Sphere, Torus
from ..solid.curves import Curve, EllipticArc, Line, SplineCurve
from ..solid.spline_surface import SplineSurface
from ..solid.surfaces import Elementary
from .exchange import Exchange, from_its_start
from .face_styles import face_names
from .part21 import Instances, aggregate, logical
from .text import real, reals

Interval = tuple[float, float]  # the start and the length of a curve's parameter along its edge
_UNIT = 0.0, 1.0
_PARAMETER_SPACE = (
    "(GEOMETRIC_REPRESENTATION_CONTEXT(2) PARAMETRIC_REPRESENTATION_CONTEXT() REPRESENTATION_CONTEXT('','2D'))"
)


def add_faces(data: Instances, exchange: Exchange) -> list[str]:
    """Add every face with its geometry, and return their names.

    The faces of an inward shell are reversed, since a closed shell of STEP faces outward.
    """
    surfaces = []
    sides: dict[bytes, list[str]] = {}  # the control points that edges can share with patches
    for face in exchange.faces:
        if not isinstance(face.surface, SplineSurface):
            surfaces.append(_add_elementary(data, face.surface, face.x))
            continue
        patch = face.surface.patch
        names = data.add_points(patch.points)
        width = patch.v.size
        rows = [names[start : start + width] for start in range(0, len(names), width)]
        surfaces.append(data.add(_surface(patch, rows)))
        for end in (0, -1):
            for points, own in ((patch.points[end], rows[end]), (patch.points[:, end], [row[end] for row in rows])):
                sides[points.tobytes()] = own
                sides[points[::-1].tobytes()] = own[::-1]
    edges = _add_edges(data, exchange, surfaces, sides)

    shells = (shell for body in exchange.bodies for shell in (body.outer, *body.voids))
    inward = {face for shell in shells if shell.inward for face in shell.members.tolist()}
    labels = face_names([face.surface for face in exchange.faces])
    faces = []
    for number, (face, surface) in enumerate(zip(exchange.faces, surfaces, strict=True)):
        outward = number not in inward
        bounds: list[str] = []
        for outline in face.loops:
            uses = [f"ORIENTED_EDGE('',*,*,{edges[use // 2]},{logical(use % 2 == 0)})" for use in outline.tolist()]
            loop = data.add(f"EDGE_LOOP('',{aggregate(map(data.add, uses))})")
            kind = "FACE_OUTER_BOUND" if not bounds and face.has_outer_loop else "FACE_BOUND"
            bounds.append(data.add(f"{kind}('',{loop},{logical(outward)})"))
        sense = logical(outward == face.surface.same_sense)
        faces.append(data.add(f"ADVANCED_FACE('{labels[number]}',{aggregate(bounds)},{surface},{sense})"))
    return faces


def _add_edges(data: Instances, exchange: Exchange, surfaces: list[str], sides: dict[bytes, list[str]]) -> list[str]:
    """Each edge comes with its pcurves on curved faces, so that no reader has to find them by projection."""
    add_plane = cache(partial(data.add, _PARAMETER_SPACE))  # a context that nothing uses is an error

    @cache
    def add_pcurve(basis: Basis, uv: bytes, interval: Interval) -> str:
        points = [
            data.add(f"CARTESIAN_POINT('',{aggregate(reals(point))})") for point in np.frombuffer(uv).reshape(-1, 2)
        ]
        curve = data.add(_curve(basis, points, None, interval))
        return data.add(f"DEFINITIONAL_REPRESENTATION('',({curve}),{add_plane()})")

    vertices = [data.add(f"VERTEX_POINT('',{point})") for point in data.add_points(exchange.solid.vertices)]
    edges = []
    for number, (edge, faces) in enumerate(zip(exchange.solid.edges, exchange.sides, strict=True)):
        curve, interval = _add_curve(data, edge.curve, sides)
        pcurves = []
        for use, face in enumerate(faces, 2 * number):
            if face >= 0 and (trace := exchange.faces[face].traces.get(use)):
                own = add_pcurve(trace.basis, trace.points.tobytes(), interval)
                pcurves.append(data.add(f"PCURVE('',{surfaces[face]},{own})"))
        if pcurves:
            kind = "SEAM_CURVE" if faces[0] == faces[1] else "SURFACE_CURVE"
            curve = data.add(f"{kind}('',{curve},{aggregate(pcurves)},.CURVE_3D.)")
        edges.append(data.add(f"EDGE_CURVE('',{vertices[edge.ends[0]]},{vertices[edge.ends[1]]},{curve},.T.)"))
    return edges


def _add_curve(data: Instances, curve: Curve, sides: dict[bytes, list[str]]) -> tuple[str, Interval]:
    match curve:
        case Line():
            start, end = curve.ends
            vector = data.add(f"VECTOR('',{_add_direction(data, unit(end - start))},1.)")
            return data.add(f"LINE('',{data.add_points(start)[0]},{vector})"), (0.0, float(norm(end - start)))
        case EllipticArc():
            arc = from_its_start(curve)
            axes = _add_axes(data, arc.centre, cross(*arc.axes), arc.axes[0])
            kind, radii = ("CIRCLE", arc.radii[:1]) if arc.is_circular else ("ELLIPSE", arc.radii)
            return data.add(f"{kind}('',{axes},{','.join(reals(radii))})"), (arc.start, arc.sweep)
        case SplineCurve():
            points = sides.get(curve.points.tobytes()) or data.add_points(curve.points)
            return data.add(_curve(curve.basis, points, curve.weights)), _UNIT
        case _:
            assert_never(curve)


def _add_elementary(data: Instances, surface: Elementary, x: Floats) -> str:
    axes = _add_axes(data, surface.point, surface.axis, x)
    match surface:
        case Plane():
            return data.add(f"PLANE('',{axes})")
        case Cylinder():
            return data.add(f"CYLINDRICAL_SURFACE('',{axes},{real(surface.radius)})")
        case Cone():
            return data.add(f"CONICAL_SURFACE('',{axes},{real(surface.radius)},{real(surface.angle)})")
        case Sphere():
            return data.add(f"SPHERICAL_SURFACE('',{axes},{real(surface.radius)})")
        case Torus():
            fields = f"'',{axes},{real(surface.radius)},{real(surface.tube)}"
            if surface.radius < surface.tube:  # it cuts itself, and the face is on the outer part
                return data.add(f"DEGENERATE_TOROIDAL_SURFACE({fields},.T.)")
            return data.add(f"TOROIDAL_SURFACE({fields})")
        case _:
            assert_never(surface)


def _add_axes(data: Instances, origin: Floats, z: Floats, x: Floats) -> str:
    return data.add(
        f"AXIS2_PLACEMENT_3D('',{data.add_points(origin)[0]},{_add_direction(data, z)},{_add_direction(data, x)})"
    )


def _add_direction(data: Instances, direction: Floats) -> str:
    return data.add(f"DIRECTION('',{aggregate(reals(direction))})")


def _curve(basis: Basis, points: list[str], weights: Floats | None, interval: Interval = _UNIT) -> str:
    spline = f"{basis.degree},{aggregate(points)},\n.UNSPECIFIED.,.F.,.F."
    knots = f"{','.join(_knots(basis, interval))},.UNSPECIFIED."
    return _spline("CURVE", spline, knots, None if weights is None else aggregate(reals(weights)))


def _surface(patch: Patch, rows: list[list[str]]) -> str:
    u_counts, u_knots = _knots(patch.u)
    v_counts, v_knots = _knots(patch.v)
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


@lru_cache(maxsize=1024)
def _knots(basis: Basis, interval: Interval = _UNIT) -> tuple[str, str]:
    """The multiplicities, and the distinct knots."""
    counts = Counter(basis.knots)
    return aggregate(map(str, counts.values())), aggregate(reals(interval[0] + interval[1] * basis.breaks))
