import numpy as np
import pytest

from stream_ballgrow.model.scoring.threshold import Tally


def tally(counts):
    """From {power of two: count}."""
    return Tally(np.array([round(128 * x) for x in counts]), np.array([*counts.values()], float))


STEADY = tally({-1: 994_000, 0: 4000, 0.5: 2000})


def test_scores_are_counted_at_the_upper_edge_of_their_bin():
    joined = Tally.join([Tally.of(np.array([0, 0.1, 1, 1.999])), Tally.of(np.array([2.0]))])
    assert (joined.scores.tolist(), joined.counts.tolist()) == ([0.25, 1, 2], [2, 1, 2])


def test_the_limit_extends_the_tail_as_a_power_law():
    # 0.5% pass 1 and a quarter of those pass 2^0.5: a power of 1/4. A million records add 0.002.
    assert STEADY.limit(0.00125) == pytest.approx(2**0.5)
    assert STEADY.limit(0.00125 / 16) == pytest.approx(2**0.5 * 16**0.252)


def test_a_tail_that_seems_very_heavy_is_extended_with_a_power_of_at_most_0_3():
    heavy = tally({-1: 994_000, 0: 4000, 1: 2000})
    assert heavy.limit(0.000125) == pytest.approx(2 * 10**0.3)


def test_few_records_give_a_higher_limit_and_it_is_never_under_one():
    # 100 equal records: the top tenth is the tail, and its power is 2 / sqrt(100).
    assert tally({0: 100}).limit(0.025 / 32) == pytest.approx(2)
    assert tally({-2: 1e6}).limit(0.0001) == 1


def test_a_steady_trickle_of_anomalies_never_raises_the_limit():
    after = STEADY
    for _ in range(50):
        after = after.absorb(tally({-1: 96_400, 0: 400, 0.5: 200, 1.45: 3000}), 0.0001)
    assert after.counts[-1] == pytest.approx(50 * 2 * 0.0001 * 100_000)
    assert after.limit(0.0001) <= STEADY.limit(0.0001)


def test_an_episode_under_the_limit_adds_only_twice_its_due_to_the_tail():
    after = STEADY.absorb(tally({1: 10_000}), 0.0001)
    assert after.counts[after.scores == 2] == pytest.approx([2 * 0.005 * 10_000])
