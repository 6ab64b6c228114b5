"""Weighted counts, means and variances by group."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.jit import kernel

_UNWEIGHTED = np.zeros(0)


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
        return Moments(*_moments(values, labels, k, _UNWEIGHTED if weights is None else weights))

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
    order = values.argsort()
    return sorted_quantile(values[order], weights[order], share)


def sorted_quantile(values: Floats, weights: Floats, share: float) -> float:
    """As `quantile`, for values in rising order."""
    running = weights.cumsum()
    return float(values[running.searchsorted(share * running[-1])])


@kernel
def number_groups(labels: Ints) -> tuple[Ints, Ints]:
    """Labels of 0 or more, numbered anew with no gaps; and the old label of each new one."""
    size = 0
    for i in range(len(labels)):
        size = max(size, labels[i] + 1)
    numbers, used, count = np.zeros(size, np.int64), np.empty(size, np.int64), 0
    for i in range(len(labels)):
        numbers[labels[i]] = 1
    for label in range(size):
        used[count], seen = label, numbers[label]
        numbers[label] = count
        count += seen
    renumbered = np.empty(len(labels), np.int64)
    for i in range(len(labels)):
        renumbered[i] = numbers[labels[i]]
    return renumbered, used[:count]


@kernel
def _moments(
    values: Floats | Points, labels: Ints, k: int, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Sums are taken about each group's first row, so a large offset does not cancel."""
    n, d = values.shape
    total, anchors = np.zeros(k), np.zeros((k, d))
    means, variances = np.zeros((k, d)), np.zeros((k, d))
    for i in range(n):
        j, weight = labels[i], weights[i] if len(weights) else 1.0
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
