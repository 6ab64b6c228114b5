"""Runs that last too long: of one value, of no value, or of no record.

One rule serves them all. A run is a lapse once it is several times the second longest so far, so
what has happened twice, such as a machine that idles at night, is usual.
"""

import math
from typing import Any

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Rows
from stream_ballgrow.core.jit import kernel

LONGER = 4
ENOUGH = 30
"""Records in the shortest lapse. As many runs must have ended before, to show how long they are."""
LEAST_STEPS, LEAST_SECONDS = 10, 60.0
"""In the shortest silence."""
FADING = 14 * 86_400.0
"""The seconds of reporting in which a longest run falls to 1/e. A weekend must last."""

LAPSED = np.dtype(
    [
        ("row", "<i8"),
        ("feature", "<i8"),
        ("since", "<i8"),
        ("value", "<f8"),  # NaN if it is missing.
        ("evidence", "<f8"),  # The run's length over its limit.
        ("over", "?"),
    ]
)


@kernel
def patience(step: float, second_longest: float) -> float:
    """The seconds for which a key or a stream may send nothing."""
    return float(max(LEAST_SECONDS, LEAST_STEPS * step, LONGER * second_longest))


@kernel
def note_run(longest: Any, length: float, seconds: float) -> None:
    """`longest` holds the two longest runs. They first fade by so many `seconds`."""
    kept = 1 / (1 + seconds / FADING)
    first, second = kept * longest[0], kept * longest[1]
    longest[0], longest[1] = max(first, length), max(second, min(first, length))


@kernel
def aged(step: float) -> float:
    """The seconds by which one record makes runs fade. A slow key needs longer to show them."""
    return float(min(max(step, 1), 3600))


@kernel
def run_limit(run: np.void) -> int:
    """The length at which this run is a lapse. Runs have a heavy tail, so a coarse gauge that
    often rests for a few records will now and then rest for dozens."""
    longest = run["longest"][0 if run["last"] == run["last"] else 1, 1]
    least = max(ENOUGH * math.sqrt(max(longest, 1)), LONGER * longest)
    return math.ceil(least) if run["changes"] >= ENOUGH else 2**31


@kernel
def follow_runs(
    keys: Rows, runs: Rows, slots: Ints, fresh: Mask, values: Floats, times: Ints
) -> Rows:
    """Gives a row of `LAPSED` wherever a run becomes a lapse, and where such a run ends."""
    found, count, blank = np.zeros(4, LAPSED), 0, np.zeros(1, runs.dtype)
    for i in range(len(slots)):
        key = keys[slots[i]]
        key["lapsing"] = False
        for f in range(values.shape[1]):
            if fresh[i]:
                runs[slots[i], f] = blank[0]
            run, x = runs[slots[i], f], values[i, f]
            same = x == run["last"] or (x != x and run["last"] != run["last"])
            length = run["length"] = min(run["length"] + same, 2**30)
            limit = run_limit(run) if length >= ENOUGH else ENOUGH
            key["lapsing"] |= same and length >= limit
            if length == limit if same else length >= limit:
                found = found if count < len(found) else np.concatenate((found, found))
                one, count = found[count], count + 1
                one["row"], one["feature"], one["since"] = i, f, run["since"]
                one["value"], one["evidence"], one["over"] = run["last"], length / limit, not same
            if not same:
                missing, seconds = run["last"] != run["last"], aged(key["step"]) * length
                note_run(run["longest"][0], 0 if missing else length, seconds)
                note_run(run["longest"][1], length if missing else 0, seconds)
                run["last"], run["length"], run["since"] = x, 1, times[i]
                run["changes"] = min(run["changes"] + 1, ENOUGH)
    return found[:count]
