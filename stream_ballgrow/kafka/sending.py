"""Puts the records of files on a topic."""

import time
from collections.abc import Sequence
from itertools import cycle, islice

from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.driver import Outgoing
from stream_ballgrow.kafka.client.options import Sending
from stream_ballgrow.kafka.client.writing import Writer
from stream_ballgrow.records.export import export
from stream_ballgrow.settings import TextOptions


def send_files(
    cluster: Cluster, topic: str, paths: Sequence[str], text: TextOptions, sending: Sending
) -> int:
    """Creates the topic if need be. Returns the number of records sent."""
    batch = sending.batch or (10_000 if sending.format == "arrow" else 1)
    with Writer(cluster) as writer:
        if not (count := cluster.partition_count(topic)):
            cluster.create_topic(topic, count := sending.partitions, min(3, cluster.brokers()), {})
            cluster.await_topics([topic])
        partitions, sent, due = cycle(range(count)), 0, time.monotonic()
        # When paced, a twentieth of a second's worth goes out at a time.
        step = max(1, int(sending.rate / 20 / batch)) if sending.rate else None
        for chunk in map(iter, export(paths, text, sending.format == "arrow", batch)):
            while messages := list(islice(chunk, step)):
                time.sleep(max(due - time.monotonic(), 0))
                writer.send(Outgoing(topic, next(partitions), None, value) for value, _ in messages)
                records = sum(size for _, size in messages)
                sent += records
                due = max(due, time.monotonic() - 1) + records / (sending.rate or float("inf"))
    return sent
