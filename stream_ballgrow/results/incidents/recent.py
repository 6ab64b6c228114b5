"""The batches that a shard has lately scored, from which it draws traces."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.model.model import Model
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.keys import key_names
from stream_ballgrow.results.alerts import Alerts
from stream_ballgrow.results.incidents.groups import AlertGroup
from stream_ballgrow.results.incidents.traces import BEFORE, DURING, Trace, spaced
from stream_ballgrow.series.follower import Followed

KEPT_OF_KEY, KEPT_VALUES, KEPT_BATCHES = 2 * BEFORE, 200_000, 500
"""What stays after a report: so many records for each key, within the other two limits."""
BAND = 3.0
"""A forecast is drawn with this many scales on either side."""
TRACED = 4
"""Of the groups in one report. Tracing every stray would cost more than scoring."""


class _Kept(NamedTuple):
    batch: Batch
    alerts: Ints
    followed: Followed | None


class Recent:
    def __init__(self) -> None:
        self._batches, self._records, self._keys = deque[_Kept](), 0, 1
        self._model: Model | None = None
        self._stale = 0
        """Forgotten records of the oldest batch. A plot must not show where batches were cut."""

    def add(self, alerts: Alerts, followed: Followed | None) -> None:
        self._batches.append(
            _Kept(replace(alerts.batch, context=None, message_keys=None), alerts.rows, followed)
        )
        self._records, self._model = self._records + len(alerts.batch), alerts.model
        self._keys = max(self._keys, int(followed.slots.max()) + 1 if followed else 1)

    def traced(self, groups: Sequence[AlertGroup]) -> list[AlertGroup]:
        """`groups`, the largest of them with a trace. Then forgets the oldest batches."""
        out = list(groups)
        ranked = sorted(range(len(out)), key=lambda i: -(out[i].count * out[i].peak or np.inf))
        if out and self._batches:
            flat = _Flat(list(self._batches), self._model, self._stale)
            for i in ranked[:TRACED]:
                out[i] = replace(out[i], trace=flat.trace(out[i]))
        self._forget()
        return out

    def _forget(self) -> None:
        while self._batches:
            oldest = self._batches[0].batch
            wanted = min(KEPT_OF_KEY * self._keys, KEPT_VALUES // oldest.values.shape[1])
            self._stale = max(self._records - wanted, self._stale)
            if self._stale < len(oldest) and len(self._batches) <= KEPT_BATCHES:
                return
            self._records -= len(self._batches.popleft().batch)
            self._stale = max(self._stale - len(oldest), 0)


class _Flat:
    """Numbers the records of some batches in one row."""

    def __init__(self, batches: list[_Kept], model: Model | None, stale: int) -> None:
        self._batches, self._model, self._stale = batches, model, stale
        self._starts = np.cumsum([0, *(len(kept.batch) for kept in batches)])
        self._places = np.concatenate([kept.batch.places for kept in batches])
        self._times = np.concatenate([kept.batch.times for kept in batches])
        self._slots = np.concatenate(
            [one.slots if one else np.full(len(batch), -1) for batch, _, one in batches]
        )
        self._alerted = np.zeros(len(self._times), bool)
        for start, kept in zip(self._starts, batches, strict=False):
            self._alerted[start + kept.alerts] = True

    def trace(self, group: AlertGroup) -> Trace | None:
        """Of the key of the group's first sample. A silent key gets its first feature's."""
        sample = group.samples.records
        features, found = sample.values.shape[1], self._find(sample.places[0])
        if not len(found) or (group.leader >= features and not group.keys_left):
            return None
        top, feature = int(found[0]), group.leader % features
        rows = np.flatnonzero(self._slots == self._slots[top])
        rows = rows[rows >= self._stale]
        start = int(np.searchsorted(rows, self._find(group.first[1:]).min(initial=top)))
        stop = int(np.searchsorted(rows, self._find(group.last[1:]).max(initial=top))) + 1
        reach = max(stop - start, BEFORE)
        along, parts = np.arange(len(self._times)), (rows[:start][-reach:], rows[start:stop])
        picked = [spaced(part, along, self._alerted, DURING) for part in parts]
        rows = np.concatenate([*picked, rows[stop : stop + BEFORE // 8]])
        values, per_second = self._values(rows, top, feature)
        alerted = self._alerted[rows] & (rows >= parts[1][0]) & (rows <= parts[1][-1])
        columns = self._times[rows], self._places[rows, 1], values, alerted
        return Trace(feature, key_names(sample)[0], per_second, *columns).thinned()

    def _find(self, place: Sequence[int] | Ints) -> Ints:
        rows = np.flatnonzero(self._places[:, 1] == place[1])
        return np.asarray(rows[(self._places[rows] == place).all(axis=1) & (rows >= self._stale)])

    def _values(self, rows: Ints, top: int, feature: int) -> tuple[Floats, bool]:
        """As the scorer of record `top` saw them: by its key's past, or else by the memory."""
        owners = np.searchsorted(self._starts, [top, *rows], "right") - 1
        followed, at = self._batches[owners[0]].followed, top - self._starts[owners[0]]
        parts = [
            (self._batches[owner], rows[owners[1:] == owner] - self._starts[owner])
            for owner in np.unique(owners[1:])
        ]
        if followed and (followed.own[at] or followed.judged.runs_on[at] or self._model is None):
            seen = [_by_past(one.followed, own, feature) for one, own in parts if one.followed]
            values, centers, widths = np.hstack(seen)
            per_second = bool(followed.measured.spans[at, feature])
        else:
            assert self._model is not None
            whole, cells = [one.batch.values[own] for one, own in parts], self._model.scorer.cells
            labels = cells.likest(records := np.concatenate(whole))
            values, centers = records[:, feature], cells.centers[labels, feature]
            widths, per_second = cells.spreads[labels, feature] * (not cells.jumps[feature]), False
        return np.column_stack([values, centers - widths, centers + widths]), per_second


def _by_past(followed: Followed, rows: Ints, feature: int) -> Floats:
    judged, at = followed.judged, (rows, feature)
    return np.array([followed.measured.values[at], judged.expected[at], BAND * judged.scales[at]])
