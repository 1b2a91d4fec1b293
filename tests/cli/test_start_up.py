"""A default conversion loads only what it runs, since loading is much of the time that a small part takes."""

import platform
import subprocess
import sys

import pytest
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
HEAP = """
import os, resource
import numpy as np

os.sched_getaffinity = lambda _: {0}  # no thread fetches pages while they are counted
from mesh_to_nurbs.core.host.heap import keep_heap

keep_heap()
for _ in range(3):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    arrays = [np.ones(100_000) for _ in range(100)]
    del arrays
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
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


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other heaps are left alone")
def test_freed_arrays_are_not_fetched_from_the_system_again():
    faults = subprocess.run([sys.executable, "-c", HEAP], check=True, capture_output=True).stdout
    assert int(faults) < 1000  # the arrays have 20,000 pages
