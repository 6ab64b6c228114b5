"""Turns differences from the reference into drift events: one event for one change."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.model.drift.changes import Change, Reference

FEWEST_RECORDS = 50
REFERENCE_WINDOWS = 6
"""The reference then freezes, so that a slow creep adds up until it shows."""
SAME_CHANGE_WINDOWS = 8


@dataclass(frozen=True)
class Drift:
    reference: Reference | None = None
    absorbed: int = 0
    suspected: bool = False
    """The last window differed. It takes two in a row, so a passing burst is not drift."""
    recent: tuple[tuple[int, Change], ...] = ()
    """Changes that may still be going on, each with the windows since it was last seen."""
    score: float = 0.0
    """The strongest difference in the last window. From 1 up it would make an event."""

    def observe(
        self, sample: Floats, k: int, rng: np.random.Generator
    ) -> tuple["Drift", list[Change]]:
        """The state after one more window, and the changes to report."""
        if len(sample) < FEWEST_RECORDS:
            return self, []
        if self.reference is None:
            return Drift(Reference.fit(sample, k, rng), 1), []
        changes = self.reference.compare(sample, rng)
        score = max((change.strength for change in changes), default=0.0)
        recent = tuple((age + 1, old) for age, old in self.recent if age < SAME_CHANGE_WINDOWS)
        if score < 1 and self.absorbed < REFERENCE_WINDOWS:
            return Drift(self.reference.absorb(sample), self.absorbed + 1, False, recent, score), []
        if score < 1 or not self.suspected:
            return replace(self, suspected=score >= 1, recent=recent, score=score), []
        found = [change for change in changes if change.strength >= 1]
        fresh = [new for new in found if not any(_continues(old, new) for _, old in recent)]
        recent += tuple((0, change) for change in found)
        return Drift(Reference.fit(sample, k, rng), 1, False, recent, score), fresh


def _continues(old: Change, new: Change) -> bool:
    """Whether `new` carries on where `old` stopped, and in the same direction."""
    if old.kind != new.kind or new.kind not in ("moved", "resized"):
        return False
    if np.abs((new.before - old.after) / new.unit).max() > 1:
        return False
    first, second = _direction(old, new.unit), _direction(new, new.unit)
    return bool(first @ second > 0.5 * np.linalg.norm(first) * np.linalg.norm(second))


def _direction(change: Change, unit: Floats) -> Floats:
    if change.kind == "moved":
        return np.clip((change.after - change.before) / unit, -1e12, 1e12)
    growth = change.share_after / change.share_before
    return np.array([math.log(growth), math.log(change.spread_ratio)])
