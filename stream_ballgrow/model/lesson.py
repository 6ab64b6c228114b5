"""What a worker sends of a window for the memory."""

import math
from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scoring.scorer import Scorer, combine
from stream_ballgrow.model.scoring.threshold import NO_SCORES, Tally
from stream_ballgrow.model.weighted import Weighted


@dataclass(frozen=True)
class Lesson:
    """What one shard's part of a window has to teach. Positions count from the window's start."""

    quiet: Weighted
    doubtful: Weighted
    """The records that alerted, or all of them if there was no model to score them."""
    rarities: Tally = NO_SCORES
    deviations: Tally = NO_SCORES

    @staticmethod
    def of(
        values: Floats, parts: Floats, scorer: Scorer, records: int, rng: np.random.Generator
    ) -> "Lesson":
        """`values` are in stream order, and `records` counts the window over all shards."""
        whole, alerted = Weighted.spread(values, records), combine(parts) > scorer.threshold
        size = max(c.LESSON_POINTS * len(values) // records, c.STRETCH_POINTS)
        alerts = max(size, len(values) * c.STRETCH_POINTS // c.STRETCH)
        quiet = whole.take(~alerted).reduce(size, scorer.units, rng)
        # Only records that lie within a cell say how rare a normal record can be.
        tallies = Tally.of(parts[0][parts[1] <= 1]), Tally.of(parts[1])
        return Lesson(quiet, whole.take(alerted).thin(alerts, rng), *tallies)

    @staticmethod
    def unscored(values: Floats, records: int, rng: np.random.Generator) -> "Lesson":
        whole = Weighted.spread(values, records)
        size = math.ceil(c.FIRST_RECORDS * len(values) / records)
        return Lesson(whole.take(slice(0)), whole.thin(size, rng))
