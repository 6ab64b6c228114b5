"""How long a live source may send nothing before that is an incident."""

from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.series.runs import note_run, patience
from stream_ballgrow.settings import Settings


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
        note_run(longest := np.sort(self.pauses)[::-1].copy(), pause, min(pause, 3600.0))
        return Quiet(self.number + self.number % 2, accepted, time, step, tuple(longest.tolist()))

    def is_due(self, seconds: float, settings: Settings) -> bool:
        if self.number % 2 or not (settings.silence or settings.series != "no"):
            return False
        return seconds >= (settings.silence or patience(self.step, min(self.pauses)))

    def stopped(self) -> "Quiet":
        return replace(self, number=self.number + 1)
