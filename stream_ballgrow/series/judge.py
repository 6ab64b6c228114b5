"""Judges each record by its key's past, and then adds it to that past. docs/series.md explains.

A feature has four forecasts: the long mean, and the cycles on top of each of the other levels.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Points, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.series import evidence, limit, traits
from stream_ballgrow.series.calendar import Phases
from stream_ballgrow.series.counters import Measured
from stream_ballgrow.series.forecast import cycle, level, period, scale
from stream_ballgrow.series.forecast.cycle import CYCLES, FOUND, SIZES, STARTS
from stream_ballgrow.series.forecast.level import FAST, LONG, MEDIUM, SLOW
from stream_ballgrow.series.state import BINS
from stream_ballgrow.series.timing import Ticks
from stream_ballgrow.series.tuning import Tuning

REACH, MOST_Z = 1e30, 1e6
"""Caps that keep float32 finite."""
STAYED, CAME_BACK = 1, -1

_WORK = np.dtype(
    [
        *(
            (name, "<f8")
            for name in ("x", "season", "swing", "trust", "wider", "least", "surprise", "foretold")
        ),
        *((name, "<f8", (4,)) for name in ("errors", "scales", "z", "said", "lengths")),
        ("bins", "<i8", (CYCLES,)),
        ("hour", "<i8"),
    ]
)
"""What judging a feature leaves for learning it."""


class Judged(NamedTuple):
    scores: Floats
    """Over the key's limit. NaN if most of the record's features are too new to judge."""
    alerted: Mask
    ordered: Mask
    """Its key has shown that order matters."""
    runs_on: Mask
    """Its key was firing already."""
    verdicts: Ints
    """STAYED or CAME_BACK, where a key's firing ends or its change is adopted. Else 0."""
    expected: Floats
    """(records, features), like the rest. NaN for a feature that is missing, or too new."""
    scales: Points
    terms: Points
    """Each feature's surprise, with the sign of its error."""
    plain: Floats
    """The values without their known cycles and trends."""


class Past(NamedTuple):
    keys: Rows
    features: Rows
    """(slots, features)"""
    bins: Rows
    """(BINS, slots, features). A slot beyond these has no cycle."""
    counts: Floats
    """As in `Shown`."""


@kernel
def judge(
    past: Past,
    slots: Ints,
    restarts: Mask,
    measured: Measured,
    ticks: Ticks,
    phases: Phases,
    excused: Floats,
    t: Tuning,
) -> Judged:
    """`excused` is (features, 2): errors between these two bounds do not count."""
    keys, rows, bins, counts = past
    (n, d), work = measured.values.shape, np.zeros(len(excused), _WORK)
    out, blank = _blank(measured.values), np.zeros(1, rows.dtype)
    for i in range(n):
        slot, step, seconds = slots[i], ticks.pace[i], max(ticks.seconds[i], 0)
        key, cyclic = keys[slot], slot < bins.shape[1] and phases.bins[i].max() >= 0
        if ticks.fresh[i]:
            _begin_key(key)
        for f in range(d):
            s, w = rows[slot, f], work[f]
            if restarts[i, f]:
                rows[slot, f] = blank[0]
                _forget(bins, slot if key["cycled"] else bins.shape[1], f)
            w["x"] = x = min(max(measured.values[i, f], -REACH), REACH)
            _pass_time(s, x, seconds, ticks.elapsed[i], step, not measured.sawtooth[i, f], t)
            if x != x:
                continue
            # A bin cannot say on which of its records a sawtooth will drop.
            seasonal = cyclic and not measured.sawtooth[i, f]
            for c in range(FOUND):
                w["bins"][c] = phases.bins[i, c] if seasonal else -1
                w["lengths"][c] = phases.lengths[i, c]
            _predict_cycles(s, w, bins, slot, f, step * (seasonal and phases.searching), t)
            if _predict(s, w, bins, slot, f, measured.dropped[i, f], step, t):
                rows[slot, f] = blank[0]
                _predict(s, w, bins, slot, f, False, step, t)
            span = measured.spans[i, f] or 1.0
            _score(s, w, excused[f, 0] / span, excused[f, 1] / span, t)
        key["cycled"] = cyclic or (key["cycled"] and not ticks.fresh[i])
        top = _judge_key(key, rows[slot], work, out, i, t)
        for f in range(d):
            s, w = rows[slot, f], work[f]
            if w["x"] == w["x"]:
                going = key["fired"] > 0 and (s["held"] > 0 or not key["calm"])
                at_fault = going and s["term"] >= t.at_fault * top
                out.expected[i, f], out.scales[i, f], out.terms[i, f] = _explain(s, w, key, t)
                out.plain[i, f] = traits.plain(s, w["x"], w["swing"])
                _count(counts[:, f], s, measured.spans[i, f] > 0)
                _learn_cycles(s, w, bins, slot, f, step, t)
                verdict = _learn(s, w, at_fault, key["fired"] > 0, seconds, t)
                out.verdicts[i] = (
                    verdict if out.verdicts[i] != STAYED and verdict else out.verdicts[i]
                )
    return out


@kernel
def _blank(values: Floats) -> Judged:
    (n, d), no = values.shape, np.zeros(len(values), np.bool_)
    zeros, verdicts = np.zeros((n, d), np.float32), np.zeros(n, np.int64)
    scores, expected = np.full(n, np.nan), np.full((n, d), np.nan)
    return Judged(
        scores, no, no.copy(), no.copy(), verdicts, expected, zeros, zeros.copy(), values.copy()
    )


@kernel
def _count(counts: Floats, s: np.void, is_counter: bool) -> None:
    new = s["cycles"] and not s["settled"]
    for at, has in enumerate((True, new, s["cycles"], s["trending"], is_counter)):
        counts[at] += has


@kernel
def _fill(field: Floats, value: float) -> None:
    """numba cannot assign to a slice of a row's field."""
    for at in range(len(field)):
        field[at] = value


@kernel
def _begin_key(key: np.void) -> None:
    key["scored"] = key["highest"] = key["reach"] = key["peak"] = key["in_block"] = key["fired"] = 0
    key["foretold"], key["foretold_squares"], key["ordered"] = 0, 0, False
    _fill(key["peaks"], 0)


@kernel
def _forget(bins: Rows, slot: int, f: int) -> None:
    for at in range(BINS if slot < bins.shape[1] else 0):
        one = bins[at, slot, f]
        if one["visits"]:  # Writing to the others would make their untouched memory real.
            one["usual"] = one["peak"] = one["visits"] = 0


@kernel
def _pass_time(
    s: np.void, x: float, seconds: float, elapsed: float, step: float, may_trend: bool, t: Tuning
) -> None:
    s["former"] += level.advance(s, x, elapsed, step, may_trend, t)
    s["since_rise"] += seconds
    s["awaited"] -= seconds
    s["absent"] += seconds
    s["term"] *= x == x


@kernel
def _predict_cycles(
    s: np.void, w: np.void, bins: Rows, slot: int, f: int, step: float, t: Tuning
) -> None:
    """A `step` of 0 leaves out the period that the data shows."""
    found, length = period.predict(s, step, SIZES[FOUND])
    w["bins"][FOUND] = STARTS[FOUND] + found if found >= 0 else -1
    w["lengths"][FOUND] = length
    w["season"], w["swing"], w["trust"], w["wider"] = 0, 0, 0, 1
    w["hour"] = STARTS[CYCLES] + w["bins"][0] * scale.HOURS // SIZES[0] if w["bins"][0] >= 0 else -1
    for c in range(CYCLES):
        at = w["bins"][c]
        if at >= 0:
            one = bins[at, slot, f]
            if at != s["visiting"][c]:
                cycle.move_on(s, c, bins[s["visiting"][c], slot, f], one, w["lengths"][c], t)
                s["visiting"][c] = at
            trust = cycle.trust(s, c, max(s["scales"][SLOW], scale.TINY))
            said, peak = cycle.predict(one, trust)
            w["said"][c] = said
            w["season"] += said
            w["swing"] += said - trust * s["profile_mean"][c]
            w["trust"] = max(w["trust"], trust)
            w["wider"] = max(w["wider"], peak / t.recurring)


@kernel
def _predict(
    s: np.void, w: np.void, bins: Rows, slot: int, f: int, dropped: bool, step: float, t: Tuning
) -> bool:
    """True if the feature is back from a long hole, and so far off that it starts afresh."""
    x = w["x"]
    if s["count"] < 3:  # It starts from the median of three, so a wild first value does no harm.
        _begin(s, x - w["season"])
    if w["hour"] < 0:
        s["hourly"] = 1
    elif not s["held"] or not s["hourly"]:  # Or the hour would soon excuse its own fault.
        s["hourly"] = scale.predict_hour(s, bins[w["hour"], slot, f], w["lengths"][0], t)
    w["least"] = least = scale.floor(s, x, t)
    for which in range(4):
        w["scales"][which] = scale.predict(s, which, s["hourly"] if which else 1.0, least, t)
    usual = abs(x - level.predict(s, LONG)) < t.clip * w["scales"][LONG]
    if dropped and usual:  # A sawtooth's next tooth is no jump.
        s["levels"][MEDIUM] = s["levels"][FAST] = x - w["season"]
    if evidence.come_back(s, x - w["season"], w["scales"][FAST], t):
        _fill(s["recent"], 0)
    for which in range(4):
        w["errors"][which] = x - level.predict(s, which) - (w["season"] if which else 0)
    hole, s["absent"] = s["absent"] > max(t.adopt_seconds, t.adopt_records * step), 0
    return bool(hole and abs(w["errors"][MEDIUM]) > t.clip * w["scales"][MEDIUM] and not usual)


@kernel
def _begin(s: np.void, x: float) -> None:
    low, high = min(s["levels"][FAST], s["last"]), max(s["levels"][FAST], s["last"])
    if s["count"] == 0:
        _fill(s["levels"], x)
        s["last"] = x
    elif s["count"] == 2:
        middle = max(low, min(high, x))
        _fill(s["levels"], middle)
        _fill(s["scales"], min(middle - min(low, x), max(high, x) - middle))
        _fill(s["latest_scales"], s["scales"][0])
        s["age"] /= 2
        s["age_spread"] = abs(s["age"])


@kernel
def _score(s: np.void, w: np.void, lowest: float, highest: float, t: Tuning) -> None:
    """Student's log-likelihood of the errors, of their short means, and of what has lasted."""
    now = lately = 1.0
    doubt = w["wider"] * (1 + t.prior / (s["count"] + 1)) if s["count"] >= t.young else np.inf
    first_day = w["lengths"][0] / scale.HOURS < s["count"] < w["lengths"][0]
    for which in range(4):
        # Where a cycle expects a peak, the long mean's miss is no news. Nor, until a whole cycle
        # has been seen, is a move that the fast level could follow.
        followed = abs(w["errors"][which] - w["errors"][FAST]) * first_day
        size = max(w["scales"][which] * doubt, followed, 0 if which else abs(w["season"]))
        error = w["errors"][which] * (not lowest < w["errors"][which] < highest)
        w["z"][which] = z = min(max(error / size, -MOST_Z), MOST_Z)
        s["recent"][which] += (z - s["recent"][which]) / t.short
        now += (z / t.shoulder) ** 2 / 4
        lately += (s["recent"][which] / t.shoulder) ** 2 / 4
    lasting = evidence.add_up(s, w["z"][SLOW], s["recent"][SLOW], t)
    now, lasted = math.log(now), t.lasting * math.log(1 + (lasting / t.shoulder) ** 2)
    w["surprise"] = now + lasted * (w["z"][SLOW] * s["lasting"] > t.back * s["lasting"] ** 2)
    s["term"] += ((now + math.log(lately)) / 2 + lasted - s["term"]) / t.smoothing
    came, said = w["errors"][LONG], w["errors"][LONG] - w["errors"][MEDIUM]
    size = w["scales"][LONG] * (1 if s["count"] >= t.young else np.inf)
    w["foretold"] = min(max(came / size, -t.clip), t.clip) * min(max(said / size, -t.clip), t.clip)


@kernel
def _judge_key(key: np.void, rows: Rows, work: Rows, out: Judged, i: int, t: Tuning) -> float:
    """A record alerts if it is over the limit while its key fires, or far over it alone.

    Returns the greatest of the features' terms.
    """
    surprise = score = top = foretold = 0.0
    grown = new = 0
    for f in range(len(work)):
        s, w = rows[f], work[f]
        if w["x"] == w["x"]:
            surprise, score, top = surprise + w["surprise"], score + s["term"], max(top, s["term"])
            foretold += w["foretold"] / len(work)
            grown, new = grown + (s["count"] >= t.young), new + (s["count"] < t.young)
    if key["scored"] and not grown:  # It is starting afresh, and the memory would not know why.
        out.scores[i] = 0
    elif grown > new or key["scored"]:
        if not key["scored"]:
            key["usual"], key["calm"] = min(surprise, grown * (2 / t.shoulder) ** 2), t.short
        most, out.runs_on[i] = limit.predict(key, t), key["fired"] > 0 and not key["calm"]
        firing = evidence.fire(key, surprise, score, most, t)
        out.alerted[i] = surprise > (most if firing else t.alone * max(most, key["highest"]))
        out.scores[i] = score / most
        if key["fired"] <= t.block:  # Or one long fault would set the limit.
            limit.update(key, surprise, score, t)
        traits.note_order(key, foretold, t.long)
    out.ordered[i] = key["ordered"]
    return top


@kernel
def _explain(s: np.void, w: np.void, key: np.void, t: Tuning) -> tuple[float, float, float]:
    """The forecast, its scale and the signed surprise. While a key fires, by the worst miss."""
    if s["count"] < t.young:
        return np.nan, 0.0, 0.0
    which = MEDIUM
    for other in range(4 * (key["fired"] > 0)):
        which = other if abs(w["z"][other]) > abs(w["z"][which]) else which
    expected = w["x"] - w["errors"][which]
    if s["held"] and which == FAST:  # That level has begun to follow the fault.
        expected = s["former"] + w["season"]
    return (
        expected,
        w["scales"][which] * w["wider"],
        math.copysign(w["surprise"], w["x"] - expected),
    )


@kernel
def _learn_cycles(
    s: np.void, w: np.void, bins: Rows, slot: int, f: int, step: float, t: Tuning
) -> None:
    """They go on while a key fires, so that a nightly job becomes usual. But a fault that fills
    half a period must not look as if it came again."""
    size = w["scales"][SLOW] if s["count"] >= t.young else REACH
    for c in range(CYCLES):
        at = w["bins"][c]
        if at >= 0 and s["held"] < w["lengths"][c] / 2:
            cycle.update(s, c, bins[at, slot, f], w["said"][c], w["errors"][SLOW], size, t)
    if w["hour"] >= 0 and s["count"] >= t.young and s["held"] * scale.HOURS < w["lengths"][0]:
        error = min(abs(w["errors"][FAST]), t.clip * w["scales"][FAST])
        z = error / scale.predict(s, FAST, 1.0, w["least"], t)
        scale.update_hour(s, bins[w["hour"], slot, f], z, w["lengths"][0], t)
    period.update(s, w["errors"][LONG], w["scales"][LONG], step, t)
    traits.note_cycles(
        s, w["trust"], bins[w["bins"][0], slot, f]["visits"] if w["hour"] >= 0 else 0
    )


@kernel
def _learn(s: np.void, w: np.void, at_fault: bool, firing: bool, seconds: float, t: Tuning) -> int:
    """A feature at fault holds all levels but the fast one. Returns the verdict, if any."""
    verdict, error = 0, w["errors"][SLOW]
    if at_fault and evidence.hold(s, error, seconds, t):
        verdict, s["term"] = STAYED, 0
        _fill(s["recent"], 0)
    elif s["held"] and not firing:
        verdict, s["held"] = STAYED if abs(error - s["shift"]) < abs(error) else CAME_BACK, 0
    if not at_fault:
        evidence.update(s, t)
    for which in range(MEDIUM if at_fault else 0, 4 if s["count"] >= 3 else 0):
        most = w["scales"][which] * (t.clip if s["count"] >= t.young else t.clip**2)
        error = min(max(w["errors"][which], -most), most)
        scale.update(s, which, error, t)
        level.update(s, which, error * (which == FAST or not at_fault), t)
    s["count"] = min(s["count"] + 1, 2**30)
    return verdict
