"""The space in which distances are measured, and exact float64 distances in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.jit import kernel, summing_kernel
from stream_ballgrow.core.nearest import nearest, nearest_scaled
from stream_ballgrow.core.selection import at_rank

# Caps that keep sums of squares finite, for any finite input.
FLOAT32_REACH = 1e15
FLOAT64_REACH = 1e150
VALUE_REACH = 1e100


@dataclass(frozen=True)
class Space:
    """Input units to scaled units: `(value - origin) / scale`, a feature at a time."""

    origin: Floats
    scale: Floats
    projection: Floats | None = None
    """(features, fewer): a Johnson-Lindenstrauss map. Only `points` is projected."""

    @cached_property
    def _inverse(self) -> Floats:
        return 1 / self.scale

    def points(self, values: Floats) -> Points:
        """Scale in float64, then narrow. A missing value lands on the origin."""
        points = _narrow(values, self.origin, self._inverse)
        return points if self.projection is None else points @ self.projection.astype(np.float32)

    def assign(self, values: Floats, centers: Floats) -> tuple[Ints, Floats]:
        """Each record's nearest centre and squared distance, over the features that it has."""
        labels, squared = nearest_scaled(values, centers, self.scale[None])
        # The fast kernel knows of no hole and no cap.
        if len(odd := (squared >= FLOAT64_REACH**2).nonzero()[0]):
            labels[odd], squared[odd] = _nearest_exact(values[odd], centers, self._inverse)
        return labels, squared

    def assign_many(self, values: Floats, centers: Floats) -> tuple[Ints, Floats]:
        """As `assign`, but the fast kernel picks the centre where float32 is good enough."""
        plain = Space(self.origin, self.scale)
        labels, rough = nearest(plain.points(values), plain.points(centers))
        squared = _squared_to(values, centers, labels, self._inverse)
        # Redo in float64 where the two distances differ: a value is missing, or digits were lost.
        unsure = np.flatnonzero(np.abs(squared - rough) > 1e-3 * squared)
        labels[unsure], squared[unsure] = self.assign(values[unsure], centers)
        return labels, squared

    def farthest(self, values: Floats, centers: Floats, count: int) -> tuple[Ints, Ints, Floats]:
        """Rows, centres and distances of the `count` farthest records. Ties go to earlier rows.

        Exact. The distance to the fast kernel's choice is an upper bound, so only records whose
        bound reaches the cut are measured against every centre.
        """
        if 0 < count < len(values):
            labels, _ = nearest(self.points(values), self.points(centers))
            bound = _squared_to(values, centers, labels, self._inverse)
            likely = at_rank(bound, len(values) - count)
            rows = (bound >= likely).nonzero()[0]
            labels, squared = self.assign(values.take(rows, 0), centers)
            cut = at_rank(squared, len(rows) - count)
            if len(wider := (bound >= cut * (1 - 1e-12)).nonzero()[0]) > len(rows):
                rows, (labels, squared) = wider, self.assign(values.take(wider, 0), centers)
        else:
            rows = np.arange(len(values) if count else 0)
            labels, squared = self.assign(values[rows], centers)
        distances = np.sqrt(squared)
        order = (-distances).argsort(kind="stable")[:count]
        return rows[order], labels[order], distances[order]


@kernel
def _narrow(values: Floats, origin: Floats, inverse: Floats) -> Points:
    n, d = values.shape
    points = np.empty((n, d), np.float32)
    for i in range(n):
        for f in range(d):
            x = (values[i, f] - origin[f]) * inverse[f]
            points[i, f] = max(min(x, FLOAT32_REACH), -FLOAT32_REACH) if x == x else 0.0
    return points


@summing_kernel
def _nearest_exact(values: Floats, centers: Floats, inverse: Floats) -> tuple[Ints, Floats]:
    """argmin and min over j of `sum_f ((x[f] - centers[j, f]) * inverse[f])^2`.

    The sum leaves out the features in which x is NaN.
    """
    n, d = values.shape
    labels = np.zeros(n, np.int64)
    squared = np.empty(n)
    for i in range(n):
        least = np.inf
        for j in range(len(centers)):
            total = 0.0
            for f in range(d):
                gap = abs(values[i, f] - centers[j, f]) * inverse[f]
                gap = FLOAT64_REACH if gap > FLOAT64_REACH else gap  # unlike min(), keeps NaN
                total += gap * gap if gap == gap else 0.0
            if total < least:
                least, labels[i] = total, j
        squared[i] = least
    return labels, squared


@summing_kernel
def _squared_to(values: Floats, centers: Floats, labels: Ints, inverse: Floats) -> Floats:
    n, d = values.shape
    squared = np.empty(n)
    for i in range(n):
        center = centers[labels[i]]
        total = 0.0
        for f in range(d):
            gap = abs(values[i, f] - center[f]) * inverse[f]
            total += min(gap, FLOAT64_REACH) ** 2 if gap == gap else 0.0
        squared[i] = total
    return squared
