"""Names for arrays, and the few operations on them that every predictor needs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """Compile a hot loop on first use, and keep the machine code on disk."""
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # With no folder to write to, neither the package's nor the user's, each run compiles anew.
    if hasattr(compiled, "enable_caching"):  # A plain function has none: NUMBA_DISABLE_JIT.
        with suppress(RuntimeError):
            compiled.enable_caching()
    return cast(Function, compiled)


def as_counts(counts: ArrayLike) -> Floats:
    """As float32, with a gap in place of anything that cannot be a count."""
    table = np.asarray(counts, np.float32)
    if table.ndim != 2:
        raise ValueError(f"Counts must be [slot, series], and these have shape {table.shape}.")
    return np.ascontiguousarray(np.where((table >= 0) & (table < np.inf), table, np.nan))


def filled(values: Floats, other: Floats | float = 0.0) -> Floats:
    """The values, with `other` in their gaps."""
    return np.where(np.isnan(values), other, values)


def ratio(top: Any, bottom: Any, otherwise: Floats | float = 0.0) -> Floats:
    """`top / bottom` where the bottom is positive, and `otherwise` elsewhere."""
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, 1), otherwise)


def known_mean(values: Floats, axis: int = 0, otherwise: Floats | float = 0.0) -> Floats:
    """The mean of what is not NaN, and `otherwise` where nothing is left."""
    known = (~np.isnan(values)).sum(axis, dtype=values.dtype)
    return ratio(filled(values).sum(axis), known, otherwise)


def leading_patterns(rows: Floats, count: int) -> Floats:
    """The first right singular vectors [column, pattern], by subspace iteration."""
    basis = np.random.default_rng(0).standard_normal((rows.shape[1], count), np.float32)
    for _ in range(3):
        basis = np.linalg.qr(rows.T @ (rows @ basis))[0]
    scores = rows @ basis
    return np.asarray(basis @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1], np.float32)
