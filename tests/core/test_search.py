"""The search, with a layout or a fitter that goes wrong on purpose."""

from dataclasses import replace

import numpy as np
import pytest

import shapes
from mesh_to_nurbs.core import LayoutError, Marks, Settings, convert
from mesh_to_nurbs.core.errors import StuckError
from mesh_to_nurbs.core.fit.patch_fitting import PatchFitting
from mesh_to_nurbs.core.host.storage import dumps, loads
from mesh_to_nurbs.core.layout.voronoi import method as voronoi
from mesh_to_nurbs.core.layout.voronoi import planner
from mesh_to_nurbs.core.layout.voronoi.method import BeamMethod, VoronoiMethod
from mesh_to_nurbs.core.pipeline.convert import run_stages
from mesh_to_nurbs.core.pipeline.editing import adjust
from mesh_to_nurbs.core.pipeline.methods import IMPLEMENTATIONS, Implementation
from mesh_to_nurbs.core.pipeline.preparing import prepare_part
from mesh_to_nurbs.core.progress import Clock

SETTINGS = Settings(method="patches", patches=24)
RING, FACES = shapes.torus(around=32, across=12)
RING[:, 2] = np.maximum(RING[:, 2], 0.4 * np.sin(-np.pi / 6) + 1e-12)
FLAT = np.flatnonzero((RING[FACES, 2] < -0.1999).all(axis=1))


@pytest.fixture
def use(monkeypatch):
    def use(layout=VoronoiMethod, fitting=PatchFitting, method="patches"):
        monkeypatch.setitem(IMPLEMENTATIONS, method, lambda: Implementation(layout, fitting))

    return use


class StuckAtFeatures(VoronoiMethod):
    def lay_out(self, kept):
        if kept.features:
            raise StuckError("Stuck", kept.features.mesh.vertices[kept.features.held])
        return super().lay_out(kept)


class FoldedOnPlanes(PatchFitting):
    def finish(self):
        fit = super().finish()
        folded = np.flatnonzero(fit.brep.tags.flat)[:1]
        return replace(fit, folded=folded, fold_uv=np.zeros((len(folded), 2)))


def test_a_feature_that_blocks_the_layout_is_dropped_and_is_a_finding(use):
    use(StuckAtFeatures)
    report = convert(RING, FACES, SETTINGS).report
    (finding,) = report.findings
    assert not report.ok and not report.exact_faces
    assert finding.kind == "face" and "flat face" in finding.message and finding.position[2] == pytest.approx(-0.2)
    assert [(one.step, one.kept) for one in report.attempts] == [
        ("lay out", False),
        ("drop features at faults", False),
        ("fit roughly", False),
        ("finish the fit", True),
    ]
    assert report.attempts[0].outcome == "no valid layout" and "no valid layout" in str(report)


def test_the_aligned_method_gives_way_before_it_gives_up_a_large_flat(use):
    use(StuckAtFeatures, method="aligned")
    report = convert(RING, FACES, Settings(method="aligned", features="off"), marks=Marks(flat=FLAT)).report
    assert report.ok and len(report.exact_faces) == 1
    assert [one.step for one in report.attempts[:2]] == ["lay out", "fall back on another method"]


def test_a_dropped_mark_is_a_finding_of_every_later_run(use):
    use(StuckAtFeatures)
    arguments = {"vertices": RING, "faces": FACES, "settings": SETTINGS, "marks": Marks(flat=FLAT)}
    tiles = loads(dumps(run_stages(**arguments, until="tiles").regions("tiles")))
    quads = loads(dumps(run_stages(**arguments, tiles=tiles, until="quads").quads))
    fitted = run_stages(**arguments, quads=quads)
    rejoined = adjust(**arguments, stored=fitted.model.brep, quads=fitted.quads, edited={})
    for report in (fitted.report, rejoined.report):
        (finding,) = report.findings
        assert finding.kind == "mark" and finding.position[2] == pytest.approx(-0.2)


def test_a_fold_costs_its_feature_and_the_sound_model_wins(use):
    use(fitting=FoldedOnPlanes)
    report = convert(RING, FACES, SETTINGS).report
    assert [one.kind for one in report.findings] == ["face"] and report.attempts[-1].kept
    assert sum(one.step == "finish the fit" for one in report.attempts) > 1


def test_a_later_failure_leaves_the_best_model_with_its_own_notes(use):
    class OnlyOnce(VoronoiMethod):
        def lay_out(self, kept):
            if kept.omissions.dropped:
                raise LayoutError("Never again")
            return replace(super().lay_out(kept), rounded=0.01)

        def shorten_sides(self, draft):
            return None

    use(OnlyOnce, FoldedOnPlanes)
    report = convert(RING, FACES, SETTINGS).report
    assert [one.kind for one in report.findings] == ["fold"] and len(report.exact_faces) == 1
    assert report.notes == ("Rounded slits and blades narrower than 0.028.",)
    assert report.attempts[2].kept and report.attempts[-1].outcome == "no valid layout"


def test_struts_go_last_and_then_the_error_is_the_users(use):
    counts = []

    class Never(BeamMethod):
        def lay_out(self, kept):
            counts.append(len(kept.beams.struts))
            raise LayoutError("Never")

    use(Never, method="beams")
    with pytest.raises(LayoutError, match="Never"):
        convert(*shapes.torus(minor=0.2), Settings(method="beams"))
    assert counts[0] > 0 and counts[-1] == 0


def test_a_refinement_that_fails_leaves_the_draft_usable(monkeypatch):
    method = VoronoiMethod(prepare_part(RING, FACES, SETTINGS), Clock())
    draft = method.lay_out(method.find_features())
    pair = planner.pair_triangles

    def never_pair(*arguments):
        pairing = pair(*arguments)
        return replace(pairing, faulty=np.ones_like(pairing.faulty))

    with monkeypatch.context() as patched, pytest.raises(StuckError):
        patched.setattr(planner, "pair_triangles", never_pair)
        patched.setattr(planner, "_MOST_ATTEMPTS", 1)
        method.add_quads(draft, draft.layout.vertices[::50])
    assert np.array_equal(draft.planner.tiles().pairing, draft.previews["tiles"].pairing)


def test_sites_that_made_no_quads_still_start_the_next_layout(monkeypatch):
    def stuck(triangles, tiles):
        sites.append(tiles.vertices[tiles.sites])
        raise StuckError("Stuck")

    sites = []
    method = VoronoiMethod(prepare_part(RING, FACES, Settings(method="patches")), Clock())
    kept = method.find_features()
    draft = method.lay_out(kept)
    monkeypatch.setattr(voronoi, "pair_into_quads", stuck)
    for step in (lambda: method.add_quads(draft, draft.layout.vertices[::500]), lambda: method.lay_out(kept)):
        with pytest.raises(StuckError):
            step()
    assert len(sites[1]) >= len(sites[0]) > len(draft.previews["tiles"].sites)


def test_a_stage_that_fails_is_counted():
    clock = Clock()
    with pytest.raises(LayoutError), clock.stage("tiles"):
        raise LayoutError("Stuck")
    assert list(clock.seconds) == ["tiles"]
