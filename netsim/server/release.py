"""Give back the memory that a cycle has finished with."""

import ctypes
import gc
import platform

_IS_GLIBC = platform.libc_ver()[0] == "glibc"


def release_memory() -> None:
    """Collect the garbage, and return the holes in the heap to the system where that can be."""
    gc.collect()  # Large arrays are few objects, so they never prompt a collection themselves.
    if _IS_GLIBC:
        ctypes.CDLL(None).malloc_trim(0)
