import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from stream_ballgrow.core.matching import cheapest_pairs


@given(st.integers(1, 30), st.integers(1, 30), st.sampled_from([0, 9]), st.integers(0, 2**32))
def test_the_pairs_cost_as_little_as_scipys(n, m, digits, seed):
    costs = np.random.default_rng(seed).exponential(3, (n, m)).round(digits)
    rows, columns = zip(*cheapest_pairs(costs), strict=True)
    assert len(rows) == len(set(rows)) == len(set(columns)) == min(n, m)
    assert costs[rows, columns].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum())
