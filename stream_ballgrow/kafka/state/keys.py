"""A shard's journal of its keys, in Kafka. A worker writes it in step with its checkpoint."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.driver import Outgoing
from stream_ballgrow.kafka.client.failures import Unavailable
from stream_ballgrow.kafka.client.writing import Writer
from stream_ballgrow.kafka.state.parts import Joiner, Whole, split
from stream_ballgrow.kafka.state.pipeline import Pipeline
from stream_ballgrow.kafka.state.store import Store, reading_state
from stream_ballgrow.kafka.state.topics import Topics
from stream_ballgrow.roles.checkpoints import ShardCheckpoint
from stream_ballgrow.roles.messages import KeyChanges
from stream_ballgrow.series.follower import Follower
from stream_ballgrow.wire.codec import decode

T = TypeVar("T")
START, CHANGES = "start", "changes"


class KeyLog:
    def __init__(self, pipeline: Pipeline, shard: int, offset: int) -> None:
        self._pipeline, self.partition = pipeline, (pipeline.topics["keys"], shard)
        self.offset = offset
        """Once the messages so far are committed, a restore can start here."""
        self._starts = deque[tuple[int, int]]()
        """From there on, each entry's window, and an offset that is no later than its own."""

    def read(
        self, store: Store, tell: Callable[[float], None] = lambda _: None
    ) -> Iterator[KeyChanges]:
        """The entries that are needed. `tell` hears what share of them has been read."""
        # A pipeline of format 1 has no such topic until its dispatcher is upgraded.
        if not self._pipeline.cluster.describe([self.partition[0]]):
            return
        with reading_state(self.partition[0]):
            for whole in self._counted(self._wholes(store, tell)):
                changes = decode(whole.data, KeyChanges)
                self._starts.append((changes.window, whole.offset))
                yield changes

    def restore(
        self, store: Store, revision: int, tell: Callable[[float], None] = lambda _: None
    ) -> Follower:
        """With the shard's keys, under that revision's features."""
        pipeline, at = self._pipeline, 0
        most = {"max_keys": pipeline.at(revision).settings.max_keys}
        follower = Follower(pipeline.at(0).settings.model_copy(update=most), journal=True)

        def bring_up(to: int) -> int:
            # Records are replayed under the `--adopt` that they were judged by.
            for transition in pipeline.transitions(at, to):
                follower.revise(transition.after.model_copy(update=most), transition.columns)
            return to

        for changes in self.read(store, tell):
            if changes.revision > revision:
                break
            at = bring_up(changes.revision)
            follower.replay(changes.entry, changes.window)
        bring_up(revision)
        return follower

    def messages(self, entries: Sequence[KeyChanges], revision: int) -> Iterator[Outgoing]:
        """For one transaction."""
        if entries:
            (end,) = self._pipeline.cluster.offsets([self.partition], "latest").values()
            self._starts += [(changes.window, end) for changes in entries]
            while self._starts[0][0] < entries[-1].oldest:
                self._starts.popleft()
            self.offset = self._starts[0][1]
        for changes in entries:
            yield from split(*self.partition, CHANGES, replace(changes, revision=revision))

    def _wholes(self, store: Store, tell: Callable[[float], None]) -> Iterator[Whole]:
        first, end = store.bounds(self.partition)
        joiner = Joiner(first := max(first, self.offset))
        for message in store.messages(self.partition, first, end):
            tell((message.offset - first) / (end - first))
            yield from filter(None, [joiner.add(message)])

    def _counted(self, wholes: Iterator[Whole]) -> Iterator[Whole]:
        """Tries to create the pipeline may each have written a start. The last one counts."""
        start, may_start = None, bool(self._pipeline.manifest.warm_start)
        for whole in wholes:
            if whole.name == START:
                start = whole if may_start else None
            else:
                yield from filter(None, (start, whole))
                start, may_start = None, False
        yield from filter(None, [start])


def read_keys(pipeline: Pipeline, store: Store, shard: int, revision: int) -> Follower:
    """For a process that only reads."""
    return _beside_worker(pipeline, store, shard, lambda log: log.restore(store, revision))


def read_names(pipeline: Pipeline, store: Store, shard: int) -> set[str]:
    """Of the shard's keys, and of some that have given up their place. Nothing is replayed."""

    def names(log: KeyLog) -> set[str]:
        found = set[str]()
        for changes in log.read(store):
            found.update(changes.entry.rows.names, *(one.names for one in changes.entry.replays))
        return found

    return _beside_worker(pipeline, store, shard, names)


def _beside_worker(pipeline: Pipeline, store: Store, shard: int, use: Callable[[KeyLog], T]) -> T:
    """A worker may delete the log's start while it is being read. Then start further on."""

    def start() -> int:
        saved = store.checkpoint("progress", shard, ShardCheckpoint).value
        return saved.keys_offset if saved else 0

    while True:
        log = KeyLog(pipeline, shard, start())
        try:
            return use(log)
        except Unavailable:
            if start() == log.offset:
                raise


def write_start(cluster: Cluster, topics: Topics, start: Sequence[KeyChanges]) -> None:
    with Writer(cluster) as writer:
        for changes in start:
            writer.send(split(topics["keys"], changes.shard, START, changes))
