"""Deviation: how far a record lies from the nearest cell of the memory, in that cell's spreads."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.core.kmeans import Effort, Problem, kmeans_minus_minus
from stream_ballgrow.core.moments import Moments, number_groups, quantile
from stream_ballgrow.core.nearest import nearest, nearest_scaled
from stream_ballgrow.core.space import FLOAT64_REACH, VALUE_REACH
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scoring.units import Units


@dataclass(frozen=True)
class Cells:
    """A feature's gap to a cell is `|value - center| / spread`, plus its jump if they differ."""

    centers: Floats
    spreads: Floats
    """Standard deviations, all widened until all but TAIL of the memory has a deviation under 1."""
    jumps: Floats
    """0, except for a constant feature: it has no spread of its own, so any change must count."""

    @staticmethod
    def fit(values: Floats, weights: Floats, units: Units, rng: np.random.Generator) -> "Cells":
        points, k = units.points(values), np.clip(weights.sum() / c.CELL_RECORDS**2, 2, c.CELLS)
        # Roots of the weights, so that a small regime gets a piece beside a large one.
        fit = kmeans_minus_minus(points, np.sqrt(weights), Problem(int(k), 0), Effort(1, 3), rng)
        mass = np.bincount(fit.labels, weights, len(fit.centers))
        labels, costs = nearest(points, fit.centers[mass >= min(c.CELL_RECORDS, mass.max())])
        # As in k-means--, the farthest are left out. Whether a few strays were learned is luck, and
        # one would set its cell's spread.
        kept = costs <= quantile(costs.astype(float), weights, 1 - c.TAIL)
        labels, used = number_groups(labels[kept])
        pieces = Moments.of(values[kept], labels, len(used), weights[kept])
        members = _touching(pieces, units)
        cell, piece = np.nonzero(members)
        cells = pieces.take(piece).merge(cell, len(members))

        counts = cells.weights**2 / (members @ np.bincount(labels, weights[kept] ** 2))
        pooled = np.average(cells.variances, axis=0, weights=cells.weights)
        widths = (cells.variances / np.maximum(pooled, 1e-300)).mean(axis=1)
        spreads = np.sqrt(cells.variances + np.outer(c.BORROWED * widths / counts, pooled))
        constant = units.narrowest == 0
        spreads = np.where(constant, 1.0, np.maximum(spreads, units.narrowest))
        own = Cells(cells.means, spreads, constant * c.BROKEN).nearest(values)[1]
        usual = max(quantile(own, weights, 1 - c.TAIL), 1 + np.sqrt(np.count_nonzero(~constant)))
        return Cells(cells.means, usual * spreads, constant * c.BROKEN)

    def nearest(self, values: Floats) -> tuple[Ints, Floats]:
        """Each record's nearest cell, and the root of its squared gaps to it. NaN has no gap."""
        labels, squared = nearest_scaled(values, self.centers, self.spreads)
        # The fast kernel knows of no hole, no jump and no cap.
        rows = _is_odd(values, self.centers[0], self.jumps, squared).nonzero()[0]
        deviations = np.sqrt(squared)
        if len(rows):
            labels[rows], deviations[rows] = self._search(values[rows], bounded=False)
        return labels, deviations

    def likest(self, values: Floats) -> Ints:
        """The cell that fits the most features. One wild value is always nearest to the widest."""
        return self._search(values, bounded=True)[0]

    def explain(self, values: Floats) -> tuple[Floats, Floats]:
        """The likest cell's centre, and each feature's signed share of the squared gaps."""
        labels = self.likest(values)
        with np.errstate(over="ignore"):
            gaps = np.nan_to_num((values - self.centers[labels]) / self.spreads[labels])
        squares = (np.abs(gaps) + self.jumps * (gaps != 0)).clip(max=FLOAT64_REACH) ** 2
        total = np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)
        return self.centers[labels], np.copysign(squares / total, gaps)

    def _search(self, values: Floats, bounded: bool) -> tuple[Ints, Floats]:
        return _nearest(
            values, self.centers.T.copy(), 1 / self.spreads.T.copy(), self.jumps, bounded
        )


def _touching(pieces: Moments, units: Units) -> Mask:
    """(cells, pieces): a cell is a piece and those that touch it. Alone, a piece is too narrow."""
    inverse = np.maximum(np.sqrt(pieces.variances), units.narrowest.clip(1 / VALUE_REACH)) ** -0.5
    gaps = np.abs(pieces.means[:, None] - pieces.means) * inverse[:, None] * inverse
    touching = (gaps.clip(max=c.TOUCH) ** 2).sum(axis=2) < c.TOUCH**2
    return np.array(list({row.tobytes(): row for row in touching}.values()))


@kernel
def _is_odd(values: Floats, constants: Floats, jumps: Floats, squared: Floats) -> Mask:
    odd = np.empty(len(values), np.bool_)
    for i in range(len(values)):
        found = int(squared[i] >= FLOAT64_REACH**2)
        for f in range(values.shape[1]):
            x = values[i, f]
            found += (abs(x) > VALUE_REACH) | ((jumps[f] != 0) & (x != constants[f]))
        odd[i] = found > 0
    return odd


@kernel
def _nearest(
    values: Floats, centers: Floats, inverse: Floats, jumps: Floats, bounded: bool
) -> tuple[Ints, Floats]:
    """`centers` and `inverse` are (features, cells), so that the loop over cells vectorises.

    If `bounded`, no feature adds more than 1.
    """
    labels, deviations = np.empty(len(values), np.int64), np.empty(len(values))
    totals = np.empty(centers.shape[1])
    for i in range(len(values)):
        totals[:] = 0
        for f in range(values.shape[1]):
            x, jump = values[i, f], jumps[f]
            x = np.sign(x) * VALUE_REACH if abs(x) > VALUE_REACH else x  # As the memory holds it.
            if x == x and not (jump and x == centers[f, 0]):
                for j in range(len(totals)):
                    gap = min(abs(x - centers[f, j]) * inverse[f, j] + jump, FLOAT64_REACH)
                    totals[j] += 1 - 1 / (1 + gap * gap) if bounded else gap * gap
        labels[i] = totals.argmin()
        deviations[i] = np.sqrt(totals[labels[i]])
    return labels, deviations
