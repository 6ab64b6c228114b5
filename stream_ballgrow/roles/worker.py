"""The worker, for one shard: scores on arrival, summarises at the seal, then looks again."""

from collections import defaultdict
from dataclasses import dataclass, replace

from stream_ballgrow.model.model import Model
from stream_ballgrow.records.batch import Batch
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


@dataclass(frozen=True)
class ShardProgress:
    """How far a shard has got. With the messages from `slots` on, it rebuilds the worker."""

    window: int
    slots: tuple[int, ...]
    """For each lane, the first slot that is not finished."""
    warm_start: bool = False
    """There is a model before window 0."""
    reported: int = 0
    """Batches of the open window whose alerts are out."""
    summarised: bool = False

    @staticmethod
    def initial(settings: Settings, lanes: int = 1, warm_start: bool = False) -> "ShardProgress":
        return ShardProgress(0, (LaneState.initial(settings).slot,) * lanes, warm_start)


class Worker:
    """Takes messages in any order, and ignores those that `progress` has already covered."""

    def __init__(
        self, settings: Settings, shard: int, progress: ShardProgress, all_scores: bool = False
    ) -> None:
        self._settings, self._shard, self._all_scores = settings, shard, all_scores
        self.progress = progress
        self.waiting_for_model = False
        self._batches: defaultdict[int, list[Batch]] = defaultdict(list)
        self._seals: dict[tuple[int, int], Seal] = {}
        self._models: dict[int, Model] = {}
        self._alerts: list[Alerts] = []
        self._whole: Batch | None = None

    def receive(
        self, message: ShardBatch | Seal | Model
    ) -> list[ScoredBatch | ShardSummary | SecondLook]:
        return [*self.advance(message), *self.score_arrivals()]

    def advance(
        self, message: ShardBatch | Seal | Model
    ) -> list[ScoredBatch | ShardSummary | SecondLook]:
        """The work that the coordinator waits for. `score_arrivals` can then run while it fits."""
        if isinstance(message, Model):
            if message.window >= self.progress.window - 1:
                self._models[message.window] = message
        elif self.needs(message.lane, message.slot):
            if isinstance(message, Seal):
                self._seals[message.lane, message.slot] = message
            else:
                self._batches[message.slot].append(message.batch)
        out: list[ScoredBatch | ShardSummary | SecondLook] = []
        while self._work_on_window(out):
            pass
        return out

    def score_arrivals(self) -> list[ScoredBatch]:
        previous = self._models.get(self.progress.window - 1)
        return self._score(previous) if previous and previous.scorer.warm else []

    def needs(self, lane: int, slot: int) -> bool:
        return slot >= self.progress.slots[lane]

    def _work_on_window(self, out: list[ScoredBatch | ShardSummary | SecondLook]) -> bool:
        """Go as far as the messages allow. True if that finished the open slot."""
        window, slot = self.progress.window, min(self.progress.slots)
        previous = self._models.get(window - 1)
        self.waiting_for_model = previous is None and (window > 0 or self.progress.warm_start)
        if self.waiting_for_model:
            return False
        batches = self._batches[slot]
        lanes = [lane for lane, at in enumerate(self.progress.slots) if at == slot]
        seals = [self._seals[lane, slot] for lane in lanes if (lane, slot) in self._seals]
        if len(seals) < len(lanes) or sum(map(len, batches)) < sum(seal.records for seal in seals):
            return False
        total = sum(seal.total for seal in seals)
        if total:
            if batches and self._whole is None:
                self._whole = Batch.join(batches).in_order()
            # A lane that has had no record may not know the features.
            features = next(seal.features for seal in seals if seal.total)
            facts = WindowFacts(slot, features, total, sum(seal.late for seal in seals))
            if not self.progress.summarised:
                key = window, self._shard
                out.append(summarize_shard(self._whole, key, facts, self._settings, previous))
                self.progress = replace(self.progress, summarised=True)
            if (model := self._models.get(window)) is None:
                self.waiting_for_model = True
                return False
            # With no earlier model to alert by, the window is scored by its own.
            out += self._score(previous if previous and previous.scorer.warm else model)
            farthest, cut_short = self._second_look(model, total)
            out.append(
                SecondLook(window, self._shard, farthest, cut_short, group_alerts(self._alerts))
            )
            self._models.pop(window - 1, None)

        slots = list(self.progress.slots)
        for seal in seals:
            slots[seal.lane] = seal.next_slot
            del self._seals[seal.lane, slot]
        del self._batches[slot]
        self._alerts, self._whole = [], None
        self.progress = ShardProgress(window + bool(total), tuple(slots), self.progress.warm_start)
        return True

    def _second_look(self, model: Model, records: int) -> tuple[Batch | None, bool]:
        if self._whole is None or self._settings.rounds == 1:
            return None, False
        length, t = list_length(records, self._settings), self._settings.budget(records)
        return farthest_records(self._whole, model, length, t)

    def _score(self, model: Model) -> list[ScoredBatch]:
        out = []
        for batch in self._batches[min(self.progress.slots)][len(self._alerts) :]:
            alerts = find_alerts(batch, model, self._settings)
            self._alerts.append(alerts)
            if len(self._alerts) > self.progress.reported:
                out.append(
                    ScoredBatch.of(alerts, self.progress.window, self._shard, self._all_scores)
                )
                self.progress = replace(self.progress, reported=len(self._alerts))
        return out
