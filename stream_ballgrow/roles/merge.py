"""Merges a lane's partitions by time: the next record is that of the one whose head is earliest.

A tie goes to the lower partition. A record that is later than most of those behind it has a wrong
time, and would hold them all up, so it goes at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.records.extract import Parsed

LOOK_AHEAD = 255
"""The records behind a head that vote on its time. One device may send many in a row."""
_END = 2**62, 0


@dataclass(frozen=True)
class Horizon:
    """What the host knows of one partition. It read the ends of all after it had fixed `due`."""

    due: int
    """Records before this offset are to go. Later ones only go ahead of those."""
    at_end: bool
    """It has been read to that end, so nothing that it has yet to give is waited for."""


@dataclass(frozen=True)
class _Queue:
    parsed: Parsed
    sent: Ints
    """For each accepted record, its message's time."""

    def times(self, count: int) -> Ints:
        own = self.parsed.batch.times[:count]
        return np.where(own == NO_TIME, self.sent[:count], own)


class Merge:
    """Holds what has been read and not yet taken. A restore reads that again."""

    def __init__(self) -> None:
        self._queues: dict[int, _Queue] = {}

    def __bool__(self) -> bool:
        return bool(self._queues)

    @property
    def first_sent(self) -> int:
        return min((int(x.sent[0]) for x in self._queues.values() if len(x.sent)), default=0)

    def size(self, partition: int) -> int:
        return self._queues[partition].parsed.count if partition in self._queues else 0

    def head(self, partition: int) -> tuple[int, int] | None:
        """The offset and row of the first record that it holds."""
        if (queue := self._queues.get(partition)) is None:
            return None
        parsed = queue.parsed
        places = [*parsed.batch.places[:1, 1:].tolist(), *parsed.skips[:1, 1:].tolist()]
        offset, row = min(places + [[one.offset, one.row] for one in parsed.rejects[:1]])
        return offset, row

    def add(self, partition: int, parsed: Parsed, sent: Ints) -> None:
        """A partition's next records. One with no time goes by its message's, in `sent`."""
        if old := self._queues.get(partition):
            parsed, sent = Parsed.join([old.parsed, parsed]), np.append(old.sent, sent)
        if parsed.count:
            self._queues[partition] = _Queue(parsed, sent)

    def take(self, horizons: Mapping[int, Horizon], most: int, enough: int) -> Parsed | None:
        """Up to `most` records in time order, with the rejects and skips among them.

        `horizons` has all of the lane's partitions. One of which `enough` is held may get no more,
        so its records vote as they are.
        """
        numbers = sorted(self._queues)
        if len(horizons) > 1:
            owners = self._owners(numbers, horizons, most, enough)
            counts = np.bincount(owners, minlength=len(numbers)).tolist()
        else:
            counts = [most] * len(numbers)
        parts = [self._pop(*one) for one in zip(numbers, counts, strict=True)]
        if not any(part.count for part in parts):
            return None
        parsed = Parsed.join(parts)
        if np.count_nonzero(counts) < 2:
            return parsed
        rows = np.empty(len(owners), np.int64)
        rows[np.argsort(owners, kind="stable")] = np.arange(len(owners))
        return replace(parsed, batch=parsed.batch.take(rows))

    def _owners(
        self, numbers: list[int], horizons: Mapping[int, Horizon], most: int, enough: int
    ) -> Ints:
        """For each record that can go, in order, where its partition is in `numbers`."""
        queues = [self._queues[number] for number in numbers]
        sure = {x: 0 for x, horizon in horizons.items() if not horizon.at_end}
        for number in sure.keys() & numbers:
            waits = LOOK_AHEAD * (self.size(number) < enough)
            sure[number] = len(self._queues[number].sent) - waits
        if not queues or min(sure.values(), default=1) <= 0:
            return np.zeros(0, np.int64)
        turns = [_turns(queue.times(most + LOOK_AHEAD))[:most] for queue in queues]
        starts = np.cumsum([0, *map(len, turns)])
        order = np.argsort(np.concatenate(turns), kind="stable")
        ranks = np.empty(len(order), np.int64)
        ranks[order] = np.arange(1, len(order) + 1)

        def through(at: int, count: int) -> int:
            """How many records go, if so many of that queue do."""
            return int(ranks[starts[at] + min(count, most) - 1]) if count else 0

        due = max(
            through(at, int(np.searchsorted(queue.parsed.batch.places[:, 1], horizons[x].due)))
            for at, (x, queue) in enumerate(zip(numbers, queues, strict=True))
        )
        count = min(most, due, *(through(at, sure[x]) for at, x in enumerate(numbers) if x in sure))
        return np.searchsorted(starts, order[:count], "right") - 1

    def _pop(self, partition: int, count: int) -> Parsed:
        queue = self._queues.pop(partition)
        places = queue.parsed.batch.places
        head, rest = queue.parsed.cut(
            *(places[count, 1:].tolist() if count < len(places) else _END)
        )
        if rest.count:
            self._queues[partition] = _Queue(rest, queue.sent[count:])
        return head


@kernel
def _turns(times: Ints) -> Ints:
    """When each record goes: the latest time up to it that is believed."""
    if (times[1:] >= times[:-1]).all():
        return times
    turns, latest = np.empty_like(times), NO_TIME
    for i, time in enumerate(times):
        if time > latest:
            voters, behind = times[i + 1 : i + 1 + LOOK_AHEAD], 0
            for j in range(len(voters)):
                behind += voters[j] < time
            latest = latest if 2 * behind > len(voters) else time
        turns[i] = latest
    return turns
