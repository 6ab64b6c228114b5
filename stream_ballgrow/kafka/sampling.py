"""The first records of a topic, to see how it would be read."""

from contextlib import closing
from itertools import islice

from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.options import Connection
from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.records.formats.messages import sample_of
from stream_ballgrow.records.limits import SAMPLE_BYTES, SAMPLE_RECORDS
from stream_ballgrow.records.table import Table


def sample_topic(topic: str, connection: Connection) -> tuple[int, Table]:
    """The number of partitions, and the sample."""
    values: list[bytes | None] = []
    with closing(Cluster(connection)) as cluster, Reader(cluster) as reader:
        if not (count := cluster.partition_counts([topic]).get(topic)):
            raise InputError(f"There is no file or topic {topic!r}.")
        partitions, size = [(topic, number) for number in range(count)], 0
        firsts, ends = (cluster.offsets(partitions, which) for which in ("earliest", "latest"))
        messages = (m for at in partitions for m in reader.read(at, firsts[at], ends[at]))
        for message in islice(messages, SAMPLE_RECORDS):
            values.append(message.value)
            if (size := size + len(message.value or b"")) > SAMPLE_BYTES:
                break
    if not values:
        raise InputError(f"Topic {topic} holds no messages.")
    return count, sample_of(values)
