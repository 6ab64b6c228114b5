"""What the coordinator knows: its checkpoint on Kafka, and the state that a run saves."""

from dataclasses import dataclass, field, replace

import numpy as np

from stream_ballgrow.model.constants import FIRST_RECORDS
from stream_ballgrow.model.drift.tracker import Drift
from stream_ballgrow.model.memory import Memory, begin, with_threshold
from stream_ballgrow.model.model import Clustered, Model, Summary
from stream_ballgrow.model.weighted import Weighted
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.results.incidents import Incident
from stream_ballgrow.settings import Settings


@dataclass(frozen=True)
class Unfinished:
    """A window that has its model, and waits for its second looks."""

    model: Clustered
    records: int


@dataclass(frozen=True)
class CoordinatorState:
    """Everything but the messages that are still waiting for their siblings."""

    window: int = 0
    """The next window to be fitted."""
    model: Clustered | None = None
    horizon: tuple[Summary, ...] = ()
    memory: Memory | None = None
    """None before the first window, and in state of format 1: see `with_memory`."""
    time: int = NO_TIME
    """The stream's time when the memory last aged."""
    drift: Drift = field(default_factory=Drift)
    incidents: tuple[Incident, ...] = ()
    budget_exceeded: int = 0
    """Windows with more alerts than the outlier budget."""
    unfinished: tuple[Unfinished, ...] = ()
    records: int = 0
    """In all windows that have a model."""

    @property
    def finished(self) -> int:
        """The number of windows whose results are all out."""
        return self.window - len(self.unfinished)

    @property
    def warm(self) -> bool:
        return self.memory is not None and self.memory.scorer.warm

    def for_workers(self) -> list[Model]:
        """The newest model with its scorer, if there is one."""
        return [Model.of(self.model, self.memory.scorer)] if self.model and self.memory else []

    def with_memory(self, settings: Settings) -> "CoordinatorState":
        """Format 1 had no memory. Its horizon becomes the first one, the same in every process.

        The drift reference starts again from the horizon too, as `drift.age` windows ago.
        """
        if self.memory or not self.horizon:
            return self
        rng, parts, seen = np.random.default_rng(settings.seed), [], 0
        for past in self.horizon:
            part = Weighted.spread(past.sample, past.records, past.records / len(past.sample))
            parts.append(replace(part, positions=part.positions + seen))
            seen += past.records
        first = Weighted.join(parts).thin(FIRST_RECORDS, rng)
        drift = Drift()
        for past in self.horizon[-1 - self.drift.age :]:
            drift = drift.observe(past.sample)[0]
        return replace(self, memory=begin(first, seen, settings.alert_rate, rng), drift=drift)

    def as_warm_start(self, settings: Settings) -> "CoordinatorState":
        """What was learned, placed just before window 0 of a new stream."""
        learned = self.with_memory(settings)
        return CoordinatorState(
            model=replace(self.model, window=-1) if self.model else None,
            horizon=self.horizon[-settings.horizon :],
            memory=learned.memory and with_threshold(learned.memory, settings.alert_rate),
            drift=learned.drift,
        )
