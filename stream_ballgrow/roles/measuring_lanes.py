"""Lanes of raw events. Each reduces its own, and its checkpoint holds its open buckets.

The first lane reads the others' checkpoints, closes the buckets that all have passed, and puts
their records in windows. The others then drop those buckets. So only partial buckets travel.
"""

from dataclasses import replace

from stream_ballgrow.measures.closing import Closed, close, due, is_replayed, replay
from stream_ballgrow.measures.gathering import Gathered
from stream_ballgrow.measures.plan import Plan
from stream_ballgrow.records.extract import Parsed
from stream_ballgrow.roles.checkpoints import LaneCheckpoint
from stream_ballgrow.roles.lanes import IDLE_SECONDS, Drained, Lanes, ReadLanes
from stream_ballgrow.roles.messages import Seal, ShardBatch, Silence

MOST_HELD = 100_000
"""A lane that is ahead of the others waits once its buckets have so many entries."""


class MeasuringLanes(Lanes):
    def __init__(self, plan: Plan, saved: list[LaneCheckpoint]) -> None:
        super().__init__(plan.settings, saved)
        self._plan = plan
        self._quiet_since: dict[int, int | None] = {}

    @property
    def windowed(self) -> list[LaneCheckpoint]:
        return self.saved[:1]

    def feed(self, lane: int, parsed: Parsed) -> list[ShardBatch | Seal]:
        gathered, rest = self._gathered(lane), parsed.batch
        while len(rest):
            self._quiet_since.pop(lane, None)
            gathered, rest = gathered.add(rest, self._closed.first_open, self._plan)
        self.put(lane, replace(self._counted(lane, parsed), gathered=gathered))
        return []

    def is_ahead(self, lane: int) -> bool:
        own = self._gathered(lane)
        held = sum(part.size for part in own.parts)
        return own.reached > self._closed.first_open + 1 and held > MOST_HELD

    def follow_parts(self, lane: int) -> list[Seal]:
        if (old := self.saved[lane]).gathered and (own := self._gathered(lane)) is not old.gathered:
            self.put(lane, replace(old, gathered=own))
        return []

    def quiet_for(self, lane: int, seconds: float, drained: Drained) -> list[ShardBatch | Seal]:
        if seconds > IDLE_SECONDS:
            old, own = self.saved[lane], self._gathered(lane)
            since = self._quiet_since.setdefault(lane, own.quiet_since(self._plan))
            moved = own if since is None else own.at(since + int(1e9 * seconds), self._plan)
            if (moved is not own or not old.idle) and drained():
                self.put(lane, replace(old, gathered=moved, idle=True))
        return []

    def collect(self, seconds: float, read: ReadLanes) -> list[ShardBatch | Seal]:
        old, plan, dispatcher = self._closed, self._plan, self._dispatcher(0)
        lanes = [self._gathered(n) for n in range(len(self.saved))]
        busy = [n for n, one in enumerate(self.saved) if not one.idle]
        ready = due(lanes, busy) > old.first_open or is_replayed(lanes, busy)
        if ready and len(busy) < len(lanes):
            # An idle lane may have events that its dispatcher has not read yet.
            busy = sorted({*busy} | ({*range(len(lanes))} - read()))
        if is_replayed(lanes, busy):
            closed, batch = replay(old, lanes, busy, plan)
        elif (until := due(lanes, busy)) > old.first_open:
            closed, batch = close(old, lanes, until, plan)
        else:
            closed, batch = old, None
        messages = dispatcher.feed(batch) if batch else []
        if not (busy or batch) and self._settings.window_records():
            messages = dispatcher.quiet_for(seconds)
        if messages or closed is not old:
            self.put(0, replace(self.saved[0], state=dispatcher.state, closed=closed))
        return messages

    def mind_source(self, seconds: float, drained: Drained) -> Silence | None:
        """Empty buckets tell of a silence already."""
        told = self._plan.has_empty_buckets and not self._settings.silence
        return super().mind_source(seconds, lambda: not told and drained())

    @property
    def _closed(self) -> Closed:
        return self.saved[0].closed or Closed()

    def _gathered(self, lane: int) -> Gathered:
        return self._closed.follower(self.saved[lane].gathered or Gathered(), self._plan)
