import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow.core.repeats import distinct_rows


@given(st.integers(0, 300), st.integers(1, 6), st.integers(0, 2**32))
def test_the_kept_rows_give_back_every_bit(n, d, seed):
    values = np.random.default_rng(seed).choice([0.0, -0.0, 1, np.nan], (n, d))
    kept, places = distinct_rows(values)
    assert values[kept][places].tobytes() == values.tobytes()


def test_nearly_all_repeats_of_whole_numbers_are_found():
    rng = np.random.default_rng(0)
    values = rng.integers(0, 500, (100, 10)).astype(float)[rng.integers(100, size=5000)]
    assert 100 <= len(distinct_rows(values)[0]) < 250
