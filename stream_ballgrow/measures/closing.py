"""Merges the lanes' buckets once all have passed them, and makes their records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Ints, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.measures.gathering import BEFORE_ALL, REPLAYED, Gathered
from stream_ballgrow.measures.partials import (
    BUCKET,
    EVENTS,
    HASH,
    LATE,
    PARTITION,
    TIME,
    UTC_OFFSET,
    Partials,
)
from stream_ballgrow.measures.plan import Plan
from stream_ballgrow.records import buckets
from stream_ballgrow.records.batch import Batch, places_from
from stream_ballgrow.records.keys import key_context

FEWEST_EMPTY, MOST_EMPTY = 10, 1440
"""A key gets empty buckets for as long as it had been sending, within these."""
USUAL_BUCKETS = 1000
"""What a key's usual number of events covers."""
MOST_RECORDS = 20_000
"""About so many are made at a time."""
_AFTER_ALL = 2**62
KNOWN = np.dtype(
    [(name, "<i8") for name in ("hash", "born", "last", "seen", "name")] + [("usual", "<f8")]
)
"""A key. `name` is a row of the names, and `usual` the logarithm of its events in a bucket."""


@dataclass(frozen=True)
class Closed:
    first_open: int = BEFORE_ALL
    epoch: int = 0
    records: int = 0
    counted: int = 0
    """Events that are in a closed bucket, or were reported as late."""
    keys: Rows = field(default_factory=lambda: np.zeros(0, KNOWN))
    """By hash."""
    names: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema={"key": pl.String}))
    last: Ints = field(default_factory=lambda: np.zeros(UTC_OFFSET + 1, np.int64))
    """The cell with the last event."""

    def follower(self, lane: Gathered, plan: Plan) -> Gathered:
        return lane.following(self.first_open, self.epoch, plan)


Step = tuple[Closed, Batch | None]


def due(lanes: Sequence[Gathered], busy: Sequence[int]) -> int:
    """The first bucket that a busy lane waits for. With none, the foremost lane decides."""
    return min((lanes[n].reached for n in busy), default=max(one.reached for one in lanes))


def is_replayed(lanes: Sequence[Gathered], busy: Sequence[int]) -> bool:
    return bool(busy) and all(lanes[n].behind >= REPLAYED for n in busy)


def close(closed: Closed, lanes: Sequence[Gathered], until: int, plan: Plan) -> Step:
    """Some of the buckets before `until`. The lanes must have followed `closed`."""
    return _close(closed, lanes, until, plan, False)


def replay(closed: Closed, lanes: Sequence[Gathered], busy: Sequence[int], plan: Plan) -> Step:
    """Starts again at the first bucket that the busy lanes will have whole."""
    return start_again(closed, lanes, min(lanes[n].first_whole(plan) for n in busy), plan)


def start_again(closed: Closed, lanes: Sequence[Gathered], at: int, plan: Plan) -> Step:
    """Closes every bucket that has events, however unfinished, and goes on at the bucket `at`."""
    closed, batch = _close(closed, lanes, _AFTER_ALL, plan, True)
    keys = closed.keys.copy()
    keys["last"], keys["born"] = keys["last"].clip(max=at - 1), keys["born"].clip(max=at - 1)
    return replace(closed, first_open=at, epoch=closed.epoch + 1, keys=keys), batch


def _close(old: Closed, lanes: Sequence[Gathered], until: int, plan: Plan, cut: bool) -> Step:
    parts = [one for lane in lanes for one in lane.parts]
    masks = [one.cells[:, BUCKET] < until for one in parts]
    if not any(mask.any() for mask in masks) and (cut or not len(old.keys)):
        return replace(old, first_open=until), None
    taken = [one.where(mask) for one, mask in zip(parts, masks, strict=True) if mask.any()]
    whole = Partials.merge(taken, plan) if taken else None
    cells = np.vstack([whole.cells, old.last]) if whole else old.last[None]
    order = np.lexsort([cells[:-1, HASH], cells[:-1, BUCKET]])
    lates, order = order[cells[order, HASH] == LATE], order[cells[order, HASH] != LATE]
    room = 0 if plan.settings.peers else plan.settings.max_keys
    limits = plan.has_empty_buckets and not cut, room, _AFTER_ALL if cut else MOST_RECORDS
    rows, doubts, keys, first_open, last = _walk(
        old.keys, cells, order, old.first_open, until, *limits
    )
    names = pl.concat([old.names, *([whole.keys] if whole else [])]).to_series()
    records = _records(old, whole, cells, names, rows, plan)
    kept = np.flatnonzero(~np.isnan(records.values).all(axis=1))
    records, rows = records.take(kept), rows[kept]

    # An event that reached its lane just as its bucket closed is in no cell, and is late too.
    late = np.zeros(len(rows) + 1, np.int64)
    lost = sum(x.events - x.dropped for x in lanes) - sum(x.events for x in parts) - old.counted
    late[0] = max(lost, 0)
    lates = cells[lates[cells[lates, BUCKET] < first_open]]
    reporters = np.searchsorted(rows[:, 0], lates[:, BUCKET])
    np.add.at(late, reporters.clip(max=max(len(rows) - cut, 0)), lates[:, EVENTS])
    counted = cells[order[cells[order, BUCKET] < first_open], EVENTS].sum() + late[:-1].sum()
    # A stream begins within a bucket, as it ends in one.
    unfinished = cut | ((rows[:, 0] == rows[:1, 0]) & (not old.records))
    lasts = cells[rows[:, 3], PARTITION:UTC_OFFSET]
    facts = buckets.describe(lasts, late[:-1], doubts[kept], unfinished)
    facts = facts.with_columns(whole.shown_events(plan, rows[:, 1]) if whole else [])
    own, keys["name"] = (names[keys["name"]] + "").to_frame("key"), np.arange(len(keys))
    count = old.records + len(rows)
    new = Closed(
        first_open, old.epoch, count, old.counted + int(counted), keys, own, cells[last].copy()
    )
    places = places_from(0, old.records, len(rows))
    return new, replace(records, places=places, buckets=facts) if len(rows) else None


def _records(
    old: Closed, whole: Partials | None, cells: Ints, names: pl.Series, rows: Ints, plan: Plan
) -> Batch:
    empty = np.array([[0.0 if one.is_total else np.nan for one in plan.measures]])
    values = np.vstack([whole.values(plan), empty]) if whole else empty
    key, offsets = plan.schema.key, cells[rows[:, 3], UTC_OFFSET]
    return Batch(
        values[rows[:, 1]],
        places_from(0, old.records, len(rows)),
        rows[:, 0] * plan.width,
        key_context(names[rows[:, 2]], key) if key else None,
        key,
        utc_offsets=offsets if offsets.any() else None,
        ids=key,
    )


@kernel
def _walk(
    known: Rows, cells: Ints, order: Ints, bucket: int, until: int, fill: bool, room: int, most: int
) -> tuple[Ints, Floats, Rows, int, int]:
    """Takes the buckets in turn, and in each the known keys and the cells side by side, by hash.

    A record is its bucket, its cell or -1, its name, and the cell that gives its place.
    """
    size = len(order) + fill * (most + len(known) + len(order))
    rows, doubts, made = np.empty((size, 4), np.int64), np.ones(size), 0
    keys = np.empty(len(known) + len(order), known.dtype)
    following, count, at, last = keys.copy(), len(known), 0, len(cells) - 1
    keys[:count] = known
    while made < most:
        if not (fill and count):
            bucket = cells[order[at], BUCKET] if at < len(order) else until
        if bucket >= until:
            break
        k, kept, before = 0, 0, last
        while True:
            cell = order[at] if at < len(order) and cells[order[at], BUCKET] == bucket else -1
            if k < count and (cell < 0 or keys[k]["hash"] < cells[cell, HASH]):
                key, k = keys[k], k + 1
                silent = bucket - key["last"]
                if silent <= MOST_EMPTY:
                    following[kept], kept = key, kept + 1
                    if fill and silent <= max(key["last"] - key["born"] + 1, FEWEST_EMPTY):
                        rows[made], made = (bucket, -1, key["name"], before), made + 1
                continue
            if cell < 0:
                break
            found = k < count and keys[k]["hash"] == cells[cell, HASH]
            if found or kept + count - k < room:
                following[kept] = keys[k]
                doubts[made] = _hear(following[kept], cells[cell], len(known) + cell, found)
                k, kept = k + found, kept + 1
            rows[made], made, at = (bucket, cell, len(known) + cell, cell), made + 1, at + 1
            last = cell if last == before or cells[cell, TIME] >= cells[last, TIME] else last
        keys, following, count, bucket = following, keys, kept, bucket + 1
    return rows[:made], doubts[:made], keys[:count].copy(), bucket, last


@kernel
def _hear(key: np.void, cell: Ints, name: int, is_known: bool) -> float:
    """Returns how much less sure an estimate from these events is than a usual one."""
    size = np.log(cell[EVENTS])
    if not is_known or cell[BUCKET] - key["last"] > MOST_EMPTY + 1:
        key["hash"], key["born"], key["seen"], key["usual"] = cell[HASH], cell[BUCKET], 0, size
    doubt = np.exp(max(key["usual"] - size, 0) / 2)
    key["name"], key["last"], key["seen"] = name, cell[BUCKET], key["seen"] + 1
    key["usual"] += (size - key["usual"]) / min(key["seen"], USUAL_BUCKETS)
    return float(doubt)
