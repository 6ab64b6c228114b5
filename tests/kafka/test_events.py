"""Raw events on many partitions give what one process gives."""

import signal
import time

import polars as pl
import pytest

from tests.support.effort import long
from tests.support.events import EVENT_OPTIONS, MEASURES, requests, send_events
from tests.support.needs import wait_for
from tests.support.stack import placeless
from tests.support.streams import detect
from tests.support.tutorial import Tutorial

EVENTS = requests(12_000)


def begin(stack, partitions, **options):
    """With a lateness that the clock cannot reach in a pause of the test."""
    options = EVENT_OPTIONS | {"lateness": "10m"} | options
    stack.create_source(partitions)
    stack.configure(**options | {"measure": ",".join(options["measure"]), "window_timeout": "1h"})
    return options


def compare(stack, options, windows=5):
    wait_for(lambda: stack.status().get("accepted") == len(EVENTS), "the events", pause=0.3)
    stack.wait_until_done(100 * windows)
    expected = detect(EVENTS, **options)
    for kind in ("models", "outliers", "incidents", "alerts"):
        found, wanted = (
            sorted(placeless([x for x in each if x["window"] < windows]), key=repr)
            for each in (stack.results(kind), getattr(expected, kind))
        )
        assert found == wanted != [], kind


@pytest.mark.parametrize("dispatchers", [*long(1), 2])
def test_twelve_partitions_equal_a_run(stack, dispatchers):
    options = begin(stack, 12)
    each = [
        stack.start_all()["dispatcher"],
        *(stack.start("dispatcher") for _ in range(dispatchers - 1)),
    ]

    def shared():
        last = [stack.events(process, "working")[-1:] for process in each]
        return all(events and len(events[0]["partitions"]) == 12 // dispatchers for events in last)

    wait_for(shared, "the lanes to be shared")
    send_events(stack, EVENTS, 12)
    compare(stack, options)


@pytest.mark.long
def test_killed_and_frozen_roles_lose_and_repeat_nothing(stack):
    options = begin(stack, 4)
    roles, steady = stack.start_all(), stack.start("dispatcher")
    for turn, part in enumerate(EVENTS.iter_slices(1500)):
        role = ("dispatcher", "worker", "dispatcher", "coordinator")[turn % 4]
        if turn == 2:
            steady.send_signal(signal.SIGSTOP)
        send_events(stack, part, 4)
        wait_for(lambda n=1500 * turn: stack.status().get("accepted", 0) > n, "progress", pause=0.2)
        roles[role].kill()
        roles[role] = stack.start(role)
        if turn == 3:
            steady.send_signal(signal.SIGCONT)
    compare(stack, options)


@pytest.mark.long
def test_a_measure_is_added_and_dropped_with_open_buckets(stack):
    begin(stack, 3)
    send_events(stack, EVENTS[:5000], 3)
    stack.start_all()
    stack.wait_until_done(200)
    assert "cannot be changed" in stack.run("reconfigure", "--every", "5m", status=2).stderr
    stack.configure(outliers="")
    stack.run(
        "reconfigure", "--add-feature", "max(ms)", "--drop-feature", "sum(ms)", "--outliers", 100
    )
    send_events(stack, EVENTS[5000:], 3)
    stack.wait_until_done(500)
    assert stack.results("models")[-1]["features"] == [*MEASURES[:-1], "max(ms)"]
    start = pl.from_epoch("ts", "ms").dt.strftime("%Y-%m-%dT%H:%M:00Z")
    truth = {
        (t, key): x
        for t, key, *x in EVENTS.group_by(start, "route").agg(pl.len(), pl.max("ms")).rows()
    }
    later = [x for x in stack.results("outliers") if "max(ms)" in x["values"]]
    for one in later:
        count, most = truth[one["time"], one["context"]["route"]]
        assert one["values"]["count"] == count
        assert one["values"]["max(ms)"] in (most, None)
    assert 20 < sum(one["values"]["max(ms)"] is None for one in later) < 40 < len(later)
    assert {x["key"] for x in stack.results("incidents") if x["severity"] == "major"} == {"/pay"}


@pytest.mark.long
def test_lines_with_no_number_are_counted_and_silence_closes_their_buckets(stack):
    stack.create_source(2)
    stack.configure(scores=1, window=5, lateness="0")
    now = time.time()
    stack.send([b"ts=%.2f user=u%d" % (now - 50 + n / 20, n) for n in range(1000)])
    stack.start_all()
    wait_for(lambda: len(stack.results("scores")) >= 7, "an empty bucket", pause=0.5)
    assert stack.results("models")[0]["features"] == ["count"]
    last = max(stack.results("scores"), key=lambda one: one["id"][-20:])
    assert (last["offset"], stack.status()["accepted"]) == (999, 1000)


def test_the_guide_goes_from_an_access_log_to_a_page(tmp_path):
    with Tutorial(tmp_path, "events.md") as guide:
        guide.follow()
