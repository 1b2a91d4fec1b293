"""Ctrl+C while a conversion is deaf to it, as it is in a long native call."""

import os
import signal
import subprocess
import sys

import pytest
import trimesh

import shapes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only a forked child has the writer of this test")

# The writer never returns, and lets no signal handler run: it stands for native code that holds the interpreter.
STUCK = """
import itertools, os, sys
from mesh_to_nurbs.cli import main
from mesh_to_nurbs.core.pipeline.model import Model

def write(self, path, **options):
    path.write_text("half")
    os.write(1, f"{os.getpid()}\\n".encode())
    sum(itertools.repeat(0))

Model.write = write
sys.stderr.isatty = lambda: True
sys.exit(main.main())
"""


@pytest.mark.parametrize(
    ("inputs", "sent"), [(["a.stl"], signal.SIGINT), (["a.stl", "b.stl", "c.stl"], signal.SIGTERM)]
)
def test_a_stuck_conversion_shows_its_stage_and_ends_with_no_file_changed(tmp_path, inputs, sent):
    for name in inputs:
        trimesh.Trimesh(*shapes.box()).export(tmp_path / name)
    (tmp_path / "a.step").write_text("older")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command = [sys.executable, "-c", STUCK, "convert", *inputs, "-o", "{name}.step", "--jobs", "2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, start_new_session=True, **pipes) as process:
        try:
            children = [int(process.stdout.readline()) for _ in inputs[:2]]
            assert len(list(tmp_path.glob(".*/*.step"))) == len(children)
            while "Writing" not in (line := process.stderr.readline()):
                assert line
            process.send_signal(sent)
            assert process.wait(timeout=60) == 130 and "Interrupted" in process.stderr.read()
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert not any(os.path.exists(f"/proc/{child}") for child in children)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


# Each stands in for the long part of a command. The optimiser takes one true step first.
STUCK_ELSEWHERE = """
import itertools, os, sys
from mesh_to_nurbs.cli import demo, fields, main

def stick(*_, **__):
    os.write(2, f"{os.getpid()}\\n".encode())
    sum(itertools.repeat(0))

def optimise(problem, true=fields.optimise):
    yield next(true(problem))
    stick()

fields.contour_field = fields._shape = demo.convert = stick
fields.optimise = optimise
sys.exit(main.main())
"""


@pytest.mark.parametrize(
    ("words", "code", "written"),
    [
        ("surface field.npy -o a.stl", 130, []),
        ("verify cantilever a.stl b.stl", 130, []),
        ("demo -o .", 130, []),
        ("optimize cantilever -o a.vti", 3, ["a.vti"]),
    ],
)
def test_the_other_commands_end_too_and_the_optimiser_keeps_its_field(tmp_path, words, code, written):
    command = [sys.executable, "-c", STUCK_ELSEWHERE, *words.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, start_new_session=True, **pipes) as process:
        try:
            child = int(process.stderr.readline())
            assert not written or "Iteration   1" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == code
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert not os.path.exists(f"/proc/{child}") and [path.name for path in tmp_path.iterdir()] == written
