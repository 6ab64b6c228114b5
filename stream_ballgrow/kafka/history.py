"""A pipeline's incidents and their alerts, as its topics hold them."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, takewhile

import orjson

from stream_ballgrow.incidents.describe import describe
from stream_ballgrow.incidents.incident import Incident
from stream_ballgrow.kafka.client.driver import Message
from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.kafka.state.parts import Joiner
from stream_ballgrow.kafka.state.pipeline import Pipeline
from stream_ballgrow.kafka.state.store import reading_state
from stream_ballgrow.monitor.history import alerts_of, last_events
from stream_ballgrow.results.publish import Body
from stream_ballgrow.roles.checkpoints import CoordinatorCheckpoint
from stream_ballgrow.roles.state import CoordinatorState
from stream_ballgrow.wire.codec import decode

SEARCH_STEP = 1000
"""Offsets. Reading so many is quicker than another step of the search."""


class History:
    def __init__(self, pipeline: Pipeline, reader: Reader) -> None:
        self._pipeline, self._reader = pipeline, reader
        self._store = pipeline.store(reader, settled=False)

    def state(self) -> CoordinatorState:
        """Without its large parts."""
        head = self._store.checkpoint("state", 0, CoordinatorCheckpoint).value
        return head.state if head else CoordinatorState()

    def at(self, state: CoordinatorState) -> Pipeline:
        self._pipeline = self._pipeline.refreshed(self._reader)
        return self._pipeline.at(state.revision)

    def incidents(self) -> dict[str, Body]:
        """Each one's last event, with an open one's counts as they are now."""
        state, found = self.state(), last_events(self._results("incidents"))
        features = self.at(state).features
        for one in state.ledger.incidents:
            if found.get(one.name, {}).get("event") != "closed":
                found[one.name] = describe(one, state.finished, features) | vars(
                    self._pipeline.origin
                )
        return found

    def whole(self, name: str) -> Incident | None:
        """With all of its samples. None if it closed under format 1, or has expired."""
        state = self.state()
        if found := [one for one in state.ledger.incidents if one.name == name]:
            return replace(found[0], features=self.at(state).features)
        own = (
            m for m in self._messages("archive") if (m.key or b"").startswith(f"{name}#".encode())
        )
        return next(closed_incidents(self._pipeline.topics["archive"], own), None)

    def alerts(self, incident: Body) -> Iterator[Body]:
        """The topic is nearly in order of window: a shard is at most the lag ahead of another."""
        (first, end), slack = self._bounds("alerts"), self._pipeline.settings.lag + 1
        earliest, latest = incident["first_window"] - 2 * slack, incident["last_window"] + slack

        def has_reached(offset: int) -> bool:
            return all(a["window"] >= earliest for a in islice(self._results("alerts", offset), 1))

        steps = range(first, end, SEARCH_STEP)
        start = first + SEARCH_STEP * max(bisect_left(steps, True, key=has_reached) - 1, 0)
        near = takewhile(lambda alert: alert["window"] <= latest, self._results("alerts", start))
        return alerts_of(incident, (one for one in near if one["window"] >= earliest + slack))

    def _bounds(self, suffix: str) -> tuple[int, int]:
        return self._pipeline.cluster.bounds((self._pipeline.topics[suffix], 0))

    def _messages(self, suffix: str, start: int = 0) -> Iterable[Message]:
        (first, end), partition = self._bounds(suffix), (self._pipeline.topics[suffix], 0)
        return self._store.messages(partition, max(first, start), end)

    def _results(self, kind: str, start: int = 0) -> Iterator[Body]:
        return (orjson.loads(m.value) for m in self._messages(kind, start) if m.value)


def closed_incidents(topic: str, messages: Iterable[Message]) -> Iterator[Incident]:
    with reading_state(topic):
        for whole in filter(None, map(Joiner(0).add, messages)):
            yield decode(whole.data, Incident)
