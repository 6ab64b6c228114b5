import numpy as np
import polars as pl
import pytest

from tests.support.fleets import A_DAY, MONDAY, alert_at, assert_alerts, daily, fleet, noise, series
from tests.support.streams import blobs, detect

NOON = A_DAY // 2


def test_a_noon_at_the_nights_level_alerts_and_has_no_echo():
    values, outage = daily(12), range(9 * A_DAY + NOON, 9 * A_DAY + NOON + 12)
    values[outage] = 200
    results = detect(series(requests=values), window=A_DAY)
    assert_alerts(results, outage, since=3 * A_DAY, others=1)
    for offset in outage:
        assert alert_at(results, offset)["why"][0]["expected"] == pytest.approx(1000, abs=60)
    assert results.models[-1]["series"]["cycles"] == ["requests"]
    assert results.models[-1]["series"]["step"] == 300
    assert_alerts(detect(series(requests=values), window=A_DAY, series="no"), [], since=outage[0])


def test_weekends_are_learned():
    values = daily(35)
    weekend = np.arange(len(values)) // A_DAY % 7 >= 5
    values[weekend] = 200 + 0.3 * (values[weekend] - 200)
    busy_sunday = range(34 * A_DAY + NOON, 34 * A_DAY + NOON + 3)
    values[busy_sunday] = 1000
    assert_alerts(detect(series(requests=values), window=A_DAY), busy_sunday, 21 * A_DAY, 4)


def test_a_job_is_expected_at_its_own_time_alone():
    values = 10 + noise(10 * 1440)
    for day in range(10):
        values[day * 1440 + 180 :][:5] += 70
    afternoon = range(9 * 1440 + 900, 9 * 1440 + 905)
    values[afternoon] += 70
    assert_alerts(detect(series(60, cpu=values), window=1000), afternoon, since=4 * 1440)


def test_a_trend_is_no_anomaly_and_no_drift_but_a_dip_in_it_alerts():
    values = 0.05 * np.arange(6000) + noise(6000)
    values[4900:4905] -= 25
    results = detect(series(60, used=values), window=500)
    assert_alerts(results, range(4900, 4905))
    assert alert_at(results, 4900)["why"][0]["expected"] == pytest.approx(245, abs=2)
    assert results.models[-1]["series"]["trends"] == ["used"]
    assert results.drift == []


def test_a_cycle_on_a_trend_is_learned_and_is_no_drift():
    values = daily(20) + 10 * np.arange(20 * A_DAY)
    values[18 * A_DAY] += 500
    results = detect(series(v=values), window=A_DAY)
    assert_alerts(results, [18 * A_DAY], since=4 * A_DAY)
    assert [event for event in results.drift if event["window"] > 5] == []


def test_a_cycle_with_no_noise_is_quiet_after_a_week():
    values = np.tile(np.repeat([20.0, 68, 77, 80, 32, 22], A_DAY // 6), 14)
    assert_alerts(detect(series(v=values), window=100), [], since=7 * A_DAY, others=0)


def test_the_end_of_a_jump_is_no_second_incident():
    values = daily(8)
    values[2000:2010] += 400
    results = detect(series(v=values), window=A_DAY)
    assert_alerts(results, range(2000, 2010), since=1000, others=0)


def test_a_shift_that_lasts_becomes_the_level():
    values = 50 + noise(14_000)
    values[3000:] += 30
    values[13_000] += 15
    results = detect(series(60, v=values), window=500)
    assert alert_at(results, 3000)
    assert_alerts(results, [13_000], since=7000)


@pytest.mark.parametrize("season", ["8h", 96])
def test_another_season_can_be_given(season):
    values = np.tile(np.repeat([10.0, 50], 48), 30) + noise(30 * 96)
    values[2700:2720] = 50 + noise(20)
    results = detect(series(v=values), window=200, season=season)
    assert alert_at(results, 2715)["why"][0]["expected"] == pytest.approx(10, abs=3)
    assert results.models[-1]["series"]["cycles"] == ["v"]
    assert detect(series(v=values), window=200, season="none").models[-1]["series"]["cycles"] == []


def test_a_series_with_no_time_can_be_declared():
    walk = pl.DataFrame({"v": noise(3000).cumsum()})
    walk[2500, "v"] += 15
    assert detect(walk, window=500).models[-1]["series"] is None
    assert_alerts(detect(walk, window=500, series="yes"), [2500])


def gap(frame):
    return pl.concat([frame[:1500], frame[1900:]])


def missed_samples(frame):
    return frame.filter(np.random.default_rng(0).random(frame.height) > 0.25)


def a_ragged_start(frame):
    return pl.concat([frame[np.arange(15) ** 2 // 3], frame[70:]])


def repeats(frame):
    return pl.concat([frame[:1500], frame[1490:]])


def late_records(frame):
    order = np.arange(frame.height)
    order[100:-1:50], order[101::50] = order[101::50].copy(), order[100:-1:50].copy()
    return frame[order]


def clocks_go(hours):
    def change(frame):
        return frame.with_columns(pl.col("ts") + 3600 * hours * (np.arange(frame.height) > 1500))

    return change


@pytest.mark.parametrize(
    "mishap",
    [gap, missed_samples, a_ragged_start, repeats, late_records, clocks_go(1), clocks_go(-1)],
)
def test_a_mishap_in_time_does_no_lasting_harm(mishap):
    records = mishap(series(v=daily(14), total=(100 + noise(14 * A_DAY)).cumsum()))
    dip = records.height - NOON + 3
    records[dip, "v"] = 400.0
    results = detect(records, window=A_DAY)
    assert_alerts(results, [dip], since=records.height - 5 * A_DAY)
    assert results.models[-1]["series"] == {
        "step": 300,
        "cycles": ["v"],
        "trends": [],
        "counters": ["total"],
    }


def wrong_times(seconds):
    def change(frame):
        return frame.with_columns(pl.col("ts") + seconds * (np.arange(frame.height) == 1500))

    return change


@pytest.mark.parametrize(
    "mishap", [gap, late_records, *map(wrong_times, [3600, -3600, 365 * 86400, -365 * 86400])]
)
def test_a_mishap_in_time_does_not_shift_a_steep_trend(mishap):
    records = mishap(series(60, v=np.arange(4000) + 2 * noise(4000)))
    dip = records.height - 1500
    records[dip, "v"] -= 40
    assert_alerts(detect(records, window=500), [dip], since=500, others=3)


@pytest.mark.parametrize("lasts", [1, 40])
def test_a_flag_that_flips_after_long_alerts_at_once(lasts):
    up = np.ones(4000)
    up[3000 : 3000 + lasts] = 0
    results = detect(series(60, up=up, load=noise(4000).cumsum()), window=500)
    assert alert_at(results, 3000)["why"][0]["feature"] == "up"


@pytest.mark.parametrize("tooth", [60, 288, 700])
def test_a_sawtooth_is_no_counter_and_only_an_unusual_drop_alerts(tooth):
    used = 30 + 40 / tooth * (np.arange(9000) % tooth + 0.1 * noise(9000))
    used[8000] = -30
    results = detect(series(60, used=used), window=500)
    assert results.models[-1]["series"]["counters"] == []
    assert_alerts(results, [8000], since=3 * tooth)


@pytest.mark.parametrize("hour", [0, 6, 12, 20])
def test_a_new_host_does_not_alert_on_its_first_day_unless_it_jumps(hour):
    records = fleet(300, v=np.column_stack([(1 + h / 5) * daily(8, h) for h in range(10)]))
    joins = MONDAY + (6 * 24 + hour) * 3600
    records = records.filter((pl.col("host") != "h3") | (pl.col("ts") >= joins))
    jump = int(np.flatnonzero(records["host"] == "h3")[200])
    records[jump, "v"] += 1500
    results = detect(records, key="host", window=1000)
    assert_alerts(results, [jump], since=2 * A_DAY * 9)


@pytest.mark.parametrize("restart", [0, 2**32], ids=["reset", "wrap"])
def test_a_counter_is_judged_by_its_rate_and_a_restart_is_no_anomaly(restart):
    rises = (1e6 + 5e4 * noise(7000)).round()
    rises[3500] *= 100
    totals = rises.cumsum()
    totals = totals % restart if restart else totals - totals[5000] * (np.arange(7000) > 5000)
    assert (np.diff(totals) < 0).any()
    results = detect(series(10, sent=totals), window=1000)
    assert_alerts(results, [3500], others=1)
    expected = alert_at(results, 3500)["why"][0]["expected"]
    assert expected == pytest.approx(totals[3499] + 1e6, abs=1e5)
    assert results.models[-1]["series"]["counters"] == ["sent"]
    assert results.drift == []


def test_records_with_no_order_rank_alike_with_and_without_a_steady_time():
    values = blobs(8000)
    values[500::700] += 9
    plain = pl.DataFrame(values, list("abc"))
    timed = plain.with_columns(ts=MONDAY + np.arange(8000))
    first, second = (detect(one, window=1000, scores=True) for one in (plain, timed))
    assert {model["series"] for model in second.models} == {None}
    scores = [run.scores.sort("offset")["score"].to_numpy() for run in (first, second)]
    assert {*np.argsort(-scores[0])[:11]} == {*np.argsort(-scores[1])[:11]}


def test_a_spread_that_dies_down_is_no_cycle():
    values = noise((6000, 20))
    values[:1500] *= 1 + 50 * (np.random.default_rng(1).random((1500, 20)) < 0.05)
    records = series(60, **{f"x{f}": column for f, column in enumerate(values.T)})
    assert {str(model["series"]) for model in detect(records, window=600).models} == {"None"}


def test_rare_spikes_with_no_order_are_no_cycle():
    values = noise((8000, 60)) ** 2 * (np.random.default_rng(1).random((8000, 60)) < 0.003)
    records = series(60, **{f"x{f}": column for f, column in enumerate(values.T * 100)})
    assert {str(model["series"]) for model in detect(records, window=700).models} == {"None"}


@pytest.mark.parametrize(("gap", "is_series"), [(0.01, False), (1, False), (10, True), (300, True)])
def test_random_arrivals_are_a_series_unless_they_are_as_fast_as_events(gap, is_series):
    times = MONDAY + np.random.default_rng(0).exponential(gap, 3000).cumsum()
    records = pl.DataFrame({"ts": times, "v": noise(3000).cumsum()})
    assert bool(detect(records, window=500).models[-1]["series"]) == is_series


def test_a_rule_holds_for_a_series():
    values = daily(8)
    values[[1900, 2000]] += [400, -400]
    assert_alerts(detect(series(v=values), window=A_DAY, rule="v:up"), [1900], 1000, others=0)
