"""Lapses of the stream as a whole: its pauses, its rate, and features that it no longer has."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.incidents.groups import Kind
from stream_ballgrow.incidents.lapses import lapse_signals
from stream_ballgrow.incidents.signals import ADOPTED, ENDED, ONGOING, Counts, Signals
from stream_ballgrow.incidents.tuning import SECOND, TOGETHER_SECONDS
from stream_ballgrow.records.batch import NO_TIME, Batch
from stream_ballgrow.series.runs import ENOUGH, LEAST_SECONDS, LONGER, aged, note_run, patience

FACTOR, SPREADS = 3.0, 5.0
"""A rate is unusual from 3 times or a third of the usual one, and from 5 of its usual swings."""
MEASURES = 10
"""The measures that the usual rate covers. Half as many must come before the first is judged."""
BUCKET = int(LEAST_SECONDS / 2 * SECOND)
HOURS, PAUSES, MOST_AHEAD = 8 * 24, 16, 256
"""What is kept: each hour's lowest and highest rate, long pauses, and buckets that are not over."""

STATE = np.dtype(
    [
        *(
            (name, "<i8")
            for name in ("first", "time", "start", "since", "measures", "buckets", "turn")
        ),
        *((name, "<f8") for name in ("count", "widest", "pause", "level", "swing", "former")),
        *((name, "<f8") for name in ("rate", "evidence")),
        ("longest", "<f8", (2,)),
        ("pauses", "<i8", (PAUSES, 2)),
        ("hours", "<f8", (HOURS, 3)),
    ]
)
"""A measure has `count` records since `start`. Rates are the logarithms of records a second."""
_EVENT = np.dtype(
    [
        *((name, "<i8") for name in ("row", "onset", "clock", "state")),
        *((name, "<f8") for name in ("evidence", "value", "expected", "step")),
    ]
)
"""A pause has no `value`."""


def count_records(batches: Sequence[Batch]) -> Counts | None:
    """A record that is behind stream time counts as it comes, so no wrong clock makes a pause."""
    parts = []
    for one in (one for one in batches if one.times.max() != NO_TIME):
        times = np.where(one.times == NO_TIME, NO_TIME, np.maximum(one.times, one.stamped[:, 0]))
        parts.append(Counts(times, np.ones_like(times), replace(one, times=times)))
    return _join_counts(parts)


def _join_counts(parts: Sequence[Counts]) -> Counts | None:
    """With one row for each bucket, in order of time."""
    if not parts:
        return None
    firsts, counts, times = np.concatenate([[x.firsts, x.counts, x.lasts.times] for x in parts], 1)
    rows = np.argsort(times, kind="stable")[(times == NO_TIME).sum() :]
    starts = np.flatnonzero(np.diff(times[rows] // BUCKET, prepend=NO_TIME // BUCKET))
    lasts = Batch.join([Batch(x.lasts.values, x.lasts.places, x.lasts.times) for x in parts])
    sums = np.minimum.reduceat(firsts[rows], starts), np.add.reduceat(counts[rows], starts)
    return Counts(*sums, lasts.take(rows[np.append(starts[1:], 0) - 1]))


@dataclass(frozen=True)
class Flow:
    state: Rows = field(default_factory=lambda: np.zeros(1, STATE))
    last: Batch | None = None
    """The last record that it has counted."""
    ahead: Counts | None = None
    """Buckets that stream time has not yet left."""
    announced: int = NO_TIME
    """When the silence began that the host's clock last found. That is not told twice."""

    def observe(
        self, new: Sequence[Counts | None], now: int, adopt: float
    ) -> tuple["Flow", list[Signals]]:
        """A rate is the usual one once it has lasted for `adopt` seconds."""
        if (found := _join_counts([one for one in (self.ahead, *new) if one])) is None:
            return self, []
        over, state = int((found.lasts.times // BUCKET < now // BUCKET).sum()), self.state.copy()
        if now < state["time"][0] - BUCKET:  # The source is being replayed.
            state["time"] = 0
        events = _follow(
            state[0], found.firsts[:over], found.lasts.times[:over], found.counts[:over], adopt
        )
        if state["evidence"][0] >= 1:  # The last event says that the rate is still unusual.
            events["clock"][-1] = now
        records = Batch.join([self.last or found.lasts.cut(1)[0], found.lasts])
        rest = np.arange(over, len(found.counts))[:MOST_AHEAD]
        ahead = Counts(found.firsts[rest], found.counts[rest], found.lasts.take(rest))
        last = records.take(np.array([over]))
        flow = replace(self, state=state, last=last, ahead=ahead if len(rest) else None)
        # The last record before a silence need not be the latest.
        is_pause = np.isnan(events["value"])
        pauses = events[is_pause & (events["onset"] - 2 * BUCKET > self.announced)]
        return flow, [
            _signals("silent", pauses, records),
            _signals("rate", events[~is_pause], records),
        ]

    def paused(self, starts: Ints, stops: Ints) -> Ints:
        """For each span, the nanoseconds in which the whole stream had paused."""
        state = self.state.copy()
        if self.ahead:  # Stream time follows only some records after a pause.
            _follow(
                state[0], self.ahead.firsts, self.ahead.lasts.times, self.ahead.counts, math.inf
            )
        low, high = state["pauses"][0].T
        return np.asarray(
            (np.minimum(stops[:, None], high) - np.maximum(starts[:, None], low)).clip(0).sum(1)
        )

    def anew(self) -> "Flow":
        """For another stream. It keeps what rates are usual."""
        state = self.state.copy()
        state["time"] = state["since"] = state["evidence"] = 0
        return Flow(state)

    def with_features(self, columns: Ints) -> "Flow":
        ahead = self.ahead and replace(self.ahead, lasts=self.ahead.lasts.with_features(columns))
        return replace(self, last=self.last and self.last.with_features(columns), ahead=ahead)


def _signals(kind: Kind, events: Rows, records: Batch) -> Signals:
    fields = {
        name: events[name]
        for name in ("onset", "clock", "state", "evidence", "value", "expected", "step")
    }
    ways = np.where(events["value"] > events["expected"], 1, -1)
    times = {"began": events["onset"], "ended": events["clock"], "runs_on": kind == "silent"}
    return lapse_signals(kind, records.take(events["row"]), -1, ways, **fields, **times)


@kernel
def _follow(s: np.void, firsts: Ints, lasts: Ints, counts: Ints, adopt: float) -> Rows:
    """An event's `row` is 1 more than that of its bucket."""
    events, count = np.zeros(len(counts) + 1, _EVENT), 0
    for i in range(len(counts)):
        if not s["time"]:
            s["first"] = s["first"] or firsts[i]
            s["time"], s["start"], s["count"], s["widest"] = lasts[i], lasts[i], 0, 0
            continue
        one, pause = events[count], max(firsts[i] / SECOND - s["time"] / SECOND, 0)
        one["onset"], one["clock"], one["row"], one["step"] = s["time"], firsts[i], i, s["pause"]
        # Random arrivals have long pauses too, and longer ones once their rate has fallen.
        limit = patience(min(s["longest"][1], SPREADS * s["pause"]), s["longest"][1])
        summer_time = abs(pause - s["pause"] - 3600) < s["pause"] / 2 + 1
        if pause > max(LONGER * s["pause"], BUCKET / SECOND) and s["buckets"] >= ENOUGH:
            s["pauses"][s["turn"], 0], s["pauses"][s["turn"], 1] = s["time"], firsts[i]
            s["turn"] = (s["turn"] + 1) % PAUSES
        if pause > limit and s["buckets"] >= ENOUGH:
            one["value"], one["evidence"], one["state"] = np.nan, pause / limit, ENDED
            count, s["start"], s["count"], s["widest"] = count + (not summer_time), lasts[i], 0, 0
        else:
            s["count"], s["widest"] = s["count"] + counts[i], max(s["widest"], pause)
        s["buckets"], s["time"] = min(s["buckets"] + 1, ENOUGH), max(s["time"], lasts[i])
        usual = min(pause, limit) if s["buckets"] == ENOUGH else pause
        s["pause"] += (usual - s["pause"]) / s["buckets"]
        note_run(s["longest"], pause, aged(max(s["pause"], BUCKET / SECOND)))
        count += _measure(s, events[count], i + 1, adopt)
    one = events[count]
    _tell_rate(s, one, len(counts), ONGOING)
    return events[: count + (s["evidence"] >= 1)]


@kernel
def _measure(s: np.void, one: np.void, row: int, adopt: float) -> bool:
    """Judge the rate, if the measure is long enough to be no chance or part of a burst."""
    start, seconds = s["start"], (s["time"] - s["start"]) / SECOND
    due = math.exp(s["level"]) * seconds if s["measures"] else 0
    if seconds < max(LEAST_SECONDS, LONGER * s["widest"]) or max(s["count"], due) < ENOUGH:
        return False
    rate, told, state = math.log(s["count"] / seconds), s["evidence"] >= 1, ENDED
    gap, limit = rate - s["level"], max(math.log(FACTOR), SPREADS * s["swing"])
    known = _note_hours(s["hours"], start, s["time"], rate, gap)
    s["start"], s["count"], s["widest"] = s["time"], 0, 0
    if s["measures"] < MEASURES / 2 or abs(gap) < limit:
        pace = 1 / min(s["measures"] + 1, MEASURES)
        s["swing"] += pace * (abs(gap) - s["swing"]) * (s["measures"] > 0)
        s["level"], s["measures"] = s["level"] + pace * gap, s["measures"] + 1
    elif s["former"] and abs(rate - s["former"]) < math.log(FACTOR) / 2:
        s["level"], s["former"] = s["former"], 0
    elif s["since"] and s["time"] - s["since"] >= adopt * SECOND:
        state, s["rate"] = ADOPTED, rate
    else:
        s["since"], s["rate"] = s["since"] or start, rate
        s["evidence"] += (
            abs(gap) / limit * min(2 * seconds / TOGETHER_SECONDS, 1) * (told or not known)
        )
        _tell_rate(s, one, row, ONGOING)
        return bool(s["evidence"] >= 1 and not told)
    _tell_rate(s, one, row, state)
    if state == ADOPTED:
        s["level"], s["former"] = rate, s["level"]
    s["since"], s["evidence"] = 0, 0
    return bool(told)


@kernel
def _tell_rate(s: np.void, one: np.void, row: int, state: int) -> None:
    one["row"], one["onset"], one["clock"], one["state"] = row, s["since"], s["time"], state
    one["value"], one["expected"] = math.exp(s["rate"]), math.exp(s["level"])
    one["evidence"], one["step"] = s["evidence"], s["pause"]


@kernel
def _note_hours(hours: Floats, start: int, stop: int, rate: float, gap: float) -> bool:
    """Returns whether an earlier day came near this rate, within an hour of the same time."""
    first, last, known = start // (3600 * SECOND), stop // (3600 * SECOND), False
    for at in range(HOURS if abs(gap) > math.log(FACTOR) else 0):
        ago = (first + last) // 2 - hours[at, 0]
        beyond = hours[at, 1] - rate if gap < 0 else rate - hours[at, 2]
        same_hour = hours[at, 0] > 0 and ago > 1 and (ago + 1) % 24 <= 2
        known |= same_hour and beyond < math.log(FACTOR) / 2
    for hour in range(max(first, last - HOURS + 1), last + 1):
        at = hour % HOURS
        if hours[at, 0] != hour:
            hours[at, 0], hours[at, 1], hours[at, 2] = hour, rate, rate
        hours[at, 1], hours[at, 2] = min(hours[at, 1], rate), max(hours[at, 2], rate)
    return known


@dataclass(frozen=True)
class Presence:
    """For a stream with no key or series, where no worker follows a feature's runs.

    A feature is silent if a window lacks it wholly, and most records had it.
    """

    shares: Floats
    """Of the records that had each feature, in recent windows."""
    since: Ints
    """The stream time since which it has been absent, or NO_TIME."""
    missed: Floats
    """The records since then."""
    now: int = NO_TIME
    last: Batch | None = None
    """These two are of the last window's end."""

    @staticmethod
    def of(shares: Floats) -> "Presence":
        return Presence(shares, np.full(len(shares), NO_TIME), np.zeros(len(shares)))

    def after(self, shares: Floats, records: int, now: int, last: Batch) -> "Presence":
        due = (2 * self.shares >= 1) & (self.shares * records >= ENOUGH)
        since = np.where(self.since != NO_TIME, self.since, np.where(due, self.now, NO_TIME))
        since[shares > 0] = NO_TIME
        missed = (self.missed + records) * (since != NO_TIME)
        return Presence(self.shares + (shares - self.shares) / MEASURES, since, missed, now, last)

    def signals(self, new: "Presence", now: int) -> Iterator[Signals]:
        since, missed = np.maximum(self.since, new.since), np.maximum(self.missed, new.missed)
        if new.last and len(features := np.flatnonzero(since != NO_TIME)):
            records, timed = new.last.take(0 * features), new.last.times[0] != NO_TIME
            times = {"began": since[features], "ended": now} if timed else {"began": NO_TIME}
            state, evidence = ENDED * (new.since[features] == NO_TIME), missed[features] / ENOUGH
            fields = {"clock": now, "onset": since[features], "state": state, "runs_on": 1}
            yield lapse_signals("silent", records, features, **times, **fields, evidence=evidence)
