"""The heap of a process that does nothing but convert, which makes and frees arrays of a megabyte all the time.

By default glibc hands their memory back to the system, and fetching it again page by page takes a tenth of the run.
"""

import ctypes
import mmap
import sys

import numpy as np

from ..parallel import core_count, meanwhile

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8  # from malloc.h
_POPULATE = 23  # MADV_POPULATE_WRITE, which older systems refuse
# In bytes:
_LARGEST_IN_HEAP = 32 << 20  # glibc allows no more
_RESERVED = 512 << 20  # addresses, which take no memory until they are used
_BLOCK = 16 << 20
_HUGE_PAGE = 2 << 20


def keep_heap(fetched: int = 0) -> None:
    """Have glibc keep freed memory, in one heap for all threads, and on huge pages where the system has them.

    A second core fetches so many bytes of it beforehand. No result depends on any of this.
    """
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        return
    libc.sbrk.restype, libc.sbrk.argtypes = ctypes.c_size_t, [ctypes.c_ssize_t]
    libc.madvise.argtypes = [ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int]
    libc.mallopt(_ARENA_MAX, 1)
    libc.mallopt(_MMAP_THRESHOLD, _LARGEST_IN_HEAP)
    libc.mallopt(_TRIM_THRESHOLD, _RESERVED + _LARGEST_IN_HEAP)
    start = libc.sbrk(0) // mmap.PAGESIZE * mmap.PAGESIZE
    libc.mallopt(_TOP_PAD, _RESERVED)
    np.empty(_BLOCK, dtype=np.uint8)  # makes the heap grow
    libc.mallopt(_TOP_PAD, _BLOCK)
    end = libc.sbrk(0)
    libc.madvise(start, end - start, mmap.MADV_HUGEPAGE)

    def fetch() -> None:
        # One at a time, since no other thread can map memory during a call.
        for page in range(start, min(start + fetched, end), _HUGE_PAGE):
            libc.madvise(page, _HUGE_PAGE, _POPULATE)

    if fetched and core_count() > 1:
        meanwhile(fetch)
