"""Names the global outliers from what the shards sent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.seeding import trim
from stream_ballgrow.core.space import FLOAT32_REACH
from stream_ballgrow.model.model import Clustered
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.results.jsonrows import each, numbers
from stream_ballgrow.results.publish import Published, describe_records, publish_columns
from stream_ballgrow.settings import ClusterSettings


@dataclass(frozen=True)
class Candidates:
    """A summary, and those of its points that are records and so can be named as outliers."""

    points: Moments
    records: Batch
    rows: Ints
    """Which point each of `records` is."""

    @staticmethod
    def of(points: Moments, sources: Ints, batch: Batch) -> "Candidates":
        """`sources` gives each point's row in `batch`, or -1."""
        real = np.flatnonzero(sources >= 0)
        return Candidates(points, batch.take(sources[real]), real)


@dataclass(frozen=True)
class Outliers:
    """Farthest first."""

    records: Batch
    labels: Ints
    distances: Floats
    exact: bool

    @staticmethod
    def among(batch: Batch, model: Clustered, count: int, exact: bool) -> "Outliers":
        batch = batch.in_order()
        rows, labels, distances = model.space.farthest(batch.values, model.clusters.centers, count)
        return Outliers(batch.take(rows), labels, distances, exact)

    def publish(self, model: Clustered) -> Published:
        columns = {
            **describe_records("outlier", self.records, model.features, model.window),
            "cluster": numbers(model.clusters.ids[self.labels]),
            "distance": numbers(self.distances),
            "exact": each([self.exact]) * len(self.records),
        }
        return publish_columns("outliers", columns)


def farthest_records(batch: Batch, model: Clustered, length: int, t: int) -> tuple[Batch, bool]:
    """The second look: a shard's farthest records, and whether a longer list could matter."""
    rows, _, _ = model.space.farthest(batch.values, model.clusters.centers, length)
    return batch.take(rows), length < min(len(batch), t)


def list_length(records: int, settings: ClusterSettings) -> int:
    """Twice a shard's expected share of the top t, and a margin for when that share is small."""
    return min(settings.budget(records), settings.shard_budget(records) + 16)


def merge_farthest(lists: Sequence[tuple[Batch, bool]], model: Clustered, t: int) -> Outliers:
    """The top t of the shards' lists. Exact, unless a list that was cut short is all in it."""
    top = Outliers.among(Batch.join([batch for batch, _ in lists]), model, t, exact=True)
    # Leave out the last outlier: a list that ends with it has nothing farther left to send.
    inside = top.records.places[: t - 1]
    exact = not any(cut and (inside == batch.places[-1]).all(axis=1).any() for batch, cut in lists)
    return Outliers(top.records, top.labels, top.distances, exact)


def trimmed_points(shards: Sequence[Candidates], model: Clustered, t: int) -> Outliers:
    """The paper's one round: the records among the summary points that k-means-- trims."""
    points = Moments.join([shard.points for shard in shards])
    starts = np.cumsum([0, *(len(shard.points.weights) for shard in shards)])
    rows = np.concatenate(
        [start + shard.rows for start, shard in zip(starts, shards, strict=False)]
    )
    squared = model.space.assign(points.means, model.clusters.centers)[1]
    costs = np.minimum(squared, FLOAT32_REACH**2).astype(np.float32)
    trimmed = (trim(costs, points.weights, float(t)) < points.weights)[rows]
    records = Batch.join([shard.records for shard in shards]).take(np.flatnonzero(trimmed))
    return Outliers.among(records, model, len(records), exact=False)
