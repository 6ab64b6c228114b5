"""What a key has stopped doing: changing a feature, reporting a feature, or reporting at all."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.records.batch import NO_TIME, Batch

Kind = Literal["records", "stuck", "silent", "rate"]
STUCK, SILENT = 0, 1

SHORTEST_RUN, LONGER = 30, 4
"""A run is a lapse from 30 records, and from 4 times the second longest so far. So what has
happened twice before, such as a machine that idles at night, is no lapse."""
CHANGES = 50
"""Runs that must have ended before, to show how long they are."""
SILENT_STEPS, SILENT_PAUSES, MISSED, KNOWN = 10, 3, 5, 16
"""A steady key of 16 records is silent after 10 steps and 3 times its second longest pause, if
the stream has gone on in 5 of those steps."""
AHEAD_STEPS = 30
"""Stream time trails a single key by half of this, so a key's clock may lead it by that much."""
FADING = 14 * 86_400.0
"""The seconds of reporting in which a longest pause or run falls to 1/e. A weekend must last."""
LAPSE_WINDOWS = 100
"""A lapse ends after this many windows, as a host that was retired never comes back."""


@dataclass(frozen=True)
class Lapse:
    """All that lapsed in one way since one window, as far as it shows in the present window."""

    kind: Kind
    since: int
    pull: Floats
    """How much each feature has to do with it, and last, the records. Positive is up."""
    records: Batch
    """The last ones seen of it."""
    of_keys: bool = True
    """False if it is the whole stream's, so that the key of its last record is not to blame."""


@kernel
def patience(key: np.void) -> float:
    """The seconds for which a steady key may send nothing."""
    return float(max(SILENT_STEPS * key["step"], SILENT_PAUSES * key["pauses"][1]))


@kernel
def fading(key: np.void) -> float:
    """For one record. It counts as a second at least, and an hour at most."""
    return float(min(max(key["step"], 1), 3600) / FADING)


@kernel
def follow_runs(
    keys: Rows, runs: Rows, slots: Ints, fresh: Mask, values: Floats, window: int, watch: bool
) -> tuple[Ints, Ints]:
    """(records, features): 1 + the window since which it has lapsed, or 0. And for each record, the
    steps that its key was seen to miss before it, or -1 if that has been told as a silence."""
    n, d = values.shape
    lapsed, missed, blank = (
        np.zeros((n, d), np.int64),
        np.zeros(n, np.int64),
        np.zeros(1, runs.dtype),
    )
    for i in range(n):
        key = keys[slots[i]]
        missed[i], key["lapsing"] = -1 if key["silent"] else key["missed"], False
        key["silent"], key["missed"], key["missed_until"] = 0, 0, NO_TIME
        for f in range(d):
            if fresh[i]:
                runs[slots[i], f] = blank[0]
            run, x = runs[slots[i], f], values[i, f]
            kind = STUCK if run["last"] == run["last"] else SILENT
            if x == run["last"] or (x != x and kind == SILENT):
                run["length"] = min(run["length"] + 1, 2**30)
                limit = max(SHORTEST_RUN, LONGER * run["longest"][kind, 1])
                if watch and run["length"] >= limit and run["changes"] >= CHANGES:
                    lapsed[i, f] = run["lapsed"] = run["lapsed"] or window + 1
                    key["lapsing"] |= window - run["lapsed"] < LAPSE_WINDOWS
                continue
            kept = 1 / (1 + fading(key) * run["length"])
            for one in range(4):
                run["longest"][one // 2, one % 2] *= kept
            first = run["longest"][kind, 0]
            run["longest"][kind, 0] = max(first, run["length"])
            run["longest"][kind, 1] = max(run["longest"][kind, 1], min(first, run["length"]))
            run["last"], run["length"], run["changes"] = x, 1, min(run["changes"] + 1, CHANGES)
            run["lapsed"] = 0
    return lapsed, missed


def feature_lapses(records: Batch, lapsed: Ints, window: int) -> Iterator[Lapse]:
    """`lapsed` is as `follow_runs` gives it."""
    if not lapsed.any():
        return
    holes = np.isnan(records.values)
    kinds: dict[Kind, Ints] = {"stuck": lapsed * ~holes, "silent": lapsed * holes}
    for kind, since in kinds.items():
        for began in np.unique(since[since > max(window - LAPSE_WINDOWS, 0)]).tolist():
            these = since == began
            firsts = np.where(these.any(axis=1), these.argmax(axis=1), -1)
            for first in np.unique(firsts[firsts >= 0]):
                rows = np.flatnonzero(firsts == first)
                pull = np.append(-these[rows].sum(axis=0), 0.0)
                yield Lapse(kind, began - 1, pull, records.take(rows))


def silent_keys(last: Batch, since: int, of_keys: bool = True) -> Lapse:
    pull = np.append(np.zeros(last.values.shape[1]), -len(last))
    return Lapse("silent", since, pull, last, of_keys)


@dataclass(frozen=True)
class Returns:
    """Keys that came back from a silence which no window's end had shown."""

    last: Batch
    """Before the silence."""
    times: Ints
    steps: Floats
    missed: Mask
    """The stream was seen to go on without it."""

    def lapses(self, marks: Ints, reached: int, window: int) -> Iterator[Lapse]:
        """A key is to blame, unless `marks` show that the whole stream paused.

        One that came back long after any time that the stream has `reached` had a wrong clock.
        """
        start, stop = self.last.times / 1e9 + self.steps, self.times / 1e9 - self.steps
        inside = np.searchsorted(marks / 1e9, stop) - np.searchsorted(marks / 1e9, start, "right")
        spacing = np.diff(np.unique(marks)) / 1e9
        too_short = stop - start < 2 * (np.median(spacing) if len(spacing) else 0)
        went_on = self.missed | (inside > 0)
        summer_time = np.abs(stop - start + self.steps - 3600) < self.steps / 2
        own = (went_on | too_short) & bool(self.last.key)
        real = (went_on | ~summer_time) & (
            (reached == NO_TIME) | ((start + stop) / 2 <= reached / 1e9)
        )
        for of_keys in (True, False):
            if len(rows := np.flatnonzero((own == of_keys) & real)):
                yield silent_keys(self.last.take(rows), window, of_keys)


@kernel
def pull_back(keys: Rows, unheard: int, reached: int) -> Ints:
    """Take the keys whose records in this window lay far ahead of the stream as heard now.

    Returns their slots. `unheard` is as in `find_silent`.
    """
    ahead = np.zeros(len(keys), np.bool_)
    for slot in range(len(keys)):
        key = keys[slot]
        far = key["heard"] / 1e9 - reached / 1e9 > AHEAD_STEPS * key["step"]
        if far and key["steady"] and key["seen"] >= unheard:
            key["heard"], ahead[slot] = reached, True
    return np.flatnonzero(ahead)


@kernel
def find_silent(keys: Rows, unheard: int, marks: Ints, window: int) -> tuple[Ints, Ints]:
    """The slots that are silent, and those whose rows this has changed.

    `marks` are times that the stream has surely reached, in rising order. Only keys whose `seen`
    is under `unheard` count.
    """
    silent, changed = np.zeros(len(keys), np.bool_), np.zeros(len(keys), np.bool_)
    for slot in range(len(keys)):
        key = keys[slot]
        known = key["steady"] and key["count"] >= KNOWN and key["time"] != NO_TIME
        if key["seen"] >= unheard or not known:
            continue
        heard = key["heard"] or key["time"]
        idle = marks[-1] / 1e9 - heard / 1e9
        if idle > 2 * key["step"] and key["missed"] < MISSED:
            for mark in marks:
                if mark / 1e9 - max(key["missed_until"], heard) / 1e9 >= key["step"]:
                    key["missed"], key["missed_until"] = key["missed"] + 1, mark
                    changed[slot] = True
        if key["missed"] >= MISSED and idle > patience(key):
            if not key["silent"]:
                key["silent"], changed[slot] = window + 1, True
            silent[slot] = window - key["silent"] < LAPSE_WINDOWS
    return np.flatnonzero(silent), np.flatnonzero(changed)
