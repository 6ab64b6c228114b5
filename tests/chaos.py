"""`make chaos`: seeded random kills of roles and brokers, with the roles' default timeouts.

The results must equal those of `ballgrow run` on the same records. The stream is KDD if
BALLGROW_DATA is set, and generated otherwise.
"""

import argparse
import itertools
import json
import os
import random
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

from stream_ballgrow.kafka.client.cluster import Unavailable
from stream_ballgrow.records.export import export
from stream_ballgrow.settings import TextOptions
from tests.support.command import ballgrow, results
from tests.support.needs import wait_for
from tests.support.stack import Stack, as_messages, local_kafka
from tests.support.streams import blobs

WINDOW, RATE, LONGEST_PAUSE = 500, 400, 30
ROLES = ["dispatcher", "worker", "worker", "coordinator"]


def records():
    """The stream, and the options that go with it."""
    if folder := os.environ.get("BALLGROW_DATA"):
        chunks = export([f"{folder}/kddcup.data_10_percent.gz"], TextOptions(), False, 1)
        values = (value for chunk in chunks for value, _ in chunk)
        return itertools.cycle(values), ["--ignore", "x1,x2,x3,x6,x11,x20,x21,x41"]
    values = blobs(100_000)
    values[::211] += 150
    return itertools.cycle(as_messages(values)), []


def feed(stack, stream, stop):
    while not stop.wait(1):
        # The reference is read back from the topic, so a send that fails part-way does no harm.
        with suppress(Unavailable):
            stack.send(list(itertools.islice(stream, RATE)))


def patiently(question):
    def attempt():
        with suppress(Unavailable):
            return [question()]

    return wait_for(attempt, "an answer from Kafka")[0]


def source_end(stack):
    return patiently(lambda: stack.cluster.offsets([(stack.source, 0)], "latest"))[stack.source, 0]


def wait_for_model_past(stack, offset):
    """A model of records sent after the kill shows that every role is at work again."""
    topic = f"{stack.name}.models", 0

    def newest():
        end = patiently(lambda: stack.cluster.offsets([topic], "latest"))[topic]
        found = patiently(lambda: stack.messages(*topic, start=max(end - 8, 0)))
        return found and (json.loads(found[-1].value)["window"] + 1) * WINDOW > offset + RATE

    wait_for(newest, "results to resume", timeout=300, pause=0.5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lag", type=int, default=2)
    arguments = parser.parse_args()
    rng, stop, pauses = random.Random(arguments.seed), threading.Event(), {}
    stream, options = records()
    options += ["--window", WINDOW, "--lag", arguments.lag]
    with (
        tempfile.TemporaryDirectory() as scratch,
        local_kafka(3) as kafka,
        Stack(kafka.address, Path(scratch), client_options="") as stack,
    ):
        stack.create_source(**{"min.insync.replicas": "2"})
        stack.send(list(itertools.islice(stream, 1000)))
        running = [stack.start(role, *options) for role in ROLES]
        (feeder := threading.Thread(target=feed, args=(stack, stream, stop), daemon=True)).start()
        wait_for(lambda: stack.status().get("model_time"), "the first model", 300, 1)
        for kill in range(arguments.kills):
            time.sleep(rng.uniform(0, 2))
            offset, victim = source_end(stack), rng.randrange(len(ROLES) + 1)
            name, started = [*ROLES, "broker"][victim], time.monotonic()
            if name == "broker":
                kafka.kill(node := rng.randrange(3))
            else:
                running[victim].kill()
                running[victim] = stack.start(name, *options)
            wait_for_model_past(stack, offset)
            pauses.setdefault(name, []).append(time.monotonic() - started)
            print(f"{kill + 1:3} {name:12} resumed after {pauses[name][-1]:.1f} s", flush=True)
            if name == "broker":
                kafka.start(node)
                kafka.wait_until_up(node)
        stop.set()
        feeder.join()
        stack.wait_until_done(source_end(stack), timeout=300)
        sent = Path(scratch, "sent.jsonl")
        sent.write_bytes(b"\n".join(message.value for message in stack.messages(stack.source)))
        ballgrow("run", sent, *options, "--out", out := Path(scratch, "run"))
        expected = {kind: results(out, kind) for kind in ("models", "outliers", "alerts", "drift")}
        stack.assert_equal_to(expected)
        assert [process.poll() for process in running] == [None] * len(ROLES), "a role gave up"
        stack.quiet = True
    print("Equal to `ballgrow run`:", {kind: len(found) for kind, found in expected.items()})
    for name, times in pauses.items():
        print(f"{name}: {len(times)} kills, median {median(times):.1f} s, most {max(times):.1f} s")
    assert max(map(max, pauses.values())) <= LONGEST_PAUSE, "results paused for too long"


if __name__ == "__main__":
    main()
