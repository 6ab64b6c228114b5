"""What was learned, under other features. The real roles do this in kafka/test_reconfigure.py."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import StreamDetector
from stream_ballgrow.incidents.describe import describe
from stream_ballgrow.incidents.feedback import Acceptance, Feedback
from stream_ballgrow.roles.transition import Transition
from stream_ballgrow.settings import Settings
from stream_ballgrow.wire.state import load_state, save_state
from tests.support.fleets import assert_alerts, fleet, noise
from tests.support.streams import blobs

CENTERS = [[0, 0, 0, 100], [30, 0, 10, 200], [0, 30, -20, 300]]
SETTINGS = Settings(k=3, window=2000)


def learned(records, features, tmp_path, **options):
    detector = StreamDetector(k=3, window=2000, features=list(features), **options)
    detector.update(records)
    detector.save(tmp_path / "state")
    return load_state(tmp_path / "state")


def changed(saved, features, recent):
    values = recent.select(list(features)).to_numpy()
    old = saved.state.model.features
    step = Transition(1, SETTINGS, SETTINGS, old, tuple(features), values)
    state, closed = step.coordinator(saved.state)
    keys = saved.keys
    if keys and step.columns is not None:
        keys = keys.with_features(step.columns)
    return replace(saved, state=state, keys=keys), closed


def going_on(saved, records, tmp_path, **options):
    save_state(tmp_path / "state", saved)
    return StreamDetector(k=3, window=2000, warm_start=tmp_path / "state", **options).update(
        records
    )


def frame(values):
    return pl.DataFrame(values, schema=list("abcd"))


@pytest.mark.parametrize("features", ["abcd", "ca", "dc"])
def test_the_next_window_alerts_on_each_feature_and_on_little_else(tmp_path, features):
    past, future = blobs(20_000, CENTERS), blobs(10_000, CENTERS, seed=1)
    past[-5, 3] += 45  # The same anomaly among the recent records must not have taught it.
    for row, name in enumerate(features):
        future[row, "abcd".index(name)] += 45
    saved, _ = changed(learned(frame(past), "abc", tmp_path), features, frame(past[-2000:]))
    results = going_on(saved, frame(future), tmp_path)
    assert_alerts(results, range(len(features)), others=5)
    assert {cluster["id"] for cluster in results.models[0]["clusters"]} == {0, 1, 2}
    assert results.drift == []


def test_a_regime_from_long_ago_is_still_known_when_a_feature_is_dropped(tmp_path):
    past = np.vstack([blobs(6000, CENTERS), blobs(30_000, CENTERS[:2])])
    saved, _ = changed(learned(frame(past), "abc", tmp_path), "ab", frame(past[-2000:]))
    assert_alerts(going_on(saved, frame(blobs(2000, CENTERS, seed=1)), tmp_path), [])


def test_keys_keep_their_cycles_and_learn_the_new_feature(tmp_path):
    shape, hours = (600, 10), np.arange(600)[:, None]
    load = (1 + np.arange(10)) * (50 + 20 * np.sin(2 * np.pi * hours / 24) + noise(shape))
    heat, fan = (10 * np.arange(10) + noise(shape, seed) for seed in (1, 2))
    load[402, 3] = load[414, 3]  # Usual, but for another hour.
    fan[500, 2] += 20
    records = fleet(3600, load=load, heat=heat, fan=fan)
    saved = learned(records[:4000], ["heat", "load"], tmp_path, key="host")
    saved, _ = changed(saved, ["load", "fan", "heat"], records[2000:4000])
    assert_alerts(going_on(saved, records[4000:], tmp_path), [23, 1002], others=4)


def test_incidents_and_acceptances_follow_their_feature(tmp_path):
    past = blobs(8000, CENTERS)
    past[5000:5100, 0] += 90
    past[7500:7600, 2] += 90
    saved = learned(frame(past), "abc", tmp_path)
    ledger = saved.state.ledger
    accepted = [
        Acceptance(x.name, x.alerts, "", 0, features=tuple("abc")) for x in ledger.incidents
    ]
    after, (closed,) = changed(saved, "cdb", frame(past[:2000]))
    (still_open,) = after.state.ledger.incidents
    ledger = replace(ledger, tracked=(), feedback=Feedback.of(accepted))
    saved = replace(saved, state=replace(saved.state, ledger=ledger))
    (kept,) = changed(saved, "cdb", frame(past[:2000]))[0].state.ledger.feedback.accepted
    assert describe(closed, 4, closed.features)["summary"].startswith("a is high")
    assert describe(still_open, 4, tuple("cdb"))["summary"].startswith("c is high")
    assert kept.name == still_open.name
    assert kept.has_alerts(still_open.alerts)
    assert still_open.lead.trace.feature == 0
