"""When freed memory goes back to the system. Only glibc takes these calls."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


def keep_heap() -> None:
    """Reuse one batch's memory for the next: fresh pages are slow, and unmapping stops every thread."""
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_TRIM_THRESHOLD, 64 << 20)


def release_heap() -> None:
    """glibc keeps a heap for each thread. Each stage has new threads, whose peaks would add up."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
