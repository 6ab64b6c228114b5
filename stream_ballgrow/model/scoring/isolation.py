"""Distance to a share of the stream's mass, so that a small clump cannot vouch for itself.

The mean squared distance to a set is the squared distance to its mean plus its variance. So one
anchor for each cell's neighbourhood turns this into a nearest-centre search (the k-PDTM of
Brecheteau and Levrard).
"""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.nearest import nearest
from stream_ballgrow.core.space import nearest_exact

NEAR_SHARE, FAR_SHARE = 0.03, 0.3
NEAR_POWER = 0.7
NEAR_VARIANCE = 0.25
"""The near anchor's own variance counts in part, or it would drown a small step out of it."""
BLOCK = 128
RIDGE = 0.005
WHITENED_FEATURES = 128
"""Past this, whitening costs more than all else, and the sample is too small to support it."""


@dataclass(frozen=True)
class Anchors:
    """Mean and variance, (cells, features), of the given share of mass nearest each cell."""

    means: Floats
    variances: Floats

    @staticmethod
    def of(cells: Moments, share: float, variance_weight: float = 1.0) -> "Anchors":
        """The cells' weights are their shares of the stream."""
        k = len(cells.weights)
        gaps = ((cells.means[:, None] - cells.means) ** 2).sum(axis=2) + cells.variances.sum(axis=1)
        order = np.argsort(gaps, axis=1, kind="stable")
        mass = cells.weights[order]
        taken = np.clip(share - (mass.cumsum(axis=1) - mass), 0, mass)
        anchor, rank = np.nonzero(taken)
        rows = order[anchor, rank]
        parts = Moments(taken[anchor, rank], cells.means[rows], cells.variances[rows])
        pooled = parts.merge(anchor.copy(), k)
        return Anchors(pooled.means, variance_weight * pooled.variances)

    def assign(self, points: Points) -> Ints:
        """The anchor whose mass is nearest, over the features present."""
        bias = self.variances.sum(axis=1).astype(np.float32)
        labels, squared = nearest(points, self.means.astype(np.float32), bias)
        # A NaN never compares as closer, so a point with a hole comes back infinite.
        if len(gappy := np.flatnonzero(np.isinf(squared))):
            values, ones = points[gappy].astype(np.float64), np.ones_like(self.means)
            labels[gappy] = nearest_exact(values, self.means, ones, self.variances)[0]
        return labels


@dataclass(frozen=True)
class Isolation:
    """A geometric mean of two distances: Mahalanobis to the near mass, Manhattan to the far."""

    near: Anchors
    far: Anchors
    whitening: Floats
    """Makes a step along the features' usual correlation count less. Empty for wide records."""

    @staticmethod
    def fit(points: Points, cells: Moments) -> "Isolation":
        near, d = Anchors.of(cells, NEAR_SHARE, NEAR_VARIANCE), points.shape[1]
        whitening = np.empty((0, d))
        if d <= WHITENED_FEATURES:
            steps = points - near.means[near.assign(points)]
            lengths = np.einsum("ij,ij->i", steps, steps)
            steps = steps[lengths <= np.quantile(lengths, 0.99)]
            covariance = steps.T @ steps / len(steps)
            covariance /= np.trace(covariance) / d + 1e-3
            # Few records make up correlations, so they get more of the identity.
            ridge = RIDGE + d / len(steps)
            whitening = np.linalg.cholesky(
                np.linalg.inv((covariance + ridge * np.eye(d)) / (1 + ridge))
            )
        return Isolation(near, Anchors.of(cells, FAR_SHARE), whitening)

    def of(self, points: Points) -> Floats:
        near, far = self.near, self.far
        anchors = np.array([near.means, near.variances, far.means, far.variances], np.float32)
        labels = near.assign(points), far.assign(points)
        close, wide = _distances(points, *labels, anchors, self.whitening.astype(np.float32))
        return np.asarray(close**NEAR_POWER * (wide / np.sqrt(points.shape[1])) ** (1 - NEAR_POWER))


@kernel
def _distances(
    points: Points, near: Ints, far: Ints, anchors: Points, whitening: Points
) -> tuple[Floats, Floats]:
    """Works on blocks of records side by side, so that the inner loops vectorise at any width."""
    n, d = points.shape
    close, wide = np.empty(n), np.empty(n)
    steps, leaps = np.zeros((d, BLOCK), np.float32), np.zeros((d, BLOCK), np.float32)
    squares, lengths = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    mixed, holes = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.bool_)
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        squares[:], lengths[:], holes[:] = 0, 0, not len(whitening)
        for i in range(size):
            a, b, spread = near[start + i], far[start + i], np.float32(0)
            for f in range(d):
                x = points[start + i, f]
                if x == x:
                    steps[f, i] = x - anchors[0, a, f]
                    leaps[f, i] = (x - anchors[2, b, f]) ** 2 + anchors[3, b, f]
                    spread += anchors[1, a, f]
                else:
                    steps[f, i], leaps[f, i], holes[i] = 0, 0, True
            squares[i] = spread
        for g in range(d):
            mixed[:] = 0
            for f in range(g, len(whitening)):
                weight = whitening[f, g]
                for i in range(size):
                    mixed[i] += weight * steps[f, i]
            for i in range(size):
                # A hole would look like a broken correlation, so such a record is not whitened.
                step = steps[g, i] if holes[i] else mixed[i]
                squares[i] += step * step
                lengths[i] += np.sqrt(leaps[g, i])
        for i in range(size):
            close[start + i], wide[start + i] = np.sqrt(squares[i]), lengths[i]
    return close, wide
