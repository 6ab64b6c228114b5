"""Ticks and feedback, through the real commands and the real roles."""

import json

import numpy as np
import polars as pl
import pytest

from deploy.local_broker import free_port
from stream_ballgrow import StreamDetector
from tests.support.command import ballgrow
from tests.support.fleets import fleet, noise
from tests.support.needs import wait_for
from tests.support.stack import ROLES, as_messages
from tests.support.streams import blobs
from tests.support.web import get_json

ODD, OTHER = [90, 0, 0], [0, -90, 0]


class Live:
    """One window is finished, and the next one stays open throughout."""

    def __init__(self, stack, **options):
        self.stack, self.sent = stack, 0
        stack.create_source()
        stack.configure(k=3, shards=2, window=2000, window_timeout="1h", **options)
        self.send(blobs(2000))
        self.roles = stack.start_all()
        stack.wait_until_done(2000)

    def send(self, values):
        self.stack.send(as_messages(values))
        self.sent += len(values)

    def alerting(self, *centers, least=0):
        """How many of 20 records near each centre alert. The lag leaves out the open window, so
        a worker that is starting must be waited for by the `least` alerts that it owes."""
        start = self.sent
        self.send(np.vstack([blobs(20, [center], self.sent) for center in centers]))

        def offsets():
            found = np.array([alert["offset"] for alert in self.stack.results("alerts")], int)
            return found[found >= start] - start

        def judged():
            status = self.stack.status()
            caught_up = status.get("accepted") == self.sent and not status["lag"]
            return caught_up and len(offsets()) >= least

        wait_for(judged, "the records to be judged", pause=0.3)
        return np.bincount(offsets() // 20, None, len(centers)).tolist()

    def run(self, *line, status=0):
        return ballgrow(*line, env=self.stack.env, status=status)

    def rows(self, *line):
        return list(map(json.loads, self.run(*line, "--json").stdout.splitlines()))

    def incident(self, feature, **wanted):
        def find():
            events = self.stack.results("incidents")[::-1]
            found = [one for one in events if one["features"][0]["feature"] == feature]
            return found and found[0].items() >= wanted.items() and found[0]

        return wait_for(find, f"an incident in {feature} with {wanted}", pause=0.3)


@pytest.mark.long
def test_accept_outlasts_a_kill_of_each_role_and_can_be_undone(stack):
    live = Live(stack, tick="1s")
    assert live.alerting(ODD) == [20]
    name = live.incident("a", event="opened", severity="major", window=1)["incident"]
    wait_for(lambda: live.rows("incidents", name)[0]["count"] == 20, "all of its alerts")
    assert sorted(a["offset"] for a in live.rows("incidents", name)[0]["alerts"]) == [
        *range(2000, 2020)
    ]
    assert "There is no incident" in live.run("accept", "incident-7-7", status=2).stderr
    stack.send([b"not feedback"], topic=f"{stack.name}.control")
    assert live.run("accept", name, "--reason", "new client").stdout.startswith(f"Accepted {name}")
    live.incident("a", incident=name, outcome="normal")
    for role in (None, *ROLES):
        if role:
            live.roles[role].kill()
            live.roles[role] = stack.start(role)
        assert live.alerting(ODD, OTHER, least=20) == [0, 20], role
    wait_for(lambda: live.rows("accept", "--list")[0]["alerts"] == 80, "the count")
    assert "new client" in live.run("accept", "--list").stdout

    live.run("accept", "--undo", name)
    assert live.rows("accept", "--list") == []
    assert live.alerting(ODD) == [20]
    live.run("accept", name)  # A closed incident can be accepted too.
    assert live.alerting(ODD) == [0]
    live.send(blobs(4000 - live.sent, seed=1))
    stack.wait_until_done(4000)
    for kind in ("alerts", "incidents"):
        ids = [result["id"] for result in stack.results(kind)]
        assert len(ids) == len(set(ids))
    (other,) = live.rows("incidents", "--open")
    assert (other["count"], [one["feature"] for one in other["suspects"]]) == (100, ["b", "a"])


@pytest.mark.long
def test_alerts_return_after_a_mute_even_with_ticks_off(stack):
    live = Live(stack)
    assert "Did you mean" in live.run("mute", "--feature", "record", "--for", "1h", status=2).stderr
    assert "has no --key" in live.run("mute", "--key", "web", "--for", "1h", status=2).stderr
    (mute,) = live.rows("mute", "--feature", "a", "--for", "1h")
    assert mute["in_force"]
    assert live.alerting(ODD, OTHER) == [0, 20]
    assert [one["id"] for one in live.rows("mute", "--list")] == [mute["id"]]
    live.run("mute", "--undo", mute["id"])
    assert stack.status()["muted_alerts"] == 20
    assert live.alerting(ODD) == [20]

    live.incident("b", event="opened")
    live.run("mute", "--feature", "a", "--feature", "b", "--for", "5s")
    wait_for(lambda: stack.results("incidents")[-1]["outcome"] == "muted", "the incident to close")
    wait_for(lambda: live.rows("mute", "--list") == [], "the mute to end")
    assert live.alerting(OTHER) == [20]


@pytest.mark.long
def test_after_a_warm_start_all_works_before_the_first_window_ends(stack, tmp_path):
    past = fleet(heat=50 + noise((500, 4)))
    (detector := StreamDetector(key="host", window=500)).update(past)
    detector.save(tmp_path / "state")
    stack.create_source()
    stack.configure(warm_start=tmp_path / "state", tick="1s", window_timeout="1h", silence="1h")
    later = fleet(heat=50 + noise((502, 4)))[2000:].with_columns(
        heat=pl.col("heat") + 40 * (pl.col("host") == "h2")
    )
    stack.send(later.write_ndjson().encode().splitlines())
    port, roles = free_port(), [stack.start(role) for role in ("dispatcher", "worker")]
    for _ in range(2):
        roles.append(stack.start("coordinator", "--listen", port))
        view = wait_for(
            lambda: (v := get_json(port, "/api/v1/view")).get("incidents") and v, "the page"
        )
        assert (view["incidents"][0]["key"], view["model"]) == ("h2", None)
        roles[-1].kill()
        roles[-1].wait()
    stack.start("coordinator")
    assert (stack.status()["warm"], stack.status()["model_window"]) == (True, None)
    warning = ballgrow("mute", "--key", "hh2", "--key", "h3", "--for", "1h", env=stack.env).stderr
    assert "'hh2' matches no key" in warning
    assert "h3" not in warning.split("Did you mean")[0]
    stack.send(fleet(heat=50 + noise((3000, 4)))[2008:].write_ndjson().encode().splitlines())
    assert stack.wait_until_done(10_000)["horizon_windows"] == 5


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.long
def test_ticks_find_a_flood_and_a_silent_key_in_a_long_time_window(stack, partitions):
    def send(start, stop, hosts=6, hot=None):
        values = 50 + np.random.default_rng(start).normal(size=(stop, hosts))
        for partition in range(partitions):
            records = [
                {
                    "ts": 1_767_571_200 + 10 * step,
                    "host": f"h{h}",
                    "heat": values[step, h] + 40 * (h == hot),
                }
                for step in range(start, stop)
                for h in range(partition, hosts, partitions)
            ]
            stack.send([json.dumps(record).encode() for record in records], partition)

    def opened():
        return [
            (e["kind"], e["key"], e["window"])
            for e in stack.results("incidents")
            if e["severity"] == "major"
        ]

    stack.create_source(partitions)
    stack.configure(window="1h", window_timeout="1h", silence="1h", key="host", tick="200ms")
    send(0, 400)
    stack.start_all()
    stack.wait_until_done(2160)
    send(400, 405, hot=2)
    assert wait_for(opened, "the flood", pause=0.3) == [("records", "h2", 1)]
    steps = iter(range(405, 715, 5))

    def go_on():
        send(step := next(steps), step + 5, hosts=5)
        return opened()[1:]

    assert wait_for(go_on, "the silent key", pause=0.3) == [("silent", "h5", 1)]
