"""Keeps the dispatcher from running far ahead of the workers.

Feedback and new settings travel behind the records that it has sent, and would wait for them all.
"""

from collections import deque
from typing import NamedTuple

from stream_ballgrow.settings import Settings

FEWEST_RECORDS, SECONDS = 100_000, 5.0
"""It may be ahead by so many records, by `lag + 1` windows, or by what workers do in that time."""


class _Closed(NamedTuple):
    slot: int
    """Every lane had left the slots before this one."""
    accepted: int


class Backlog:
    """Counts only what came after a window that every lane has closed. Workers can finish that
    with no more input, so waiting for them cannot stall the pipeline."""

    def __init__(self, settings: Settings) -> None:
        self._least = max(FEWEST_RECORDS, (settings.lag + 1) * (settings.window_records() or 0))
        self._closed = deque[_Closed]()
        self._finished = deque[tuple[float, int]]()
        """When the workers finished a window, and the count of records at its end."""

    def is_full(self, open_slot: int, accepted: int, workers_slot: int, now: float) -> bool:
        """The slots are the earliest that a lane has open, and that a shard has not finished."""
        closed, finished = self._closed, self._finished
        if open_slot > (closed[-1].slot if closed else workers_slot):
            closed.append(_Closed(open_slot, accepted))
        while closed and closed[0].slot <= workers_slot:
            finished.append((now, closed.popleft().accepted))
        while finished and finished[0][0] < now - SECONDS:
            finished.popleft()
        just_done = finished[-1][1] - finished[0][1] if finished else 0
        return bool(closed) and accepted - closed[0].accepted >= max(self._least, just_done)
