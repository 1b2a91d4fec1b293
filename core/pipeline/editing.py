"""Work on a model that exists: closing the seams that edits opened, fitting some patches again, and measuring."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..beams.reshaping import reshaped
from ..brep.brep import Brep
from ..brep.patch import Patch
from ..fit.fitting import FitLimits, FitProblem
from ..layout.method import Draft
from ..layout.stages import Layout
from ..marks import Marks
from ..mesh.connectivity import border_half_edges
from ..prepare.inputs import Faces
from ..progress import Clock, Progress
from ..settings import Settings
from .free_form import conclude
from .methods import IMPLEMENTATIONS
from .preparing import adopt_quads, make_meter, prepare_part
from .search import Solution
from .stages import Stages


def adjust(
    vertices: ArrayLike,
    faces: Faces,
    settings: Settings,
    *,
    stored: Brep,
    quads: Layout,
    edited: Mapping[int, Patch],
    refit: tuple[int, ...] = (),
    marks: Marks | None = None,
    progress: Progress | None = None,
) -> Stages:
    """Rejoin the edited patches of a stored model, fit the patches `refit` again within their seams, and measure."""
    clock = Clock(progress)
    with clock.stage("prepare"):
        part, layout = adopt_quads(prepare_part(vertices, faces, settings, marks), quads)
        meter = make_meter(part)
    kept_edits = {number: patch.scaled(*part.inward) for number, patch in edited.items() if number not in refit}
    problem = FitProblem(part, layout, meter, FitLimits(), clock.tick)
    with clock.stage("fit"):
        fit = IMPLEMENTATIONS[layout.method]().fitting.adjust(problem, stored.scaled(*part.inward), kept_edits, refit)
    return conclude(part, Solution(Draft(layout=layout), fit), meter, clock)


def reshape_struts(quads: Layout, sections: tuple[Floats, ...]) -> Layout:
    """Move the mesh of a layout with struts so that they go through these sections. Raises SettingsError."""
    assert quads.beams and quads.cuts
    size = float(np.ptp(quads.vertices, axis=0).max())
    held = quads.cuts.primitives_at(quads.faces, len(quads.vertices)) >= 0
    held[border_half_edges(quads.faces)[0]] = True
    scaled = tuple(one / size for one in sections)
    vertices, beams = reshaped(quads.vertices / size, quads.faces, held, quads.beams.scaled(1 / size), scaled)
    return replace(quads, vertices=vertices * size, beams=beams.scaled(size))
