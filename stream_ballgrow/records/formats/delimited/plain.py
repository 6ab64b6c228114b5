"""Reads the commonest text, short plain decimals, straight into rows.

polars gives columns, and needs a check for short rows first. This does it all in one pass at a
third of the cost, and gives up on anything else.
"""

import numpy as np
from numpy.typing import NDArray

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.core.jit import kernel

_POWERS = 10.0 ** np.arange(16)
_ZERO, _DOT, _MINUS, _LINE_FEED, _QUOTE, _HASH = b'0.-\n"#'


def read_plain(chunk: bytes, separator: str, targets: Ints) -> tuple[Floats, Ints] | None:
    """The values and the line ends. `targets` gives each column's feature, or -1 to pass it by."""
    data = np.frombuffer(chunk, np.uint8)
    n = int(np.count_nonzero(data == _LINE_FEED))
    if not n or n * len(targets) > len(chunk) or chunk[-1] != _LINE_FEED:
        return None
    values, ends = np.empty((n, targets.max() + 1)), np.empty(n, np.int64)
    done = _scan(data, ord(separator), targets, values, ends)
    return (values, ends) if done else None


@kernel
def _scan(
    data: NDArray[np.uint8], separator: int, targets: Ints, values: Floats, ends: Ints
) -> bool:
    """Up to 15 digits fit a float exactly, so one division rounds correctly (Clinger, 1990).

    Every loop stops at a line feed, and the data ends in one. Unsigned places spare a check.
    """
    at, one, last = np.uint64(0), np.uint64(1), len(targets) - 1
    for row in range(len(ends)):
        if data[at] == _HASH:
            return False
        for column in range(len(targets)):
            byte = data[at]
            if targets[column] < 0:
                while byte != separator and byte != _LINE_FEED and byte != _QUOTE:
                    at += one
                    byte = data[at]
            else:
                negative = byte == _MINUS
                at += np.uint64(negative)
                first, dot, whole = at, np.uint64(0), np.int64(0)
                while True:
                    byte = data[at]
                    if _ZERO <= byte <= _ZERO + 9:
                        whole = whole * 10 + (np.int64(byte) - _ZERO)
                    elif byte == _DOT and not dot:
                        dot = at + one
                    else:
                        break
                    at += one
                if not 0 < np.int64(at - first) - (dot > 0) < len(_POWERS):
                    return False
                value = whole / _POWERS[at - dot] if dot else float(whole)
                values[row, np.uint64(targets[column])] = -value if negative else value
            if byte != (_LINE_FEED if column == last else separator):
                return False
            at += one
        ends[row] = at - one
    return True
