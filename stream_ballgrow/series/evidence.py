"""What adds up over records: a feature's lasting error, a key's firing, and the held baseline."""

import math

import numpy as np

from stream_ballgrow.core.jit import inner_kernel
from stream_ballgrow.series.forecast.level import FAST, MEDIUM, SLOW
from stream_ballgrow.series.tuning import Tuning

FIELDS = [
    ("former", "<f8"),  # The medium level when the feature was last at fault.
    ("lasting", "<f4"),  # A moving average of the slow forecast's error, and its usual size.
    ("lasting_scale", "<f4"),
    ("held", "<i4"),  # Records and seconds for which it has been at fault.
    ("held_for", "<f4"),
    ("shift", "<f4"),  # The mean and spread of the slow forecast's error meanwhile.
    ("shift_spread", "<f4"),
    ("awaited", "<f4"),  # Seconds for which a return to `former` is still no anomaly.
    ("adopted", "?"),
]
KEY_FIELDS = [
    ("fired", "<i4"),  # Records since it began to fire, or 0.
    ("calm", "u1"),  # The last of them that were under the lower limit.
]


@inner_kernel
def add_up(s: np.void, z: float, recent: float, t: Tuning) -> float:
    """The lasting error, over its own usual size. So a series that wanders is not held to account.

    As in a CUSUM, it starts again once the `recent` errors are back.
    """
    if abs(s["lasting"]) > t.clip * s["lasting_scale"] and recent / s["lasting"] < t.back:
        s["lasting"] = 0
    s["lasting"] += (min(max(z, -t.clip), t.clip) - s["lasting"]) / t.medium
    least = 1 / (4 * t.medium) + t.young / (s["count"] + 1)
    return float(s["lasting"] / math.sqrt(s["lasting_scale"] ** 2 + least))


@inner_kernel
def update(s: np.void, t: Tuning) -> None:
    square = s["lasting_scale"] ** 2
    new = min(s["lasting"] ** 2, t.clip**2 * (square + 1 / (2 * t.medium)))
    s["lasting_scale"] = math.sqrt(square + (new - square) / min(s["count"] + 1, t.long))


@inner_kernel
def fire(key: np.void, surprise: float, score: float, limit: float, t: Tuning) -> bool:
    """Whether this record starts the key firing or keeps it so. That takes less than to start."""
    needed = key["usual"] + t.low * (limit - key["usual"]) if key["fired"] else limit
    over = score > needed and surprise > key["usual"]
    key["calm"] = 0 if over else min(key["calm"] + 1, t.short)
    key["fired"] = min(key["fired"] + 1, 2**30) if over or key["calm"] < t.short else 0
    return bool(over)


@inner_kernel
def hold(s: np.void, error: float, seconds: float, t: Tuning) -> bool:
    """For a feature at fault. Returns whether its change has lasted, and is now the baseline."""
    if not s["held"]:
        s["former"], s["adopted"], s["held_for"] = s["levels"][MEDIUM], False, 0
    s["held"], s["held_for"] = min(s["held"] + 1, 2**30), s["held_for"] + seconds
    rate, gap = 1 / min(s["held"], t.medium), error - s["shift"]
    s["shift"] += rate * gap
    s["shift_spread"] = math.sqrt((1 - rate) * (np.float64(s["shift_spread"]) ** 2 + rate * gap**2))
    s["awaited"] = t.clip * s["held_for"]
    lasted = s["held_for"] >= t.adopt_seconds and s["held"] >= t.adopt_records
    if not (lasted or s["held"] >= t.adopt_share * s["count"]):
        return False
    for which in range(MEDIUM):
        s["levels"][which] += s["shift"]
        s["scales"][which] = max(s["scales"][which], s["shift_spread"])
        s["latest_scales"][which] = max(s["latest_scales"][which], s["shift_spread"])
    s["levels"][MEDIUM] = s["levels"][FAST]
    s["held"], s["adopted"], s["lasting"] = 0, True, 0
    return True


@inner_kernel
def come_back(s: np.void, x: float, scale: float, t: Tuning) -> bool:
    """If a value with its cycles taken off is back where it was, restore the baseline."""
    far = abs(x - s["levels"][MEDIUM]), abs(x - s["levels"][FAST])
    near = abs(x - s["former"]) < t.back * max(far)
    if not (
        s["awaited"] > 0 and near and far[0] + far[1] > (1 if s["held"] else 2) * t.clip * scale
    ):
        return False
    for which in range(SLOW + 1):
        s["levels"][which] -= s["shift"] * s["adopted"]
    s["levels"][MEDIUM] = s["levels"][FAST] = s["former"]
    s["awaited"], s["adopted"], s["lasting"] = 0, False, 0
    return True
