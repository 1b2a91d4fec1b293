import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A folder may import those before it, and loose modules of the core.
STAGES = [
    "mesh",
    "brep",
    "prepare",
    "features",
    "beams",
    "layout",
    "measure",
    "fit",
    "export",
    "readers",
    "field",
    "analysis",
]
MAY_IMPORT = {
    "core": {"core"},
    "operators": {"core", "operators"},
    "ui": {"core", "operators", "ui"},
    "cli": {"core", "cli"},
}


def imports(path):
    """Each imported module as a tuple of names; those of the project start with an empty one."""
    package = ("", *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield from ((*base, *(node.module or alias.name).split(".")) for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for name in imports(path):
            assert name[0] != "mesh_to_nurbs", f"{path}: an extension needs relative imports"
            assert name[0] not in ("bpy", "bmesh", "mathutils") or folder in ("operators", "ui"), path
            assert name[0] or name[1] in MAY_IMPORT[folder], f"{path} imports {name}"
            if not name[0] and folder == "core" and path.parent.name in STAGES and name[2] in STAGES:
                assert STAGES.index(name[2]) <= STAGES.index(path.parent.name), f"{path} imports {name}"


def test_enabling_the_add_on_imports_no_scipy():
    script = "import sys, bpy, mesh_to_nurbs as m; m.register(); m.unregister(); assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_package_is_listed_for_the_wheel():
    listed = (ROOT / "pyproject.toml").read_text()
    for folder in MAY_IMPORT:
        for path in (ROOT / folder).rglob("__init__.py"):
            assert f'"mesh_to_nurbs.{".".join(path.parent.relative_to(ROOT).parts)}"' in listed
