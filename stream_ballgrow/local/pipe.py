"""Whole messages between two processes.

A message is a list of buffers, so a large array goes from its own memory straight into the
other's. multiprocessing's own pipe copies it four times more, and takes the GIL for every 200 kB.
"""

import socket
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress

_LENGTH = struct.Struct("<Q")
_MOST_BUFFERS = 512
"""In one system call, which takes up to 1,024."""
_ROOM_BYTES = 4 << 20
"""So that a sender need not wait for a busy receiver. The system may grant less."""

Buffers = Sequence[bytes | memoryview]


class Pipe:
    def __init__(self, end: socket.socket) -> None:
        self._end = end
        with suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _ROOM_BYTES)

    def send(self, parts: Buffers) -> None:
        head = struct.pack(f"<{1 + len(parts)}Q", len(parts), *map(len, parts))
        _move([head, *parts], self._end.sendmsg)

    def receive(self) -> list[bytearray]:
        """Raises EOFError once the other process has gone."""
        (count,) = _LENGTH.unpack(*self._exactly([_LENGTH.size]))
        return self._exactly(struct.unpack(f"<{count}Q", *self._exactly([count * _LENGTH.size])))

    def __del__(self) -> None:
        self._end.close()

    def _exactly(self, sizes: Sequence[int]) -> list[bytearray]:
        parts = list(map(bytearray, sizes))
        _move(parts, lambda some: self._end.recvmsg_into(some, 0, socket.MSG_WAITALL)[0])
        return parts


def _move(
    parts: Sequence[bytes | bytearray | memoryview], call: Callable[[list[memoryview]], int]
) -> None:
    """Calls until every byte has gone through. A signal can cut a call short."""
    left = [memoryview(part) for part in parts if len(part)]
    while left:
        if not (done := call(left[:_MOST_BUFFERS])):
            raise EOFError
        while left and done >= len(left[0]):
            done -= len(left.pop(0))
        if done:
            left[0] = left[0][done:]
