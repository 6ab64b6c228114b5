"""Takes a shard's records, in order, through their keys' past."""

from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Rows
from stream_ballgrow.records import buckets
from stream_ballgrow.records.batch import NO_TIME, Batch
from stream_ballgrow.records.keys import hash_texts, key_texts
from stream_ballgrow.rules import resolve_rules
from stream_ballgrow.series.calendar import phases
from stream_ballgrow.series.counters import Measured, measure
from stream_ballgrow.series.journal import Entry, Journal, Replay
from stream_ballgrow.series.judge import Judged, Past, judge
from stream_ballgrow.series.runs import LAPSED, follow_runs
from stream_ballgrow.series.table import KeyRows, KeyTable, short_names
from stream_ballgrow.series.timing import Timing, time_records
from stream_ballgrow.series.traits import TRAITS, Shown
from stream_ballgrow.series.tuning import Tuning, caution
from stream_ballgrow.settings import Series, Settings

STEP_KEYS = 256
"""Enough to say what the step is."""


@dataclass(frozen=True)
class Followed:
    """A batch, as its keys' past sees it."""

    slots: Ints
    own: Mask
    """Its key's past scores it, and the memory has no say."""
    judged: Judged
    measured: Measured
    timing: Timing
    lapsed: Rows
    """As `follow_runs` gives them."""
    returns: Ints
    """The records that end a silence of their key."""
    before: Batch | None
    """For each of those, the last record before it."""

    def at_rate(self, rate: float) -> tuple[Floats, Floats, Mask]:
        """Scores and surprises over the limit for that alert rate, and which records alert."""
        judged = self.judged
        limits = judged.usual + (1 - judged.usual) * caution(rate)
        scores = np.nan_to_num(judged.scores).clip(0) / limits
        alerted = (judged.surprises > limits) & (judged.alerted | (scores > 1))
        # Where the memory scores a stream, a run of faulty records still alerts.
        return scores, judged.surprises / limits, alerted & (self.own | judged.runs_on)

    def expected(self, rows: Ints) -> Floats:
        """In input units: a counter's is a total."""
        spans, expected = self.measured.spans[rows], self.judged.expected[rows]
        return np.where(spans > 0, self.measured.starts[rows] + expected * spans, expected)


@dataclass(frozen=True)
class Ending:
    """What a shard's keys showed in a whole window."""

    shown: Shown
    keys: int
    evicted: int


class Follower:
    """For each window in turn: `follow` each batch, `end`, and last `changes`."""

    def __init__(self, settings: Settings, journal: bool) -> None:
        self._settings, self.journal = settings, Journal() if journal else None
        self.table: KeyTable | None = None
        self._counts, self._ordered = np.zeros((0, 0)), False
        self._own = False
        self._evicted = 0

    def restore(self, rows: KeyRows) -> None:
        self._table(rows.levels.shape[1]).apply(rows)

    def replay(self, entry: Entry, window: int) -> None:
        """Take a stored entry of the journal. The table is whole once it has had the last."""
        assert self.journal is not None
        table, entry = self._table(entry.rows.levels.shape[1]), self.journal.restore(entry, window)
        for one in entry.replays:
            table.find_again(one.slots, one.fresh, one.seen, one.hashes, one.names)
            values = one.values.astype(np.float64)
            batch = Batch(values, one.places, one.times, utc_offsets=one.utc_offsets)
            clocks = one.times.clip(0) - (0 if one.leads is None else one.leads)
            self._take(
                table, batch, clocks, (one.slots, one.fresh), one.series, one.excused, one.doubts
            )
        table.apply(entry.rows)
        self._begin_window()

    def revise(self, settings: Settings, columns: Ints | None) -> None:
        """Between two windows. `columns` are as `match_columns` gives them, if they change."""
        self._settings, old = settings, self.table
        if old and columns is not None:
            self.table = None
            self.restore(old.everything().with_features(columns))
        elif old:
            old.limit = settings.shard_keys

    def follow(self, batch: Batch, series: Series, features: tuple[str, ...]) -> Followed:
        table, names = self._table(batch.values.shape[1]), key_texts(batch)
        used, seen, hashes = table.used, table.seen, hash_texts(names)
        slots, fresh = table.find(hashes, names)
        self._evicted += int(fresh.sum()) - (table.used - used)
        excused = _excused(self._settings.rule, features, batch.values.shape[1])
        clocks = np.ascontiguousarray(batch.stamped[:, 0])
        doubts = None if batch.buckets is None else buckets.doubts(batch.buckets, features)
        if self.journal:
            found = slots, np.arange(seen, table.seen), fresh
            begun = hashes[fresh], short_names(names, fresh)
            records = batch.values, batch.places, batch.times
            zones = batch.utc_offsets, batch.times.clip(0) - clocks
            self.journal.note(Replay(series, *found, *records, *begun, excused, *zones, doubts))
        return self._take(table, batch, clocks, (slots, fresh), series, excused, doubts)

    def _take(
        self,
        table: KeyTable,
        batch: Batch,
        clocks: Ints,
        found: tuple[Ints, Mask],
        series: Series,
        excused: Floats,
        doubts: Floats | None,
    ) -> Followed:
        """Only buckets have `doubts`. They are no running totals, and their zeros are no lapse."""
        (slots, fresh), on, settings = found, series != "no", self._settings
        timing = time_records(table.keys, slots, fresh, batch.times, clocks, on, series == "yes")
        places = phases(batch, timing, settings, on)
        if table.bins.size or places.bins.max() >= 0:
            table.make_bins()
        raw = on and doubts is None
        measured = measure(table.totals, slots, fresh, batch.values, timing.seconds, raw)
        past = Past(table.keys, table.levels, table.bins, self._counts)
        inputs = measured.changed | fresh[:, None], measured, timing, places
        trust = excused, np.ones((0, 0)) if doubts is None else doubts
        judged = judge(past, slots, *inputs, *trust, Tuning.of(settings, series))
        self._ordered |= bool(judged.ordered.any())
        # The memory knows how features go together, which tells more of records with no order.
        anyway = bool(batch.key) or series == "yes" or batch.values.shape[1] == 1
        own = ~np.isnan(judged.scores) & (anyway | judged.ordered | measured.spans.any(axis=1))
        own |= on and not raw  # The memory cannot tell a share of ten events from one of thousands.
        self._own |= anyway or bool(own.any())
        returns = np.flatnonzero(
            (timing.pauses > timing.patience) & (bool(batch.key) and doubts is None)
        )
        before = _before(table, batch, slots, timing, returns) if len(returns) else None
        table.keys["place"][slots] = batch.places
        times = np.where(batch.times == NO_TIME, clocks, batch.times)
        runs = table.keys, table.runs, slots, fresh, batch.values, times
        lapsed = follow_runs(*runs) if raw else np.zeros(0, LAPSED)
        return Followed(slots, own, judged, measured, timing, lapsed, returns, before)

    def end(self) -> Ending | None:
        if (table := self.table) is None:
            return None
        some = table.keys[: min(table.used, STEP_KEYS)]
        steps = np.where(some["steady"], some["step"], some["pace"])[some["time"] != NO_TIME]
        step = float(np.median(steps)) if len(steps) else 0.0
        shown = Shown(self._counts, self._ordered, self._own, step)
        ending = Ending(shown, table.used, self._evicted)
        self._begin_window()
        return ending

    def changes(self, window: int) -> Entry | None:
        return self.journal.entry(self.table, window) if self.journal and self.table else None

    def _begin_window(self) -> None:
        self._counts, self._ordered = np.zeros_like(self._counts), False
        self._own, self._evicted = False, 0

    def _table(self, features: int) -> KeyTable:
        if self.table is None:
            self.table = KeyTable(features, self._settings.shard_keys)
            self._counts = np.zeros((2 + len(TRAITS), features))
        return self.table


def _before(table: KeyTable, batch: Batch, slots: Ints, timing: Timing, rows: Ints) -> Batch:
    """Its key's record before each of `rows`: in this batch, or else as the table has it."""
    order, earlier = np.argsort(slots, kind="stable"), np.full(len(slots), -1)
    earlier[order[1:]] = np.where(np.diff(slots[order]) == 0, order[:-1], -1)
    earlier, slots = earlier[rows], slots[rows]
    here = (earlier >= 0)[:, None]
    return replace(
        batch.take(rows).bare(),
        values=np.where(here, batch.values[earlier], table.runs["last"][slots]),
        places=np.where(here, batch.places[earlier], table.keys["place"][slots]),
        times=timing.heard[rows],
    )


def _excused(rules: tuple[str, ...], features: tuple[str, ...], count: int) -> Floats:
    """As `judge` takes them. Records of format 2 do not name their features."""
    bounds = np.zeros((count, 2))
    for f, rule in resolve_rules(rules, features) if features else ():
        bounds[f, 0] = min(bounds[f, 0], -np.inf if rule.direction > 0 else -rule.least)
        bounds[f, 1] = max(bounds[f, 1], np.inf if rule.direction < 0 else rule.least)
    return bounds
