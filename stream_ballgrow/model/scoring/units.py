"""The units in which the score measures each feature."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Points
from stream_ballgrow.core.ballgrow import draw_by_weight
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.core.space import Space
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scaling import Variation, first_usable

_ROOT_HALF_BITS, _LOG_2 = int(np.float32(0.5**0.5).view(np.int32)), float(np.log(2))


@dataclass(frozen=True)
class Units:
    space: Space
    narrowest: Floats
    """The least spread that a cell may have in each feature. 0 for a constant."""

    @staticmethod
    def of(values: Floats, weights: Floats, records: float, rng: np.random.Generator) -> "Units":
        """`records` is what the weights were before any was capped."""
        usual = Variation.of(values[draw_by_weight(weights, len(values), rng)])
        gaps = np.abs(values - usual.median)
        # A feature that rests at one value steps by its usual departure. Counts, flags and shares
        # step by up to 1 as soon as they have been seen to.
        departure = np.maximum(usual.typical, gaps.max(axis=0).clip(max=1))
        departed = weights @ (gaps > 0)
        spread = first_usable(usual.winsorised, departure * np.sqrt(departed / weights.sum()))
        step = np.where(usual.winsorised > 0, usual.step, departure)
        typical = first_usable(usual.typical, departure).clip(c.LEAST_TYPICAL * spread, spread)
        steps = departed >= c.RAREST_STEP * records
        narrowest = np.maximum(c.NARROWEST * spread, c.STEP * step * steps)
        space = Space(usual.median, first_usable(c.LINEAR * typical, 1.0))
        return Units(space, first_usable(narrowest, 0.0))

    def points(self, values: Floats) -> Points:
        """Scaled, with long tails shortened so that no single feature decides every distance."""
        points = self.space.points(values)
        _arcsinh(points.reshape(-1))
        return points


@kernel
def _arcsinh(x: Points) -> None:
    """In place, to about 2e-7. Without AVX-512, numpy's own takes one value at a time.

    asinh |x| = log y, with y = |x| + sqrt(x^2 + 1) = m * 2^e, and m within a root of 2 of 1.
    log m = 2 atanh s, with s = (m - 1) / (m + 1), and that series falls off fast.
    """
    f = np.float32
    for i in range(len(x)):
        bits = f(abs(x[i]) + np.sqrt(x[i] * x[i] + f(1))).view(np.int32)
        e = np.int32(bits - _ROOT_HALF_BITS) >> 23
        m = np.int32(bits - (e << 23)).view(np.float32)
        s = (m - f(1)) / (m + f(1))
        q = s * s
        log_m = s * (f(2) + q * (f(2 / 3) + q * (f(2 / 5) + q * f(2 / 7))))
        x[i] = np.copysign(log_m + f(np.int32(e)) * f(_LOG_2), x[i])
