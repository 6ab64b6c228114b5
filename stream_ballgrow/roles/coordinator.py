"""The coordinator: a model from every shard's summary, then outliers from their second looks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.model.drift.tracker import Drift
from stream_ballgrow.model.model import Clustered, Model, Summary, fit_model
from stream_ballgrow.results.incidents import Incident, track_incidents
from stream_ballgrow.results.models import describe_change, describe_clusters
from stream_ballgrow.results.outliers import merge_farthest, trimmed_points
from stream_ballgrow.results.publish import Body, Published, iso_time, publish
from stream_ballgrow.roles.messages import SecondLook, ShardSummary, WindowFacts
from stream_ballgrow.settings import Settings

T = TypeVar("T")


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
    model: Model | None = None
    horizon: tuple[Summary, ...] = ()
    drift: Drift = Drift()  # noqa: RUF009, frozen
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

    def as_warm_start(self, horizon: int) -> "CoordinatorState":
        """What was learned, placed just before window 0 of a new stream."""
        model = replace(self.model, window=-1) if self.model else None
        return CoordinatorState(0, model, self.horizon[-horizon:], self.drift)


class Coordinator:
    """Takes messages in any order, and ignores those that `state` has already covered.

    Fitting and finishing go at their own pace, so a late second look delays no model.
    """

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
        while True:
            out: Iterable[Model | Published]
            if self.state.unfinished and (looks := self._take(self._looks, self.state.finished)):
                out = self._finish_window(looks)
            elif summaries := self._take(self._summaries, self.state.window):
                out = self._fit(summaries)
            else:
                return
            yield from (item for item in out if isinstance(item, Model) or item.count)

    def needs(self, message: ShardSummary | SecondLook) -> bool:
        first = self.state.window if isinstance(message, ShardSummary) else self.state.finished
        return message.window >= first

    def finish(self) -> list[Published]:
        """The input has ended: close the incidents that are open."""
        state = self.state
        self.state = replace(state, incidents=())
        if not (state.model and state.incidents):
            return []
        features = state.model.features
        bodies = [one.describe("closed", state.finished - 1, features) for one in state.incidents]
        return [publish("incidents", bodies)]

    def _take(self, held: dict[int, dict[int, T]], window: int) -> list[T]:
        """A window's messages in order of shard, once every shard's has come."""
        if len(held.get(window, ())) < self._settings.shards:
            return []
        return [message for _, message in sorted(held.pop(window).items())]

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
        clustered = Clustered(model.window, model.features, model.space, model.clusters)
        self.state = replace(
            state,
            window=state.window + 1,
            model=model,
            horizon=horizon,
            drift=drift,
            unfinished=(*state.unfinished, Unfinished(clustered, facts.records)),
            records=state.records + facts.records,
        )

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
        state, window = self.state, self.state.finished
        model, records = state.unfinished[0].model, state.unfinished[0].records
        t = self._settings.budget(records)
        groups = [group for look in looks for group in look.alert_groups]
        by_chance = self._settings.alert_rate * records
        current, closed = track_incidents(state.incidents, groups, window, by_chance)
        features = model.features
        events = [one.describe("closed", window, features) for one in closed]
        events += [
            one.describe("opened", window, features) for one in current if one.opened == window
        ]
        exceeded = state.budget_exceeded + (sum(group.count for group in groups) > t)
        self.state = replace(
            state,
            unfinished=state.unfinished[1:],
            incidents=tuple(current),
            budget_exceeded=exceeded,
        )
        lists = [(look.farthest, look.cut_short) for look in looks if look.farthest]
        outliers = [merge_farthest(lists, model, t).publish(model)] if lists else []
        return [*outliers, publish("incidents", events)]

    def _span(self, facts: WindowFacts) -> Body:
        if (width := self._settings.window_nanoseconds) is None:
            return {"start": None, "end": None}
        start = facts.period * width
        return {"start": iso_time(start), "end": iso_time(start + width)}
