"""What STEP and IGES both write: trimmed faces with their parameter curves, sorted into bodies."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, record
from ..brep.bodies import Body, bodies
from ..brep.bounds import control_box
from ..brep.brep import Brep
from ..brep.faces import boundary
from ..brep.revolved import Cone
from ..mesh.frames import frame
from ..solid.chart import Chart
from ..solid.curves import EllipticArc, Line, SplineCurve, samples
from ..solid.from_brep import traced_solid
from ..solid.shells import faces_of_uses, solid_bodies
from ..solid.solid import Face, Solid
from ..solid.spline_surface import SplineSurface
from ..solid.surfaces import Elementary, Surface
from ..solid.traces import face_traces
from .text import resolution

_ACCURACY = 5e-8  # of the longest side, for parameter curves


@record
class PlacedFace:
    """A face as a file has it. On a surface of revolution, u starts from `x`, which is where the face does."""

    surface: Surface
    x: Floats
    loops: tuple[Ints, ...]
    traces: dict[int, SplineCurve]  # by use, and none on a plane
    has_outer_loop: bool = True


@record
class Exchange:
    solid: Solid
    bodies: list[Body]  # whose shells hold faces
    box: Floats  # (2, 3)
    resolution: float
    known_traces: dict[int, SplineCurve]

    @classmethod
    def of(cls, model: Brep | Solid) -> "Exchange":
        if isinstance(model, Solid):
            box = solid_box(model)
            return cls(model, solid_bodies(model), box, resolution(box, has_gaps=True), {})
        outline = boundary(model)
        solid, traces = traced_solid(model, outline)
        box = np.array(control_box(model))
        has_gaps = not all(primitive.is_flat for primitive in model.tags.primitives)
        parts = [body.renumbered(outline.face_of) for body in bodies(model)]
        return cls(solid, parts, box, resolution(box, has_gaps), traces)

    @cached_property
    def sides(self) -> list[list[int]]:
        """The faces that use each edge forwards and backwards, or -1."""
        return list(faces_of_uses(self.solid).tolist())

    @cached_property
    def faces(self) -> list[PlacedFace]:
        return [self._placed(face) for face in self.solid.faces]

    def _placed(self, face: Face) -> PlacedFace:
        surface = face.surface
        if surface.is_flat:
            assert not isinstance(surface, SplineSurface)
            return PlacedFace(surface, frame(surface.axis)[0], face.loops, {})
        uses = np.concatenate(face.loops).tolist()
        if all(use in self.known_traces for use in uses):
            traces = {use: self.known_traces[use] for use in uses}
        else:
            traces = face_traces(self.solid, face, _ACCURACY * np.ptp(self.box, axis=0).max())
        if isinstance(surface, SplineSurface):
            return PlacedFace(surface, np.zeros(3), face.loops, traces)
        return _turned_to_start(surface, face.loops, traces)


def solid_box(solid: Solid) -> Floats:
    """Return the lowest and highest coordinates (2, 3) of the edges, and of the patches' control points."""
    points = [solid.vertices]
    points += [edge.curve.at(samples(edge.curve)) for edge in solid.edges if not isinstance(edge.curve, Line)]
    points += [
        face.surface.patch.points.reshape(-1, 3) for face in solid.faces if isinstance(face.surface, SplineSurface)
    ]
    everywhere = np.concatenate(points)
    return np.array([everywhere.min(axis=0), everywhere.max(axis=0)])


def _turned_to_start(surface: Elementary, loops: tuple[Ints, ...], traces: dict[int, SplineCurve]) -> PlacedFace:
    """Turn the surface so that the face's u starts at 0. A cone is also placed where the face is widest."""
    outer = [traces[use].at(samples(traces[use]))[:: -1 if use % 2 else 1] for use in loops[0].tolist()]
    uv = np.concatenate(outer)
    origin = np.array([uv[:, 0].min(), uv[:, 1].max() if isinstance(surface, Cone) else 0.0])
    is_open = not Chart(surface).poles and abs(uv[-1, 0] - uv[0, 0]) > np.pi
    if isinstance(surface, Cone):
        radius = surface.radius + origin[1] * np.tan(surface.angle)
        surface = replace(surface, point=surface.point + origin[1] * surface.axis, radius=float(radius))
    x = np.array([np.cos(origin[0]), np.sin(origin[0])]) @ frame(surface.axis)
    return PlacedFace(surface, x, loops, {use: one.scaled(1.0, -origin) for use, one in traces.items()}, not is_open)


def from_its_start(arc: EllipticArc) -> EllipticArc:
    """Return the same arc with a start from 0 to 2 π, which for a circle is 0."""
    if not arc.is_circular:
        return replace(arc, start=arc.start % (2 * np.pi))
    cos, sin = np.cos(arc.start), np.sin(arc.start)
    return replace(arc, axes=np.array([[cos, sin], [-sin, cos]]) @ arc.axes, start=0.0)
