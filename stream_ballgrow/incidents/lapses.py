"""Signals of what keys have stopped doing: changing a feature, sending it, or sending at all.

A lapse is told as it begins, at each report while it lasts, and as it ends.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.incidents.groups import Kind, Samples, as_lapse
from stream_ballgrow.incidents.signals import ADOPTED, ENDED, ONGOING, Signals
from stream_ballgrow.incidents.tuning import SECOND, SETTLED_SECONDS, SETTLED_STEPS
from stream_ballgrow.records.batch import NO_TIME, Batch
from stream_ballgrow.records.keys import key_context
from stream_ballgrow.series.follower import Followed
from stream_ballgrow.series.runs import LAPSED, run_limit
from stream_ballgrow.series.table import KeyTable
from stream_ballgrow.series.timing import key_patience

MOST_TOLD = 5000
"""Of one shard's lapses that go on: the newest."""


def lapse_signals(
    kind: Kind, records: Batch, feature: Any, way: Any = -1, **fields: Any
) -> Signals:
    """A `feature` of -1 stands for the records themselves."""
    shares = np.zeros((len(records), records.values.shape[1] + 1))
    shares[np.arange(len(records)), feature] = way
    samples = Samples(as_lapse(records), np.zeros(len(records)), np.zeros_like(shares), shares)
    unknown = {"value": np.nan, "expected": np.nan, "ended": NO_TIME}
    return Signals.of(kind, samples, **unknown | fields, feature=feature % shares.shape[1])


def changes(batch: Batch, followed: Followed, table: KeyTable) -> Iterator[Signals]:
    """The lapses that these records begin or end."""
    timing, rows = followed.timing, followed.lapsed["row"]
    if len(rows):
        ends = followed.lapsed["over"]
        states = {"state": ENDED * ends, "runs_on": ends, "ended": batch.times[rows]}
        records = batch.take(rows)
        yield from _runs(records, followed.lapsed, records.stamped[:, 0], timing.pace[rows], states)
    if followed.before:
        rows, slots = followed.returns, followed.slots[followed.returns]
        silences = timing.heard[rows], timing.pauses[rows], timing.patience[rows], timing.pace[rows]
        found = _silences(followed.before, *silences)
        yield found.changed(state=ENDED, ended=batch.times[rows], born=table.keys["born"][slots])


def ongoing(table: KeyTable, key: tuple[str, ...], since: int, now: int) -> Iterator[Signals]:
    """Those that go on `now`, unless they were given up on before the window began, at `since`."""
    keys = table.keys[: table.used]
    if len(slots := np.flatnonzero(keys["lapsing"])):
        lapsed = _lapsed(table.runs, slots[np.argsort(keys["seen"][slots])][-MOST_TOLD:])
        slots, fields = lapsed["row"], {"runs_on": True}
        yield from _runs(_last(table, slots, key), lapsed, now, keys["pace"][slots], fields)
    if key and len(keys):
        slots, patience = _overdue(keys, now)
        heard, steps = keys["heard"][slots], keys["step"][slots]
        # The stream began no later than this shard, and the coordinator knows when.
        residents = _is_resident(keys["born"][slots], heard, keys["born"].min())
        kept = np.flatnonzero((heard + SECOND * patience + settled(steps) >= since) & residents)
        if len(kept := kept[np.argsort(heard[kept], kind="stable")][-MOST_TOLD:]):
            facts = heard[kept], (now - heard[kept]) / SECOND, patience[kept], steps[kept]
            yield _silences(_last(table, slots[kept], key), *facts).changed(
                clock=now, born=keys["born"][slots[kept]]
            )


def settled(steps: Floats) -> Ints:
    """The nanoseconds, from when it passed its limit, after which a lapse is given up on."""
    seconds = (SETTLED_STEPS * steps.astype(np.float64)).clip(SETTLED_SECONDS, 1e9)
    return np.asarray(SECOND * seconds, np.int64)


def own_lapses(
    signals: Signals, paused: Callable[[Ints, Ints], Ints], start: int, before: int
) -> Iterator[Signals]:
    """As the incidents take them. The stream began at `start`, and was last reported on `before`.

    A key is not to blame for the time in which the whole stream had `paused`. A lapse that lasts
    too long is given up on. No record begins a silence, so that signal is made here.
    """
    if signals.kind in ("records", "rate"):
        yield signals
        return
    rows, records = signals.rows, signals.samples.records
    onsets, clocks = rows["onset"], rows["clock"]
    lengths, silent = np.maximum(clocks - onsets, 1), rows["feature"] == records.values.shape[1]
    gone = silent & bool(records.key)
    excused = paused(onsets, clocks) * gone
    due = onsets + excused + (lengths / rows["evidence"]).astype(np.int64)
    end = due + settled(rows["step"])
    evidence = rows["evidence"] * (1 - excused / lengths)
    over = (end < clocks) & (gone | ~silent)  # The source's pause is told only as it ends.
    kept = (
        (evidence >= 1)
        & ~(over & (end <= before))
        & (~gone | _is_resident(rows["born"], onsets, start))
    )
    states = np.where(over, ADOPTED, rows["state"])
    told = signals.changed(clock=np.where(over, end, clocks), evidence=evidence, state=states)
    yield told.take(np.flatnonzero(kept))
    due = np.minimum(due, clocks - 1)
    begun = signals.changed(clock=due, evidence=1, state=ONGOING, runs_on=due <= before)
    yield begun.take(np.flatnonzero(kept & silent & ((due > before) | (states != ONGOING))))


def _runs(
    records: Batch, lapsed: Rows, clocks: Ints | int, steps: Floats, fields: dict[str, Any]
) -> Iterator[Signals]:
    found = lapse_signals(
        "stuck",
        records,
        lapsed["feature"],
        **fields,
        clock=clocks,
        onset=lapsed["since"],
        began=np.where(records.times == NO_TIME, NO_TIME, lapsed["since"]),
        value=lapsed["value"],
        evidence=lapsed["evidence"],
        step=steps,
    )
    missing = np.isnan(lapsed["value"])
    yield found.take(np.flatnonzero(~missing))
    yield replace(found.take(np.flatnonzero(missing)), kind="silent")


def _silences(last: Batch, heard: Ints, pauses: Floats, patience: Floats, steps: Floats) -> Signals:
    times = {
        "clock": heard + (SECOND * pauses).astype(np.int64),
        "onset": heard,
        "began": last.times,
    }
    return lapse_signals(
        "silent", last, -1, **times, evidence=pauses / patience, step=steps, runs_on=1
    )


def _is_resident(born: Ints, heard: Ints, start: int) -> Mask:
    """Visitors come and go. A key is missed if it stayed for days, or for half of the stream."""
    return np.asarray(heard - born >= np.minimum((heard - start) / 2, SETTLED_SECONDS * SECOND))


def _last(table: KeyTable, slots: Ints, key: tuple[str, ...]) -> Batch:
    """The last record of each."""
    keys, names = table.keys[slots], pl.Series(table.names[slots].tolist(), dtype=pl.String)
    context = key_context(names, key) if key else None
    times = np.where(keys["time"] == NO_TIME, NO_TIME, keys["heard"])
    return Batch(table.runs["last"][slots], keys["place"].copy(), times, context, key)


@kernel
def _overdue(keys: Rows, now: int) -> tuple[Ints, Floats]:
    patience = np.array([key_patience(key) for key in keys])
    slots = np.flatnonzero(now / SECOND - keys["heard"] / SECOND > patience)
    return slots, patience[slots]


@kernel
def _lapsed(runs: Rows, slots: Ints) -> Rows:
    """With a slot for each row."""
    found, count = np.zeros(len(slots) * runs.shape[1], LAPSED), 0
    for slot in slots:
        for f in range(runs.shape[1]):
            run = runs[slot, f]
            limit = run_limit(run)
            if run["length"] >= limit:
                one, count = found[count], count + 1
                one["row"], one["feature"], one["since"] = slot, f, run["since"]
                one["value"], one["evidence"] = run["last"], run["length"] / limit
    return found[:count]
