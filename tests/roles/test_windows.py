import tracemalloc
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import StreamDetector
from stream_ballgrow.records.batch import Batch, places_from
from stream_ballgrow.roles import dispatcher as dispatching
from stream_ballgrow.roles.dispatcher import Dispatcher, shard_of
from stream_ballgrow.settings import Settings
from tests.support.command import ballgrow, results, write_csv
from tests.support.streams import blobs, detect

FEATURES = ("a", "b", "c")


def timed(seconds):
    return pl.DataFrame(blobs(len(seconds))).with_columns(at=np.array(seconds) + 1.7e9)


def test_silence_closes_a_count_window_on_time_and_seals_empty_shards_too():
    dispatcher = Dispatcher(Settings(window_timeout="5s", partition="adversarial"), FEATURES)
    dispatcher.feed(Batch.of(blobs(37)))
    assert dispatcher.quiet_for(4.9) == []
    assert [seal.records for seal in dispatcher.quiet_for(5)] == [37, 0, 0, 0]
    assert dispatcher.quiet_for(1000) == []


def test_silence_closes_a_time_window_once_its_time_has_run_out():
    dispatcher = Dispatcher(Settings(window="60s"), FEATURES)
    dispatcher.feed(replace(Batch.of(blobs(2)), times=np.array([120, 170]) * 10**9))
    dispatcher.quiet_for(11.9)
    assert dispatcher.state.records == 2
    assert dispatcher.quiet_for(12)[0].total == 2


def test_time_windows_skip_gaps_and_a_late_record_joins_the_open_one():
    models = detect(timed([0, 5, 9.9, 10, 3, 12, 500]), window="10s", time="at").models
    assert [(m["window"], m["records"], m["late"]) for m in models] == [
        (0, 3, 0),
        (1, 3, 1),
        (2, 1, 0),
    ]
    assert (models[2]["start"], models[2]["end"]) == (
        "2023-11-14T22:21:40Z",
        "2023-11-14T22:21:50Z",
    )


def test_a_time_far_ahead_is_rejected_and_closes_nothing():
    found = detect(timed([0, 4e9, 1, 11]), window="10s", time="at")
    assert [(m["records"], m["late"]) for m in found.models] == [(2, 0), (1, 0)]
    assert "future" in found.rejects[0]["reason"]


def test_a_crowded_time_window_is_split(monkeypatch):
    monkeypatch.setattr(dispatching, "MAX_TIME_WINDOW_RECORDS", 100)
    models = detect(timed([1] * 250 + [11]), window="10s", time="at").models
    assert [(m["records"], m["late"]) for m in models] == [(100, 0), (100, 0), (50, 0), (1, 0)]


def test_the_horizon_forgets():
    values = np.concatenate([blobs(500, [[0, 0]]), blobs(1500, [[100, 0]])])
    models = detect(values, k=1, outliers=0, window=500, horizon=3).models
    centers = [model["clusters"][0]["center"][0] for model in models]
    assert centers == pytest.approx([0, 50, 66.7, 100], abs=0.3)


def test_a_trickle_shows_how_far_warm_up_is_and_a_restart_keeps_it(tmp_path):
    first = StreamDetector(window=20)
    models = [m for row in blobs(40) for m in first.update(row[None]).models]
    first.save(tmp_path / "state")
    models += detect(blobs(20, seed=1), window=20, warm_start=tmp_path / "state").models
    assert [(m["horizon_windows"], m["warm"]) for m in models] == [
        (1, False),
        (2, False),
        (3, True),
    ]


def test_shards_are_even_and_follow_the_seed():
    places = places_from(0, 0, 40_000)
    first, second = (shard_of(places, Settings(seed=seed)) for seed in (0, 1))
    assert np.abs(np.bincount(first) - 10_000).max() < 400
    assert (first == second).mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.long
def test_memory_and_state_level_off_over_2000_windows(tmp_path):
    detector, memory, state = StreamDetector(k=3, window=60, shards=1, horizon=3), [], []
    for part in range(20):
        if part == 16:
            tracemalloc.start()
        values = blobs(6000, seed=part)
        values[::500] += 100
        assert len(detector.update(values).models) == 100
        detector.save(tmp_path / "state")
        state.append((tmp_path / "state").stat().st_size)
        memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(state[10:]) < 1.3 * max(state[:10])
    assert memory[-1] - memory[-3] < 100_000


def test_one_wrong_clock_does_not_make_the_rest_late():
    models = detect(timed([0, 1, 3600, 2, 3, 11, 21]), window="10s", time="at").models
    assert [(m["records"], m["late"]) for m in models] == [(5, 0), (1, 0), (1, 0)]


def test_a_quiet_spell_does_not_switch_alerts_off():
    detector = StreamDetector(window=1000)
    detector.update(blobs(3000))
    for seed in range(10):
        detector.update(blobs(4, seed=seed))
        detector.flush()
    assert len(detector.update([[0, 1000, 0]]).alerts) == 1


@pytest.mark.parametrize("step", [None, 777])
def test_auto_windows_double_up_to_the_default(step):
    sizes = [model["records"] for model in detect(blobs(70_850), step, window="auto").models]
    assert sizes == [*np.repeat([100, 200, 400, 800, 1600, 3200, 6400], 4), 10_000, 10_000, 50]


def test_run_suggests_auto_windows_for_a_small_file_and_they_find_its_drift(tmp_path):
    values = blobs(6000, [[0, 0, 0]])
    values[1500:, 1] += 3
    path = write_csv(tmp_path / "in.csv", values)
    assert "--window auto" in ballgrow("run", path, "--out", tmp_path / "plain").stdout
    assert results(tmp_path / "plain", "drift") == []
    assert (
        "Hint" not in ballgrow("run", path, "--window", "auto", "--out", tmp_path / "auto").stdout
    )
    assert [event["changes"][0]["feature"] for event in results(tmp_path / "auto", "drift")] == [
        "b"
    ]
