"""What a Kafka library must give, to carry the records. `--kafka-client` picks one.

Questions about topics and groups are few, and always go through kafka-python. So a driver raises
kafka-python's errors too, and failures.py judges them all.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

Partition = tuple[str, int]


class Message(Protocol):
    """kafka-python's own record, as far as it is used. A copy for each would halve the rate."""

    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> list[tuple[str, bytes | None]]:
        """Not there if the reader is `bare`."""


class Outgoing(NamedTuple):
    topic: str
    partition: int | None
    key: bytes | None
    value: bytes | None
    timestamp: int | None = None
    """A pipeline leaves this to the clock, as a broker may refuse an old one."""


class Consumer(Protocol):
    """Reads committed messages, and is in no group."""

    def assign(self, offsets: dict[Partition, int]) -> None: ...
    def poll(self, seconds: float, most: int) -> dict[Partition, list[Message]]: ...
    def set_paused(self, partition: Partition, paused: bool) -> None: ...
    def position(self, partition: Partition) -> int: ...
    def fetched_end(self, partition: Partition) -> int: ...
    def brokers(self) -> set[int]:
        """Empty if the library finds a new leader quickly by itself."""

    def close(self) -> None: ...


class Producer(Protocol):
    def send(self, messages: Iterable[Outgoing], seconds: float) -> None:
        """Returns once the broker has every message."""

    def start(self, seconds: float) -> None:
        """Takes over the transactional id."""

    def begin(self) -> None: ...
    def send_offsets(
        self, offsets: dict[Partition, int], generation: Any, seconds: float
    ) -> None: ...
    def commit(self, seconds: float) -> None: ...
    def abort(self, seconds: float) -> None: ...
    def is_throttled(self) -> bool: ...
    def close(self) -> None: ...


class Member(Protocol):
    """Is in a group, and reads nothing."""

    def poll(self, seconds: float) -> None: ...
    def close(self) -> None: ...


Assigned = Callable[[list[int] | None, Any], None]
"""Hears of a member's partitions and their generation, or of None as it loses them."""


class Driver(Protocol):
    def consumer(self, bare: bool) -> Consumer: ...
    def producer(self, **settings: Any) -> Producer:
        """`settings` have kafka-python's names."""

    def member(self, group: str, topic: str, assigned: Assigned) -> Member: ...
