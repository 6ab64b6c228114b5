"""Alerts that belong together, or a lapse, in a form whose size does not grow with their number."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, pick_columns
from stream_ballgrow.records.batch import Batch, place_order
from stream_ballgrow.results.incidents.traces import Trace, merge_traces
from stream_ballgrow.series.lapses import Kind

STRONGEST, SAMPLES = 3, 24
MOST_KEYS = 20

Spans = dict[int, tuple[int, ...]]
"""For each partition, the lowest and the highest offset."""


@dataclass(frozen=True)
class Samples:
    """Alerts with their reasons. Columns are the features, and then the categories."""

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

    def few(self, rows: Ints | None = None) -> "Samples":
        """The strongest first, and then others by a lot that their place decides."""
        rows = place_order(self.records.places) if rows is None else rows
        ranked = rows[np.argsort(-self.scores[rows], kind="stable")]
        others = ranked[STRONGEST:]
        lots = self.records.places[others].sum(axis=1) * 0.6180339887498949 % 1
        drawn = others[np.argsort(lots, kind="stable")[: SAMPLES - STRONGEST]]
        return self.take(np.concatenate([ranked[:STRONGEST], drawn]))


@dataclass(frozen=True)
class AlertGroup:
    count: int
    """0 for a lapse."""
    peak: float
    """The highest score, over its threshold."""
    pull: Floats
    """The sum over the alerts of each feature's signed share."""
    first: tuple[int, ...]
    last: tuple[int, ...]
    """Time, partition, offset and row of the earliest alert and of the latest."""
    spans: Spans
    samples: Samples
    """Of a lapse, the last record."""
    keys: tuple[str, ...] = ()
    """The first few, by name."""
    kind: Kind = "records"
    since: int = 0
    """The window in which a lapse began."""
    trace: Trace | None = None

    @cached_property
    def leader(self) -> int:
        return int(np.abs(self.pull).argmax())

    @cached_property
    def direction(self) -> Floats:
        """Of length 1. Shares are squares, which overstate the leader, so these are their roots."""
        roots = np.sign(self.pull) * np.sqrt(np.abs(self.pull))
        return np.asarray(roots / max(float(np.linalg.norm(roots)), 1e-300))

    @property
    def keys_left(self) -> bool:
        return self.kind == "silent" and bool(self.pull[-1] and self.keys)

    @property
    def is_gap(self) -> bool:
        """The whole stream was silent."""
        return self.kind == "silent" and bool(self.pull[-1] and not self.keys)

    def names(self, features: tuple[str, ...]) -> tuple[str, ...]:
        """Of the entries of `pull`."""
        return *features, *(self.samples.records.categories if self.count else ["records"])

    def outlasts(self, columns: Ints) -> bool:
        """Whether its leading feature is among `columns`, as `match_columns` gives them."""
        return self.leader >= self.samples.records.values.shape[1] or self.leader in columns

    def with_features(self, columns: Ints) -> "AlertGroup":
        old, trace = self.samples, self.trace

        def picked(array: Floats, fill: float) -> Floats:
            others = np.arange(old.records.values.shape[1], array.shape[-1])
            return pick_columns(array, np.append(columns, others), fill)

        if trace:
            places = np.flatnonzero(columns == trace.feature)
            trace = replace(trace, feature=int(places[0])) if len(places) else None
        reasons = picked(old.expected, np.nan), picked(old.shares, 0)
        samples = Samples(old.records.with_features(columns), old.scores, *reasons)
        return replace(self, pull=picked(self.pull, 0), samples=samples, trace=trace)

    def bare(self) -> "AlertGroup":
        return replace(self, trace=None)


def merge(groups: Sequence[AlertGroup]) -> AlertGroup:
    if len(groups) == 1:
        return groups[0]
    latest = max(groups, key=lambda group: group.last)
    samples = (
        Samples.join([one.samples for one in groups]).few() if latest.count else latest.samples
    )
    pull = np.sum([group.pull for group in groups], axis=0)
    strongest = sorted(groups, key=lambda group: -group.peak)
    return AlertGroup(
        sum(group.count for group in groups),
        strongest[0].peak,
        pull,
        min(group.first for group in groups),
        latest.last,
        join_spans(groups),
        samples,
        few_keys(key for group in groups for key in group.keys),
        latest.kind,
        latest.since,
        merge_traces([one.trace for one in strongest if one.trace], int(np.abs(pull).argmax())),
    )


def join_spans(groups: Iterable[AlertGroup]) -> Spans:
    spans: Spans = {}
    for group in groups:
        for partition, (low, high) in group.spans.items():
            old = spans.get(partition, (low, high))
            spans[partition] = min(old[0], low), max(old[1], high)
    return spans


def few_keys(keys: Iterable[str | None]) -> tuple[str, ...]:
    return tuple(sorted({key for key in keys if key is not None})[:MOST_KEYS])
