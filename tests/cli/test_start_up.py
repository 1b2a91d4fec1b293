"""A default conversion loads only what it runs, since loading is much of the time that a small part takes."""

import subprocess
import sys

import trimesh

import shapes

LIBRARIES = """
    importlib.metadata manifold3d networkx numpy.testing rustworkx scipy.interpolate scipy.io scipy.ndimage
    scipy.optimize scipy.spatial.transform scipy.special
"""
OWN = """
    beams.finding export.iges fit.fitter fit.sheet layout.cage.input layout.sheet layout.voronoi prepare.rebuild
    readers.ply readers.three_mf recover.joining recover.splines solid.cover solid.tessellation volume.read
"""
SCRIPT = """
import sys
from mesh_to_nurbs.cli.main import run
from mesh_to_nurbs.core.host.process import loading_for_good

with loading_for_good():
    pass
assert run(["convert", "ring.stl", "-o", "ring.step", "--quiet"]) == 0
print(*sys.modules)
"""
POSTPONED = """
import numpy as np
from mesh_to_nurbs.core.host.process import loading_for_good

with loading_for_good():
    from scipy import spatial

halfway = spatial.geometric_slerp([1, 0], [0, 1], 0.5)  # calls a function that was passed over
turned = spatial.transform.Rotation.from_rotvec([0, 0, np.pi / 4]).apply([1, 0, 0])
np.testing.assert_allclose(halfway, turned[:2])
from scipy.spatial.distance import cdist

assert cdist([[0, 0]], [[3, 4]]) == 5
"""


def test_a_free_form_part_is_converted_without_the_other_methods_and_formats(tmp_path):
    vertices, faces = shapes.torus(around=80, across=32)
    vertices *= 1 + 0.05 * vertices[:, [1, 2, 0]]  # so that no exact surface fits
    trimesh.Trimesh(vertices, faces).export(tmp_path / "ring.stl")
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True, capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "mesh_to_nurbs.core.fit.cage.fitting" in loaded
    assert not loaded & {*LIBRARIES.split(), *(f"mesh_to_nurbs.core.{name}" for name in OWN.split())}


def test_postponed_modules_work_when_they_are_used():
    subprocess.run([sys.executable, "-c", POSTPONED], check=True)
