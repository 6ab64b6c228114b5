"""All three roles in the calling thread."""

from collections.abc import Callable, Sequence
from itertools import chain

from stream_ballgrow.local.hub import Emitted, Hub
from stream_ballgrow.local.workers import Assignment, ToWorker, WorkerGroup
from stream_ballgrow.records.extract import Parsed
from stream_ballgrow.roles.state import CoordinatorState
from stream_ballgrow.settings import Settings


class Inline:
    """Each call returns once every result that it brings about has gone to `emit`."""

    def __init__(
        self,
        settings: Settings,
        features: tuple[str, ...],
        emit: Callable[[Emitted], None],
        state: CoordinatorState | None,
        all_scores: bool,
    ) -> None:
        self.hub = Hub(settings, features, emit, state)
        shards = tuple(range(settings.shards))
        self._workers = WorkerGroup(Assignment(settings, shards, state is not None, all_scores))
        self._pump(state.for_workers() if state else [])

    def feed(self, parsed: Parsed) -> None:
        self._pump(self.hub.feed(parsed))

    def close_window(self) -> None:
        self._pump(self.hub.send(self.hub.dispatcher.close()))

    def _pump(self, messages: Sequence[ToWorker]) -> None:
        while messages:
            replies = chain.from_iterable(self._workers.receive(messages))
            messages = [out for reply in replies for out in self.hub.receive(reply)]
