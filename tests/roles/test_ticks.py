import numpy as np
import polars as pl
import pytest

from stream_ballgrow.model.model import Model
from stream_ballgrow.roles.messages import Tick, TickReport
from stream_ballgrow.roles.worker import Worker
from tests.support.fleets import MONDAY, eventful, fleet, noise
from tests.support.streams import blobs, detect
from tests.support.ticking import Ticking, mute

ONE = [[0, 0, 0]]


def warm(**options):
    roles = Ticking(**options)
    roles.feed(blobs(10_000, ONE))
    return roles


@pytest.mark.parametrize("size", [7.2, 40])
def test_a_flood_opens_at_the_next_tick_and_closes_after_half_an_hour(size):
    roles = warm()
    roles.feed(np.tile([size, 0, 0], (10, 1)), every=10)
    assert roles.majors("event", "window", "count") == [("opened", 1, 10)]
    roles.feed(np.tile([size, 0, 0], (50, 1)), every=10)
    roles.feed(blobs(3590, ONE, 1), every=1000)  # With no times, 2 records count as a second.
    assert len(roles.majors()) == 1
    roles.feed(blobs(20, ONE, 2), every=10)
    assert roles.majors("event", "count", "outcome")[1:] == [("closed", 60, "ended")]


@pytest.mark.parametrize("options", [{"window": 1_000_000}, {"alert_rate": 0.01}])
def test_a_weak_flood_opens_as_soon_in_a_long_window_or_at_a_high_rate(options):
    roles = Ticking(**options)
    roles.feed(blobs(10_000, ONE))
    roles.close_window()
    roles.feed(blobs(3000, ONE, 1), every=1000)
    strongest = 7.2 if "window" in options else 5
    roles.feed(np.tile([strongest, 0, 0], (20, 1)), every=10)
    (opened,) = [one for one in roles.results["incidents"] if one["severity"] == "major"]
    assert opened["count"] == 10
    assert opened["samples"][0]["score"] < 1.5 * roles.results["models"][-1]["threshold"]


@pytest.mark.parametrize("key", [(), "host"])
def test_a_series_pages_at_the_next_tick_in_its_first_window(key):
    heat = 50 + noise((400, 1))
    heat[390:] += 30
    roles, records = Ticking(key=key), fleet(heat=heat)
    roles.feed(records[:390], every=100)
    assert roles.majors() == []
    roles.feed(records[390:], every=10)
    assert roles.majors("window", "count") == [(0, 10)]


def test_a_stray_waits_for_the_end_of_its_window():
    roles = warm()
    assert roles.feed(np.array([[7.2, 0, 0]]), every=1) == [0]
    assert roles.results["incidents"] == []
    roles.feed(blobs(9999, ONE, 1))
    assert {(one["severity"], one["count"]) for one in roles.results["incidents"]} == {("minor", 1)}


def test_ticks_change_no_alert_model_or_final_incident():
    records = eventful()
    plain, roles = detect(records, key="host", window=1000), Ticking(key="host", window=1000)
    roles.feed(records, every=37)
    windows = len(roles.results["models"])
    assert roles.results["models"] == plain.models[:windows]
    assert sorted(roles.results["alerts"], key=lambda alert: alert["offset"]) == plain.alerts

    def story(events):
        told = [e for e in events if e["window"] < windows]
        return sorted(
            (e["event"], e["kind"], e["key"], e["first"]["offset"], e["count"], e["outcome"])
            for e in told
        )

    assert story(roles.results["incidents"]) == story(plain.incidents)


def test_a_stuck_feature_and_a_silent_key_open_in_mid_window_and_only_once():
    heat = 50 + noise((4000, 5))
    heat[1100:, 0] = 50.5
    records = fleet(heat=heat).filter((pl.col("host") != "h3") | (pl.col("ts") < MONDAY + 72_000))
    roles = Ticking(key="host", window=5000)
    roles.feed(records[:5000])
    roles.feed(records[5000:6100], every=50)
    assert roles.majors("kind", "key", "window") == [("stuck", "h0", 1), ("silent", "h3", 1)]
    roles.feed(records[6100:])
    assert len(roles.majors()) == 2


def test_a_worker_that_starts_again_answers_no_tick_twice_and_keeps_each_batch_its_feedback():
    roles, log = warm(shards=1), []
    (worker,) = roles.workers
    receive, worker.receive = (
        worker.receive,
        lambda message: log.append(message) or receive(message),
    )
    flood = np.tile([40.0, 0, 0], (10, 1))
    roles.tick(mute(feature="x0"))
    log.clear()
    assert roles.feed(flood) == []
    roles.tick(undo=True)
    assert len(roles.feed(flood, every=10)) == len(roles.feed(flood)) == 10

    again = Worker(roles.settings, 0, worker.progress)
    (model,) = roles.coordinator.state.for_workers()
    assert not any(isinstance(message, Model) for message in log)
    assert [reply for message in (model, *log) for reply in again.receive(message)] == []
    (report,) = again.receive(Tick(roles.ticks + 1, model.features))
    assert isinstance(report, TickReport)
    assert [len(one.rows) for one in report.findings.signals] == [10]
    assert (report.findings.excused, roles.ledger.muted) == ({}, 10)
