"""The steps that judge one feature of one record, and then learn it.

A feature has four forecasts: the long mean, and the cycles on top of each of the other levels.
`s` is the feature's row of state, and `w` its row of `WORK`.
"""

import math

import numpy as np

from stream_ballgrow.core.arrays import Floats, Rows
from stream_ballgrow.core.jit import inner_kernel
from stream_ballgrow.series import evidence, traits
from stream_ballgrow.series.forecast import cycle, level, period, scale
from stream_ballgrow.series.forecast.cycle import CYCLES, FOUND, SIZES, STARTS
from stream_ballgrow.series.forecast.level import FAST, LONG, MEDIUM, SLOW
from stream_ballgrow.series.tuning import Tuning

REACH, MOST_Z = 1e30, 1e6
"""Caps that keep float32 finite."""
STAYED, CAME_BACK = 1, -1
HOLE_SECONDS, HOLE_RECORDS = Tuning().adopt_seconds, Tuning().adopt_records

WORK = np.dtype(
    [
        *(
            (name, "<f8")
            for name in ("x", "season", "swing", "trust", "wider", "least", "surprise", "foretold")
        ),
        *((name, "<f8", (4,)) for name in ("errors", "scales", "z", "said", "lengths")),
        ("doubt", "<f8"),
        ("bins", "<i8", (CYCLES,)),
        ("is_bucket", "<i8"),
        ("hour", "<i8"),
        ("in_turn", "<i8"),  # A late or far time may be wrong, so it changes no bin.
    ]
)
"""What judging a feature leaves for learning it."""


@inner_kernel
def fill(field: Floats, value: float) -> None:
    """numba cannot assign to a slice of a row's field."""
    for at in range(len(field)):
        field[at] = value


@inner_kernel
def is_new(s: np.void, x: float, step: float, t: Tuning) -> bool:
    """Whether it is back from a hole that is long for it, and so far off that its past is no use.

    Holes are counted in the key's records, so that no wrong time or pause of the key makes one.
    """
    if x != x:
        s["absent"] += 1
        return False
    usual, hole = max(HOLE_RECORDS, t.clip * s["longest_absence"]), s["absent"]
    s["longest_absence"], s["absent"] = max(s["longest_absence"], hole), 0
    far = abs(x - level.predict(s, LONG)) > t.clip * s["scales"][LONG]
    return bool(far and hole > usual and hole * step > HOLE_SECONDS and s["count"] >= t.young)


@inner_kernel
def pass_time(
    s: np.void, x: float, seconds: float, elapsed: float, step: float, may_trend: bool, t: Tuning
) -> None:
    s["former"] += level.advance(s, x, elapsed, step, may_trend, t)
    s["since_rise"] += seconds
    s["awaited"] -= seconds
    s["term"] *= x == x


@inner_kernel
def predict_cycles(
    s: np.void, w: np.void, bins: Rows, slot: int, f: int, step: float, t: Tuning
) -> None:
    """A `step` of 0 leaves out the period that the data shows."""
    found, length = period.predict(s, step, SIZES[FOUND])
    if abs(length - w["lengths"][0]) <= t.jitter * length:  # The day, but blind to summer time.
        found = -1
    w["bins"][FOUND] = STARTS[FOUND] + found if found >= 0 else -1
    w["lengths"][FOUND] = length
    w["season"], w["swing"], w["trust"], w["wider"] = 0, 0, 0, 1
    w["hour"] = STARTS[CYCLES] + w["bins"][0] * scale.HOURS // SIZES[0] if w["bins"][0] >= 0 else -1
    for c in range(CYCLES):
        at = w["bins"][c]
        if at >= 0:
            one = bins[at, slot, f]
            if at != s["visiting"][c] and w["in_turn"]:
                cycle.move_on(s, c, bins[s["visiting"][c], slot, f], one, w["lengths"][c], t)
                s["visiting"][c] = at
            size = max(s["scales"][SLOW], scale.TINY)
            trust = cycle.trust(s, c, size)
            said, peak = cycle.predict(one, trust)
            w["said"][c] = said
            w["season"] += said
            w["swing"] += said - trust * s["profile_mean"][c]
            w["trust"] = max(w["trust"], trust)
            w["wider"] = max(w["wider"], min(peak, abs(said) / size) / t.recurring)


@inner_kernel
def predict(
    s: np.void, w: np.void, bins: Rows, slot: int, f: int, dropped: bool, t: Tuning
) -> None:
    x = w["x"]
    if s["count"] < 3:  # It starts from the median of three, so a wild first value does no harm.
        _begin(s, x - w["season"])
    if w["hour"] < 0:
        s["hourly"] = 1
    elif not s["held"] or not s["hourly"]:  # Or the hour would soon excuse its own fault.
        s["hourly"] = scale.predict_hour(s, bins[w["hour"], slot, f], w["lengths"][0], t)
    w["least"] = least = scale.floor(s, x, w["is_bucket"] > 0, t)
    for which in range(4):
        w["scales"][which] = scale.predict(s, which, s["hourly"] if which else 1.0, least, t)
    usual = abs(x - level.predict(s, LONG)) < t.clip * w["scales"][LONG]
    if dropped and usual:  # A sawtooth's next tooth is no jump.
        s["levels"][MEDIUM] = s["levels"][FAST] = x - w["season"]
    if evidence.come_back(s, x - w["season"], w["scales"][FAST], t):
        fill(s["recent"], 0)
    for which in range(4):
        error = x - level.predict(s, which) - (w["season"] if which else 0)
        w["errors"][which] = error / w["doubt"]


@inner_kernel
def _begin(s: np.void, x: float) -> None:
    low, high = min(s["levels"][FAST], s["last"]), max(s["levels"][FAST], s["last"])
    if s["count"] == 0:
        fill(s["levels"], x)
        s["last"] = x
    elif s["count"] == 2:
        middle = max(low, min(high, x))
        fill(s["levels"], middle)
        fill(s["scales"], min(middle - min(low, x), max(high, x) - middle))
        fill(s["latest_scales"], s["scales"][0])
        s["age"] /= 2
        s["age_spread"] = abs(s["age"])


@inner_kernel
def score(s: np.void, w: np.void, lowest: float, highest: float, t: Tuning) -> None:
    """Student's log-likelihood of the errors, of their short means, and of what has lasted."""
    now = smoothed = 1.0
    doubt = w["wider"] * (1 + t.prior / (s["count"] + 1)) if s["count"] >= t.young else np.inf
    first_day = w["lengths"][0] / scale.HOURS < s["count"] < w["lengths"][0] and not s["held"]
    for which in range(4):
        # Where a cycle expects a peak, the long mean's miss is no news. Nor, until a whole cycle
        # has been seen, is a move that began as gently as the fast level could follow.
        followed = abs(w["errors"][which] - w["errors"][FAST]) * first_day
        size = max(w["scales"][which] * doubt, followed, 0 if which else abs(w["season"]))
        error = w["errors"][which] * (not lowest < w["errors"][which] < highest)
        w["z"][which] = z = min(max(error / size, -MOST_Z), MOST_Z)
        s["recent"][which] += (z - s["recent"][which]) / t.short
        now += (z / t.shoulder) ** 2 / 4
        smoothed += (s["recent"][which] / t.shoulder) ** 2 / 4
    lasting = evidence.add_up(s, w["z"][SLOW], s["recent"][SLOW], t)
    now, lasted = math.log(now), t.lasting * math.log(1 + (lasting / t.shoulder) ** 2)
    w["surprise"] = now + lasted * (w["z"][SLOW] * s["lasting"] > t.back * s["lasting"] ** 2)
    s["term"] += ((now + math.log(smoothed)) / 2 + lasted - s["term"]) / t.smoothing
    came, said = w["errors"][LONG], w["errors"][LONG] - w["errors"][MEDIUM]
    size = w["scales"][LONG] * (1 if s["count"] >= t.young else np.inf)
    w["foretold"] = min(max(came / size, -t.clip), t.clip) * min(max(said / size, -t.clip), t.clip)


@inner_kernel
def explain(s: np.void, w: np.void, alerted: bool, t: Tuning) -> tuple[float, float, float]:
    """The forecast, its scale and the signed surprise. An alert's is the worst miss."""
    if s["count"] < t.young:
        return np.nan, 0.0, 0.0
    which = MEDIUM
    for other in range(4 * alerted):
        which = other if abs(w["z"][other]) > abs(w["z"][which]) else which
    expected = w["x"] - w["errors"][which] * w["doubt"]
    if s["held"] and which == FAST:  # That level has begun to follow the fault.
        expected = s["former"] + w["season"]
    return (
        expected,
        w["scales"][which] * w["wider"] * w["doubt"],
        math.copysign(w["surprise"], w["x"] - expected),
    )


@inner_kernel
def learn_cycles(
    s: np.void, w: np.void, bins: Rows, slot: int, f: int, step: float, t: Tuning
) -> None:
    """They go on while a key fires, so that a nightly job becomes usual. But a fault that fills
    half a period must not look as if it came again."""
    size = w["scales"][SLOW] if s["count"] >= t.young else REACH
    for c in range(CYCLES):
        at = w["bins"][c]
        if at >= 0 and w["in_turn"] and s["held"] < w["lengths"][c] / 2:
            cycle.update(s, c, bins[at, slot, f], w["said"][c], w["errors"][SLOW], size, t)
    if w["hour"] >= 0 and s["count"] >= t.young and s["held"] * scale.HOURS < w["lengths"][0]:
        error = min(abs(w["errors"][FAST]), t.clip * w["scales"][FAST])
        z = error / scale.predict(s, FAST, 1.0, w["least"], t)
        scale.update_hour(s, bins[w["hour"], slot, f], z, w["lengths"][0], t)
    period.update(s, w["errors"][LONG], w["scales"][LONG], step, t)
    traits.note_cycles(
        s, w["trust"], bins[w["bins"][0], slot, f]["visits"] if w["hour"] >= 0 else 0
    )


@inner_kernel
def learn(s: np.void, w: np.void, key: np.void, top: float, seconds: float, t: Tuning) -> int:
    """A feature at fault holds all levels but the fast one. Returns the verdict, if any."""
    verdict, error, firing = 0, w["errors"][SLOW], key["fired"] > 0
    at_fault = firing and (s["held"] > 0 or not key["calm"]) and s["term"] >= t.at_fault * top
    if at_fault and evidence.hold(s, error, seconds, t):
        verdict, s["term"] = STAYED, 0
        fill(s["recent"], 0)
    elif s["held"] and not firing:
        # A feature may have been held beside the one at fault, and never have moved.
        moved = abs(s["shift"]) > t.clip / 2 * w["scales"][SLOW]
        verdict = STAYED if moved and abs(error - s["shift"]) < abs(error) else CAME_BACK
        s["held"] = 0
    if not at_fault:
        evidence.update(s, t)
    for which in range(MEDIUM if at_fault else 0, 4 if s["count"] >= 3 else 0):
        most = w["scales"][which] * (t.clip if s["count"] >= t.young else t.clip**2)
        error = min(max(w["errors"][which], -most), most)
        scale.update(s, which, error, t)
        level.update(s, which, error * (which == FAST or not at_fault), t)
    s["count"] = min(s["count"] + 1, 2**30)
    return verdict
