"""Several dispatchers on a partitioned source, under time windows."""

import time

import pytest

from stream_ballgrow.kafka.state.parts import Joiner
from stream_ballgrow.roles.dispatcher import PART_BITS
from stream_ballgrow.roles.messages import Seal, ShardBatch
from stream_ballgrow.wire.codec import decode
from tests.support.needs import wait_for
from tests.support.stack import as_messages
from tests.support.streams import blobs

START = (int(time.time()) - 7200) // 10 * 10_000


def send(stack, partition, count, first_second, seconds):
    stamps = [START + 1000 * first_second + i * 1000 * seconds // count for i in range(count)]
    stack.send(as_messages(blobs(count, seed=partition)), partition, stamps)


def shard_messages(stack, shard):
    wholes = filter(None, map(Joiner(0).add, stack.messages(f"{stack.name}.shards", shard)))
    return [decode(whole.data, ShardBatch, Seal) for whole in wholes]


@pytest.mark.long
def test_two_dispatchers_on_four_partitions_account_for_every_record(stack):
    stack.create_source(4)
    # Every record is an outlier, so each one shows by name.
    stack.configure(window="10s", outliers=100_000, k=3, partition="adversarial")
    send(stack, 0, 1200, 0, 40)
    send(stack, 1, 900, 5, 30)
    send(stack, 2, 300, 20, 20)
    dispatchers = stack.start_all()["dispatcher"], stack.start("dispatcher")

    def shared():
        last = [stack.events(process, "working")[-1:] for process in dispatchers]
        return all(events and len(events[0]["partitions"]) == 2 for events in last)

    wait_for(shared, "each dispatcher to hold two lanes")
    # Partition 3 stays empty, and stalls nothing.
    stack.wait_until_done(2400)
    models = stack.results("models")
    assert [(m["window"], m["records"], m["late"]) for m in models] == [
        *[(0, 450, 0), (1, 600, 0), (2, 750, 0), (3, 600, 0)]
    ]

    send(stack, 1, 7, 0, 1)
    send(stack, 2, 100, 49, 1)
    stack.wait_until_done(2507)
    assert sum(model["late"] for model in stack.results("models")) == 7
    named = sorted(
        (outlier["partition"], outlier["offset"]) for outlier in stack.results("outliers")
    )
    assert named == [
        (p, offset) for p, count in enumerate([1200, 907, 400]) for offset in range(count)
    ]
    for shard in range(3):
        batches = [m.batch for m in shard_messages(stack, shard) if isinstance(m, ShardBatch)]
        assert {int(partition) for batch in batches for partition in batch.places[:, 0]} == {shard}


@pytest.mark.long
def test_a_lane_far_ahead_waits_for_the_one_behind(stack):
    stack.create_source(2)
    stack.configure(window="10s", shards=1)
    stack.env["BALLGROW_KAFKA_OPTION"] += "\nmax_partition_fetch_bytes=1"
    # No worker runs, so the whole must stay under what a dispatcher may be ahead by.
    for second in range(0, 160, 10):
        send(stack, 0, 3000, second, 10)
    for second in range(1000, 1160, 10):
        send(stack, 1, 3000, second, 10)
    stack.start("dispatcher")
    wait_for(lambda: stack.status().get("accepted") == 96_000, "every record", pause=0.5)
    batches = [m for m in shard_messages(stack, 0) if isinstance(m, ShardBatch)]
    behind_ends = max(i for i, message in enumerate(batches) if message.lane == 0)
    # What a worker would have to hold is one read's worth, however long the backlog is.
    early = [message for message in batches[:behind_ends] if message.lane == 1]
    assert sum(len(message.batch) for message in early) <= 24_000
    assert len({message.slot >> PART_BITS for message in batches}) == 32


@pytest.mark.long
def test_a_lane_of_heartbeats_stalls_nothing_and_a_flood_of_rejects_gets_through(stack):
    stack.create_source(2)
    stack.configure(window="10s")
    # Both start before any record, so lane 0's owner never sees one to choose columns from.
    stack.start_all()
    stack.start("dispatcher")
    wait_for(lambda: stack.status().get("running", {}).get("dispatcher") == 2, "both", pause=0.3)
    for second in range(0, 60, 10):
        send(stack, 1, 200, second, 10)

    def modelled():
        stack.send([b""])
        return stack.status()["modelled_records"] >= 1000

    wait_for(modelled, "windows to end while heartbeats flow", pause=0.2)
    assert stack.results("models")[0]["features"] == ["a", "b", "c"]
    stack.send([b'{"a": "x"}\n' * 80_000], partition=1)
    wait_for(lambda: stack.status()["rejected"] > 80_000, "the flood", pause=0.5)
