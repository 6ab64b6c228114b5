"""Each key's clock: its step, whether it keeps to it, and where in its cycle it stands."""

from typing import NamedTuple

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.series.lapses import KNOWN, fading, patience
from stream_ballgrow.series.state import DAY_BINS, NO_BIN

SLACK = 1.34
"""A gap within this factor of the step is one step."""
STEADY_SHARE, BEAT_MEMORY = 0.6, 50
"""A key is steady if 60% of its last 50 gaps were one step. Random arrivals give about 25%."""
MISSED_CREDIT = 1 / 3
"""What a gap of several whole steps adds to that share. Rounded random times have many."""
OPENINGS = 24, 96, 384
"""After this many records, a stream with no key is tried as a series. It may begin with gaps."""
SHORTEST_STEP = 0.05
"""Seconds. A faster stream with no key is most likely events, and needs all the shards."""


class Ticks(NamedTuple):
    """One entry a record."""

    seconds: Floats
    """Since its key's newest record. Negative for one that is late."""
    elapsed: Floats
    """(records, 2): since its key's last record, late or not; and one step."""
    steps: Floats
    """The same in steps. 0 if the key is not steady."""
    steady: Mask
    bins: Ints
    left: Ints
    """The bin that it ended. Both may be NO_BIN."""
    inherits: Mask
    """It begins a key in a slot whose bins hold another key's cycle."""
    overdue_since: Ints
    """When the silence began that it ends, or NO_TIME."""


def is_series(times: Ints) -> bool | None:
    """Whether the first records of a stream with no key come at a steady step. None: too few."""
    if len(times) not in OPENINGS:
        return None
    gaps = np.diff(times / 1e9)
    step = float(np.median(gaps))
    if (times == NO_TIME).any() or step < SHORTEST_STEP:
        return False
    if np.mean([_beat(gap, step) for gap in gaps]) >= STEADY_SHARE:
        return True
    return False if len(times) == OPENINGS[-1] else None


@kernel
def _beat(gap: float, step: float) -> float:
    """1 for a gap of one step, less for one that skips steps, and 0 for any other."""
    steps = gap / step
    if 1 / SLACK < steps < SLACK:
        return 1.0
    return MISSED_CREDIT * (steps > 1 and abs(steps - np.rint(steps)) < (SLACK - 1) / 2)


@kernel
def tick(
    keys: Rows,
    slots: Ints,
    fresh: Mask,
    times: Ints,
    allowed: bool,
    forced: bool,
    season: float,
    counted: bool,
) -> Ticks:
    """Keys may be `allowed` or `forced` to be steady.

    `season` is in seconds, or in steps if `counted`. 0 is none.
    """
    n = len(slots)
    seconds, steps, steady = np.zeros(n), np.zeros(n), np.zeros(n, np.bool_)
    bins, left, inherits = np.full(n, NO_BIN), np.full(n, NO_BIN), np.zeros(n, np.bool_)
    elapsed, overdue = np.zeros((n, 2)), np.full(n, NO_TIME)
    for i in range(n):
        key, timed = keys[slots[i]], times[i] != NO_TIME
        last, key["last_time"] = key["last_time"], times[i]
        if fresh[i]:
            inherits[i] = key["cycled"]
            key["time"], key["bin"], key["steady"], key["cycled"] = times[i], NO_BIN, forced, False
            key["step"] = key["gap"] = key["on_beat"] = key["steps"] = 0
            key["pauses"][0] = key["pauses"][1] = 0
            key["heard"] = times[i]
            continue
        if timed and key["time"] != NO_TIME:
            seconds[i] = _since(key["time"], times[i])
            # Coming back from a clock that was behind is no pause.
            heard = max(key["time"], key["heard"] or NO_TIME)
            pause = _since(heard, times[i])
            if key["steady"] and key["steps"] >= KNOWN and pause > patience(key):
                overdue[i] = heard
            _learn_pause(key, pause, times[i])
            # One record behind is late. After two, the clock itself has gone back.
            if seconds[i] > 0 or key["gap"] < 0:
                key["time"] = times[i]
            _learn_step(key, seconds[i])
        else:
            seconds[i] = key["step"] or 1.0
            key["time"] = max(key["time"], times[i])
        elapsed[i, 0] = _since(last, times[i]) if timed and last != NO_TIME else seconds[i]
        elapsed[i, 1] = key["step"]
        steady[i] = key["steady"] = forced or (allowed and key["on_beat"] >= STEADY_SHARE)
        if not steady[i]:
            continue
        steps[i] = seconds[i] / (key["step"] or 1.0)
        key["steps"] += max(round(steps[i]), 0)
        if season and (counted or timed):
            at = key["steps"] if counted else times[i] / 1e9
            now = int(np.floor(at * DAY_BINS / season))
            # A slightly late record counts for the open bin.
            if not now <= key["bin"] <= now + 2:
                left[i], key["bin"] = key["bin"], now
                key["cycled"] |= left[i] != NO_BIN
            bins[i] = key["bin"]
    return Ticks(seconds, elapsed, steps, steady, bins, left, inherits, overdue)


@kernel
def _since(then: int, now: int) -> float:
    return (now // 2 - then // 2) * 2e-9  # Halves cannot overflow.


@kernel
def _learn_pause(key: np.void, pause: float, time: int) -> None:
    longest = key["pauses"]
    if pause > 0:
        first, second = longest[0] * (1 - fading(key)), longest[1] * (1 - fading(key))
        longest[0], longest[1], key["heard"] = (
            max(first, pause),
            max(second, min(first, pause)),
            time,
        )
    elif longest[0] / SLACK < -pause < longest[0] * SLACK:  # That was a clock that jumped ahead.
        longest[0], key["heard"] = longest[1], time


@kernel
def _learn_step(key: np.void, gap: float) -> None:
    if gap > 0:
        # Two like gaps in a row replace a step that no longer holds.
        again = gap / SLACK < key["gap"] < gap * SLACK
        if not key["step"] or (again and key["on_beat"] < STEADY_SHARE):
            key["step"] = gap
        beat = _beat(gap, float(key["step"]))
        key["steps"] += not key["steady"]
        key["on_beat"] += (beat - key["on_beat"]) / min(key["steps"] + 3, BEAT_MEMORY)
        key["step"] += (beat == 1) * (gap - key["step"]) / 8
    key["gap"] = gap or key["gap"]
