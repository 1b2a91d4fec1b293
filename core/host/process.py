"""Settings of the interpreter for a process that does nothing but convert."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from ..parallel import second_process
from .postponed import postponing

_LARGE_BLOCK = 31 << 20  # bytes; glibc adapts to nothing above 32 MB
# These take a third of the time that it takes to import scipy's k-d trees.
_UNUSED_BY_TREES: dict[str, list[str]] = {
    "numpy.f2py": [],
    "numpy.testing": [],
    "scipy.spatial.distance": ["euclidean"],
    "scipy.spatial.transform": [],
}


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
        with postponing(_UNUSED_BY_TREES):
            import scipy.spatial  # noqa: F401
        yield
    finally:
        gc.freeze()
        gc.enable()


def on_two_cores() -> AbstractContextManager[None]:
    """Give the conversions in this block a second process, which shares what has been imported by now."""
    return second_process(_load_inspection)


def _load_inspection() -> None:
    from ..measure import inspection  # noqa: F401
