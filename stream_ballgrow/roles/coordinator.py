"""The coordinator: a model from every shard's summary, then outliers from every shard's look."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.model.drift.tracker import Drift
from stream_ballgrow.model.model import Model, Summary, fit_model
from stream_ballgrow.results.incidents import Incident, track_incidents
from stream_ballgrow.results.models import describe_change, describe_clusters
from stream_ballgrow.results.outliers import merge_farthest, trimmed_points
from stream_ballgrow.results.publish import Body, Published, iso_time, publish
from stream_ballgrow.roles.dispatcher import PART_BITS
from stream_ballgrow.roles.messages import SecondLook, ShardSummary, WindowFacts
from stream_ballgrow.settings import Settings


@dataclass(frozen=True)
class CoordinatorState:
    """Everything but the messages that are still waiting for their siblings."""

    window: int = 0
    """The window in hand. Once it has its model, it waits for its looks."""
    model: Model | None = None
    horizon: tuple[Summary, ...] = ()
    drift: Drift = Drift()  # noqa: RUF009, frozen
    incidents: tuple[Incident, ...] = ()
    budget_exceeded: int = 0
    """Windows with more alerts than the outlier budget."""

    @property
    def awaits_second_looks(self) -> bool:
        return self.model is not None and self.model.window == self.window

    def as_warm_start(self, horizon: int) -> "CoordinatorState":
        """What was learned, placed just before window 0 of a new stream."""
        model = replace(self.model, window=-1) if self.model else None
        return CoordinatorState(0, model, self.horizon[-horizon:], self.drift)


class Coordinator:
    """Takes messages in any order, and ignores those that `state` has already covered."""

    def __init__(self, settings: Settings, state: CoordinatorState | None = None) -> None:
        self._settings = settings
        self.state = state or CoordinatorState()
        self._summaries: defaultdict[int, dict[int, ShardSummary]] = defaultdict(dict)
        self._looks: defaultdict[int, dict[int, SecondLook]] = defaultdict(dict)

    def receive(self, message: ShardSummary | SecondLook) -> Iterator[Model | Published]:
        """Run it to its end. A model comes as soon as it is fitted, since workers wait for it."""
        if self.needs(message):
            if isinstance(message, ShardSummary):
                self._summaries[message.window][message.shard] = message
            else:
                self._looks[message.window][message.shard] = message
        while not self.missing_shards():
            window = self.state.window
            out: Iterable[Model | Published]
            if self.state.awaits_second_looks:
                out = self._finish_window(
                    [part for _, part in sorted(self._looks.pop(window).items())]
                )
            else:
                out = self._fit([part for _, part in sorted(self._summaries.pop(window).items())])
            yield from (item for item in out if isinstance(item, Model) or item.count)

    def needs(self, message: ShardSummary | SecondLook) -> bool:
        done = isinstance(message, ShardSummary) and self.state.awaits_second_looks
        return message.window >= self.state.window + done

    def missing_shards(self) -> list[int]:
        """The shards that the next step is waiting for."""
        held = (self._looks if self.state.awaits_second_looks else self._summaries)[
            self.state.window
        ]
        return [shard for shard in range(self._settings.shards) if shard not in held]

    def finish(self) -> list[Published]:
        """The input has ended: close the incidents that are open."""
        state = self.state
        self.state = replace(state, incidents=())
        if not (state.model and state.incidents):
            return []
        features = state.model.features
        bodies = [one.describe("closed", state.window - 1, features) for one in state.incidents]
        return [publish("incidents", bodies)]

    def _fit(self, summaries: list[ShardSummary]) -> Iterator[Model | Published]:
        state, settings, facts = self.state, self._settings, summaries[0].facts
        parts = [message.summary for message in summaries if message.summary]
        weight = sum(part.points.weights.sum() for part in parts)
        if weight != facts.records:
            raise BallgrowError(
                f"Window {state.window} was sealed with {facts.records} records, but its summaries "
                f"weigh {weight:.0f}. Messages between the roles were lost or repeated."
            )
        # Seeded like a worker, with a shard number that no worker has.
        rng = np.random.default_rng([settings.seed, state.window, settings.shards])
        summary = Summary.join(parts, rng.permutation(np.concatenate([p.sample for p in parts])))
        horizon = (*state.horizon, summary)[-settings.horizon :]
        model = fit_model(state.window, facts.features, horizon, settings, state.model, rng)
        yield model

        drift, changes = state.drift.observe(summary.sample, settings.k, rng)
        self.state = replace(state, model=model, horizon=horizon, drift=drift)

        body = {
            **describe_clusters(model),
            "threshold": model.scorer.threshold,
            "warm": model.scorer.warm,
            **self._span(facts),
            "records": facts.records,
            "late": facts.late,
            "horizon_windows": len(horizon),
            "summary_points": len(summary.points.weights),
            "sample_points": len(summary.sample),
            "drift_score": drift.score,
        }
        previous = state.model or model
        events = [describe_change(change, i, model, previous) for i, change in enumerate(changes)]
        yield from (publish("models", [body]), publish("drift", events))
        if settings.rounds == 1:
            t = settings.budget(facts.records)
            candidates = [message.candidates for message in summaries if message.candidates]
            yield trimmed_points(candidates, model, t).publish(model)

    def _finish_window(self, looks: list[SecondLook]) -> list[Published]:
        state, window = self.state, self.state.window
        assert state.model is not None
        t = self._settings.budget(state.horizon[-1].records)
        groups = [group for look in looks for group in look.alert_groups]
        by_chance = self._settings.alert_rate * state.horizon[-1].records
        current, closed = track_incidents(state.incidents, groups, window, by_chance)
        features = state.model.features
        events = [one.describe("closed", window, features) for one in closed]
        events += [
            one.describe("opened", window, features) for one in current if one.opened == window
        ]
        exceeded = state.budget_exceeded + (sum(group.count for group in groups) > t)
        self.state = replace(
            state, window=window + 1, incidents=tuple(current), budget_exceeded=exceeded
        )
        lists = [(look.farthest, look.cut_short) for look in looks if look.farthest]
        outliers = [merge_farthest(lists, state.model, t).publish(state.model)] if lists else []
        return [*outliers, publish("incidents", events)]

    def _span(self, facts: WindowFacts) -> Body:
        if (width := self._settings.window_nanoseconds) is None:
            return {"start": None, "end": None}
        start = (facts.slot >> PART_BITS) * width
        return {"start": iso_time(start), "end": iso_time(start + width)}
