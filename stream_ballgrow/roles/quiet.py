"""How long a live source may send nothing before that is an incident."""

import math
from dataclasses import dataclass, replace

from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.series.lapses import FADING
from stream_ballgrow.settings import Settings

LEAST_SECONDS, STEPS, PAUSES = 60.0, 5, 3
"""The limit is the most of: a minute, 5 of the records' own steps, and 3 times the second longest
pause of late. So a pause that has come twice, such as each night's, is usual."""


@dataclass(frozen=True)
class Quiet:
    number: int = 0
    """Of the last `Silence` that was sent. Odd while the source is silent."""
    accepted: int = 0
    time: int = NO_TIME
    """Of the last record."""
    step: float = 0.0
    pauses: tuple[float, ...] = (0.0, 0.0)
    """The two longest, in seconds by the clock. They fade."""

    def heard(self, accepted: int, pause: float, time: int) -> "Quiet":
        step = self.step
        if NO_TIME != self.time < time:
            # A backlog comes many steps at once, and a fleet reports together.
            passed = (time - self.time) / 1e9
            step = min(passed, max(pause, passed / (accepted - self.accepted)))
            step = min(step, 2 * self.step) if self.number % 2 else step
        kept = math.exp(-min(pause, 3600) / FADING)
        pauses = tuple(sorted([*(kept * one for one in self.pauses), pause])[-2:])
        return Quiet(self.number + self.number % 2, accepted, time, step, pauses)

    def is_due(self, seconds: float, settings: Settings) -> bool:
        if self.number % 2 or not (settings.silence or settings.series != "no"):
            return False
        learned = max(LEAST_SECONDS, STEPS * self.step, PAUSES * min(self.pauses))
        return seconds >= (settings.silence or learned)

    def stopped(self) -> "Quiet":
        return replace(self, number=self.number + 1)
