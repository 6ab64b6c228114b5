"""Follows what the other processes of a pipeline commit, as far as a dispatcher needs it."""

from stream_ballgrow.kafka.shift import Polled, Restore, Shift
from stream_ballgrow.kafka.state.parts import Joiner, Whole
from stream_ballgrow.kafka.state.pipeline import CHANGE
from stream_ballgrow.kafka.state.store import entry_of, reading_state
from stream_ballgrow.roles.checkpoints import LaneCheckpoint, ShardCheckpoint
from stream_ballgrow.roles.dispatcher import LaneState
from stream_ballgrow.wire.codec import decode

from .lanes import brought_up


class Peers:
    def __init__(self, shift: Shift, lanes: list[LaneCheckpoint], ends: list[int]) -> None:
        """Keeps the other dispatchers' `lanes` up to date. Their checkpoints follow `ends`."""
        self._pipeline = pipeline = shift.pipeline
        self._topics, self._lanes, store = (
            pipeline.topics,
            lanes,
            pipeline.store(shift.reader, False),
        )
        self.offsets = {(self._topics["setup"], 0): pipeline.setup_end}
        for lane in set(range(len(ends))) - set(shift.partitions):
            self.offsets[self._topics["lanes"], lane] = ends[lane]
        self._shards: dict[int, ShardCheckpoint | None] = {}
        for shard in range(pipeline.settings.shards):
            last = store.checkpoint("progress", shard, ShardCheckpoint)
            self._shards[shard], self.offsets[self._topics["progress"], shard] = (
                last.value,
                last.end,
            )
        self._joiners = {partition: Joiner(offset) for partition, offset in self.offsets.items()}

    @property
    def workers_slot(self) -> int:
        """The earliest slot that some shard has not finished."""
        first, revision = LaneState.initial(self._pipeline.settings).slot, self._pipeline.revision
        return min(
            min(one.progress.slots) if one and one.revision == revision.number else first
            for one in self._shards.values()
        )

    def listen(self, polled: Polled) -> None:
        """Takes their messages out of `polled`."""
        for topic, number in polled.keys() & self._joiners.keys():
            with reading_state(topic):
                joiner = self._joiners[topic, number]
                for whole in filter(None, map(joiner.add, polled.pop((topic, number)))):
                    self._hear(topic, number, whole)

    def _hear(self, topic: str, number: int, whole: Whole) -> None:
        if topic == self._topics["progress"]:
            self._shards[number] = decode(whole.data, ShardCheckpoint)
        elif topic == self._topics["lanes"]:
            self._lanes[number] = brought_up(decode(whole.data, LaneCheckpoint), self._pipeline)
        # Only the next revision counts, and only whole: a killed command can leave a part behind.
        elif entry_of(whole)[0] == f"{CHANGE}-{self._pipeline.newest.number + 1}":
            raise Restore
