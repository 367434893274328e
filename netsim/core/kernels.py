"""The decorators for hot loops.

Kernels release the GIL and are spread over threads by `Job.map`, not by `prange`: they compile
faster, may be called from a server's threads, and give one result on any number of threads.

Numba's cache notices a change only in a kernel's own file. After editing a kernel that other
files' kernels call, run `make clean-kernels`.
"""

from typing import cast

import numba

from predictors.arrays import Function, kernel

__all__ = ["bare_kernel", "inline", "kernel"]


def inline(function: Function) -> Function:
    """A small piece of a kernel, pasted into its callers so that it costs no call."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def bare_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and so is spared the atomic counting of references to them."""
    return kernel(function, _nrt=False)
