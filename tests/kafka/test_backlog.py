"""A source of many partitions with a backlog, and workers that are behind."""

import json
import signal

import numpy as np
import polars as pl
import pytest

from tests.support.fleets import A_DAY, MONDAY, fleet, noise
from tests.support.needs import wait_for
from tests.support.stack import arrow, without_places
from tests.support.streams import blobs, detect

HOSTS, PARTITIONS, EMPTY, DAYS = 96, 12, 2, 5
SPIKES = [(300 + 27 * n, 7 * n % HOSTS) for n in range(40)]


def hosts():
    """In the merge's order, with spikes, an outage on day 3, a stuck feature and a dead host."""
    steps = np.arange(DAYS * A_DAY)[:, None]
    shape = len(steps), HOSTS
    load = 200 - 100 * np.cos(2 * np.pi * steps / A_DAY) + 4 * noise(shape)
    heat = 50 + noise(shape, 1)
    heat[tuple(zip(*SPIKES, strict=True))] += 40
    heat[500:800, 5] = 50.5
    step, host = (pl.col("ts") - MONDAY) // 300, pl.col("host")
    away = ((host == "h10") & step.is_between(650, 760)) | ((host == "h20") & (step > 1000))
    records = fleet(300, load=load.round(2), heat=heat.round(2)).filter(~away)
    records = records.with_columns(part=host.str.slice(1).cast(int) % PARTITIONS)
    return records.sort("ts", "part", maintain_order=True)[:130_000]


def send(stack, records):
    for (number,), part in records.partition_by("part", as_dict=True).items():
        stack.send([json.dumps(row).encode() for row in part.drop("part").to_dicts()], number)


@pytest.fixture(scope="module")
def expected():
    found = detect(hosts().drop("part"), key="host")
    planted = {(f"h{host}", MONDAY + 300 * step) for step, host in SPIKES if step < 1350}
    alerted = {(x["key"], int(np.datetime64(x["time"][:19]).astype(int))) for x in found.alerts}
    assert len(planted - alerted) <= 2  # Two fall on hosts that are away or stuck.
    lapses = {(one["kind"], one["key"]) for one in found.incidents if one["kind"] != "records"}
    assert lapses == {("stuck", "h5"), ("silent", "h10"), ("silent", "h20")}
    return without_places(lambda kind: getattr(found, kind))


@pytest.mark.parametrize(
    ("client", "stops"),
    [
        ("kafka-python", True),
        pytest.param("confluent", False, marks=pytest.mark.long),
        pytest.param("kafka-python", False, marks=pytest.mark.long),
        pytest.param("confluent", True, marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_a_backlog_in_many_partitions_gives_the_results_of_a_run(stack, expected, client, stops):
    records = hosts()
    stack.create_source(PARTITIONS + EMPTY)
    stack.configure(key="host", kafka_client=client)
    del stack.env["BALLGROW_TICK"]
    if stops:  # In mid-window, and for over a day.
        send(stack, first := records.filter(pl.col("ts") < MONDAY + 2 * 86_400))
        roles = stack.start_all()
        wait_for(lambda: stack.status().get("accepted") == first.height, "the records", pause=0.3)
        for process in roles.values():
            process.terminate()
            assert process.wait() == 0
        records = records[first.height :]
    send(stack, records)
    stack.start_all()
    stack.wait_until_done(130_000)
    found = without_places(stack.results)
    assert found[-1] == expected[-1], "the lapses"
    assert found == expected


@pytest.mark.long
def test_a_restart_in_the_middle_of_a_message_loses_and_repeats_no_record(stack):
    stack.create_source(2)
    stack.configure(k=3, time="ts", shards=1)
    for number in range(2):
        values, times = blobs(150_000, seed=number), MONDAY + 2 * np.arange(150_000) + number
        values[999::1000] = np.nan
        pieces = [slice(at, at + 15_000) for at in range(0, 150_000, 15_000)]
        stack.send([arrow(values[at].round(1), ts=times[at]) for at in pieces], number)
    dispatcher = stack.start("dispatcher", dies_after=("_end", 0))
    assert dispatcher.wait() == -signal.SIGKILL
    assert wait_for(lambda: stack.status().get("accepted"), "the commit", pause=0.3) < 299_700
    assert stack.progress().bookmark().rows
    stack.start_all()
    status = stack.wait_until_done(290_000)
    assert (status["accepted"], status["rejected"]) == (299_700, 300)
    assert (
        len({one["id"] for one in stack.results("rejects")}) == len(stack.results("rejects")) == 300
    )
    times = [model["time"] for model in stack.results("models")]
    assert times == sorted(set(times))


@pytest.mark.long
def test_a_time_window_larger_than_the_dispatcher_s_lead_ends_after_an_empty_one(stack):
    stack.create_source()
    stack.configure(k=3, window="1h", time="ts", shards=1)
    seconds = np.r_[np.arange(1000), 7200 + np.arange(300_000) / 100, 10_800 + np.arange(1000)]
    values = blobs(len(seconds)).round(1)
    pieces = [slice(at, at + 2000) for at in range(0, len(seconds), 2000)]
    stack.send([arrow(values[at], ts=MONDAY + seconds[at]) for at in pieces])
    stack.env["BALLGROW_KAFKA_OPTION"] += "\nmax_partition_fetch_bytes=1"
    stack.start_all()
    stack.wait_until_done(301_000, timeout=60)
    assert [model["records"] for model in stack.results("models")][:2] == [1000, 300_000]


@pytest.mark.long
def test_the_dispatcher_waits_for_workers_that_are_behind_and_the_commands_say_so(stack):
    stack.create_source()
    stack.configure(k=3)
    stack.send([arrow(blobs(1000, seed=n)) for n in range(10)])
    roles = stack.start_all()
    stack.wait_until_done(10_000)
    roles["worker"].send_signal(signal.SIGSTOP)
    for _ in range(6):
        stack.send([arrow(blobs(10_000, seed=n)) for n in range(20)])
    wait_for(lambda: stack.status()["accepted"] > 100_000, "a lead", pause=0.3)
    done, status = stack.run("mute", "--feature", "a", "--for", "1h"), stack.status()
    assert 100_000 < status["lag"] < status["accepted"] < 1_000_000
    assert "earlier records are still to be judged" in done.stderr
    assert status["unjudged_records"] == status["accepted"] - 10_000 - status["open_window_records"]
    assert status["lag"] == status["unjudged_records"] + status["unread_messages"]
    assert status["unread_messages"] > 0
    assert "records read but not judged" in stack.run("status", status=3).stdout
    roles["worker"].send_signal(signal.SIGCONT)
    assert stack.wait_until_done(1_210_000)["lag"] == 0
