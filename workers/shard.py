"""One shard's worker on Kafka, and where in its topics a restore would have to start.

Alerts are committed in mid-window, yet a restart must re-read the whole window. So the checkpoint's
offset stays at the start of the oldest unfinished window, beside a count of what was sent.
"""

from collections import deque
from typing import NamedTuple

from stream_ballgrow.kafka.client.driver import Message
from stream_ballgrow.kafka.state.keys import KeyLog
from stream_ballgrow.kafka.state.parts import Joiner
from stream_ballgrow.model.model import Model
from stream_ballgrow.roles.checkpoints import ShardCheckpoint
from stream_ballgrow.roles.messages import Seal, ShardBatch, Switch, Tick
from stream_ballgrow.roles.worker import Reply, Worker
from stream_ballgrow.rules import resolve_rules
from stream_ballgrow.settings import Settings
from stream_ballgrow.wire.codec import decode

AHEAD_BYTES = 16 << 20
"""A shard that waits for a model stops reading once it holds this much."""


class Held(NamedTuple):
    offset: int
    lane: int
    slot: int
    size: int


class ShardReader:
    def __init__(
        self, settings: Settings, worker: Worker, keys: KeyLog, saved: ShardCheckpoint
    ) -> None:
        self.worker, self.keys = worker, keys
        self.settings, self.revision, self.committed = settings, saved.revision, saved.offset
        self.committed_slots = saved.progress.slots
        self.switch: Switch | None = None
        self.later: list[Message] = []
        """What came after the switch, for the reader that takes over under the new settings."""
        self.out: list[Reply] = []
        self.arrived: int | None = None
        """When the oldest record that is not yet scored reached Kafka, in milliseconds."""
        self._joiner = Joiner(saved.offset)
        self._held = deque[Held]()

    def add(self, message: Message) -> None:
        if self.switch:
            self.later.append(message)
            return
        if not (whole := self._joiner.add(message)):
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
        if switch := self.switch:
            return ShardCheckpoint(
                progress.after(switch), offset, switch.revision, self.keys.offset
            )
        offset = min([offset, *(held.offset for held in self._still_held())])
        return ShardCheckpoint(progress, offset, self.revision, self.keys.offset)

    def has_moved(self) -> bool:
        """Past a slot, which may have been empty. The dispatcher can be waiting to hear of it."""
        return min(self.worker.progress.slots) > min(self.committed_slots)

    def is_far_ahead(self) -> bool:
        return (
            self.worker.waiting_for_model
            and sum(held.size for held in self._still_held()) > AHEAD_BYTES
        )

    def _still_held(self) -> deque[Held]:
        self._held = deque(held for held in self._held if self.worker.needs(held.lane, held.slot))
        return self._held
