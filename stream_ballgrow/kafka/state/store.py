"""A pipeline's state in Kafka: its setup, and each role's checkpoint."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from itertools import takewhile
from typing import Generic, TypeVar

from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.driver import Message, Outgoing, Partition
from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.kafka.client.writing import Writer
from stream_ballgrow.kafka.state.parts import Joiner, Whole, split
from stream_ballgrow.kafka.state.topics import Topics
from stream_ballgrow.model.model import Summary
from stream_ballgrow.roles.checkpoints import CoordinatorCheckpoint, Learned
from stream_ballgrow.roles.state import CoordinatorState
from stream_ballgrow.wire.codec import NewerFormat, decode
from stream_ballgrow.wire.container import WireError

T = TypeVar("T")
CHECKPOINT, LEARNED = "checkpoint", "learned"


@dataclass(frozen=True)
class Last(Generic[T]):
    """A partition's last checkpoint."""

    value: T | None
    end: int
    """The offset after it."""
    time: float
    """When it was written, in seconds since 1970. 0 if there is none."""


@contextmanager
def reading_state(topic: str) -> Iterator[None]:
    try:
        yield
    except NewerFormat as error:
        raise InputError(
            f"Topic {topic} was written by a newer ballgrow: {error}. Its state is sound, so keep "
            "the topics. Upgrade this process to the release that the other roles run."
        ) from None
    except WireError as error:
        raise InputError(
            f"Topic {topic} holds state that cannot be used: {error}. "
            "Choose another --name, or start afresh after `ballgrow delete`."
        ) from None


class Store:
    """With `settled`, reads wait for open transactions, as a role that takes over must."""

    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        reader: Reader,
        settled: bool = True,
        start: CoordinatorState | None = None,
    ) -> None:
        self._start = start
        self._cluster, self._topics, self._reader, self._settled = cluster, topics, reader, settled

    def first(self, name: str, kind: type[T]) -> T | None:
        """The setup's entry of that name. The first one written counts, so racing writers agree."""
        with reading_state(self._topics["setup"]):
            return next((decode(data, kind) for key, data in self._setup() if key == name), None)

    def last_before(self, closing: str, name: str, kind: type[T]) -> T | None:
        """For a setup entry that can be replaced until the one named `closing` is written."""
        with reading_state(self._topics["setup"]):
            entries = takewhile(lambda entry: entry[0] != closing, self._setup())
            found = [data for key, data in entries if key == name]
            return decode(found[-1], kind) if found else None

    def propose(self, name: str, value: T) -> T:
        """Offer a setup entry, and return the one that counts."""
        with Writer(self._cluster) as writer:
            writer.send(split(self._topics["setup"], 0, f"{name}@{uuid.uuid4().hex}", value))
        winner = self.first(name, type(value))
        assert winner is not None
        return winner

    def checkpoint(self, suffix: str, number: int, kind: type[T]) -> Last[T]:
        partition = self._topics[suffix], number
        with reading_state(partition[0]):
            found, end = self.latest(partition, lambda found: CHECKPOINT in found)
            if whole := found.get(CHECKPOINT):
                return Last(decode(whole.data, kind), end, whole.timestamp / 1000)
        return Last(None, end, 0.0)

    def setup_since(self, offset: int) -> tuple[list[Whole], int]:
        """The entries from there on, and where to go on: before any that is not yet whole."""
        partition = self._topics["setup"], 0
        (first, end), joiner = self.bounds(partition), Joiner(offset)
        messages = self.messages(partition, max(first, offset), end)
        return list(filter(None, map(joiner.add, messages))), joiner.offset

    def coordinator(self, newest_only: bool = False) -> CoordinatorCheckpoint | None:
        """The last checkpoint, made whole again. `newest_only` reads one window of the horizon."""

        def horizon_names(head: CoordinatorCheckpoint) -> tuple[str, ...]:
            return head.horizon_names[-1:] if newest_only else head.horizon_names

        def enough(found: dict[str, Whole]) -> bool:
            if CHECKPOINT not in found:
                return False
            head = decode(found[CHECKPOINT].data, CoordinatorCheckpoint)
            return found.keys() >= {*horizon_names(head), *[LEARNED] * head.learned}

        with reading_state(self._topics["state"]):
            found, _ = self.latest((self._topics["state"], 0), enough)
            if not found:
                return None
            if not enough(found):
                raise WireError("a part of it is missing")
            head = decode(found[CHECKPOINT].data, CoordinatorCheckpoint)
            horizon = tuple(decode(found[name].data, Summary) for name in horizon_names(head))
            learned = vars(decode(found[LEARNED].data, Learned)) if head.learned else {}
        if self._start and not head.horizon_names:  # A warm start's parts are in the manifest.
            horizon = self._start.horizon
            learned = {part.name: getattr(self._start, part.name) for part in fields(Learned)}
        # A checkpoint of format 1 had the size of its one unfinished window only in the horizon.
        unfinished = tuple(
            replace(window, records=window.records or horizon[-1].records)
            for window in head.state.unfinished
        )
        state = replace(head.state, horizon=horizon, unfinished=unfinished, **learned)
        return replace(head, state=state)

    def latest(
        self, partition: Partition, enough: Callable[[dict[str, Whole]], bool]
    ) -> tuple[dict[str, Whole], int]:
        """The last value of each name, from as far back as it takes; and the end offset."""
        (first, end), span = self.bounds(partition), 16
        while True:
            start = max(first, end - span)
            found = {whole.name: whole for whole in self._wholes(partition, start, end)}
            if start == first or enough(found):
                return found, end
            span *= 4

    def _setup(self) -> Iterator[tuple[str, bytearray]]:
        partition = self._topics["setup"], 0
        return map(entry_of, self._wholes(partition, *self.bounds(partition)))

    def bounds(self, partition: Partition) -> tuple[int, int]:
        return self._cluster.bounds(partition, committed=not self._settled)

    def messages(self, partition: Partition, start: int, end: int) -> Iterable[Message]:
        return self._reader.read(partition, start, end) if start < end else ()

    def _wholes(self, partition: Partition, start: int, end: int) -> Iterator[Whole]:
        return filter(None, map(Joiner(start).add, self.messages(partition, start, end)))


def entry_of(whole: Whole) -> tuple[str, bytearray]:
    """A setup entry's name, and its value."""
    return whole.name.partition("@")[0], whole.data


def checkpoint_messages(topic: str, number: int, checkpoint: object) -> Iterator[Outgoing]:
    return split(topic, number, CHECKPOINT, checkpoint)
