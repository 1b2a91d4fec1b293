"""Jobs in processes of their own, so that not even a crash stops the rest, and Ctrl+C never waits for native code."""

from collections.abc import Callable, Generator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait
from typing import Any

from ..core import Report
from ..core.host.process import loading_for_good, on_two_cores
from ..core.progress import Progress
from .child import Child, Ended
from .console import FEWER_FACES
from .job import Job, remove_drafts, run_job

_HEARTBEAT = 0.2  # seconds, at most, between two calls of `watch`


@dataclass
class Running:
    """A job that has not ended, and how far it is."""

    job: Job
    child: Child
    stage: str = "read"
    share: float = 0.0


def run_batch(
    jobs: list[Job], at_once: int, watch: Callable[[list[Running]], None], may_fork: bool = False
) -> Generator[tuple[Job, Report | str], None, None]:
    """Each job as it ends, with what `run_job` returns. Closing the generator kills the jobs that still run.

    `watch` is called several times a second.
    """
    waiting, is_alone = jobs[::-1], min(at_once, len(jobs)) == 1
    running: dict[Any, Running] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job = waiting.pop()
                child = Child(partial(_convert, job, is_alone), may_fork, partial(remove_drafts, job.destinations))
                running[child.receiver] = Running(job, child)
                child.start()
            watch(list(running.values()))
            for ready in wait(list(running), _HEARTBEAT):
                message = running[ready].child.receive(FEWER_FACES)
                if isinstance(message, Ended):
                    running[ready].child.close()
                    yield running.pop(ready).job, message.error or message.result
                else:
                    running[ready].stage, running[ready].share = message
    finally:
        for one in running.values():
            one.child.close()


def _convert(job: Job, is_alone: bool, progress: Progress) -> Report | str:
    with loading_for_good():
        from ..core.pipeline import convert  # noqa: F401
    with on_two_cores() if is_alone else nullcontext():
        return run_job(job, progress)
