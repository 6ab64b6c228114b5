"""The tuning constants of a series' forecasts, score, limit and evidence.

Kernels take them as one value, so that settings and the ablation benchmark can replace some.
Lengths are in a key's own records.
"""

import math
from typing import NamedTuple

from stream_ballgrow.settings import Series, Settings

A_DECADE = 1.5
"""Each tenth of `--alert-rate` moves the limit this many times as far from the usual score."""


def caution(rate: float) -> float:
    """It changes what alerts and no key's past, so that the coordinator alone can set the rate."""
    return float(A_DECADE ** math.log10(Settings.model_fields["alert_rate"].default / rate))


class Tuning(NamedTuple):
    # Forecasts
    long: float = 20_000.0
    """What the mean, the scales and the limit cover."""
    slow: float = 1000.0
    medium: float = 16.0
    fast: float = 1.75
    young: float = 8.0
    """Values that a feature needs before it is judged by its own past."""
    prior: float = 15.0
    """An estimate from this many records is trusted by half."""
    clip: float = 4.0
    """A value is learned as if it were at most this many scales away."""
    straight: float = 3.0
    """A trend counts once it moves the values this many times as much as all else does."""
    visits: float = 5.0
    """The cycles that a profile covers."""
    recurring: float = 4.0
    """An error that came at this phase of the last cycle counts as this many scales, as far as the
    profile expects something there."""
    jitter: float = 0.03
    """Gaps between peaks that differ by less than this share are one period."""
    hourly_noise: float = 1.0
    """An hour's scale that differs from the day's by this logarithm counts by half, and a lesser
    difference hardly at all. Most small ones come from a few spikes."""
    outdated: float = 2.0
    """A scale is at most this many times that of the last eighth of its past. So errors from
    before a cycle was learned do not hide later faults."""
    rare: float = 100.0
    """The scale's floor sinks for a feature that changes in under 1 of twice so many records."""

    # Score and limit
    shoulder: float = 6.5
    """Surprise grows as a square up to this many scales, and as a logarithm beyond."""
    short: float = 3.0
    """Each error also counts as a mean over so many. As many calm records end a firing."""
    smoothing: float = 2.0
    block: float = 40.0
    """Scores come in runs, so the limit goes by the peak of each block."""
    quantile: float = 0.93
    margin: float = 0.17
    """Added to that quantile of the peaks, so that plain noise is far from the limit."""
    slow_step: float = 300.0
    """Seconds. A slower key has fewer chances of a false alert, so its margin shrinks by the fourth
    root of how much slower it is, or of the blocks that it has had if those are fewer."""
    alone: float = 1.9
    """A record alerts by itself at this many times the limit, and its key's greatest surprise."""

    # Evidence
    lasting: float = 0.25
    """The weight of the error that has added up."""
    low: float = 0.5
    """A key keeps firing while its score is this far from the usual one to the limit."""
    at_fault: float = 0.2
    """A feature's baseline holds if its part of the score is this share of the greatest."""
    back: float = 1 / 3
    """A value is back once it is this near, as a share of how far it went."""
    adopt_seconds: float = 6 * 3600.0
    adopt_records: float = 48.0
    adopt_share: float = 0.5
    """A young feature adopts a change that has filled this share of its life."""

    @staticmethod
    def of(settings: Settings, series: Series) -> "Tuning":
        own = Tuning()
        if given := settings.adoption:
            own = own._replace(adopt_seconds=given[0], adopt_records=given[1], adopt_share=math.inf)
        if series == "no":  # With no order, every forecast is the mean, and nothing adds up.
            own = own._replace(slow=own.long, medium=own.long, fast=own.long, straight=math.inf)
            own = own._replace(short=1.0, smoothing=1.0, lasting=0.0, low=1.0, slow_step=math.inf)
        return own
