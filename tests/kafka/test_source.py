"""What a source topic can do to a pipeline."""

import json

import pytest

from tests.support.needs import wait_for
from tests.support.stack import arrow, as_messages
from tests.support.streams import blobs
from tests.support.web import metric


def test_a_huge_text_in_a_record_that_alerts_stalls_nothing(stack):
    stack.create_source()
    stack.configure(k=3, window=1000)
    values = blobs(1000, seed=1)
    values[7] += 500
    huge = arrow(values, note=["x" * 9_000_000 if row == 7 else "fine" for row in range(1000)])
    assert len(huge) < 40_000
    stack.send([arrow(blobs(1000), note=["fine"] * 1000), huge])
    stack.start_all()
    stack.wait_until_done(2000, timeout=60)
    (alert,) = [one for one in stack.results("alerts") if (one["offset"], one["row"]) == (1, 7)]
    assert alert["context"] == {"note": "x" * 1000}


@pytest.mark.parametrize("running", [True, False])
def test_a_source_that_is_made_again_is_not_read_from_the_old_offsets(stack, running):
    stack.create_source()
    stack.send(as_messages(blobs(1000)))
    dispatcher = stack.start("dispatcher")
    wait_for(lambda: stack.status().get("accepted") == 1000, "the records", pause=0.3)
    if not running:
        dispatcher.terminate()
        dispatcher.wait()
    stack.cluster.delete_topic(stack.source)
    wait_for(lambda: not stack.cluster.describe([stack.source]), "the source to go")
    stack.create_source()
    stack.send(as_messages(blobs(1500)))
    dispatcher = dispatcher if running else stack.start("dispatcher")
    wait_for(lambda: dispatcher.poll() is not None, "the role to end", 30)
    assert dispatcher.returncode == 2
    assert "was deleted and made again" in stack.log(dispatcher)
    assert stack.status()["accepted"] == 1000


def test_records_that_expire_unread_are_counted(stack):
    stack.create_source()
    stack.send(as_messages(blobs(1000)))
    first = stack.start("dispatcher")
    wait_for(lambda: stack.status().get("accepted") == 1000, "the records", pause=0.3)
    first.terminate()
    first.wait()
    stack.send(as_messages(blobs(700)))
    stack.cluster.delete_before({(stack.source, 0): 1600})
    port = stack.watch("dispatcher").port
    wait_for(lambda: metric(port, "ballgrow_records_total") == 100, "the rest")
    assert metric(port, "ballgrow_expired_records_total") == 600
    status = json.loads(stack.run("status", "--json", status=3).stdout)
    assert (status["expired"], status["accepted"], status["lag"]) == (600, 1100, 0)
    assert status["stopped"] == "Waiting for a worker and a coordinator to be started."
    assert [one["cause"] for one in stack.results("rejects")] == ["expired"]
