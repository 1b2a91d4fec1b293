"""The entry point."""

import io
import signal
import sys
from argparse import Namespace
from contextlib import closing

from ..core import MeshToNurbsError, Report
from .arguments import make_parser
from .batch import run_batch
from .console import (
    DONE,
    FAILED,
    FLAGGED,
    INTERRUPTED,
    WRONG_USAGE,
    ProgressBar,
    UsageError,
    complain,
    complain_of_findings,
)
from .job import Job, run_job
from .plan import plan_jobs


def main() -> int:
    """`run` as a process of its own."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console's code page may lack a letter of a path
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform != "win32":
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly when piped into head
    return run(sys.argv[1:])


def run(words: list[str]) -> int:
    """Carry out a command line and return its exit code."""
    parser = make_parser()
    arguments = parser.parse_args(words)
    try:
        return {"demo": _demo, "convert": _convert}.get(arguments.command, _on_a_field)(arguments)
    except (UsageError, MeshToNurbsError) as error:
        complain(parser.prog, error)
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED
    except KeyboardInterrupt:
        complain(parser.prog, "Interrupted")
        return INTERRUPTED


def _on_a_field(arguments: Namespace) -> int:
    from . import fields  # imports scipy, which --help should not wait for

    try:
        return int(getattr(fields, arguments.command)(arguments))
    except MemoryError as error:
        raise MeshToNurbsError("There is not enough memory: take a coarser grid") from error


def _demo(arguments: Namespace) -> int:
    from .demo import write_demo

    with ProgressBar() as bar:
        report, paths = write_demo(arguments.output, bar)
    print(f"{report}\nWrote {', '.join(map(str, paths))}", flush=True)
    return _judged("demo", report)


def _convert(arguments: Namespace) -> int:
    jobs = plan_jobs(arguments)
    if len(jobs) > 1:
        return _convert_several(jobs, arguments.jobs, arguments.quiet)
    with ProgressBar(not arguments.quiet) as bar:
        bar("read", 0.0)
        outcome = run_job(jobs[0], bar)
    if isinstance(outcome, Report) and not arguments.quiet:
        print(f"{outcome}\nWrote {', '.join(map(str, jobs[0].destinations))}", flush=True)
    return _judged(jobs[0].source, outcome)


def _convert_several(jobs: list[Job], at_once: int, quiet: bool) -> int:
    codes: list[int] = []
    with ProgressBar(not quiet) as bar, closing(run_batch(jobs, at_once)) as outcomes:
        bar(f"0 of {len(jobs)} files", 0.0)
        for job, outcome in outcomes:
            bar.clear()
            if isinstance(outcome, Report) and not quiet:
                distance = f"largest distance {outcome.largest_distance:.3g} {outcome.units}"
                print(f"{job.source}: {outcome.faces} faces, {distance}. {outcome.verdict}", flush=True)
            codes.append(_judged(job.source, outcome))
            bar(f"{len(codes)} of {len(jobs)} files", len(codes) / len(jobs))
    if not quiet:
        print(f"{codes.count(DONE)} converted, {codes.count(FLAGGED)} flagged, {codes.count(FAILED)} failed")
    return FAILED if FAILED in codes else max(codes)


def _judged(subject: object, outcome: Report | str) -> int:
    """Say what is wrong, if anything, and return the exit code."""
    if isinstance(outcome, str):
        complain(subject, outcome)
        return FAILED
    complain_of_findings(subject, outcome)
    return DONE if outcome.ok else FLAGGED
