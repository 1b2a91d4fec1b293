"""The entry point."""

import io
import os
import signal
import sys
from argparse import Namespace
from contextlib import closing
from functools import partial
from typing import NoReturn

from ..core import MeshToNurbsError, Report
from ..core.host.process import tune_process
from .arguments import make_parser
from .batch import Running, run_batch
from .child import interruptibly
from .console import (
    COARSER,
    DONE,
    FAILED,
    FLAGGED,
    INTERRUPTED,
    WRONG_USAGE,
    ProgressBar,
    UsageError,
    complain,
    complain_of_findings,
    explain,
)
from .job import Job, remove_drafts, run_job
from .plan import plan_jobs


def main() -> NoReturn:
    """`run` as a process of its own, which ends without the slow unloading of its modules."""
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console's code page may lack a letter of a path
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform != "win32":
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly when piped into head
    code = run(sys.argv[1:], owns_process=True)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    os._exit(code)


def run(words: list[str], owns_process: bool = False) -> int:
    """Carry out a command line and return its exit code.

    If it `owns_process`, the long part of every command runs in a child, which can be ended at any moment.
    """
    parser = make_parser()
    arguments = parser.parse_args(words)
    try:
        if arguments.command == "convert":
            return _convert(arguments, owns_process)
        return (_demo if arguments.command == "demo" else _on_a_field)(arguments, owns_process)
    except (UsageError, MeshToNurbsError) as error:
        complain(parser.prog, error)
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED
    except KeyboardInterrupt:
        complain(parser.prog, "Interrupted")
        return INTERRUPTED


def _on_a_field(arguments: Namespace, owns_process: bool) -> int:
    from . import fields  # imports scipy, which --help should not wait for

    try:
        return int(getattr(fields, arguments.command)(arguments, owns_process))
    except MemoryError as error:
        raise MeshToNurbsError(explain(error, COARSER)) from error


def _demo(arguments: Namespace, owns_process: bool) -> int:
    from .demo import write_demo

    with ProgressBar() as bar:
        tidy = partial(remove_drafts, [arguments.output / "bracket.step"])
        report, paths = interruptibly(partial(write_demo, arguments.output), bar, owns_process, tidy)
    print(f"{report}\nWrote {', '.join(map(str, paths))}", flush=True)
    return _judged("demo", report)


def _convert(arguments: Namespace, owns_process: bool) -> int:
    jobs = plan_jobs(arguments)
    if len(jobs) > 1:
        return _convert_several(jobs, arguments.jobs, arguments.quiet, owns_process)
    with ProgressBar(not arguments.quiet) as bar:
        if owns_process:
            ((_, outcome),) = run_batch(jobs, 1, lambda running: bar(running[0].stage, running[0].share), True)
        else:
            outcome = run_job(jobs[0], bar)
    if isinstance(outcome, Report) and not arguments.quiet:
        print(f"{outcome}\nWrote {', '.join(map(str, jobs[0].destinations))}", flush=True)
    return _judged(jobs[0].source, outcome)


def _convert_several(jobs: list[Job], at_once: int, quiet: bool, may_fork: bool) -> int:
    codes: list[int] = []

    def watch(running: list[Running]) -> None:
        share = (len(codes) + sum(one.share for one in running)) / len(jobs)
        bar(running[0].stage, share, f"{len(codes)} of {len(jobs)} files done; {running[0].job.source.name}: ")

    with ProgressBar(not quiet) as bar, closing(run_batch(jobs, at_once, watch, may_fork)) as outcomes:
        for job, outcome in outcomes:
            bar.clear()
            if isinstance(outcome, Report) and not quiet:
                distance = f"largest distance {outcome.largest_distance:.3g} {outcome.units}"
                print(f"{job.source}: {outcome.faces} faces, {distance}. {outcome.verdict}", flush=True)
            codes.append(_judged(job.source, outcome))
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
