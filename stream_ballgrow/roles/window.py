"""One shard's part of a window that is not finished."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.incidents.feedback import Feedback
from stream_ballgrow.incidents.signals import Findings, Signals
from stream_ballgrow.records.batch import Batch, place_order
from stream_ballgrow.results.alerts import Alerts
from stream_ballgrow.roles.findings import Report
from stream_ballgrow.roles.messages import KeyChanges, ShardBatch, WindowFacts
from stream_ballgrow.series.follower import Ending, Followed
from stream_ballgrow.settings import Settings


@dataclass
class Arrivals:
    """The batches of one slot."""

    ready: list[ShardBatch] = field(default_factory=list)
    unordered: list[ShardBatch] = field(default_factory=list)
    """Followed batches of several lanes. They interleave by chance, so they wait for a seal or a
    tick."""
    feedback: list[Feedback] = field(default_factory=list)
    """What was in force when each of `ready` came."""

    @property
    def records(self) -> int:
        return sum(len(sent.batch) for sent in (*self.ready, *self.unordered))

    def add(self, sent: ShardBatch, feedback: Feedback) -> None:
        self.ready.append(sent)
        self.feedback.append(feedback)

    def put_in_order(self, feedback: Feedback) -> None:
        if self.unordered:
            whole = Batch.join([sent.batch for sent in self.unordered]).in_order()
            first, self.unordered = min(self.unordered, key=lambda sent: sent.lane), []
            ordered = whole.take(np.argsort(whole.times, kind="stable"))
            self.add(replace(first, batch=ordered), feedback)


@dataclass
class ShardWindow:
    """Each batch is followed and then scored. After the last come the fields from `ending` on."""

    number: int
    slots: tuple[int, ...]
    """Where each lane stood when it began."""
    batches: list[ShardBatch]
    feedback: list[Feedback]
    followed: list[Followed | None] = field(default_factory=list)
    alerts: list[Alerts] = field(default_factory=list)
    early: dict[int, Alerts] = field(default_factory=dict)
    """By batch: what series showed before there was a model."""
    reports: list[Report] = field(default_factory=list)
    """Both, in the order that they were made."""
    lapses: list[list[Signals]] = field(default_factory=list)
    """Those that each batch begins or ends."""
    facts: WindowFacts | None = None
    """None while it is open."""
    ended: bool = False
    ending: Ending | None = None
    ongoing: list[Signals] = field(default_factory=list)
    scored: bool = False
    changes: KeyChanges | None = None
    findings: Findings = field(default_factory=Findings)

    @cached_property
    def order(self) -> Ints:
        """Where in the batches each record of `whole` is. One lane's keep the order it gave."""
        if len(self.slots) > 1:
            return place_order(np.concatenate([sent.batch.places for sent in self.batches]))
        firsts = [np.full(len(sent.batch), sent.first) for sent in self.batches]
        return np.argsort(np.concatenate(firsts), kind="stable")

    @cached_property
    def whole(self) -> Batch | None:
        if not self.batches:
            return None
        joined = Batch.join([sent.batch for sent in self.batches])
        return joined if (np.diff(self.order) > 0).all() else joined.take(self.order)

    def as_spread(self, settings: Settings) -> Settings:
        """Records that go by key are not spread at random, so one shard may hold every outlier."""
        if self.facts and self.facts.pulse.followed:
            return settings.model_copy(update={"partition": "adversarial"})
        return settings
