"""How a window's sample differs from a reference, beyond the noise expected at its size."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.model.regimes import Regimes, cut_cells, join_cells
from stream_ballgrow.model.scaling import Variation
from stream_ballgrow.model.threshold import gaussian_radius
from stream_ballgrow.model.warp import Warp

Kind = Literal["moved", "appeared", "vanished", "resized"]

# A change must be both beyond chance and large enough to matter.
CHANCE = 1e-4
Z = -NormalDist().inv_cdf(CHANCE)
LEAST_MOVE = 0.35
LEAST_NEW_SHARE = 0.025
LEAST_RATIO = 1.3
VANISHED_BELOW = 0.1
FEWEST_RECORDS = 10


@dataclass(frozen=True)
class Change:
    """One regime, before and after. `strength` is 1 where a change is just large enough.

    For a regime that appeared or vanished, its nearest neighbour stands on the other side.
    """

    kind: Kind
    strength: float
    before: Floats
    after: Floats
    unit: Floats
    """The standard deviations by which `after - before` is judged."""
    share_before: float
    share_after: float
    spread_ratio: float = 1.0


@dataclass(frozen=True)
class Reference:
    """The regimes as they stood after the last change, and how records sat under them."""

    regimes: Regimes
    reach: float
    """A record farther than this from every regime is a stray."""
    seen: Moments
    """One group a regime, then one of the strays."""

    @staticmethod
    def fit(sample: Floats, k: int, rng: np.random.Generator) -> "Reference":
        variation = Variation.of(sample)
        warp = Warp.fit(sample, variation)
        groups = Moments.of(sample, *_groups(sample, warp, k, rng))
        large = groups.weights >= min(FEWEST_RECORDS, groups.weights.max())
        regimes = Regimes.of(groups.take(np.flatnonzero(large)), variation.step, warp.unit)
        floor = gaussian_radius(int(np.count_nonzero(variation.typical)), CHANCE)
        labels, distance = regimes.assign(sample)
        reach = max(floor, min(float(np.quantile(distance, 0.99)), 2 * floor))
        strays = len(regimes.means)
        labels[distance > reach] = strays
        return Reference(regimes, reach, Moments.of(sample, labels, strays + 1))

    def label(self, sample: Floats) -> Ints:
        labels, distance = self.regimes.assign(sample)
        return np.where(distance > self.reach, len(self.regimes.means), labels)

    def absorb(self, sample: Floats) -> "Reference":
        groups = len(self.seen.weights)
        both = Moments.join([self.seen, Moments.of(sample, self.label(sample), groups)])
        seen = both.merge(np.tile(np.arange(groups), 2), groups)
        return Reference(self.regimes, self.reach, seen)

    def compare(self, sample: Floats, rng: np.random.Generator) -> list[Change]:
        """Every difference that was tested, weak ones too; at most one for each regime."""
        labels = self.label(sample)
        changes = self._place_strays(sample, labels, rng)
        old = self.seen.weights[:-1]
        new = np.bincount(labels, minlength=len(old) + 1)[:-1]
        for j, share_strength in enumerate(_share_strengths(old, new)):
            before, unit = self.seen.means[j], self.regimes.deviations[j]
            shares = float(old[j] / self.seen.weights.sum()), float(new[j] / len(sample))
            if old[j] and shares[1] < VANISHED_BELOW * shares[0]:
                left = self.seen.means[:-1][new > new[j]]
                gaps = np.abs((left - before) / unit).sum(axis=1)
                neighbour = left[gaps.argmin()] if len(left) else before
                changes.append(Change("vanished", share_strength, before, neighbour, unit, *shares))
            elif old[j] >= FEWEST_RECORDS and new[j] >= FEWEST_RECORDS:
                gaps = np.clip((sample[labels == j] - before) / unit, -1e12, 1e12)
                after = before + gaps.mean(axis=0) * unit
                move = _move_strength(gaps, old[j])
                spread, ratio = _spread_strength(gaps, self.seen.variances[j] / unit**2, old[j])
                kind: Kind = "moved" if move >= 1 else "resized"
                strength = move if move >= 1 else max(move, share_strength, spread)
                changes.append(Change(kind, strength, before, after, unit, *shares, ratio))
        return changes

    def _place_strays(self, sample: Floats, labels: Ints, rng: np.random.Generator) -> list[Change]:
        """Find new groups. One that a regime's loss accounts for is relabelled as that regime."""
        strays, n, total = len(self.regimes.means), len(sample), self.seen.weights.sum()
        rows = np.flatnonzero(labels == strays)
        shares = self.seen.weights / total
        excess = len(rows) / n - shares[-1]
        beyond_chance = _proportion_z(self.seen.weights[-1], total, len(rows), n) / Z
        if min(excess / LEAST_NEW_SHARE, beyond_chance) < 1:
            return []
        values = sample[rows]
        group_of, count = _groups(values, Warp.fit(values, Variation.of(values)), 1, rng)
        groups = Moments.of(values, group_of, count)
        changes = []
        for g in np.argsort(-groups.weights, kind="stable"):
            share, center = float(groups.weights[g] / n), groups.means[g]
            strength = min(min(share, excess) / LEAST_NEW_SHARE, float(beyond_chance))
            # A new group thins every regime alike, which is no loss of their own.
            counts = np.bincount(labels, minlength=strays + 1)[:-1]
            lost = shares[:-1] - counts / n
            z = _proportion_z(
                self.seen.weights[:-1], total - self.seen.weights[-1], counts, counts.sum()
            )
            gaps = np.abs((center - self.regimes.means) / self.regimes.deviations)
            distance = np.linalg.norm(np.minimum(gaps, 1e12), axis=1)
            near = distance < 1.5 * self.reach
            source = (lost > 0.6 * share) & (
                near | ((z < -3) & (lost < 1.6 * share)) | (not counts.any())
            )
            j = int(np.where(source, distance, distance + 1e15).argmin())
            if source[j]:
                labels[rows[group_of == g]] = j
            else:
                before, unit = self.seen.means[j], self.regimes.deviations[j]
                changes.append(Change("appeared", strength, before, center, unit, 0.0, share))
            excess -= share
        return changes


def _groups(values: Floats, warp: Warp, k: int, rng: np.random.Generator) -> tuple[Ints, int]:
    points = warp.points(values)
    labels = join_cells(points, *cut_cells(points, k, rng))
    return labels, int(labels.max()) + 1


def _proportion_z(old: Floats | float, old_total: float, new: Ints | int, new_total: int) -> Floats:
    """Two proportions compared after the arcsine transform, which holds up for small counts."""
    old_total, new_total = max(old_total, 1), max(new_total, 1)
    gap = np.arcsin(np.sqrt(new / new_total)) - np.arcsin(np.sqrt(old / old_total))
    return np.asarray(2 * gap / math.sqrt(1 / old_total + 1 / new_total))


def _share_strengths(old: Floats, new: Ints) -> list[float]:
    """One regime's change shifts every share, so take the strongest out and test the rest again."""
    strengths, left = np.zeros(len(old)), np.ones(len(old), bool)
    while left.any():
        old_total, new_total = old[left].sum(), int(new[left].sum())
        before, after = old[left], new[left]
        z = np.abs(
            _proportion_z(before, old_total, after, new_total if new_total else int(old_total))
        )
        odds = (
            (after + 0.5) / (new_total - after + 0.5) * (old_total - before + 0.5) / (before + 0.5)
        )
        size = np.abs(np.log(odds)) / math.log(LEAST_RATIO) if new_total else np.inf
        strengths[left] = np.minimum(z / Z, size)
        if strengths[left].max() < 1:
            break
        # Between two regimes the evidence is equal. The one whose own share changed more is it.
        own = np.abs(np.log((after + 0.5) / (new_total + 1) * (old_total + 1) / (before + 0.5)))
        left[np.flatnonzero(left)[(own * (strengths[left] >= 1)).argmax()]] = False
    return [float(strength) for strength in strengths]


def _move_strength(gaps: Floats, old_count: float) -> float:
    """A test of the mean that allows for correlated features (Satterthwaite's approximation)."""
    n, shift = len(gaps), gaps.mean(axis=0)
    centred = gaps - shift
    gram = (centred.T @ centred if n > gaps.shape[1] else centred @ centred.T) / (n - 1)
    trace, squares = max(float(np.trace(gram)), 1e-12), max(float((gram**2).sum()), 1e-24)
    noise = 1 / n + 1 / old_count
    squared = float((shift**2).sum())
    chance = gaussian_radius(round(trace**2 / squares), CHANCE) ** 2 * squares / trace * noise
    size = math.sqrt(max(squared - trace * noise, 0)) / LEAST_MOVE
    return min(math.sqrt(squared / chance), size)


def _spread_strength(gaps: Floats, old_variances: Floats, old_count: float) -> tuple[float, float]:
    """The strength of a change in root mean square radius, and the new radius over the old."""
    squared = ((gaps - gaps.mean(axis=0)) ** 2).sum(axis=1)
    # The constant stands for the features' granularity, below which a spread means nothing.
    old, new = float(old_variances.sum()) + 0.1, float(squared.mean()) + 0.1
    error = max(float(squared.std()) / new, 0.1) * math.sqrt(1 / len(gaps) + 1 / old_count)
    change = abs(math.log(new / old))
    return min(change / error / Z, change / 2 / math.log(LEAST_RATIO)), math.sqrt(new / old)
