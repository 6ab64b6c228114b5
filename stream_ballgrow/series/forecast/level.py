"""Four levels: the long mean with its trend, and a slow, a medium and a fast moving average."""

import math

import numpy as np

from stream_ballgrow.core.jit import inner_kernel
from stream_ballgrow.series.tuning import Tuning

LONG, SLOW, MEDIUM, FAST = range(4)
FIELDS = [
    ("levels", "<f8", (4,)),
    ("climb", "<f8"),  # How far the present trend has taken it.
    ("count", "<i4"),
    ("slope", "<f4"),  # In a second.
    ("age", "<f4"),  # The mean age of the values, in seconds, and the spread of their ages.
    ("age_spread", "<f4"),
    ("off_line", "<f4"),  # The spread of the values about the line.
    ("trending", "?"),
]


@inner_kernel
def advance(s: np.void, x: float, elapsed: float, step: float, may_trend: bool, t: Tuning) -> float:
    """Let time pass. Returns the trend's rise, which the moving averages take too."""
    # A trend goes on through a gap, but not through a wrong time. The value tells which it was.
    ahead = x - s["levels"][LONG] - s["slope"] * np.float64(s["age"])
    by_step = abs(ahead - s["slope"] * step) < abs(ahead - s["slope"] * elapsed)
    seconds = step if by_step and abs(elapsed - step) > step / 2 else elapsed
    straight = abs(s["slope"]) * s["age_spread"] > t.straight * s["off_line"]
    s["trending"] = may_trend and straight and s["count"] > 2 * t.prior
    rise = s["slope"] * seconds * s["trending"]
    s["age"] += seconds * (s["count"] > 0)
    s["climb"] = (s["climb"] + rise) * s["trending"]
    for which in range(SLOW, 4):
        s["levels"][which] += rise
    return float(rise)


@inner_kernel
def predict(s: np.void, which: int) -> float:
    line = s["slope"] * np.float64(s["age"]) if which == LONG and s["trending"] else 0.0
    return float(s["levels"][which] + line)


@inner_kernel
def update(s: np.void, which: int, error: float, t: Tuning) -> None:
    """`count` must not yet include this value."""
    rate = 1 / min(s["count"] + 1, (t.long, t.slow, t.medium, t.fast)[which])
    if which == LONG:
        error += predict(s, LONG) - s["levels"][LONG]
        _fit_line(s, error, rate)
    s["levels"][which] += rate * error


@inner_kernel
def _fit_line(s: np.void, gap: float, rate: float) -> None:
    """One step of least squares over time, for a value that lies `gap` from the mean."""
    age, before = np.float64(s["age"]), (1 - rate) * np.float64(s["age_spread"]) ** 2
    after, error = before + (1 - rate) * rate * age * age, gap - s["slope"] * age
    s["slope"] += (1 - rate) * rate * age * error / after if after else 0.0
    square = error * error * (before / after if after else 1.0)
    s["off_line"] = math.sqrt((1 - rate) * (np.float64(s["off_line"]) ** 2 + rate * square))
    s["age"], s["age_spread"] = (1 - rate) * age, math.sqrt(after)
