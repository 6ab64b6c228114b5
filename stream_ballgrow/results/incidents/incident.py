"""An incident, and its JSON."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import orjson

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.records.keys import key_names
from stream_ballgrow.results.alerts import LEAST_SHARE, REASONS
from stream_ballgrow.results.incidents.groups import STRONGEST, AlertGroup, merge
from stream_ballgrow.results.incidents.summary import summarize
from stream_ballgrow.results.jsonrows import numbers, objects
from stream_ballgrow.results.publish import Body, describe_records, iso_time

Outcome = Literal["ended", "normal", "muted", "followed"]


@dataclass(frozen=True)
class Incident:
    name: str
    opened: int
    last_window: int
    major: bool
    """More, or stronger, alerts than chance gives at the alert rate; or a lapse."""
    opening: AlertGroup
    """What it opened with. A notification must not change while it is open."""
    latest: AlertGroup
    """Its last unbroken run of alerts, which may turn out to be the start of a flood."""
    earlier: AlertGroup | None = None
    busiest: int = 0
    """The size of the largest earlier run, in alerts a window."""
    joined: int = NO_TIME
    """When its newest key began."""
    follows: str | None = None
    by_clock: bool = False
    """The source is silent. No window closes it, but the next record does."""
    idle: float = 0.0
    """Seconds of ticks in which records came, and no alert for it."""
    settled: bool = False
    """Its keys' values have stayed where they had gone, though they no longer alert."""
    outcome: Outcome | None = None
    """None while it is open."""
    features: tuple[str, ...] = ()
    """Set once it has closed, as the pipeline's may change afterwards."""

    @cached_property
    def alerts(self) -> AlertGroup:
        return merge([self.earlier, self.latest]) if self.earlier else self.latest

    def outlasts(self, columns: Ints) -> bool:
        groups = self.opening, self.latest, self.alerts
        return all(group.outlasts(columns) for group in groups)

    def with_features(self, columns: Ints) -> "Incident":
        return replace(
            self,
            opening=self.opening.with_features(columns),
            latest=self.latest.with_features(columns),
            earlier=self.earlier and self.earlier.with_features(columns),
        )

    def describe(self, window: int, features: tuple[str, ...]) -> Body:
        event, alerts = "closed" if self.outcome else "opened", self.alerts
        shown = alerts.samples.take(np.arange(min(len(alerts.samples.scores), STRONGEST)))
        samples = describe_records("alert", shown.records, features, None)
        return {
            "id": f"{self.name}-{event}",
            "window": window,
            "incident": self.name,
            "event": event,
            "severity": "major" if self.major else "minor",
            **headline(alerts, features),
            "follows": self.follows,
            "outcome": self.outcome,
            "count": alerts.count,
            "first_window": self.opened,
            "last_window": self.last_window,
            "first": _mark(alerts.first),
            "last": _mark(alerts.last),
            "samples": list(map(orjson.loads, objects(samples | {"score": numbers(shown.scores)}))),
        }


def headline(alerts: AlertGroup, features: tuple[str, ...]) -> Body:
    """The fields that say what happened, and where."""
    pull, names = alerts.pull / (alerts.count or np.abs(alerts.pull).sum()), alerts.names(features)
    leading = np.argsort(-np.abs(pull), kind="stable")[:REASONS].tolist()
    body = {
        "kind": alerts.kind,
        "key": key_names(alerts.samples.records)[0] if alerts.keys else None,
        "keys": alerts.keys,
        "features": [
            {
                "feature": names[f],
                "direction": "up" if pull[f] > 0 else "down",
                "share": round(abs(float(pull[f])), 4),
                **_example(alerts, f, names[f]),
            }
            for f in leading
            if abs(pull[f]) >= LEAST_SHARE or f == leading[0]
        ],
    }
    return {"summary": summarize(body), **body}


def _example(alerts: AlertGroup, column: int, name: str) -> Body:
    """From the strongest sample that deviates that way."""
    samples, records = alerts.samples, alerts.samples.records
    agreeing = samples.shares[:, column] * np.sign(alerts.pull[column]) >= LEAST_SHARE
    row, value, expected = int(agreeing.argmax()), np.nan, np.nan
    if column < records.values.shape[1]:
        value = records.values[row, column]
        expected = samples.expected[row, column] if alerts.count else np.nan
    pair = {"value": value, "expected": expected}
    example: Body = {field: None if np.isnan(x) else float(x) for field, x in pair.items()}
    if alerts.count and column >= records.values.shape[1] and records.context is not None:
        example["category"] = records.context.get_column(name)[row]
    return example


def _mark(mark: tuple[int, ...]) -> Body:
    time, partition, offset, row = mark
    when = None if time == NO_TIME else iso_time(time)
    return {"partition": partition, "offset": offset, "row": row, "time": when}
