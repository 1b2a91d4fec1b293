"""Settings of the interpreter for a process that does nothing but convert."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

from ..parallel import second_process
from .heap import keep_heap
from .postponed import postponing

_USUAL_HEAP = 192 << 20  # bytes that a part of ordinary size needs
# These take a third of the time that it takes to import scipy's k-d trees.
_UNUSED_BY_TREES: dict[str, list[str]] = {
    "numpy.f2py": [],
    "numpy.testing": [],
    "scipy.spatial.distance": ["euclidean"],
    "scipy.spatial.transform": [],
}


def tune_process() -> None:
    """Spend less time on collecting garbage. No result depends on it."""
    # Importing scipy makes objects that never die, and each full collection would walk through all of them.
    gc.set_threshold(5000, 10, 100)
    atexit.register(gc.freeze)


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


@contextmanager
def on_two_cores() -> Iterator[None]:
    """Give the conversions in this block a second process and a heap. It shares what has been imported by now."""
    with second_process(_prepare_partner):
        keep_heap(_USUAL_HEAP)  # only now, since huge pages that two processes share are split
        yield


def _prepare_partner() -> None:
    keep_heap()
    from ..measure import inspection  # noqa: F401
