"""Names for the kinds of column that the stages pass around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.object_]
"""An object array of `str`."""


def offsets(sizes: Ints | Bools) -> Ints:
    """Where each run starts, and the last one ends, when runs of these sizes lie end to end."""
    first = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=first[1:])
    return first


def group(keys: Ints, groups: int) -> tuple[Ints, Ints]:
    """Sort rows by key: those with key k are `rows[first[k]:first[k + 1]]`, in their old order."""
    return offsets(np.bincount(keys, minlength=groups)), np.argsort(keys, kind="stable")


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """`arange(start, start + size)` for each pair, joined."""
    first = offsets(sizes)
    return np.arange(first[-1]) + np.repeat(starts - first[:-1], sizes)
