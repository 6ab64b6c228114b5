"""The anomaly score and its threshold. docs/detection.md gives the reasoning."""

from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.space import FLOAT64_REACH
from stream_ballgrow.model.regimes import Regimes, cut_cells, join_cells
from stream_ballgrow.model.scoring.isolation import Isolation
from stream_ballgrow.model.scoring.normal import NORMAL_SHARE, Sample, fit_normal
from stream_ballgrow.model.threshold import tail_level
from stream_ballgrow.model.warp import Warp
from stream_ballgrow.settings import Settings

WARM_UP_RECORDS = 50
SURPRISE_WINDOWS, SURPRISE_MARGIN = 8, 3.0
FAR_FLUNG = 6.0
NEWEST = 0.25


@dataclass(frozen=True)
class Scorer:
    """A score is the larger of two views: isolation from the mass, and deviation from a regime."""

    warp: Warp
    isolation: Isolation
    regimes: Regimes
    constant: Floats
    regime_limit: float
    """The deviation that scores exactly `threshold`."""
    surprises: tuple[float, ...]
    """For recent windows: how far records that proved normal lay from the regimes before them."""
    threshold: float
    warm: bool
    """False while there are too few records to learn a threshold. Nothing alerts until then."""

    def score(self, values: Floats) -> Floats:
        """Finite, and higher for a record that fits worse. Missing values are left out."""
        deviation = self.regimes.assign(values)[1]
        deviation[self._broken_constants(values).any(axis=1)] += 1.5 * self.regime_limit
        isolation = self.isolation.of(self.warp.points(values))
        ratio = deviation / self.regime_limit
        # Cap the deviation score once it passes the threshold. It only decides whether a record
        # alerts; the isolation score orders the alerts.
        level = np.minimum(ratio, 1) ** 8 + np.log(np.maximum(ratio, 1))
        return np.asarray(np.maximum(isolation, self.threshold * level))

    def explain(self, values: Floats) -> tuple[Floats, Floats]:
        """Expected values, and each feature's signed share of the squared deviation from them."""
        labels = self.regimes.likeliest(values)
        expected = self.regimes.means[labels]
        with np.errstate(over="ignore"):
            gaps = np.nan_to_num((values - expected) / self.regimes.deviations[labels])
        sizes = np.minimum(np.abs(gaps), FLOAT64_REACH)
        sizes[:, ~np.isnan(self.constant)] += (
            1.5 * self.regime_limit * self._broken_constants(values)
        )
        total = np.maximum((sizes**2).sum(axis=1, keepdims=True), 1e-300)
        return expected, np.copysign(sizes**2 / total, gaps)

    def _broken_constants(self, values: Floats) -> Mask:
        fixed = ~np.isnan(self.constant)
        chosen = values[:, fixed]
        return (chosen > self.constant[fixed]) | (chosen < self.constant[fixed])


def fit_scorer(
    sample: Sample, settings: Settings, previous: Scorer | None, rng: np.random.Generator
) -> Scorer:
    values, rate = sample.values, settings.alert_rate
    if previous and previous.warm and len(values) < WARM_UP_RECORDS:
        return previous  # A quiet night must not switch the alerts off.
    warp = Warp.fit(values, sample.variation, previous.warp if previous else None)
    points = warp.points(values)
    cell_of, cells = cut_cells(points, settings.k, rng)
    isolation = Isolation.fit(points, _with_shares(cells, cell_of, sample.windows))

    regimes, rows = fit_normal(sample, points, join_cells(points, cell_of, cells), warp.unit)

    deviation, floor = regimes.assign(values[rows])[1], sample.gaussian_radius(rate)
    limit = max(tail_level(deviation, rate), floor)
    scores = isolation.of(points[rows])
    # Isolation differs from regime to regime, so its tail alone could cut off a small one.
    edge = 1.25 * float(np.quantile(scores, 1 - min(rate, NORMAL_SHARE / 4)))
    threshold = max(tail_level(scores, rate), edge, 1e-3)
    surprises = previous.surprises if previous else ()
    newest = values[rows[sample.windows[rows] == sample.windows[-1]]]
    if previous and previous.warm and len(newest):
        surprise = float(np.quantile(previous.regimes.assign(newest)[1], 0.98))
        surprises = (*surprises, surprise)[-SURPRISE_WINDOWS:]
    # One surprise is a change of regime. Two mean that this stream's regimes do not hold still.
    if len(surprises) > 1 and (surprise := sorted(surprises)[-2]) > floor:
        limit = max(limit, SURPRISE_MARGIN * surprise)
    # Where normal records are themselves far-flung, regimes are a poor picture of the stream.
    limit *= max(1.0, threshold / (FAR_FLUNG * floor)) ** 2
    constant = np.where(warp.long_run == 0, sample.constant, np.nan)
    warm = len(values) >= WARM_UP_RECORDS
    return Scorer(warp, isolation, regimes, constant, limit, surprises, threshold, warm)


def _with_shares(cells: Moments, cell_of: Ints, windows: Ints) -> Moments:
    """A cell that has just grown counts for more than its share of the whole horizon."""
    newest = cell_of[windows == windows[-1]]
    lately = np.bincount(newest[newest >= 0], minlength=len(cells.weights)) / len(newest)
    return replace(cells, weights=np.maximum(cells.weights / len(windows), NEWEST * lately))
