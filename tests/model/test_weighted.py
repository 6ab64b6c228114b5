import numpy as np
import pytest

from stream_ballgrow.core.space import Space
from stream_ballgrow.model.scoring.units import Units
from stream_ballgrow.model.weighted import Weighted

PLAIN = Units(Space(np.zeros(1), np.ones(1)), np.ones(1))


def column(values, weights=None):
    values = np.array(values, float)
    weights = np.ones(len(values)) if weights is None else np.array(weights, float)
    return Weighted(values[:, None], weights, np.arange(len(values), dtype=float))


def test_records_are_spread_evenly_over_their_window():
    assert Weighted.spread(np.zeros((4, 1)), 80).positions.tolist() == [10, 30, 50, 70]


@pytest.mark.parametrize(
    ("weights", "capped"),
    [
        ([1, 2, 3], [1, 2, 3]),
        # With the last at 4 the mean is 2, and 4 is within 2.5 times that.
        ([1, 1, 1, 1, 4, 1e6], [1, 1, 1, 1, 4, 4]),
        ([1e6, 1, 1, 1, 1, 1], [1] * 6),
    ],
)
def test_a_flood_counts_for_no_more_than_a_few_usual_points(weights, capped):
    assert column(weights, weights).capped.tolist() == capped


def test_thinning_keeps_one_record_of_each_run_with_the_weight_of_the_run():
    thinned = column(range(6), [1, 2, 3, 4, 5, 6]).thin(3, np.random.default_rng(0))
    assert thinned.weights.tolist() == [3, 7, 11]
    assert (thinned.positions // 2).tolist() == [0, 1, 2]


@pytest.mark.parametrize("seed", range(5))
def test_reducing_keeps_the_weight_and_the_rare_records_that_a_sample_would_drop(seed):
    rng = np.random.default_rng(seed)
    reduced = column([*rng.normal(size=10_000), 50, -70, 400]).reduce(100, PLAIN, rng)
    assert len(reduced) <= 100
    assert reduced.weights.sum() == 10_003
    assert reduced.weights[np.abs(reduced.values[:, 0]) > 10].tolist() == [1, 1, 1]


def test_the_core_leaves_out_a_burst_and_a_stray_and_keeps_a_small_steady_regime():
    values = np.random.default_rng(0).normal(size=1000)
    values[::20], values[401:440], values[701] = 30, -30, 9
    core = column(values).core(PLAIN)
    assert not core[401:440].any()
    assert not core[701]
    assert core[values == 30].all()
