"""The batches that a shard scored last, from which it draws traces."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.incidents.incident import MOST_SUSPECTS
from stream_ballgrow.incidents.signals import Signals
from stream_ballgrow.incidents.traces import AFTER, BEFORE, DURING, Trace, spaced
from stream_ballgrow.model.model import Model
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.keys import key_names
from stream_ballgrow.results.alerts import Alerts
from stream_ballgrow.series.follower import Followed

KEPT_OF_KEY, KEPT_VALUES, KEPT_BATCHES = 2 * BEFORE, 200_000, 500
"""What stays after a report: so many records for each key, within the other two limits."""
BAND = 3.0
"""A forecast is drawn with this many scales on either side."""
WEAK_TRACED = 2
"""Of a report's suspects that could not page. Tracing every stray would cost more than scoring."""

Traced = tuple[str | None, int]
"""A key and a feature."""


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
        self._watched: dict[Traced, Ints] = {}
        """The place of its last signal, until enough records have followed that."""
        self._returns: dict[str | None, list[Ints]] = {}
        """Where keys have ended a silence. Its signal has only the record before it."""

    def add(self, alerts: Alerts, followed: Followed | None) -> None:
        bare = replace(alerts.batch, context=None, message_keys=None, buckets=None)
        self._batches.append(_Kept(bare, alerts.rows, followed))
        self._records, self._model = self._records + len(alerts.batch), alerts.model
        self._keys = max(self._keys, int(followed.slots.max()) + 1 if followed else 1)
        if followed and followed.before:
            for key, row in zip(key_names(followed.before), followed.returns, strict=True):
                self._returns.setdefault(key, []).append(bare.places[row])

    def traces(self, signals: Sequence[Signals]) -> tuple[Trace, ...]:
        """Of the strongest suspects, and of earlier ones until now. Then forgets old batches."""
        evidence, places, self._returns = Counter[Traced](), self._returns, {}
        for one in signals:
            records, rows = one.samples.records, one.rows[["feature", "evidence"]].tolist()
            for key, (feature, size), place in zip(
                key_names(records), rows, records.places, strict=True
            ):
                evidence[key, feature % records.values.shape[1]] += size
                places.setdefault(key, []).append(place)
        ranked = enumerate(evidence.most_common(MOST_SUSPECTS))
        chosen = [name for at, (name, size) in ranked if size >= 1 or (size and at < WEAK_TRACED)]
        watched, self._watched, found = self._watched, {}, []
        if self._batches and (names := [*dict.fromkeys([*chosen, *watched])][: 2 * MOST_SUSPECTS]):
            flat = _Flat(list(self._batches), self._model, self._stale)
            for name in names:
                own = [*places.get(name[0], ()), *([watched[name]] if name in watched else ())]
                if traced := flat.trace(name, np.array(own)):
                    found.append(traced[0])
                    self._watched |= {} if traced[1] is None else {name: traced[1]}
        self._forget()
        return tuple(found)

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
        self._codes = _codes(self._places)
        self._times = np.concatenate([kept.batch.times for kept in batches])
        self._clocks = np.concatenate([kept.batch.stamped[:, 0] for kept in batches])
        self._slots = np.concatenate(
            [one.slots if one else np.full(len(batch), -1) for batch, _, one in batches]
        )
        self._cells = np.full(len(self._times), -1)
        """Each record's, once a trace has needed it. With no key, traces share their records."""
        self._alerted = np.zeros(len(self._times), bool)
        for start, kept in zip(self._starts, batches, strict=False):
            self._alerted[start + kept.alerts] = True

    def trace(self, name: Traced, places: Ints) -> tuple[Trace, Ints | None] | None:
        """Around the records at `places`. With the last of them, if too few have followed it."""
        found = self._stale + np.flatnonzero(np.isin(self._codes[self._stale :], _codes(places)))
        if not len(found):
            return None
        rows = self._stale + np.flatnonzero(self._slots[self._stale :] == self._slots[found[-1]])
        marks, along = np.searchsorted(rows, found), np.arange(len(rows))
        near = np.searchsorted(marks, along + BEFORE, "right") > np.searchsorted(
            marks, along - AFTER
        )
        rows = spaced(rows[near], np.arange(len(self._times)), self._alerted, 10 * DURING)
        values, per_second = self._values(rows, found[-1], name[1])
        columns = self._times[rows], self._places[rows, 1], values, self._alerted[rows]
        last = self._places[found[-1]] if marks[-1] + AFTER >= len(along) else None
        return Trace(name[1], name[0], per_second, *columns, self._clocks[rows]), last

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
            records, new = np.concatenate(whole), self._cells[rows] < 0
            self._cells[rows[new]] = cells.likest(records[new])
            labels = self._cells[rows]
            values, centers = records[:, feature], cells.centers[labels, feature]
            widths, per_second = cells.spreads[labels, feature] * (not cells.jumps[feature]), False
        return np.column_stack([values, centers - widths, centers + widths]), per_second


def _by_past(followed: Followed, rows: Ints, feature: int) -> Floats:
    judged, at = followed.judged, (rows, feature)
    return np.array([followed.measured.values[at], judged.expected[at], BAND * judged.scales[at]])


def _codes(places: Ints) -> Ints:
    """One number for each place. If two share one, only a plot is wrong."""
    return np.asarray(places @ np.array([2**52 + 1, 1, 2**38 + 3]))
