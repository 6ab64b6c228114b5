"""Unpacks Kafka's record batches in compiled code, as the client's loop costs ten times as much.

The client still checks each batch's checksum, drops aborted transactions and keeps the position.
It sees one stand-in record for each run of messages, whose value is that run.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from numpy.typing import NDArray

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.kafka.client.fetched import Fetched

SMALLEST_RECORD = 7


class Unpacked(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


_from_tuple = partial(tuple.__new__, Unpacked)


class Compiled(Fetched):
    def __init__(self, fetch_offset: int, partition: Any, records: Any, **options: Any) -> None:
        self._batches = _Batches(records, fetch_offset)
        super().__init__(fetch_offset, partition, self._batches, **options)

    def take(self, n: int) -> list[Any]:
        messages: list[Any] = []
        while self and len(messages) < n:
            self._batches.wanted = n - len(messages)
            for record in super().take(1):
                messages += record.value if isinstance(record.value, list) else [record]
        return messages


class _Batches:
    def __init__(self, records: Any, start: int) -> None:
        self._records, self.start = records, start
        self.wanted = 1
        """The most messages in the next run."""

    def next_batch(self) -> Any:
        batch = self._records.next_batch()
        if batch is None or batch.magic != 2 or batch.is_control_batch:
            return batch
        return _Batch(batch._buffer, self)


class _Batch(DefaultRecordBatch):  # type: ignore[misc]
    def __init__(self, buffer: bytearray, fetch: _Batches) -> None:
        super().__init__(buffer)
        self._fetch = fetch

    def __iter__(self) -> Iterator[Any]:
        messages = iter(self._messages())
        while run := list(islice(messages, self._fetch.wanted)):
            yield DefaultRecord(0, run[-1].offset, 0, self.timestamp_type, None, run, ())

    def _messages(self) -> list[Any]:
        self._maybe_uncompress()
        data = bytes(memoryview(self._buffer)[self._pos :])
        fits = 0 <= self.records_count * SMALLEST_RECORD <= len(data)
        table = np.zeros((self.records_count if fits else 0, 6), np.int64)
        if not (fits and _locate(np.frombuffer(data, np.uint8), table)):
            raise CorruptRecordError(f"The batch at offset {self.base_offset} is malformed")
        table[:, 0] += self.base_offset
        if self.timestamp_type == self.LOG_APPEND_TIME:
            table[:, 1] = self.max_timestamp
        else:
            table[:, 1] += self.first_timestamp
        if self.base_offset < self._fetch.start:
            table = table[table[:, 0] >= self._fetch.start]
        return [
            _from_tuple(
                (offset, time, data[a:b] if a <= b else None, data[c:d] if c <= d else None)
            )
            for offset, time, a, b, c, d in zip(*table.T.tolist(), strict=True)
        ]


@kernel
def _locate(data: NDArray[np.uint8], table: Ints) -> bool:
    """Fill a row for each record: its offset and time deltas, and the bounds of key and value.

    A null's end is before its start. Headers are passed over. False if the bytes do not add up.
    """
    at = 0
    for row in table:
        length, at = _varint(data, at)
        if not 0 < length <= len(data) - at:
            return False
        end = at + length
        row[1], at = _varint(data, at + 1)
        row[0], at = _varint(data, at)
        for column in (2, 4):
            size, at = _varint(data, at)
            if not -1 <= size <= end - at:
                return False
            row[column], row[column + 1] = at, at + size
            at += max(size, 0)
        if at >= end:
            return False
        at = end
    return at == len(data)


@kernel
def _varint(data: NDArray[np.uint8], at: int) -> tuple[int, int]:
    """A zigzag number, and where it ends: past the data's end if it is cut or too long."""
    value = 0
    for i in range(min(10, len(data) - at)):
        value |= int(data[at + i] & 0x7F) << 7 * i
        if data[at + i] < 0x80:
            return ((value >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(value & 1), at + i + 1
    return 0, len(data) + 1
