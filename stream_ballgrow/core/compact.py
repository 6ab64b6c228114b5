"""The compact summary: a quarter of Algorithm 1's size, without its guarantee."""

import numpy as np

from stream_ballgrow.core.arrays import Ints, Points
from stream_ballgrow.core.ballgrow import grow_balls
from stream_ballgrow.core.kmeans import Effort, Problem, kmeans_minus_minus
from stream_ballgrow.core.nearest import nearest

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
    far = np.arange(0)
    if t:
        # Compared by value, as argpartition breaks ties differently on different processors.
        cut = np.partition(squared, n - t)[n - t]
        far = np.concatenate([np.flatnonzero(squared > cut), np.flatnonzero(squared == cut)])[:t]
    return _fold(points, far, folds, rng)


def _local_fit(points: Points, k: int, t: int, rng: np.random.Generator) -> Points:
    """Rough centres. They only tell far points from near ones, so a sample of a shard will do."""
    if len(points) > (most := max(LOCAL_RECORDS, 64 * k)):
        t = t * most // len(points)
        points = points[rng.choice(len(points), most, replace=False)]
    sigma, _ = grow_balls(points, k, t, rng)
    weights = np.bincount(sigma).astype(np.float64)
    rows = np.flatnonzero(weights)
    return kmeans_minus_minus(points[rows], weights[rows], Problem(k, t), LOCAL_FIT, rng).centers


def _fold(points: Points, far: Ints, folds: int, rng: np.random.Generator) -> Ints:
    """Half the seeds are uniform. Two more draws go by distance, to reach small distant groups."""
    sigma = np.arange(len(points))
    gap = np.full(len(points), np.inf, np.float32)
    gap[far] = 0
    chance = (gap > 0).astype(np.float64)
    for count in (folds - 2 * (folds // 4), folds // 4, folds // 4):
        running = np.cumsum(chance)
        if running[-1] == 0:
            break
        seeds = np.unique(np.searchsorted(running, rng.random(count) * running[-1], side="right"))
        labels, squared = nearest(points, points[seeds])
        np.copyto(sigma, seeds[labels], where=squared < gap)
        np.minimum(gap, squared, out=gap)
        chance = gap.astype(np.float64)
    return sigma
