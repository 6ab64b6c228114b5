"""numba's cache of compiled code, for many processes that start at once.

numba notices a change only in a kernel's own file, though it compiles in the constants and kernels
of other files. So those are part of the key here.
"""

import fcntl
import hashlib
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import IO, Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

PATIENCE_SECONDS = 20
"""A process that is frozen, or whose compile has failed, holds up the others only this long."""


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    def _load_index(self) -> Any:
        """An upgrade leaves the old indexes behind, and they may name a type that is gone."""
        with suppress(AttributeError, ImportError):
            return super()._load_index()
        return {}


class SharedCache(FunctionCache):  # type: ignore[misc]
    """One process compiles a kernel, and the others wait for it."""

    _lock: IO[bytes] | None = None

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = self._files(self.cache_path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own would first import its whole compiler, which is a quarter of our start.
        rtsys.initialize(context)
        found = self._load_overload(signature, context) or self._load_installed(signature, context)
        if found is None:
            self._take_turn()
            if found := super().load_overload(signature, context):
                self._end_turn()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        finally:
            self._end_turn()

    def _load_installed(self, signature: Any, context: Any) -> Any:
        """From beside the source, where numba looks only if it may write there."""
        folder = Path(self._py_func.__code__.co_filename).with_name("__pycache__")
        with suppress(OSError):
            files = self._files(str(folder))
            data = files.load(self._index_key(signature, context.codegen()))
            return data and self._impl.rebuild(context, data)

    def _files(self, folder: str) -> _Files:
        return _Files(folder, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), _fingerprint(self._py_func)

    def _take_turn(self) -> None:
        due = time.monotonic() + PATIENCE_SECONDS
        with suppress(OSError):  # Where files cannot be locked, each compiles for itself.
            path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
            self._lock = self._lock or path.open("ab")
            while time.monotonic() < due:
                try:
                    return fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    time.sleep(0.02)

    def _end_turn(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None


@cache
def _fingerprint(function: FunctionType) -> str:
    """Of a kernel's code, and of every constant and kernel that it reaches."""
    parts = [function.__defaults__, *_code_parts(function.__code__, function)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _code_parts(code: CodeType, function: FunctionType) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _code_parts(constant, function) if type(constant) is CodeType else [constant]
    package = function.__module__.partition(".")[0]
    reached = [function.__globals__.get(name) for name in code.co_names]
    for module in [one for one in reached if isinstance(one, ModuleType)]:
        if module.__name__.partition(".")[0] == package:  # As in `constants.LIMIT`.
            reached += [vars(module).get(name) for name in code.co_names]
    for value in reached:
        # A kernel, an intrinsic or an inner kernel.
        called = getattr(value, "py_func", None) or getattr(value, "_defn", value)
        if isinstance(called, FunctionType) and called.__module__.startswith(package):
            yield called is function or _fingerprint(called)
        elif isinstance(value, type):
            yield getattr(value, "_fields", value.__name__)
        elif isinstance(value, np.ndarray):
            yield value.tolist()
        elif isinstance(value, int | float | str | tuple | np.generic | np.dtype):
            yield value
