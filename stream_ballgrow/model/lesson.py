"""What a worker sends of a window for the memory."""

import math
from dataclasses import dataclass

from numpy.random import Generator

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scoring.scorer import Scorer
from stream_ballgrow.model.scoring.threshold import NO_SCORES, Tally
from stream_ballgrow.model.weighted import Weighted


@dataclass(frozen=True)
class Lesson:
    """What a shard's window adds to the memory. Positions count from the window's start."""

    quiet: Weighted
    doubtful: Weighted
    """The last records that alerted, or all of them if there was no model to score them."""
    deviations: Tally = NO_SCORES

    @staticmethod
    def of(
        values: Floats, scored: tuple[Floats, Mask], scorer: Scorer, records: int, rng: Generator
    ) -> "Lesson":
        """`values` are in stream order. `scored` is their deviations, and which of them alerted."""
        whole, (deviations, alerted) = Weighted.spread(values, records), scored
        size = max(c.LESSON_POINTS * len(values) // records, c.STRETCHES)
        wait = c.STRETCHES * max(scorer.stretch, c.STRETCH)
        alerts = whole.take(alerted & (whole.positions > records - wait))
        quiet = whole.take(~alerted).reduce(size, scorer.units, rng)
        return Lesson(quiet, alerts.thin(size, rng), Tally.of(deviations))

    @staticmethod
    def unscored(values: Floats, records: int, rng: Generator) -> "Lesson":
        whole = Weighted.spread(values, records)
        size = math.ceil(c.STRETCHES * c.STRETCH * len(values) / records)
        return Lesson(whole.take(slice(0)), whole.thin(size, rng))
