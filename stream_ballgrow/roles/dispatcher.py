"""The dispatcher: cuts one lane's records into windows, and spreads them over the shards."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.errors import InputError
from stream_ballgrow.records.batch import NO_TIME, Batch
from stream_ballgrow.roles.messages import Seal, ShardBatch
from stream_ballgrow.settings import ClusterSettings, Settings

PART_BITS = 18
"""A time slot is its place in time shifted by this, which leaves room to split a crowded one."""
BEFORE_TIME = -(2**62)
COUNT_TIMEOUT = 30.0
TIME_GRACE = 2.0
STRAY_WINDOWS = 2
MAX_WINDOW_VALUES = 2**27
MAX_TIME_WINDOW_RECORDS = 1_000_000
MAX_TIME_WINDOW_VALUES = 2**25


@dataclass(frozen=True)
class LaneState:
    """The open window."""

    slot: int
    counts: tuple[int, ...]
    late: int = 0
    newest_time: int = NO_TIME

    @staticmethod
    def initial(settings: Settings) -> "LaneState":
        slot = BEFORE_TIME if settings.window_nanoseconds else 0
        return LaneState(slot, (0,) * settings.shards)

    @property
    def records(self) -> int:
        return sum(self.counts)


class Dispatcher:
    def __init__(
        self,
        settings: Settings,
        features: tuple[str, ...],
        lane: int = 0,
        lanes: int = 1,
        state: LaneState | None = None,
    ) -> None:
        self._settings, self._features, self._lane = settings, features, lane
        self._width = settings.window_nanoseconds
        self.state = state or LaneState.initial(settings)
        if isinstance(settings.window, int):
            self._capacity = settings.window
            if settings.window * len(features) > MAX_WINDOW_VALUES:
                raise InputError(
                    f"A window of {settings.window:,} records with {len(features):,} features is "
                    f"over 1 GiB. Use --window {MAX_WINDOW_VALUES // len(features)} or less."
                )
        else:
            most = min(MAX_TIME_WINDOW_RECORDS, MAX_TIME_WINDOW_VALUES // len(features))
            self._capacity = max(1, most // lanes)

    def feed(self, batch: Batch) -> list[ShardBatch | Seal]:
        """Take the lane's next records. A late one joins the open window."""
        shards = shard_of(batch.places, self._settings)
        if self._width is None or not len(batch):
            return self._fill(batch, shards, 0, len(batch))
        own = batch.times // self._width
        # A wrong clock must not make all that follows late: a record far ahead of the next two
        # stays in the open window.
        strays = np.flatnonzero(own[:-2] > np.maximum(own[1:-1], own[2:]) + STRAY_WINDOWS)
        own[strays] = own[strays + 1]
        opened = np.maximum(np.maximum.accumulate(own), self.state.slot >> PART_BITS)
        messages: list[ShardBatch | Seal] = []
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(opened)) + 1), len(batch)]):
            messages += self.advance(int(opened[start]) << PART_BITS)
            messages += self._fill(batch, shards, int(start), int(stop))
        return messages

    def quiet_for(self, seconds: float) -> list[Seal]:
        """Close the open window if the source has been silent for long enough."""
        if not self.state.records:
            return []
        timeout = self._settings.window_timeout
        if timeout is None and self._width:
            # Silence stands in for the passing of the records' own time.
            end = ((self.state.slot >> PART_BITS) + 1) * self._width
            timeout = min(end - self.state.newest_time, self._width) / 1e9 + TIME_GRACE
        return self.close() if seconds >= (timeout or COUNT_TIMEOUT) else []

    def close(self) -> list[Seal]:
        """End the open window, if it holds anything."""
        if not self.state.records:
            return []
        if self._width is None or self._settings.window_timeout:
            # A timeout can fall inside a time window. What follows is then its next part.
            return self.advance(self.state.slot + 1)
        return self.advance(((self.state.slot >> PART_BITS) + 1) << PART_BITS)

    def advance(self, slot: int) -> list[Seal]:
        """Move on to `slot`, if it lies ahead. An idle lane follows the others this way."""
        old = self.state
        if slot <= old.slot:
            return []
        self.state = LaneState(slot, (0,) * len(old.counts), 0, old.newest_time)
        total = old.records
        return [
            Seal(shard, self._lane, old.slot, slot, self._features, count, total, old.late)
            for shard, count in enumerate(old.counts)
        ]

    def _fill(self, batch: Batch, shards: Ints, start: int, stop: int) -> list[ShardBatch | Seal]:
        messages: list[ShardBatch | Seal] = []
        while start < stop:
            state = self.state
            end = min(stop, start + self._capacity - state.records)
            counts = np.bincount(shards[start:end], minlength=len(state.counts))
            for shard, part in batch.split(shards[start:end], start).items():
                messages.append(ShardBatch(shard, self._lane, state.slot, part))
            self.state = replace(state, counts=tuple((counts + state.counts).tolist()))
            if self._width:
                times = batch.times[start:end]
                times = times[times // self._width <= state.slot >> PART_BITS]
                late = np.count_nonzero(times // self._width < state.slot >> PART_BITS)
                newest = int(times.max(initial=state.newest_time))
                self.state = replace(self.state, late=state.late + int(late), newest_time=newest)
            if self.state.records >= self._capacity:
                messages += self.advance(state.slot + 1)
            start = end
        return messages


def shard_of(places: Ints, settings: ClusterSettings) -> Ints:
    """Random, yet the same on replay: SplitMix64's mixer over the seed and a record's place."""
    if settings.partition == "adversarial":
        return places[:, 0] % settings.shards
    return _mix(places, np.uint64(settings.seed), np.uint64(settings.shards))


@kernel
def _mix(places: Ints, seed: np.uint64, count: np.uint64) -> Ints:
    shards = np.empty(len(places), np.int64)
    for i in range(len(places)):
        mixed = seed
        for column in range(places.shape[1]):
            mixed = (mixed ^ np.uint64(places[i, column])) + np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            mixed ^= mixed >> np.uint64(31)
        shards[i] = ((mixed >> np.uint64(32)) * count) >> np.uint64(32)
    return shards
