"""Work on a second core.

Sparse products, factorisations and large array operations let other threads run. Many small operations do not, and
gain only in a second process.
"""

import ctypes
import mmap
import os
import pickle
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

Result = TypeVar("Result")

_LARGEST_MESSAGE = 96 << 20  # bytes; copying more would take too much memory
_SIGNAL_AT_PARENTS_DEATH = 1  # PR_SET_PDEATHSIG
_DONE, _FAILED = b"+", b"-"


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def meanwhile(job: Callable[[], Result], is_large: bool = True) -> Callable[[], Result]:
    """Start a job beside the caller's own work, and return the function that waits for its result or its error.

    Neither may change what the other reads, so that the result is the same on any number of cores. A job that is not
    large would lose in a thread, and is done at once.
    """
    if core_count() < 2 or not is_large:
        result = job()
        return lambda: result
    results: list[Result] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            results.append(job())
        except BaseException as error:
            errors.append(error)

    def wait() -> Result:
        thread.join()
        if errors:
            raise errors[0]
        return results[0]

    thread = threading.Thread(target=run, daemon=True)  # an interrupt must not wait for it
    thread.start()
    return wait


def apart(job: Callable[[], Result], is_large: bool = True) -> Callable[[], Result]:
    """Do as `meanwhile` does, but in the `second_process` if there is one and it is idle.

    The job and its result are then copied by pickling, so it must change nothing but caches. The thread that starts it
    must be the one that waits.
    """
    return (_partner and _partner.start(job)) or meanwhile(job, is_large)


@contextmanager
def second_process(prepare: Callable[[], object]) -> Iterator[None]:
    """Fork a process that calls `prepare`, and then serves `apart` until the block ends or this process dies.

    Only a process of our own may do so. Nothing is forked on one core, beside other threads, or outside Linux.
    """
    global _partner
    if sys.platform == "linux" and core_count() > 1 and threading.active_count() == 1:
        with suppress(OSError):
            _partner = _Partner(prepare)
    try:
        yield
    finally:
        if _partner:
            _partner.end()
        _partner = None


class _Partner:
    """Does one job at a time. A job and then its result lie in shared memory, and a byte in a pipe tells when."""

    def __init__(self, prepare: Callable[[], object]) -> None:
        self._memory: Any = mmap.mmap(-1, _LARGEST_MESSAGE)
        self._collect: Callable[[], object] | None = None  # reads the answer to the job in hand
        # Both keep the end that jobs are read from, so that asking a dead partner raises no SIGPIPE.
        (self._asked, self._ask), (self._answered, answer), parent = os.pipe(), os.pipe(), os.getpid()
        self._number = os.fork()
        if not self._number:
            try:
                ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, ctypes.c_ulong(signal.SIGKILL))
                if os.getppid() == parent:
                    prepare()
                    self._serve(answer)
            finally:
                os._exit(1)
        os.close(answer)

    def start(self, job: Callable[[], Result]) -> Callable[[], Result] | None:
        """Return the function that waits for the result, or None if the job cannot be taken."""
        if threading.current_thread() is not threading.main_thread():
            return None
        if self._collect and select.select([self._answered], [], [], 0)[0]:
            self._collect()
        if self._collect:
            return None
        try:
            self._put(job)
        except ValueError:  # too large
            return None
        os.write(self._ask, _DONE)

        @cache
        def collect() -> list[Result]:
            if answer := os.read(self._answered, 1):  # a dead partner stays busy
                self._collect = None
            return [self._get()] if answer == _DONE else []

        self._collect = collect
        return cache(lambda: collect()[0] if collect() else job())  # which raises the job's own error here

    def end(self) -> None:
        with suppress(OSError):  # it may have been reaped
            os.kill(self._number, signal.SIGKILL)
            os.waitpid(self._number, 0)
        for end in (self._asked, self._ask, self._answered):
            os.close(end)

    def _serve(self, answer: int) -> None:
        while os.read(self._asked, 1):
            try:
                self._put(self._get()())
            except Exception:
                os.write(answer, _FAILED)
            else:
                os.write(answer, _DONE)

    def _put(self, message: object) -> None:
        self._memory.seek(0)
        pickle.dump(message, self._memory, pickle.HIGHEST_PROTOCOL)

    def _get(self) -> Any:
        self._memory.seek(0)
        return pickle.load(self._memory)


_partner: _Partner | None = None
