"""The bytes around a stored value. They are the same in every format, and nothing is executed.

    magic "BGRW" | format u16 | tree length u32 | CRC-32C of all that follows u32 | 2 spare bytes
    tree: JSON, padded to 8 bytes | buffers, each padded to 8 bytes

Every object in the tree has a "type". An "array" points at a buffer of raw little-endian values,
and a "frame" at an Arrow IPC stream. Any other type is a form.
"""

import io
import math
import struct
from typing import Any

import numpy as np
import orjson
import polars as pl
from crc32c import crc32c

from stream_ballgrow.errors import InputError

MAGIC = b"BGRW"
_HEAD = struct.Struct("<4sHII2x")
_DTYPES = ("<f8", "<i8", "<f4", "|b1", "|u1")

Tree = Any
"""Lists, dicts and JSON's scalars, with arrays and frames as leaves."""


class WireError(InputError):
    """Bytes that this release cannot read."""


def pack(version: int, tree: Tree) -> bytes:
    buffers: list[bytes | memoryview] = []
    size = 0

    def store(data: bytes | memoryview) -> list[int]:
        nonlocal size
        start, padding = size, -len(data) % 8
        buffers.extend((data, bytes(padding)))
        size += len(data) + padding
        return [start, len(data)]

    def leaf(item: object) -> object:
        if isinstance(item, np.ndarray) and item.dtype.str in _DTYPES:
            at = store(item.ravel().view(np.uint8).data)
            return {"type": "array", "dtype": item.dtype.str, "shape": item.shape, "at": at}
        if isinstance(item, pl.DataFrame):
            return {"type": "frame", "at": store(frame_bytes(item))}
        raise TypeError(f"{type(item).__name__} cannot be stored")

    text = orjson.dumps(tree, default=leaf)
    parts = [text + b" " * (-len(text) % 8), *buffers]
    checksum = 0
    for part in parts:
        checksum = crc32c(part, checksum)
    return b"".join([_HEAD.pack(MAGIC, version, len(parts[0]), checksum), *parts])


def version_of(data: bytes | bytearray) -> int:
    if len(data) < _HEAD.size or data[:4] != MAGIC:
        raise WireError("it was not written by ballgrow")
    return int(_HEAD.unpack_from(data)[1])


def unpack(data: bytes | bytearray) -> Tree:
    """Arrays point into `data` if that is a bytearray, and into a copy otherwise."""
    _, _, tree_size, checksum = _HEAD.unpack_from(data)
    # Arrays must be writable, or numba would compile every kernel a second time.
    body = memoryview(data if isinstance(data, bytearray) else bytearray(data))[_HEAD.size :]
    if crc32c(body) != checksum:
        raise WireError("it is cut short or damaged")
    return _with_leaves(orjson.loads(body[:tree_size]), body[tree_size:])


def frame_bytes(frame: pl.DataFrame) -> bytes:
    """Arrow's oldest layout holds just these rows' text. The newest keeps the parent frame's."""
    # Writing locks a frame and then waits for the GIL, so it would deadlock with a thread that
    # reads the same one. A clone shares the data, but not the lock.
    return frame.clone().write_ipc_stream(None, compat_level=pl.CompatLevel.oldest()).getvalue()


def _with_leaves(node: Any, buffers: memoryview) -> Tree:
    """A recursive closure would be a reference cycle, and keep each message long past its use."""
    if type(node) is list:
        return [_with_leaves(x, buffers) if type(x) in (list, dict) else x for x in node]
    if type(node) is not dict:
        return node
    if node["type"] not in ("array", "frame"):
        return {name: _with_leaves(x, buffers) for name, x in node.items()}
    start, size = node["at"]
    if node["type"] == "frame":
        return pl.read_ipc_stream(io.BytesIO(buffers[start : start + size]))
    dtype = _DTYPES[_DTYPES.index(node["dtype"])]
    return np.frombuffer(buffers, dtype, math.prod(node["shape"]), start).reshape(node["shape"])
