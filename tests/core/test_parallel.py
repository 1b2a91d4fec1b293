"""The second process. Each test has an interpreter of its own, since only one without threads forks."""

import os
import pickle
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import trimesh

import shapes
from mesh_to_nurbs.core.brep.assemble import unjoined
from mesh_to_nurbs.core.brep.basis import Basis
from mesh_to_nurbs.core.brep.patch import Patch
from mesh_to_nurbs.core.parallel import apart, meanwhile

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="there is no second process")

START = """
import os, signal, sys, threading, time
from functools import partial
import numpy as np
from mesh_to_nurbs.core.parallel import apart, second_process

os.sched_getaffinity = lambda _: {0, 1}
own = os.getpid()
"""
JOBS = """
hold, release = os.pipe()

def held():
    os.read(hold, 1)
    return os.getpid()

def large():
    return os.getpid(), np.zeros(100 << 20, dtype=np.uint8)

def fatal():
    if os.getpid() != own:
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"

with second_process(int):
    first, while_busy = apart(held), apart(os.getpid)
    os.write(release, b" ")
    while (partner := apart(os.getpid)()) == own:  # the first answer is put aside once it has come
        time.sleep(0.01)
    assert partner == first() != own == while_busy()
    try:
        apart(partial(int, "no number"))()
        sys.exit("the error was lost")
    except ValueError:
        pass
    assert apart(large)()[0] == own
    assert apart(partial(len, np.zeros(100 << 20, dtype=np.uint8)))() == 100 << 20
    assert apart(os.getpid)() == partner
    assert apart(fatal)() == "survived" and apart(os.getpid)() == own
assert not os.path.exists(f"/proc/{partner}")

threading.Thread(target=time.sleep, args=(60,), daemon=True).start()
with second_process(int):
    assert apart(os.getpid)() == own
"""
STUCK = """
with second_process(int):
    print(apart(os.getpid)(), flush=True)
    apart(partial(time.sleep, 600))()
"""
COMMAND = """
from mesh_to_nurbs.cli.main import main

os.sched_getaffinity = lambda _, cores=int(sys.argv.pop()): set(range(cores))
sys.exit(main())
"""


@on_linux
def test_a_job_that_the_second_process_cannot_do_is_done_in_the_first():
    subprocess.run([sys.executable, "-c", START + JOBS], check=True, timeout=120)


@on_linux
def test_the_second_process_dies_with_the_first():
    with subprocess.Popen([sys.executable, "-c", START + STUCK], stdout=subprocess.PIPE) as process:
        partner = int(process.stdout.readline())
        process.kill()
    for _ in range(600):
        with suppress(ProcessLookupError, FileNotFoundError):
            if Path(f"/proc/{partner}/stat").read_text().rpartition(")")[2].split()[0] != "Z":
                time.sleep(0.05)
                continue
        return
    os.kill(partner, 9)
    pytest.fail("it lives on")


@on_linux
def test_the_command_writes_the_same_file_on_one_core_and_on_two(tmp_path):
    vertices, faces = shapes.torus(around=80, across=32)
    vertices *= 1 + 0.05 * vertices[:, [0, 0, 1]]  # no exact surface fits, and one mirror plane is left
    trimesh.Trimesh(vertices, faces).export(tmp_path / "ring.stl")
    texts = []
    for cores in "12":
        words = ["convert", "ring.stl", "-o", f"{cores}.step", "--quiet", cores]
        subprocess.run([sys.executable, "-c", START + COMMAND, *words], cwd=tmp_path, check=True)
        texts.append((tmp_path / f"{cores}.step").read_text().partition("DATA;")[2])
    assert "B_SPLINE_SURFACE" in texts[0] and texts[0] == texts[1]


@pytest.mark.parametrize("start", [meanwhile, apart])
def test_a_thread_passes_on_its_result_and_its_error(start):
    assert start(lambda: 3)() == 3
    with pytest.raises(ZeroDivisionError):
        start(lambda: 1 / 0)()


def test_a_model_is_the_same_after_pickling():
    random, cubic, longer = np.random.default_rng(0), Basis.uniform(3, 1), Basis.uniform(3, 2)
    patches = [
        Patch(cubic, longer, random.random((4, 5, 3))),
        Patch(cubic, cubic, random.random((4, 4, 3)), 1 + random.random((4, 4))),
        Patch(cubic, longer, random.random((4, 5, 3))),
    ]
    for one, other in zip(patches, pickle.loads(pickle.dumps(unjoined(patches))).patches, strict=True):
        assert (one.u, one.v) == (other.u, other.v) and np.array_equal(one.net, other.net)
