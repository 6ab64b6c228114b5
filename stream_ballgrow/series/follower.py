"""Takes a shard's records, in order, through their keys' past."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.model.residuals.evidence import EVIDENCE
from stream_ballgrow.records.batch import NO_TIME, Batch
from stream_ballgrow.records.keys import hash_texts, key_context, key_names, key_texts
from stream_ballgrow.series.aftermath import STAYED, follow_aftermath
from stream_ballgrow.series.counters import Measured, measure
from stream_ballgrow.series.expectation import Expected, expect
from stream_ballgrow.series.journal import Entry, Journal, Replay
from stream_ballgrow.series.lapses import (
    Lapse,
    Returns,
    feature_lapses,
    find_silent,
    follow_runs,
    pull_back,
    silent_keys,
)
from stream_ballgrow.series.state import NO_BIN
from stream_ballgrow.series.table import KeyRows, KeyTable, short_names
from stream_ballgrow.series.timing import Ticks, tick
from stream_ballgrow.settings import Series, Settings

STEP_KEYS = 256
"""Enough to say what the step is."""
LATELY = 4
"""The records that a key's running mean of scores covers. More would alert long after the cause."""


@dataclass(frozen=True)
class Followed:
    """A batch, as its keys' past sees it."""

    slots: Ints
    fresh: Mask
    steady: Mask
    expected: Expected
    measured: Measured
    logged: Replay | None = None

    def in_input_units(self, rows: Ints) -> Floats:
        """(views, rows, features): the expectations, with a counter's as a total."""
        spans, expected = self.measured.spans[rows], self.expected.values[:, rows]
        return np.where(spans > 0, self.measured.starts[rows] + expected * spans, expected)


@dataclass(frozen=True)
class Ending:
    """What a shard's keys showed in a whole window."""

    evidence: Rows
    step: float
    lapses: tuple[Lapse, ...]
    keys: int
    evicted: int


class Follower:
    """For each window in turn: `follow` and then `smooth` each batch, `end`, and last `changes`."""

    def __init__(self, settings: Settings, journal: bool) -> None:
        self._settings, self.journal = settings, Journal() if journal else None
        self.table: KeyTable | None = None
        self._evidence = np.zeros(0, EVIDENCE)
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
            batch = Batch(one.values.astype(np.float64), one.places, one.times)
            followed = self._take(table, batch, one.slots, one.fresh, one.series, window)
            self.smooth(followed, one.scores)
            self.aftermath(batch, followed, np.flatnonzero(one.alerted))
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

    def follow(self, batch: Batch, series: Series, window: int) -> Followed:
        table, names = self._table(batch.values.shape[1]), key_texts(batch)
        used, seen, hashes = table.used, table.seen, hash_texts(names)
        slots, fresh = table.find(hashes, names)
        self._records += len(slots)
        self._evicted += int(fresh.sum()) - (table.used - used)
        followed = self._take(table, batch, slots, fresh, series, window)
        if self.journal is None:
            return followed
        found = slots, np.arange(seen, table.seen), fresh, batch.values, batch.places, batch.times
        unscored = np.full(len(slots), np.nan), np.zeros(len(slots), bool)
        begun = hashes[fresh], short_names(names, fresh)
        self.journal.note(logged := Replay(series, *found, *unscored, *begun))
        return replace(followed, logged=logged)

    def _take(
        self, table: KeyTable, batch: Batch, slots: Ints, fresh: Mask, series: Series, window: int
    ) -> Followed:
        if table.bins.size:  # They must grow before `tick` forgets which slots have any.
            table.make_bins()

        on = series != "no"
        season, counted = self._settings.cycle
        ticks = tick(table.keys, slots, fresh, batch.times, on, series == "yes", season, counted)
        if (ticks.bins != NO_BIN).any():
            table.make_bins()
        measured = measure(table.totals, slots, fresh, batch.values, ticks.seconds, on)
        restarts = measured.changed | fresh[:, None]
        expected = expect(
            table.levels, table.bins, slots, restarts, measured, ticks, self._evidence
        )
        self._evidence["counting"] += np.count_nonzero(measured.spans, axis=0)
        returned = np.flatnonzero((ticks.overdue_since != NO_TIME) & on)
        last = _before(table, batch, slots, ticks, returned) if len(returned) else None
        table.keys["place"][slots] = batch.places
        lapsed, missed = follow_runs(table.keys, table.runs, slots, fresh, batch.values, window, on)
        self._lapses += feature_lapses(batch, lapsed, window)
        if last and len(untold := np.flatnonzero(missed[returned] >= 0)):
            rows = returned[untold]
            facts = batch.times[rows], ticks.elapsed[rows, 1], missed[rows] > 0
            self._returns.append(Returns(last.take(untold), *facts))
        return Followed(slots, fresh, ticks.steady, expected, measured)

    def smooth(self, followed: Followed, scores: Floats) -> Floats:
        """Each record's running mean of its key's `scores`. NaN is passed over."""
        assert self.table is not None
        if followed.logged:
            followed.logged.scores[:] = scores
        return _smooth(self.table.keys, followed.slots, followed.fresh, followed.steady, scores)

    def aftermath(self, batch: Batch, followed: Followed, alerts: Ints) -> dict[str, bool]:
        """For keys whose alerts have stopped: whether the value stayed where it had gone."""
        assert self.table is not None
        alerted, expected = np.zeros(len(batch), bool), followed.expected
        alerted[alerts] = True
        if followed.logged:
            followed.logged.alerted[:] = alerted
        seen = followed.measured.values, expected.values, expected.residuals
        verdicts = follow_aftermath(self.table.keys, followed.slots, followed.fresh, alerted, *seen)
        if not len(rows := np.flatnonzero(verdicts)):
            return {}
        names = (name or "" for name in key_names(batch.take(rows)))
        return dict(zip(names, (verdicts[rows] == STAYED).tolist(), strict=True))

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
        step = float(np.median(some["step"][some["steady"]])) if some["steady"].any() else 0.0
        ending = Ending(self._evidence, step, tuple(self._lapses), table.used, self._evicted)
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
        self._evidence, self._lapses, self._returns = np.zeros_like(self._evidence), [], []
        self._records = self._evicted = self._told = 0

    def _table(self, features: int) -> KeyTable:
        if self.table is None:
            self.table = KeyTable(features, self._settings.shard_keys)
            self._evidence = np.zeros(features, EVIDENCE)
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


@kernel
def _smooth(keys: Rows, slots: Ints, fresh: Mask, steady: Mask, scores: Floats) -> Floats:
    lately = scores.copy()
    for i in range(len(slots)):
        key = keys[slots[i]]
        if fresh[i]:
            key["lately"] = 0
        if steady[i] and scores[i] == scores[i]:
            key["lately"] += (scores[i] - key["lately"]) / LATELY
            lately[i] = key["lately"]
    return lately
