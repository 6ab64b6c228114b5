"""One feature's values around some alerts, for the page's plots. No result depends on a trace."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask
from stream_ballgrow.records.batch import NO_TIME

BEFORE, DURING, AFTER = 60, 120, 20
"""The most points before an incident, from there on, and after its end."""
_COLUMNS = "times", "offsets", "values", "alerted", "clocks"


@dataclass(frozen=True)
class Trace:
    feature: int
    key: str | None
    per_second: bool
    """The feature is a counter, and the values are its rate."""
    times: Ints
    offsets: Ints
    values: Floats
    """(points, 3): the value, and the lower and upper end of its expected range."""
    alerted: Mask
    clocks: Ints
    """Stream times."""

    @property
    def timed(self) -> bool:
        return bool((self.times != NO_TIME).all())


def extended(old: Trace | None, new: Trace, onset: int, end: int | None) -> Trace:
    """The part of both that shows an incident, which has an `end` if it has closed."""
    parts = [old, new] if old and old.feature == new.feature else [new]
    columns = {name: np.concatenate([getattr(one, name) for one in parts]) for name in _COLUMNS}
    times, offsets, _, alerted, clocks = columns.values()
    rows = np.lexsort([~alerted, offsets, times, clocks])
    rows = rows[np.append(True, np.diff(times[rows]) | np.diff(offsets[rows]) != 0)]
    start = np.searchsorted(clocks[rows], onset)
    stop = None if end is None else np.searchsorted(clocks[rows], end, "right") + AFTER
    rows = np.append(rows[:start][-BEFORE:], spaced(rows[start:stop], clocks, alerted, DURING))
    return Trace(new.feature, new.key, new.per_second, *(x[rows] for x in columns.values()))


def spaced(rows: Ints, at: Ints, alerted: Mask, most: int) -> Ints:
    """The last of `rows`, and at most an alert and one other from each equal part of their span."""
    if len(rows) <= most:
        return rows
    along = at[rows].astype(np.float64)
    along = along - along.min() if np.ptp(along) else np.arange(len(rows), dtype=np.float64)
    parts = (along / along.max() * (most // 2 - 1)).astype(np.int64)
    return rows[
        np.union1d(np.unique(2 * parts + alerted[rows], return_index=True)[1], len(rows) - 1)
    ]
