"""Each shard's log of changes to its keys. A worker writes it in step with its checkpoint."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.driver import Outgoing, Partition
from stream_ballgrow.kafka.client.writing import Writer
from stream_ballgrow.kafka.state.parts import split
from stream_ballgrow.kafka.state.pipeline import Pipeline
from stream_ballgrow.kafka.state.store import Store, reading_state
from stream_ballgrow.kafka.state.topics import Topics
from stream_ballgrow.roles.messages import KeyChanges
from stream_ballgrow.series.table import KeyRows
from stream_ballgrow.wire.codec import decode

START, CHANGES = "start", "changes"


class KeyLog:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._cluster = pipeline, pipeline.cluster
        self._topic = pipeline.topics["keys"]
        self._sweeps: dict[Partition, int] = {}
        self.needed_from: dict[Partition, int] = {}
        """Once the messages so far are committed, those before these offsets can go."""

    def read(self, store: Store, shard: int, revision: int) -> Iterator[KeyRows]:
        """In the order in which they rebuild the shard's table, with that revision's features."""
        # A pipeline of format 1 has no such topic until its dispatcher is upgraded.
        for changes in self._stored(store, shard) if self._cluster.describe([self._topic]) else ():
            if changes.revision > revision:
                return
            rows = changes.entry.rows
            for transition in self._pipeline.transitions(changes.revision, revision):
                rows = transition.keys(rows)
            yield rows

    def _stored(self, store: Store, shard: int) -> Iterator[KeyChanges]:
        start, may_start = None, bool(self._pipeline.manifest.warm_start)
        with reading_state(self._topic):
            for whole in store.log((self._topic, shard)):
                if whole.name == START:
                    # Tries to create the pipeline may each have written one. The last counts.
                    start = whole if may_start else None
                    continue
                for one in filter(None, (start, whole)):
                    yield decode(one.data, KeyChanges)
                start, may_start = None, False
            if start:
                yield decode(start.data, KeyChanges)

    def messages(self, changes: KeyChanges, revision: int) -> Iterator[Outgoing]:
        partition = self._topic, changes.shard
        if changes.entry.begins_sweep:
            self._sweeps |= self._cluster.offsets([partition], "latest")
        if changes.entry.ends_sweep:
            self.needed_from[partition] = self._sweeps[partition]
        return split(*partition, CHANGES, replace(changes, revision=revision))


def write_start(cluster: Cluster, topics: Topics, start: Sequence[KeyChanges]) -> None:
    with Writer(cluster) as writer:
        for changes in start:
            writer.send(split(topics["keys"], changes.shard, START, changes))
