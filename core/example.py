"""The example problems, and the example part, which is the optimiser's result for one of them."""

from pathlib import Path

from .arrays import Floats, Ints

PROBLEMS = ("cantilever", "bridge", "l_bracket", "bracket")
_FOLDER = Path(__file__).parent / "examples"


def problem_path(name: str) -> Path:
    return _FOLDER / f"{name}.toml"


def example_part() -> tuple[Floats, Ints, Ints]:
    """Vertices in millimetres, triangles, and the non-design vertices."""
    from .field.surface import contour_field

    surface = contour_field(_FOLDER / "bracket.vti")
    return surface.vertices, surface.faces, surface.non_design
