"""Limits from the highest score in each block of past records.

Scores of a series come in runs, so one long episode would drag a quantile of the records up. It
adds only a few peaks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.residuals.scorer import Limits
from stream_ballgrow.model.scoring.threshold import NO_SCORES, Tally

APART = 2.0
"""What lies this factor beyond all the rest is an anomaly, and is set aside."""

BLOCK = 100
FEWEST_BLOCKS = 5
"""Until there are this many, the sample's own scores stand in for more."""
USUAL_RATE, A_DECADE = 1e-4, 0.15
"""At this alert rate, the limit is the peak that 1 block in 10 passes. Each tenth of the rate moves
it 15% farther from the median."""
LATELY_MARGIN = 0.15
"""A running mean that passes its limit stays there, so its limit is 15% farther still."""
FAR_MARGIN = 1.0
"""A record whose residuals could all be noise must be twice as far."""
LEAST_REACH = 0.05


@dataclass(frozen=True)
class Peaks:
    scores: Tally
    """Of every record."""
    now: Tally
    lately: Tally
    rest: Floats
    """(2, records): the log scores, now and lately, that do not fill a block yet."""

    @staticmethod
    def of(logs: Floats) -> "Peaks":
        """`logs` is (2, records), with each key's records together and in order."""
        return _in_blocks(_tally(logs[0]), logs)

    @staticmethod
    def join(parts: Sequence["Peaks"]) -> "Peaks":
        scores = Tally.join([part.scores for part in parts])
        rest = _in_blocks(scores, np.hstack([part.rest for part in parts]))
        now = Tally.join([part.now for part in (*parts, rest)])
        return Peaks(scores, now, Tally.join([part.lately for part in (*parts, rest)]), rest.rest)

    def faded(self, factor: float) -> "Peaks":
        """Never to fewer than a hundred blocks, so that a long silence leaves the limits alone."""
        factor = max(factor, BLOCK / max(self.now.counts.sum(), BLOCK))
        tallies = (Tally(t.bins, t.counts * factor) for t in (self.scores, self.now, self.lately))
        scores, now, lately = tallies
        return Peaks(scores, now, lately, self.rest)

    def with_stand_ins(self, logs: Floats) -> "Peaks":
        logs = logs[np.exp(logs) <= _edge(_tally(logs), 1 - c.CORE)]
        blocks = np.array_split(logs, max(len(logs) // BLOCK, 1))
        peaks = _tally(np.array([block.max() for block in blocks]))
        return Peaks.join([self, Peaks(_tally(logs), peaks, peaks, NO_PEAKS.rest)])

    def quantile(self, share: float) -> float:
        return math.log(self.scores.passed_by(1 - share))

    def limits(self, rate: float, farther: float = 0.0) -> Limits:
        middle = self.quantile(0.5)
        margin = 1 + farther + A_DECADE * math.log10(USUAL_RATE / rate)
        now, lately = (max(_high_peak(t) - middle, LEAST_REACH) for t in (self.now, self.lately))
        return Limits(middle + margin * now, middle + (margin + LATELY_MARGIN) * lately)


def _tally(logs: Floats) -> Tally:
    return Tally.of(np.exp(logs))


def _in_blocks(scores: Tally, logs: Floats) -> Peaks:
    whole = logs.shape[1] // BLOCK
    now, lately = logs[:, : whole * BLOCK].reshape(2, whole, BLOCK).max(axis=2)
    return Peaks(scores, _tally(now), _tally(lately), logs[:, whole * BLOCK :].copy())


def _edge(tally: Tally, among: float) -> float:
    """`among` the highest scores, those far above the rest are anomalies, however many."""
    scores = tally.scores.clip(tally.passed_by(among))
    return float(scores[:-1][scores[1:] > APART * scores[:-1]].min(initial=np.inf))


def _high_peak(peaks: Tally) -> float:
    kept = peaks.scores <= _edge(peaks, 0.5)
    return math.log(Tally(peaks.bins[kept], peaks.counts[kept]).passed_by(1 - c.CORE - 1e-9))


NO_PEAKS = Peaks(NO_SCORES, NO_SCORES, NO_SCORES, np.zeros((2, 0)))
