"""One place that says how kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from stream_ballgrow.core.kernel_cache import SharedCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, without the GIL, and cache on disk."""
    return _compile(function, set())


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return _compile(function, {"reassoc"})


def _compile(function: Function, fastmath: set[str]) -> Function:
    options = {"nogil": True, "fastmath": fastmath or False, "error_model": "numpy"}
    compiled = numba.njit(**options)(function)
    # In a read-only install with no home folder, it is compiled at each start instead.
    with suppress(RuntimeError):
        compiled._cache = SharedCache(function)
    return cast(Function, compiled)
