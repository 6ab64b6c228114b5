"""Tells a tight new group that has lasted from scattered alerts and from episodes."""

import numpy as np

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.core.jit import summing_kernel
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.weighted import Weighted


def stretch_length(seen: int, lasting: float = 0.0) -> float:
    """`lasting` is the records that a change must last, if the user has said."""
    return 2 * lasting / c.STRETCHES or min(max(seen / c.STRETCHES, 1), c.STRETCH)


def blips(alerts: Weighted, stretch: float) -> Weighted:
    """The alerts that had too little company in the stretch around them to make a cell."""
    alerts = alerts.in_order()
    edges = np.searchsorted(
        alerts.positions, np.add.outer([-0.5 * stretch, 0.5 * stretch], alerts.positions)
    )
    before, after = np.append(0, alerts.weights.cumsum())[edges]
    return alerts.take(after - before <= max(1, c.CELL_RECORDS * stretch / c.STRETCH))


def have_lasted(alerts: Weighted, cells: Cells, stretch: float) -> Mask:
    """The alerts in a dense ball: one that has had some in half of the STRETCHES, and that holds
    nearly all that lie within twice its radius. Scattered alerts grow in number with the radius."""
    stretches, which = np.unique(alerts.positions // stretch, return_inverse=True)
    if len(stretches) < c.STRETCHES / 2:
        return np.zeros(len(alerts), bool)
    labels, deviation = cells.nearest(alerts.values)
    radii = np.maximum(c.TIGHT * deviation, 1)
    gaps = _gaps(alerts.values, 1 / (cells.spreads[labels] * radii[:, None]))
    ball, around = gaps <= 1, gaps <= 2
    sightings = np.count_nonzero(ball @ np.eye(len(stretches), dtype=np.float32)[which], axis=1)
    dense = (sightings >= c.STRETCHES / 2) & (
        ball @ alerts.weights >= c.CORE * (around @ alerts.weights)
    )
    return np.asarray(around[dense].any(axis=0))


@summing_kernel
def _gaps(values: Floats, inverse: Floats) -> Floats:
    """[i, j]: the distance from row i to row j, in row i's units. NaN has no gap."""
    n, d = values.shape
    gaps = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            total = 0.0
            for f in range(d):
                gap = (values[i, f] - values[j, f]) * inverse[i, f]
                total += gap * gap if gap == gap else 0.0
            gaps[i, j] = np.sqrt(total)
    return gaps
