import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow.core import kmeans
from stream_ballgrow.core.kmeans import Effort, Problem, evaluate, refine
from stream_ballgrow.core.seeding import seed_centers, trim


def column(*values):
    return np.array(values, np.float32)[:, None].copy()


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 5)), max_size=40), st.integers(0, 120))
def test_trimming_equals_a_walk_down_the_sorted_costs(pairs, t):
    costs = np.array([cost for cost, _ in pairs], np.float32)
    weights = np.array([weight for _, weight in pairs], float)
    expected, left = weights.copy(), t
    for row in np.argsort(-costs, kind="stable"):
        gone = min(left, weights[row])
        expected[row] -= gone
        left -= gone
    assert trim(costs, weights, float(t)).tolist() == expected.tolist()


def test_a_weighted_case_by_hand_splits_the_last_point():
    # t = 2 drops the point at 100 and one of the three at 10: the mean of 0 x 6 and 10 x 2 is 2.5.
    fit = refine(column(0, 10, 100), np.array([6.0, 3, 1]), column(1), Problem(1, 2), Effort())
    assert fit.centers.tolist() == [[2.5]]
    assert fit.kept.tolist() == [6, 2, 0]
    assert fit.cost == 6 * 2.5**2 + 2 * 7.5**2


@given(st.integers(1, 6), st.integers(0, 30), st.booleans(), st.integers(0, 2**32))
def test_no_step_raises_the_cost(k, t, squared, seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_t(2, (60, 3)).round().astype(np.float32)
    weights, problem = rng.integers(1, 9, 60).astype(float), Problem(k, t, squared)
    fit = evaluate(points, weights, rng.normal(size=(k, 3)).astype(np.float32) * 5, problem)
    for _ in range(8):
        # The bare step, as refine() would discard one that rose.
        moved = evaluate(points, weights, kmeans._move(points, fit, problem), problem)
        assert moved.cost <= fit.cost * (1 + 1e-5)
        fit = moved


def test_seeding_follows_weights_sixteen_orders_apart():
    points, weights = column(0, 1, 50, 60, 70), np.array([1e8, 1e8, 1e-8, 1e-8, 1e-8])
    for seed in range(50):
        draws = np.random.default_rng(seed).random((2, 3))
        assert set(seed_centers(points, weights, 0, draws)) == {0, 1}


def test_seeding_spends_no_centre_on_outliers():
    points, weights = column(0, 10, 1e3, -1e4), np.array([1e4, 1e4, 1, 1])
    for seed in range(50):
        draws = np.random.default_rng(seed).random((2, 3))
        assert set(seed_centers(points, weights, 2, draws)) == {0, 1}


def test_an_empty_warm_centre_is_put_to_use():
    points, warm = column(0, 1, 10, 11), column(5, 1000)
    fit = refine(points, np.ones(4), warm, Problem(2, 0), Effort())
    assert sorted(fit.centers.ravel()) == pytest.approx([0.5, 10.5])
