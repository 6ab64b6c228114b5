"""Small searches that numpy would need several passes or calls for."""

from stream_ballgrow.core.arrays import Floats, Points
from stream_ballgrow.core.jit import kernel


@kernel
def at_rank(values: Points | Floats, rank: int) -> float:
    """`np.sort(values)[rank]`, for values with no NaN. A quickselect with no branch in a pass."""
    pool, size = values.copy(), len(values)
    while True:
        a, b, c = pool[0], pool[size // 2], pool[size - 1]
        pivot, below, above = max(min(a, b), min(max(a, b), c)), 0, 0
        for i in range(size):
            below += pool[i] < pivot
            above += pool[i] > pivot
        if below <= rank < size - above:
            return float(pivot)
        down, count = rank < below, 0
        for i in range(size):
            value = pool[count] = pool[i]
            count += value < pivot if down else value > pivot
        rank, size = rank if down else rank - (size - above), count


def all_within(values: Floats, reach: float) -> bool:
    """Whether no value is missing, or farther from 0 than `reach`."""
    return _count_within(values.ravel(), reach) == values.size


@kernel
def _count_within(values: Floats, reach: float) -> int:
    count = 0
    for i in range(len(values)):
        count += abs(values[i]) <= reach
    return count
