"""The dispatcher: cuts one lane's records into windows, and spreads them over the shards.

Under time windows, a *period* is one window's length of time, counted from 1970. The lane's clock
is the period of its open window, and only the records move it. A record that would make it *jump*
may just have a wrong time, so it is held until the next records agree or disagree.
"""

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
"""A time slot is its period shifted by this, which leaves room to split the period into parts."""
BEFORE_TIME = -(2**62)
COUNT_TIMEOUT = 30.0
TIME_GRACE = 2.0
JUMP_PERIODS = 2
"""A record more than this far ahead of the clock is a jump."""
WITNESSES = 2
"""A jump is a wrong time if this many records after it are all far behind it."""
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
    held: Batch | None = None
    """A record that jumps ahead, and those after it, until there are enough to judge it by."""
    lone_period: int | None = None
    """The period of the last record, if that was a jump which nothing has yet confirmed."""

    @staticmethod
    def initial(settings: Settings) -> "LaneState":
        slot = BEFORE_TIME if settings.window_nanoseconds else 0
        return LaneState(slot, (0,) * settings.shards)

    @property
    def records(self) -> int:
        return sum(self.counts)

    @property
    def unsealed(self) -> int:
        """Records that were accepted, and are in no closed window yet."""
        return self.records + len(self.held or ())

    @property
    def clock(self) -> int:
        return self.slot >> PART_BITS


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
        if (size := settings.window_records()) and size * len(features) > MAX_WINDOW_VALUES:
            raise InputError(
                f"A window of {size:,} records with {len(features):,} features is "
                f"over 1 GiB. Use --window {MAX_WINDOW_VALUES // len(features)} or less."
            )
        most = min(MAX_TIME_WINDOW_RECORDS, MAX_TIME_WINDOW_VALUES // len(features))
        self._most_in_period = max(1, most // lanes)

    def feed(self, batch: Batch) -> list[ShardBatch | Seal]:
        """Take the lane's next records. A late one joins the open window."""
        if self._width is None or not len(batch):
            return self._fill(batch, shard_of(batch.places, self._settings), 0, len(batch))
        held = self.state.held
        return self._place(Batch.join([held, batch]) if held else batch, WITNESSES)

    def quiet_for(self, seconds: float) -> list[ShardBatch | Seal]:
        """Close the open window if the source has been silent for long enough."""
        state, timeout = self.state, self._settings.window_timeout
        if state.held:
            return self._release() if seconds >= TIME_GRACE else []
        if self._width is None or timeout:
            return self.close() if seconds >= (timeout or COUNT_TIMEOUT) else []
        # Silence stands in for the passing of the records' own time.
        left = min((state.clock + 1) * self._width - state.newest_time, self._width)
        over = state.records and seconds >= left / 1e9 + TIME_GRACE
        return [*self.advance((state.clock + 1) << PART_BITS)] if over else []

    def close(self) -> list[ShardBatch | Seal]:
        """End the open window. The clock stays, so records that follow start its next part."""
        return [*self._release(), *self._end_part()]

    def advance(self, slot: int, period: int | None = None) -> list[Seal]:
        """Move on to `slot`, if it lies ahead. An idle lane follows the others this way."""
        old = self.state
        if slot <= old.slot:
            return []
        self.state = replace(old, slot=slot, counts=(0,) * len(old.counts), late=0)
        period, total = old.clock if period is None else period, old.records
        return [
            Seal(shard, self._lane, old.slot, slot, period, self._features, count, total, old.late)
            for shard, count in enumerate(old.counts)
        ]

    def _end_part(self, period: int | None = None) -> list[Seal]:
        return self.advance(self.state.slot + 1, period) if self.state.records else []

    def _place(self, batch: Batch, witnesses: int) -> list[ShardBatch | Seal]:
        """Put records in their windows, and hold those that have fewer than `witnesses` yet."""
        assert self._width is not None
        own, clock, lone = batch.times // self._width, self.state.clock, self.state.lone_period
        if lone is not None and abs(own[0] - lone) <= JUMP_PERIODS:
            clock = max(clock, int(own[0]))
        clocks = _clocks(own, clock, witnesses)
        shards, placed = shard_of(batch.places, self._settings), len(clocks)
        messages: list[ShardBatch | Seal] = []
        edges = [0, *(np.flatnonzero(np.diff(clocks)) + 1).tolist(), placed]
        for start, stop in pairwise(edges if placed else ()):
            messages += self.advance(int(clocks[start]) << PART_BITS)
            messages += self._fill(batch, shards, start, stop)
        held = batch.take(np.arange(placed, len(batch))) if placed < len(batch) else None
        self.state = replace(self.state, held=held, lone_period=None)
        return messages

    def _release(self) -> list[ShardBatch | Seal]:
        """No more witnesses are coming, so judge the held records by those that there are.

        A jump with none gets a window of its own, under its own time, and the clock stays. If the
        time was right, that is its true window. If not, it has made no other record late.
        """
        messages = self._place(self.state.held, 1) if self.state.held else []
        if (lone := self.state.held) and self._width:
            period = int(lone.times[0]) // self._width
            messages += self._end_part()
            self.state = replace(self.state, held=None, lone_period=period)
            messages += self._fill(lone, shard_of(lone.places, self._settings), 0, 1)
            messages += self._end_part(period)
        return messages

    def _fill(self, batch: Batch, shards: Ints, start: int, stop: int) -> list[ShardBatch | Seal]:
        messages: list[ShardBatch | Seal] = []
        while start < stop:
            state = self.state
            capacity = self._settings.window_records(state.slot) or self._most_in_period
            end = min(stop, start + capacity - state.records)
            counts = np.bincount(shards[start:end], minlength=len(state.counts))
            for shard, part in batch.split(shards[start:end], start).items():
                messages.append(ShardBatch(shard, self._lane, state.slot, part))
            self.state = replace(state, counts=tuple((counts + state.counts).tolist()))
            if self._width:
                times = batch.times[start:end]
                times = times[times // self._width <= state.clock]
                late = np.count_nonzero(times // self._width < state.clock)
                newest = int(times.max(initial=state.newest_time))
                self.state = replace(self.state, late=state.late + int(late), newest_time=newest)
            if self.state.records >= capacity:
                messages += self.advance(state.slot + 1)
            start = end
        return messages


@kernel
def _clocks(periods: Ints, clock: int, witnesses: int) -> Ints:
    """The clock after each record, up to the first jump that cannot be judged yet."""
    clocks = np.empty(len(periods), np.int64)
    for i in range(len(periods)):
        period = periods[i]
        if period > clock + JUMP_PERIODS:
            after = periods[i + 1 : i + 1 + WITNESSES]
            if not (after >= period - JUMP_PERIODS).any():
                if len(after) < witnesses:
                    return clocks[:i]
                # A wrong time. The record goes with the next one, unless that is a jump too.
                if clock == BEFORE_TIME >> PART_BITS:
                    period = after.min()
                else:
                    period = after[0] if after[0] <= clock + JUMP_PERIODS else clock
        clock = clocks[i] = max(clock, period)
    return clocks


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
