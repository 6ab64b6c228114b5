import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow.core.moments import number_groups
from stream_ballgrow.core.selection import all_within, at_rank


@given(st.lists(st.sampled_from([0, 1, np.inf]) | st.floats(0, 9, width=32), min_size=1))
def test_each_rank_is_that_of_a_sort_and_the_input_stays(values):
    given_values = np.array(values, np.float32)
    assert [at_rank(given_values, rank) for rank in range(len(values))] == sorted(values)
    assert given_values.tolist() == values


@pytest.mark.parametrize(
    ("last", "within"), [(-5, True), (5.1, False), (-np.inf, False), (np.nan, False)]
)
def test_one_value_that_is_far_or_missing_is_noticed(last, within):
    assert all_within(np.array([[0.0, 1], [5, last]]), 5.0) is within


@given(st.lists(st.integers(0, 40)))
def test_groups_are_numbered_as_numpy_does(labels):
    labels = np.array(labels, np.int64)
    used, numbers = np.unique(labels, return_inverse=True)
    assert [one.tolist() for one in number_groups(labels)] == [numbers.tolist(), used.tolist()]
