"""The commands round a field: surface, optimize and verify."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from ..core import MeshError, contour_field
from ..core.analysis.example import PROBLEMS, problem_path
from ..core.analysis.problem import Problem, Region
from ..core.analysis.problem_file import read_problem
from ..core.analysis.simp import SETTLED, Design, optimise
from ..core.analysis.verify import Comparison, compare
from ..core.export.destination import MESH_SUFFIXES, check_suffix, check_writable, write_atomically
from ..core.export.meshes import write_mesh
from ..core.prepare.inputs import checked_mesh
from ..core.prepare.polygons import triangulate
from ..core.settings import MILLIMETRES_PER_UNIT
from ..core.volume.settings import FieldSettings
from ..core.volume.surface import FieldSurface
from ..core.volume.xml_vtk import vti_file
from .child import Tell, interruptibly
from .console import DONE, FLAGGED, ProgressBar, complain
from .job import read_shape
from .plan import field_settings, refuse_overwriting


def surface(arguments: Namespace, owns_process: bool) -> int:
    settings = field_settings(arguments, [arguments.input])
    check_suffix(arguments.output, MESH_SUFFIXES)
    mesh = interruptibly(partial(_contour, arguments.input, settings), print, owns_process)
    write_mesh(arguments.output, mesh.vertices, mesh.faces, mesh.triangles)
    if not arguments.quiet:
        share = f"{mesh.volume_fraction:.1%} of the design space"
        print(f"{len(mesh.faces):,} faces at level {mesh.level:.4g}, round {share}\nWrote {arguments.output}")
    return DONE


def optimize(arguments: Namespace, owns_process: bool) -> int:
    """Ctrl+C keeps the last field."""
    check_suffix(arguments.output, (".vti",))
    design: Design | None = None

    def keep(latest: Design) -> None:
        nonlocal design
        design = latest
        if not arguments.quiet:
            print(f"Iteration {len(design.compliances):3}  compliance {design.compliances[-1]:.6g} N mm", flush=True)

    try:
        interruptibly(partial(_optimise, arguments.problem), keep, owns_process)
    except KeyboardInterrupt:
        if not design:
            raise
    assert design
    write_atomically(arguments.output, vti_file(design.grid, design.fields))
    if not arguments.quiet:
        print(f"Wrote {arguments.output}")
    if design.change >= SETTLED:
        complain(
            arguments.problem, f"Stopped after {len(design.compliances)} iterations, before the compliance had settled"
        )
    return DONE if design.change < SETTLED else FLAGGED


def verify(arguments: Namespace, owns_process: bool) -> int:
    settings = field_settings(arguments, arguments.shapes)
    if arguments.report:
        refuse_overwriting(arguments.report, [arguments.problem, *arguments.shapes])
        check_writable(arguments.report)
    with ProgressBar() as bar:
        comparison = interruptibly(partial(_compare, arguments, settings), bar, owns_process)
    if arguments.report:
        write_atomically(arguments.report, [comparison.to_json() + "\n"])
    print(f"On {' x '.join(map(str, comparison.cells))} cells")
    for name, unit, *values in [["", "", *(path.name for path in arguments.shapes), "ratio"], *comparison.rows]:
        print(f"{name:<21}{unit:<5}" + "".join(f" {value:>16}" for value in values))
    return DONE


def _contour(path: Path, settings: FieldSettings, _: Tell) -> FieldSurface:
    return contour_field(path, settings)


def _optimise(path: Path, tell: Tell) -> None:
    for design in optimise(_problem(path)):
        tell(design)


def _compare(arguments: Namespace, settings: FieldSettings, tell: Tell) -> Comparison:
    problem = _problem(arguments.problem)
    first, second = (_shape(path, settings, problem.units) for path in arguments.shapes)
    return compare(problem, first, second, tell, arguments.resolution)


def _problem(path: Path) -> Problem:
    return read_problem(problem_path(str(path)) if str(path) in PROBLEMS and not path.is_file() else path)


def _shape(path: Path, settings: FieldSettings, units: str) -> Region:
    if path.suffix.lower() in (".step", ".stp", ".igs", ".iges"):
        raise MeshError(
            f"{path} cannot be read: have convert write the same solid as STL too (-o part.stl), and give that"
        )
    try:
        mesh = read_shape(path, settings)[0]
        vertices, corners, sizes = checked_mesh(mesh.vertices, mesh.faces)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from error
    vertices *= mesh.factor * MILLIMETRES_PER_UNIT[mesh.units or units] / MILLIMETRES_PER_UNIT[units]
    return Region(name=path.name, vertices=vertices, faces=triangulate(vertices, corners, sizes))
