"""Finds the rows of a table that repeat an earlier one."""

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.core.jit import kernel


def distinct_rows(values: Floats) -> tuple[Ints, Ints]:
    """Rows `kept`, and for each row its place among them: `values[kept][places]` is `values`.

    Rows are compared bit by bit. A few repeats may be kept, as a row is compared with just one.
    """
    return _distinct(np.ascontiguousarray(values, np.float64).view(np.uint64))


@kernel
def _distinct(bits: np.ndarray[tuple[int, ...], np.dtype[np.uint64]]) -> tuple[Ints, Ints]:
    n, d = bits.shape
    kept, places, count = np.empty(n, np.int64), np.empty(n, np.int64), 0
    latest = np.full(2 * n + 1, -1, np.int64)
    for i in range(n):
        mixed = np.uint64(0)
        for f in range(d):
            # Round numbers differ only in their high bits, which a product would push out.
            word = bits[i, f] ^ (bits[i, f] >> np.uint64(32))
            mixed += word * (np.uint64(2 * f + 1) * np.uint64(0x9E3779B97F4A7C15))
        slot = ((mixed >> np.uint64(32)) * np.uint64(len(latest))) >> np.uint64(32)
        differs = np.uint64(latest[slot] < 0)
        for f in range(0 if differs else d):
            differs |= bits[i, f] ^ bits[kept[latest[slot]], f]
        if differs:
            kept[count], latest[slot] = i, count
            count += 1
        places[i] = latest[slot]
    return kept[:count], places
