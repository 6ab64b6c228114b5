"""The k-means|| baseline, with its real rounds between the coordinator and the shards."""

import math

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.baselines import ParallelSeeding
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.space import Space
from stream_ballgrow.oneshot.shards import Shards
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.results.outliers import Candidates

ROUNDS = 5
MOST_ROUNDS = 20
"""Where a few records hold most of the cost, a round draws far fewer than it aims for."""
Drawn = tuple[Batch, Floats]


def kmeans_parallel(
    shards: Shards, values: dict[int, Floats], space: Space, size: int, seed: int
) -> tuple[list[Candidates], int]:
    """A summary of about `size` points, on rank 0 alone, and the points communicated."""
    seeding = {shard: ParallelSeeding(space.points(own)) for shard, own in values.items()}
    rngs = {shard: np.random.default_rng([seed, 0, shard]) for shard in values}
    chosen: list[Drawn] = []

    def offer(shard: int, rows: Ints) -> Drawn:
        return shards.batches[shard].take(rows), values[shard][rows]

    def announce(offers: list[Drawn]) -> Points:
        chosen.extend(offers)
        return space.points(np.concatenate([drawn for _, drawn in offers]))

    def learn(centers: Points) -> tuple[float, int]:
        return shards.round(
            lambda s: seeding[s].learn(centers), lambda costs: (math.fsum(costs), len(costs))
        )

    def draw(factor: float) -> Points:
        return shards.round(lambda s: offer(s, seeding[s].draw(factor, rngs[s])), announce)

    first = shards.round(
        lambda s: offer(s, rngs[s].integers(len(values[s]), size=1)),
        lambda offers: announce(offers[:1]),
    )
    (cost, count), known = learn(first), 1
    for done in range(MOST_ROUNDS):
        if cost == 0 or (done >= ROUNDS and known > 0.97 * size):
            break
        centers = draw(min(size / ROUNDS, size - known) / cost)
        cost, known = learn(centers)[0], known + len(centers)

    summary: list[Candidates] = []

    def weigh(parts: list[Ints]) -> None:
        weights, means = np.sum(parts, axis=0), np.concatenate([drawn for _, drawn in chosen])
        rows = np.flatnonzero(weights)
        points = Moments(weights[rows].astype(float), means[rows], np.zeros_like(means[rows]))
        summary.append(Candidates.of(points, rows, Batch.join([batch for batch, _ in chosen])))

    shards.round(lambda shard: seeding[shard].weights(), weigh)
    # Each centre goes up from one shard, and down to every shard.
    return summary, known * (1 + count)
