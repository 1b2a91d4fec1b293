"""A `Conversion` draws its stages late, and is still the dataclass that scripts know."""

import pickle
from dataclasses import fields, replace

import numpy as np

import shapes
from mesh_to_nurbs.core import Conversion, Settings, convert


def test_a_conversion_can_be_made_copied_and_pickled():
    result = convert(*shapes.torus(), Settings(method="aligned", features="off", symmetry="off"))
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.tiles.labels, result.tiles.labels)
    assert [one.name for one in fields(result)] == ["model", "report", "tiles", "triangles", "quads"]
    made = Conversion(result.model, result.report, result.tiles, None, result.quads)
    for changed in (made, replace(result, triangles=None)):
        assert changed.triangles is None
        assert changed.quads is result.quads
