"""Each key's clock: its step, and whether it keeps to it."""

from typing import NamedTuple

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.records.stream_time import VOTES
from stream_ballgrow.series.runs import ENOUGH, aged, note_run, patience

SLACK = 1.34
"""A gap within this factor of the step is one step."""
STEADY_SHARE, BEAT_MEMORY = 0.6, 50
"""A key is steady if 60% of its last 50 gaps were one step. Random arrivals give about 25%."""
MISSED_CREDIT = 1 / 3
"""What a gap of several whole steps adds to that share. Rounded random times have many."""
OPENINGS = 24, 96, 384
"""After this many records, a stream with no key is tried as a series. It may begin with gaps."""
SHORTEST_STEP, SHORTEST_UNEVEN = 0.05, 5.0
"""Seconds. A faster stream with no key is most likely events, and needs all the shards."""
MOST_LEAD = VOTES
"""Stream time trails a single key by half as many steps. A time that is further off is wrong."""


class Timing(NamedTuple):
    """One entry a record."""

    seconds: Floats
    """Since its key's newest record. Negative for one that is late."""
    elapsed: Floats
    """Since its key's last record, late or not."""
    pace: Floats
    """Its key's step, or else its mean gap."""
    steps: Ints
    """Since its key began, with gaps counted."""
    fresh: Mask
    zoned: Mask
    heard: Ints
    """The stream time of its key's last record, and the seconds of stream time since."""
    pauses: Floats
    patience: Floats
    """As `key_patience` gave it for that pause."""


def is_series(times: Ints) -> bool | None:
    """Whether the first records of a stream with no key are readings over time. None: too few."""
    if len(times) not in OPENINGS:
        return None
    if (times == NO_TIME).any():
        return False
    # Over four gaps at a time, since times may come in pairs.
    if np.median(times[4:] / 1e9 - times[:-4] / 1e9) >= 4 * SHORTEST_UNEVEN:
        return True
    gaps = np.diff(times / 1e9)
    if (step := float(np.median(gaps))) < SHORTEST_STEP:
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
def time_records(
    keys: Rows, slots: Ints, fresh: Mask, times: Ints, clocks: Ints, allowed: bool, forced: bool
) -> Timing:
    """Keys may be `allowed` or `forced` to be steady. A record with no time takes one step."""
    n = len(slots)
    seconds, elapsed, pace, steps = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n, np.int64)
    zoned, heard, pauses, limits = fresh.copy(), clocks.copy(), np.zeros(n), np.full(n, np.inf)
    for i in range(n):
        key, timed = keys[slots[i]], times[i] != NO_TIME
        if fresh[i]:
            key["time"] = key["last_time"] = times[i]
            key["heard"] = key["born"] = clocks[i]
            key["steady"], key["zoned"], key["pauses"][0], key["pauses"][1] = forced, True, 0, 0
            key["step"] = key["gap"] = key["on_beat"] = key["steps"] = key["pace"] = 0
            continue
        last, key["last_time"] = key["last_time"], times[i]
        heard[i], limits[i] = key["heard"], key_patience(key)
        pauses[i] = _hear(key, times[i], clocks[i])
        if timed and key["time"] != NO_TIME:
            seconds[i] = _since(key["time"], times[i])
            # One record behind is late. After two, the clock itself has gone back.
            if seconds[i] > 0 or key["gap"] < 0:
                key["time"] = times[i]
            _learn_step(key, seconds[i])
        else:
            seconds[i] = key["step"] or 1.0
            key["time"] = max(key["time"], times[i])
        elapsed[i] = _since(last, times[i]) if timed and last != NO_TIME else seconds[i]
        key["steady"] = forced or (allowed and key["on_beat"] >= STEADY_SHARE)
        if key["steady"]:
            key["steps"] += max(round(seconds[i] / (key["step"] or 1.0)), 0)
        if key["steady"] or not key["pace"]:
            key["pace"] = key["step"] or 1.0
        key["pace"] += (min(max(seconds[i], 0), 4 * key["pace"]) - key["pace"]) / BEAT_MEMORY
        pace[i] = key["step"] if key["steady"] and key["step"] else key["pace"]
        steps[i], zoned[i] = key["steps"], key["zoned"]
    return Timing(seconds, elapsed, pace, steps, fresh, zoned, heard, pauses, limits)


@kernel
def _since(then: int, now: int) -> float:
    return (now // 2 - then // 2) * 2e-9  # Halves cannot overflow.


@kernel
def key_patience(key: np.void) -> float:
    """Infinite for a key that cannot be silent, as it has kept to no step."""
    known = key["steady"] and key["steps"] >= ENOUGH and key["heard"] and key["time"] != NO_TIME
    return patience(key["step"], key["pauses"][1]) if known else np.inf


@kernel
def _hear(key: np.void, time: int, clock: int) -> float:
    """Returns the pause. It goes by stream time, so a wrong clock makes none and hides none."""
    now = time if abs(_since(clock, time)) <= MOST_LEAD * key["step"] else clock
    pause, key["heard"] = _since(key["heard"], now) if key["heard"] else 0.0, now
    note_run(key["pauses"], pause, aged(key["step"]))
    return pause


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
