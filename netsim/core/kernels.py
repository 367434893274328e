"""The decorators for hot loops.

Kernels release the GIL and are spread over threads by `Job.map`, not by `prange`: they compile
faster, may be called from a server's threads, and give one result on any number of threads.

Numba's cache notices a change only in a kernel's own file. After editing a kernel that other
files' kernels call, run `make clean-kernels`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: Function) -> Function:
    """A small piece of a kernel, pasted into its callers so that it costs no call."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def bare_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and so is spared the atomic counting of references to them."""
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function)
    return cast(Function, compiled)
