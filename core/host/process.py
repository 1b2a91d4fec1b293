"""Settings of the interpreter for a process that does nothing but convert."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_LARGE_BLOCK = 31 << 20  # bytes; glibc adapts to nothing above 32 MB


def tune_process() -> None:
    """Spend less time on collecting garbage and on fetching memory. No result depends on it."""
    # Importing scipy makes objects that never die, and each full collection would walk through all of them.
    gc.set_threshold(5000, 10, 100)
    atexit.register(gc.freeze)
    # Once glibc has freed so large a block, it reuses the memory of smaller arrays and does not map each anew.
    np.empty(_LARGE_BLOCK, dtype=np.uint8)


@contextmanager
def loading_for_good() -> Iterator[None]:
    """Collect no garbage during these imports, and never look among what they have made."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
