"""The JSON of the records that pass the threshold, with the reasons why."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.model.model import Model
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.buckets import events_of
from stream_ballgrow.records.keys import hash_texts, key_names
from stream_ballgrow.results.clusters import EXAMPLES, brief_records
from stream_ballgrow.results.jsonrows import Column, arrays, each, numbers, objects
from stream_ballgrow.results.publish import Published, describe_records, publish_columns
from stream_ballgrow.results.scores import Scored

REASONS = 5
LEAST_SHARE = 0.02


def shown_events(records: Batch, features: tuple[str, ...], shares: Floats) -> Column:
    """Of each bucket, those that bear on the measure with the greatest share."""
    if records.buckets is None:
        return [b"[]"] * len(records)
    return events_of(records.buckets, (features[f] for f in np.abs(shares).argmax(axis=1)))


@dataclass(frozen=True)
class Alerts:
    """A scored batch."""

    batch: Batch
    features: tuple[str, ...]
    model: Model | None
    """None before the first, when all records count as cluster 0."""
    scored: Scored

    @property
    def rows(self) -> Ints:
        return self.scored.rows

    def nearest(self, batch: Batch) -> tuple[Ints, Floats]:
        """Each record's cluster, and its distance from that centre."""
        if self.model is None:
            return np.zeros(len(batch), np.int64), np.zeros(len(batch))
        clusters = self.model.clusters
        labels, squared = self.model.space.assign(batch.values, clusters.centers)
        return clusters.ids[labels], np.sqrt(squared.astype(np.float64))

    def publish(self, window: int) -> Published:
        if not len(self.rows):
            return Published.of("alerts", [])
        alerted, scores = self.batch.take(self.rows), self.scored.scores[self.rows]
        threshold, keys = self.scored.threshold, alerted.message_keys
        columns = {
            **describe_records("alert", alerted, self.features, window),
            "key": each(key_names(alerted)),
            "message_key": each([None] * len(alerted) if keys is None else keys.to_series()),
            "cluster": numbers(self.nearest(alerted)[0]),
            "score": numbers(scores),
            "threshold": each([threshold]) * len(scores),
            "why": self._reasons(alerted),
            "events": shown_events(alerted, self.features, self.scored.shares),
            "nearest": self._nearest_records(alerted),
        }
        return publish_columns("alerts", columns, scores / threshold)

    def _nearest_records(self, alerted: Batch) -> Column:
        """A vector is explained by the clusters' examples that are most like it."""
        if alerted.given is None or not (self.model and (examples := self.model.examples)):
            return [b"[]"] * len(alerted)
        cosines = np.nan_to_num(alerted.values) @ np.nan_to_num(examples.values).T
        bodies = brief_records(examples, self.features)
        return each(
            [
                bodies[at] | {"cosine": round(float(own[at]), 4)}
                for at in np.argsort(-own)[:EXAMPLES]
            ]
            for own in cosines
        )

    def _reasons(self, alerted: Batch) -> Column:
        values = np.column_stack([alerted.values, *self._frequencies(alerted)])
        sizes, expected = np.abs(self.scored.shares), self.scored.expected
        # A feature with no value, or no expected one, is never the reason.
        ranked = np.where(np.isnan(values) | np.isnan(expected), -1, sizes)
        order = np.argsort(-ranked, axis=1, kind="stable")[:, :REASONS]
        shown = np.take_along_axis(sizes, order, axis=1).round(4) >= LEAST_SHARE
        shown[:, 0] = True
        rows, features = np.nonzero(shown)[0], order[shown]
        names = each([*self.features, *alerted.categories])
        reasons = {
            "feature": [names[f] for f in features.tolist()],
            "value": numbers(values[rows, features]),
            "expected": numbers(expected[rows, features]),
            "share": numbers(sizes[rows, features].round(4)),
        }
        if alerted.context is not None and alerted.categories:
            texts = np.full(values.shape, None)
            for f, name in enumerate(alerted.categories, len(self.features)):
                texts[:, f] = alerted.context.get_column(name).to_list()
            reasons["category"] = each(texts[rows, features])
        return arrays(objects(reasons), shown.sum(axis=1))

    def _frequencies(self, alerted: Batch) -> list[Floats]:
        known, context = self.model.categories if self.model else {}, alerted.context
        return [
            known[name].frequencies(hash_texts(context.get_column(name)))
            if name in known and context is not None
            else np.zeros(len(alerted))
            for name in alerted.categories
        ]
