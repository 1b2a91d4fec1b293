"""What becomes of a symmetric part when its sector cannot be laid out, or cannot be fitted soundly."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import shapes
from cad import Cad
from mesh_to_nurbs.core import Settings, convert
from mesh_to_nurbs.core.errors import LayoutError
from mesh_to_nurbs.core.pipeline import free_form
from mesh_to_nurbs.core.pipeline.methods import IMPLEMENTATIONS
from mesh_to_nurbs.core.symmetry.sector import Sector
from symmetric import posed

SETTINGS = Settings(method="aligned", features="off", tolerance="1.5%")


def upright_pebble():
    """Symmetric in the plane y = 0 alone."""
    vertices, faces = shapes.sphere(divisions=8)
    x, y, z = vertices.T
    return np.column_stack([x + 0.2 * z**2, 0.75 * y, 0.6 * z + 0.15 * y**2 + 0.1 * x**3]), faces


@pytest.fixture(scope="module")
def pebble():
    vertices, faces = upright_pebble()
    return posed(vertices, 4)[0], faces


def fell_back(made):
    return any("found no sound model" in note for note in made.report.notes)


def refuse_sectors(monkeypatch, *methods):
    for name in methods:

        class Refusing(IMPLEMENTATIONS[name]().layout):
            def lay_out(self, kept):
                if isinstance(self.part, Sector):
                    raise LayoutError("No layout of a sector")
                return super().lay_out(kept)

        monkeypatch.setitem(IMPLEMENTATIONS, name, partial(IMPLEMENTATIONS[name]()._replace, layout=Refusing))


def test_the_fallback_of_a_mirrored_part_is_mirrored_too(monkeypatch, tmp_path):
    refuse_sectors(monkeypatch, "aligned")
    made = convert(*upright_pebble(), replace(SETTINGS, symmetry="y"))
    made.model.write(tmp_path / "part.step")
    part = Cad.read(tmp_path / "part.step")
    assert made.report.ok and fell_back(made) and len(made.report.mirror_planes) == 1
    assert part.is_one_solid and part.euler == 2 and part.seams()[1].max() < 1e-3


def test_a_part_whose_sector_has_no_layout_is_converted_whole(pebble, monkeypatch):
    refuse_sectors(monkeypatch, "aligned", "patches")
    made = convert(*pebble, SETTINGS)
    assert made.report.ok and not fell_back(made) and not made.report.mirror_planes


def test_forced_axes_are_not_given_up_in_silence(pebble, monkeypatch):
    refuse_sectors(monkeypatch, "aligned", "patches")
    with pytest.raises(LayoutError):
        convert(*pebble, replace(SETTINGS, symmetry="x"))


def test_a_mirrored_model_that_folds_gives_way_to_a_sound_one_of_the_whole_mesh(pebble, monkeypatch):
    def with_a_fold(*arguments, search_sector=free_form.search_sector):
        solution = search_sector(*arguments)
        return replace(solution, fit=replace(solution.fit, folded=np.array([0]), fold_uv=np.zeros((1, 2))))

    monkeypatch.setattr(free_form, "search_sector", with_a_fold)
    report = convert(*pebble, SETTINGS).report
    assert report.ok and not report.mirror_planes
    assert [one.kept for one in report.attempts].index(True) == len(report.attempts) - 1
