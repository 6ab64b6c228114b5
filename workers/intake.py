"""Reads the source, and gives each lane's records in time order, a transaction at a time."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.kafka.client.driver import Message, Partition
from stream_ballgrow.kafka.outer import message_keys, named_in, outer_columns
from stream_ballgrow.kafka.shift import POLL_SECONDS, Polled, Shift
from stream_ballgrow.records.extract import Parsed, extract
from stream_ballgrow.records.formats.binary.framing import Schemas
from stream_ballgrow.records.formats.messages import decode_messages
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.roles.checkpoints import LaneCheckpoint
from stream_ballgrow.roles.merge import LOOK_AHEAD, Horizon, Merge

from .source import Source

LINGER_SECONDS = 0.1
"""How long to collect messages for one transaction. Longer is cheaper, and delays alerts."""
BATCH_MESSAGES = 20_000
BATCH_BYTES = 8 << 20
BATCH_VALUES = 2_000_000
"""A small Arrow message can hold a million records, so a poll is also bounded by decoded values."""
FIRST_MESSAGES, GROWTH = 8, 8
HELD_BATCHES = 8
"""The partitions share room for so many transactions. One with twice its share is paused."""


class Intake:
    def __init__(
        self, shift: Shift, source: Source, schemas: Schemas, lanes: list[LaneCheckpoint]
    ) -> None:
        self._shift, self._source, self._schemas = shift, source, schemas
        self._merges = {lane: Merge(lanes[lane].clocks) for lane in shift.partitions}
        self._merge_of = {
            x: self._merges[lane] for lane in self._merges for x in source.of_lane(lane)
        }
        self._read = {partition: offset for partition, (offset, _) in source.starts.items()}
        """All before these offsets has been parsed."""
        self._due, self._ends = dict(self._read), dict(self._read)
        self._paused: set[Partition] = set()
        self._most, self._fitting, self._rows = FIRST_MESSAGES, float(BATCH_MESSAGES), 1.0
        """Messages for the next poll and for a transaction, and records in a message."""
        self._more = False
        """The last records that were taken left others ready to go."""

    def place(self, partition: Partition) -> tuple[int, int]:
        """The offset and the row of the first record that has not been taken."""
        head = self._merge_of[partition].head(partition[1])
        return head or max((self._read[partition], 0), self._source.starts[partition])

    def lag(self) -> int:
        return self._unread() + sum(at - self.place(x)[0] for x, at in self._read.items())

    def clocks(self, lane: int) -> dict[int, int]:
        return dict(self._merges[lane].clocks)

    def holds(self, lane: int) -> bool:
        return bool(self._merges[lane])

    def arrived(self, lane: int) -> int:
        """When the oldest record that the lane holds reached Kafka, in milliseconds since 1970."""
        return min(max(self._merges[lane].first_sent // 10**6, 1), time.time_ns() // 10**6)

    def is_drained(self, lane: int) -> bool:
        """Asks the broker. Silence proves nothing, as a broker that is down is silent too."""
        return not self.holds(lane) and all(
            self._read[partition] >= end for partition, end in self._source.ends(lane).items()
        )

    def poll(self) -> Polled:
        """Of all that the shift's reader is assigned."""
        self._source.check_now_and_then()
        polled: Polled = defaultdict(list)
        share, linger, self._more = self._share(), LINGER_SECONDS * (not self._more), False
        for partition in [x for x in self._paused if self._held(x) < share]:
            self._set_paused(partition, False)
        count, size, due = 0, 0, time.monotonic() + min(POLL_SECONDS, linger)
        while count < self._most and size < BATCH_BYTES and self._shift.room:
            late, most = time.monotonic() >= due, min(self._most - count, share / self._rows)
            more = self._shift.poll(max(due - time.monotonic(), 0), math.ceil(most))
            if more and not polled:
                due = time.monotonic() + linger
            for partition, messages in more.items():
                polled[partition] += messages
                count += len(messages)
                size += sum([len(message.value or b"") for message in messages])
                waiting = len(polled[partition]) * self._rows
                if partition in self._read and self._held(partition) + waiting >= 2 * share:
                    self._set_paused(partition, True)
            # With a backlog, read on past the deadline: larger transactions catch up sooner.
            if late and not (more and self._unread() > BATCH_MESSAGES):
                break
        if polled.keys() & self._read.keys():  # `add` lowers it again if need be.
            self._most = min(GROWTH * self._most, BATCH_MESSAGES)
        self._shift.taken = 0
        return polled

    def add(self, polled: Polled, schema: Schema) -> None:
        """`polled` must be all of the source that has been polled since the last call."""
        count = size = records = 0
        for partition, messages in polled.items():
            offsets = np.array([message.offset for message in messages])
            stamps = np.array([message.timestamp for message in messages])
            sent = np.where(stamps < 0, time.time_ns(), np.minimum(stamps, 9 * 10**12) * 10**6)
            parsed = Parsed.join(list(self._parse(partition[1], messages, offsets, sent, schema)))
            count, records = count + len(messages), records + parsed.count
            size += sum([len(message.value or b"") for message in messages])
            if (start := self._source.starts[partition])[1] and offsets[0] == start[0]:
                parsed = parsed.cut(*start)[1]
            own = np.searchsorted(offsets, parsed.batch.places[:, 1])
            self._merge_of[partition].add(partition[1], parsed, sent[own])
        if count:
            by_values = BATCH_VALUES * count / (records * len(schema.wanted))
            self._most = min(max(int(by_values), 1), self._most)
            self._fitting = min(BATCH_MESSAGES, by_values, BATCH_BYTES * count / max(size, 1))
            self._rows = records / count
        # Positions also pass transaction markers.
        self._read = {x: max(at, self._shift.reader.position(x)) for x, at in self._read.items()}

    def take(self, lane: int) -> Parsed | None:
        """The lane's next records, if they fit into this step's transaction."""
        merge, partitions = self._merges[lane], self._source.of_lane(lane)
        room = min(math.ceil(self._fitting) - self._shift.taken, self._shift.room)
        if not merge or room <= 0:
            self._more |= bool(merge)
            return None
        if len(partitions) > 1 and self._is_met(partitions):
            self._look_ahead(lane)
        horizons = {x[1]: Horizon(self._due[x], self._read[x] >= self._ends[x]) for x in partitions}
        parsed = merge.take(horizons, most := math.ceil(room * self._rows), self._share())
        at_ends = all(horizon.at_end for horizon in horizons.values())
        if len(partitions) > 1 and merge and (at_ends or self._is_met(partitions)):
            self._look_ahead(lane)
        if parsed:
            self._shift.taken += math.ceil(parsed.count / self._rows)
            self._more |= len(parsed.batch) == most and bool(merge)
        return parsed

    def _is_met(self, partitions: list[Partition]) -> bool:
        return all(self.place(x)[0] >= self._due[x] for x in partitions)

    def _look_ahead(self, lane: int) -> None:
        """What is known to exist now becomes due, and only then are the ends asked for. So whatever
        was written before a record that is due, to any partition, lies before those ends."""
        self._due |= {x: max(self._ends[x], self._read[x]) for x in self._source.of_lane(lane)}
        self._ends |= self._source.ends(lane)

    def _share(self) -> int:
        """In records."""
        batches = min(HELD_BATCHES / len(self._read), 1)
        return max(int(batches * self._fitting * self._rows), 2 * LOOK_AHEAD)

    def _held(self, partition: Partition) -> int:
        return self._merge_of[partition].size(partition[1])

    def _unread(self) -> int:
        return sum(map(self._shift.reader.lag, self._read))

    def _set_paused(self, partition: Partition, paused: bool) -> None:
        self._shift.reader.set_paused(partition, paused)
        (self._paused.add if paused else self._paused.discard)(partition)

    def _parse(
        self, number: int, messages: list[Message], offsets: Ints, sent: Ints, schema: Schema
    ) -> Iterator[Parsed]:
        pipeline = self._shift.pipeline
        outer = outer_columns(messages, named_in(pipeline.columns), self._schemas)
        keys = message_keys(messages, self._schemas)
        for decoded in decode_messages([m.value for m in messages], schema, self._schemas):
            places = np.column_stack(
                [np.full(len(decoded.row), number), offsets[decoded.message], decoded.row]
            )
            arrivals = sent[decoded.message] if pipeline.settings.timed_option else None
            yield extract(decoded.with_columns(outer, keys), schema, places, arrivals)
