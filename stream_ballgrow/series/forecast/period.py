"""Finds a period that no calendar knows, from equal gaps between a feature's rises."""

import numpy as np

from stream_ballgrow.core.jit import inner_kernel
from stream_ballgrow.series.tuning import Tuning

FIELDS = [
    ("height", "<f4"),  # The greatest rise above the mean. It fades.
    ("since_rise", "<f4"),  # Seconds.
    ("period", "<f4"),
    ("beating", "<f4"),  # Seconds for which it has kept to the period.
    ("beats", "u1"),  # Rises that kept to the period, less those that did not.
    ("fallen", "?"),
]
SURE = 2
LASTED = Tuning().adopt_seconds
"""Or a fault that flaps would soon be expected."""


@inner_kernel
def predict(s: np.void, step: float, bins: int) -> tuple[int, float]:
    """The bin that it is in, and the period in records. With no sure period, -1 and 0."""
    if s["beats"] < SURE or not step or s["beating"] < min(LASTED, s["count"] * step / 4):
        return -1, 0.0
    phase, length = (s["since_rise"] + step / 2) / s["period"] % 1, s["period"] / step
    return int(phase * min(bins, max(round(length), 1))), length


@inner_kernel
def update(s: np.void, rise: float, scale: float, step: float, t: Tuning) -> None:
    """A rise passes half of the usual height, after the values have been back near the mean."""
    most = t.clip * max(s["height"], scale)
    s["height"] = max(s["height"] * (1 - 0.5 / t.slow), min(rise, most))
    if rise < t.back**2 * s["height"]:
        s["fallen"] = True
    elif s["fallen"] and rise > s["height"] / 2:
        gap, period, s["fallen"] = s["since_rise"], s["period"], False
        if abs(gap - period) <= max(t.jitter * period, step / 2) and gap >= t.young * step:
            s["beats"], s["beating"] = min(s["beats"] + 1, t.visits), s["beating"] + gap
            s["period"] += (gap - period) / (s["beats"] + 1)
        elif s["beats"] >= SURE:  # One rise too many or too few does not end it.
            s["beats"] -= 1
        else:
            s["beats"], s["beating"], s["period"] = 0, gap, gap
        s["since_rise"] *= s["beats"] >= SURE and gap < period - max(t.jitter * period, step / 2)
