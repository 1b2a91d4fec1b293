"""A second layout changes only the quads at fault, and its fit only the patches round them."""

import numpy as np
import pytest

import symmetric
from mesh_to_nurbs.core import Settings
from mesh_to_nurbs.core.arrays import norm
from mesh_to_nurbs.core.fit.cage.fitting import CageFitting
from mesh_to_nurbs.core.fit.cage.mending import Mending
from mesh_to_nurbs.core.fit.fitting import FitLimits, FitProblem
from mesh_to_nurbs.core.layout.aligned.matching import match_quads
from mesh_to_nurbs.core.layout.aligned.method import AlignedMethod
from mesh_to_nurbs.core.measure.deviations import DeviationMeter
from mesh_to_nurbs.core.measure.seams import measure_seams
from mesh_to_nurbs.core.pipeline.mirroring import find_sector
from mesh_to_nurbs.core.pipeline.preparing import prepare_part
from mesh_to_nurbs.core.progress import Clock
from shapes import truss


def corners_of(layout):
    return layout.vertices[layout.sites][layout.topology.quads]


def middles_of(brep):
    return brep.evaluate(np.arange(len(brep.patches)), np.full((len(brep.patches), 2), 0.4))[0]


@pytest.mark.parametrize("symmetry", ["off", "y"])
def test_more_quads_at_one_place_leave_the_rest_of_the_model_as_it_was(symmetry):
    mesh = truss(genus=4) if symmetry == "off" else symmetric.frame()
    part = prepare_part(*mesh, Settings(method="aligned", features="off", symmetry=symmetry, tolerance="0.3%"))
    if symmetry == "y":
        part = find_sector(part, Clock())
    method, meter = AlignedMethod(part, Clock()), DeviationMeter(part.mesh.closest)
    first = method.lay_out(method.find_features())
    place = corners_of(first.layout)[len(first.layout.corners) // 2].mean(axis=0)
    drafts, fitting, fits = [first, method.add_quads(first, place[None])], None, []
    for draft in drafts:
        problem = FitProblem(part, draft.layout, meter, FitLimits(), lambda: None)
        fitting = CageFitting(problem, fitting)
        fits.append(fitting.finish())

    before, after = (corners_of(draft.layout) for draft in drafts)
    source = match_quads(before, after)
    assert len(after) > len(before)
    assert source[norm(after.mean(axis=1) - place).argmin()] < 0
    is_near = source < 0
    for _ in range(7):
        is_near = drafts[1].layout.topology.touching(is_near)
    far = np.flatnonzero(~is_near)
    assert len(far)
    assert middles_of(fits[1].brep)[far] == pytest.approx(middles_of(fits[0].brep)[source[far]], abs=1e-12)
    assert not any(fits[1].score(part.tolerance))
    assert measure_seams(fits[1].brep).degrees.max() < 0.01


def test_an_edge_that_an_earlier_fit_made_is_still_reported(monkeypatch):
    def with_a_kink(mending, fit, cage, weights):
        halves = np.isin(np.arange(len(cage.is_sharp)), [0, cage.topology.twin[0]])
        return cage.with_creases(halves), weights

    part = prepare_part(*truss(genus=1), Settings(method="aligned", features="off", symmetry="off", tolerance="0.1%"))
    method = AlignedMethod(part, Clock())
    layout = method.lay_out(method.find_features()).layout
    problem = FitProblem(part, layout, DeviationMeter(part.mesh.closest), FitLimits(rounds=1), lambda: None)
    with monkeypatch.context() as patched:
        patched.setattr(Mending, "strike", with_a_kink)
        first = CageFitting(problem, None)
        assert len(first.finish().kinks) == 2
    assert len(CageFitting(problem, first).finish().kinks) == 2
