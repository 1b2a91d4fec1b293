"""Work on a model that exists: closing the seams that edits opened, fitting some patches again, and measuring."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints
from .attempts import fit
from .beams.reshaping import reshaped
from .brep.basis import Basis
from .brep.brep import Brep
from .brep.patch import Patch
from .fit.element import CELLS
from .fit.exactness import Condition, inexact_halves
from .fit.fitter import Fitter
from .fit.joints import Family
from .fit.network import Network
from .fit.refinement import HIGHEST_LEVEL
from .fit.sheet_fit import rejoined
from .fit.solvers import Solver, conjugate_gradients
from .fit.space import Space
from .job import Faces, Job, Stages
from .layout.stages import Layout
from .marks import Marks
from .measure.inspection import Inspection
from .mesh.connectivity import border_half_edges
from .progress import Progress
from .settings import Settings

_EDIT_WEIGHT = 300.0  # of a sample that the user moved, beside one that stayed
_STEPS = 150


def rejoin(network: Network, stored: Brep, seen: dict[int, Patch], held: Sequence[Condition] = ()) -> Brep:
    """The model with whole seams that is nearest to the patches `seen`. Missing ones come back from `stored`.

    What the user moved counts for more than what stayed, and only the patches round an edit give way. What is
    `held` on a shape stays there.
    """
    quads, family = stored.topology.quads, network.family
    edited = np.array([number for number, patch in seen.items() if patch is not stored.patches[number]], dtype=np.int64)
    if not len(edited):
        return stored
    levels, patches = _levels(stored, family), list(stored.patches)
    space = Space(network, levels, np.flatnonzero(np.isin(quads, quads[edited]).any(axis=1)), np.ones(len(quads)))
    wanted = Brep(tuple(seen.get(number, patch) for number, patch in enumerate(patches)), stored.topology)
    shifts = (
        wanted.evaluate(space.sample_patch, space.sample_uv)[0]
        - stored.evaluate(space.sample_patch, space.sample_uv)[0]
    ).T
    moved = np.linalg.norm(shifts, axis=0)
    weight = space.sample_weight * (1 + _EDIT_WEIGHT * np.minimum(10 * moved / (moved.max() or 1.0), 1))

    def stiffness(movement: Floats) -> Floats:
        return space.spread(weight * space.sample(movement)) + 100 * space.fairing(movement)

    solver = Solver(space, "global", held)
    controls = solver.restore(space.gather(patches))
    controls += conjugate_gradients(stiffness, solver, space.spread(weight * shifts), _STEPS)
    space.scatter(solver.restore(controls), patches)
    return Brep(tuple(patches), stored.topology, stored.features)


def adjust(
    vertices: ArrayLike,
    faces: Faces,
    settings: Settings,
    *,
    stored: Brep,
    quads: Layout,
    seen: dict[int, Patch],
    refit: tuple[int, ...] = (),
    marks: Marks | None = None,
    progress: Progress | None = None,
) -> Stages:
    """Rejoin the edits in `seen`, fit the patches `refit` again with their outer seams kept, and measure."""
    job = Job(vertices, faces, settings, marks, progress)
    layout, brep = job.adopt(quads), stored.scaled(*job.inward)
    kept = {
        number: patch.scaled(*job.inward)
        for number, patch in seen.items()
        if number not in refit and patch is not stored.patches[number]
    }
    if settings.method == "sheet":
        look = fit(job, layout) if refit else Inspection.of(rejoined(brep, kept), job.gauge, job.tolerance)
        return job.conclude(look, layout)
    with job.clock.stage("fit"):
        fitter = job.fitter(layout, "g1" if stored.patches[0].u.degree == 4 else "c0")[0]
        unpinned = replace(fitter.network, pinned=np.zeros_like(fitter.network.pinned))
        brep = rejoin(unpinned, brep, kept, fitter.conditions)
        if refit:
            _resume(fitter, brep)
            refinement = job.refinement(fitter, layout, np.isin(np.arange(len(brep.patches)), refit))
            inspection = refinement.finish(refinement.first_look())
        else:
            inspection = Inspection.of(brep, job.gauge, job.tolerance)
            inspection = replace(inspection, inexact=inexact_halves(brep, fitter.conditions) // 4)
    return job.conclude(inspection, layout)


def with_sections(quads: Layout, sections: tuple[Floats, ...]) -> Layout:
    """The same quads, on a mesh whose struts go through these sections."""
    assert quads.beams and quads.cuts
    size, cuts = float(np.ptp(quads.vertices, axis=0).max()), quads.cuts
    held = cuts.shapes_at(quads.faces, len(quads.vertices)) >= 0
    held[border_half_edges(quads.faces)[0]] = True
    scaled = tuple(one / size for one in sections)
    vertices, beams = reshaped(quads.vertices / size, quads.faces, held, quads.beams.scaled(1 / size), scaled)
    return replace(quads, vertices=vertices * size, beams=beams.scaled(size))


def _resume(fitter: Fitter, brep: Brep) -> None:
    fitter.patches, fitter.levels = list(brep.patches), _levels(brep, fitter.network.family)
    nearest = [np.arange((CELLS << level) + 1) >> level for level in fitter.levels]
    fitter.faces = [grid[np.ix_(rows, rows)] for grid, rows in zip(fitter.faces, nearest, strict=True)]


def _levels(brep: Brep, family: Family) -> Ints:
    level_of: dict[Basis, int] = {family.basis(level): level for level in range(HIGHEST_LEVEL + 1)}
    return np.array([level_of[patch.u] for patch in brep.patches])
