"""numba's cache of compiled code, for many processes that start at once."""

import fcntl
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

PATIENCE_SECONDS = 20
"""A process that is frozen, or whose compile has failed, holds up the others only this long."""


class SharedCache(FunctionCache):  # type: ignore[misc]
    """One process compiles a kernel, and the others wait for it."""

    _lock: IO[bytes] | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own would first import its whole compiler, which is a quarter of our start.
        rtsys.initialize(context)
        if (found := self._load_overload(signature, context)) is None:
            self._take_turn()
            if found := super().load_overload(signature, context):
                self._end_turn()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        finally:
            self._end_turn()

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
