"""The score: a soft maximum of rarity and deviation."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.scoring.rarity import Rarity
from stream_ballgrow.model.scoring.units import Units


@dataclass(frozen=True)
class Scorer:
    """All that a worker needs of the memory. A record's result does not depend on its batch."""

    units: Units
    rarity: Rarity
    cells: Cells
    threshold: float = 1.0
    warm: bool = False
    """False while there are too few records for a threshold. Nothing alerts until then."""

    def parts(self, values: Floats) -> Floats:
        """(2, records): rarity and deviation. A missing value is what its cell expects."""
        labels, deviation = self.cells.nearest(values)
        if (holes := np.isnan(values)).any():
            values = np.where(holes, self.cells.centers[labels], values)
        return np.array([self.rarity.of(self.units.points(values)), deviation])


def combine(parts: Floats) -> Floats:
    """(rarity^p + deviation^p)^(1/p), in a form that cannot overflow. Finite, and at least 1."""
    low, high = np.minimum(*parts), np.maximum(*parts)
    return np.asarray(high * (1 + (low / high) ** c.SHARPNESS) ** (1 / c.SHARPNESS))
