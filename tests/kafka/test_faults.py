"""Whatever happens to the processes, a read_committed consumer sees what one process would give."""

import json
import os
import signal
from itertools import cycle, product
from pathlib import Path

import pytest

from tests.support.fleets import eventful
from tests.support.needs import wait_for
from tests.support.stack import ROLES, Stack, local_kafka, open_files
from tests.support.streams import THREE, blobs, detect
from tests.support.web import get, metric

WINDOW = 500
EVERY_WAY = os.environ.get("BALLGROW_TEST_EVERY_WAY")
"""If set, run every fault at each lag, with and without keys, and with both clients. By default
they share those out."""
WAYS = [(2, "host"), (3, None), (1, "host"), (2, None), (3, "host"), (1, None)]
CLIENTS = ("kafka-python", "confluent")
_TURNS = zip(cycle(WAYS), cycle([*CLIENTS, *reversed(CLIENTS)]))


def in_ways(name=None, values=(None,), long=()):
    """Parameters for `lag`, `key` and `client`, and for `name` if one is given."""
    cases = [
        (value, *way, client)
        for value in values
        for way, client in (product(WAYS, CLIENTS) if EVERY_WAY else [next(_TURNS)])
    ]
    if name is None:
        return pytest.mark.parametrize(("lag", "key", "client"), [case[1:] for case in cases])
    cases = [pytest.param(*case, marks=[pytest.mark.long] * (case[0] in long)) for case in cases]
    return pytest.mark.parametrize((name, "lag", "key", "client"), cases)


class Feed:
    """A stream with an alert in every piece, sent on request: a fleet, or blobs that drift."""

    def __init__(self, stack, lag, key, client):
        self.stack, self.sent, self.pieces = stack, [], 0
        self.options = {"k": 3, "window": WINDOW, "lag": lag} | ({"key": key} if key else {})
        self.fleet = eventful(20_000) if key else None
        stack.create_source()
        stack.configure(**self.options, window_timeout="1h", silence="1h", kafka_client=client)
        self.more(1130)

    def more(self, count=130):
        self.pieces += 1
        if self.fleet is None:
            values = blobs(count, THREE + 2 * (self.pieces > 6), seed=self.pieces)
            values[[0, -1], self.pieces % 3] += 200 * self.pieces * (-1) ** self.pieces
            records = [dict(zip("abc", row, strict=True)) for row in values.tolist()]
        else:
            records = self.fleet[len(self.sent) :][:count].to_dicts()
            # Each on a new host, as a key makes a habit of spikes on a machine that needs many.
            records[-1] |= {"host": f"new{self.pieces}", "load": 1e4 * 2.0**self.pieces}
        self.sent += records
        self.stack.send([json.dumps(record).encode() for record in records])

    def until(self, condition, what):
        wait_for(lambda: condition() or self.more(), what, pause=0.4)

    def wait_for_its_alerts(self):
        last = len(self.sent) - 1
        wait_for(
            lambda: any(a["offset"] >= last for a in self.stack.results("alerts")),
            "alerts",
            pause=0.3,
        )

    def finish_and_compare(self):
        self.more(2 * WINDOW - len(self.sent) % WINDOW)
        self.stack.wait_until_done(len(self.sent))
        expected = detect(self.sent, **self.options)
        assert expected.alerts
        kinds = ("models", "outliers", "alerts", "incidents", "drift", "column_drift")
        self.stack.assert_equal_to({kind: getattr(expected, kind) for kind in kinds})


@in_ways("role", ("worker", "coordinator", "dispatcher"), long=("worker", "dispatcher"))
def test_a_kill_after_each_step_of_a_transaction(stack, role, lag, key, client):
    feed = Feed(stack, lag, key, client)
    for other in set(ROLES) - {role}:
        stack.start(other)
    # The first dies before anything of its own is committed: a worker, before its first summary.
    for step in [("send", 0), ("_end", 2), ("send", 1), ("_send_offsets", 1)]:
        process = stack.start(role, dies_after=step)
        feed.until(lambda process=process: process.poll() is not None, f"a death after {step}")
        assert process.returncode == -signal.SIGKILL
    stack.start(role)
    feed.finish_and_compare()


@in_ways()
def test_every_role_killed_in_mid_window_and_a_standby_takes_over(stack, lag, key, client):
    feed = Feed(stack, lag, key, client)
    first = stack.start_all()
    feed.wait_for_its_alerts()
    second = stack.start("coordinator")
    wait_for(lambda: stack.status()["running"]["coordinator"] == 2, "the standby", pause=0.3)
    feed.more(WINDOW)
    feed.wait_for_its_alerts()
    pair = first["coordinator"], second
    active = max(
        pair, key=lambda p: max((e["time"] for e in stack.events(p, "working")), default="")
    )
    for process in (first["dispatcher"], first["worker"], active):
        process.kill()
    stack.start("dispatcher")
    stack.start("worker")
    feed.finish_and_compare()


@in_ways("role", ["worker", "coordinator"])
@pytest.mark.one_in(2)
def test_a_zombie_is_fenced(stack, role, lag, key, client):
    feed = Feed(stack, lag, key, client)
    for other in set(ROLES) - {role}:
        stack.start(other)
    # It freezes with its messages written, and wakes to find its work done by another.
    zombie = stack.start(role, dies_after=("send", 2, "SIGSTOP"))
    state = Path(f"/proc/{zombie.pid}/status")
    feed.until(lambda: "(stopped)" in state.read_text(), "the freeze")
    stack.start(role)
    feed.more(2 * WINDOW)
    feed.wait_for_its_alerts()
    zombie.send_signal(signal.SIGCONT)
    wait_for(lambda: stack.events(zombie, "waiting to try again"), "its commit to be refused")
    feed.finish_and_compare()
    assert zombie.poll() is None


@in_ways()
@pytest.mark.long
def test_a_worker_joins_and_leaves_five_times_in_mid_window(stack, lag, key, client):
    feed = Feed(stack, lag, key, client)
    stack.start_all()
    for _ in range(5):
        extra = stack.start("worker")
        wait_for(lambda extra=extra: stack.events(extra, "working"), "the extra worker")
        feed.more(70)
        feed.wait_for_its_alerts()
        extra.terminate()
        assert extra.wait() == 0
    feed.finish_and_compare()


@in_ways()
@pytest.mark.long
def test_the_roles_outlast_a_broker_restart(tmp_path, lag, key, client):
    with local_kafka() as kafka, Stack(kafka.address, tmp_path) as stack:
        feed = Feed(stack, lag, key, client)
        roles = {role: stack.watch(role) for role in ROLES}
        feed.wait_for_its_alerts()
        feed.more(3000)
        kafka.kill(0)
        late = stack.start("worker")
        wait_for(lambda: "Cannot reach Kafka" in stack.log(late), "a role to say why it waits")
        for port in (process.port for process in roles.values()):
            wait_for(lambda port=port: "Kafka" in get(port, "/readyz")[1], "the cause", 60)
            assert (get(port, "/readyz")[0], get(port, "/healthz")[0]) == (503, 200)
            assert metric(port, "ballgrow_role_ready") == 0
        # A try holds up to 4 files, and must leave none behind.
        tries, files = len(stack.events(late, "waiting to try again")), open_files(late)
        wait_for(lambda: len(stack.events(late, "waiting to try again")) >= tries + 3, "more tries")
        assert open_files(late) <= files + 4
        kafka.start(0)
        kafka.wait_until_up(0)
        feed.finish_and_compare()
        assert [process.poll() for process in (*roles.values(), late)] == [None] * 4
