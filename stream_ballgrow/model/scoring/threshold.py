"""Counts of the scores that past records got, and the limits that they give for an alert rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.core.moments import number_groups, sorted_quantile
from stream_ballgrow.model import constants as c


@dataclass(frozen=True)
class Tally:
    """A histogram on a log scale, in rising order. Empty bins are left out."""

    bins: Ints
    counts: Floats

    @staticmethod
    def of(scores: Floats, weights: Floats | None = None) -> "Tally":
        """Scores under a quarter share one bin: they are far below any limit."""
        doublings = np.log2(np.fmin(np.fmax(scores, 0.25), 1e300))
        return _summed(np.ceil(doublings * c.BINS_PER_DOUBLING).astype(np.int64), weights)

    @staticmethod
    def join(parts: Sequence["Tally"]) -> "Tally":
        bins = np.concatenate([part.bins for part in parts])
        return _summed(bins, np.concatenate([part.counts for part in parts]))

    @cached_property
    def scores(self) -> Floats:
        """Each bin's upper edge."""
        return np.exp2(self.bins / c.BINS_PER_DOUBLING)

    def passed_by(self, share: float) -> float:
        return sorted_quantile(self.scores, self.counts, 1 - share)

    def limit(self, share: float) -> float:
        """The deviation that `share` of normal records pass, if the tail goes on as a power law.

        The power comes from the ratio of two quantiles, so a few anomalies cannot move it.
        """
        tail = self._tail(share)
        start, quarter = self.passed_by(tail), self.passed_by(tail / 4)
        power = np.log2(quarter / start) / 2 + c.LUCK / np.sqrt(self.counts.sum())
        return max(float(quarter * (tail / 4 / share) ** min(power, c.HEAVIEST_TAIL)), 1)

    def absorb(self, new: "Tally", share: float) -> "Tally":
        """Add new deviations, but at most CROWDED times their due past the limit or in the tail."""
        tail, most = self._tail(share), c.CROWDED * new.counts.sum()
        new = new._at_most(most * share, above=self.limit(share))
        return Tally.join([self, new._at_most(most * tail, above=self.passed_by(tail))])

    def _at_most(self, most: float, above: float) -> "Tally":
        """With the counts above a score scaled down, if they add up to more than `most`."""
        high = self.scores > above
        counts = np.where(high, min(most / max(self.counts[high].sum(), 1), 1), 1) * self.counts
        return Tally(self.bins[counts > 0], counts[counts > 0])

    def _tail(self, share: float) -> float:
        enough = min(c.WARM_UP_RECORDS / float(self.counts.sum()), 1 - c.CORE)
        return min(max(enough, c.TAIL, 4 * share), 1)


NO_SCORES = Tally(np.zeros(0, np.int64), np.zeros(0))


def _summed(bins: Ints, counts: Floats | None) -> Tally:
    """The bins that occur, each with the sum of its counts. No `counts` means 1 for each."""
    low = bins.min(initial=0)
    labels, used = number_groups(bins - low)
    return Tally(used + low, np.bincount(labels, counts).astype(np.float64, copy=False))
