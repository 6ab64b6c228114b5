"""An incident's alerts, in a form whose size does not grow with their number."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, pick_columns
from stream_ballgrow.records.batch import Batch, place_order

Kind = Literal["records", "stuck", "silent", "rate"]
STRONGEST, SAMPLES = 3, 24
MOST_KEYS = 20


@dataclass(frozen=True)
class Samples:
    """Alerts with their reasons. Columns are the features, and then the categories.

    Those of a lapse are the last records seen, and their last column stands for the records.
    """

    records: Batch
    scores: Floats
    expected: Floats
    shares: Floats

    @staticmethod
    def join(parts: Sequence["Samples"]) -> "Samples":
        return Samples(
            Batch.join([part.records for part in parts]),
            np.concatenate([part.scores for part in parts]),
            np.concatenate([part.expected for part in parts]),
            np.concatenate([part.shares for part in parts]),
        )

    def take(self, rows: Ints) -> "Samples":
        columns = self.scores[rows], self.expected[rows], self.shares[rows]
        return Samples(self.records.take(rows), *columns)

    def few(self, rows: Ints) -> "Samples":
        """The strongest first, and then others by lot."""
        rows = rows[place_order(self.records.places[rows])]
        ranked = rows[np.argsort(-self.scores[rows], kind="stable")]
        others = ranked[STRONGEST:]
        drawn = others[np.argsort(lots(self.records.places[others]), kind="stable")]
        return self.take(np.concatenate([ranked[:STRONGEST], drawn])[:SAMPLES])

    def with_features(self, columns: Ints) -> "Samples":
        whole = all_columns(columns, self.records.values.shape[1], self.shares.shape[1])
        reasons = pick_columns(self.expected, whole, np.nan), pick_columns(self.shares, whole, 0)
        return Samples(self.records.with_features(columns), self.scores, *reasons)


def as_lapse(records: Batch) -> Batch:
    """With no context but its key, which is all that a worker keeps of a key's last record."""
    context = (
        records.context.select(records.key) if records.context is not None and records.key else None
    )
    return Batch(records.values, records.shown_places, records.times, context, records.key)


def lots(places: Ints) -> Floats:
    """Evenly spread from 0 to 1, and the same on replay."""
    return np.asarray(places.sum(axis=1) * 0.6180339887498949 % 1)


def all_columns(columns: Ints, features: int, width: int) -> Ints:
    """`columns`, as `match_columns` gives them, and then those that follow the old features."""
    return np.append(columns, np.arange(features, width))


@dataclass(frozen=True)
class AlertGroup:
    count: int
    """0 for a lapse."""
    pull: Floats
    """The sum over the alerts of each feature's signed share."""
    first: tuple[int, ...]
    last: tuple[int, ...]
    """Time, partition, offset and row of the earliest alert and of the latest."""
    samples: Samples
    keys: tuple[str, ...] = ()
    """The first few suspects'."""
    kind: Kind = "records"

    @staticmethod
    def of(kind: Kind, samples: Samples, rows: Ints) -> "AlertGroup":
        marks = np.column_stack([samples.records.times, samples.records.shown_places])[rows]
        first, last = map(tuple, marks[place_order(marks)[[0, -1]]].tolist())
        count, pull = len(rows) * (kind == "records"), samples.shares[rows].sum(axis=0)
        return AlertGroup(count, pull, first, last, samples.few(rows), (), kind)

    def joined(self, other: "AlertGroup") -> "AlertGroup":
        if not len(self.pull) or not len(other.pull):
            return self if len(self.pull) else other
        each = [self.samples, other.samples]
        both = Samples.join(
            each if self.count else [replace(x, records=as_lapse(x.records)) for x in each]
        )
        return replace(
            self,
            count=self.count + other.count,
            pull=self.pull + other.pull,
            first=min(self.first, other.first),
            last=max(self.last, other.last),
            samples=both.few(np.arange(len(both.scores))),
        )

    @cached_property
    def leader(self) -> int:
        return int(np.abs(self.pull).argmax())

    @property
    def last_time(self) -> int:
        return self.last[0]

    @property
    def features(self) -> int:
        return int(self.samples.records.values.shape[1])

    def names(self, features: tuple[str, ...]) -> tuple[str, ...]:
        """Of the entries of `pull`."""
        return *features, *(self.samples.records.categories if self.count else ["records"])

    def outlasts(self, columns: Ints) -> bool:
        """Whether its leading feature is among `columns`, as `match_columns` gives them."""
        return self.leader >= self.features or self.leader in columns

    def with_features(self, columns: Ints) -> "AlertGroup":
        pull = pick_columns(self.pull, all_columns(columns, self.features, len(self.pull)), 0)
        return replace(self, pull=pull, samples=self.samples.with_features(columns))


_NOTHING = np.zeros((0, 0))
NO_ALERTS = AlertGroup(
    0, np.zeros(0), (), (), Samples(Batch.of(_NOTHING), np.zeros(0), _NOTHING, _NOTHING)
)
