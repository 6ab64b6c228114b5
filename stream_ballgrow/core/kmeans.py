"""Weighted k-means-- (Chawla and Gionis, 2013), and its k-median form."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.jit import kernel
from stream_ballgrow.core.nearest import nearest
from stream_ballgrow.core.seeding import seed_centers, trim

WARM_START_ADVANTAGE = 0.9
"""A restart must cost less than this share of the warm start's cost, so that centres stay put."""


@dataclass(frozen=True)
class Problem:
    """The paper's (k, t)-means problem, or (k, t)-median if not `squared`."""

    k: int
    t: float
    squared: bool = True


@dataclass(frozen=True)
class Effort:
    restarts: int = 3
    steps: int = 50
    tolerance: float = 1e-4
    """Stop once a step gains less than this share of the cost."""
    each: Callable[..., Iterable[Any]] = map
    """An executor's `map` runs the restarts on threads."""


@dataclass(frozen=True)
class Clustering:
    """Centres (k, d), and for each point its centre, its cost and its untrimmed weight."""

    centers: Points
    labels: Ints
    costs: Points
    kept: Floats
    cost: float


def kmeans_minus_minus(
    points: Points,
    weights: Floats,
    problem: Problem,
    effort: Effort,
    rng: np.random.Generator,
    warm: Clustering | None = None,
) -> Clustering:
    """The best of a refined warm start and some restarts. Needs `problem.t` below the total weight.

    There are fewer than k centres if fewer fit the untrimmed points exactly.
    """

    def restart(draws: Floats) -> Clustering:
        rows = seed_centers(points, weights, problem.t, draws, problem.squared)
        return refine(points, weights, points[rows], problem, effort)

    trials = 2 + int(math.log(problem.k)) if effort.restarts > 1 else 2
    fits = list(effort.each(restart, rng.random((effort.restarts, problem.k, trials))))
    best = min(fits, key=lambda fit: fit.cost)
    return warm if warm and warm.cost * WARM_START_ADVANTAGE <= best.cost else best


def refine(
    points: Points, weights: Floats, centers: Points, problem: Problem, effort: Effort
) -> Clustering:
    """Assign, trim, move the centres; repeat. The cost never rises."""
    fit = evaluate(points, weights, centers, problem)
    for _ in range(effort.steps):
        moved = evaluate(points, weights, _move(points, fit, problem), problem)
        gain = fit.cost - moved.cost
        if gain >= 0:
            fit = moved
        if gain <= effort.tolerance * fit.cost:
            break
    return fit


def evaluate(points: Points, weights: Floats, centers: Points, problem: Problem) -> Clustering:
    labels, squared = nearest(points, centers)
    costs = squared if problem.squared else np.sqrt(squared)
    kept = trim(costs, weights, float(problem.t))
    return Clustering(centers, labels, costs, kept, float((kept * costs).sum()))


def _move(points: Points, fit: Clustering, problem: Problem) -> Points:
    if problem.squared:
        centers, mass = _means(points, fit.labels, fit.kept, len(fit.centers))
    else:
        centers, mass = _toward_medians(points, fit)
    centers = centers[mass > 0]
    if (spare := problem.k - len(centers)) > 0:
        # An empty or missing centre restarts on the point that costs most.
        loss = fit.kept * fit.costs
        rows = np.argsort(-loss, kind="stable")[:spare]
        centers = np.concatenate([centers, points[rows[loss[rows] > 0]]])
    return centers


def _toward_medians(points: Points, fit: Clustering) -> tuple[Points, Floats]:
    """One Weiszfeld step, as Vardi and Zhang amend it for a centre that sits on a point."""
    k = len(fit.centers)
    on_center = fit.costs == 0
    pull = np.divide(fit.kept, fit.costs, out=np.zeros(len(points)), where=~on_center)
    targets, total_pull = _means(points, fit.labels, pull, k)
    step = targets.astype(np.float64) - fit.centers
    force = total_pull * np.linalg.norm(step, axis=1)
    hold = np.bincount(fit.labels, fit.kept * on_center, k)
    share = np.divide(force - hold, force, out=np.zeros(k), where=force > hold)
    return (fit.centers + share[:, None] * step).astype(np.float32), total_pull + hold


@kernel
def _means(points: Points, labels: Ints, weights: Floats, k: int) -> tuple[Points, Floats]:
    n, d = points.shape
    sums, mass = np.zeros((k, d)), np.zeros(k)
    for i in range(n):
        j, weight = labels[i], weights[i]
        mass[j] += weight
        for f in range(d):
            sums[j, f] += weight * points[i, f]
    means = np.zeros((k, d), np.float32)
    for j in range(k):
        if mass[j] > 0:
            for f in range(d):
                means[j, f] = sums[j, f] / mass[j]
    return means, mass
