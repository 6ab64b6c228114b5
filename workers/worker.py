"""The worker on Kafka.

Alerts are committed in mid-window, yet a restart must re-read the whole window. So the checkpoint's
offset stays at the start of the oldest unfinished window, beside a count of what was sent.
"""

import logging
import time
from collections import deque
from typing import NamedTuple

from stream_ballgrow.kafka.client.driver import Message, Outgoing
from stream_ballgrow.kafka.shift import Polled, Restore, Shift
from stream_ballgrow.kafka.state.keys import KeyLog
from stream_ballgrow.kafka.state.parts import Joiner, split
from stream_ballgrow.kafka.state.store import Store, checkpoint_messages, reading_state
from stream_ballgrow.model.model import Clustered, Model
from stream_ballgrow.results.scores import resolve_rules
from stream_ballgrow.roles.checkpoints import ShardCheckpoint
from stream_ballgrow.roles.messages import KeyChanges, ScoredBatch, Seal, ShardBatch, Switch, Tick
from stream_ballgrow.roles.state import CoordinatorState
from stream_ballgrow.roles.worker import Reply, ShardProgress, Worker
from stream_ballgrow.settings import Settings
from stream_ballgrow.wire.codec import decode

AHEAD_BYTES = 16 << 20
"""A shard that waits for a model stops reading once it holds this much."""

log = logging.getLogger("ballgrow")


class Held(NamedTuple):
    offset: int
    lane: int
    slot: int
    size: int


class ShardReader:
    """One shard's worker, and where in its partition a replay would have to start."""

    def __init__(
        self, settings: Settings, number: int, saved: ShardCheckpoint, scores: bool
    ) -> None:
        self.worker = Worker(settings, number, saved.progress, scores, journal=True)
        self.settings, self.revision, self.committed = settings, saved.revision, saved.offset
        self.switch: Switch | None = None
        """Once there is one, the shard takes nothing more until it is restored."""
        self.out: list[Reply] = []
        self.arrived: int | None = None
        """When the oldest record that is not yet scored reached Kafka, in milliseconds."""
        self._joiner = Joiner(saved.offset)
        self._held = deque[Held]()

    def add(self, message: Message) -> None:
        if self.switch or not (whole := self._joiner.add(message)):
            return
        received = decode(whole.data, ShardBatch, Seal, Tick, Switch)
        if isinstance(received, Switch):
            self.switch = received
            return
        if not isinstance(received, Tick):  # One that lies among held messages replays anyway.
            self._held.append(Held(whole.offset, received.lane, received.slot, len(whole.data)))
        if isinstance(received, ShardBatch):
            self.arrived = self.arrived or received.arrived
        self.out += self.worker.receive(received)

    def share(self, model: Model) -> None:
        if model.revision == self.revision and not self.switch:
            resolve_rules(self.settings.rule, model.features)
            self.out += self.worker.receive(model)

    def checkpoint(self) -> ShardCheckpoint:
        progress, offset = self.worker.progress, self._joiner.offset
        if self.switch:
            return ShardCheckpoint(progress.after(self.switch), offset, self.switch.revision)
        offset = min([offset, *(held.offset for held in self._still_held())])
        return ShardCheckpoint(progress, offset, self.revision)

    def is_far_ahead(self) -> bool:
        return (
            self.worker.waiting_for_model
            and sum(held.size for held in self._still_held()) > AHEAD_BYTES
        )

    def _still_held(self) -> deque[Held]:
        self._held = deque(held for held in self._held if self.worker.needs(held.lane, held.slot))
        return self._held


class WorkerRole:
    def __init__(self, shift: Shift, scores: bool = False) -> None:
        self._shift, pipeline = shift, shift.pipeline
        self._topics, manifest = pipeline.topics, pipeline.manifest
        store = pipeline.store(shift.reader)
        start = ShardProgress.initial(
            pipeline.at(0).settings, manifest.lanes, bool(manifest.warm_start)
        )
        self._shards, self._keys = {}, KeyLog(pipeline)
        for number in shift.partitions:
            saved = store.checkpoint("progress", number, ShardCheckpoint).value or ShardCheckpoint(
                start
            )
            settings = pipeline.at(saved.revision).settings
            self._shards[number] = ShardReader(settings, number, saved, scores or manifest.scores)
        if scores:
            pipeline.require("scores")
        self._restore_keys(store)

        self._broadcast = self._topics["broadcast"], 0
        with reading_state(self._broadcast[0]):
            # The oldest unfinished window may be `lag` behind the newest model, and is scored by
            # the one `lag` before that.
            needed = 2 * max(shard.settings.lag for shard in self._shards.values())
            models, end = store.latest(self._broadcast, lambda found: len(found) >= needed)
            stored = [decode(whole.data, Model, Clustered) for whole in models.values()]
        warm_start = (manifest.warm_start or CoordinatorState()).with_memory(
            pipeline.at(0).settings
        )
        for model in [*warm_start.for_workers(), *self._with_scorers(stored, store)]:
            self._share(model)
        self._joiner = Joiner(end)
        shift.check_kept(self._offsets())
        shift.reader.assign({self._broadcast: end, **self._offsets()})

    def step(self) -> None:
        shift = self._shift
        polled = shift.poll()
        if polled:
            with shift.metrics.stage("shard"):
                self._take(polled)
        if busy := {
            number: shard
            for number, shard in self._shards.items()
            if shard.switch or any(map(_matters, shard.out))
        }:
            self._commit(busy)
        if any(shard.switch for shard in busy.values()):
            raise Restore
        for number, shard in self._shards.items():
            shard.out = []
            shard.arrived = shard.arrived if shard.worker.waiting_for_model else None
            shift.reader.set_paused((self._topics["shards"], number), shard.is_far_ahead())
        shift.lag = sum(map(shift.reader.lag, self._offsets()))

    def _restore_keys(self, store: Store) -> None:
        started = time.monotonic()
        for number, shard in self._shards.items():
            for rows in self._keys.read(store, number, shard.revision):
                shard.worker.follower.restore(rows)
        tables = [shard.worker.follower.table for shard in self._shards.values()]
        if keys := sum(table.used for table in tables if table):
            seconds = round(time.monotonic() - started, 2)
            log.info("keys restored", extra={"keys": keys, "seconds": seconds})

    def _take(self, polled: Polled) -> None:
        for (topic, number), messages in polled.items():
            with reading_state(topic):
                for message in messages:
                    if topic != self._broadcast[0]:
                        self._shards[number].add(message)
                    elif whole := self._joiner.add(message):
                        self._share(decode(whole.data, Model))

    def _with_scorers(self, models: list[Model | Clustered], store: Store) -> list[Model]:
        """A model of format 1 has only clusters. It gets the scorer of the coordinator's memory."""
        whole = [model for model in models if isinstance(model, Model)]
        if len(whole) == len(models) or (saved := store.coordinator()) is None:
            return whole
        (newest,) = saved.state.with_memory(self._shift.pipeline.settings).for_workers()
        return [m if isinstance(m, Model) else Model.of(m, newest.scorer) for m in models]

    def _share(self, model: Model) -> None:
        for shard in self._shards.values():
            shard.share(model)

    def _commit(self, busy: dict[int, ShardReader]) -> None:
        shift, topics = self._shift, self._topics
        messages: list[Outgoing] = []
        checkpoints = {number: shard.checkpoint() for number, shard in busy.items()}
        for number, shard in busy.items():
            for item in shard.out:
                if isinstance(item, ScoredBatch):
                    messages += [*shift.results(item.alerts), *shift.results(item.publish_scores())]
                elif isinstance(item, KeyChanges):
                    messages += self._keys.messages(item, shard.revision)
                else:
                    messages += split(topics["summaries"], 0, f"shard-{number}", item)
            messages += checkpoint_messages(topics["progress"], number, checkpoints[number])
        shift.commit(
            messages, {(topics["shards"], n): saved.offset for n, saved in checkpoints.items()}
        )
        for number, shard in busy.items():
            shard.committed = checkpoints[number].offset
            for item in shard.out:
                if isinstance(item, ScoredBatch) and item.alerts.count:
                    shift.metrics.count_results(item.alerts)
                    if shard.arrived:
                        shift.metrics.alert_latency.observe(time.time() - shard.arrived / 1000)
        shift.purge(self._offsets() | self._keys.needed_from)

    def _offsets(self) -> dict[tuple[str, int], int]:
        return {
            (self._topics["shards"], number): shard.committed
            for number, shard in self._shards.items()
        }


def _matters(item: Reply) -> bool:
    """A batch with no result needs no transaction: a replay would emit nothing for it either."""
    return not isinstance(item, ScoredBatch) or bool(item.alerts.count) or item.places is not None
