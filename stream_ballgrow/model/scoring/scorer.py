"""The score: a soft maximum of rarity and deviation."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.core.repeats import distinct_rows
from stream_ballgrow.core.selection import all_within
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.scoring.rarity import Rarity
from stream_ballgrow.model.scoring.units import Units

SHARPNESS = 6
"""The power p of the soft maximum. A plain maximum ranks worse, and a sum hides far records."""


@dataclass(frozen=True)
class Scorer:
    """All that a worker needs of the memory. A record's result does not depend on its batch."""

    units: Units
    rarity: Rarity
    cells: Cells
    threshold: float = 1.0
    warm: bool = False
    """False while there are too few records for a threshold. Nothing alerts until then."""
    stretch: float = c.STRETCH
    """In records. It is shorter while the stream is young."""

    def parts(self, values: Floats) -> Floats:
        """(2, records): rarity and deviation. A missing value is what its cell expects."""
        # Flows and counts repeat a lot, above all in a flood, when time is shortest.
        kept, places = distinct_rows(values)
        if len(kept) == len(values):
            return self._parts(values)
        return self._parts(values.take(kept, 0)).take(places, 1)

    def parts_where(self, values: Floats, ranked: Mask) -> Floats:
        """Rarity only orders ordinary records, and costs the most. So only `ranked` get theirs."""
        if ranked.all():
            return self.parts(values)
        parts = np.array([np.ones(len(values)), self.cells.nearest(values)[1]])
        if ranked.any():
            parts[:, ranked] = self.parts(values[ranked])
        return parts

    def _parts(self, values: Floats) -> Floats:
        labels, deviation = self.cells.nearest(values)
        if not all_within(values, np.inf):
            values = np.where(np.isnan(values), self.cells.centers[labels], values)
        return np.array([self.rarity.of(self.units.points(values)), deviation])


def combine(parts: Floats) -> Floats:
    """(rarity^p + deviation^p)^(1/p), in a form that cannot overflow. Finite, and at least 1."""
    return _soft_maximum(np.ascontiguousarray(parts))


@kernel
def _soft_maximum(parts: Floats) -> Floats:
    """A call of `pow` costs ten times as much as these steps, which vectorise."""
    scores, p = np.empty(parts.shape[1]), SHARPNESS
    for i in range(len(scores)):
        low, high = min(parts[0, i], parts[1, i]), max(parts[0, i], parts[1, i])
        total = 1 + (low / high) ** SHARPNESS
        root = 1 + (total - 1) / p
        for _ in range(3):  # Halley's method for the p-th root: each step triples the digits.
            guess = root**SHARPNESS
            root += 2 * root * (total - guess) / ((p + 1) * guess + (p - 1) * total)
        scores[i] = high * root
    return scores
