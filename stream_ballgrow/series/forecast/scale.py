"""The usual size of each forecast's error, at this hour, with a floor at the resolution."""

import math

import numpy as np

from stream_ballgrow.core.jit import inner_kernel
from stream_ballgrow.series.tuning import Tuning

HOURS = 24
"""Parts of the first cycle. Each has a bin, with its variance over that of all hours."""
TINY = 1e-30
FIELDS = [
    ("last", "<f8"),
    ("scales", "<f4", (4,)),
    ("latest_scales", "<f4", (4,)),
    ("hourly", "<f4"),  # The factor for this hour.
    ("resolution", "<f4"),  # The least change.
    ("changes", "<u2"),
]


@inner_kernel
def floor(s: np.void, x: float, is_bucket: bool, t: Tuning) -> float:
    """Half a step, so one error among zeros is no surprise. The rarer a step, the less."""
    change, s["last"] = abs(x - s["last"]), x
    if change:
        s["resolution"] = min(s["resolution"], change) if s["changes"] else change
        s["changes"] = min(s["changes"] + 1, t.long)
    steps = min(0.5, t.rare * (s["changes"] - 1 + t.back) / (s["count"] + 1))
    # One change says little of the resolution. That of a count of events is 1.
    is_whole = is_bucket and s["changes"] == 1 and change and change % 1 == 0
    return float(max((1 if is_whole else s["resolution"]) * steps, TINY))


@inner_kernel
def predict(s: np.void, which: int, hourly: float, least: float, t: Tuning) -> float:
    most = t.outdated * s["latest_scales"][which] if which else np.inf
    return float(max(max(min(s["scales"][which], most), least) * hourly, least))


@inner_kernel
def update(s: np.void, which: int, error: float, t: Tuning) -> None:
    square, rate = np.float64(s["scales"][which]) ** 2, 1 / min(s["count"] + 1, t.long)
    s["scales"][which] = math.sqrt(square + rate * (error * error - square))
    square, rate = np.float64(s["latest_scales"][which]) ** 2, 8 / (7 + 1 / rate)
    s["latest_scales"][which] = math.sqrt(square + rate * (error * error - square))


@inner_kernel
def predict_hour(s: np.void, hour: np.void, length: float, t: Tuning) -> float:
    """The factor for the scales. `length` is the cycle's, in records."""
    if not hour["visits"]:
        return 1.0
    seen = _seen(s, length, t)
    effect = math.log(hour["usual"]) / 2 * seen / (seen + t.prior)
    return math.exp(effect**3 / (effect**2 + t.hourly_noise**2))


@inner_kernel
def update_hour(s: np.void, hour: np.void, z: float, length: float, t: Tuning) -> None:
    """`z` is an error over the scale of all hours."""
    old, hour["visits"] = hour["usual"] if hour["visits"] else 1.0, 1
    hour["usual"] = max(old + (z * z - old) / (_seen(s, length, t) + 1), t.clip**-5)


@inner_kernel
def _seen(s: np.void, length: float, t: Tuning) -> float:
    """About how many records an hour's bin has had, of those that it covers."""
    covered = min(max(s["count"], length), max(t.long, t.visits * length))
    return float(min(s["count"], covered / HOURS))
