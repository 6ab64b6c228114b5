"""Tells a change that has lasted from an episode, among the records that alerted."""

import numpy as np

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.core.jit import summing_kernel
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.scoring.units import Units
from stream_ballgrow.model.weighted import Weighted


def stretch_length(seen: int) -> float:
    return min(max(seen / c.YOUNG, 1), c.STRETCH)


def thin_stretches(alerts: Weighted, stretch: float, rng: np.random.Generator) -> Weighted:
    """A few points of each stretch: of the latest, and in a long window of the busiest too."""
    which = np.unique(alerts.positions // stretch, return_inverse=True)[1]
    worth = np.bincount(which, alerts.weights).astype(np.float64).clip(max=(1 - c.CORE) * stretch)
    worth[-c.LOOK_BACK :] = np.inf
    kept = np.sort(np.argsort(worth, kind="stable")[-2 * c.LOOK_BACK :])
    parts = [alerts.take(which == one).thin(c.STRETCH_POINTS, rng) for one in kept]
    return Weighted.join(parts) if parts else alerts


def blips(alerts: Weighted, stretch: float) -> Weighted:
    """The alerts that had little company in the stretch around them, as no episode has."""
    alerts = alerts.take(np.argsort(alerts.positions, kind="stable"))
    edges = np.searchsorted(
        alerts.positions, np.add.outer([-0.5 * stretch, 0.5 * stretch], alerts.positions)
    )
    before, after = np.append(0, alerts.weights.cumsum())[edges]
    return alerts.take(after - before <= max(1, c.LONE * stretch))


def have_lasted(
    alerts: Weighted, cells: Cells, units: Units, stretch: float, look_back: int
) -> Mask:
    """The alerts whose like was seen in LASTING out of some `look_back` stretches in a row."""
    stretches, which = np.unique(alerts.positions // stretch, return_inverse=True)
    if len(stretches) < c.LASTING:
        return np.zeros(len(alerts), bool)
    apart = stretches - stretches[:, None]
    spans = ((apart >= 0) & (apart < look_back)).astype(np.float64)
    labels, deviation = cells.nearest(alerts.values)
    alike = _within(alerts.values, 1 / cells.spreads[labels], c.ALIKE * deviation)
    sighted = np.column_stack([alike[:, which == s].any(axis=1) for s in range(len(stretches))])
    lasted: Mask = alike[(sighted @ spans).max(axis=1) >= c.LASTING].any(axis=0)
    # A stream that has become wider sends alerts in all directions, and few of them are alike.
    busy = np.bincount(which, alerts.weights * ~lasted) >= (1 - c.CORE) * stretch
    if (busy @ spans).max() >= c.LASTING:
        lasted |= busy[which]
    if lasted.any():  # Strays near a far change look like it. They must not come in with it.
        lasted[lasted] = alerts.take(lasted).core(units, c.APART)
    return lasted


@summing_kernel
def _within(values: Floats, inverse: Floats, radii: Floats) -> Mask:
    """[i, j]: whether row j lies within row i's radius, in row i's units. NaN has no gap."""
    n, d = values.shape
    within = np.zeros((n, n), np.bool_)
    for i in range(n):
        for j in range(n):
            total = 0.0
            for f in range(d):
                gap = (values[i, f] - values[j, f]) * inverse[i, f]
                total += gap * gap if gap == gap else 0.0
            within[i, j] = total <= radii[i] ** 2
    return within
