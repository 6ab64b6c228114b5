"""Stand-ins for missing values. Only summaries use them; scores and distances skip the holes."""

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.core.selection import all_within
from stream_ballgrow.core.space import VALUE_REACH, Space
from stream_ballgrow.model.scaling import Variation, first_usable

DONORS = 128


def complete(values: Floats, fallback: Floats | None, rng: np.random.Generator) -> Floats:
    """Records fit to be summarised: no holes, and nothing large enough to overflow a square.

    A hole takes its value from the nearest of a few whole records, since a column's median would
    drag the record out of its cluster. `fallback` fills a feature that no record here has.
    """
    if all_within(values, VALUE_REACH):
        return values
    values = np.clip(values, -VALUE_REACH, VALUE_REACH)
    holes = np.isnan(values)
    gappy = holes.any(axis=1)
    if not gappy.any():
        return values
    donors = values[np.lexsort((rng.random(len(values)), holes.sum(axis=1)))[:DONORS]]
    for f in np.flatnonzero(np.isnan(donors).any(axis=0)):
        # One value for all. Random ones would split an event type by a field that it never has.
        known = np.sort(values[~holes[:, f], f])
        unseen = 0.0 if fallback is None else fallback[f]
        donors[np.isnan(donors[:, f]), f] = known[len(known) // 2] if len(known) else unseen
    variation = Variation.of(donors)
    space = Space(variation.median, first_usable(variation.winsorised, 1.0))
    labels, _ = space.assign(values[gappy], donors)
    values[gappy] = np.where(holes[gappy], donors[labels], values[gappy])
    return values
