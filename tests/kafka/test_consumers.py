"""A message's key and headers as columns, and what results tell their consumers."""

import json
from contextlib import closing

import numpy as np
import pytest
from kafka import KafkaProducer

from stream_ballgrow import FrozenModel
from tests.support.fleets import MONDAY, noise
from tests.support.needs import wait_for
from tests.support.schemas import assert_valid
from tests.support.stack import Stack, as_messages
from tests.support.streams import blobs, detect


def test_the_key_and_a_header_serve_as_key_and_time(stack):
    amps = np.array([5, 40]) + 0.2 * noise((500, 2))
    amps[400, 0] = 40
    stack.create_source()
    with closing(KafkaProducer(bootstrap_servers=stack.address)) as producer:
        for (step, motor), value in np.ndenumerate(amps):
            headers = [("Sent", str(MONDAY + 60 * step).encode()), ("trace", b"\xff")]
            body = json.dumps({"amps": value}).encode()
            producer.send(stack.source, body, [b"small", b"large"][motor], headers)
    stack.configure(window=250, key="@key", time="@headers.sent", id="@headers.trace")
    stack.start_all()
    stack.wait_until_done(1000)
    (alert,) = [alert for alert in stack.results("alerts") if alert["offset"] == 800]
    assert (alert["key"], alert["message_key"]) == ("small", "small")
    assert (alert["time"], alert["context"]["@headers.trace"]) == (
        "2026-01-05T06:40:00Z",
        "base64:/w==",
    )
    model = FrozenModel.from_kafka(kafka=stack.address, name=stack.name, time=None)
    records = [{"@key": motor, "amps": 40.1} for motor in ("small", "large")]
    assert model.score(records)["alert"].to_list() == [True, False]


@pytest.mark.long
def test_scores_come_once_for_each_record_through_a_kill_and_each_life_has_its_own_id(
    stack, tmp_path
):
    values = blobs(1500)
    values[[700, 1200], 0] += 300
    stack.create_source()
    stack.configure(k=3, window=500, window_timeout="1h")
    stack.send(as_messages(values[:800]), keys=[b"\xfe" if n == 700 else None for n in range(800)])
    stack.start("dispatcher", "--scores"), stack.start("coordinator")
    worker = stack.start("worker")
    stack.wait_until_done(500)
    worker.kill()
    stack.send(as_messages(values[800:]))
    stack.start("worker")
    life = stack.wait_until_done(1500)["pipeline_id"]
    scores = sorted(stack.results("scores"), key=lambda one: one["offset"])
    expected = detect(
        [dict(zip("abc", row, strict=True)) for row in values.tolist()],
        k=3,
        window=500,
        scores=True,
    ).scores
    assert [(one["offset"], one["cluster"], one["score"]) for one in scores] == expected[
        "offset", "cluster", "score"
    ].rows()
    assert [one["offset"] for one in scores if one["alert"]] == [700, 1200]
    assert_valid("scores", scores[:50])
    assert sorted(one["message_key"] for one in stack.results("alerts")) == ["base64:/g==", "k"]
    for kind in ("models", "outliers", "alerts", "incidents", "scores"):
        assert {one["pipeline_id"] for one in stack.results(kind)} == {life}

    (tmp_path / "other").mkdir()
    with Stack(stack.address, tmp_path / "other") as other:
        other.env["BALLGROW_SOURCE"] = stack.source
        other.start("dispatcher")
        assert wait_for(other.status, "another pipeline", pause=0.3)["pipeline_id"] != life
