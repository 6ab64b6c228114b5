"""The compact summary: a quarter of Algorithm 1's size, without its guarantee."""

import numpy as np

from stream_ballgrow.core.arrays import Ints, Points
from stream_ballgrow.core.ballgrow import grow_balls
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.core.kmeans import Effort, Problem, kmeans_minus_minus
from stream_ballgrow.core.nearest import nearest
from stream_ballgrow.core.seeding import rows_at
from stream_ballgrow.core.selection import at_rank

LOCAL_FIT = Effort(restarts=1, steps=4)
LOCAL_RECORDS = 8192


def compact_summary(
    points: Points, k: int, t: int, folds: int, rng: np.random.Generator, fit: Points | None
) -> Ints:
    """Keep the t points farthest from a local fit, and fold the rest into about `folds` groups.

    Returns for each row a row of its group. `fit` gives centres that stand in for the local fit.
    """
    n = len(points)
    if n <= t + folds:
        return np.arange(n)
    _, squared = nearest(points, _local_fit(points, k, t, rng) if fit is None else fit)
    cut = at_rank(squared, n - t) if t else np.inf
    return _fold(points, _all_but_farthest(squared, cut, t), folds, rng)


def _local_fit(points: Points, k: int, t: int, rng: np.random.Generator) -> Points:
    """Rough centres. They only tell far points from near ones, so a sample of a shard will do."""
    if len(points) > (most := max(LOCAL_RECORDS, 64 * k)):
        t = t * most // len(points)
        points = points[rng.choice(len(points), most, replace=False)]
    sigma, _ = grow_balls(points, k, t, rng)
    weights = np.bincount(sigma).astype(np.float64)
    rows = np.flatnonzero(weights)
    return kmeans_minus_minus(points[rows], weights[rows], Problem(k, t), LOCAL_FIT, rng).centers


@kernel
def _all_but_farthest(squared: Points, cut: float, t: int) -> Points:
    """0 for the t rows from `cut` up, and 1 for the others. Of equal rows the first go."""
    for i in range(len(squared)):
        t -= squared[i] > cut
    folded = np.empty(len(squared), np.float32)
    for i in range(len(squared)):
        level = (squared[i] == cut) & (t > 0)
        folded[i] = not (level | (squared[i] > cut))
        t -= level
    return folded


def _fold(points: Points, folded: Points, folds: int, rng: np.random.Generator) -> Ints:
    """Half the seeds are uniform. Two more draws go by distance, to reach small distant groups."""
    sigma, chance = np.arange(len(points)), folded
    gap = np.where(folded, np.float32(np.inf), folded)
    for count in (folds - 2 * (folds // 4), folds // 4, folds // 4):
        marks = rng.random(count)
        marks.sort()
        if not len(seeds := rows_at(chance, marks)):
            break
        _take_closer(sigma, gap, seeds, *nearest(points, points.take(seeds, 0)))
        chance = gap
    return sigma


@kernel
def _take_closer(sigma: Ints, gap: Points, seeds: Ints, labels: Ints, squared: Points) -> None:
    for i in range(len(sigma)):
        old, new = sigma[i], seeds[labels[i]]
        sigma[i] = new if squared[i] < gap[i] else old
        gap[i] = min(gap[i], squared[i])
