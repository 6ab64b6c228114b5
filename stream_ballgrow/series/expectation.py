"""Three views of what a key's next value should be, and how each value adds to them.

    level   the long mean, with its trend if that explains nearly all
    recent  the last few values, moved as the cycle moves
    cycle   the same time on earlier days and weeks

A residual is the value less a view's expectation, over that view's spread. A key that is not steady
has only the first view, three times.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Points, Rows
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.series.counters import Measured
from stream_ballgrow.series.state import BINS, DAY_BINS, NO_BIN, WEEK_BINS
from stream_ballgrow.series.timing import Ticks

YOUNG = 8
"""Values that a feature needs before it is judged by its own past."""
LONGEST = 100_000
"""The values that the level and the spreads cover. Fewer let a long episode become usual."""
FEW_VALUES = 300
"""Until then, a residual is corrected for the error in its spread."""
CLIP, EARLY_CLIP = 8.0, 40.0
"""A value teaches as if it were at most 8 + 40 / count spreads away, so an outage does no harm."""
BIN_CLIP = 3.0
"""The same for the bins, where one value weighs a fifth."""
BLIP_FADE = 1 - 1 / LONGEST
"""A gap no greater than an earlier one teaches in full, so that blips which recur become usual."""
BLIPS = 8
"""Until a feature has changed this often, its grain is at most 1. One blip must not set it."""
CONSTANT, BROKEN = 1000, 30
"""A step counts for one spread more with each record that it lasts, up to 30. The first in 1,000
values counts for 30 at once."""
FAR, EPISODE, LASTING = 4.0, 100, 4800
"""After 100 values in a row over 4 spreads away, they stop teaching. After 4,800 they are the new
level, or sooner for a young key: just as long as the memory waits."""
RECENT = 0.2
"""The weight of each value in the recent level."""
STRAIGHT, STRAIGHT_VALUES = 3.0, 30
"""A trend counts once it moves the values 3 times as much as all else does."""
DAYS, WEEKS = 5, 3
"""The visits that a daily and a weekly bin cover."""
CYCLE_PRIOR = 300
"""The cycle's spread starts as this many values of the level's. Two days say little of a third."""
WEEK_PRIOR, WEEK_VALUES = 10.0, 4000
"""How many values it takes to trust the weekly bins, and how many that trust covers."""
CYCLES, NO_LONGER, CYCLE_VALUES = 0.7, 0.9, 100
"""A feature cycles once the cycle's spread is under 0.7 of the level's, and until it passes 0.9."""
PEAK, REPEATS = 5.0, 3
"""A value 5 spreads from the level is a peak. One that comes on 3 days at one time is expected."""
PEAK_STEPS, PEAK_ZERO, ALIKE = 8, 2000, 4
"""Peaks are stored as 2000 + 8 log2(size). Those within 4 of that, or 40%, are alike."""
JOB_RESIDUAL = 1.33
"""What is left of the residual of a job that runs as usual."""
REACH, MOST_RESIDUAL = 1e30, 1e6
"""Caps that keep float32 finite."""


class Expected(NamedTuple):
    values: Floats
    """(3 views, records, features). NaN for a feature that is missing, or too new to judge."""
    residuals: Points
    """The same shape, with 0 in place of NaN."""
    plain: Floats
    """(records, features): the values without their known cycles and trends."""
    grown: Mask
    """Most of the record's features have a past to judge them by."""
    episode: Mask
    """It has been far from its level for long."""
    familiar: Mask
    """Its only peaks are blips that come at this time every day."""


@kernel
def expect(
    levels: Rows,
    bins: Rows,
    slots: Ints,
    restarts: Mask,
    measured: Measured,
    ticks: Ticks,
    evidence: Rows,
) -> Expected:
    """Judge each record by its key's past, and then add it to that past and to `evidence`.

    `levels` is (slots, features) and `bins` (bins, slots, features). A slot beyond those of `bins`
    has no cycle. `restarts` is (records, features).
    """
    values = measured.values
    n, d = values.shape
    expected, residuals = np.full((3, n, d), np.nan), np.zeros((3, n, d), np.float32)
    grown, episode, familiar = np.zeros(n, np.bool_), np.zeros(n, np.bool_), np.zeros(n, np.bool_)
    plain, blank = values.copy(), np.zeros(1, levels.dtype)
    for i in range(n):
        slot, steady, seconds, steps = slots[i], ticks.steady[i], ticks.seconds[i], ticks.steps[i]
        cyclic = slot < bins.shape[1] and ticks.bins[i] != NO_BIN
        today, this_week = _bins_of(ticks.bins[i])
        judged = new = peaks = blips = 0
        for f in range(d):
            if restarts[i, f]:
                levels[slot, f] = blank[0]
                if cyclic or (slot < bins.shape[1] and ticks.inherits[i]):
                    _forget(bins, slot, f)
            s, x = levels[slot, f], values[i, f]
            if cyclic and ticks.left[i] != NO_BIN:
                yesterday, last_week = _bins_of(ticks.left[i])
                _end_day_visit(s, bins[yesterday, slot, f])
                if last_week != this_week:
                    _end_visit(s, 1, bins[last_week, slot, f], WEEKS, 0)
            elapsed = _likelier(s, x, ticks.elapsed[i, 0], ticks.elapsed[i, 1])
            sawtooth = measured.sawtooth[i, f]
            trending = _move_on(s, elapsed, steady and not sawtooth)
            if x != x:
                continue
            x = _clip(x, REACH)
            if s["count"] < 3:
                _begin(s, x)
                new += 1
                continue

            floor = _learn_grain(s, x)
            level, level_spread = _level_view(s, trending, floor)
            known = cyclic and _knows(s, bins[today, slot, f], level, trending)
            day = week = weekly = move = 0.0
            if known:
                day, week = bins[today, slot, f]["usual"], bins[this_week, slot, f]["usual"]
                weekly = week * min(
                    max(s["week_worth"][0] / (s["week_worth"][1] + WEEK_PRIOR), 0), 1
                )
                if not s["cycle_count"]:
                    s["recent_cycle"], s["spreads"][2] = day + weekly, level_spread
                move = (day + weekly - s["recent_cycle"]) * (not sawtooth)
            recent, recent_spread = level, level_spread
            if steady:  # After a gap, the recent level says less.
                stale, usual = min(max(steps - 1, 0) * RECENT, 1), max(s["spreads"][1], floor)
                recent_spread = usual + stale * max(level_spread - usual, 0)
                if measured.dropped[i, f] and abs(x - level) < FAR * level_spread:
                    s["recent"], s["pulled"] = x - move, x - move - s["recent"]
                _come_back(s, x - move, recent_spread)
                recent = s["recent"] + move
            cycle, cycle_spread = recent, recent_spread
            if known:
                cycle, cycle_spread = s["base"] + day + weekly, max(s["spreads"][2], floor)

            z, job, due = (x - level) / level_spread, 0.0, 0.0
            peak = abs(z) > PEAK
            # A job may start a little early or late, so a peak also looks at the bins beside.
            for near in range(today - peak, today + peak + 1) if cyclic else range(0):
                one = bins[near % DAY_BINS, slot, f]
                if one["repeats"] >= REPEATS:
                    size = 2 ** ((abs(one["peak"]) - PEAK_ZERO) / PEAK_STEPS) / level_spread
                    job, due = max(job, size * one["lasts"]), max(due, size)
            excuse = max(job / JOB_RESIDUAL, 1.0)
            as_due = peak and abs(z) < due * 2 ** (ALIKE / PEAK_STEPS)
            peaks += peak
            blips += as_due and not job

            if s["count"] < YOUNG:
                new += 1
            else:
                judged += 1
                calm = recent - s["pulled"] * (steady and s["pulled"] * (x - recent) > 0)
                expected[0, i, f], expected[1, i, f], expected[2, i, f] = level, calm, cycle
                # On the first day, a smooth move counts for one spread. It may be the morning's.
                bend = abs(recent - s["pulled"] - level) * (cyclic and not s["anchored"])
                residuals[0, i, f] = _as_normal(z / max(excuse, bend / level_spread), s["count"])
                residuals[1, i, f] = _as_normal((x - recent) / recent_spread / excuse, s["count"])
                # A bin of one day holds that day's noise, which adds to today's.
                doubt = math.sqrt(2) * min(recent_spread, level_spread)
                doubt *= known and bins[today, slot, f]["visits"] == 1
                miss = (x - cycle) / max(cycle_spread, doubt)
                residuals[2, i, f] = _as_normal(miss / excuse, s["count"])
                if sawtooth:  # A bin cannot say on which of its records a tooth will end.
                    expected[2, i, f], residuals[2, i, f] = calm, residuals[1, i, f]
                if known and s["cycle_count"] > CYCLE_VALUES:
                    s["cycles"] = (
                        cycle_spread < (NO_LONGER if s["cycles"] else CYCLES) * level_spread
                    )
                swing = day + weekly - s["day_sum"] / max(s["day_bins"], 1)
                plain[i, f] = x - s["climb"] - swing * (known and s["cycles"])
                if steady:
                    _testify_order(evidence[f], s, z, (cycle - level) / level_spread * known)
                    _testify_traits(evidence[f], s, trending, peak and known, as_due, due > 0)

            most, rate = _count_in(s, x - level)
            if s["far"] <= EPISODE:
                gap = _clip(x - level, max(most * level_spread, s["blip"]))
                _fit_line(s, gap + level - s["mean"], rate)
                _widen(s, 1, _clip(x - recent, max(most * recent_spread, s["blip"])), rate)
                if known:
                    s["cycle_count"] = min(s["cycle_count"] + 1, LONGEST)
                    gap = _clip(x - cycle, max(CLIP * cycle_spread, s["blip"]))
                    _widen(s, 2, gap, 1 / (s["cycle_count"] + CYCLE_PRIOR))
            if not job:
                pace = min(RECENT * max(steps, 1), 1)
                _follow_recent(s, x - recent, move, recent_spread, pace)
            if s["far"] > EPISODE:
                pass  # Nor do the bins learn an episode. If it lasts, they move with `base`.
            elif known:
                off_day = weekly + _clip(x - cycle, BIN_CLIP * cycle_spread)
                _visit(s, 0, day + off_day)
                _visit(s, 1, off_day)
                _weigh_week(s, week / cycle_spread, off_day / cycle_spread)
            elif cyclic:
                _visit(s, 0, level - s["base"] + _clip(x - level, CLIP * level_spread))
            if cyclic and peak:
                s["peak"] = x - level if abs(x - level) > abs(s["peak"]) else s["peak"]
                s["peak_length"] = min(s["peak_length"] + max(seconds // 60, 1), 2)
            _follow_run(s, x - level, level, abs(z) > FAR * excuse)
            episode[i] |= s["far"] > EPISODE
        grown[i], familiar[i] = judged > new, 0 < blips == peaks
    return Expected(expected, residuals, plain, grown, episode, familiar)


@kernel
def _clip(value: float, most: float) -> float:
    return min(max(value, -most), most)


@kernel
def _as_normal(z: float, count: int) -> float:
    """From Student's t to the normal value that is as rare, nearly."""
    if count < FEW_VALUES:
        z = math.copysign(math.sqrt((count - 2.5) * math.log1p(z * z / (count - 1))), z)
    return _clip(z, MOST_RESIDUAL)


# The level


@kernel
def _begin(s: np.void, x: float) -> None:
    """Start from the median of three values, so that a wild first one does no harm."""
    if s["count"] == 0:
        s["mean"] = x
    elif s["count"] == 2:
        low, high = min(s["mean"], s["last"]), max(s["mean"], s["last"])
        s["mean"] = s["recent"] = s["base"] = middle = max(low, min(high, x))
        s["spreads"][0] = s["spreads"][1] = min(middle - min(low, x), max(high, x) - middle)
        s["age"] /= 2
        s["age_spread"] = abs(s["age"])
    s["last"] = x
    s["count"] += 1


@kernel
def _likelier(s: np.void, x: float, elapsed: float, step: float) -> float:
    """A trend goes on through a gap, but not through a wrong time. The value tells which it was."""
    ahead = x - s["mean"] - s["slope"] * np.float64(s["age"])
    by_step = abs(ahead - s["slope"] * step) < abs(ahead - s["slope"] * elapsed)
    return step if by_step and abs(elapsed - step) > step / 2 else elapsed


@kernel
def _move_on(s: np.void, seconds: float, may_trend: bool) -> bool:
    """Let time pass. Returns whether the feature has a trend."""
    straight = abs(s["slope"]) * s["age_spread"] > STRAIGHT * s["spreads"][0]
    trending = may_trend and straight and s["count"] > STRAIGHT_VALUES
    rise = s["slope"] * seconds * trending
    s["age"] += seconds * (s["count"] > 0)
    s["base"] += rise * s["anchored"]
    s["recent"] += rise
    s["climb"] = (s["climb"] + rise) * trending
    return bool(trending)


@kernel
def _learn_grain(s: np.void, x: float) -> float:
    """The least spread that the feature may have, so that a blip of one step is no surprise."""
    change, s["last"] = abs(x - s["last"]), x
    if change:
        s["grain"] = min(s["grain"], change) if s["changes"] else change
        s["changes"] = min(s["changes"] + 1, BLIPS)
    trusted = s["changes"] == BLIPS or s["count"] < YOUNG
    grain = s["grain"] if trusted else min(s["grain"], 1)
    off = abs(x - s["mean"]) > FAR * math.hypot(s["spreads"][0], s["slope"] * s["age_spread"])
    s["away"] = min(s["away"] + 1, BROKEN) * (off and s["count"] >= STRAIGHT_VALUES)
    first = s["changes"] == 1 and s["count"] >= CONSTANT
    return float(max(grain / (BROKEN if first else max(s["away"], 1)), 1 / REACH))


@kernel
def _level_view(s: np.void, trending: bool, floor: float) -> tuple[float, float]:
    slope, spread = np.float64(s["slope"]), np.float64(s["spreads"][0])
    if trending:
        return s["mean"] + slope * s["age"], max(float(spread), floor)
    return s["mean"], max(math.sqrt(spread**2 + (slope * s["age_spread"]) ** 2), floor)


@kernel
def _count_in(s: np.void, gap: float) -> tuple[float, float]:
    """Returns how many spreads a value may teach, and its weight."""
    if not s["far"]:
        s["blip"], s["rising"] = max(s["blip"] * BLIP_FADE, s["rising"]), 0
    s["rising"] = max(s["rising"], abs(gap))
    most, s["count"] = CLIP + EARLY_CLIP / s["count"], min(s["count"] + 1, LONGEST)
    return most, 1 / s["count"]


@kernel
def _widen(s: np.void, view: int, gap: float, rate: float) -> None:
    old = np.float64(s["spreads"][view])
    s["spreads"][view] = math.sqrt((1 - rate) * old * old + rate * gap * gap)


@kernel
def _fit_line(s: np.void, gap: float, rate: float) -> None:
    """One step of least squares over time, for a value that lies `gap` from the mean."""
    age, before = np.float64(s["age"]), (1 - rate) * np.float64(s["age_spread"]) ** 2
    after, error = before + (1 - rate) * rate * age * age, gap - s["slope"] * age
    s["slope"] += (1 - rate) * rate * age * error / after if after else 0.0
    _widen(s, 0, error * math.sqrt((1 - rate) * (before / after if after else 1.0)), rate)
    s["mean"] += rate * gap
    s["age"], s["age_spread"] = (1 - rate) * age, math.sqrt(after)


@kernel
def _follow_run(s: np.void, gap: float, level: float, far: bool) -> None:
    """Move the level to where a run of far values has been, once that has lasted."""
    s["far"] = (s["far"] + 1) * far
    if far:
        s["shift"] += (gap - s["shift"]) / min(s["far"], 2 * YOUNG)
        if s["far"] >= min(LASTING, max(s["count"] // 2, 2 * YOUNG)):
            s["mean"] += s["shift"]
            s["base"] += s["shift"] * s["anchored"]
            s["recent"], s["far"], s["rising"], s["pulled"] = level + s["shift"], 0, 0, 0


@kernel
def _testify_order(row: np.void, s: np.void, z: float, by_cycle: float) -> None:
    near = _clip(z, 3.0)
    for view, said in enumerate((np.float64(s["previous"]), _clip(by_cycle, 3.0))):
        row["products"][view] += near * said
        row["product_squares"][view] += (near * said) ** 2
    s["previous"] = near
    row["values"] += 1
    row["squares"] += near * near


@kernel
def _testify_traits(
    row: np.void, s: np.void, trending: bool, peak: bool, as_due: bool, due: bool
) -> None:
    row["peaks"] += peak
    row["peaks_due"] += as_due
    row["due"] += due
    row["cycling"] += s["cycles"]
    row["trending"] += trending


# The recent level


@kernel
def _come_back(s: np.void, x: float, spread: float) -> None:
    """Undo what a jump has taught once the values are back, so that its end is no second alert."""
    gap = x - s["recent"]
    if abs(gap + s["pulled"]) < min(abs(gap), FAR * spread):
        s["recent"] -= s["pulled"]
        s["pulled"] = 0


@kernel
def _follow_recent(s: np.void, gap: float, move: float, spread: float, pace: float) -> None:
    step = pace * _clip(gap, CLIP * spread)
    s["recent"] += step + pace * move
    s["recent_cycle"] += pace * move
    s["pulled_for"] = s["pulled_for"] + 1 if s["pulled"] else 0
    jumped = s["pulled"] != 0 or abs(gap) > FAR * spread
    s["pulled"] = s["pulled"] + step if jumped and s["pulled_for"] < EPISODE else 0


# The cycle


@kernel
def _knows(s: np.void, one: np.void, level: float, trending: bool) -> bool:
    """Whether a daily bin predicts. Only a whole cycle tells a trend from a morning's rise."""
    if one["visits"] and not s["anchored"]:
        s["anchored"], s["void"] = True, trending
        if trending:
            s["base"], s["day_sum"], s["day_bins"] = level, 0, 0
    return bool(one["visits"] > s["void"])


@kernel
def _bins_of(number: int) -> tuple[int, int]:
    return number % DAY_BINS, DAY_BINS + number // (7 * DAY_BINS // WEEK_BINS) % WEEK_BINS


@kernel
def _visit(s: np.void, which: int, value: float) -> None:
    s["visit"][which, 1] += 1
    s["visit"][which, 0] += (value - s["visit"][which, 0]) / s["visit"][which, 1]


@kernel
def _weigh_week(s: np.void, said: float, came: float) -> None:
    """Regress what came on what the weekly bin said. With no weekly cycle, the slope stays 0."""
    if said:
        said, came = _clip(said, CLIP), _clip(came, CLIP)
        s["week_worth"][0] += said * came - s["week_worth"][0] / WEEK_VALUES
        s["week_worth"][1] += said * said - s["week_worth"][1] / WEEK_VALUES


@kernel
def _end_visit(s: np.void, which: int, one: np.void, most: int, void: int) -> None:
    """A bin learns only when its time is over, so that it never predicts today from today."""
    if s["visit"][which, 1]:
        one["visits"] = min(max(one["visits"], void) + 1, most + void)
        one["usual"] += (s["visit"][which, 0] - one["usual"]) / (one["visits"] - void)
        s["visit"][which, 0] = s["visit"][which, 1] = 0


@kernel
def _end_day_visit(s: np.void, one: np.void) -> None:
    if not s["visit"][0, 1]:
        return
    before = one["usual"] * (one["visits"] > s["void"])
    s["day_bins"] += one["visits"] <= s["void"]
    _end_visit(s, 0, one, DAYS, int(s["void"]))
    s["day_sum"] += one["usual"] - before
    size = 0
    if s["peak"]:
        size = int(math.copysign(PEAK_ZERO + PEAK_STEPS * math.log2(abs(s["peak"])), s["peak"]))
    alike = size != 0 and abs(size - one["peak"]) <= ALIKE
    if alike or one["repeats"] <= 1:
        # Two days to spare, so that a job which skips weekends is still expected on Monday.
        one["repeats"] = min(one["repeats"] + 1, REPEATS + 2) if alike else int(size != 0)
        one["peak"], one["lasts"] = size, s["peak_length"] > 1
    else:
        one["repeats"] -= 1
    s["peak"] = s["peak_length"] = 0


@kernel
def _forget(bins: Rows, slot: int, f: int) -> None:
    for at in range(BINS):
        one = bins[at, slot, f]
        if one["visits"]:  # Writing to the others would make their untouched memory real.
            one["usual"] = one["peak"] = one["repeats"] = one["visits"] = one["lasts"] = 0
