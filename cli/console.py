"""What the user sees: exit codes, one-line messages and the progress bar."""

import shutil
import sys
import time
import traceback
from pathlib import Path

from ..core.errors import MeshToNurbsError
from ..core.progress import STAGES
from ..core.report import Report

DONE = 0
FAILED = 1
WRONG_USAGE = 2
FLAGGED = 3
INTERRUPTED = 130

FEWER_FACES = "decimate the mesh, or lower --jobs"
COARSER = "take a coarser grid"

_BAR_LENGTH = 24
_MOST_SHOWN = 8
_LABELS = {"read": "Reading", "write": "Writing"} | {name: stage.label for name, stage in STAGES.items()}


class UsageError(Exception):
    """The arguments do not fit together."""


class ProgressBar:
    """One line that is redrawn in place, and only on a terminal."""

    def __init__(self, wanted: bool = True) -> None:
        self._shown = wanted and sys.stderr.isatty()
        self._length = 0
        self._start = time.monotonic()

    def __call__(self, stage: str, share: float, subject: str = "") -> None:
        bar = f"[{'#' * round(share * _BAR_LENGTH):-<{_BAR_LENGTH}}] {share:4.0%}"
        self._draw(_printable(f"{bar} {time.monotonic() - self._start:3.0f} s  {subject}{_LABELS.get(stage, stage)}"))

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def clear(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        if self._shown:
            line = line[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:<{self._length}}\r", end="", file=sys.stderr, flush=True)
            self._length = len(line)


def complain(subject: object, message: object) -> None:
    """One line on standard error, whatever a file's name or contents put into it."""
    print(_printable(f"{subject}: {message}"), file=sys.stderr, flush=True)


def _printable(line: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)


def complain_of_findings(subject: object, report: Report) -> None:
    for finding in report.findings[:_MOST_SHOWN]:
        place = ", ".join(f"{coordinate:.6g}" for coordinate in finding.position)
        patches = ", ".join(map(str, finding.patches[:_MOST_SHOWN])) + ", ..." * (len(finding.patches) > _MOST_SHOWN)
        complain(subject, f"{finding.message} [at ({place}){f', patches {patches}' * bool(patches)}]")
    if len(report.findings) > _MOST_SHOWN:
        complain(subject, f"{len(report.findings) - _MOST_SHOWN} more findings: --report writes them all")


def explain(error: Exception, leaner: str = FEWER_FACES) -> str:
    """The cause and the remedy. That for a lack of memory is `leaner`."""
    if isinstance(error, MeshToNurbsError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"There is not enough memory: {leaner}"
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"Internal error ({type(error).__name__}: {error}, at {Path(origin.filename).name}:{origin.lineno}): "
        "please report it, and try another --seed"
    )
