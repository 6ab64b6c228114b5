"""Each part of the series detector, against figures worked out by hand."""

import math

import numpy as np
import pytest

from stream_ballgrow.series import evidence, limit
from stream_ballgrow.series.forecast import cycle, level, period, scale
from stream_ballgrow.series.state import KEY, LEVEL
from stream_ballgrow.series.tuning import Tuning

T = Tuning()


def row(kind=LEVEL, **fields):
    one = np.zeros(1, kind)[0]
    for name, value in fields.items():
        one[name] = value
    return one


def test_there_are_at_most_30_tuning_constants():
    assert len(Tuning._fields) <= 30


def test_each_level_moves_by_one_over_its_length():
    s = row(levels=10, count=50_000)
    for which in range(4):
        level.update(s, which, 8.0, T)
    wanted = [10.0004, 10.008, 10.5, 10 + 8 / 1.75]
    assert [level.predict(s, x) for x in range(4)] == pytest.approx(wanted)


def test_the_long_mean_is_the_least_squares_line_once_that_explains_nearly_all():
    s, values = row(), 2 * np.arange(40.0) + np.tile([1, -1], 20)
    for x in values:
        level.advance(s, x, 10.0, 10.0, True, T)
        level.update(s, level.LONG, x - level.predict(s, level.LONG), T)
        s["count"] += 1
    slope, start = np.polyfit(10 * np.arange(40), values, 1)
    assert level.advance(s, 80.0, 10.0, 10.0, True, T) == pytest.approx(10 * slope)
    assert level.predict(s, level.LONG) == pytest.approx(start + 400 * slope)
    assert level.advance(s, 82.0, 10.0, 10.0, False, T) == 0


def test_a_bin_learns_the_mean_of_a_visit_when_it_is_over():
    s, one, other = row(), row(cycle.BIN), row(cycle.BIN)
    for error in 2.0, 4.0:
        cycle.update(s, 0, one, 0.0, error, 1.0, T)
    assert one["usual"] == 0
    cycle.move_on(s, 0, one, other, 288.0, T)
    assert (one["usual"], cycle.PEAKS[one["peak"]], other["visits"]) == (3, 4, 0)
    assert cycle.trust(s, 0, 1.0) == 0
    cycle.update(s, 0, one, 0.0, 6.0, 1.0, T)
    cycle.move_on(s, 0, one, other, 288.0, T)
    assert one["usual"] == other["usual"] == 3 + 2 / 3 * 3
    assert cycle.trust(s, 0, 6.0) == pytest.approx(6 * 3 / (3**2 + 6**2))
    assert cycle.predict(one, 0.5)[0] == 2.5


def test_a_bins_clip_widens_only_for_what_comes_again():
    s, one, sizes = row(), row(cycle.BIN), []
    for _ in range(4):
        cycle.update(s, 0, one, 0.0, 100.0, 1.0, T)
        sizes.append(s["visit_mean"][0])
        cycle.move_on(s, 0, one, row(cycle.BIN), 288.0, T)
    assert sizes == [4, 16, 64, 100]


def test_three_equal_gaps_between_rises_are_a_period():
    s, seen = row(), []
    for step in range(111):
        s["since_rise"] += 60
        seen.append(period.predict(s, 60.0, 72))
        period.update(s, 10.0 * (step % 20 == 5), 1.0, 60.0, T)
    assert seen[85] == (-1, 0)
    assert seen[86:88] + seen[105:107] == [(1, 20), (2, 20), (0, 20), (1, 20)]


def test_a_scale_is_the_root_mean_square_but_at_most_twice_the_latest():
    s = row()
    for error in 3.0, 4.0:
        scale.update(s, level.SLOW, error, T)
        s["count"] += 1
    assert scale.predict(s, level.SLOW, 2.0, 0.1, T) == pytest.approx(2 * math.sqrt(12.5))
    s["latest_scales"] = 1
    assert scale.predict(s, level.SLOW, 1.0, 0.1, T) == 2
    assert scale.predict(s, level.SLOW, 1.0, 5.0, T) == 5


def test_the_floor_is_half_the_resolution_unless_steps_are_rare():
    assert scale.floor(row(count=9), 4096.0, False, T) == 2048
    assert scale.floor(row(count=9), 4096.0, True, T) == 0.5
    assert scale.floor(row(count=999), 1.0, False, T) == pytest.approx(1 / 30)


def test_an_hours_own_scale_counts_as_far_as_it_stands_out():
    s, hour = row(count=24 * 15), row(cycle.BIN)
    assert scale.predict_hour(s, hour, 288.0, T) == 1
    scale.update_hour(s, hour, 7.0, 288.0, T)
    assert hour["usual"] == 1 + 48 / 16
    # 15 records are trusted by half. An effect of 1 counts by half again, and one of 3 by 9/10.
    for effect, counted in (1, 0.5), (-3, -2.7), (0.2, 0.2 / 26):
        hour["usual"] = np.exp(4 * effect)
        assert scale.predict_hour(s, hour, 288.0, T) == pytest.approx(np.exp(counted))


def test_the_limit_is_the_usual_score_and_a_high_peak_and_a_margin():
    key = row(KEY, usual=0.1)
    assert limit.predict(key, 60.0, T) == pytest.approx(0.1 + 0.17 * (1 + 15 / 8))
    assert limit.predict(key, 4800.0, T) == limit.predict(key, 60.0, T)
    for at in range(4000):
        score = 0.1 + (0.26 if at % 400 == 0 else 0.02)
        limit.update(key, 0.1, score, limit.predict(key, 60.0, T), T)
    # A tenth of the blocks peak in the bin that starts at 1/4, so the quantile is 3/10 into it.
    assert key["reach"] == pytest.approx(2 ** (0.3 / 3) / 4)
    assert limit.predict(key, 60.0, T) == pytest.approx(
        0.1 + (0.17 + key["reach"]) * (1 + 15 / 4008)
    )
    shrunk = limit.predict(key, 60.0, T) - limit.predict(key, 4800.0, T)
    assert shrunk == pytest.approx(0.17 / 2 * (1 + 15 / 4008))


def test_an_error_that_lasts_adds_up_and_is_dropped_when_it_is_over():
    s = row(count=10**6, lasting_scale=0.2)
    sums = [evidence.add_up(s, -2.0, -2.0, T) for _ in range(25)]
    assert sums[-1] == pytest.approx(-2 * (1 - (15 / 16) ** 25) / math.hypot(0.2, 1 / 8), 1e-3)
    assert evidence.add_up(s, 0.0, 0.0, T) == 0


def test_a_key_keeps_firing_above_the_lower_limit_and_for_two_calm_records():
    key, fired = row(KEY, calm=3), []
    for score in 0.6, 1.1, 0.6, 0.2, 0.2, 0.2, 0.6:
        evidence.fire(key, score, score, 1.0, T)
        fired.append(key["fired"])
    assert fired == [0, 1, 2, 3, 4, 0, 0]


def test_a_held_change_is_adopted_and_a_return_undoes_that():
    s = row(count=10_000, levels=[50, 50, 50, 80])
    assert [evidence.hold(s, 30.0, 600.0, T) for _ in range(48)] == [False] * 47 + [True]
    assert s["levels"].tolist() == [80] * 4
    assert not evidence.come_back(s, 65.0, 1.0, T)
    assert evidence.come_back(s, 51.0, 1.0, T)
    assert s["levels"].tolist() == [50] * 4
