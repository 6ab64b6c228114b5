"""A key's limit: its usual score, and beyond that a high quantile of its past peaks."""

import math

import numpy as np

from stream_ballgrow.core.jit import inner_kernel
from stream_ballgrow.series.tuning import Tuning

BINS, A_DOUBLING, LOWEST, ONE = 32, 3, 1 / 64, 100
"""The histogram of the peaks: it starts at `LOWEST`, and a peak counts as `ONE`."""
FIELDS = [
    ("scored", "<i4"),
    ("usual", "<f4"),
    ("reach", "<f4"),  # From the usual score to the quantile.
    ("highest", "<f4"),  # The greatest surprise of one record. It fades.
    ("peak", "<f4"),  # Of the open block.
    ("in_block", "u1"),
    ("peaks", "<u2", (BINS,)),
]


@inner_kernel
def predict(key: np.void, step: float, t: Tuning) -> float:
    margin = t.margin / max(min(step / t.slow_step, key["scored"] / t.block), 1) ** 0.25
    doubt = 1 + t.prior / (key["scored"] + t.young)
    return float(key["usual"] + (margin + key["reach"]) * doubt)


@inner_kernel
def update(key: np.void, surprise: float, score: float, limit: float, t: Tuning) -> None:
    """A peak counts as at most a few limits, so that one glitch does not blind the key."""
    key["scored"] = min(key["scored"] + 1, t.long)
    key["highest"] = max(key["highest"] * (1 - 1 / t.long), min(surprise, t.alone * limit))
    key["usual"] += min(surprise - key["usual"], t.low * (limit - key["usual"])) / key["scored"]
    key["peak"] = max(key["peak"], min(score, t.clip * limit))
    key["in_block"] = min(key["in_block"] + 1, t.block)
    if key["in_block"] < t.block or 0 < key["fired"] < t.block:  # One fault is one peak.
        return
    peaks, height = key["peaks"], max((key["peak"] - key["usual"]) / LOWEST, 1)
    key["peak"] = key["in_block"] = 0
    peaks[min(int(A_DOUBLING * math.log2(height)), BINS - 1)] += ONE
    total = 0
    for at in range(BINS):
        total += peaks[at]
    for at in range(BINS if total > ONE * t.long / t.block else 0):
        peaks[at] //= 2
        total -= peaks[at]
    left, at = (1 - t.quantile) * total, BINS - 1
    while peaks[at] < left:
        left, at = left - peaks[at], at - 1
    key["reach"] = LOWEST * 2 ** ((at + 1 - left / peaks[at]) / A_DOUBLING)
