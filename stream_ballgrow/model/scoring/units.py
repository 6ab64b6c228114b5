"""The units in which the score measures each feature."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Points
from stream_ballgrow.core.ballgrow import draw_by_weight
from stream_ballgrow.core.space import Space
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scaling import Variation, first_usable


@dataclass(frozen=True)
class Units:
    space: Space
    narrowest: Floats
    """The least spread that a cell may have in each feature. 0 for a constant."""

    @staticmethod
    def of(values: Floats, weights: Floats, rng: np.random.Generator) -> "Units":
        usual = Variation.of(values[draw_by_weight(weights, len(values), rng)])
        gaps, shares = np.abs(values - usual.median), weights / weights.sum()
        # A feature that rests at one value steps by its usual departure. Counts, flags and shares
        # step by up to 1 as soon as they have been seen to.
        departure = np.maximum(usual.typical, gaps.max(axis=0).clip(max=1))
        departed = shares @ (gaps > 0)
        spread = first_usable(usual.winsorised, departure * np.sqrt(departed))
        step = np.where(usual.winsorised > 0, usual.step.clip(max=1), departure)
        typical = first_usable(usual.typical, departure).clip(c.LEAST_TYPICAL * spread, spread)
        narrowest = np.maximum(c.NARROWEST * spread, c.STEP * step * (departed >= c.RAREST_STEP))
        space = Space(usual.median, first_usable(c.LINEAR * typical, 1.0))
        return Units(space, first_usable(narrowest, 0.0))

    def points(self, values: Floats) -> Points:
        """Scaled, with long tails shortened so that no single feature decides every distance."""
        return np.arcsinh(self.space.points(values))
