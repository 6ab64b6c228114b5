"""Splits a value to fit Kafka's message limit, and joins it again. A key is `name#part/parts`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from stream_ballgrow.kafka.client.driver import Message, Outgoing
from stream_ballgrow.wire.codec import encode
from stream_ballgrow.wire.container import WireError

PART_BYTES = 900_000
_KEY = re.compile(rb"(.+)#(\d{1,6})/(\d{1,6})")


def split(topic: str, partition: int, name: str, value: object) -> Iterator[Outgoing]:
    data = encode(value)
    count = -(-len(data) // PART_BYTES)
    for i in range(count):
        part = data[i * PART_BYTES : (i + 1) * PART_BYTES]
        yield Outgoing(topic, partition, f"{name}#{i}/{count}".encode(), part)


@dataclass
class Whole:
    name: str
    offset: int
    """Of its first part."""
    timestamp: int
    data: bytearray = field(default_factory=bytearray)
    parts: int = 0


class Joiner:
    """For one partition. Parts from different writers may interleave, as their names differ."""

    def __init__(self, offset: int) -> None:
        self._next = offset
        self._open: dict[bytes, Whole] = {}

    def add(self, message: Message) -> Whole | None:
        self._next = message.offset + 1
        if not (match := _KEY.fullmatch(message.key or b"")):
            raise WireError(f"the message at offset {message.offset} was not written by ballgrow")
        name, part, parts = match[1], int(match[2]), int(match[3])
        if part == 0:
            self._open[name] = Whole(
                name.decode(errors="replace"), message.offset, message.timestamp
            )
        # Skip a part whose earlier parts are missing: they lie before the replay's start, or
        # compaction has removed them.
        if (whole := self._open.pop(name, None)) is None or whole.parts != part:
            return None
        whole.data += message.value or b""
        whole.parts += 1
        if whole.parts == parts:
            return whole
        self._open[name] = whole
        return None

    @property
    def offset(self) -> int:
        """Where a replay must start, to see every value that has not yet come out whole."""
        return min([self._next, *(whole.offset for whole in self._open.values())])
