"""Build the extension's zips: `python -m mesh_to_nurbs.tools.extension [PLATFORM ...]`."""

import argparse
import json
import subprocess
import sys
import tomllib
import zipfile
from email import message_from_bytes
from importlib.util import find_spec
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

ROOT = Path(__file__).resolve().parents[1]
PYTHONS = ("3.11", "3.13")
PLATFORMS = {  # Blender's name, and the tags of the wheels that run there
    "linux-x64": ("manylinux_2_28_x86_64", "manylinux_2_17_x86_64", "manylinux2014_x86_64"),
    "macos-arm64": ("macosx_12_0_arm64",),
    "macos-x64": ("macosx_11_0_x86_64",),
    "windows-x64": ("win_amd64",),
}
_SHIPPED = ("__init__.py", "LICENSE", "core/**/*.py", "core/examples/*", "operators/**/*.py", "ui/**/*.py")
_IN_BLENDER = {"numpy"}


def build(platform: str, folder: Path) -> Path:
    wheels = _download(platform)
    if missing := missing_wheels(wheels):
        sys.exit(f"No wheel for {platform}: {', '.join(missing)}")
    head, table, rest = (ROOT / "blender_manifest.toml").read_text().partition("\n[permissions]")
    listed = json.dumps([f"./wheels/{wheel.name}" for wheel in wheels], indent=4)
    path = folder / f"mesh_to_nurbs-{tomllib.loads(head)['version']}-{platform}.zip"
    folder.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part.zip")
    with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("blender_manifest.toml", f'{head}platforms = ["{platform}"]\nwheels = {listed}\n{table}{rest}')
        for source in sorted(source for pattern in _SHIPPED for source in ROOT.glob(pattern)):
            archive.write(source, source.relative_to(ROOT))
        for wheel in wheels:
            archive.write(wheel, f"wheels/{wheel.name}", zipfile.ZIP_STORED)
    subprocess.run([sys.executable, _blender_tool(), "validate", draft], check=True)
    return draft.replace(path)


def missing_wheels(wheels: list[Path]) -> list[str]:
    """What the project or any of the wheels needs, for either Python, and no wheel gives."""
    needed = set(_dependencies())
    for wheel in wheels:
        with zipfile.ZipFile(wheel) as archive:
            metadata = next(name for name in archive.namelist() if name.endswith(".dist-info/METADATA"))
            lines = message_from_bytes(archive.read(metadata)).get_all("Requires-Dist", [])
        wanted = [Requirement(line) for line in lines]
        needed |= {canonicalize_name(each.name) for each in wanted if "extra" not in str(each.marker)}
    return [
        f"{name} on Python {python}"
        for name in sorted(needed - _IN_BLENDER)
        for python in PYTHONS
        if not any(_serves(wheel, name, python) for wheel in wheels)
    ]


def _serves(wheel: Path, name: str, python: str) -> bool:
    project, _, _, tags = parse_wheel_filename(wheel.name)
    minor = int(python.split(".")[1])
    return project == name and any(
        tag.interpreter in ("py3", f"cp3{minor}") or (tag.abi == "abi3" and int(tag.interpreter[3:]) <= minor)
        for tag in tags
    )


def _dependencies() -> list[str]:
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return sorted({canonicalize_name(Requirement(line).name) for line in lines} - _IN_BLENDER)


def _download(platform: str) -> list[Path]:
    """The locked versions, unmodified."""
    folder = ROOT / "wheels" / platform
    pins = [line for line in (ROOT / "requirements.lock").read_text().split() if line.split("==")[0] in _dependencies()]
    for python in PYTHONS:
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:", *pins]
        command += [f"--dest={folder}", f"--python-version={python}", *(f"--platform={t}" for t in PLATFORMS[platform])]
        subprocess.run(command, check=True)
    return sorted(wheel for wheel in folder.glob("*.whl") if "==".join(wheel.name.split("-")[:2]) in pins)


def _blender_tool() -> Path:
    spec = find_spec("bpy")
    if not (spec and spec.origin):
        sys.exit("Blender's validator comes with bpy: run make zip, which installs it")
    return next(Path(spec.origin).parent.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platforms", nargs="*", metavar="PLATFORM", help=f"Some of {', '.join(PLATFORMS)}")
    platforms = parser.parse_args().platforms or list(PLATFORMS)
    if unknown := set(platforms) - set(PLATFORMS):
        parser.error(f"unknown platform {unknown.pop()}")
    for platform in platforms:
        path = build(platform, ROOT / "dist")
        print(f"{path.relative_to(ROOT)}: {path.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
