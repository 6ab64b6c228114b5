"""The worker, for one shard: scores on arrival, summarises at the seal, then looks again.

Window w is scored and summarised with model w - lag. Its second look needs its own model, so the
worker keeps it until that comes, and goes on with the next windows meanwhile.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.model.model import Model
from stream_ballgrow.records.batch import Batch, place_order
from stream_ballgrow.results.alerts import Alerts, find_alerts, group_alerts
from stream_ballgrow.results.outliers import farthest_records, list_length
from stream_ballgrow.roles.dispatcher import LaneState
from stream_ballgrow.roles.messages import (
    ScoredBatch,
    Seal,
    SecondLook,
    ShardBatch,
    ShardSummary,
    WindowFacts,
)
from stream_ballgrow.roles.summarizing import summarize_shard
from stream_ballgrow.settings import Settings

Reply = ScoredBatch | ShardSummary | SecondLook


@dataclass(frozen=True)
class ShardProgress:
    """How far a shard has got. With the messages from `slots` on, it rebuilds the worker."""

    window: int
    """The oldest window that has not had its second look."""
    slots: tuple[int, ...]
    """For each lane, the first slot that is not finished."""
    warm_start: bool = False
    """There is a model before window 0."""
    reported: dict[int, int] = field(default_factory=dict)
    """For unfinished windows, how many of their batches have had their alerts sent."""
    summarised: int = 0
    """The number of windows, counted from 0, whose summaries are out."""

    @staticmethod
    def initial(settings: Settings, lanes: int = 1, warm_start: bool = False) -> "ShardProgress":
        return ShardProgress(0, (LaneState.initial(settings).slot,) * lanes, warm_start)


@dataclass
class _Window:
    """This shard's part of an unfinished window."""

    number: int
    slots: tuple[int, ...]
    """Where each lane stood when it began."""
    batches: list[Batch]
    alerts: list[Alerts] = field(default_factory=list)
    """One for each batch that has been scored."""
    facts: WindowFacts | None = None
    """None while it is open."""

    @cached_property
    def whole(self) -> Batch | None:
        return Batch.join(self.batches).in_order() if self.batches else None

    def parts(self) -> Floats:
        """Each record's rarity and deviation, in the order of `whole`."""
        order = place_order(np.concatenate([batch.places for batch in self.batches]))
        return np.hstack([scored.parts for scored in self.alerts])[:, order]


class Worker:
    """Takes messages in any order, and ignores those that `progress` has already covered."""

    def __init__(
        self, settings: Settings, shard: int, progress: ShardProgress, all_scores: bool = False
    ) -> None:
        self._settings, self._shard, self._all_scores = settings, shard, all_scores
        self._first_model = -1 if progress.warm_start else 0
        self._reported, self._summarised = dict(progress.reported), progress.summarised
        self._batches: defaultdict[int, list[Batch]] = defaultdict(list)
        self._seals: dict[tuple[int, int], Seal] = {}
        self._models: dict[int, Model] = {}
        self._windows = deque([self._begin(progress.window, progress.slots)])
        """Oldest first. The last one is open, and the others are sealed."""

    @property
    def progress(self) -> ShardProgress:
        oldest, warm_start = self._windows[0], self._first_model < 0
        return ShardProgress(
            oldest.number, oldest.slots, warm_start, dict(self._reported), self._summarised
        )

    @property
    def waiting_for_model(self) -> bool:
        """More records would only pile up: the open window cannot be scored yet."""
        number = self._windows[-1].number
        return number > self._first_model and self._earlier_model(number) is None

    def needs(self, lane: int, slot: int) -> bool:
        return slot >= self._windows[0].slots[lane]

    def receive(self, message: ShardBatch | Seal | Model) -> list[Reply]:
        return [*self.advance(message), *self.score_arrivals()]

    def advance(self, message: ShardBatch | Seal | Model) -> list[Reply]:
        """The work that the coordinator waits for. `score_arrivals` can then run while it fits."""
        if isinstance(message, Model):
            if message.window >= self._windows[0].number - self._settings.lag:
                self._models[message.window] = message
        elif self.needs(message.lane, message.slot):
            if isinstance(message, Seal):
                self._seals[message.lane, message.slot] = message
            else:
                self._batches[message.slot].append(message.batch)
        while self._seal_open_window():
            pass
        return [*self._summarise(), *self._finish()]

    def score_arrivals(self, until: float = math.inf) -> list[ScoredBatch]:
        out = []
        for window in self._windows:
            if window.number > until or (model := self._scoring_model(window.number)) is None:
                break
            out += self._score(window, model)
        return out

    def _begin(self, number: int, slots: tuple[int, ...]) -> _Window:
        return _Window(number, slots, self._batches[min(slots)])

    def _earlier_model(self, window: int) -> Model | None:
        """Model w - lag, or the first one for the earliest windows. None until it has come."""
        number = max(window - self._settings.lag, self._first_model)
        return self._models.get(number) if number < window else None

    def _scoring_model(self, window: int) -> Model | None:
        """A window with no earlier model that can alert is scored by its own."""
        earlier = self._earlier_model(window)
        if window == self._first_model or (earlier and not earlier.scorer.warm):
            return self._models.get(window)
        return earlier

    def _seal_open_window(self) -> bool:
        """Move past the open slot if all of its seals and records are here."""
        window = self._windows[-1]
        slot, slots = min(window.slots), list(window.slots)
        lanes = [lane for lane, at in enumerate(slots) if at == slot]
        seals = [self._seals[lane, slot] for lane in lanes if (lane, slot) in self._seals]
        expected = sum(seal.records for seal in seals)
        if len(seals) < len(lanes) or sum(map(len, window.batches)) < expected:
            return False
        for seal in seals:
            slots[seal.lane] = seal.next_slot
            del self._seals[seal.lane, slot]
        del self._batches[slot]
        if filled := [seal for seal in seals if seal.total]:
            window.facts = WindowFacts.of(filled)
        else:  # A slot with no record on any shard is no window, and takes no number.
            self._windows.pop()
        self._windows.append(self._begin(window.number + bool(filled), tuple(slots)))
        return True

    def _summarise(self) -> Iterator[ScoredBatch | ShardSummary]:
        for window in islice(self._windows, self._summarised - self._windows[0].number, None):
            earlier = self._earlier_model(window.number)
            if window.facts is None or (earlier is None and window.number > self._first_model):
                return
            parts = None
            if earlier and earlier.scorer.warm and window.batches:
                # The memory must know what alerted, so the window is scored first.
                yield from self.score_arrivals(until=window.number)
                if len(window.alerts) < len(window.batches):
                    return  # Scores go out in order, and an older window waits for its own model.
                parts = window.parts()
            key = window.number, self._shard
            yield summarize_shard(window.whole, key, window.facts, self._settings, earlier, parts)
            self._summarised += 1

    def _finish(self) -> Iterator[ScoredBatch | SecondLook]:
        """Take the second look at each window whose own model has come."""
        while (window := self._windows[0]).facts and window.number < self._summarised:
            own, scoring = self._models.get(window.number), self._scoring_model(window.number)
            if own is None or scoring is None:
                return
            yield from self._score(window, scoring)
            farthest, cut_short = self._farthest(window.whole, own, window.facts.records)
            groups = group_alerts(window.alerts)
            yield SecondLook(window.number, self._shard, farthest, cut_short, groups)
            self._windows.popleft()
            self._reported.pop(window.number, None)
            self._models.pop(window.number - self._settings.lag, None)

    def _farthest(
        self, batch: Batch | None, model: Model, records: int
    ) -> tuple[Batch | None, bool]:
        if batch is None or self._settings.rounds == 1:
            return None, False
        length, t = list_length(records, self._settings), self._settings.budget(records)
        return farthest_records(batch, model, length, t)

    def _score(self, window: _Window, model: Model) -> list[ScoredBatch]:
        out = []
        for batch in window.batches[len(window.alerts) :]:
            window.alerts.append(alerts := find_alerts(batch, model, self._settings))
            if len(window.alerts) > self._reported.get(window.number, 0):
                out.append(ScoredBatch.of(alerts, window.number, self._shard, self._all_scores))
                self._reported[window.number] = len(window.alerts)
        return out
