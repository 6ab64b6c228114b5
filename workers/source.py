"""The dispatcher's view of the source topic."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.driver import Message, Partition
from stream_ballgrow.kafka.client.failures import Unavailable
from stream_ballgrow.kafka.outer import message_keys, named_in, outer_columns
from stream_ballgrow.kafka.shift import POLL_SECONDS, Polled, Shift
from stream_ballgrow.records.extract import Parsed, extract
from stream_ballgrow.records.formats.binary.framing import Schemas
from stream_ballgrow.records.formats.messages import decode_messages
from stream_ballgrow.records.rejects import Cause, Reject
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.roles.checkpoints import LaneCheckpoint

LINGER_SECONDS = 0.1
"""How long to collect messages for one transaction. Longer is cheaper, and delays alerts."""
BATCH_MESSAGES = 20_000
BATCH_BYTES = 8 << 20
BATCH_VALUES = 2_000_000
"""A small Arrow message can hold a million records, so a poll is also bounded by decoded values."""
FIRST_MESSAGES, GROWTH = 8, 8
CHECK_SECONDS = 3
START_ANEW = (
    "To read it from its start with all that was learned, run `ballgrow export --out DIR`, and "
    "start a pipeline with another --name and --warm-start DIR."
)

log = logging.getLogger("ballgrow")


class Source:
    """The source partitions of this shift's lanes: partition p belongs to lane p % lanes."""

    def __init__(self, shift: Shift, lanes: list[LaneCheckpoint], schemas: Schemas) -> None:
        self._schemas = schemas
        self._shift, manifest = shift, shift.pipeline.manifest
        self.topic, self._lanes = manifest.source, manifest.lanes
        self.ids = next((lane.topic_ids for lane in lanes if lane.topic_ids), manifest.topic_ids)
        self._count = 0
        self.check_topic()
        self.partitions = [
            (self.topic, p) for p in range(self._count) if p % self._lanes in shift.partitions
        ]
        wanted = manifest.start_offsets | {
            p: at for lane in lanes for p, at in lane.offsets.items()
        }
        firsts = shift.pipeline.cluster.offsets(self.partitions, "earliest")
        ends = shift.pipeline.cluster.offsets(self.partitions, "latest", committed=False)
        self._most = FIRST_MESSAGES
        self.offsets: dict[Partition, int] = {}
        self.expired: list[tuple[Reject, int]] = []
        """Each run of messages that retention took before they were read, and its length."""
        for partition in self.partitions:
            first, offset = firsts[partition], wanted.get(partition[1], 0)
            if offset > ends[partition]:
                raise InputError(
                    f"Partition {partition[1]} of {self.topic} ends at {ends[partition]}, but this "
                    f"pipeline has read to {offset}. If the topic was made anew: {START_ANEW}"
                )
            if offset < first:
                reason = f"the source deleted offsets {offset} to {first - 1} before they were read"
                log.error(reason, extra={"partition": partition[1]})
                reject = Reject(partition[1], offset, 0, reason, "", None, Cause.EXPIRED)
                self.expired.append((reject, first - offset))
            self.offsets[partition] = max(offset, first)

    def of_lane(self, lane: int) -> list[Partition]:
        return [partition for partition in self.partitions if partition[1] % self._lanes == lane]

    def poll(self) -> Polled:
        if time.monotonic() > self._checked + CHECK_SECONDS:
            self.check_topic()
        polled: Polled = defaultdict(list)
        count, size, due = 0, 0, time.monotonic() + POLL_SECONDS
        while count < self._most and size < BATCH_BYTES and self._shift.room:
            late = time.monotonic() >= due
            more = self._shift.poll(max(due - time.monotonic(), 0), self._most - count)
            if more and not polled:
                due = time.monotonic() + LINGER_SECONDS
            for partition, messages in more.items():
                polled[partition] += messages
                count += len(messages)
                size += sum([len(message.value or b"") for message in messages])
            # With a backlog, read on past the deadline: larger transactions catch up sooner.
            if late and not (more and self.lag() > BATCH_MESSAGES):
                break
        if polled:  # `parse` lowers it again if need be.
            self._most = min(GROWTH * self._most, BATCH_MESSAGES)
        return polled

    def advance(self) -> list[Partition]:
        """Count all that was polled as read, transaction markers too. Returns what moved."""
        positions = {
            partition: self._shift.reader.position(partition) for partition in self.partitions
        }
        moved = [partition for partition, at in positions.items() if at > self.offsets[partition]]
        self.offsets |= {partition: positions[partition] for partition in moved}
        return moved

    def lag(self) -> int:
        return sum(map(self._shift.reader.lag, self.partitions))

    def is_drained(self, partitions: list[Partition]) -> bool:
        """Asks the broker. Silence proves nothing, as a broker that is down is silent too."""
        ends = self._shift.pipeline.cluster.offsets(partitions, "latest")
        return all(self._shift.reader.position(partition) >= end for partition, end in ends.items())

    def parse(self, number: int, messages: list[Message], schema: Schema) -> Iterator[Parsed]:
        offsets = np.array([message.offset for message in messages])
        arrivals = None
        if self._shift.pipeline.settings.timed_option:
            stamps = np.array([message.timestamp for message in messages])
            arrivals = np.where(stamps < 0, time.time_ns(), np.minimum(stamps, 9 * 10**12) * 10**6)
        values = 0
        outer = outer_columns(messages, named_in(self._shift.pipeline.columns), self._schemas)
        keys = message_keys(messages, self._schemas)
        for decoded in decode_messages([m.value for m in messages], schema, self._schemas):
            values += len(decoded.row) * len(schema.wanted)
            places = np.column_stack(
                [np.full(len(decoded.row), number), offsets[decoded.message], decoded.row]
            )
            yield extract(
                decoded.with_columns(outer, keys),
                schema,
                places,
                None if arrivals is None else arrivals[decoded.message],
            )
        self._most = min(max(BATCH_VALUES * len(messages) // values, 1), self._most)

    def check_topic(self) -> None:
        """Call it between reading and committing. A topic's id is never used again, so if that is
        still the same, what was read is not from another topic of this name."""
        topics = self._shift.pipeline.topics
        described = self._shift.pipeline.cluster.describe([topics["setup"], self.topic])
        if (found := described.get(self.topic)) is None:
            raise Unavailable(f"The source topic {self.topic} is gone")
        # If the pipeline's own topics are new as well, all were copied here with their offsets.
        ids = topics.ids(described, self.topic) or self.ids
        if ids[:1] == self.ids[:1] and ids != self.ids:
            raise InputError(
                f"The source topic {self.topic} was deleted and made again, so this pipeline's "
                f"offsets and the ids of its results are of no use for it. {START_ANEW}"
            )
        if self._count not in (0, found.partitions):
            raise Unavailable(f"{self.topic} has new partitions")
        self.ids, self._count, self._checked = ids, found.partitions, time.monotonic()
