"""`ballgrow reconfigure`, `export` and `delete`, on a running pipeline."""

import json
from collections import Counter

import numpy as np
import pytest

from stream_ballgrow import FrozenModel
from stream_ballgrow.kafka import status as statuses
from stream_ballgrow.kafka.client.cluster import Cluster
from tests.support.fleets import fleet, noise
from tests.support.needs import wait_for
from tests.support.stack import Stack
from tests.support.streams import blobs

FOUR = np.array([[0.0, 0, 0, 100], [30, 0, 10, 200], [0, 30, -20, 300]])


class Stream:
    """Blobs in four columns. `planted` are the offsets that must alert."""

    def __init__(self, stack):
        self.stack, self.sent, self.planted = stack, 0, []
        stack.create_source()
        stack.configure(k=3, window=500, shards=2, window_timeout="1h", scores="true")

    def send(self, count, spike=None, by=60):
        values = blobs(count, FOUR, seed=self.sent)
        if spike:
            values[20, "abcd".index(spike)] += by
            self.planted += [self.sent + 20] * (by > 0)
        self.stack.send(
            [json.dumps(dict(zip("abcd", x, strict=True))).encode() for x in values.tolist()]
        )
        self.sent += count


def wait_until_read(stack, records):
    wait_for(lambda: stack.status().get("accepted") == records, "the records", pause=0.3)


def assert_each_once(stacks, records, planted):
    """Every record is scored and modelled once. The planted ones alert, and hardly any other."""
    scores, alerts, models, outliers = (
        [one for stack in stacks for one in stack.results(kind)]
        for kind in ("scores", "alerts", "models", "outliers")
    )
    assert sum(model["records"] for model in models) == len(scores) == records
    for results in (scores, alerts, outliers):
        assert len({one["id"] for one in results}) == len(results)
    found = {one["offset"] for one in alerts}
    assert found >= set(planted)
    assert len(found - set(planted)) <= 3, sorted(found)


def test_settings_and_features_change_and_the_next_window_alerts(stack):
    stream = Stream(stack)
    stack.configure(features="a,b,c", lag=2)
    stream.send(2200)
    roles = stack.start_all()
    wait_until_read(stack, 2200)

    # What a command leaves if it is killed between the two parts of a large revision.
    stack.send([b"half"], topic=f"{stack.name}.setup", keys=[b"change-1@killed#0/2"])
    changes = "--k", 5, "--outliers", 7, "--window", 300, "--alert-rate", 1e-5, "--memory", 9000
    done = stack.run("reconfigure", *changes, "--rule", "b:up", "--horizon", 3, "--lag", 1)
    assert "--k: 3 -> 5" in done.stdout
    assert "Revision 1 is in force" in done.stderr
    stream.send(300, "a")
    stream.send(250, "b", by=-60)
    wait_until_read(stack, stream.sent)

    # With every role down, it is stored. They start again with their old options.
    for process in roles.values():
        process.terminate()
        assert process.wait() == 0
    assert "is stored" in stack.run("reconfigure", "--add-feature", "d").stderr
    stack.run("reconfigure", "--drop-feature", "b", "--lag", 3)
    stream.send(900, "d")
    roles = stack.start_all()
    stack.wait_until_done(stream.sent)
    assert stack.events(roles["worker"], "an option was reconfigured, and the stored value holds")

    models = stack.results("models")
    assert [one["window"] for one in models] == list(range(10))
    assert [one["records"] for one in models] == [500] * 4 + [200, 300, 250] + [300] * 3
    assert [len(one["clusters"]) for one in models] == [3] * 5 + [5] * 5
    assert ["".join(one["features"]) for one in models] == ["abc"] * 7 + ["acd"] * 3
    assert [one["horizon_windows"] for one in models[5:]] == [3] * 5
    assert Counter(one["window"] for one in stack.results("outliers"))[5] == 7
    assert_each_once([stack], stream.sent, stream.planted)
    alerts = {one["offset"]: one for one in stack.results("alerts")}
    assert 2520 not in alerts, "the rule excuses it"
    assert alerts[stream.planted[-1]]["why"][0]["feature"] == "d"
    status = stack.status()
    assert (status["revision"], status["settings"]["rule"]) == (3, [])

    for arguments, message in [
        (("--shards", 3), "--hand-over --out DIR"),
        (("--key", "a"), "--key cannot be changed"),
        (("--add-feature", "e"), "'e', which is not a column"),
        (("--drop-feature", "a,c,d"), "none of the features"),
        (("--rule", "b:up"), "not a feature"),
        ((), "Give what to change"),
    ]:
        assert message in stack.run("reconfigure", *arguments, status=2).stderr
    assert stack.status()["newest_revision"] == 3

    # An override wins while it is given, and a rule for a dropped feature is passed over.
    roles["worker"].terminate()
    roles["worker"].wait()
    stack.start("worker", "--rule", "b:up,a:down")
    stream.send(300, "a")
    stack.wait_until_done(stream.sent)
    assert stream.planted[-1] not in [one["offset"] for one in stack.results("alerts")]


@pytest.mark.long
def test_keys_keep_their_past_over_two_lanes(stack):
    steps, hosts = 330, 6
    levels = 100 * np.arange(hosts)
    columns = {name: levels + noise((steps, hosts), seed) for seed, name in enumerate("abc")}
    # Each is usual for another host, so only its own key's past can show it.
    columns["b"][212, 1] += 100
    columns["c"][300, 2] += 100
    records = fleet(**columns).to_dicts()

    def send(start, stop):
        for partition in (0, 1):
            some = records[start * hosts : stop * hosts][partition::2]
            stack.send([json.dumps(record).encode() for record in some], partition)

    stack.create_source(2)
    stack.configure(key="host", features="a,b", window="30m", shards=2, k=6, scores="true")
    stack.configure(window_timeout="1h", silence="1h")
    send(0, 205)
    stack.start_all()
    stack.start("dispatcher")
    wait_until_read(stack, 205 * hosts)
    wait_for(lambda: stack.status()["running"]["dispatcher"] == 2, "both dispatchers", pause=0.3)
    assert "--window cannot change" in stack.run("reconfigure", "--window", 100, status=2).stderr
    assert "in force" in stack.run("reconfigure", "--features", "c,b,a", "--window", "1h").stderr
    send(205, steps)
    wait_until_read(stack, steps * hosts)
    assert "in force" in stack.run("reconfigure", "--k", 7).stderr

    assert_each_once([stack], steps * hosts, [])
    alerts = [(one["key"], one["why"][0]["feature"]) for one in stack.results("alerts")]
    assert {("h1", "b"), ("h2", "c")} <= set(alerts)
    last = stack.results("models")[-1]
    assert (last["start"], last["end"]) == ("2026-01-05T05:00:00Z", "2026-01-05T06:00:00Z")
    assert stack.status()["features"] == ("c", "b", "a")


@pytest.mark.long
def test_a_hand_over_to_a_new_pipeline_and_then_deleting_the_old(stack, tmp_path):
    stream, out = Stream(stack), tmp_path / "export"
    stream.send(2000)
    stream.send(230, "a")
    old = stack.start("serve", "--workers", 1)
    wait_until_read(stack, stream.sent)
    stack.wait_until_done(2000)
    assert "230 are in no model yet" in stack.run("export", "--out", out).stderr
    assert FrozenModel.load(out).score(FOUR[:2] + np.array([[0], [99]]))["alert"].to_list() == [
        False,
        True,
    ]
    assert "--overwrite" in stack.run("export", "--out", out, status=2).stderr

    stack.run("export", "--out", out, "--overwrite", "--hand-over")
    stream.send(500, "c")
    assert "handed over" in stack.run("status", status=3).stdout
    with Stack(stack.address, tmp_path / "export") as new:
        new.source, new.env = stack.source, stack.env | {"BALLGROW_NAME": new.name}
        new.start("serve", "--workers", 1, "--shards", 3, "--warm-start", out)
        new.wait_until_done(500)
        assert_each_once([stack, new], stream.sent, stream.planted)
    assert "Stop the pipeline first" in stack.run("delete", "--yes", status=2).stderr

    stack.run("reconfigure", "--resume")
    stack.wait_until_done(stream.sent)
    old.terminate()
    assert old.wait() == 0
    topics = stack.pipeline().topics.all
    stack.cluster.create_topic(other := f"{stack.name}.mine", 1, 1, {})
    shown = stack.run("delete", input="n\n", status=1).stdout
    assert all(name in shown for name in (*topics, f"{stack.name}.worker"))
    assert len(stack.cluster.describe(topics)) == len(topics)
    stack.run("delete", input="y\n")
    wait_for(lambda: not stack.cluster.describe(topics), "the topics to go")
    assert len(stack.cluster.describe([stack.source, other])) == 2
    assert not [group for group in stack.groups() if group.startswith(stack.name)]


def test_the_topics_of_another_program_are_not_deleted(stack):
    stack.cluster.create_topic(topic := f"{stack.name}.setup", 1, 1, {})
    stack.cluster.await_topics([topic])
    stack.send([b"theirs"], topic=topic)
    assert "is not ballgrow's" in stack.run("delete", "--yes", status=2).stderr
    assert stack.cluster.describe([topic])


def test_one_stuck_lane_shows_though_another_goes_on(stack, monkeypatch):
    stack.create_source(2)
    stack.configure(window="1h", features="a", shards=1)
    stack.send([b'{"a": %d}' % n for n in range(1200)])
    dispatcher = stack.start("dispatcher")
    wait_until_read(stack, 1200)
    dispatcher.kill()
    stack.send([b'{"a": 1}'], partition=1)
    monkeypatch.setattr(Cluster, "members", lambda *_: 1)
    monkeypatch.setattr(statuses, "STALL_SECONDS", 0)
    assert stack.status()["waiting_for"] == "the dispatcher of lane 1, to catch up"


@pytest.mark.parametrize("command", ["reconfigure --k 2", "export", "delete --yes"])
def test_with_no_pipeline_they_say_so(stack, command, tmp_path):
    status = 2 if command.startswith("delete") else 1
    assert "no pipeline" in stack.run(*command.split(), status=status, cwd=tmp_path).stderr
    assert not (tmp_path / "ballgrow-export").exists()
