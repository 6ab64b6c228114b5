"""A pipeline that any release stopped goes on under today's code."""

import json

import numpy as np
import pytest

from stream_ballgrow.wire.migrations import VERSION
from stream_ballgrow.wire.state import load_state
from tests.release import snapshots, stream
from tests.release.stream import FLEET_STOP, FLOODS, fleet, is_spike, send, send_fleet
from tests.support.command import ballgrow
from tests.support.events import EVENT_OPTIONS, EVENTS_STOP, requests, send_events
from tests.support.golden import FORMATS
from tests.support.stack import ROLES, as_messages
from tests.support.streams import blobs, detect, offsets

FOLDERS = [*FORMATS[:-1], pytest.param(FORMATS[-1], marks=pytest.mark.long)]
"""Every test with a restart reads the current format."""
# Partitions, records in each when it stopped and at the end, and records in a window.
PIPELINES = {
    "count_windows": (1, 2250, 4000, 500),
    "time_windows": (2, 1125, 2001, 500),
    "warm_start": (1, 1100, 30_000, 10_000),
}


@pytest.mark.parametrize("name", PIPELINES)
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stopped_pipeline_goes_on(stack, folder, name):
    partitions, stopped, end, window = PIPELINES[name]
    snapshots.load(stack, folder / f"pipeline_{name}.json.gz")
    before = {kind: stack.results(kind) for kind in ("models", "alerts", "incidents")}
    assert before["alerts"]
    send(stack, stopped, end, partitions)
    stack.start_all()
    windows = partitions * end // window
    status = stack.wait_until_done(windows * window)
    assert (status["accepted"], status["rejected"]) == (partitions * end, 0)
    assert status["modelled_records"] == windows * window
    assert status["settings"]["lag"] == 1 or folder.name != "1"

    after = {kind: stack.results(kind) for kind in (*before, "outliers", "drift")}
    assert {kind: after[kind][: len(old)] for kind, old in before.items()} == before
    models = after["models"]
    assert [model["window"] for model in models] == list(range(windows))
    assert sum(model["records"] for model in models) == windows * window
    assert [outlier["window"] for outlier in after["outliers"]] == [
        model["window"] for model in models for _ in range(round(model["records"] / 100))
    ]
    assert sorted((alert["partition"], alert["offset"]) for alert in after["alerts"]) == [
        (partition, at) for partition in range(partitions) for at in range(end) if is_spike(at)
    ]
    assert len({event["id"] for event in after["incidents"]}) == len(after["incidents"])
    assert {tuple(c["id"] for c in model["clusters"]) for model in models} == {(0, 1, 2)}
    centers = np.array([[c["center"] for c in model["clusters"]] for model in models])
    assert np.abs(centers - centers[0]).max() < 1
    assert after["drift"] == []
    assert status["settings"]["series"] == ("no" if folder.name == "1" else "auto")


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_stopped_pipeline_keeps_its_keys(stack, folder):
    snapshots.load(stack, folder / "pipeline_keyed.json.gz")
    send_fleet(stack, FLEET_STOP, 4000)
    stack.start_all()
    stack.wait_until_done(4000)
    alerted = sorted(alert["offset"] for alert in stack.results("alerts"))
    hot = [at for at, record in enumerate(fleet(0, 4000)) if record["heat"] > 70]
    assert [at for at in alerted if at in hot] == hot
    assert len([at for at in alerted if at >= 2000 and at not in hot]) <= 2
    assert all(model["series"]["counters"] == ["sent"] for model in stack.results("models"))
    assert stack.results("models")[-1]["series"]["cycles"] == ["load"]
    lapses = [one for one in stack.results("incidents") if one["kind"] != "records"]
    assert sorted((one["key"], one["event"]) for one in lapses) == [
        (key, event) for key in ("h1", "h4") for event in ("closed", "opened")
    ]


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_stopped_pipeline_keeps_its_feedback_and_its_open_incident(stack, folder):
    snapshots.load(stack, folder / "pipeline_feedback.json.gz")
    stack.send(as_messages(np.vstack([FLOODS, blobs(2000 - 2 * len(FLOODS), seed=1)])))
    stack.start_all()
    assert stack.wait_until_done(4000)["muted_alerts"] == 20
    alerted = sorted(alert["offset"] for alert in stack.results("alerts"))
    assert alerted == [*range(2000, 2060), *range(2100, 2120)]
    listed = map(json.loads, ballgrow("incidents", "--json", env=stack.env).stdout.splitlines())
    assert sorted((one["summary"][0], one["outcome"], one["count"]) for one in listed) == [
        ("a", "normal", 20),
        ("b", "muted", 20),
        ("c", None, 40),
    ]


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_stopped_pipeline_keeps_its_cycles_its_mute_and_its_open_lapse(stack, folder):
    snapshots.load(stack, folder / "pipeline_week.json.gz")
    send_fleet(stack, stream.WEEK_STOP, 4400, stream.week)
    roles = stack.start_all()
    stack.wait_until_done(4400)
    roles["worker"].kill()  # Its successor reads a log that two releases have written.
    stack.start("worker")
    send_fleet(stack, 4400, 4800, stream.week)
    assert stack.wait_until_done(4800)["muted_alerts"] >= 1
    alerts = [one for one in stack.results("alerts") if one["offset"] >= 3600]
    (night,) = [one for one in alerts if one["offset"] == 24 * 39 * stream.WEEK_HOSTS + 3]
    assert night["why"][0]["value"] == 160
    assert len([one for one in alerts if one["key"] != "h3"]) <= 2
    assert "h2" not in {one["key"] for one in alerts}
    assert stack.results("models")[-1]["series"]["cycles"] == ["load"]
    lapses = [one for one in stack.results("incidents") if one["kind"] != "records"]
    assert [(one["key"], one["event"]) for one in lapses] == [("h1", "opened"), ("h1", "closed")]


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_pipeline_that_stopped_while_its_features_changed_goes_on(stack, folder):
    snapshots.load(stack, folder / "pipeline_reconfigured.json.gz")
    send_fleet(stack, FLEET_STOP, FLEET_STOP + 1000)
    stack.start_all()
    status = stack.wait_until_done(FLEET_STOP + 1000)
    assert (status["revision"], status["features"]) == (2, ("load", "sent", "heat"))
    hot = [at for at, record in enumerate(fleet(0, FLEET_STOP + 1000)) if record["heat"] > 70]
    assert {at for at in hot if at > FLEET_STOP + 200} <= set(offsets(stack.results("alerts")))
    assert all(model["series"]["counters"] == ["sent"] for model in stack.results("models"))
    assert load_state(folder / "export.ballgrow").bookmark.offsets == {0: FLEET_STOP}


@pytest.mark.parametrize("folder", FORMATS[2:], ids=lambda folder: folder.name)
@pytest.mark.long
def test_a_stopped_pipeline_keeps_its_open_buckets(stack, folder):
    snapshots.load(stack, folder / "pipeline_events.json.gz")
    send_events(stack, requests(9000)[EVENTS_STOP:], 2)
    stack.start_all()
    stack.wait_until_done(400)
    models, wanted = stack.results("models")[:4], detect(requests(9000), **EVENT_OPTIONS).models[:4]
    assert [one["late"] for one in models] == [0] * 4
    assert [one["time"] for one in models] == [one["time"] for one in wanted]
    assert {x["key"] for x in stack.results("incidents") if x["severity"] == "major"} == {"/pay"}


def test_a_role_that_meets_a_newer_format_stops_and_says_what_to_do(stack):
    snapshots.load(stack, FORMATS[-1] / "pipeline_count_windows.json.gz")
    for suffix in ("lanes", "progress", "state"):
        last = stack.messages(topic := f"{stack.name}.{suffix}")[-1]
        newer = last.value[:4] + bytes([VERSION + 1]) + last.value[5:]
        stack.send([newer], topic=topic, keys=[last.key])
    for process in [stack.start(role) for role in ROLES]:
        assert process.wait() == 2
        assert f"it has format {VERSION + 1}" in stack.log(process)
        assert "keep the topics. Upgrade this process" in stack.log(process)
