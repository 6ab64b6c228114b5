"""A weighted summary of some records, by any method."""

from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.ballgrow import augmented_summary_outliers, summary_outliers
from stream_ballgrow.core.baselines import kmeans_plus_plus_summary, random_summary
from stream_ballgrow.core.compact import compact_summary
from stream_ballgrow.core.moments import Moments, number_groups
from stream_ballgrow.settings import Method, Objective


@dataclass(frozen=True)
class SummaryPlan:
    method: Method
    k: int
    t: int
    """This shard's budget."""
    objective: Objective = "means"
    wanted: int | None = None

    @property
    def folds(self) -> int:
        """How many centroids the ordinary records are folded into.

        Medians get more, as a centroid keeps its records' mean exactly but not their median.
        """
        return max(self.t, 4 * self.k if self.objective == "means" else 64 + 16 * self.k)

    @property
    def size(self) -> int:
        """For the baselines. Unless one is wanted, that of the compact summary."""
        return self.wanted or self.t + self.folds

    def of_size(self, size: int) -> "SummaryPlan":
        """With the budget under which the method comes to about this many points."""
        t = size // {"compact": 2, "ballgrow": 8, "augmented": 12}.get(self.method, 1)
        return replace(self, t=t, wanted=size)


def summarize(
    values: Floats,
    points: Points,
    plan: SummaryPlan,
    rng: np.random.Generator,
    fit: Points | None = None,
) -> tuple[Moments, Ints]:
    """Weighted points in the units of `values`, and the row that each is (-1 for a centroid).

    `points` are the same records, scaled. The weights add up to their number.
    """
    if plan.method == "compact":
        sigma = compact_summary(points, plan.k, plan.t, plan.folds, rng, fit)
    elif plan.method == "ballgrow":
        sigma = summary_outliers(points, plan.k, plan.t, rng)
    elif plan.method == "augmented":
        sigma = augmented_summary_outliers(points, plan.k, plan.t, rng)
    elif plan.method == "rand":
        sigma = random_summary(points, plan.size, rng)
    else:
        sigma = kmeans_plus_plus_summary(points, plan.size, rng)
    labels, rows = number_groups(sigma)
    if plan.method != "compact":
        weights = np.bincount(labels).astype(np.float64)
        return Moments(weights, values[rows], np.zeros((len(rows), values.shape[1]))), rows
    groups = Moments.of(values, labels, len(rows))
    return groups, np.where(groups.weights == 1, rows, -1)
