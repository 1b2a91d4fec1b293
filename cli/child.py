"""Work in a process of its own, which can be ended at any moment, even in a long native call."""

import multiprocessing
import signal
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, NamedTuple, TypeVar

from ..core.errors import MeshToNurbsError
from ..core.host.process import tune_process
from .console import COARSER, explain

Result = TypeVar("Result")
Tell = Callable[..., None]


class Ended(NamedTuple):
    """A child's last message: what its work returned, or else why it did not."""

    result: Any = None
    error: str | None = None


class Child:
    """Runs `work(tell)`. Each call of `tell` sends its arguments to the parent.

    A fork starts at once, but is safe only in a process without threads. `tidy` is given the number of the process
    once that is dead.
    """

    def __init__(self, work: Callable[[Tell], object], may_fork: bool, tidy: Callable[[int], None] | None) -> None:
        context: Any = multiprocessing.get_context("fork" if may_fork and sys.platform == "linux" else "spawn")
        self.receiver, self._sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_serve, args=(work, self.receiver, self._sender))
        self._tidy = tidy

    def start(self) -> None:
        self._process.start()
        self._sender.close()

    def receive(self, remedy: str) -> tuple[Any, ...] | Ended:
        """Wait for the next message. The `remedy` is for a lack of memory."""
        try:
            message: tuple[Any, ...] = self.receiver.recv()
        except (EOFError, OSError):
            return Ended(error=f"The work was killed, probably for lack of memory: {remedy}")
        return message

    def close(self) -> None:
        """A child that has answered has nothing left to do but to free its memory, which the system does faster."""
        if self._process.pid:
            self._process.kill()
            self._process.join()
            if self._tidy:
                self._tidy(self._process.pid)


def interruptibly(
    work: Callable[[Tell], Result], listen: Tell, owns_process: bool, tidy: Callable[[int], None] | None = None
) -> Result:
    """Return `work(listen)`. In a process of our own a child does the work, so that Ctrl+C never waits for it.

    Raises MeshToNurbsError if the child fails.
    """
    if not owns_process:
        return work(listen)
    with closing(Child(work, True, tidy)) as child:
        child.start()
        while not isinstance(message := child.receive(COARSER), Ended):
            listen(*message)
    if message.error is not None:
        raise MeshToNurbsError(message.error)
    result: Result = message.result
    return result


def _serve(work: Callable[[Tell], object], receiver: Any, sender: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl+C and ends us
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwinding removes half-written files
    receiver.close()  # so that the next message ends us if the parent is gone
    tune_process()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            ended = Ended(work(lambda *message: sender.send(message)))
        except Exception as error:
            ended = Ended(error=explain(error, COARSER))
        sender.send(ended)
