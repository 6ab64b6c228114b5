"""How a worker adopts a change that has lasted, without waiting for the window's end or a model.

A *surge* is a run of records of which at least a tenth alert. Once one has lasted, the shard fits
cells to it, and records within those no longer alert. They then reach the memory as any others do.
"""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.memory import begin
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.scoring.scorer import Scorer, combine
from stream_ballgrow.model.weighted import Weighted
from stream_ballgrow.settings import Settings

_WORTH = round(1 / (1 - c.CORE))
"""The records that one alert carries a surge through."""


@dataclass(frozen=True)
class Surge:
    """Counted in the shard's own records."""

    length: int = 0
    credit: int = 0
    """Each alert adds to it and each record takes 1 away. At 0 the surge is over."""
    alerts: int = 0
    sample: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Every so many of its alerts, so that batch cuts do not matter."""

    def with_alerts(self, values: Floats) -> "Surge":
        alerts = self.alerts + len(values)
        before, stride = (1 << (n // c.LESSON_POINTS).bit_length() for n in (self.alerts, alerts))
        old = self.sample[:: stride // before].reshape(-1, values.shape[1])
        sample = np.concatenate([old, values[-self.alerts % stride :: stride]])
        return replace(self, alerts=alerts, sample=sample)


@dataclass(frozen=True)
class Adoption:
    """One shard's. It is part of the shard's checkpoint."""

    surge: Surge = field(default_factory=Surge)
    cells: tuple[Cells, ...] = ()
    idle: tuple[int, ...] = ()
    """For each of `cells`, the records by which those that it excused fall short of a surge."""
    records: int = 0
    own: int = 0
    """In the windows that have ended: of the stream, and of this shard."""

    def judge(
        self, values: Floats, parts: Floats, scorer: Scorer, settings: Settings
    ) -> tuple["Adoption", Floats]:
        """The shard's next records, with the parts of their scores by `scorer`. Lowers those."""
        alerted, parts = combine(parts) > scorer.threshold, parts.copy()

        def excuse(cells: Cells, start: int, idle: int) -> int:
            rows = start + np.flatnonzero(alerted[start:])
            # Rarity is of the memory as a whole, so it has no say.
            new = np.array([np.ones(len(rows)), cells.nearest(values[rows])[1]])
            held, nearer = combine(new) <= scorer.threshold, combine(new) < combine(parts[:, rows])
            parts[:, rows[nearer]], alerted[rows[held]] = new[:, nearer], False
            return idle + len(values) - start - _WORTH * int(held.sum())

        surge, cells, start = self.surge, [*self.cells], 0
        idle = [excuse(one, 0, idle) for one, idle in zip(cells, self.idle, strict=True)]
        while start < len(values) and (surge.alerts or alerted.any()):
            counts = surge.length, surge.credit, surge.alerts
            began, end, length, credit, lasted = _follow(
                alerted, start, *counts, self._stretch(scorer, settings)
            )
            surge, start = (surge, start) if began < 0 else (Surge(), began)
            surge = surge.with_alerts(values[start:end][alerted[start:end]])
            surge, start = replace(surge, length=length, credit=credit), end
            if lasted:
                first = Weighted.spread(surge.sample, len(surge.sample), c.CELL_RECORDS / 2)
                rng = np.random.default_rng([settings.seed, self.own, length])
                cells.append(begin(first, len(first), settings.alert_rate, rng).scorer.cells)
                surge, idle = Surge(), [*idle, excuse(cells[-1], end, 0)]
        return replace(self, surge=surge, cells=tuple(cells), idle=tuple(idle)), parts

    def after_window(
        self, records: int, own: int, scorer: Scorer, settings: Settings
    ) -> "Adoption":
        """Cells that excuse few records are known to the memory, or their change is over."""
        used = [one <= c.STRETCHES * self._stretch(scorer, settings) for one in self.idle]
        cells = tuple(compress(self.cells, used))
        idle = tuple(max(one, 0) for one in compress(self.idle, used))
        return Adoption(self.surge, cells, idle, self.records + records, self.own + own)

    def _stretch(self, scorer: Scorer, settings: Settings) -> float:
        """In the shard's own records."""
        return scorer.stretch * (self.own + 1) / (self.records + settings.shards)


@kernel
def _follow(
    alerted: Mask, start: int, length: int, credit: int, alerts: int, stretch: float
) -> tuple[int, int, int, int, bool]:
    """Up to the end, or to the record with which a surge has lasted.

    Returns where the present surge began, or -1 if that was before `start`; where it stopped; the
    surge's length and credit; and whether it has lasted.
    """
    began = -1
    for i in range(start, len(alerted)):
        credit = min(credit + _WORTH * alerted[i], int(min(stretch, c.STRETCH)) + 2 * _WORTH) - 1
        length, alerts = length + 1, alerts + alerted[i]
        if credit < 0:
            began, length, credit, alerts = i + 1, 0, 0, 0
        elif alerted[i] and length >= c.STRETCHES / 2 * stretch and alerts >= c.WARM_UP_RECORDS:
            return began, i + 1, length, credit, True
    return began, len(alerted), length, credit, False
