"""Kafka 3.6. It also lets one broker lack replicas, which makes transactions fail at will."""

from contextlib import closing
from pathlib import Path

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, ConfigResourceType

from stream_ballgrow.kafka import status
from tests.support.needs import wait_for
from tests.support.stack import as_messages, local_kafka
from tests.support.streams import blobs, detect
from tests.support.web import get, metric


@pytest.fixture(scope="module")
def broker():
    with local_kafka(pom=Path(__file__).parents[1] / "support/kafka-3.6/pom.xml") as kafka:
        yield kafka.address


@pytest.mark.long
def test_the_whole_job(stack, tmp_path):
    values = blobs(2000)
    values[1700] += 500
    stack.create_source()
    stack.send(as_messages(values))
    serve = stack.start("serve", "--k", 3, "--window", 500, "--workers", 1)
    wait_for(lambda: stack.status() or serve.poll(), "the pipeline", pause=0.3)
    assert serve.poll() is None
    stack.wait_until_done(2000)
    expected = detect([dict(zip("abc", x, strict=True)) for x in values.tolist()], k=3, window=500)
    stack.assert_equal_to({x: getattr(expected, x) for x in ("models", "outliers", "alerts")})
    assert "is in force" in stack.run("reconfigure", "--k", 4).stderr
    stack.run("export", "--out", tmp_path / "export")
    serve.terminate()
    assert serve.wait() == 0
    stack.run("delete", "--yes")


def need_replicas(stack, count):
    topic = f"{stack.name}.shards"
    wanted = ConfigResource(ConfigResourceType.TOPIC, topic, {"min.insync.replicas": str(count)})
    with closing(KafkaAdminClient(bootstrap_servers=stack.address)) as admin:
        admin.alter_configs([wanted])
    wait_for(
        lambda: stack.cluster.topic_configs([topic])[topic]["min.insync.replicas"] == str(count),
        "the setting",
    )


@pytest.mark.long
def test_failing_transactions_show_everywhere(stack, monkeypatch):
    monkeypatch.setattr(status, "STALL_SECONDS", 2)
    monkeypatch.setattr(status, "CONFIRM_SECONDS", 1)
    stack.create_source()
    stack.configure(replication=1, kafka_option="transaction_timeout_ms=2000")
    port = stack.watch("dispatcher").port
    for role in ("worker", "coordinator"):
        stack.start(role)
    wait_for(lambda: get(port, "/readyz")[0] == 200, "readiness")
    need_replicas(stack, 2)
    stack.send(as_messages(blobs(1200)))
    wait_for(lambda: metric(port, "ballgrow_transaction_failures_total") >= 3, "failures")
    assert metric(port, "ballgrow_lag_messages") == 1200
    assert metric(port, "ballgrow_role_ready") == 0
    code, body = get(port, "/readyz")
    assert (code, "Kafka" in body) == (503, True)
    assert "Nothing has moved" in status.Statuses(stack.pipeline()).settled()["stopped"]

    need_replicas(stack, 1)
    wait_for(lambda: metric(port, "ballgrow_records_total") == 1200, "the records")
    wait_for(lambda: metric(port, "ballgrow_role_ready") == 1, "readiness")
    assert status.Statuses(stack.pipeline()).settled()["stopped"] is None
