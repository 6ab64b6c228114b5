"""Kinds of fault and of habit, the options that govern them, and a series' independence."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import InputError, StreamDetector
from stream_ballgrow.wire.state import load_state
from tests.support.faults import FAULTS
from tests.support.fleets import A_DAY, MONDAY, assert_alerts, daily, fleet, noise, series
from tests.support.streams import blobs, combine, detect, offsets


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", FAULTS)
def test_the_fault_alerts_and_the_habit_does_not(name, seed):
    fault = FAULTS[name](seed)
    alerts = offsets(detect(fault.frame, window=5000, time="ts").alerts)
    assert fault.is_met(alerts), [at for at in alerts if at >= fault.since]


@pytest.mark.parametrize("key", [None, "host"])
def test_a_series_alerts_before_its_first_window_ends_and_only_once(key):
    values = 10 + noise((300, 1))
    values[200] = 40
    records, detector = fleet(v=values), StreamDetector(key=key or "none", scores=True)
    early = detector.update(records)
    assert [(one["offset"], one["cluster"]) for one in early.alerts] == [(200, 0)]
    assert early.models == []
    whole = combine([early, detector.flush()])
    assert (
        offsets(whole.alerts)
        == whole.scores.filter(pl.col("score") > 2)["offset"].to_list()
        == [200]
    )
    assert whole.alerts[0]["threshold"] == whole.models[0]["threshold"]


def test_a_higher_alert_rate_adds_alerts_and_changes_no_keys_past(tmp_path):
    records, found, pasts = series(60, v=noise(20_000) ** 2), [], set()
    for rate in 1e-8, 1e-4, 1e-2, 0.1:
        detector = StreamDetector(window=1000, alert_rate=rate)
        found.append({at for at in offsets(detector.update(records).alerts) if at > 1000})
        detector.save(tmp_path / str(rate))
        pasts.add(load_state(tmp_path / str(rate)).keys.levels.tobytes())
    assert found[0] < found[1] < found[2] < found[3]
    assert len(pasts) == 1


def test_a_spiky_key_changes_nothing_for_its_neighbour():
    calm, spiky = 40 + noise(3000), np.exp(2 * noise(3000, 1))
    calm[2500:2530] += 6
    runs = [
        detect(fleet(v=np.column_stack([calm, other])), key="host", window=500, scores=True)
        for other in (spiky, noise(3000, 2))
    ]
    first, second = (run.scores.sort("offset")["score"][20::2] for run in runs)
    assert first.equals(second)
    assert any(5000 <= at < 5060 and at % 2 == 0 for at in offsets(runs[0].alerts))


@pytest.mark.parametrize(
    ("adopt", "lasts"), [("auto", 360), ("1h", 60), (500, 500), ("never", 2000)]
)
def test_a_shift_alerts_until_it_is_adopted_and_its_return_is_no_anomaly(adopt, lasts):
    values = 50 + noise(14_000)
    values[10_000 : 10_000 + min(2 * lasts, 2000)] += 30
    results = detect(series(60, v=values), window=1000, adopt=adopt)
    assert offsets(results.alerts) == list(range(10_000, 10_000 + lasts))
    assert all(abs(alert["why"][0]["expected"] - 50) < 2 for alert in results.alerts)


@pytest.mark.parametrize(("adopt", "alerts"), [(1000, 1000), (15_000, 15_000), ("never", 30_000)])
def test_adopt_also_governs_the_memory(adopt, alerts):
    values = blobs(50_000)
    values[20_000:, 0] += 90
    assert len(detect(values, adopt=adopt).alerts) == pytest.approx(alerts, rel=0.15)


def test_the_memory_takes_a_time_to_adopt_at_the_streams_rate():
    values = blobs(40_000)
    values[20_000:, 0] += 90
    records = pl.DataFrame(values).with_columns(ts=MONDAY + np.arange(40_000) / 100)
    assert len(detect(records, window=2000, adopt="20s").alerts) == pytest.approx(2000, rel=0.15)


def test_a_feature_that_returns_after_a_long_hole_starts_afresh():
    heat = 50 + noise(6000)
    heat[2000:4000], heat[4000:], heat[5000] = np.nan, heat[4000:] + 200, 280
    assert_alerts(detect(series(60, heat=heat, v=noise(6000).cumsum()), window=500), [5000], 0, 0)


@pytest.mark.parametrize("adopt", ["auto", "10h"])
@pytest.mark.parametrize("shift", [slice(2505, 2506), slice(2500, None)], ids=["wrong time", "gap"])
def test_a_jump_in_time_hides_no_fault(shift, adopt):
    values, times = 100 + noise(3000), MONDAY + 60 * np.arange(3000)
    values[2500:2560] += 50
    times[shift] += 7 * 3600
    results = detect(pl.DataFrame({"ts": times, "v": values}), window=1000, adopt=adopt)
    assert_alerts(results, range(2500, 2560), others=0)


def test_a_feature_that_seldom_reports_still_alerts():
    seldom = np.where(np.arange(9000) % 100 == 0, 50 + noise(9000), np.nan)
    seldom[8000] = 5000
    assert_alerts(detect(series(v=noise(9000, 1).cumsum(), w=seldom), window=1000), [8000], 2000)


@pytest.mark.parametrize(("keys", "features"), [(20_000, 1), (2000, 10), (300, 60)])
@pytest.mark.one_in(3)
def test_a_cold_start_of_many_keys_is_quiet(keys, features):
    columns = {f"x{f}": 50 + 5 * noise((40, keys), f) for f in range(features)}
    results = detect(fleet(**columns), key="host")
    # Until a key has 8 records, the memory judges it, at the alert rate.
    assert len(results.alerts) <= 1e-4 * 8 * keys + 1
    assert max(offsets(results.alerts), default=0) < 8 * keys
    assert "major" not in {incident["severity"] for incident in results.incidents}


def office_hours(zone):
    """Five weeks in which Berlin's clocks go forward, after three."""
    start = pl.datetime(2026, 3, 9, time_zone="Europe/Berlin")
    times = pl.select(ts=pl.datetime_range(start, start + timedelta(days=35), "5m"))
    busy = times["ts"].dt.hour().is_between(9, 16).to_numpy()
    records = times.with_columns(v=100 + 900 * busy + 10 * noise(len(busy)))
    return records.with_columns(pl.col("ts").dt.convert_time_zone(zone))


@pytest.mark.parametrize(
    ("zone", "as_text", "options", "alerts"),
    [
        ("Europe/Berlin", False, {}, False),
        ("Europe/Berlin", True, {}, False),
        ("UTC", True, {"timezone": "europe/berlin"}, False),
        ("UTC", True, {}, True),
        ("Europe/Berlin", True, {"timezone": "UTC"}, True),
    ],
)
def test_cycles_follow_the_local_clock(zone, as_text, options, alerts):
    records = office_hours(zone)
    if as_text:
        records = records.with_columns(pl.col("ts").dt.to_string("%Y-%m-%dT%H:%M:%S%:z"))
    found = offsets(detect(records, window=A_DAY, **options).alerts)
    assert any(at > 14 * A_DAY for at in found) == alerts


def test_several_seasons_can_be_given():
    values = daily(30) + 300 * (np.arange(30 * A_DAY) % 84 < 6)
    values[84 * 95 :][:6] -= 300
    results = detect(series(v=values), window=A_DAY, season="7h,1d")
    assert_alerts(results, [84 * 95 + 1], since=15 * A_DAY, others=5)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"timezone": "Europe/Berlim"}, "Europe/Berlin"),
        ({"timezone": "localtime"}, "Europe/Berlin"),
        ({"adopt": "soon"}, "a number of records"),
        ({"adopt": 0}, "never"),
        ({"season": "1d,none"}, "up to 3 cycles"),
        ({"season": "1h,2h,3h,4h"}, "up to 3 cycles"),
    ],
)
def test_a_bad_option_says_what_it_takes(options, said):
    with pytest.raises(InputError, match=said):
        StreamDetector(**options)


def test_a_warm_start_keeps_its_time_zone(tmp_path):
    records, first = office_hours("UTC"), StreamDetector(window=A_DAY, timezone="Europe/Berlin")
    first.update(records[: 14 * A_DAY])
    first.save(state := tmp_path / "state")
    assert detect(records[14 * A_DAY :], window=A_DAY, warm_start=state).alerts == []
    with pytest.raises(InputError, match="learned with --timezone Europe/Berlin"):
        detect(records, warm_start=state, timezone="UTC")


def test_a_category_that_was_rare_once_is_still_rare_some_hours_later():
    countries = np.random.default_rng(0).choice(["de", "fr", "it"], 34_000)
    countries[[30_000, 31_500]] = "kp"
    records = pl.DataFrame({"ms": noise(34_000).clip(-3, 3), "country": countries})
    assert_alerts(detect(records, window=1000, categories="country"), [30_000, 31_500])


@pytest.mark.parametrize("mishap", ["twice", "zero"])
def test_a_counter_that_is_read_badly_still_shows_a_faster_rate(mishap):
    rises = 1000 + 30 * noise(5000)
    rises[4000:4012] *= 6
    records = series(60, total=1e7 + rises.cumsum())
    if mishap == "zero":
        records[[1500, 3300], "total"] = 0.0
    else:
        records = pl.concat([records, records.with_columns(pl.col("total") + 20)]).sort(
            "ts", "total"
        )
    start = 4000 * (1 + (mishap == "twice"))
    assert start in offsets(detect(records, window=1000).alerts)
