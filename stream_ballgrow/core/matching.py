"""The assignment problem. scipy solves it too, but would add 140 MB to the install."""

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.core.jit import kernel


def cheapest_pairs(costs: Floats) -> list[tuple[int, int]]:
    """As many (row, column) pairs as can be, with none twice, at the least sum of finite costs."""
    if costs.shape[0] > costs.shape[1]:
        return [(row, column) for column, row in cheapest_pairs(costs.T)]
    owners = _owners(np.ascontiguousarray(costs)).tolist()
    return [(row, column) for column, row in enumerate(owners) if row >= 0]


@kernel
def _owners(costs: Floats) -> Ints:
    """Each column's row, or -1, by the Hungarian method.

    Rows enter one at a time, from a spare last column. Each takes the shortest path to a free
    column, under prices that keep every step's cost at 0 or more. The rows on it then move along.
    """
    n, m = costs.shape
    owners, came_from = np.full(m + 1, -1, np.int64), np.zeros(m, np.int64)
    row_prices, column_prices = np.zeros(n), np.zeros(m + 1)
    for entering in range(n):
        slack, reached = np.full(m + 1, np.inf), np.zeros(m + 1, np.bool_)
        at, owners[m] = m, entering
        while owners[at] >= 0:
            reached[at], row, best = True, owners[at], -1
            for j in range(m):
                if not reached[j]:
                    cost = costs[row, j] - row_prices[row] - column_prices[j]
                    if cost < slack[j]:
                        slack[j], came_from[j] = cost, at
                    best = j if best < 0 or slack[j] < slack[best] else best
            step, at = slack[best], best
            for j in range(m + 1):
                if reached[j]:
                    row_prices[owners[j]] += step
                    column_prices[j] -= step
                else:
                    slack[j] -= step
        while at != m:
            owners[at], at = owners[came_from[at]], came_from[at]
    return owners[:m]
