"""The model, and how its clusters are fitted to the windows of a horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.core.kmeans import Effort, Problem
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.space import Space
from stream_ballgrow.model.categories import Counts
from stream_ballgrow.model.clusters import Clusters, fit_clusters
from stream_ballgrow.model.scaling import Variation, fit_space
from stream_ballgrow.model.scoring.scorer import Scorer
from stream_ballgrow.settings import Settings

WINDOW_SAMPLE = 1024
HORIZON_SAMPLE = 4096
SERIES_THRESHOLD = 2.0
"""Each key's scores are scaled so that its limit lies here, which needs no model."""


@dataclass(frozen=True)
class Summary:
    """What stands for some records: a shard's part of a window, or a whole window."""

    points: Moments
    """The weighted summary, in input units."""
    sample: Floats
    """A uniform sample in random order. Scaling and drift need the tails that `points` hide."""
    totals: Moments
    """One group: the exact count, mean and variance."""

    @staticmethod
    def join(parts: Sequence["Summary"], sample: Floats) -> "Summary":
        totals = Moments.join([part.totals for part in parts])
        return Summary(
            Moments.join([part.points for part in parts]),
            sample,
            totals.merge(np.zeros(len(parts), np.int64), 1),
        )

    @property
    def records(self) -> int:
        return int(self.totals.weights[0])


@dataclass(frozen=True)
class Clustered:
    window: int
    features: tuple[str, ...]
    space: Space
    clusters: Clusters


@dataclass(frozen=True)
class Model(Clustered):
    scorer: Scorer
    """The memory's."""
    counters: Mask | None = None
    """None unless records are scored by their key's past."""
    categories: dict[str, Counts] = field(default_factory=dict)
    revision: int = 0
    """Of the settings that it was made under."""
    rate: float = 0.0
    """The coordinator's `--alert-rate`. Format 2 does not say."""

    @staticmethod
    def of(
        clustered: Clustered,
        scorer: Scorer,
        counters: Mask | None = None,
        categories: dict[str, Counts] | None = None,
    ) -> "Model":
        parts = clustered.window, clustered.features, clustered.space, clustered.clusters
        return Model(*parts, scorer, counters, categories or {})

    @property
    def threshold(self) -> float:
        return self.scorer.threshold if self.counters is None else SERIES_THRESHOLD


def fit_horizon(
    window: int,
    features: tuple[str, ...],
    horizon: Sequence[Summary],
    settings: Settings,
    previous: Clustered | None,
    rng: np.random.Generator,
    effort: Effort | None = None,
) -> Clustered:
    samples = [past.sample[: -(-HORIZON_SAMPLE // len(horizon))] for past in horizon]
    whole = Summary.join(horizon, np.concatenate(samples))
    variation = Variation.of(whole.sample)
    space = fit_space(settings, variation, whole.totals, previous.space if previous else None)

    t = sum(settings.budget(past.records) for past in horizon)
    problem = Problem(settings.k, t, settings.objective == "means")
    clusters = fit_clusters(
        whole.points, space, problem, previous.clusters if previous else None, rng, effort
    )
    return Clustered(window, features, space, clusters)
