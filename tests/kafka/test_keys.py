"""Keys and silence on a real broker. test_faults.py also runs with keys."""

import json

import pytest

from tests.support.command import ballgrow, results
from tests.support.fleets import eventful, noise, series
from tests.support.needs import wait_for
from tests.support.streams import detect

KINDS = ("models", "outliers", "alerts", "incidents", "drift")


def send(stack, records):
    stack.send([json.dumps(record).encode() for record in records.to_dicts()])


def finish_and_compare(stack, records, **options):
    stack.wait_until_done(records.height)
    expected = detect(records, **options)
    assert expected.alerts
    stack.assert_equal_to({kind: getattr(expected, kind) for kind in KINDS})


@pytest.mark.long
def test_any_number_of_workers_gives_the_same_results(tmp_path):
    eventful(500).write_csv(path := tmp_path / "in.csv")
    found = []
    for workers in (1, 3):
        out = tmp_path / str(workers)
        ballgrow("run", path, "--key", "host", "--window", 500, "--workers", workers, "--out", out)
        found.append([results(out, kind) for kind in KINDS])
    assert found[0] == found[1]
    assert found[0][2]


@pytest.mark.long
def test_a_worker_restores_from_a_trimmed_log_after_a_warm_start(stack, tmp_path):
    records, options = eventful(3000), {"key": "host", "window": 500, "shards": 2}
    records[:3000].write_csv(path := tmp_path / "past.csv")
    ballgrow("run", path, "--key", "host", "--window", 500, "--out", tmp_path / "past")
    records, options = records[3000:][:20_000], options | {"warm_start": tmp_path / "past"}
    stack.create_source()
    stack.configure(**options, window_timeout="1h", silence="1h")
    send(stack, records[:17_250])
    roles = stack.start_all()
    stack.wait_until_done(17_000)
    log = f"{stack.name}.keys", 0

    def trimmed():
        send(stack, records[sent[0] :][:1])
        sent[0] += 1
        return stack.cluster.offsets([log], "earliest")[log] > 0

    sent = [17_250]
    wait_for(trimmed, "the log to be trimmed", pause=0.3)
    roles["worker"].kill()
    stack.start("worker")
    send(stack, records[sent[0] :])
    finish_and_compare(stack, records, **options)


@pytest.mark.long
def test_a_series_with_no_key_outlasts_its_roles(stack):
    values = noise(3000).cumsum()
    values[[1400, 2800]] += 40
    records = series(v=values)
    stack.create_source()
    stack.configure(window=500, window_timeout="1h", silence="1h")
    send(stack, records[:1250])
    roles = stack.start_all()
    stack.wait_until_done(1000)
    for process in roles.values():
        process.kill()
    stack.start_all()
    send(stack, records[1250:])
    finish_and_compare(stack, records, window=500)
    assert stack.results("models")[-1]["series"]["step"] == 300


def test_the_clock_notices_total_silence_once_and_the_next_record_ends_it(stack):
    def events():
        return [one for one in stack.results("incidents") if one["kind"] == "silent"]

    records = series(v=noise(200))
    stack.create_source()
    stack.configure(window=10_000, window_timeout="1h", silence="3s")
    send(stack, records[:100])
    roles = stack.start_all()
    (opened,) = wait_for(events, "the incident", pause=0.3)
    assert (opened["severity"], opened["samples"][0]["offset"]) == ("major", 99)
    for role in ("dispatcher", "coordinator"):
        roles[role].kill()
        stack.start(role)
    send(stack, records[100:])
    wait_for(lambda: len(events()) >= 2, "its end", pause=0.3)
    assert [(one["event"], one["incident"]) for one in events()[:2]] == [
        ("opened", opened["incident"]),
        ("closed", opened["incident"]),
    ]
