"""The dispatcher on Kafka."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from stream_ballgrow.kafka.client.driver import Outgoing
from stream_ballgrow.kafka.registry import RegistryDown
from stream_ballgrow.kafka.shift import Polled, Restore, Shift
from stream_ballgrow.kafka.state.parts import Joiner, split
from stream_ballgrow.kafka.state.pipeline import CHANGE
from stream_ballgrow.kafka.state.store import checkpoint_messages, entry_of, reading_state
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.extract import Parsed
from stream_ballgrow.records.formats.binary.framing import Schemas
from stream_ballgrow.records.limits import MAX_NEW_FIELDS
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.results.publish import publish_rejects
from stream_ballgrow.roles.checkpoints import LaneCheckpoint
from stream_ballgrow.roles.dispatcher import PART_BITS, Dispatcher
from stream_ballgrow.roles.messages import Seal, ShardBatch, Silence
from stream_ballgrow.wire.codec import decode

from .lanes import brought_up
from .sampling import Sampler
from .source import Source
from .ticker import Ticker

IDLE_SECONDS = 2.0
REGISTRY_PAUSE = 1.0
LEVEL_MESSAGES = 1000
"""With a greater backlog, partitions are read in long turns, and their times are far apart."""
LEAD_WINDOWS = 1
"""A lane further ahead of the slowest than this waits, as workers must hold all that it sends."""
NO_SCHEMA = Schema(features=("none",), carried=(), left_out={})
"""Rejects everything: for messages from which no columns could be chosen."""

log = logging.getLogger("ballgrow")


@dataclass
class Turn:
    """What one transaction will hold."""

    lanes: dict[int, LaneCheckpoint] = field(default_factory=dict)
    fed: set[int] = field(default_factory=set)
    """Lanes that accepted records."""
    messages: list[Outgoing] = field(default_factory=list)
    parsed: list[Parsed] = field(default_factory=list)


class DispatcherRole:
    def __init__(
        self, shift: Shift, schemas: Schemas, lanes: list[LaneCheckpoint], ends: list[int]
    ) -> None:
        self._schemas = schemas
        self._waiting: Polled = {}
        """Messages whose schemas the registry has not given yet."""
        self._shift, self._pipeline = shift, shift.pipeline
        self._topics, self._lanes = shift.pipeline.topics, lanes
        """Every lane's last checkpoint. Other dispatchers' lanes are followed as they commit."""
        self._others = {
            (self._topics["lanes"], lane): Joiner(end)
            for lane, end in enumerate(ends)
            if lane not in shift.partitions
        }
        self._sampler, self._source = Sampler(shift, schemas), Source(shift, lanes, schemas)
        self._heard = dict.fromkeys(shift.partitions, time.monotonic())
        self._accepted = sum(lane.accepted for lane in self._lanes), time.monotonic()
        """Over all lanes, and since when."""
        self._caught_up = False
        others = {partition: joiner.offset for partition, joiner in self._others.items()}
        self._ticker = Ticker(shift) if 0 in shift.partitions else None
        control = self._ticker.offsets if self._ticker else {}
        self._setup = Joiner(shift.pipeline.setup_end)
        setup = {(self._topics["setup"], 0): self._setup.offset}
        shift.reader.assign(self._source.offsets | others | control | setup)

    def step(self) -> None:
        polled, turn = self._waiting or self._source.poll(), Turn()
        if not self._has_schemas(polled, turn):
            return
        self._follow_others(polled)
        if self._ticker:
            self._ticker.listen(polled)
            self._mind_ticks(self._ticker, turn)
        known = self._sampler.schema is not None
        if not known:
            self._heard |= {number % len(self._lanes): time.monotonic() for _, number in polled}
            polled = self._sampler.add(polled)
        if polled:
            with self._shift.metrics.stage("parse"):
                self._dispatch(polled, turn, heard_now=known)
        for lane in self._shift.partitions:
            if not self._hold_back(lane) and lane not in turn.fed:
                self._mind_silence(lane, turn)
            self._follow_parts(lane, turn)
        if 0 in self._shift.partitions:
            self._mind_source(turn)
        if not self._sampler.held:
            for _, number in self._source.advance():
                lane = number % len(self._lanes)
                turn.lanes[lane] = self._lanes[lane]
        if turn.lanes or self._source.expired:
            self._commit(turn)
        self._shift.lag = self._source.lag()
        self._caught_up = self._shift.lag < LEVEL_MESSAGES

    def _follow_others(self, polled: Polled) -> None:
        """Takes the messages of the setup and of other lanes out of `polled`."""
        # Only the next revision counts, and only whole: a killed command can leave a part behind.
        with reading_state(setup := self._topics["setup"]):
            for entry in filter(None, map(self._setup.add, polled.pop((setup, 0), ()))):
                if entry_of(entry)[0] == f"{CHANGE}-{self._pipeline.newest.number + 1}":
                    raise Restore
        for partition, joiner in self._others.items():
            with reading_state(partition[0]):
                for whole in filter(None, map(joiner.add, polled.pop(partition, ()))):
                    lane = decode(whole.data, LaneCheckpoint)
                    self._lanes[partition[1]] = brought_up(lane, self._pipeline)

    def _has_schemas(self, polled: Polled, turn: Turn) -> bool:
        """While the registry is down, hold these messages, read no more, and say so."""
        shift, reason = self._shift, None
        sent = [some for (topic, _), some in polled.items() if topic == self._source.topic]
        try:
            self._schemas.prepare(x for some in sent for m in some for x in (m.key, m.value))
        except RegistryDown as error:
            reason = str(error)
        self._waiting, shift.held_by = polled if reason else {}, reason
        for lane in shift.partitions:
            if self._lanes[lane].held_by != reason:
                turn.lanes[lane] = self._lanes[lane] = replace(self._lanes[lane], held_by=reason)
        if reason is None:
            return True
        if turn.lanes:
            log.warning("waiting for the schema registry", extra={"cause": reason})
            self._commit(turn)
        shift.lag = sum(map(len, sent)) + self._source.lag()
        time.sleep(REGISTRY_PAUSE)
        self._heard = dict.fromkeys(self._heard, time.monotonic())
        return False

    def _dispatch(self, polled: Polled, turn: Turn, heard_now: bool) -> None:
        """Only accepted records end a lane's silence.

        A lane of nothing but heartbeats must count as idle, or every window would wait for it.
        """
        for (_, number), messages in polled.items():
            lane = number % len(self._lanes)
            parts = list(self._source.parse(number, messages, self._sampler.schema or NO_SCHEMA))
            batch, dispatcher = Batch.join([part.batch for part in parts]), self._dispatcher(lane)
            arrived = min(max(messages[0].timestamp, 1), time.time_ns() // 10**6)
            level = self._caught_up or len(self._source.of_lane(lane)) == 1
            self._record(lane, dispatcher, dispatcher.feed(batch, level), turn, arrived)
            if len(batch):
                turn.fed.add(lane)
                if self._ticker:
                    self._ticker.hear(batch.times, level and not self._others)
                if heard_now:
                    self._heard[lane] = time.monotonic()
            turn.parsed += parts
            old = turn.lanes[lane]
            turn.lanes[lane] = self._lanes[lane] = replace(
                old,
                idle=old.idle and not len(batch),
                accepted=old.accepted + len(batch),
                rejected=old.rejected + sum(len(part.rejects) for part in parts),
                skipped=old.skipped + sum(part.skipped for part in parts),
                new_fields=self._with_new_fields(old.new_fields, parts),
            )

    def _follow_parts(self, lane: int, turn: Turn) -> None:
        """Split the time window where another lane has. A part ends only once all lanes seal it."""
        own = self._lanes[lane].state.slot
        slots = [other.state.slot for other in self._lanes]
        if (slot := max(s for s in slots if s >> PART_BITS == own >> PART_BITS)) > own:
            dispatcher = self._dispatcher(lane)
            self._record(lane, dispatcher, dispatcher.advance(slot), turn)

    def _hold_back(self, lane: int) -> bool:
        slots = [checkpoint.state.clock for checkpoint in self._lanes]
        ahead = len(slots) > 1 and slots[lane] > min(slots) + LEAD_WINDOWS
        for partition in self._source.of_lane(lane):
            self._shift.reader.set_paused(partition, ahead)
        return ahead

    def _mind_silence(self, lane: int, turn: Turn) -> None:
        """Close a quiet window on time, and let an idle lane follow the busy ones."""
        silence, saved = time.monotonic() - self._heard[lane], self._lanes[lane]
        dispatcher = self._dispatcher(lane)
        messages = dispatcher.quiet_for(silence)
        idle = saved.idle or (len(self._lanes) > 1 and silence > IDLE_SECONDS)
        if idle:
            others = [other for number, other in enumerate(self._lanes) if number != lane]
            busy = [other.state.slot for other in others if not other.idle]
            messages += dispatcher.advance(
                min(busy) if busy else max(other.state.slot for other in others)
            )
        if self._sampler.held or not (messages or idle != saved.idle):
            return
        if lane in turn.lanes or self._source.is_drained(self._source.of_lane(lane)):
            self._lanes[lane] = replace(saved, idle=idle)
            self._record(lane, dispatcher, messages, turn)

    def _mind_source(self, turn: Turn) -> None:
        """Tell the coordinator when no lane has accepted a record for long, and when one has."""
        settings, saved, now = self._pipeline.settings, self._lanes[0], time.monotonic()
        accepted, (before, since) = sum(lane.accepted for lane in self._lanes), self._accepted
        lasts = [lane.state.last for lane in self._lanes if lane.state.last]
        last = max(lasts, key=lambda one: int(one.times[0]), default=None)
        if accepted != before:
            self._accepted = accepted, now
        if last is None or self._sampler.schema is None:
            return
        if accepted != saved.quiet.accepted:
            quiet = saved.quiet.heard(accepted, now - since, int(last.times[0]))
        elif saved.quiet.is_due(now - since, settings) and self._is_drained():
            quiet = saved.quiet.stopped()
        else:
            return
        self._lanes[0] = replace(saved, quiet=quiet)
        if quiet.number != saved.quiet.number:
            message = Silence(quiet.number, self._sampler.schema.features, last)
            turn.messages += split(self._topics["summaries"], 0, "silence", message)
        if quiet.number != saved.quiet.number or 0 in turn.lanes:
            turn.lanes[0] = self._lanes[0]

    def _mind_ticks(self, ticker: Ticker, turn: Turn) -> None:
        """Before this turn's records, so that new feedback holds for them."""
        if self._sampler.schema and (tick := ticker.tick(self._lanes, self._sampler.schema)):
            turn.lanes[0] = self._lanes[0] = replace(self._lanes[0], ticks=tick.number)
            for shard in range(self._pipeline.settings.shards):
                turn.messages += split(self._topics["shards"], shard, "tick", tick)

    def _is_drained(self) -> bool:
        """A lane whose dispatcher is down or behind is not idle, and says nothing of the source."""
        others_idle = all(lane.idle for lane in self._lanes[1:])
        return others_idle and self._source.is_drained(self._source.of_lane(0))

    def _dispatcher(self, lane: int) -> Dispatcher:
        features = (self._sampler.schema or NO_SCHEMA).features
        return Dispatcher(
            self._pipeline.settings, features, lane, len(self._lanes), self._lanes[lane].state
        )

    def _record(
        self,
        lane: int,
        dispatcher: Dispatcher,
        messages: Sequence[ShardBatch | Seal],
        turn: Turn,
        arrived: int = 0,
    ) -> None:
        turn.lanes[lane] = self._lanes[lane] = replace(self._lanes[lane], state=dispatcher.state)
        for message in messages:
            sent = replace(message, arrived=arrived) if isinstance(message, ShardBatch) else message
            turn.messages += split(self._topics["shards"], message.shard, f"lane-{lane}", sent)

    def _with_new_fields(self, known: tuple[str, ...], parts: list[Parsed]) -> tuple[str, ...]:
        found = [name for part in parts for name in part.new_fields if self._sampler.schema]
        fields = tuple(dict.fromkeys([*known, *found]))[:MAX_NEW_FIELDS]
        for name in fields[len(known) :]:
            log.warning(
                "a numeric field is not a feature, as the first records lacked it",
                extra={"field": name},
            )
        return fields

    def _commit(self, turn: Turn) -> None:
        shift, source = self._shift, self._source
        source.check_topic()
        for reject, count in source.expired:
            old = self._lanes[lane := reject.partition % len(self._lanes)]
            turn.lanes[lane] = self._lanes[lane] = replace(old, expired=old.expired + count)
        rejects = [reject for reject, _ in source.expired]
        rejects += [reject for part in turn.parsed for reject in part.rejects]
        messages = [*turn.messages, *shift.results(publish_rejects(rejects))]
        for lane, checkpoint in turn.lanes.items():
            offsets = {
                partition[1]: source.offsets[partition] for partition in source.of_lane(lane)
            }
            messages += checkpoint_messages(
                self._topics["lanes"],
                lane,
                replace(checkpoint, offsets=offsets, topic_ids=source.ids),
            )
        shift.commit(messages, source.offsets)
        shift.metrics.expired.inc(sum(count for _, count in source.expired))
        source.expired = []
        for part in turn.parsed:
            shift.metrics.count_records(part)
        shift.metrics.new_fields.set(
            len({name for lane in self._lanes for name in lane.new_fields})
        )
