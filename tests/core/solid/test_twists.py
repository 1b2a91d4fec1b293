"""Edges round which a face twists fast, in the files that OpenCASCADE reads."""

import numpy as np
import pytest

import shapes
from cad import Cad
from mesh_to_nurbs.core.arrays import norm
from mesh_to_nurbs.core.brep.face_tags import FaceTags
from mesh_to_nurbs.core.brep.topology import QuadTopology
from mesh_to_nurbs.core.fit.cage.assembly import build_hierarchy
from mesh_to_nurbs.core.fit.cage.cells import NO_CELLS
from mesh_to_nurbs.core.fit.cage.control_cage import classify_vertices
from mesh_to_nurbs.core.pipeline.model import Model
from mesh_to_nurbs.core.solid.from_brep import solid_of


def wire_ring(turns):
    """A ring of ribbon, wrung by that many turns, mostly in one short stretch."""
    quads = shapes.quads_of(shapes.torus(around=16, across=4).faces)
    steps = np.r_[np.full(6, 0.004), np.full(10, (2 * np.pi - 0.024) / 10)]
    around = np.repeat(np.cumsum(steps), 4)
    across = np.tile(np.arange(4) * np.pi / 2, 16)
    wrung = 2 * np.pi * turns * np.repeat(np.interp(np.arange(16), [0, 1, 4, 16], [0, 0, 0.6, 1]), 4)
    reach, height = 0.5 + 2e-4 * np.cos(across + wrung), 2e-4 * np.sin(across + wrung)
    points = np.column_stack([reach * np.cos(around), reach * np.sin(around), height])
    topology = QuadTopology.from_quads(quads)
    cage = classify_vertices(topology, FaceTags.none(64), np.full(256, np.pi / 2), np.zeros(64, dtype=bool))
    return build_hierarchy(cage, NO_CELLS).model(points)


def test_edges_that_hardly_twist_stay_whole():
    assert len(solid_of(wire_ring(0)).edges) == 128


@pytest.mark.parametrize("suffix", ["step", "igs"])
def test_a_wrung_edge_is_cut_and_the_solid_stays_the_same(suffix, tmp_path):
    brep = wire_ring(1)
    solid = solid_of(brep)
    assert len(solid.edges) - 128 == len(solid.vertices) - 64 > 0
    ends = np.array([edge.curve.at(np.array([0.0, 1.0])) for edge in solid.edges])
    assert norm(ends - solid.vertices[[edge.ends for edge in solid.edges]]).max() < 1e-12
    Model(brep.scaled(1000.0), "mm").write(tmp_path / f"ring.{suffix}")
    cad = Cad.read(tmp_path / f"ring.{suffix}")
    assert cad.is_one_solid
    assert cad.volume == pytest.approx(1e9 * abs(brep.shell_volumes()[0]), rel=1e-3)
