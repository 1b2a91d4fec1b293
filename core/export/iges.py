"""IGES 5.3: B-rep solids (entity 186) and open shells (514), or loose B-spline surfaces (128)."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, cross
from ..brep.basis import Basis
from ..brep.bodies import Shell, bodies
from ..brep.bounds import control_box
from ..brep.brep import Brep
from ..brep.faces import Boundary, Edge, boundary
from ..brep.patch import Patch
from ..brep.shapes import Cylinder, Shape, frame
from ..errors import ExportError
from .iges_sections import DEFINITION, DEPENDENT, DEPENDENT_LIST, IN_PARAMETER_SPACE, INDEPENDENT, MOST_LINES, Entities
from .text import real, reals, resolution


def iges_file(brep: Brep, units: str, name: str, file_name: str, loose: bool) -> Iterator[str]:
    entities = Entities()
    if loose:
        for patch in brep.patches:
            entities.add(128, _surface(patch), INDEPENDENT)
    else:
        _add_bodies(entities, brep)
    if entities.line_count > MOST_LINES:
        raise ExportError("The model has more control points than an IGES file can hold. Write STEP instead.")
    return entities.file(name, file_name, units, resolution(brep), float(np.abs(control_box(brep)).max()))


def _add_bodies(entities: Entities, brep: Brep) -> None:
    model = boundary(brep)
    for body in bodies(brep):
        outer = _add_shell(entities, brep, model, body.outer)
        if body.outer.closed:
            # As in STEP, every closed shell faces away from what it encloses, and a void uses its shell reversed.
            voids = [field for void in body.voids for field in (_add_shell(entities, brep, model, void), "0")]
            entities.add(186, [outer, "1", str(len(body.voids)), *voids], INDEPENDENT)


def _add_shell(entities: Entities, brep: Brep, model: Boundary, shell: Shell) -> str:
    patches = set(shell.patches.tolist())
    faces = [face for face in model.faces if face.patch in patches]
    edges = np.unique(model.edge_of[[half for face in faces for loop in face.loops for half in loop]]).tolist()
    edge_list = _add_edge_list(entities, brep, [model.edges[edge] for edge in edges])
    place = {edge: str(number) for number, edge in enumerate(edges, 1)}

    def use(half: int, on_patch: bool, backwards: bool) -> list[str]:
        """An edge in a loop, with its trace in a patch's (u, v), running the way the edge does."""
        along = bool(model.forward[half])
        fields = ["0", edge_list, place[model.edge_of[half]], str(int(along != backwards))]
        if not on_patch:
            return [*fields, "0"]
        basis, uv = model.trace(brep, half)
        curve = _curve(basis, np.pad(uv, ((0, 0), (0, 1))), None, planar=True)
        return [*fields, "1", "1", entities.add(126, curve, IN_PARAMETER_SPACE)]

    fields = [str(len(faces))]
    for face in faces:
        # Loops go by the surface's own normal, which in a hole points into the material.
        own = face.surface
        hole = isinstance(own, Cylinder) and own.hole
        surface = entities.add(128, _surface(own)) if isinstance(own, Patch) else _add_shape(entities, own)
        loops = []
        for loop in face.loops:
            uses = [field for half in loop[:: -1 if hole else 1] for field in use(half, isinstance(own, Patch), hole)]
            loops.append(entities.add(508, [str(len(loop)), *uses], form=1))
        bounded = entities.add(510, [surface, str(len(loops)), str(int(face.has_outer_loop)), *loops], form=1)
        fields += [bounded, str(int(shell.inward == hole))]
    status, form = (DEPENDENT, 1) if shell.closed else (INDEPENDENT, 2)
    return entities.add(514, fields, status, form)


def _add_edge_list(entities: Entities, brep: Brep, edges: list[Edge]) -> str:
    corners, place = np.unique(np.ravel([edge.ends for edge in edges]), return_inverse=True)
    vertex_list = entities.add(502, [str(len(corners)), *reals(brep.corners[corners])], DEPENDENT_LIST, form=1)
    fields = [str(len(edges))]
    for edge, (start, end) in zip(edges, (place.reshape(-1, 2) + 1).tolist(), strict=True):
        fields += [_add_curve(entities, brep, edge), vertex_list, str(start), vertex_list, str(end)]
    return entities.add(504, fields, DEPENDENT_LIST, form=1)


def _add_curve(entities: Entities, brep: Brep, edge: Edge) -> str:
    if arc := edge.arc:
        placement = np.column_stack([arc.start, cross(arc.axis, arc.start), arc.axis, arc.centre])
        sweep = 0.0 if edge.ends[0] == edge.ends[1] else arc.sweep
        numbers = arc.radius * np.array([0, 0, 0, 1, 0, np.cos(sweep), np.sin(sweep)])
        return entities.add(100, reals(numbers), matrix=entities.add(124, reals(placement), INDEPENDENT))
    if edge.straight:
        return entities.add(110, reals(brep.corners[list(edge.ends)]))
    return entities.add(126, _curve(*brep.patches[edge.half // 4].side(edge.half % 4)))


def _add_shape(entities: Entities, shape: Shape) -> str:
    point = entities.add(116, [*reals(shape.point), "0"])
    axis, start = (entities.add(123, reals(way), DEFINITION) for way in (shape.axis, frame(shape.axis)[0]))
    if isinstance(shape, Cylinder):
        return entities.add(192, [point, axis, real(shape.radius), start], form=1)
    return entities.add(190, [point, axis, start], form=1)


def _curve(basis: Basis, points: Floats, weights: Floats | None, planar: bool = False) -> list[str]:
    """`planar` says that it lies in the plane z = 0."""
    flags = [str(int(planar)), "0", str(int(weights is None)), "0"]  # planar, closed, polynomial, periodic
    numbers = [*reals(basis.knots), *_weights(weights, basis.size), *reals(points), "0.0", "1.0"]
    return [str(basis.size - 1), str(basis.degree), *flags, *numbers, *reals((0.0, 0.0, float(planar)))]


def _surface(patch: Patch) -> list[str]:
    u, v = patch.u, patch.v
    flags = ["0", "0", str(int(patch.weights is None)), "0", "0"]  # closed in u and v, polynomial, periodic in both
    weights, points = _weights(patch.weights, u.size * v.size), reals(patch.points.transpose(1, 0, 2))
    numbers = [*reals(u.knots + v.knots), *weights, *points]
    return [*map(str, (u.size - 1, v.size - 1, u.degree, v.degree)), *flags, *numbers, "0.0", "1.0", "0.0", "1.0"]


def _weights(weights: Floats | None, count: int) -> list[str]:
    return ["1.0"] * count if weights is None else reals(weights.T)
