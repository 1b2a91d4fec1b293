import numpy as np
import pytest

import shapes
from mesh_to_nurbs.core import Settings
from mesh_to_nurbs.core.brep.assemble import side_points
from mesh_to_nurbs.core.brep.brep import Brep
from mesh_to_nurbs.core.brep.detail import Detail
from mesh_to_nurbs.core.brep.topology import QuadTopology
from mesh_to_nurbs.core.fit.joints import FAMILIES
from mesh_to_nurbs.core.fit.network import Network
from mesh_to_nurbs.core.fit.solvers import Solver
from mesh_to_nurbs.core.fit.space import Space
from mesh_to_nurbs.core.measure.seams import measure_seams
from mesh_to_nurbs.core.pipeline import convert


def trapezohedron(valence):
    """Two corners of that valence, and all others of valence 3."""
    k, ring = np.arange(valence), 2 * valence
    upper = np.column_stack([np.full(valence, ring), 2 * k, 2 * k + 1, (2 * k + 2) % ring])
    lower = np.column_stack([np.full(valence, ring + 1), (2 * k + 3) % ring, (2 * k + 2) % ring, 2 * k + 1])
    return QuadTopology.from_quads(np.concatenate([upper, lower]))


@pytest.mark.parametrize("solver", ["global", "local"])
@pytest.mark.parametrize("valence", [3, 4, 5, 6, 8, 11])
def test_any_member_of_the_space_is_watertight_and_smooth(valence, solver):
    topology, random = trapezohedron(valence), np.random.default_rng(valence)
    count, corners = len(topology.quads), topology.corner_count
    angles, even = 2 * np.pi / topology.valence[topology.quads.ravel()], np.ones(4 * count, bool)
    network = Network(topology, FAMILIES["g1"], angles, even, np.zeros(corners, bool), Detail.none(count))
    space, patches = Space(network, random.integers(0, 3, count), np.arange(count), np.ones(count)), [None] * count
    space.scatter(Solver(space, solver)(random.normal(size=(3, space.control_count))), patches)
    brep = Brep(tuple(patches), topology)
    sides = side_points(brep, 17)
    assert np.abs(sides - sides[topology.twin, ::-1]).max() < 1e-10 * np.abs(sides).max()
    assert measure_seams(brep).degrees.max() < 1e-6


def test_c0_is_the_papers_patch_and_both_solvers_agree():
    torus = shapes.torus()
    results = [convert(*torus, Settings(patches=30, continuity="c0", solver=kind)) for kind in ("global", "local")]
    for result in results:
        bases = {basis for patch in result.model.brep.patches for basis in (patch.u, patch.v)}
        assert [(basis.degree, basis.knots) for basis in bases] == [(3, (0, 0, 0, 0, 1 / 3, 2 / 3, 1, 1, 1, 1))]
        assert result.report.ok and result.report.mesh_to_model.mean < 0.001 * torus.size
    assert results[1].report.mesh_to_model.mean == pytest.approx(results[0].report.mesh_to_model.mean, rel=0.3)
