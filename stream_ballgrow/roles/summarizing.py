"""What a worker sends of one shard's records in one window."""

import math

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.summary import SummaryPlan, summarize
from stream_ballgrow.model.lesson import Lesson
from stream_ballgrow.model.missing import complete
from stream_ballgrow.model.model import WINDOW_SAMPLE, Model, Summary
from stream_ballgrow.model.scaling import Variation, fit_space
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.results.outliers import Candidates
from stream_ballgrow.roles.messages import ShardSummary, WindowFacts
from stream_ballgrow.settings import Settings


def summarize_shard(
    batch: Batch | None,
    key: tuple[int, int],
    facts: WindowFacts,
    settings: Settings,
    previous: Model | None,
    parts: Floats | None,
) -> ShardSummary:
    """`key` is the window and the shard. With the seed, it decides every random draw.

    `parts` are those of the scores that `previous` gave. None if it could not alert.
    """
    if batch is None:
        return ShardSummary(*key, facts, None, None)
    rng = np.random.default_rng([settings.seed, *key])
    values = complete(batch.values, previous.space.origin if previous else None, rng)
    n = len(values)
    totals = Moments.of(values, np.zeros(n, np.int64), 1)
    if previous:
        space = previous.space
        fit = space.points(previous.clusters.centers)
    else:
        space, fit = fit_space(settings, Variation.of(values), totals, None), None
    budget = settings.shard_budget(facts.records)
    plan = SummaryPlan(settings.method, settings.k, budget, settings.objective)
    points, rows = summarize(values, space.points(values), plan, rng, fit)
    size = min(n, math.ceil(WINDOW_SAMPLE * n / facts.records))
    drawn = rng.choice(n, size, replace=False)

    rng = learning_rng(settings, *key)
    if previous and parts is not None:
        lesson = Lesson.of(batch.values, parts, previous.scorer, facts.records, rng)
    else:
        lesson = Lesson.unscored(batch.values, facts.records, rng)
    return ShardSummary(
        *key,
        facts,
        Summary(points, values[drawn], totals),
        Candidates.of(points, rows, batch) if settings.rounds == 1 else None,
        lesson,
        None if values is batch.values else batch.values[drawn],
        int(np.partition(batch.times, n // 2)[n // 2]),
    )


def learning_rng(settings: Settings, window: int, shard: int) -> np.random.Generator:
    """The memory's own draws, so that no option of the clusters changes an alert."""
    return np.random.default_rng([settings.seed, window, shard, 1])
