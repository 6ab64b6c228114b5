"""How large a role's transactions may be under a broker's produce quota, and how long they get."""

import time
from dataclasses import dataclass

MOST_MESSAGES = 1 << 20
MOST_STRETCH = 64
EASE_SECONDS = 600


@dataclass
class Pace:
    """Outlives a role's restarts. A transaction that is throttled until it times out would only do
    so again, so the next takes less input. It gets more time too, since a model cannot shrink."""

    most: int = MOST_MESSAGES
    """Input messages for one transaction."""
    stretch: int = 1
    """Multiplies its timeout."""
    _stretched: float = 0.0

    def throttled(self, taken: int) -> None:
        """A transaction from so many input messages has failed while the broker held it back."""
        self.most = max(min(self.most, taken) // 4, 1)
        self.stretch, self._stretched = min(2 * self.stretch, MOST_STRETCH), time.monotonic()

    def committed(self, taken: int, strain: float) -> None:
        """`strain` is the share of the usual timeout that it took."""
        if strain < 0.25:
            self.most = min(max(self.most, taken + taken // 2 + 1), MOST_MESSAGES)
        elif strain > 0.5 and self.stretch > 1:
            self.most, self._stretched = max(min(self.most, taken) // 2, 1), time.monotonic()
        if time.monotonic() > self._stretched + EASE_SECONDS:
            self.stretch, self._stretched = max(self.stretch // 2, 1), time.monotonic()
