"""Settings of the interpreter for a process that does nothing but convert."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

from .postponed import postponing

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
