import numpy as np
import polars as pl
import pytest

from stream_ballgrow import StreamDetector
from stream_ballgrow.roles.quiet import Quiet
from stream_ballgrow.settings import Settings
from tests.support.effort import long
from tests.support.fleets import MONDAY, assert_alerts, fleet, lapses, noise, seconds, series
from tests.support.streams import detect


def events(results, kind):
    return [(one["event"], one["window"]) for one in results.incidents if one["kind"] == kind]


def span(results, kind):
    """Of the last such event, in seconds."""
    *_, last = (one for one in results.incidents if one["kind"] == kind)
    return seconds(last["began"]), seconds(last["ended"])


def test_a_sensor_that_freezes_at_a_usual_value_is_stuck_until_it_moves():
    a, b = 20 + noise((2, 6000))
    b[2100:3300] = 20.1
    results = detect(series(1, a=a, b=b), window=500)
    assert lapses(results) == [("stuck", None, "b")]
    assert events(results, "stuck") == [("opened", 4), ("closed", 10)]
    assert span(results, "stuck") == (2100, 3300)


def test_a_feature_that_often_rests_is_not_stuck():
    values = noise(8000) * (np.arange(8000) % 500 < 300)
    assert events(detect(series(1, v=values, w=noise(8000, 1)), window=500), "stuck")[4:] == []


@pytest.mark.parametrize("timed", [True, False])
def test_a_sensor_that_turns_null_is_silent(timed):
    a, b = 20 + noise((2, 4000))
    b[2000:] = np.nan
    records = series(1, a=a, b=b)
    results = detect(records if timed else records.drop("ts"), window=500)
    assert lapses(results) == [("silent", None, "b")]


def test_a_device_that_stops_is_named_with_its_last_record():
    records = fleet(v=noise((600, 10)))
    records = records.filter((pl.col("host") != "h3") | (pl.col("ts") < MONDAY + 300 * 60))
    results = detect(records, key="host", window=500)
    assert lapses(results) == [("silent", "h3", "records")]
    (opened,) = [one for one in results.incidents if one["kind"] == "silent"]
    assert (opened["samples"][0]["offset"], opened["severity"]) == (2993, "major")


def test_a_gap_in_the_whole_stream_blames_no_key():
    records = fleet(v=noise((900, 10)))
    records = records.filter(~pl.col("ts").is_between(MONDAY + 500 * 60, MONDAY + 700 * 60))
    assert lapses(detect(records, key="host", window=200)) == [("silent", None, "records")]


def without(records, hosts, first, last):
    away = pl.col("ts").is_between(MONDAY + first * 60, MONDAY + last * 60)
    return records.filter(~(away & pl.col("host").is_in(hosts)))


@pytest.mark.parametrize("window", [100, 500, 5000])
@pytest.mark.one_in(3)
def test_an_outage_is_told_once_though_it_ends_inside_a_window(window):
    records = without(fleet(v=noise((1500, 10))), ["h3"], 600, 660)
    results = detect(records, key="host", window=window)
    assert lapses(results) == [("silent", "h3", "records")]
    assert span(results, "silent") == (599 * 60, 661 * 60)


@pytest.mark.parametrize(("minutes", "wanted"), [(120, [("silent", None, "records")]), (60, [])])
def test_a_gap_inside_a_window_is_told_unless_it_is_summer_time(minutes, wanted):
    records = fleet(v=noise((1500, 10)))
    records = without(records, records["host"].unique().to_list(), 601, 600 + minutes)
    assert lapses(detect(records, key="host", window=5000)) == wanted


@pytest.mark.long
def test_a_stuck_feature_is_one_incident_when_windows_are_shorter_than_the_step():
    values = noise((200, 200))
    values[100:160, 7] = 0.5
    results = detect(fleet(v=values), key="host", window=50)
    assert lapses(results)[:1] == [("stuck", "h7", "v")]
    assert [event for event, _ in events(results, "stuck")] == ["opened", "closed"]


def test_a_second_lapse_of_a_key_is_told_while_the_first_lasts():
    a, b = noise((2, 900, 5))
    a[200:, 1], b[600:, 1] = 0.5, 0.25
    results = detect(fleet(a=a, b=b), key="host", window=200)
    assert lapses(results) == [("stuck", "h1", "a"), ("stuck", "h1", "b")]


@pytest.mark.parametrize("window", [300, 10_000])
def test_visitors_that_leave_are_nothing_and_a_resident_is_missed(window):
    records = without(fleet(v=noise((1500, 40))), ["h0"], 1200, 1500)
    for host in range(5, 40):
        records = without(records, [f"h{host}"], 0, 30 * host)
        records = without(records, [f"h{host}"], 30 * host + 60, 1500)
    assert lapses(detect(records, key="host", window=window)) == [("silent", "h0", "records")]


@pytest.mark.parametrize("window", [500, 30_000])
def test_a_host_that_never_returns_is_given_up_on(window):
    records = without(fleet(v=noise((6000, 5))), ["h3"], 700, 6000)
    told = [one for one in detect(records, key="host", window=window).incidents if not one["count"]]
    assert [(one["outcome"], one["ended"]) for one in told] == [(None, None), ("normal", None)]


@pytest.mark.parametrize("window", [200, 20_000])
def test_a_host_that_is_off_every_night_is_missed_in_the_end(window):
    records, step = fleet(300, v=noise((12 * 288, 4))), (pl.col("ts") - MONDAY) // 300
    off = (pl.col("host") == "h3") & ((step % 288 >= 120) | (step >= 6 * 288))
    found = detect(records.filter(~off), key="host", window=window).incidents
    *_, last = (one for one in found if (one["kind"], one["event"]) == ("silent", "opened"))
    assert (last["key"], seconds(last["began"])) == ("h3", (5 * 288 + 119) * 300)


def test_after_a_warm_start_a_shard_may_have_no_key_and_none_is_missed(tmp_path):
    records = fleet(v=noise((600, 2)))
    (detector := StreamDetector(key="host", window=200, shards=8)).update(records[:600])
    detector.save(tmp_path / "state")
    later = records[600:].filter(pl.col("host") == "h0")
    results = detect(later, key="host", window=100, shards=8, warm_start=tmp_path / "state")
    assert (len(results.models), lapses(results)) == (3, [])


def test_a_host_that_dies_while_the_source_pauses_has_its_own_incident():
    records = fleet(v=noise((1500, 10)))
    records = without(records, records["host"].unique().to_list(), 600, 700)
    results = detect(without(records, ["h3"], 600, 1500), key="host", window=500)
    assert lapses(results) == [("silent", None, "records"), ("silent", "h3", "records")]


@pytest.mark.parametrize("window", [*long(200), 5000])
@pytest.mark.parametrize("days", [-365, 1, *long(-1, 365)])
@pytest.mark.parametrize("wrong", [1, 3])
def test_a_clock_that_is_wrong_twice_is_no_silence_and_hides_none(window, days, wrong):
    step = (pl.col("ts") - MONDAY) // 60
    odd = (pl.col("host") == "h3") & step.is_in([x + n for x in (210, 410) for n in range(wrong)])
    records = without(fleet(v=noise((2000, 10))), ["h3"], 700, 2000)
    results = detect(
        records.with_columns(pl.col("ts") + days * 86_400 * odd), key="host", window=window
    )
    assert lapses(results) == [("silent", "h3", "records")]
    assert events(results, "silent")[0][1] >= 7000 // window


def test_a_key_whose_last_record_is_dated_ahead_is_missed_too():
    records = without(fleet(v=noise((1500, 10))), ["h3"], 711, 1500)
    last = (pl.col("host") == "h3") & (pl.col("ts") == MONDAY + 710 * 60)
    results = detect(records.with_columns(pl.col("ts") + 10**7 * last), key="host", window=500)
    assert lapses(results) == [("silent", "h3", "records")]


def test_series_that_come_one_after_another_have_not_fallen_silent():
    records = fleet(v=noise((730, 5))).sort("host", maintain_order=True)
    assert lapses(detect(records, key="host", window=200)) == []


@pytest.mark.parametrize(("days", "wanted"), [(3, 0), (60, 1)])
def test_long_pauses_and_long_runs_are_usual_for_some_weeks_only(days, wanted):
    """Two of 100 steps, and after so many days one of 60."""
    third = 600 + 144 * days
    a, b = noise((2, third + 300, 4))
    for start, length in (200, 100), (400, 100), (third, 60):
        a[start : start + length, 1], b[start : start + length, 2] = 0.5, np.nan
    records = fleet(600, a=a, b=b).filter((pl.col("host") != "h2") | pl.col("b").is_not_nan())
    found = detect(records, key="host", window=400).incidents
    late = [
        one["kind"]
        for one in found
        if one["window"] >= third // 100 - 1 and one["event"] == "opened"
    ]
    assert (late.count("stuck"), late.count("silent")) == (wanted, wanted)


def arrivals(*parts, seed=0):
    """Each part is seconds, and records a second."""
    rng, start, times = np.random.default_rng(seed), MONDAY, []
    for length, rate in parts:
        times.append(np.sort(start + length * rng.random(round(length * rate))))
        start += length
    return pl.DataFrame({"ts": np.concatenate(times)}).with_columns(v=noise(sum(map(len, times))))


@pytest.mark.parametrize("window", ["60s", 200])
@pytest.mark.parametrize(("rate", "direction"), [(0.25, "down"), (50, "up")])
@pytest.mark.one_in(3)
def test_a_rate_that_falls_or_jumps(window, rate, direction):
    results = detect(arrivals((1800, 5), (300 if rate > 5 else 1800, rate)), window=window)
    assert lapses(results) == [("rate", None, "records")]
    (opened, *_) = [one for one in results.incidents if one["kind"] == "rate"]
    assert opened["features"][0]["direction"] == direction


@pytest.mark.parametrize("seed", [0, *long(1, 2, 3)])
@pytest.mark.parametrize("rate", [0.1, 1, 20])
def test_requests_that_fall_by_nine_tenths_are_a_change_of_rate_and_no_silence(rate, seed):
    records = arrivals((3600, rate), (max(3600, 900 / rate), rate / 10), seed=seed)
    results = detect(records, window=5000)
    assert lapses(results) == [("rate", None, "records")]
    assert span(results, "rate")[0] == pytest.approx(3600, abs=max(90, 45 / rate))


def test_a_return_to_the_former_rate_is_no_lapse():
    results = detect(arrivals((1800, 5), (3000, 1), (1800, 5)), window="60s")
    assert lapses(results) == [("rate", None, "records")]


def test_a_rate_that_falls_every_night_is_usual():
    day = (16 * 3600, 0.2), (8 * 3600, 0.02)
    results = detect(arrivals(*day * 4), window="1h")
    assert events(results, "rate")
    assert max(window for _, window in events(results, "rate")) < 36


@pytest.mark.parametrize("key", ["host", None])
def test_a_fast_clock_makes_nobody_late(key):
    values = noise((1000, 10))
    values[850, 0] = 30
    records = fleet(1, v=values).with_columns(pl.col("ts") + 3600 * (pl.col("host") == "h9"))
    results = detect(records, window="60s", key=key)
    assert sum(model["late"] for model in results.models) == 0
    assert [model["records"] for model in results.models[1:-1]] == [600] * 15
    assert_alerts(results, [8500])
    assert lapses(results) == []


@pytest.mark.parametrize(("fast", "learning"), [(30, 0), (90, 2)])
def test_one_slightly_fast_clock_among_many_makes_nobody_late(fast, learning):
    """At 90 s it ends the first window before the lane is busy, which makes the lane wary."""
    records = fleet(10, v=noise((60, 1000)))
    records = records.with_columns(pl.col("ts") + fast * (pl.col("host") == "h500"))
    results = detect(records, window="60s", key="host")
    assert sum(model["late"] for model in results.models[learning:]) == 0


def test_the_clock_waits_longer_for_a_slow_source_and_for_a_pause_that_has_come_twice():
    def limit(pauses):
        quiet, now = Quiet(), 0
        for count, pause in enumerate(pauses, 1):
            now += pause
            quiet = quiet.heard(count, pause, now * 10**9)
        return next(s for s in range(10_000) if quiet.is_due(s, Settings()))

    assert limit([1] * 9) == limit([1, 1, 900, 1]) == 60
    assert limit([300] * 9) == 3000
    assert limit([1, 900, 1, 800, 1]) == pytest.approx(3200, abs=5)
    assert limit([1, 900, 1, 800, *[60] * 100_000]) == 600
    assert not Quiet().is_due(1e6, Settings(series="no"))
    assert Quiet().is_due(5, Settings(series="no", silence="5s"))


@pytest.mark.parametrize(("rests", "frozen", "pages"), [(1, 40, 1), (8, 60, 0), (8, 100, 1)])
def test_a_coarse_gauge_may_rest_for_longer_than_a_fine_one(rests, frozen, pages):
    values = np.repeat(20 + noise(2400 // rests), rests)
    values[1600 : 1600 + frozen] = 20.1
    assert len(lapses(detect(series(60, v=values, w=noise(2400, 1)), window=500))) == pages
