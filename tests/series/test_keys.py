from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import InputError, StreamDetector
from stream_ballgrow.records.keys import hash_texts, key_shards
from tests.support.fleets import alert_at, assert_alerts, eventful, fleet, noise
from tests.support.golden import FORMATS, GOLDEN
from tests.support.schemas import assert_valid
from tests.support.streams import combine, detect, offsets

KEYED = {"key": "host", "window": 500}


@pytest.mark.parametrize("timed", [True, False])
def test_a_small_motor_that_draws_a_large_ones_current_alerts(timed):
    amps = np.array([5, 5, 5, 40, 40]) * (1 + 0.03 * noise((800, 5)))
    amps[700, 0] = 40
    records = fleet(amps=amps) if timed else fleet(amps=amps).drop("ts")
    assert 3500 not in offsets(detect(records, window=500).alerts)
    results = detect(records, **KEYED)
    assert_alerts(results, [3500])
    alert = alert_at(results, 3500)
    assert (alert["key"], alert["why"][0]["expected"]) == ("h0", pytest.approx(5, abs=0.2))
    assert ("records", "h0") in {(one["kind"], one["key"]) for one in results.incidents}
    assert results.models[-1]["keys"] == 5


def test_one_big_host_is_normal_once_it_has_a_past():
    values = 10 + noise((60, 200))
    values[:, 7] *= 30
    assert_alerts(detect(fleet(cpu=values), **KEYED), [], since=12 * 200, others=3)


def test_a_new_key_is_judged_by_its_peers():
    new = pl.DataFrame({"host": ["usual", "wild"], "cpu": [10.2, 90.0]})
    results = detect(pl.concat([fleet(cpu=10 + noise((400, 5))).drop("ts"), new]), **KEYED)
    assert_alerts(results, [2001], since=2000, others=0)


def test_metrics_that_share_a_field_keep_their_own_units_and_a_key_may_have_two_columns():
    values = np.array([0.01, 80, 0.01, 5e9]) * (1 + 0.05 * noise((600, 4)))
    values[500, 2] = 0.9
    records = fleet(value=values).with_columns(
        host=pl.Series(["a", "a", "b", "b"] * 600), name=pl.Series(["errors", "used"] * 1200)
    )
    results = detect(records, key="host,name", window=400)
    assert_alerts(results, [2002])
    assert alert_at(results, 2002)["key"] == "b,errors"
    assert results.drift == []


def test_keys_that_come_once_make_room_first_and_are_counted():
    values = np.array([5, 40]) + 0.1 * noise((3000, 2))
    values[2900, 0] = 40
    names = pl.Series([name for n in range(3000) for name in ("steady", f"once-{n}")])
    results = detect(fleet(v=values).with_columns(host=names), max_keys=100, **KEYED)
    assert max(model["keys"] for model in results.models) == 100
    assert sum(model["evicted_keys"] for model in results.models) == 3001 - 100
    assert alert_at(results, 5800)["why"][0]["expected"] == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize(
    "options", [{}, {"lag": 3}, {"max_keys": 4}, {"max_keys": 12}, {"window": "2d"}]
)
@pytest.mark.one_in(2)
def test_results_do_not_depend_on_how_the_stream_is_cut(options):
    records = eventful(400)
    burst = pl.int_range(pl.len()).is_between(2000, 2040)
    records = records.with_columns(
        host=pl.when(burst).then(pl.col("heat").cast(str)).otherwise("host")
    )
    whole, *cuts = (
        detect(records, step, scores=True, **KEYED | options) for step in (None, 61, 999)
    )
    assert whole.alerts
    for cut in cuts:
        for results in (whole, cut):  # Shards report in turn, a batch at a time.
            results.alerts.sort(key=lambda alert: alert["offset"])
        assert whole.scores.sort("offset").equals(cut.scores.sort("offset"))
        assert replace(whole, scores=None) == replace(cut, scores=None)


@pytest.mark.parametrize("released", [None, *(folder / "schemas" for folder in FORMATS)])
def test_results_fit_the_schemas(released):
    records = eventful(400).with_columns(zone=pl.lit("x"))
    records[3000, "zone"] = "y"
    results = detect(records, categories="zone", **KEYED)
    assert {one["kind"] for one in results.incidents} == {"records", "stuck", "silent"}
    for kind in ("alerts", "incidents", "models", "outliers"):
        assert_valid(kind, getattr(results, kind), released)


@pytest.mark.parametrize("shards", [4, 3])
def test_the_keys_travel_with_a_warm_start(tmp_path, shards):
    records, first = eventful(spikes_every=70), StreamDetector(**KEYED)
    first.update(records[:4000])
    first.save(tmp_path / "state")
    later = detect(records[4000:], shards=shards, warm_start=tmp_path / "state", **KEYED)
    spikes = np.flatnonzero(records["heat"][4000:] > 70).tolist()
    assert spikes[0] < 500
    assert_alerts(later, spikes)
    assert later.models[0]["series"] == {
        "step": 3600,
        "cycles": ["load"],
        "trends": [],
        "counters": ["sent"],
    }
    with pytest.raises(InputError, match="--key host"):
        detect(records, key="none", window=500, warm_start=tmp_path / "state")


def test_a_released_state_goes_on_with_no_series_unless_asked():
    walk = pl.DataFrame(noise((1500, 3)).cumsum(axis=0), list("abc")).with_columns(
        ts=1_767_571_200 + np.arange(1500)
    )
    options = {"k": 3, "window": 500, "warm_start": GOLDEN / "1/state.ballgrow"}
    assert detect(walk, **options).models[-1]["series"] is None
    assert detect(walk, series="auto", **options).models[-1]["series"]["step"] == 1


def test_extreme_values_and_odd_keys_do_no_lasting_harm():
    values = 10 + noise((1500, 4))
    values[[0, 300], 0], values[301, 0], values[1400, 0] = 1e300, -1e300, 30
    names = pl.Series(["", None, "\x1f,é" * 200, "d"] * 1500).scatter(np.arange(0, 6000, 4), "a")
    detector = StreamDetector(scores=True, **KEYED)
    results = combine([detector.update(fleet(v=values).with_columns(host=names))])
    assert results.scores["score"].is_finite().all()
    assert_alerts(results, [5600], since=2000)


def test_a_keys_hash_and_shard_never_change():
    """Stored tables are found by them."""
    hashes = hash_texts(pl.Series(["", "web-01", "é"]))
    assert hashes.tolist() == [0, 5055012697262434291, 1268328103608844495]
    assert key_shards(hashes, 1024).tolist() == [0, 561, 140]
