"""Giving freed memory back to the system."""

import ctypes
from contextlib import suppress


def release_heap() -> None:
    """glibc keeps a heap for each thread. Each stage has new threads, whose peaks would add up."""
    with suppress(AttributeError, OSError, TypeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)
