"""The compiled reader gives what the client's own gives."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.kafka.client.unpacking import Compiled

HEADER_BYTES = 61
payloads = st.none() | st.binary(max_size=300)
headers = st.lists(st.tuples(st.text(max_size=5), payloads), max_size=2)
# Gaps between offsets are what compaction leaves.
records = st.lists(
    st.tuples(st.integers(1, 200), st.integers(0, 2**62), payloads, payloads, headers),
    min_size=1,
    max_size=8,
)


def log_of(batches, codec=0, append_time=False):
    data, base = bytearray(), 0
    for batch in batches:
        builder, delta = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 20), -1
        for gap, *rest in batch:
            builder.append(delta := delta + gap, *rest)
        built = builder.build()
        built[22] |= 8 * append_time
        data += struct.pack(">q", base) + built[8:]
        base += delta + 1
    return data


def read(kind, data, start=0):
    part = kind(start, TopicPartition("t", 0), MemoryRecords(bytes(data)), check_crcs=False)
    found = []
    while part:
        taken = part.take(3)
        assert len(taken) <= 3
        found += [(m.offset, m.timestamp, m.key, m.value) for m in taken]
    return found, part.next_fetch_offset


@given(st.lists(records, max_size=3), st.integers(0, 4), st.booleans(), st.integers(0, 600))
def test_any_batches_from_any_offset(batches, codec, append_time, start):
    data = log_of(batches, codec, append_time)
    assert read(Compiled, data, start) == read(Fetcher.PartitionRecords, data, start)


@given(records, st.integers(0, 5000), st.binary(min_size=1, max_size=12))
def test_a_damaged_batch_is_refused_or_stays_in_bounds(batch, at, junk):
    data = log_of([batch])
    at = HEADER_BYTES - 4 + at % (len(data) - HEADER_BYTES + 4)
    data[at : at + len(junk)] = junk[: len(data) - at]
    try:
        found, _ = read(Compiled, data)
    except CorruptRecordError:
        return
    assert all(part in data for message in found for part in message[2:] if part)


@pytest.mark.parametrize("count", [-1, 1, 3, 2**31 - 1])
def test_a_wrong_count_is_refused(count):
    data = log_of([[(1, 0, None, b"a" * 20, [])] * 2])
    struct.pack_into(">i", data, HEADER_BYTES - 4, count)
    with pytest.raises(CorruptRecordError, match="malformed"):
        read(Compiled, data)


def test_aborted_messages_are_left_out(stack):
    stack.create_source()
    producer = stack.cluster.producer(transactional_id=stack.name)
    producer.init_transactions()
    for word, end in [(b"a", "commit"), (b"b", "abort"), (b"c", "commit"), (b"d", "abort")]:
        producer.begin_transaction()
        for _ in range(50):
            producer.send(stack.source, word)
        producer.flush()
        getattr(producer, f"{end}_transaction")()
    producer.close()
    with Reader(stack.cluster, bare=True) as reader:
        found = [message.value for message in reader.read((stack.source, 0), 10, 4 * 51)]
    assert found == [b"a"] * 40 + [b"c"] * 50
