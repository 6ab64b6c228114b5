import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from stream_ballgrow.kafka.state.opening import Request, open_pipeline
from stream_ballgrow.settings import Columns, Settings
from tests.support.command import ballgrow, results, write_csv
from tests.support.needs import program, wait_for
from tests.support.schemas import assert_valid
from tests.support.stack import as_messages, without_origin
from tests.support.streams import blobs, detect

EXAMPLE = Path(__file__).parents[2] / "docs/examples/consume_alerts.py"


@pytest.mark.long
def test_kdd_through_serve_equals_run_and_other_clients_read_it(stack, kdd, tmp_path):
    path, options = kdd
    stack.create_source()
    serve = stack.start("serve", *options, "--window-timeout", "8s")
    ballgrow("send", path, env=stack.env)
    # The supervisor replaces a child that dies.
    worker = stack.events(serve, "started a role")[-1]
    os.kill(worker["child_pid"], signal.SIGKILL)
    ballgrow("run", path, *options, "--out", tmp_path / "run")
    stack.wait_until_done(494_021, timeout=200)
    expected = {
        kind: results(tmp_path / "run", kind) for kind in ("models", "outliers", "alerts", "drift")
    }
    stack.assert_equal_to(expected)
    assert [event["child"] for event in stack.events(serve, "a role died")] == [worker["child"]]

    for kind in (*expected, "incidents"):
        kcat = [
            program("kcat"),
            "-C",
            "-e",
            "-q",
            "-b",
            stack.address,
            "-t",
            f"{stack.name}.{kind}",
        ]
        lines = subprocess.run(kcat, capture_output=True, check=True).stdout.splitlines()
        found = stack.results(kind)
        assert list(map(json.loads, lines)) == found
        assert_valid(kind, found[:: len(found) // 200 + 1])
    last = ballgrow("tail", "models", "--last", 2, "--no-follow", env=stack.env).stdout.splitlines()
    assert list(map(json.loads, last)) == stack.results("models")[-2:]
    assert "records to end window 50" in ballgrow("status", env=stack.env).stdout

    example = [sys.executable, "-u", EXAMPLE, stack.address, stack.name]
    consumer = stack.launch("example", example, stdout=subprocess.PIPE, text=True)
    first = stack.results("alerts")[0]
    assert consumer.stdout.readline().startswith(f"{first['id']}: {first['why'][0]['feature']} is")

    children = [event["child_pid"] for event in stack.events(serve, "started a role")]
    serve.terminate()
    assert serve.wait() == 0
    assert not any(Path(f"/proc/{pid}").exists() for pid in children)
    assert len(stack.events(serve, "stopped")) == len(children) - 1


def test_bad_messages_are_rejected_and_fields_match_by_name(stack):
    stack.create_source(**{"max.message.bytes": "4000000"})
    stack.configure(window_timeout="1s", k=1, outliers=100)
    good = b'{"a": 1.5, "b": 2, "c": 3}'
    stack.send([good, b"\xff\xfe\x00", b"", None, b'{"a": 1, "b"', b"[1, 2]", good])
    roles = stack.start_all()
    status = stack.wait_until_done(2)
    assert (status["accepted"], status["rejected"], status["warm"]) == (2, 5, False)

    stack.send(
        [
            b'{"a": 1, "b": 2, "c": 3, "extra": 4}',
            b'{"a": 1, "c": 3}',
            b'{"c": 3, "b": 2, "a": 1}',
            b'{"a": true, "b": 2, "c": "3"}',
            b"[1, 2, 3]",
            b'{"a": 1, "b": 2, "c": 3}\n{"a": "x"}\n{"a": 1, "b": 2, "c": 3}\n',
            b'{"a": 1, "pad": "' + b"x" * 2_000_000 + b'"}',
            b"\xff\xff\xff\xffnot arrow",
        ]
    )
    assert stack.wait_until_done(9)["new_fields"] == ["extra"]
    assert_valid("rejects", rejects := stack.results("rejects"))
    assert [(r["offset"], r["row"], r["cause"]) for r in rejects] == [
        *[(1, 0, "undecodable"), (2, 0, "empty"), (3, 0, "empty"), (4, 0, "undecodable")],
        *[
            (5, 0, "wrong_shape"),
            (12, 1, "not_a_number"),
            (13, 0, "too_large"),
            (14, 0, "undecodable"),
        ],
    ]
    seen = {
        (o["offset"], o["row"]): list(o["values"].values())
        for o in stack.results("outliers")
        if o["window"]
    }
    whole = dict.fromkeys([(7, 0), (9, 0), (10, 0), (11, 0), (12, 0), (12, 2)], [1, 2, 3])  # noqa: RUF024
    assert seen == {**whole, (8, 0): [1, None, 3]}
    assert np.isfinite(stack.results("models")[-1]["clusters"][0]["center"]).all()
    assert [process.poll() for process in roles.values()] == [None] * 3


@pytest.mark.long
def test_a_warm_pipeline_takes_arrow_batches_whose_shards_pass_the_message_limit(stack, tmp_path):
    centers = np.random.default_rng(0).normal(0, 20, (3, 150))
    np.save(tmp_path / "past.npy", blobs(3000, centers))
    ballgrow("run", tmp_path / "past.npy", "--window", 1000, "--out", tmp_path / "past")
    values = blobs(3500, centers, seed=1)
    values[3300, 7] += 100
    np.save(tmp_path / "now.npy", values)
    ballgrow("send", tmp_path / "now.npy", "--format", "arrow", env=stack.env)
    stack.configure(window=4000, shards=1, warm_start=tmp_path / "past", window_timeout="1h")
    roles = stack.start_all()
    # No window has ended, so only the saved model can have raised this.
    (alert,) = wait_for(lambda: stack.results("alerts"), "the alert", pause=0.3)
    assert alert["values"]["x7"] == values[3300, 7]
    assert any(
        message.key.endswith(b"#1/2") or b"#2/" in message.key
        for message in stack.messages(f"{stack.name}.shards")
    )

    for size in (500, 4000):
        stack.send(
            [
                pl.DataFrame(
                    {f"x{i}": column for i, column in enumerate(blobs(500, centers, seed=n).T)}
                )
                .write_ipc_stream(None)
                .getvalue()
                for n in range(size // 500)
            ]
        )
        stack.wait_until_done(4000 if size == 500 else 8000)
        roles["coordinator"].terminate()
        roles["coordinator"] = stack.start("coordinator")
    assert [model["horizon_windows"] for model in stack.results("models")] == [4, 5]


def test_what_clashes_with_stored_state_is_refused(stack, tmp_path):
    def refusal(role, *arguments):
        process = stack.start(role, *arguments)
        assert process.wait() == 2
        return stack.log(process)

    ballgrow("send", write_csv(tmp_path / "in.csv", blobs(1200)), env=stack.env)
    first = stack.start("dispatcher", "--k", 3, "--features", "a,b")
    wait_for(lambda: stack.status().get("accepted"), "the first records", pause=0.3)
    assert stack.status()["waiting_for"] == "a worker and a coordinator to be started"
    first.terminate()
    assert "has a,b" in refusal("dispatcher", "--features", "a,c")
    assert "choose another --name" in refusal("worker", "--k", 4)

    state = f"{stack.name}.state"
    stack.send([b"someone else's"], topic=state)
    assert f"{state} holds state that cannot be used" in refusal("coordinator")

    stack.cluster.create_topic("other-" + f"{stack.name}.shards", 7, 1, {})
    assert "has 7 partitions" in refusal("dispatcher", "--name", f"other-{stack.name}")


@pytest.mark.long
def test_a_mistake_in_the_first_start_can_be_put_right(stack):
    rows = [{"day": "03/01/2026", "a": a, "b": b} for a, b, _ in blobs(1200).tolist()]
    stack.create_source()
    stack.send([json.dumps(row).encode() for row in rows])
    stack.configure(window="1d")
    for options, message in [(["--label", "typo"], "not a column"), (["--rule", "x:up"], "month")]:
        wrong = stack.start("dispatcher", *options)
        assert wrong.wait() == 2
        assert message in stack.log(wrong)
    stack.start("dispatcher", "--time", "day", "--time-format", "%d/%m/%Y")
    wait_for(lambda: stack.status().get("accepted"), "the first records", pause=0.3)
    stored = open_pipeline(stack.cluster, stack.name, Request(Settings(), Columns(), None))
    assert (stored.settings.rule, stored.columns.label, stored.columns.time) == ((), None, "day")


@pytest.mark.long
def test_records_that_expire_unread_are_reported(stack):
    stack.create_source()
    stack.configure(window=1000)
    stack.send(as_messages(values := blobs(3000))[:1000])
    roles = stack.start_all()
    stack.wait_until_done(1000)
    roles["dispatcher"].terminate()
    roles["dispatcher"].wait()
    stack.send(as_messages(values)[1000:])
    stack.cluster.delete_before({(stack.source, 0): 2000})
    stack.start("dispatcher")
    stack.wait_until_done(2000)
    (reject,) = stack.results("rejects")
    assert "offsets 1000 to 1999" in reject["reason"]
    assert without_origin(stack.results("models")[0]) == without_origin(
        detect(
            [dict(zip("abc", row, strict=True)) for row in values[:1000].tolist()], window=1000
        ).models[0]
    )


def test_a_backlog_of_compressed_batches_goes_out_in_bounded_transactions(stack):
    # Few enough records that the dispatcher need not wait for a worker.
    frame = pl.DataFrame(np.tile(blobs(10, np.zeros((1, 166))), (600, 1)))
    message = frame.write_ipc_stream(None, compression="zstd").getvalue()
    assert len(message) < frame.estimated_size() / 100
    stack.create_source()
    stack.send([message] * 16)
    stack.start("dispatcher")
    wait_for(lambda: stack.status().get("accepted") == 16 * len(frame), "the backlog", pause=0.5)
    # One checkpoint a transaction: 8 messages at first, and then 2,000,000 values at a time.
    assert len(stack.messages(f"{stack.name}.lanes")) >= 5
