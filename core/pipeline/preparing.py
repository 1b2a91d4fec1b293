"""From the user's arrays, and from the stages of an earlier run, to the part's coordinates."""

from dataclasses import replace

from numpy.typing import ArrayLike

from ..features.checked_marks import CheckedMarks, points_on_walls
from ..layout.part import Part
from ..layout.stages import Layout
from ..marks import Marks
from ..measure.deviations import DeviationMeter
from ..mesh.geometry import enclosed_volume
from ..methods import METHODS, ORIGINAL_METHOD, choose_method
from ..prepare.inputs import Faces
from ..prepare.prepare import Mended, mend, prepare_mended
from ..prepare.working_mesh import WallSearch
from ..settings import DEFAULT_TOLERANCE, Settings


def prepare_part(
    vertices: ArrayLike, faces: Faces, settings: Settings, marks: Marks | None = None, mended: Mended | None = None
) -> Part:
    """Check, mend and normalise the input. A mesh that is its own cage gives way to its subdivision surface.

    `mended` is what `mend` has made of the same input, if it has run. Raises MeshError or SettingsError.
    """
    settings = replace(settings, method=choose_method(vars(settings)))
    method = METHODS[settings.method]
    marks = marks or Marks()
    cage = None
    is_own_cage = method.takes_cage and marks.cage is None  # an empty one will do beside stored quads
    if method.takes_cage:
        from ..layout.cage.input import checked_cage, subdivide_own_cage  # no other method waits for it to load

        if marks.cage:
            cage = checked_cage(*marks.cage)
        elif is_own_cage:
            cage, vertices, faces, marks = subdivide_own_cage(vertices, faces, marks)
            settings = replace(settings, features="off")
    if not method.reads("patches"):
        settings = replace(settings, patches=None)

    mended = mended or mend(vertices, faces, settings)
    centre, size = mended.log.centre, mended.log.size
    asked = settings.tolerance_for(size)
    walls = WallSearch((points_on_walls(marks, vertices) - centre) / size, asked and asked / size)
    wants_walls = settings.features == "auto" or marks.on_walls is not None
    prepared = prepare_mended(
        mended, walls if wants_walls and method.reads("features") and not method.takes_cage else None
    )
    target = asked / prepared.size if asked else max(DEFAULT_TOLERANCE, prepared.roughness)
    has_count = any(getattr(settings, name) for name in method.counts)
    part = Part(
        settings=settings,
        prepared=prepared,
        marks=CheckedMarks.of(marks, vertices, faces, prepared.centre, prepared.size, prepared.moved),
        cage=None,
        is_own_cage=is_own_cage,
        target_tolerance=target,
        tolerance=target if asked or not has_count else None,
    )
    factor, shift = part.inward
    return replace(part, cage=replace(cage, vertices=cage.vertices * factor + shift)) if cage else part


def adopt_quads(part: Part, quads: Layout) -> tuple[Part, Layout]:
    """Bring stored quads into the part's coordinates. If the user has reshaped them, they stand for the given mesh."""
    layout = quads.scaled(*part.inward)
    if not layout.method:  # release 0.1.0 left both of these to the settings
        method = METHODS[part.settings.method].fallback or part.settings.method
        layout = replace(layout, method=method, tags=replace(layout.tags, in_blocks=method != ORIGINAL_METHOD))
    if layout.beams and layout.beams.reshaped:
        volume = part.prepared.volume and enclosed_volume(layout.vertices, layout.faces)
        prepared = replace(part.prepared, given_vertices=layout.vertices, given_faces=layout.faces, volume=volume)
        part = replace(part, prepared=prepared)
    return part, layout


def make_meter(part: Part) -> DeviationMeter:
    """Make the meter that measures models against the given mesh."""
    return DeviationMeter(part.prepared.given.closest)
