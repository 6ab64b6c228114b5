"""What workers tell the coordinator: each alert's evidence, and each change of a key's state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Ints, Rows
from stream_ballgrow.incidents.groups import Kind, Samples
from stream_ballgrow.incidents.traces import Trace
from stream_ballgrow.incidents.tuning import EACH_ALERT, EACH_LIMIT, WARM_UP
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.results.alerts import Alerts
from stream_ballgrow.series.feature import CAME_BACK, STAYED
from stream_ballgrow.series.follower import Followed
from stream_ballgrow.series.timing import MOST_LEAD

ONGOING, ENDED, ADOPTED = range(3)
MOST_LIMITS = 100.0
"""A score can be infinite. A series' stays below this."""
TOKEN = 1e-6
"""The evidence of an alert that is listed, and must not page."""


class Signal(NamedTuple):
    clock: int
    """The stream time, and the count of records before."""
    position: int
    onset: int
    """When the cause began, by a clock that can be trusted. The next two go by the records' own."""
    began: int
    ended: int
    feature: int
    value: float
    expected: float
    evidence: float
    """An alert's own, or all that a lapse has so far. 0 for a key that just goes on firing."""
    step: float
    """Of the key whose past found it, in seconds. Else 0."""
    state: int
    runs_on: int
    """Its key was firing already. A lapse has it unless it is just beginning."""
    born: int
    """When a silent key was first heard."""
    others: int
    """More alerts that it stands for. Format 2 kept only samples."""


SIGNAL = np.dtype(
    [(x, "<i8" if kind is int else "<f8") for x, kind in Signal.__annotations__.items()]
)


@dataclass(frozen=True)
class Signals:
    kind: Kind
    rows: Rows
    samples: Samples
    """One for each row."""

    @staticmethod
    def of(kind: Kind, samples: Samples, **fields: Any) -> "Signals":
        return Signals(kind, np.zeros(len(samples.scores), SIGNAL), samples).changed(**fields)

    @staticmethod
    def join(parts: Sequence["Signals"]) -> "Signals":
        rows = np.concatenate([part.rows.view(np.uint8) for part in parts]).view(SIGNAL)
        return Signals(parts[0].kind, rows, Samples.join([part.samples for part in parts]))

    def take(self, rows: Ints) -> "Signals":
        return Signals(self.kind, self.rows[rows], self.samples.take(rows))

    def changed(self, **fields: Any) -> "Signals":
        rows = self.rows.copy()
        for name, values in fields.items():
            rows[name] = values
        return replace(self, rows=rows)


@dataclass(frozen=True)
class Counts:
    """The records in each short bucket of time that has any."""

    firsts: Ints
    """The time of its first record."""
    counts: Ints
    lasts: Batch


@dataclass(frozen=True)
class Findings:
    """What a shard tells at a tick or a window's end, since it last told."""

    signals: tuple[Signals, ...] = ()
    excused: dict[str, int] = field(default_factory=dict)
    """The alerts that each piece of feedback has held back, by its name."""
    counts: Counts | None = None
    others: pl.DataFrame | None = None
    """The context of some records that did not alert."""
    traces: tuple[Trace, ...] = ()
    records: int = 0
    lanes: int = 1
    behind: bool = False
    """It has records that it could not score yet."""


def alert_signals(alerts: Alerts, followed: Followed | None, again: bool) -> Signals | None:
    """Of one batch. If it is told `again`, its keys' states are known, and only alerts are new."""
    scored, rows = alerts.scored, alerts.rows
    if followed and not again:
        changing = followed.own & (followed.judged.runs_on | (followed.judged.verdicts != 0))
        rows = np.union1d(rows, np.flatnonzero(changing)) if changing.any() else rows
    if not len(rows):
        return None
    records, alerted = alerts.batch.take(rows), np.isin(rows, scored.rows)
    expected, shares = np.zeros((2, len(rows), scored.shares.shape[1]))
    expected[alerted], shares[alerted] = scored.expected, scored.shares
    limits, of_key, onsets = np.zeros(len(rows)), {}, records.stamped[:, 0]
    limits[alerted] = scored.limits.clip(1, MOST_LIMITS)
    evidence = EACH_ALERT + EACH_LIMIT * (limits - 1)
    if followed:
        judged, timing, own = followed.judged, followed.timing, followed.own[rows]
        verdicts, timed = judged.verdicts[rows], records.times >= 0
        # Stream time cannot tell which keys of one step came first. A sound clock can.
        sound = np.abs(records.times / 1e9 - onsets / 1e9) <= MOST_LEAD * timing.pace[rows]
        onsets = np.where(sound & own, records.times, onsets)
        new = judged.ages[rows] * np.maximum(timing.pace[rows], 1) < WARM_UP
        evidence[new & timed & (own | (not records.key))] = TOKEN
        of_key = {
            "step": own * np.where(timed, timing.pace[rows], timing.pauses[rows]).clip(1e-9),
            "state": own * (ADOPTED * (verdicts == STAYED) + ENDED * (verdicts == CAME_BACK)),
            "runs_on": own & judged.runs_on[rows],
        }
    leading, values = np.abs(shares).argmax(axis=1), np.full(shares.shape, np.nan)
    values[:, : records.values.shape[1]] = records.values
    (clocks, positions), at = records.stamped.T, (np.arange(len(rows)), leading)
    return Signals.of(
        "records",
        Samples(records, scored.scores[rows], expected, shares),
        **of_key,
        clock=clocks,
        position=positions,
        onset=onsets,
        began=records.times,
        ended=records.times,
        feature=leading,
        value=values[at],
        expected=expected[at],
        evidence=alerted * evidence,
    )
