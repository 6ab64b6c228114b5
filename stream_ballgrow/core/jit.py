"""One place that says how kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from stream_ballgrow.core.kernel_cache import SharedCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, without the GIL, and cache on disk."""
    return _compile(function, set())


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return _compile(function, {"reassoc"})


def inner_kernel(function: Function) -> Function:
    """A step that kernels take for each value. It is compiled into them, and stays plain Python
    for other callers. It skips reference counting, for speed, so it cannot make an array."""
    options = {"error_model": "numpy", "_nrt": False, "forceinline": True}
    return cast(Function, register_jitable(**options)(function))


def _compile(function: Function, fastmath: set[str]) -> Function:
    options = {"nogil": True, "fastmath": fastmath or False, "error_model": "numpy"}
    compiled = numba.njit(**options, no_cfunc_wrapper=True)(function)
    # In a read-only install with no home folder, it is compiled at each start instead.
    with suppress(RuntimeError):
        compiled._cache = SharedCache(function)
    return cast(Function, compiled)
