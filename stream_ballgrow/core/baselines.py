"""The paper's baselines. rand and k-means++ give sigma, as Algorithm 1 does."""

import numpy as np

from stream_ballgrow.core.arrays import Ints, Points
from stream_ballgrow.core.nearest import nearest
from stream_ballgrow.core.seeding import seed_centers


def random_summary(points: Points, size: int, rng: np.random.Generator) -> Ints:
    return _nearest_of(points, rng.choice(len(points), min(size, len(points)), replace=False))


def kmeans_plus_plus_summary(points: Points, size: int, rng: np.random.Generator) -> Ints:
    size = min(size, len(points))
    seeds = seed_centers(points, np.ones(len(points)), 0, rng.random((size, 1)))
    return _nearest_of(points, seeds)


def _nearest_of(points: Points, rows: Ints) -> Ints:
    return rows[nearest(points, points[rows])[0]]


class ParallelSeeding:
    """One shard's part in k-means|| (Bahmani et al., 2012)."""

    def __init__(self, points: Points) -> None:
        self._points, self._known = points, 0
        self._squared = np.full(len(points), np.inf, np.float32)
        self._labels = np.zeros(len(points), np.int64)

    def learn(self, centers: Points) -> float:
        """Take in the centres that all shards drew last round. Returns this shard's cost."""
        if len(centers):
            labels, squared = nearest(self._points, centers)
            np.copyto(self._labels, self._known + labels, where=squared < self._squared)
            np.minimum(self._squared, squared, out=self._squared)
            self._known += len(centers)
        return float(self._squared.sum(dtype=np.float64))

    def draw(self, factor: float, rng: np.random.Generator) -> Ints:
        """Each row by itself, with a chance of `factor` times its cost."""
        return np.flatnonzero(rng.random(len(self._points)) < factor * self._squared.astype(float))

    def weights(self) -> Ints:
        return np.bincount(self._labels, minlength=self._known)
