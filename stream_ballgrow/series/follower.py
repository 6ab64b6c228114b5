"""Takes a shard's records, in order, through their keys' past."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Ints, Mask
from stream_ballgrow.records.batch import NO_TIME, Batch
from stream_ballgrow.records.keys import hash_texts, key_context, key_names, key_texts
from stream_ballgrow.rules import resolve_rules
from stream_ballgrow.series.calendar import phases
from stream_ballgrow.series.counters import Measured, measure
from stream_ballgrow.series.feature import STAYED
from stream_ballgrow.series.journal import Entry, Journal, Replay
from stream_ballgrow.series.judge import Judged, Past, judge
from stream_ballgrow.series.lapses import (
    Lapse,
    Returns,
    feature_lapses,
    find_silent,
    follow_runs,
    pull_back,
    silent_keys,
)
from stream_ballgrow.series.table import KeyRows, KeyTable, short_names
from stream_ballgrow.series.timing import Ticks, tick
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

    def at_rate(self, rate: float) -> tuple[Floats, Mask]:
        """The scores over the limit for that alert rate, and which records alert."""
        judged = self.judged
        limits = judged.usual + (1 - judged.usual) * caution(rate)
        scores = np.nan_to_num(judged.scores).clip(0) / limits
        alerted = (judged.surprises > limits) & (judged.alerted | (scores > 1))
        # Where the memory scores a stream, a run of faulty records still alerts.
        return scores, alerted & (self.own | judged.runs_on)

    def expected(self, rows: Ints) -> Floats:
        """In input units: a counter's is a total."""
        spans, expected = self.measured.spans[rows], self.judged.expected[rows]
        return np.where(spans > 0, self.measured.starts[rows] + expected * spans, expected)

    def stayed(self, batch: Batch) -> dict[str, bool]:
        """For keys that have stopped firing: whether the value stayed where it had gone."""
        rows = np.flatnonzero(self.judged.verdicts)
        names = [name or "" for name in key_names(batch.take(rows))] if len(rows) else []
        return dict(zip(names, (self.judged.verdicts[rows] == STAYED).tolist(), strict=True))


@dataclass(frozen=True)
class Ending:
    """What a shard's keys showed in a whole window."""

    shown: Shown
    lapses: tuple[Lapse, ...]
    keys: int
    evicted: int


class Follower:
    """For each window in turn: `follow` each batch, `end`, and last `changes`."""

    def __init__(self, settings: Settings, journal: bool) -> None:
        self._settings, self.journal = settings, Journal() if journal else None
        self.table: KeyTable | None = None
        self._counts, self._ordered = np.zeros((0, 0)), False
        self._own = False
        self._lapses: list[Lapse] = []
        self._returns: list[Returns] = []
        self._records = self._evicted = self._told = 0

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
            self._take(table, batch, (one.slots, one.fresh), one.series, window, one.excused)
        table.put_keys(entry.overdue, entry.overdue_keys)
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

    def follow(
        self, batch: Batch, series: Series, window: int, features: tuple[str, ...]
    ) -> Followed:
        table, names = self._table(batch.values.shape[1]), key_texts(batch)
        used, seen, hashes = table.used, table.seen, hash_texts(names)
        slots, fresh = table.find(hashes, names)
        self._records += len(slots)
        self._evicted += int(fresh.sum()) - (table.used - used)
        excused = _excused(self._settings.rule, features, batch.values.shape[1])
        if self.journal:
            found = slots, np.arange(seen, table.seen), fresh
            begun = hashes[fresh], short_names(names, fresh)
            records = batch.values, batch.places, batch.times
            self.journal.note(Replay(series, *found, *records, *begun, excused, batch.utc_offsets))
        return self._take(table, batch, (slots, fresh), series, window, excused)

    def _take(
        self,
        table: KeyTable,
        batch: Batch,
        found: tuple[Ints, Mask],
        series: Series,
        window: int,
        excused: Floats,
    ) -> Followed:
        (slots, fresh), on, settings = found, series != "no", self._settings
        ticks = tick(table.keys, slots, fresh, batch.times, on, series == "yes")
        places = phases(batch, ticks, settings, on)
        if table.bins.size or places.bins.max() >= 0:
            table.make_bins()
        measured = measure(table.totals, slots, fresh, batch.values, ticks.seconds, on)
        past = Past(table.keys, table.levels, table.bins, self._counts)
        inputs = measured.changed | fresh[:, None], measured, ticks, places
        judged = judge(past, slots, *inputs, excused, Tuning.of(settings, series))
        self._ordered |= bool(judged.ordered.any())
        # The memory knows how features go together, which tells more of records with no order.
        anyway = bool(batch.key) or series == "yes" or batch.values.shape[1] == 1
        own = ~np.isnan(judged.scores) & (anyway | judged.ordered | measured.spans.any(axis=1))
        self._own |= anyway or bool(own.any())
        returned = np.flatnonzero((ticks.overdue_since != NO_TIME) & on)
        last = _before(table, batch, slots, ticks, returned) if len(returned) else None
        table.keys["place"][slots] = batch.places
        lapsed, missed = follow_runs(table.keys, table.runs, slots, fresh, batch.values, window, on)
        self._lapses += feature_lapses(batch, lapsed, window)
        if last and len(untold := np.flatnonzero(missed[returned] >= 0)):
            rows = returned[untold]
            facts = batch.times[rows], ticks.pace[rows], missed[rows] > 0
            self._returns.append(Returns(last.take(untold), *facts))
        return Followed(slots, own, judged, measured)

    def end(self, window: int, marks: Ints, reached: int, key: tuple[str, ...]) -> Ending | None:
        """All but the window's number are as in its `Pulse`."""
        if (table := self.table) is None:
            return None
        unheard, keys = table.seen - self._records, table.keys[: table.used]
        self._lapses += [
            one for back in self._returns for one in back.lapses(marks, reached, window)
        ]
        changed = [pull_back(keys, unheard, reached)] if reached != NO_TIME else []
        if key and len(marks):
            # Only up to the median, which no wrong clock moves.
            silent, missing = find_silent(keys, unheard, marks[: len(marks) // 2 + 1], window)
            changed.append(missing)
            since = keys["silent"][silent] - 1
            for began in np.unique(since).tolist():
                self._lapses.append(silent_keys(_last(table, silent[since == began], key), began))
        if self.journal:
            self.journal.note_overdue(changed)
        # A key's lapse goes on through the windows between its records.
        if len(slots := np.flatnonzero(keys["lapsing"])):
            slots = slots[keys["seen"][slots] < unheard]
            lapsed = table.runs["lapsed"][slots]
            self._lapses += feature_lapses(_last(table, slots, key), lapsed, window)
        some = table.keys[: min(table.used, STEP_KEYS)]
        steps = np.where(some["steady"], some["step"], some["pace"])[some["time"] != NO_TIME]
        step = float(np.median(steps)) if len(steps) else 0.0
        shown = Shown(self._counts, self._ordered, self._own, step)
        ending = Ending(shown, tuple(self._lapses), table.used, self._evicted)
        self._begin_window()
        return ending

    def new_lapses(self, window: int, marks: Ints, key: tuple[str, ...], old: bool) -> list[Lapse]:
        """Those that have begun since the last call, or by `marks`. `end` still gives them all.

        With `old`, also those that have gone on from before, as when a mute has hidden them.
        """
        lapses = [lapse for lapse in self._lapses[self._told :] if lapse.since == window]
        self._told = len(self._lapses)
        if (table := self.table) is None:
            return lapses
        keys = table.keys[: table.used]
        if old and len(slots := np.flatnonzero(keys["lapsing"])):
            lapses += feature_lapses(_last(table, slots, key), table.runs["lapsed"][slots], window)
        if key and len(marks):
            silent = find_silent(keys.copy(), table.seen + 1, marks, window)[0]
            since = np.where(keys["silent"][silent], keys["silent"][silent] - 1, window)
            for began in np.unique(since[(since == window) | old]).tolist():
                lapses.append(silent_keys(_last(table, silent[since == began], key), began))
        return lapses

    def changes(self, window: int) -> Entry | None:
        return self.journal.entry(self.table, window) if self.journal and self.table else None

    def _begin_window(self) -> None:
        self._counts, self._ordered = np.zeros_like(self._counts), False
        self._own = False
        self._lapses, self._returns = [], []
        self._records = self._evicted = self._told = 0

    def _table(self, features: int) -> KeyTable:
        if self.table is None:
            self.table = KeyTable(features, self._settings.shard_keys)
            self._counts = np.zeros((2 + len(TRAITS), features))
        return self.table


def _last(table: KeyTable, slots: Ints, key: tuple[str, ...]) -> Batch:
    """The last record of each."""
    keys, names = table.keys[slots], pl.Series(table.names[slots].tolist(), dtype=pl.String)
    context = key_context(names, key) if key else None
    return Batch(table.runs["last"][slots], keys["place"].copy(), keys["time"].copy(), context, key)


def _before(table: KeyTable, batch: Batch, slots: Ints, ticks: Ticks, rows: Ints) -> Batch:
    """Its key's record before each of `rows`: in this batch, or else as the table has it."""
    order, earlier = np.argsort(slots, kind="stable"), np.full(len(slots), -1)
    earlier[order[1:]] = np.where(np.diff(slots[order]) == 0, order[:-1], -1)
    earlier, slots = earlier[rows], slots[rows]
    here = (earlier >= 0)[:, None]
    return replace(
        batch.take(rows).bare(),
        values=np.where(here, batch.values[earlier], table.runs["last"][slots]),
        places=np.where(here, batch.places[earlier], table.keys["place"][slots]),
        times=ticks.overdue_since[rows],
    )


def _excused(rules: tuple[str, ...], features: tuple[str, ...], count: int) -> Floats:
    """As `judge` takes them. Records of format 2 do not name their features."""
    bounds = np.zeros((count, 2))
    for f, rule in resolve_rules(rules, features) if features else ():
        bounds[f, 0] = min(bounds[f, 0], -np.inf if rule.direction > 0 else -rule.least)
        bounds[f, 1] = max(bounds[f, 1], np.inf if rule.direction < 0 else rule.least)
    return bounds
