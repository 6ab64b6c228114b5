"""Every lane's events and the closing of their buckets, in one process."""

from collections.abc import Iterator

from stream_ballgrow.measures.closing import (
    Closed,
    Step,
    close,
    due,
    is_replayed,
    replay,
    start_again,
)
from stream_ballgrow.measures.gathering import Gathered
from stream_ballgrow.measures.plan import Plan
from stream_ballgrow.records.batch import Batch


class Measuring:
    """Each method gives the records of the buckets that it closes, and must be run to its end."""

    def __init__(self, plan: Plan, lanes: int = 1) -> None:
        self._plan, self._closed, self._lanes = plan, Closed(), [Gathered()] * lanes
        self._busy = list(range(lanes))
        self._quiet_since: dict[int, int | None] = {}

    @property
    def dropped(self) -> int:
        return sum(lane.dropped for lane in self._lanes)

    @property
    def slowest(self) -> int | None:
        """The lane to read next. None once all have ended."""
        return min(self._busy, key=lambda n: self._lanes[n].reached, default=None)

    def feed(self, lane: int, batch: Batch) -> Iterator[Batch]:
        while len(batch):
            self._quiet_since.pop(lane, None)
            first_open, plan = self._closed.first_open, self._plan
            self._lanes[lane], batch = self._lanes[lane].add(batch, first_open, plan)
            yield from self._close(due(self._lanes, self._busy))
            if is_replayed(self._lanes, self._busy):
                yield from self._take(replay(self._closed, self._lanes, self._busy, plan))

    def quiet_for(self, lane: int, seconds: float) -> Iterator[Batch]:
        own, plan = self._lanes[lane], self._plan
        if (since := self._quiet_since.setdefault(lane, own.quiet_since(plan))) is not None:
            self._lanes[lane] = own.at(since + int(1e9 * seconds), plan)
            yield from self._close(due(self._lanes, self._busy))

    def end(self, lane: int) -> None:
        self._busy.remove(lane)

    def flush(self) -> Iterator[Batch]:
        """Closes them all. A few wrong times beyond the newest leave no trail of empty buckets."""
        plan = self._plan
        if times := [x for x in (lane.newest(plan) for lane in self._lanes) if x is not None]:
            yield from self._close(last := max(times) // plan.width)
            at = max(last + 1, self._closed.first_open)
            yield from self._take(start_again(self._closed, self._lanes, at, plan))

    def _close(self, until: int) -> Iterator[Batch]:
        while self._closed.first_open < until:
            yield from self._take(close(self._closed, self._lanes, until, self._plan))

    def _take(self, step: Step) -> Iterator[Batch]:
        self._closed, batch = step
        self._lanes = [self._closed.follower(lane, self._plan) for lane in self._lanes]
        yield from filter(None, [batch])
