"""Tuning of garbage collection and memory allocation in ceilonet's commands and workers."""

import ctypes
import gc
import sys

_GC_THRESHOLD = 10_000  # New objects between two garbage collections. Python's default is 700.
_M_TRIM_THRESHOLD = -1  # glibc's option for the amount of free memory that malloc keeps.
_M_MMAP_THRESHOLD = -3  # glibc's option for the size from which a freed block is returned at once.


def tune() -> None:
    # Jobs create few reference cycles, and each collection would traverse all imported modules.
    gc.freeze()
    gc.set_threshold(_GC_THRESHOLD)
    # Keeping freed memory saves the page faults of fetching it from the kernel for the next array.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
