"""Follows the stream window by window, and reports each lasting change once."""

from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.core.space import VALUE_REACH
from stream_ballgrow.model.drift.changes import Change, explain
from stream_ballgrow.model.drift.constants import (
    FEWEST_RECORDS,
    LASTING_WINDOWS,
    REFERENCE_RECORDS,
    SAME_CHANGE_WINDOWS,
)
from stream_ballgrow.model.drift.reference import Reference, score


@dataclass(frozen=True)
class Drift:
    reference: Reference | None = None
    learned: Floats | None = None
    """The records behind the reference, kept only while it still learns."""
    pooled: Floats | None = None
    """The records of small windows, until there are enough to judge."""
    earlier: tuple[Floats, ...] = ()
    """The samples of the last windows, oldest first. None of them is in the reference yet."""
    calm: int = 0
    """Windows in a row that did not differ."""
    last: Change | None = None
    age: int = 0
    """Windows since the reference started."""
    score: float = 0.0
    """The strongest difference in the last window. From 1 up it makes an event, if it lasts."""

    def observe(self, sample: Floats) -> tuple["Drift", list[Change]]:
        """The state after one more window, and the change to report, if any.

        `sample` is a uniform sample of the window, (records, features), with NaN for a hole.
        """
        sample = np.clip(sample, -VALUE_REACH, VALUE_REACH)
        if self.pooled is not None:
            sample = np.concatenate([self.pooled, sample])
        if len(sample) < FEWEST_RECORDS:
            return replace(self, pooled=sample), []
        if (reference := self.reference) is None:
            return Drift(Reference.fit(sample), sample), []

        difference = reference.compare(*score(sample, reference.regimes))
        strength, full = difference.strength, len(self.earlier) == LASTING_WINDOWS - 1
        if strength >= 1 and full and all(reference.shows(difference, x) for x in self.earlier):
            change = explain(reference, sample, difference)
            creep = self.last and self.age < SAME_CHANGE_WINDOWS and change.continues(self.last)
            # Only this window is sure to lie wholly after the change, so it alone starts anew.
            state = Drift(Reference.fit(sample), sample, last=change, score=strength)
            return state, [] if creep else [change]

        calm, learned = self.calm + 1 if strength < 1 else 0, self.learned
        if learned is not None and calm >= LASTING_WINDOWS:
            learned = np.concatenate([learned, self.earlier[0]])
            # Fitting anew only at each doubling keeps small windows cheap.
            if len(learned) >= min(2 * reference.shares.counts[0], REFERENCE_RECORDS):
                reference = Reference.fit(learned)
            learned = learned if len(learned) < REFERENCE_RECORDS else None
        earlier = (*self.earlier, sample)[1 - LASTING_WINDOWS :]
        return Drift(reference, learned, None, earlier, calm, self.last, self.age + 1, strength), []
