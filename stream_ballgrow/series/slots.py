"""Finds each key's row in the table. When the table is full, a new key takes an idle one's."""

import numpy as np

from stream_ballgrow.core.arrays import Ints, Mask, Rows
from stream_ballgrow.core.jit import kernel

NONE = -1
CANDIDATES = 8
"""Rows looked at for each eviction."""
SETTLED = 64
"""A key's idle time is divided by its records, up to this many, so that one-off keys go first."""


@kernel
def link(keys: Rows, used: int) -> tuple[Ints, Ints]:
    """A chained hash table over the rows in use: each bucket's first row, and each row's next."""
    heads, chain = np.full(2 * len(keys) + 1, NONE), np.full(len(keys), NONE)
    for slot in range(used):
        bucket = keys[slot]["hash"] % len(heads)
        chain[slot], heads[bucket] = heads[bucket], slot
    return heads, chain


@kernel
def find_slots(
    keys: Rows, heads: Ints, chain: Ints, used: int, seen: int, hashes: Ints, limit: int
) -> tuple[Ints, Mask, int]:
    """Each record's row, whether it begins a key there, and how many rows are now in use.

    It stops early if it needs more rows than `keys` has, and `limit` allows more.
    """
    slots, fresh = np.empty(len(hashes), np.int64), np.zeros(len(hashes), np.bool_)
    for i in range(len(hashes)):
        bucket = hashes[i] % len(heads)
        slot = heads[bucket]
        while slot != NONE and keys[slot]["hash"] != hashes[i]:
            slot = chain[slot]
        if slot == NONE:
            if used == len(keys) < limit:
                return slots[:i], fresh[:i], used
            if used < limit:
                slot, used = used, used + 1
            else:
                slot = _idlest(keys, used, seen + i)
                _unlink(heads, chain, keys[slot]["hash"] % len(heads), slot)
            chain[slot], heads[bucket] = heads[bucket], slot
            keys[slot]["hash"], keys[slot]["count"], fresh[i] = hashes[i], 0, True
        keys[slot]["seen"], slots[i] = seen + i, slot
        keys[slot]["count"] += 1
    return slots, fresh, used


@kernel
def take_slots(keys: Rows, slots: Ints, fresh: Mask, seen: Ints, hashes: Ints) -> None:
    """Repeat what `find_slots` wrote for these records. `hashes` are those of the `fresh` ones."""
    begun = 0
    for i in range(len(slots)):
        key = keys[slots[i]]
        if fresh[i]:
            key["hash"], key["count"], begun = hashes[begun], 0, begun + 1
        key["seen"] = seen[i]
        key["count"] += 1


@kernel
def _idlest(keys: Rows, used: int, now: int) -> int:
    """The candidates depend on `now` alone, so a replay evicts the same keys."""
    best, longest = 0, -1.0
    for turn in range(CANDIDATES):
        slot = int((now * CANDIDATES + turn) % 2**32 * 0.6180339887498949 % 1 * used)
        idle = (now - keys[slot]["seen"]) / min(keys[slot]["count"], SETTLED)
        if idle > longest:
            best, longest = slot, idle
    return best


@kernel
def _unlink(heads: Ints, chain: Ints, bucket: int, slot: int) -> None:
    before = heads[bucket]
    if before == slot:
        heads[bucket] = chain[slot]
        return
    while chain[before] != slot:
        before = chain[before]
    chain[before] = chain[slot]
