"""A cluster with ACLs, a policy on topics, a limit on timestamps, quotas and a busy log cleaner."""

import json
import shlex
from contextlib import closing

import numpy as np
import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from deploy.local_broker import free_port
from stream_ballgrow.kafka.client.options import PASSWORD_VARIABLE
from stream_ballgrow.kafka.client.reading import Reader
from tests.support.command import ballgrow
from tests.support.needs import wait_for
from tests.support.stack import QUICK_FAILOVER, Stack, as_messages
from tests.support.streams import blobs
from tests.support.web import get_json


@pytest.fixture
def stack(managed, tmp_path):
    with Stack(managed.address, tmp_path) as stack:
        stack.configure(k=3, window=500, shards=2, tick="1s")
        yield stack


def needs(stack):
    return json.loads(stack.run("topics", "--replication", 1, "--json").stdout)


def make_topics(stack, topics, **changed):
    for one in topics:
        configs = one["configs"] | changed.get(one["name"].rpartition(".")[2], {})
        stack.cluster.create_topic(one["name"], one["partitions"], one["replication"], configs)
    stack.cluster.await_topics([one["name"] for one in topics])


@pytest.mark.long
def test_the_whole_job_under_exactly_the_printed_topics_and_acls(stack, managed, tmp_path):
    stack.create_source()
    make_topics(stack, (needed := needs(stack))["topics"])
    managed.log_in(stack, stack.name, "SCRAM-SHA-512")
    managed.allow(stack.name, needed["acls"])
    values = blobs(1600)
    values[1550] += 500
    stack.send(as_messages(values[:1500]))
    serve = stack.start("serve", "--workers", 1, "--listen", port := free_port())
    stack.wait_until_done(1500)
    assert (
        json.loads(stack.run("tail", "models", "--no-follow").stdout.splitlines()[-1])["window"]
        == 2
    )
    stack.run("reconfigure", "--k", 4)
    stack.send(as_messages(values[1500:]))
    wait_for(
        lambda: 1550 in [one["offset"] for one in stack.results("alerts")], "the alert", pause=0.3
    )
    # The page's commands bring the login with them. Only the password is the user's own.
    (shown,) = wait_for(
        lambda: get_json(port, "/api/v1/view").get("incidents"), "the page", pause=0.5
    )
    own = {
        x: v
        for x, v in stack.env.items()
        if not x.startswith("BALLGROW_") or x == PASSWORD_VARIABLE
    }
    for name in "show", "accept", "undo", "mute":
        assert stack.env[PASSWORD_VARIABLE] not in shown["commands"][name]
        ballgrow(*shlex.split(shown["commands"][name])[1:], env=own)
    stack.run("status")
    stack.run("export", "--out", tmp_path / "export")
    # The roles trim these topics every half minute, as this does.
    with closing(stack.as_configured()) as cluster:
        cluster.delete_before({(f"{stack.name}.summaries", 0): 1})
    serve.terminate()
    assert serve.wait() == 0
    assert '"level": "warning"' not in stack.log(serve)

    assert "GroupAuthorizationFailed" in stack.run("delete", "--yes", status=2).stderr
    managed.allow(
        stack.name, [one for one in needed["optional_acls"] if one["resource"] == "group"]
    )
    stack.run("delete", "--yes")


def test_the_printed_commands_say_what_the_json_says(stack):
    lines = map(shlex.split, stack.run("topics", "--replication", 1).stdout.splitlines())
    commands, needed = [line for line in lines if line[0] != "#"], needs(stack)
    assert len(commands) == len(needed["topics"]) + len(needed["acls"])
    shards = next(" ".join(line) for line in commands if f"{stack.name}.shards" in line)
    assert "--partitions 2 --replication-factor 1 --config cleanup.policy=delete" in shards
    assert " ".join(commands[-1]).endswith(
        f"--transactional-id {stack.name}. --resource-pattern-type prefixed --operation Write"
    )


def test_a_missing_permission_is_named_and_ends_the_role_if_it_is_needed(stack, managed):
    stack.create_source()
    make_topics(stack, (needed := needs(stack))["topics"])
    managed.log_in(stack, stack.name, "SCRAM-SHA-512")
    acls = [one for one in needed["acls"] if one["resource"] != "transactional-id"]
    for acl in acls:
        acl["operations"] = [one for one in acl["operations"] if one != "DescribeConfigs"]
    managed.allow(stack.name, acls)
    dispatcher = stack.start("dispatcher")
    wait_for(lambda: dispatcher.poll() is not None, "the role to end", 60)
    assert "grant the DescribeConfigs permission" in stack.log(dispatcher)
    assert "TransactionalIdAuthorizationFailed" in stack.log(dispatcher).splitlines()[-1]
    assert dispatcher.returncode == 2


@pytest.mark.parametrize(
    ("option", "advice"),
    [
        ("transaction_timeout_ms=1000000", "transaction.max.timeout.ms"),
        ("session_timeout_ms=900", "group.min.session.timeout.ms"),
    ],
)
@pytest.mark.one_in(2)
def test_an_error_that_no_retry_cures_ends_the_service(stack, option, advice):
    stack.create_source()
    stack.configure(kafka_option=option)
    serve = stack.start("serve", "--workers", 1)
    wait_for(lambda: serve.poll() is not None, "the service to end", 60)
    assert serve.returncode == 2
    assert advice in stack.log(serve)


def test_result_topics_of_the_default_size_are_checked(stack):
    stack.create_source()
    for kind in ("models", "alerts"):
        stack.cluster.create_topic(f"{stack.name}.{kind}", 1, 1, {})
    stack.send([json.dumps({f"f{i}": i + n / 7 for i in range(400)}).encode() for n in range(30)])
    stack.configure(k=120)
    dispatcher = stack.start("dispatcher")
    wait_for(lambda: dispatcher.poll() is not None, "the role to end", 60)
    assert dispatcher.returncode == 2
    (warning,) = stack.events(
        dispatcher, "a large result would be cut short: set max.message.bytes to 8388608"
    )
    assert warning["topics"] == [f"{stack.name}.models", f"{stack.name}.alerts"]
    assert f"{stack.name}.models allows. Set its max.message.bytes" in stack.log(dispatcher)


def test_settings_that_the_cluster_forbids_are_dropped(stack):
    stack.name = f"strict{stack.name}"
    stack.configure(name=stack.name)
    stack.create_source()
    dispatcher = stack.start("dispatcher")
    wait_for(lambda: stack.events(dispatcher, "working") or dispatcher.poll(), "the role")
    warning, _of_the_optional_topic = stack.events(
        dispatcher, "the cluster forbids some optional topic settings, so its own defaults hold"
    )
    assert warning["settings"] == ["min.insync.replicas", "segment.bytes", "segment.ms"]
    (configs,) = stack.cluster.topic_configs([f"{stack.name}.shards"]).values()
    assert (configs["retention.ms"], configs["max.message.bytes"]) == ("-1", str(1 << 20))


@pytest.mark.long
def test_confluent_fills_a_small_result_topic_and_reads_it_with_no_group_acl(stack, managed):
    stack.create_source()
    rejects = f"{stack.name}.rejects"
    stack.cluster.create_topic(rejects, 1, 1, {"max.message.bytes": "50000"})
    noise = np.random.default_rng(0).bytes
    stack.send([*as_messages(blobs(2000)), *(noise(100).hex().encode() for _ in range(1500))])
    stack.configure(kafka_client="confluent")
    dispatcher = stack.start("dispatcher")
    wait_for(lambda: dispatcher.poll() or len(stack.results("rejects")) == 1500, "rejects", 60, 0.3)
    managed.log_in(stack, stack.name, "SCRAM-SHA-512")
    acls = [one for one in needs(stack)["acls"] if one["resource"] == "topic"]
    managed.allow(stack.name, acls)
    lines = stack.run("tail", "rejects", "--from-start", "--no-follow").stdout.splitlines()
    assert len(lines) == 1500


def test_old_records_pass_a_broker_that_limits_the_age_of_messages(stack):
    stack.create_source(**{"message.timestamp.before.max.ms": str(2**62), "retention.ms": "-1"})
    stack.send(as_messages(blobs(1000)), timestamps=[1_600_000_000_000] * 1000)
    stack.start("dispatcher")
    wait_for(lambda: stack.status().get("accepted") == 1000, "the records", 60, 0.3)


@pytest.mark.long
def test_transactions_shrink_to_fit_a_quota(stack, managed):
    stack.create_source()
    stack.configure(
        kafka_option=f"{QUICK_FAILOVER}\nclient_id={stack.name}\ntransaction_timeout_ms=2000"
    )
    managed.limit(stack.name, 100_000)
    rows = blobs(50 * 5000).reshape(5000, -1)[:, :40]
    stack.send([json.dumps(row).encode() for row in rows.tolist()])
    dispatcher = stack.start("dispatcher")
    wait_for(lambda: stack.status().get("accepted") == 5000, "the records", 120, 1)
    assert "produce quota" in stack.log(dispatcher)


def test_an_empty_control_batch_is_skipped(stack):
    eager = {"segment.ms": "50", "delete.retention.ms": "0", "min.cleanable.dirty.ratio": "0"}
    stack.create_source(**{"cleanup.policy": "compact"}, **eager)
    # The second aborts the first's transaction. The cleaner then keeps that marker's batch, for
    # the sake of its epoch, and takes the marker out.
    settings = {"bootstrap_servers": stack.address, "transactional_id": stack.name}
    with closing(KafkaProducer(**settings)) as first, closing(KafkaProducer(**settings)) as second:
        first.init_transactions()
        first.begin_transaction()
        first.send(stack.source, b"old", b"k").get(30)
        second.init_transactions()

    def the_client_alone_fails():
        stack.send([b"new"])
        settings = {"bootstrap_servers": stack.address, "isolation_level": "read_committed"}
        with closing(KafkaConsumer(**settings)) as consumer:
            consumer.assign([partition := TopicPartition(stack.source, 0)])
            consumer.seek(partition, 0)
            try:
                consumer.poll(1000)
            except RuntimeError:
                return True

    wait_for(the_client_alone_fails, "compaction to empty the marker's batch", 60, 0.2)
    assert set(stack.run("tail", stack.source, "--from-start", "--no-follow").stdout.split()) == {
        "new"
    }
    with Reader(stack.cluster, bare=True) as reader:
        found = reader.read((stack.source, 0), *stack.cluster.bounds((stack.source, 0)))
        assert {message.value for message in found} == {b"new"}
