"""The fit under any distance. Nothing can be averaged there, so centres are records."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.core.ballgrow import draw_by_weight, grow_balls
from stream_ballgrow.core.kmeans import Problem
from stream_ballgrow.core.moments import Moments, number_groups
from stream_ballgrow.core.seeding import trim
from stream_ballgrow.core.space import FLOAT32_REACH, Space
from stream_ballgrow.errors import InputError

Metric = str | Callable[[Floats, Floats], float]
EARTH_KM = 6371.0088
RESTARTS, STEPS, SEEDS, TRIED = 3, 8, 4, 24
"""A seed is the best of SEEDS draws, and a medoid of TRIED members."""
_ROWS = 1 << 14


@dataclass(frozen=True)
class MetricSpace(Space):
    metric: Metric = "manhattan"
    degrees: bool = False
    """Under haversine: places are in degrees, and distances in kilometres."""

    def distances(self, values: Floats, center: Floats) -> Floats:
        """A missing value counts as the centre's."""
        values = np.where(np.isnan(values), center, values) if np.isnan(values).any() else values
        if self.metric == "haversine":
            if (np.abs(values[:, 0]) > (90 if self.degrees else np.pi / 2)).any():
                unit = "degrees" if self.degrees else "radians"
                raise InputError(f"A latitude lies beyond a pole. The fit was in {unit}.")
            ours, theirs = (np.radians(x) if self.degrees else x for x in (values, center))
            halves = np.sin((ours - theirs) / 2) ** 2
            chords = halves[:, 0] + np.cos(ours[:, 0]) * np.cos(theirs[0]) * halves[:, 1]
            return np.asarray(2 * np.arcsin(chords.clip(0, 1) ** 0.5) * EARTH_KM**self.degrees)
        values, center = values / self.scale, center / self.scale
        if callable(self.metric):
            found = np.array([self.metric(row, center) for row in values], float)
            if found.shape != (len(values),) or not (found >= 0).all():
                raise InputError("metric must give one distance, of 0 or more, for two records.")
            return found
        return np.asarray(np.abs(values - center).sum(axis=1))

    def assign(self, values: Floats, centers: Floats) -> tuple[Ints, Floats]:
        labels, least = np.zeros(len(values), np.int64), np.zeros(len(values))
        for start in range(0, len(values), _ROWS):
            rows = slice(start, start + _ROWS)
            each = np.array([self.distances(values[rows], center) for center in centers])
            labels[rows], least[rows] = each.argmin(axis=0), each.min(axis=0)
        return labels, np.minimum(least, FLOAT32_REACH) ** 2

    def assign_many(self, values: Floats, centers: Floats) -> tuple[Ints, Floats]:
        return self.assign(values, centers)

    def farthest(self, values: Floats, centers: Floats, count: int) -> tuple[Ints, Ints, Floats]:
        labels, squared = self.assign(values, centers)
        rows = np.argsort(-squared, kind="stable")[:count]
        return rows, labels[rows], np.sqrt(squared[rows])


def summarize_by(
    space: MetricSpace, values: Floats, k: int, t: int, rng: np.random.Generator
) -> tuple[Moments, Ints]:
    """Algorithm 1, with more balls than it needs, so that some record lies near each centre."""
    labels, rows = number_groups(grow_balls(values, 2 * k, 8 * t, rng, space.assign)[0])
    return Moments(
        np.bincount(labels).astype(np.float64), values[rows], np.zeros_like(values[rows])
    ), rows


def medoids(
    space: MetricSpace, points: Moments, problem: Problem, rng: np.random.Generator
) -> Floats:
    """k-means-- in which each centre moves to the member that serves its cluster best."""
    values, weights, power = points.means, points.weights, 1 + problem.squared

    def costs_of(center: int, rows: Ints | slice = slice(None)) -> Floats:
        return np.minimum(space.distances(values[rows], values[center]), FLOAT32_REACH) ** power

    def kept(costs: Floats) -> Floats:
        return trim(costs.astype(np.float32), weights, float(problem.t))

    def restart() -> tuple[float, list[int]]:
        centers = [int(draw_by_weight(weights, 1, rng)[0])]
        costs = [costs_of(centers[0])]
        while len(centers) < problem.k and (loss := kept(least := np.min(costs, 0)) * least).any():
            tried = {int(row): costs_of(row) for row in draw_by_weight(loss, SEEDS, rng)}
            both = {row: np.minimum(own, least) for row, own in tried.items()}
            centers.append(min(both, key=lambda row: kept(both[row]) @ both[row]))
            costs.append(tried[centers[-1]])
        for _ in range(STEPS):
            labels, own, before = np.argmin(costs, 0), kept(np.min(costs, 0)), list(centers)
            for j, old in enumerate(before):
                if len(rows := np.flatnonzero((labels == j) & (own > 0))):
                    centers[j] = _best(rows, costs[j][rows], own[rows], old, costs_of, rng)
                    costs[j] = costs[j] if centers[j] == old else costs_of(centers[j])
            if centers == before:
                break
        return float(kept(least := np.min(costs, 0)) @ least), centers

    return values[min(restart() for _ in range(RESTARTS))[1]]


def _best(
    rows: Ints,
    costs: Floats,
    weights: Floats,
    old: int,
    costs_of: Callable[[int, Ints], Floats],
    rng: np.random.Generator,
) -> int:
    """Tries the members nearest to the old centre, and some others."""
    near = rows[np.argsort(costs, kind="stable")[: TRIED // 2]]
    tried = dict.fromkeys(
        [old, *near.tolist(), *rows[draw_by_weight(weights, TRIED // 2, rng)].tolist()]
    )
    return min(tried, key=lambda row: float(weights @ costs_of(row, rows)))
