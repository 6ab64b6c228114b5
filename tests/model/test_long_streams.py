"""What the memory keeps and forgets, through the whole detector."""

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import StreamDetector
from tests.support.effort import long
from tests.support.streams import blobs, detect, offsets

SEEDS = pytest.mark.parametrize("seed", [0, *long(1, 2)])
FAR = [90.0, 90.0, 0.0]


def timed(values, seconds):
    times = np.datetime64("2026-01-05", "ms") + (1000 * np.asarray(seconds)).astype(int)
    return pl.DataFrame(values).with_columns(at=pl.Series(times))


def between(results, first, last):
    return [offset for offset in offsets(results.alerts) if first <= offset < last]


def major(results):
    return [e for e in results.incidents if e["event"] == "opened" and e["severity"] == "major"]


@SEEDS
@pytest.mark.parametrize(("sigma", "length"), [(0, 12_000), (1, 12_000), (3, 300_000)])
def test_usual_traffic_is_still_usual_after_a_flood(seed, sigma, length):
    flood = blobs(length, [FAR], seed, sigma)
    values = np.vstack([blobs(10_000, seed=seed), flood, blobs(4000, seed=seed + 9)])
    values[-100] = 15, 15, 0
    results = detect(values, window=2000, seed=seed)
    assert between(results, 10_000, 10_010)
    after = between(results, 10_000 + length, len(values))
    assert len(values) - 100 in after
    assert len(after) <= 3


@SEEDS
@pytest.mark.parametrize("memory", [5_000_000, "1h"])
def test_a_quiet_night_wipes_nothing(seed, memory):
    seconds = np.r_[np.arange(6000) / 20, 300 + 1200 * np.arange(30), 40_000 + np.arange(3000) / 20]
    values = blobs(len(seconds), seed=seed)
    values[6100] = 0, 0, 25
    results = detect(timed(values, seconds), window="60s", time="at", memory=memory, seed=seed)
    assert 6100 in offsets(results.alerts)
    assert len(results.alerts) <= 3


@SEEDS
def test_alerts_start_after_50_records_at_one_record_a_window(seed):
    values = np.random.default_rng(seed).normal([21, 45], [1, 3], (150, 2)).round(1)
    values[[30, 50, 120], 0] = 400, -400, 100
    assert offsets(detect(values, window=1, seed=seed).alerts) == [50, 120]


@SEEDS
@pytest.mark.parametrize(("usual", "sigma", "outage"), [(50, 5, 900), (1, 0, 0)])
def test_the_sixth_like_outage_alerts_as_the_first_did(seed, usual, sigma, outage):
    rng = np.random.default_rng(seed)
    values = np.column_stack([rng.normal(usual, sigma, 30_000).round(), rng.normal(size=30_000)])
    outages = [start + i for start in range(5200, 30_000, 4150) for i in range(100)]
    values[outages, 0] = rng.normal(outage, 10 * sigma, len(outages)).round()
    results = detect(values, window=1000, seed=seed)
    assert set(outages) <= set(offsets(results.alerts))
    assert len(results.alerts) <= len(outages) + 3
    assert len(major(results)) == 6


@SEEDS
def test_a_rare_new_kind_that_keeps_coming_is_one_incident(seed):
    values = blobs(60_000, seed=seed)
    rows = np.arange(8000, 60_000, 150)
    values[rows] = blobs(len(rows), [FAR], seed)
    results = detect(values, window=2000, seed=seed)
    assert len(major(results)) == 1
    assert len(between(results, 30_000, 60_000)) <= 5


@SEEDS
@pytest.mark.parametrize("window", [1000, 10_000])
def test_a_lasting_shift_is_one_incident_and_one_drift_event_and_becomes_normal(seed, window):
    values = np.random.default_rng(seed).normal([50, 5], [2, 1], (120_000, 2)).round(1)
    values[40_000:, 0] += 60
    values[110_000:110_300, 0] -= 60
    values[115_000, 0] = 80
    results = detect(values, window=window, seed=seed)
    assert between(results, 40_000, 44_000) == list(range(40_000, 44_000))
    later = between(results, 40_000 + max(2 * window, 7000), 120_000)
    assert 115_000 in later
    assert len(later) <= 12  # The first model that knows the change has seen little of its tail.
    assert [event["first"]["offset"] for event in major(results)] == [40_000, 115_000]
    assert [event["kind"] for event in results.drift] == ["moved"]


@SEEDS
@pytest.mark.parametrize("every", [1, 6])
def test_a_stream_that_becomes_wider_is_one_incident_and_becomes_normal_too(seed, every):
    values = blobs(40_000, np.zeros((1, 12)), seed)
    values[10_000::every] *= 8
    results = detect(values, window=1000, seed=seed)
    assert len(between(results, 10_000, 11_000)) > 900 / every
    assert len(between(results, 30_000, 40_000)) <= 5
    assert [event["window"] for event in major(results) if event["window"] < 15] == [10]


@SEEDS
def test_an_episode_in_a_young_stream_hides_no_later_anomaly(seed):
    values = blobs(6000, [[0, 0, 0]], seed)
    values[100:140, 0] += 15
    values[[1000, 5000], 1] = 20
    assert {1000, 5000} <= set(offsets(detect(values, window="auto", seed=seed).alerts))


@pytest.mark.parametrize(
    ("window", "lag", "shards"),
    [(200, 1, 4), (3000, 3, 4), (10_000, 2, 4), (10_000, 3, 1), (10_000, 2, 32), (40_000, 2, 4)],
)
@pytest.mark.one_in(2)
def test_a_lasting_change_alerts_for_about_5000_records_whatever_the_window(window, lag, shards):
    values = blobs(3 * max(window, 20_000) + 30_000)
    values[(start := len(values) // 2 - 1234) :, 0] += 90
    results = detect(values, window=window, lag=lag, shards=shards)
    assert 4000 <= len(results.alerts) <= 6000
    assert [event["first"]["offset"] for event in major(results)] == [start]


def test_a_second_change_alerts_while_the_first_is_being_adopted():
    values = blobs(50_000)
    values[21_000:, 0] += 90
    values[28_000:28_100, 1] -= 90
    assert between(detect(values), 27_000, 50_000)[:100] == list(range(28_000, 28_100))


def test_a_surge_is_adopted_at_the_same_record_however_the_stream_is_cut():
    values = blobs(40_000)
    values[17_000:, 0] += 90
    values[23_000::3, 1] *= 30
    whole, cut = (detect(values, step, scores=True) for step in (None, 777))
    assert whole.scores.equals(cut.scores)


def test_a_change_that_lasts_early_in_a_long_window_becomes_normal():
    values = blobs(101_000, [[0, 0, 0]])
    values[[*range(50_000, 65_000), *range(100_000, 101_000)], 0] += 20
    values[65_000:100_000:90, 1] = np.geomspace(20, 1e30, 389)
    assert len(between(detect(values, window=50_000, lag=1), 100_000, 101_000)) <= 3


def test_a_regime_of_huge_values_is_learned():
    values = blobs(10_000)
    values[::7, 0] = 1e101
    assert len(between(detect(values, window=1000), 2000, 10_000)) <= 3


def test_a_warm_start_alerts_at_the_rate_that_it_is_given(tmp_path):
    loose = StreamDetector(window=2000, alert_rate=0.1)
    assert len(loose.update(blobs(10_000)).alerts) > 100
    loose.save(tmp_path / "state")
    assert len(detect(blobs(10_000, seed=1), warm_start=tmp_path / "state").alerts) <= 3


def test_one_wrongly_dated_window_does_not_stop_the_forgetting():
    values = np.vstack([blobs(5000, [FAR]), blobs(75_000, [[0, 0, 0]]), blobs(10, [FAR], 1)])
    seconds = np.arange(len(values))
    seconds[2000:4000] += 200 * 86_400
    results = detect(timed(values, seconds), window=2000, time="at", memory="1h")
    assert len(between(results, 80_000, 80_010)) == 10


@SEEDS
def test_steady_whole_numbers_raise_no_incident_and_no_drift(seed):
    values = np.random.default_rng(seed).normal(50, 5, (30_000, 1)).round()
    results = detect(values, window=1000, seed=seed)
    assert (major(results), results.drift) == ([], [])
    assert len(results.alerts) <= 3


@SEEDS
def test_steady_event_types_with_fields_of_their_own_are_quiet(seed):
    rng = np.random.default_rng(seed)
    kind, user = rng.integers(3, size=24_000), rng.normal(20, 2, 24_000)
    used = rng.normal(np.where(kind == 1, 35, 90), np.where(kind == 1, 4, 1))
    values = np.column_stack([user, 97 - user + rng.normal(0, 0.3, 24_000), used])
    values[kind == 0, 2] = values[kind != 0, :2] = np.nan
    values[20_000] = np.nan, np.nan, -20
    results = detect(values, window=1000, seed=seed)
    assert results.drift == []
    assert 20_000 in offsets(results.alerts)
    assert len(results.alerts) <= 6


@SEEDS
@pytest.mark.parametrize("first", [0, 1500])
def test_one_error_in_300_records_is_usual_and_40_is_not(seed, first):
    rng = np.random.default_rng(seed)
    values = np.column_stack([rng.normal(50, 5, 20_000), rng.random(20_000) < 1 / 300])
    values[:first, 1], values[19_500, 1] = 0, 40
    assert between(detect(values, window=1000, seed=seed), 2 * first + 1000, 20_000) == [19_500]


@pytest.mark.parametrize(
    ("memory", "forgets"), [(5_000_000, False), (4000, True), ("30d", False), ("1h", True)]
)
@pytest.mark.one_in(3)
def test_the_memory_forgets_by_records_or_by_time(memory, forgets):
    values = np.vstack([blobs(5000, [FAR]), blobs(75_000, [[0, 0, 0]]), blobs(10, [FAR], 1)])
    records = timed(values, np.arange(len(values)))
    results = detect(records, window=2000, time="at", memory=memory, series="no")
    assert len(between(results, 80_000, 80_010)) == (10 if forgets else 0)


def test_the_horizon_governs_the_clusters_and_no_alert():
    values = np.vstack([blobs(6000, [FAR]), blobs(14_000)])
    short, long = (detect(values, k=4, window=1000, horizon=n, scores=True) for n in (2, 20))
    assert short.scores["score"].equals(long.scores["score"])
    farthest = [max(c["center"][0] for c in run.models[-1]["clusters"]) for run in (short, long)]
    assert farthest == pytest.approx([30, 90], abs=2)


def test_young_streams_keep_to_the_alert_rate():
    runs = [detect(blobs(600, seed=seed), window=50, shards=1, seed=seed) for seed in range(12)]
    assert sum(len(run.alerts) for run in runs) <= 1


def test_a_change_that_strays_all_ways_is_one_incident_though_its_last_window_leans_one_way():
    values = blobs(30_000)
    values[17_000:, :2] += 60 * np.random.default_rng(1).normal(size=(13_000, 2))
    values[20_000:, 0] = 100 + np.abs(values[20_000:, 0])
    assert [event["first"]["offset"] for event in major(detect(values))] == [17_000]
