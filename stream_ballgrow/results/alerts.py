"""Scores a batch, and explains the records that pass the threshold."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.errors import InputError, suggest
from stream_ballgrow.model.model import Model
from stream_ballgrow.model.scoring.scorer import combine
from stream_ballgrow.records.batch import Batch, place_order
from stream_ballgrow.results.jsonrows import Column, arrays, each, numbers, objects
from stream_ballgrow.results.publish import Published, describe_records, publish_columns
from stream_ballgrow.settings import Rule, Settings

REASONS = 5
LEAST_SHARE = 0.02
SAMPLES = 3


@dataclass(frozen=True)
class AlertGroup:
    """Alerts that point the same way."""

    count: int
    peak: float
    """The highest score, over its threshold."""
    pull: Floats
    """The sum over the alerts of each feature's signed share."""
    first: tuple[int, ...]
    last: tuple[int, ...]
    """Time, partition, offset and row of the earliest alert and of the latest."""
    samples: Batch
    """The few with the highest scores, highest first."""
    scores: Floats


@dataclass(frozen=True)
class Alerts:
    """A scored batch. `expected` and `shares` have one row for each of `rows`."""

    batch: Batch
    model: Model
    parts: Floats
    """Each record's rarity and deviation."""
    scores: Floats
    rows: Ints
    expected: Floats
    shares: Floats

    def clusters(self, batch: Batch) -> Ints:
        clusters = self.model.clusters
        return clusters.ids[self.model.space.assign(batch.values, clusters.centers)[0]]

    def publish(self, window: int) -> Published:
        if not len(self.rows):
            return Published.of("alerts", [])
        alerted, scores = self.batch.take(self.rows), self.scores[self.rows]
        threshold = self.model.scorer.threshold
        columns = {
            **describe_records("alert", alerted, self.model.features, window),
            "cluster": numbers(self.clusters(alerted)),
            "score": numbers(scores),
            "threshold": each([threshold]) * len(scores),
            "why": self._reasons(alerted.values),
        }
        return publish_columns("alerts", columns, scores / threshold)

    def _reasons(self, values: Floats) -> Column:
        sizes = np.abs(self.shares)
        order = np.argsort(-sizes, axis=1, kind="stable")[:, :REASONS]
        shown = np.take_along_axis(sizes, order, axis=1).round(4) >= LEAST_SHARE
        shown[:, 0] = True
        rows, features, names = np.nonzero(shown)[0], order[shown], each(self.model.features)
        reasons = {
            "feature": [names[f] for f in features.tolist()],
            "value": numbers(values[rows, features]),
            "expected": numbers(self.expected[rows, features]),
            "share": numbers(sizes[rows, features].round(4)),
        }
        return arrays(objects(reasons), shown.sum(axis=1))


def find_alerts(batch: Batch, model: Model, settings: Settings) -> Alerts:
    scorer = model.scorer
    values, parts = batch.values, scorer.parts(batch.values)
    if settings.rule:
        # A deviation that a rule excuses is treated as missing, and the record is judged again.
        values = values.copy()
        gaps = values - scorer.cells.explain(values)[0]
        for f, rule in resolve_rules(settings.rule, model.features):
            excused = (gaps[:, f] * rule.direction < 0) | (np.abs(gaps[:, f]) < rule.least)
            values[excused, f] = np.nan
        parts = np.minimum(parts, scorer.parts(values))
    scores = combine(parts)
    rows = np.flatnonzero((scores > scorer.threshold) & scorer.warm)
    values = values[rows]
    expected, shares = scorer.cells.explain(values) if len(rows) else (values, values)
    return Alerts(batch, model, parts, scores, rows, expected, shares)


@lru_cache(maxsize=8)
def resolve_rules(rules: tuple[str, ...], features: tuple[str, ...]) -> list[tuple[int, Rule]]:
    """Each rule with its feature's index."""
    index = {name.casefold(): f for f, name in enumerate(features)}
    resolved = []
    for rule in map(Rule.parse, rules):
        if (f := index.get(rule.feature.strip().casefold())) is None:
            hint = suggest(rule.feature, features)
            raise InputError(f"--rule names {rule.feature!r}, which is not a feature. {hint}")
        resolved.append((f, rule))
    return resolved


def group_alerts(scored: list[Alerts]) -> tuple[AlertGroup, ...]:
    """A shard's alerts in one window, grouped by leading feature and its direction."""
    parts = [part for part in scored if len(part.rows)]
    if not parts:
        return ()
    batch = Batch.join([part.batch.take(part.rows) for part in parts])
    order = place_order(batch.places)
    batch = batch.take(order)
    scores = np.concatenate([part.scores[part.rows] for part in parts])[order]
    shares = np.concatenate([part.shares for part in parts])[order]
    leading = np.abs(shares).argmax(axis=1)
    keys = 2 * leading + (shares[np.arange(len(shares)), leading] > 0)
    marks = np.column_stack([batch.times, batch.places])
    groups = []
    for key in np.unique(keys):
        rows = np.flatnonzero(keys == key)
        by_time = rows[np.argsort(batch.times[rows], kind="stable")]
        first, last = (tuple(marks[row].tolist()) for row in by_time[[0, -1]])
        top = rows[np.argsort(-scores[rows], kind="stable")[:SAMPLES]]
        pull = shares[rows].sum(axis=0)
        peak = float(scores[top[0]] / parts[0].model.scorer.threshold)
        groups.append(AlertGroup(len(rows), peak, pull, first, last, batch.take(top), scores[top]))
    return tuple(groups)
