"""A default conversion loads only what it runs, since loading is much of the time that a small part takes."""

import subprocess
import sys

import trimesh

import shapes

LIBRARIES = "importlib.metadata manifold3d networkx rustworkx scipy.interpolate scipy.io scipy.ndimage scipy.optimize"
OWN = """
    beams.finding export.iges fit.fitter fit.sheet layout.cage.input layout.sheet layout.voronoi prepare.rebuild
    readers.ply readers.three_mf recover.joining recover.splines solid.cover solid.tessellation volume.read
"""
SCRIPT = """
import sys
from mesh_to_nurbs.cli.main import run

assert run(["convert", "ring.stl", "-o", "ring.step", "--quiet"]) == 0
print(*sys.modules)
"""


def test_a_free_form_part_is_converted_without_the_other_methods_and_formats(tmp_path):
    vertices, faces = shapes.torus(around=80, across=32)
    vertices *= 1 + 0.05 * vertices[:, [1, 2, 0]]  # so that no exact surface fits
    trimesh.Trimesh(vertices, faces).export(tmp_path / "ring.stl")
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True, capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "mesh_to_nurbs.core.fit.cage.fitting" in loaded
    assert not loaded & {*LIBRARIES.split(), *(f"mesh_to_nurbs.core.{name}" for name in OWN.split())}
