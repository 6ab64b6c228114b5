"""Drawing and trimming by weight, and the k-means++ draw that does both."""

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.jit import kernel, summing_kernel


def seed_centers(
    points: Points, weights: Floats, t: float, draws: Floats, squared: bool = True
) -> Ints:
    """Rows of up to k seeds: weighted k-means++ that leaves the farthest t of weight out.

    Plain k-means++ spends its centres on the outliers. `draws` are uniform, of shape (k, trials):
    each step tries a row of them and keeps the candidate that lowers the cost most. Fewer than k
    come back once the cost is zero.
    """
    return _seed(np.ascontiguousarray(points.T), weights, float(t), draws, squared)


@kernel
def rows_at(weights: Floats | Points, marks: Floats) -> Ints:
    """The distinct rows at `marks`, which are shares of the running weight, in rising order."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    rows, count, at, running = np.empty(len(marks), np.int64), 0, 0, 0.0
    for i in range(len(weights) if len(marks) else 0):
        running += weights[i]
        if running > marks[at] * total:
            rows[count] = i
            count += 1
            while at < len(marks) and running > marks[at] * total:
                at += 1
            if at == len(marks):
                break
    return rows[:count]


@kernel
def trim(costs: Points, weights: Floats, t: float) -> Floats:
    """The weight left to each point once the costliest t of weight is gone.

    The last point is split, and of equal points the earlier go first. A weighted quickselect.
    """
    n = len(costs)
    kept = weights.copy()
    if t <= 0:
        return kept
    pool_costs, pool_weights = costs.copy(), weights.copy()
    size, cut, left = n, -1.0, t
    while size > 0:
        a, b, c = pool_costs[0], pool_costs[size // 2], pool_costs[size - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        above = level = 0.0
        for i in range(size):
            above += pool_weights[i] * (pool_costs[i] > pivot)
            level += pool_weights[i] * (pool_costs[i] == pivot)
        go_up = above > left
        if not go_up:
            left -= above
            cut = pivot
            if level >= left:
                break
            left -= level
            cut = -1.0
        count = 0
        for i in range(size):
            cost = pool_costs[i]
            pool_costs[count], pool_weights[count] = cost, pool_weights[i]
            count += cost > pivot if go_up else cost < pivot
        size = count
        if size == 0 and not go_up:
            cut, left = pivot, level  # t covers this pool: only rounding leaves weight below it
    for i in range(n):
        if costs[i] > cut:
            kept[i] = 0.0
        elif costs[i] == cut:
            gone = min(left, kept[i])
            kept[i] -= gone
            left -= gone
    return kept


@kernel
def _seed(columns: Points, weights: Floats, t: float, draws: Floats, squared: bool) -> Ints:
    n, (k, trials) = columns.shape[1], draws.shape
    chosen = np.empty(k, np.int64)
    costs = np.full(n, np.inf, np.float32)
    trial, best = np.empty(n, np.float32), np.empty(n, np.float32)
    running, kept = np.empty(n), weights
    for step in range(k):
        total = 0.0
        for i in range(n):
            total += kept[i] * (costs[i] if step else 1.0)
            running[i] = total
        if total <= 0:
            return chosen[:step]
        least = np.inf
        # The first seed has no trimmed cost to be judged by.
        for draw in draws[step, : trials if step else 1]:
            row = _first_above(running, draw * total)
            _distances_to(columns, row, squared, trial)
            cost = _lower(trial, costs, kept)
            if cost < least:
                least, chosen[step] = cost, row
                trial, best = best, trial
        costs, best = best, costs
        kept = trim(costs, weights, t) if t > 0 else weights
    return chosen


@kernel
def _first_above(running: Floats, value: float) -> int:
    low, high = 0, len(running) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if running[middle] > value else (middle + 1, high)
    return low


@kernel
def _distances_to(columns: Points, row: int, squared: bool, out: Points) -> None:
    """Its own function, as are the others, because numba vectorises only simple loops."""
    for i in range(len(out)):
        out[i] = 0
    for f in range(len(columns)):
        column = columns[f]
        center = column[row]
        for i in range(len(out)):
            gap = column[i] - center
            out[i] += gap * gap
    if not squared:
        for i in range(len(out)):
            out[i] = np.sqrt(out[i])


@summing_kernel
def _lower(trial: Points, costs: Points, kept: Floats) -> float:
    """Turn distances to a new seed into costs with it, and give their weighted sum."""
    total = 0.0
    for i in range(len(trial)):
        new, old = trial[i], costs[i]
        trial[i] = cost = new if new < old else old
        total += kept[i] * cost
    return total
