"""Time conversions, each in a process of its own: `make bench ARGS="[FOLDER] [--large] [--peer]"`."""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..core import MeshToNurbsError, Settings, convert
from ..core.arrays import Floats, Ints
from ..core.mesh.implicit import blended, mesh_of, project
from ..core.mesh.split import halve_long_edges
from ..core.readers.read import meshes_in, read_mesh
from .bracket import bracket, bracket_distance

Mesh = tuple[Any, Any]
_STAGES = ("prepare", "features", "tiles", "quads", "fit", "measure")
_COLUMNS = ("part", "triangles", "genus", *_STAGES, "total s", "MB", "faces", "mean %", "largest %", "verdict")


def lattice(*cells: int) -> tuple[Floats, Ints]:
    """Struts along the edges of a block of that many cubes each way."""

    def distance(points: Floats) -> Floats:
        across, beyond = points - np.rint(points).clip(0, cells), points - points.clip(0, cells)
        bars = (np.linalg.norm(np.where(np.arange(3) == axis, beyond, across), axis=-1) - 0.16 for axis in range(3))
        return blended(bars, 0.12)

    return mesh_of(distance, (-0.3,) * 3, np.add(cells, 0.3), 0.08)


def dense_bracket(halvings: int) -> tuple[Floats, Ints]:
    vertices, faces = halve_long_edges(*bracket(1.235), lambda _, edges: np.full(len(edges), 2.0), halvings)
    return project(bracket_distance, vertices, 1.0, steps=2), faces


def _read(path: Path) -> Mesh:
    mesh = read_mesh(path)
    return mesh.vertices, mesh.faces


GENERATED: dict[str, Callable[[], Mesh]] = {
    "bracket 50k": partial(bracket, 0.985),
    "lattice": partial(lattice, 2, 2, 2),
}
LARGE: dict[str, Callable[[], Mesh]] = {
    "bracket 500k": partial(dense_bracket, 2),
    "bracket 2M": partial(dense_bracket, 3),
    "large lattice": partial(lattice, 5, 5, 4),
}


def _ours(mesh: Mesh, settings: Settings) -> list[str]:
    start = time.perf_counter()
    try:
        report = convert(*mesh, settings).report
    except MeshToNurbsError as error:
        return [""] * (len(_COLUMNS) - 2) + [str(error)]
    seconds = [report.seconds.get(stage, 0.0) for stage in _STAGES] + [time.perf_counter() - start]
    mean = max(report.mesh_to_model.mean, report.model_to_mesh.mean)
    return [
        f"{report.mesh_triangles:,}",
        str(report.genus),
        *(f"{value:.1f}" for value in seconds),
        f"{_peak_megabytes():.0f}",
        str(report.faces),
        *(f"{100 * value / report.size:.3f}" for value in (mean, report.largest_distance)),
        report.verdict,
    ]


def _peak_megabytes() -> float:
    # Linux hands ru_maxrss down from the parent, which has generated the meshes.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _peer(mesh: Mesh) -> list[str]:
    import meshioplusplus

    points, number = np.unique(np.asarray(mesh[0], dtype=np.float64), axis=0, return_inverse=True)
    triangles = [(face[0], b, c) for face in mesh[1] for b, c in pairwise(face[1:])]
    surface = meshioplusplus.Mesh(points, [("triangle", number.ravel()[triangles])])
    start, tolerance = time.perf_counter(), 0.003 * np.ptp(points, axis=0).max()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "peer.step")
        meshioplusplus.fit_cad(surface, str(path), tolerance=tolerance, freeform_mode="network", backend="native")
        return [f"{time.perf_counter() - start:.1f}", str(path.read_text().count("ADVANCED_FACE"))]


def _alone(function: Callable[..., list[str]], *arguments: Any) -> list[str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="Also convert the meshes in this folder")
    parser.add_argument("--large", action="store_true", help="Also convert 500k and 2M triangles, and genus 265")
    parser.add_argument(
        "--peer", action="store_true", help="Also time fit_cad of meshio++ (pip install meshioplusplus)"
    )
    parser.add_argument("--only", default="", metavar="TEXT", help="Convert only the parts with this in their name")
    arguments = parser.parse_args()
    if arguments.peer and not find_spec("meshioplusplus"):
        sys.exit("The peer is not installed: run .venv/bin/pip install meshioplusplus")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parts = GENERATED | (LARGE if arguments.large else {})
    parts |= {path.name: partial(_read, path) for path in (meshes_in(arguments.folder) if arguments.folder else ())}
    columns = [*_COLUMNS, *["peer s", "peer faces"] * arguments.peer]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name in (name for name in parts if arguments.only in name):
        mesh = parts[name]()
        row = _alone(_ours, mesh, Settings())
        try:
            row += _alone(_peer, mesh) if arguments.peer else []
        except Exception as error:  # the peer's failure is a result too
            row += [f"failed: {type(error).__name__}", ""]
        print(f"| {' | '.join([name, *row])} |", flush=True)


if __name__ == "__main__":
    main()
