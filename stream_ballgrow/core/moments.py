"""Weighted counts, means and variances by group."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.jit import kernel


@dataclass(frozen=True)
class Moments:
    """Shapes: weights (k,), means and variances (k, d). An empty group is all zeros."""

    weights: Floats
    means: Floats
    variances: Floats

    @staticmethod
    def of(
        values: Floats | Points, labels: Ints, k: int, weights: Floats | None = None
    ) -> "Moments":
        """The moments of each label's rows. Rows with a negative label are left out."""
        weights = np.ones(len(values)) if weights is None else weights
        return Moments(*_moments(values, labels, k, weights))

    @staticmethod
    def join(parts: list["Moments"]) -> "Moments":
        """The groups of all parts, one after another."""
        return Moments(
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.variances for part in parts]),
        )

    def take(self, rows: Ints) -> "Moments":
        return Moments(self.weights[rows], self.means[rows], self.variances[rows])

    def merge(self, labels: Ints, k: int) -> "Moments":
        """Pool the groups that share a label: variance between them plus variance within."""
        between = Moments.of(self.means, labels, k, self.weights)
        within = Moments.of(self.variances, labels, k, self.weights).means
        return Moments(between.weights, between.means, between.variances + within)


def quantile(values: Floats, weights: Floats, share: float) -> float:
    """The least value that has `share` of the weight at or below it."""
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, share * running[-1])]])


@kernel
def _moments(
    values: Floats | Points, labels: Ints, k: int, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Sums are taken about each group's first row, so a large offset does not cancel."""
    n, d = values.shape
    total, anchors = np.zeros(k), np.zeros((k, d))
    means, variances = np.zeros((k, d)), np.zeros((k, d))
    for i in range(n):
        j, weight = labels[i], weights[i]
        if j < 0 or weight <= 0:
            continue
        if total[j] == 0:
            for f in range(d):
                anchors[j, f] = values[i, f]
        total[j] += weight
        for f in range(d):
            gap = values[i, f] - anchors[j, f]
            means[j, f] += weight * gap
            variances[j, f] += weight * gap * gap
    for j in range(k):
        if total[j] > 0:
            for f in range(d):
                shift = means[j, f] / total[j]
                means[j, f] = anchors[j, f] + shift
                variances[j, f] = max(variances[j, f] / total[j] - shift * shift, 0.0)
    return total, means, variances
