"""The past of one shard's keys, held by the column, and the form in which it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Ints, Mask, Rows, pick_columns
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.records.keys import key_shards
from stream_ballgrow.series.forecast.cycle import BIN
from stream_ballgrow.series.slots import find_slots, link, take_slots
from stream_ballgrow.series.state import BINS, KEY, LEVEL, RUN, TOTAL
from stream_ballgrow.settings import Settings

LONGEST_NAME = 256
MOST_BIN_BYTES = 2**30
"""For one shard. Keys in the rows beyond do without cycles."""
NO_PLACES = np.zeros((0, 2), np.int64)


@dataclass(frozen=True)
class KeyRows:
    """Some rows of a table, and some of their bins."""

    slots: Ints
    names: tuple[str, ...]
    keys: Rows
    runs: Rows
    totals: Rows
    levels: Rows
    whole: Ints
    """The slots that have no bins but those given here: all, except in a log of format 2."""
    places: Ints
    """(bins, 2): the slot and the bin of each row of `bins`."""
    bins: Rows
    seen: int

    @staticmethod
    def join(parts: Sequence["KeyRows"]) -> "KeyRows":
        """Whole tables, one after another."""
        starts = np.cumsum([0, *(len(part.slots) for part in parts)])
        slots, seen = np.arange(starts[-1]), max(part.seen for part in parts)
        keys, runs, totals, levels, bins = (
            np.concatenate(list(map(_as_bytes, column))).view(column[0].dtype)
            for column in zip(
                *((p.keys, p.runs, p.totals, p.levels, p.bins) for p in parts), strict=True
            )
        )
        keys["seen"] += np.repeat([seen - part.seen for part in parts], np.diff(starts))
        places = np.concatenate(
            [p.places + np.array([at, 0]) for p, at in zip(parts, starts, strict=False)]
        )
        names = tuple(name for part in parts for name in part.names)
        return KeyRows(slots, names, keys, runs, totals, levels, slots, places, bins, seen)

    def for_shard(self, shard: int, settings: Settings) -> "KeyRows":
        """Of whole tables: what a shard of a new stream starts with. The idlest may not fit."""
        rows = np.flatnonzero(key_shards(self.keys["hash"], settings.shards) == shard)
        return self._anew(
            np.sort(rows[np.argsort(-self.keys["seen"][rows])[: settings.shard_keys]])
        )

    def of_keys(self, hashes: Ints) -> "KeyRows":
        return self._anew(np.flatnonzero(np.isin(self.keys["hash"], hashes)))

    def with_features(self, columns: Ints) -> "KeyRows":
        """A new feature has no past."""
        runs, totals, levels, bins = (
            pick_columns(_as_bytes(rows), columns, np.void(rows.itemsize)).view(rows.dtype)
            for rows in (self.runs, self.totals, self.levels, self.bins)
        )
        keys = take_rows(self.keys, np.arange(len(self.keys)))
        keys["scored"] = 0  # The usual score is a sum over the features.
        return replace(self, keys=keys, runs=runs, totals=totals, levels=levels, bins=bins)

    def _anew(self, rows: Ints) -> "KeyRows":
        slots, moved = np.arange(len(rows)), np.full(len(self.slots), -1)
        moved[rows] = slots
        kept = np.flatnonzero(moved[self.places[:, 0]] >= 0)
        keys, runs = take_rows(self.keys, rows), take_rows(self.runs, rows)
        # A key that does not come back has not just fallen silent.
        keys["heard"] = keys["lapsing"] = 0
        return replace(
            self,
            slots=slots,
            names=tuple(self.names[row] for row in rows),
            keys=keys,
            runs=runs,
            totals=take_rows(self.totals, rows),
            levels=take_rows(self.levels, rows),
            whole=slots,
            places=np.column_stack([moved[self.places[kept, 0]], self.places[kept, 1]]),
            bins=take_rows(self.bins, kept),
        )


class KeyTable:
    """Grows as keys come, up to `limit` rows. The first `used` are in use."""

    def __init__(self, features: int, limit: int) -> None:
        self.limit, self.used, self.seen = limit, 0, 0
        self.names, self.keys = np.zeros(0, object), np.zeros(0, KEY)
        self.runs, self.totals, self.levels = (
            np.zeros((0, features), kind) for kind in (RUN, TOTAL, LEVEL)
        )
        self.bins = np.zeros((BINS, 0, features), BIN)
        """By bin first, so that times which no key has reached yet take no real memory."""
        self._links: tuple[Ints, Ints] | None = None

    def find(self, hashes: Ints, names: pl.Series) -> tuple[Ints, Mask]:
        """Each record's slot, and whether it begins a key there."""
        parts, done = [], 0
        while done < len(hashes):
            self._reserve(min(self.used + 1, self.limit))
            self._links = heads, chain = self._links or link(self.keys, self.used)
            slots, fresh, self.used = find_slots(
                self.keys, heads, chain, self.used, self.seen, hashes[done:], self.limit
            )
            parts.append((slots, fresh))
            done, self.seen = done + len(slots), self.seen + len(slots)
        slots, fresh = map(np.concatenate, zip(*parts, strict=True))
        self.names[slots[fresh]] = short_names(names, fresh)
        return slots, fresh

    def find_again(
        self, slots: Ints, fresh: Mask, seen: Ints, hashes: Ints, names: Sequence[str]
    ) -> None:
        """Do to these slots what `find` once did. The last two are of the `fresh` records."""
        self.used, self._links = max(self.used, int(slots.max()) + 1), None
        self._reserve(self.used)
        self.names[slots[fresh]] = names
        take_slots(self.keys, slots, fresh, seen, hashes)

    def make_bins(self) -> None:
        """Called once a key has a cycle, since most of a key's bytes are here."""
        features = self.levels.shape[1]
        size = min(len(self.keys), MOST_BIN_BYTES // (BINS * features * BIN.itemsize))
        if size > self.bins.shape[1]:
            places = self._written(np.arange(self.bins.shape[1]))
            old, self.bins = self.bins, np.zeros((BINS, size, features), BIN)
            _copy_bins(old, self.bins, places)

    def rows(self, slots: Ints) -> KeyRows:
        """Those keys, whole."""
        places = self._written(slots)
        keys, runs, totals, levels = (
            take_rows(rows, slots) for rows in (self.keys, self.runs, self.totals, self.levels)
        )
        names = tuple(self.names[slots])
        bins = _as_bytes(self.bins)[places[:, 1], places[:, 0]].view(BIN)
        return KeyRows(slots, names, keys, runs, totals, levels, slots, places, bins, self.seen)

    def everything(self) -> KeyRows:
        return self.rows(np.arange(self.used))

    def apply(self, rows: KeyRows) -> None:
        """Take over stored rows. They hold values, not changes, so a repeat does no harm."""
        self.used = max(self.used, int(rows.slots.max(initial=-1)) + 1)
        self._reserve(self.used)
        stale = self._written(rows.whole)
        self.bins[stale[:, 1], stale[:, 0]] = np.zeros((), BIN)
        self.names[rows.slots], self.seen, self._links = rows.names, rows.seen, None
        for ours, theirs in zip(
            (self.keys, self.runs, self.totals, self.levels),
            (rows.keys, rows.runs, rows.totals, rows.levels),
            strict=True,
        ):
            _as_bytes(ours)[rows.slots] = _as_bytes(theirs)
        if len(rows.places):
            self.make_bins()
            fits = rows.places[:, 0] < self.bins.shape[1]
            _as_bytes(self.bins)[rows.places[fits, 1], rows.places[fits, 0]] = _as_bytes(rows.bins)[
                fits
            ]

    def _written(self, slots: Ints) -> Ints:
        slots = slots[slots < self.bins.shape[1]]
        slots = slots[self.keys["cycled"][slots]]
        if not len(slots):
            return NO_PLACES
        at, which = np.nonzero(_visited(self.bins, slots))
        return np.column_stack([slots[which], at])

    def _reserve(self, rows: int) -> None:
        if rows > len(self.keys):
            size, self._links = min(max(rows, 2 * len(self.keys)), self.limit), None
            self.names = np.concatenate([self.names, np.full(size - len(self.names), "", object)])
            self.keys, self.runs, self.totals, self.levels = (
                _grown(old, size) for old in (self.keys, self.runs, self.totals, self.levels)
            )


def short_names(names: pl.Series, kept: Mask) -> tuple[str, ...]:
    return tuple(names.filter(kept).str.head(LONGEST_NAME).to_list()) if kept.any() else ()


def _as_bytes(rows: Rows) -> Rows:
    """numpy copies rows a field at a time, which is slow and leaves their padding undefined."""
    return rows.view(np.dtype((np.void, rows.itemsize)))


def take_rows(rows: Rows, slots: Ints) -> Rows:
    return _as_bytes(rows).take(slots, axis=0).view(rows.dtype)


def _grown(old: Rows, size: int) -> Rows:
    new = np.zeros((size, *old.shape[1:]), old.dtype)
    _as_bytes(new)[: len(old)] = _as_bytes(old)
    return new


@kernel
def _visited(bins: Rows, slots: Ints) -> Mask:
    visited = np.zeros((len(bins), len(slots)), np.bool_)
    for at in range(len(bins)):
        for i in range(len(slots)):
            for f in range(bins.shape[2]):
                visited[at, i] |= bins[at, slots[i], f]["visits"] > 0
    return visited


@kernel
def _copy_bins(old: Rows, new: Rows, places: Ints) -> None:
    for i in range(len(places)):
        for f in range(old.shape[2]):
            new[places[i, 1], places[i, 0], f] = old[places[i, 1], places[i, 0], f]
