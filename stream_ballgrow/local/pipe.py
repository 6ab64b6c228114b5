"""Whole messages between two processes.

multiprocessing's own pipe takes the GIL back for every 200 kB, and copies a message twice more.
"""

import socket
import struct

_LENGTH = struct.Struct("<Q")


class Pipe:
    def __init__(self, end: socket.socket) -> None:
        self._end = end

    def send(self, data: bytes) -> None:
        self._end.sendall(_LENGTH.pack(len(data)))
        self._end.sendall(data)

    def receive(self) -> bytearray:
        """Raises EOFError once the other process has gone."""
        return self._exactly(*_LENGTH.unpack(self._exactly(_LENGTH.size)))

    def __del__(self) -> None:
        self._end.close()

    def _exactly(self, size: int) -> bytearray:
        data, got = bytearray(size), 0
        while got < size:
            if not (more := self._end.recv_into(memoryview(data)[got:], 0, socket.MSG_WAITALL)):
                raise EOFError
            got += more
        return data
