"""A cycle is a profile of bins over a period, which counts as far as it has predicted.

A bin learns only when its time is over, so that it never predicts today from today.
"""

import math

import numpy as np

from stream_ballgrow.core.jit import inner_kernel
from stream_ballgrow.series.tuning import Tuning

SIZES = 288, 168, 93, 72
"""The bins of a day, a week, a month, and the period that the data shows."""
CYCLES, FOUND = len(SIZES), len(SIZES) - 1
STARTS = tuple(sum(SIZES[:cycle]) for cycle in range(CYCLES + 1))
FIELDS = [
    ("visit_mean", "<f4", (CYCLES,)),  # So far in the open bin.
    ("products", "<f4", (CYCLES,)),  # Roots of the sums that regress what came on what was said.
    ("squares", "<f4", (CYCLES,)),
    ("profile_mean", "<f4", (CYCLES,)),
    ("visit_count", "<u2", (CYCLES,)),
    ("visiting", "<u2", (CYCLES,)),
    ("visit_peak", "u1", (CYCLES,)),
]
BIN = np.dtype([("usual", "<f4"), ("peak", "u1"), ("visits", "u1")])
"""`peak` is the greatest error of the last visit, as a place in `PEAKS`."""
PEAK_STEPS = 8
PEAKS = np.exp2(np.arange(256) / PEAK_STEPS)
"""In scales."""


@inner_kernel
def trust(s: np.void, cycle: int, scale: float) -> float:
    """From 0 to 1. `scale` is that of the errors, so that one lucky bin earns little."""
    products, squares = np.float64(s["products"][cycle]), np.float64(s["squares"][cycle])
    return float(min(max(products, 0) ** 2 / (squares * squares + scale * scale), 1))


@inner_kernel
def predict(one: np.void, trusted: float) -> tuple[float, float]:
    """What the bin adds to the level, and the error that it had last time, in scales."""
    return trusted * one["usual"], trusted * PEAKS[one["peak"]]


@inner_kernel
def update(
    s: np.void, cycle: int, one: np.void, said: float, error: float, scale: float, t: Tuning
) -> None:
    """The clip widens with the bin's last error, so what comes again is soon learned in full."""
    size = min(abs(error) / scale, t.clip * PEAKS[one["peak"]])
    count = s["visit_count"][cycle] = min(s["visit_count"][cycle] + 1, 2**16 - 1)
    value = said + math.copysign(size * scale, error)
    s["visit_mean"][cycle] += (value - s["visit_mean"][cycle]) / count
    if size > PEAKS[s["visit_peak"][cycle]]:
        s["visit_peak"][cycle] = min(round(PEAK_STEPS * math.log2(size)), len(PEAKS) - 1)


@inner_kernel
def move_on(s: np.void, cycle: int, old: np.void, new: np.void, length: float, t: Tuning) -> None:
    """From one bin to another. `length` is the cycle's, in records."""
    bins = min(SIZES[cycle], length)
    if s["visit_count"][cycle]:
        came, said = np.float64(s["visit_mean"][cycle]), np.float64(old["usual"])
        kept, root = 1 - 1 / (t.visits * bins), np.float64(s["products"][cycle])
        products = kept * root * abs(root) + came * said
        s["products"][cycle] = math.copysign(math.sqrt(abs(products)), products)
        s["squares"][cycle] = math.sqrt(kept * np.float64(s["squares"][cycle]) ** 2 + said * said)
        old["visits"], old["peak"] = (
            min(old["visits"] + 1, 2 * t.visits - 1),
            s["visit_peak"][cycle],
        )
        old["usual"] += 2 * (came - said) / (old["visits"] + 1)  # The first visit knew the least.
        s["profile_mean"][cycle] += (old["usual"] - said) / bins
        s["visit_count"][cycle] = s["visit_peak"][cycle] = 0
    # A bin that earlier cycles missed, as uneven times do, starts from its neighbour.
    if not new["visits"] and old["visits"] and s["squares"][cycle]:
        new["usual"], new["visits"] = old["usual"], 1
        s["profile_mean"][cycle] += new["usual"] / bins
