"""A task in a child process, which keeps Blender responsive and can be stopped at any moment.

Parent and child talk through files in a folder of their own, because reading a pipe without blocking needs a thread
on Windows, and add-ons may not start threads. The child's input is a pipe that only tells it when the parent is gone.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import errors
from ..errors import MeshError, MeshToNurbsError
from ..progress import Watcher
from .process import loading_for_good, on_two_cores, tune_process

_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def child_environment() -> dict[str, str]:
    """One thread for linear algebra, as in the command, so that both round alike."""
    # Blender ignores PYTHONHOME, and the child would not.
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONHOME"}
    # An extension has no name that another process could import, so the child imports `core` by itself.
    search_path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    return inherited | dict.fromkeys(_THREAD_LIMITS, "1") | {"PYTHONPATH": search_path}


class Worker:
    """Runs `tasks.TASKS[task](**arguments)`. Call `close` whatever happens."""

    def __init__(self, task: str, arguments: dict[str, Any]) -> None:
        from .storage import dumps

        self._folder = Path(tempfile.mkdtemp(prefix="mesh-to-nurbs-"))
        try:
            (self._folder / "request").write_bytes(dumps({"task": task, "arguments": arguments}))
            (self._folder / "progress").write_text("start 0\n")
            with (self._folder / "log").open("wb") as log:
                self.process = subprocess.Popen(
                    [sys.executable, "-s", "-P", "-B", "-m", "core.host.worker", str(self._folder)],
                    env=child_environment(),
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
        except OSError as error:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise MeshToNurbsError(f"The work could not start ({error.strerror}): free some disk or memory") from error

    @property
    def finished(self) -> bool:
        return self.process.poll() is not None

    def progress(self) -> tuple[str, float]:
        """The stage's name and the share that is done."""
        try:
            whole_lines = (self._folder / "progress").read_text().split("\n")[:-1]
        except OSError:  # `answer` will say what went wrong
            return "start", 0.0
        stage, _, share = whole_lines[-1].rpartition(" ")
        return stage, float(share)

    def so_far(self) -> dict[str, Any] | None:
        """What the task has kept, if anything."""
        from .storage import loads

        try:
            return dict(loads((self._folder / "so far").read_bytes()))
        except OSError:
            return None

    def answer(self) -> Any:
        """Wait for what the task returned. Raises what it raised, or MeshToNurbsError if the child died."""
        from .storage import loads

        if self.process.wait() != 0:
            raise MeshToNurbsError(self._cause_of_death())
        reply = loads((self._folder / "reply").read_bytes())
        if "answer" in reply:
            return reply["answer"]
        if reply["position"]:
            raise MeshError(reply["error"], reply["position"])
        raise getattr(errors, reply["kind"], MeshToNurbsError)(reply["error"])

    def close(self) -> None:
        """Stop the child if it still runs, and remove its files."""
        with self.process:
            self.process.kill()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _cause_of_death(self) -> str:
        log = self._folder / "log"
        lines = log.read_text(errors="replace").strip().splitlines() if log.exists() else []
        print(*lines, sep="\n", file=sys.stderr)
        if self.process.returncode == 1 and lines and "MemoryError" not in lines[-1]:
            return f"The work failed ({lines[-1]}): try another Seed, and please report this with the console's text"
        return "The work was stopped from outside, perhaps for lack of memory: try again, or with a lighter mesh"


def _serve(folder: Path) -> None:
    tune_process()
    with loading_for_good():
        from . import tasks  # noqa: F401
    with on_two_cores():
        _end_with_parent(folder)  # only now, since nothing is forked beside a thread
        _answer(folder)


def _answer(folder: Path) -> None:
    from .storage import dumps, loads
    from .tasks import TASKS

    tempfile.tempdir = str(folder)  # so that a stopped task leaves no file elsewhere
    request = loads((folder / "request").read_bytes())
    with (folder / "progress").open("a") as lines:

        def progress(stage: str, share: float) -> None:
            print(stage, share, file=lines, flush=True)

        def keep(so_far: dict[str, Any]) -> None:
            (folder / "draft").write_bytes(dumps(so_far))
            with suppress(PermissionError):  # on Windows, while the parent reads it
                (folder / "draft").replace(folder / "so far")

        reply: dict[str, Any]
        try:
            reply = {"answer": TASKS[request["task"]](**request["arguments"], progress=Watcher(progress, keep))}
        except MeshToNurbsError as error:
            reply = {"error": str(error), "kind": type(error).__name__, "position": getattr(error, "position", None)}
    (folder / "reply").write_bytes(dumps(reply))


def _end_with_parent(folder: Path) -> None:
    # On Windows, loading a library hangs while a thread reads the standard input itself.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def wait() -> None:
        os.read(lifeline, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(2)

    threading.Thread(target=wait, daemon=True).start()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
