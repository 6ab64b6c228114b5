"""The coordinator: a model from every shard's summary, then outliers from their second looks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import median_low
from typing import TypeVar

import numpy as np

from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.model.lesson import Lesson
from stream_ballgrow.model.memory import Memory, learn
from stream_ballgrow.model.model import Model, Summary, fit_horizon
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.results.incidents import track_incidents
from stream_ballgrow.results.models import describe_change, describe_clusters
from stream_ballgrow.results.outliers import merge_farthest, trimmed_points
from stream_ballgrow.results.publish import Body, Published, iso_time, publish
from stream_ballgrow.roles.messages import SecondLook, ShardSummary, WindowFacts
from stream_ballgrow.roles.state import CoordinatorState, Unfinished
from stream_ballgrow.roles.summarizing import learning_rng
from stream_ballgrow.settings import Settings, parse_duration

T = TypeVar("T")


class Coordinator:
    """Takes messages in any order, and ignores those that `state` has already covered.

    Fitting and finishing go at their own pace, so a late second look delays no model.
    """

    def __init__(self, settings: Settings, state: CoordinatorState | None = None) -> None:
        self._settings = settings
        self.state = (state or CoordinatorState()).with_memory(settings)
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
        clustered = fit_horizon(state.window, facts.features, horizon, settings, state.model, rng)
        memory, time = self._learn(summaries)
        yield (model := Model.of(clustered, memory.scorer))

        samples = [
            message.summary.sample if message.gappy_sample is None else message.gappy_sample
            for message in summaries
            if message.summary
        ]
        drift, changes = state.drift.observe(np.concatenate(samples))
        self.state = replace(
            state,
            window=state.window + 1,
            model=clustered,
            memory=memory,
            time=time,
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

    def _learn(self, summaries: list[ShardSummary]) -> tuple[Memory, int]:
        """The memory after this window, and the stream's time."""
        state, settings, records = self.state, self._settings, summaries[0].facts.records
        rng = learning_rng(settings, state.window, settings.shards)
        lessons = [
            message.lesson or Lesson.unscored(message.summary.sample, records, rng)
            for message in summaries
            if message.summary
        ]
        time = median_low(one.time for one in summaries if one.summary)
        if isinstance(settings.memory, int):
            age = records / settings.memory
        else:
            # Time may go back, so that one wrongly dated window does not stop all forgetting.
            passed = 0 if state.time == NO_TIME else max(time - state.time, 0)
            age = passed / 1e9 / parse_duration(settings.memory)
        return learn(state.memory, lessons, records, age, settings.alert_rate, rng), time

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
