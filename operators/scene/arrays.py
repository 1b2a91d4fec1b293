"""Blender's collections as arrays."""

import hashlib
from typing import Any

import numpy as np


def read_array(items: Any, name: str, dtype: type, width: int = 1) -> Any:
    """One property of every item of a Blender collection."""
    values: Any = np.empty(len(items) * width, dtype=dtype)
    items.foreach_get(name, values)
    return values if width == 1 else values.reshape(-1, width)


def digest(*arrays: Any) -> str:
    summary = hashlib.blake2b(digest_size=12)
    for array in arrays:
        summary.update(b"|" if array is None else np.ascontiguousarray(array).tobytes())
    return summary.hexdigest()
