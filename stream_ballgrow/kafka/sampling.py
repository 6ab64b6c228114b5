"""Some records of a topic: the first, to see how it would be read; or the newest."""

from collections.abc import Sequence
from contextlib import closing
from itertools import islice

from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.driver import Message, Partition
from stream_ballgrow.kafka.client.options import Connection, SchemaOptions
from stream_ballgrow.kafka.client.reading import Reader, newest
from stream_ballgrow.kafka.outer import named_in, outer_columns
from stream_ballgrow.kafka.registry import open_schemas
from stream_ballgrow.records.formats.binary.framing import Schemas
from stream_ballgrow.records.formats.messages import sample_of
from stream_ballgrow.records.limits import SAMPLE_BYTES, SAMPLE_RECORDS
from stream_ballgrow.records.table import Table
from stream_ballgrow.settings import Columns


def sample_topic(
    topic: str, connection: Connection, options: SchemaOptions, columns: Columns
) -> tuple[int, Table]:
    """The number of partitions, and the sample."""
    found, schemas = list[Message](), open_schemas(options)
    with closing(Cluster(connection)) as cluster, Reader(cluster) as reader:
        if not (count := cluster.partition_count(topic)):
            raise InputError(f"There is no file or topic {topic!r}.")
        partitions, size = [(topic, number) for number in range(count)], 0
        firsts, ends = (cluster.offsets(partitions, which) for which in ("earliest", "latest"))
        messages = (m for at in partitions for m in reader.read(at, firsts[at], ends[at]))
        for message in islice(messages, SAMPLE_RECORDS):
            found.append(message)
            if (size := size + len(message.value or b"")) > SAMPLE_BYTES:
                break
    if not found:
        raise InputError(f"Topic {topic} holds no messages.")
    return count, sample_messages(found, schemas, columns)


def newest_messages(
    reader: Reader, spans: dict[Partition, tuple[int, int]], schemas: Schemas, records: int
) -> list[Message]:
    """From each partition alike, about enough for so many records. The newest come first."""
    count = 1
    while True:
        found = [m for at, span in spans.items() for m in newest(reader, at, *span, count)]
        values = [message.value for message in found]
        size = sum(len(value or b"") for value in values)
        held = sample_of(values, schemas).count if values else 0
        # A sample stops at SAMPLE_RECORDS, so past that only the number of messages can grow.
        enough = max(held, len(found)) >= records or len(found) < held >= SAMPLE_RECORDS
        if enough or count >= records or size > SAMPLE_BYTES / 8:
            return sorted(found, key=lambda message: -message.timestamp)
        count = min(8 * count, records)


def sample_messages(messages: Sequence[Message], schemas: Schemas, columns: Columns) -> Table:
    outer = outer_columns(messages, named_in(columns), schemas)
    return sample_of([message.value for message in messages], schemas, outer)
