"""What can be typed. The options for the settings follow from `OPTIONS`."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from ..core.analysis.example import PROBLEMS
from ..core.export.destination import SUFFIXES
from ..core.readers.read import READERS
from ..core.settings import DEFAULTS, OPTIONS, Option
from ..core.volume.settings import FIELD_DEFAULTS, FIELD_OPTIONS
from ..core.volume.settings import SUFFIXES as FIELD_SUFFIXES
from .console import WRONG_USAGE

_MESHES = ", ".join(READERS)
_FIELDS = ", ".join(FIELD_SUFFIXES)
_PROBLEM = f"A problem file (.toml), or an example: {', '.join(PROBLEMS)}"
_EXIT_CODES = (
    "Exit 0: written and as promised. 1: nothing written. 2: wrong usage. "
    "3: written, but the tolerance is missed or patches are flagged."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later option must not break an abbreviation in a script

    def error(self, message: str) -> NoReturn:
        self.exit(WRONG_USAGE, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import PackageNotFoundError, version  # slow to load, and needed nowhere else

        try:
            print(parser.prog, version("mesh-to-nurbs"))
        except PackageNotFoundError:
            print(parser.prog, "(not installed)")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mesh-to-nurbs", description="Turn a mesh into one watertight solid of NURBS patches.")
    parser.add_argument(
        "--version", action=_Version, nargs=0, default=argparse.SUPPRESS, help="Show the version and exit"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_convert(commands.add_parser("convert", help="Convert mesh files", epilog=_EXIT_CODES))
    _add_surface(commands.add_parser("surface", help="Make a mesh of a density or distance field"))
    _add_optimize(commands.add_parser("optimize", help="Find the stiffest part in a design space"))
    _add_verify(commands.add_parser("verify", help="Solve one problem on two shapes, and compare them"))
    demo = commands.add_parser(
        "demo", help="Write the built-in example as STL, and convert it to STEP, IGES and a picture"
    )
    demo.add_argument("-o", "--output", type=Path, default="out", metavar="FOLDER", help="Write here (default: out)")
    return parser


def flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _add_convert(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help=f"A mesh ({_MESHES}), a folder of them, or a field ({_FIELDS})",
    )
    add(
        "-o",
        "--output",
        action="append",
        required=True,
        help=f"Write this file ({', '.join(SUFFIXES)}), a picture (.png), or STEP into this folder. "
        "May be repeated. {name} stands for the input's name",
    )
    add("--report", metavar="FILE", help="Write the report as JSON. {name} stands for the input's name")
    add("--cage", type=Path, metavar="FILE", help="Take the quads of --method cage from this mesh file")
    add("--skeleton", metavar="FILE", help="Write the skeleton of --method beams (.json, .vtk). May hold {name}")
    add("--jobs", type=_count, default=1, metavar="N", help="Convert this many files at once (default: 1)")
    add("--quiet", action="store_true", help="Print only what went wrong")

    _add_options(parser, "settings", OPTIONS, DEFAULTS)
    _add_options(parser, "fields", FIELD_OPTIONS, FIELD_DEFAULTS)

    add = parser.add_argument_group("formats").add_argument
    add("--loose", action="store_true", help="Write IGES as loose surfaces instead of a solid")
    add("--tessellate", action="store_true", help="Write OBJ as triangles instead of free-form surfaces")
    add("--accuracy", type=float, metavar="LENGTH", help="Keep the triangles of STL and OBJ this close to the model")


def _add_surface(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="FIELD", help=f"A field ({_FIELDS})")
    parser.add_argument("-o", "--output", type=Path, required=True, help="Write this file (.stl, .obj)")
    parser.add_argument("--quiet", action="store_true", help="Print only what went wrong")
    _add_options(parser, "fields", FIELD_OPTIONS, FIELD_DEFAULTS)


def _add_optimize(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help=_PROBLEM)
    parser.add_argument("-o", "--output", type=Path, required=True, help="Write the densities here (.vti)")
    parser.add_argument("--quiet", action="store_true", help="Print only what went wrong")


def _add_verify(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", type=Path, metavar="PROBLEM", help=_PROBLEM)
    add("shapes", nargs=2, type=Path, metavar="SHAPE", help="A mesh or a field. For a NURBS solid, its STL")
    add(
        "--resolution", type=_count, metavar="N", help="Cells along the longest side (default: 1.5 times the problem's)"
    )
    add("--report", type=Path, metavar="FILE", help="Write the figures as JSON")
    _add_options(parser, "fields", FIELD_OPTIONS, FIELD_DEFAULTS)


def _add_options(
    parser: argparse.ArgumentParser, title: str, options: dict[str, Option], defaults: dict[str, Any]
) -> None:
    group = parser.add_argument_group(title)
    for name, option in options.items():
        group.add_argument(flag(name), default=argparse.SUPPRESS, **_keywords(option, defaults[name]))


def _keywords(option: Option, default: object) -> dict[str, Any]:
    text = option.help.replace("%", "%%")
    if option.kind is bool:
        return {"action": argparse.BooleanOptionalAction if default else "store_true", "help": text}
    text += "" if default is None else f" (default: {default})"
    if option.choices:
        return {"type": str.lower, "choices": [choice[0] for choice in option.choices], "help": text}
    return {"type": option.kind, "metavar": "N" if option.kind is int else "X", "help": text}


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)
