"""Learns which regimes are normal, and how far from them a normal record strays."""

from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Points
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.model.regimes import Regimes
from stream_ballgrow.model.scaling import Variation
from stream_ballgrow.model.threshold import gaussian_radius, normal_edge, tail_level

NORMAL_SHARE = 0.006
NORMAL_WINDOWS = 3
"""A group is normal once it holds NORMAL_SHARE of the horizon and has been in this many windows."""
HALO_SHARE = 0.05
"""A wide, thin group around a tight one looks like scattered anomalies, and needs this share."""
LARGE_SHARE = 0.4
"""A group that fills this much of a window is the stream now, and is normal at once."""
BURST_SHARE = 0.02
GAUSSIAN_EDGE, GAUSSIAN_LEVEL = 4.0, 5.5
"""In sigmas: about the largest value in a Gaussian sample, and its `tail_level` at 1e-4."""
SPIKY = 0.3
"""Mean absolute deviation over standard deviation is 0.8 for a Gaussian, and near 0 for ties."""


@dataclass(frozen=True)
class Sample:
    """A uniform sample of the horizon's records."""

    values: Floats
    windows: Ints
    """Each row's window, counted from the horizon's oldest."""
    variation: Variation
    constant: Floats
    """A feature's only value in all of the horizon's records, or NaN if it has several."""

    def gaussian_radius(self, rate: float) -> float:
        return gaussian_radius(int(np.count_nonzero(self.variation.typical)), rate)


def fit_normal(
    sample: Sample, points: Points, group_of: Ints, unit: Floats
) -> tuple[Regimes, Ints]:
    """The normal regimes, and the sample's rows that are no anomalies under them."""
    values, step = sample.values, sample.variation.step
    normal, burst = _judge_groups(points, group_of, sample.windows)
    groups = Moments.of(values, group_of, len(normal)).take(np.flatnonzero(normal))
    regimes = Regimes.of(groups, step, unit)
    usual = (group_of < 0) | ~burst[group_of]
    floor = sample.gaussian_radius(1e-4)

    # Anomalies that fell into a regime have widened it, so measure it again without them.
    labels, deviation = regimes.assign(values)
    labels[~usual | (deviation > normal_edge(deviation[usual], floor))] = -1
    groups = Moments.of(values, labels, len(regimes.means))
    used = groups.weights > 0
    regimes = Regimes.of(groups.take(np.flatnonzero(used)), step, unit)
    rows = np.flatnonzero(labels >= 0)
    return _widen(regimes, values[rows], (np.cumsum(used) - 1)[labels[rows]], unit), rows


def _judge_groups(points: Points, group_of: Ints, windows: Ints) -> tuple[Mask, Mask]:
    """Which groups are normal, and which are bursts: large for a while, but not yet normal."""
    sizes, inside = np.bincount(windows), group_of >= 0
    groups = Moments.of(points, group_of, int(group_of.max()) + 1)
    counts = np.bincount(
        group_of[inside] * len(sizes) + windows[inside], minlength=len(groups.weights) * len(sizes)
    )
    shares = counts.reshape(-1, len(sizes)) / sizes
    best = shares.max(axis=1)
    # Against its own best window, so that the traces before a flood do not make the flood normal.
    present = (shares >= best[:, None] / 10).sum(axis=1)
    lasting = (present >= min(NORMAL_WINDOWS, (len(sizes) + 1) // 2)) | (best >= LARGE_SHARE)
    radii = np.sqrt(groups.variances.sum(axis=1))
    gaps = np.linalg.norm(groups.means[:, None] - groups.means, axis=2)
    halo = (gaps < 2 * radii[:, None]) & (2 * radii < radii[:, None])
    halo &= groups.weights > 2 * groups.weights[:, None]
    needed = np.where(halo.any(axis=1), HALO_SHARE, NORMAL_SHARE) * len(windows)
    normal = lasting & (groups.weights >= np.maximum(needed, min(8, 0.04 * len(windows))))
    normal[groups.weights.argmax()] |= not normal.any()
    return normal, ~normal & ~lasting & (best >= BURST_SHARE)


def _widen(regimes: Regimes, values: Floats, labels: Ints, unit: Floats) -> Regimes:
    """Widen each feature until its tail is no longer than a Gaussian's.

    Otherwise one heavy-tailed feature would set the limit, and hide anomalies in all the others.
    """
    gaps = np.abs(values - regimes.means[labels])
    spread = Moments.of(gaps, labels, len(regimes.means))
    # Where a regime is nearly all ties it shows no scale of its own, and takes the stream's.
    tied = spread.means**2 <= SPIKY**2 * (spread.variances + spread.means**2)
    deviations = np.where(tied, np.maximum(regimes.deviations, unit / 2), regimes.deviations)
    gaps /= deviations[labels]
    for f in np.flatnonzero(gaps.max(axis=0) > GAUSSIAN_EDGE):
        deviations[:, f] *= max(tail_level(gaps[:, f], 1e-4) / GAUSSIAN_LEVEL, 1.0)
    return Regimes(regimes.means, deviations)
