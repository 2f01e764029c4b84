"""How a process of our own, a command or a worker, manages its memory."""

import ctypes
import gc
import sys

#: New objects between two collections of garbage; Python's own number is 700.
_OBJECTS_BETWEEN_COLLECTIONS = 10_000
#: glibc's M_TRIM_THRESHOLD, the free bytes that it keeps; and M_MMAP_THRESHOLD, the size from which
#: it gives a block back at once.
_MALLOPT = {-1: 64 * 2**20, -3: 32 * 2**20}


def tune() -> None:
    # Jobs leave few cycles, and each search for them walks through all that was imported.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Memory that goes back to the kernel must be fetched anew, page by page, for the next array.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting in _MALLOPT.items():
            mallopt(*setting)
