"""The parts of the score, on cases small enough to work by hand."""

import numpy as np
import pytest

from stream_ballgrow.core.space import Space
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.scoring.rarity import Rarity
from stream_ballgrow.model.scoring.scorer import Scorer, combine
from stream_ballgrow.model.scoring.units import Units

TIGHT_AND_WIDE = Cells(np.array([[0.0, 0], [100, 0]]), np.array([[1.0, 1], [10, 10]]), np.zeros(2))
AT_ORIGIN = Rarity(np.eye(2), np.zeros((2, 1, 4, 2)), usual=1.0)


def units_of(*columns):
    values = np.column_stack(columns).astype(float)
    return Units.of(values, np.ones(len(values)), len(values), np.random.default_rng(0))


def test_deviation_is_in_the_spreads_of_the_nearest_cell():
    labels, deviations = TIGHT_AND_WIDE.nearest(np.array([[3.0, 4], [70, 40], [20, np.nan]]))
    assert labels.tolist() == [0, 1, 1]
    assert deviations == pytest.approx([5, 5, 8])


def test_why_is_each_features_signed_share_of_that_deviation():
    expected, shares = TIGHT_AND_WIDE.explain(np.array([[70.0, 40], [3, np.nan]]))
    assert expected.tolist() == [[100, 0], [0, 0]]
    np.testing.assert_allclose(shares, [[-9 / 25, 16 / 25], [1, 0]])


def test_any_change_in_a_constant_feature_adds_its_jump():
    cells = Cells(np.array([[0.1, 0]]), np.ones((1, 2)), np.array([30.0, 0]))
    assert cells.nearest(np.array([[0.1, 2], [0.1 + 1e-9, 40]]))[1] == pytest.approx([2, 50])


def test_the_pieces_of_one_cloud_make_one_cell_and_a_stray_makes_none():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, 8)) + 100 * (np.arange(2000) % 2)[:, None]
    values[0] = -60
    cells = Cells.fit(values, np.ones(2000), units_of(values), rng)
    labels, deviations = cells.nearest(np.array([[0.0] * 8, [100] * 8, [-60] * 8]))
    np.testing.assert_allclose(cells.centers[labels[:2]], [[0] * 8, [100] * 8], atol=0.3)
    assert deviations[2] > 10


def test_a_few_strays_in_the_memory_set_no_cell_s_spread():
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.normal(size=(2000, 4)), np.zeros(2000)])
    values[:3, 4] = 2
    units = Units.of(values, np.ones(2000), 10_000, rng)
    assert Cells.fit(values, np.ones(2000), units, rng).nearest(np.array([[0.0] * 4 + [1]]))[1] > 10


def test_rarity_is_one_and_a_half_at_three_usual_distances_and_never_two():
    points = np.array([[0, 0], [0, 3], [9, 0], [1e6, 0]], np.float32)
    assert AT_ORIGIN.of(points) == pytest.approx([1, 1.5, 1.75, 2], abs=1e-5)


def test_rarity_averages_the_nearest_draw_of_each_group_and_then_the_two_views():
    draws = np.zeros((2, 2, 4, 1))
    draws[0, :, :, 0] = [[1, 5, 6, 7], [3, 8, 9, 9]]  # From 0, the nearest are 1 and 3 away.
    draws[1] = 8
    # The geometric mean of 2 and 8 is 4, which is one usual distance.
    assert Rarity(np.eye(1), draws, usual=4.0).of(np.zeros((1, 1), np.float32)) == [1 + 1 / 4]


def test_rarity_knows_mass_so_a_light_clump_does_not_vouch_for_itself():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(500, 2)), rng.normal(20, 1, (500, 2))]).astype(np.float32)
    probe = np.array([[20, 20]], np.float32)
    heavy, light = (
        Rarity.fit(points, np.repeat([1, weight], 500), rng).of(probe)[0] for weight in (1, 0.002)
    )
    assert heavy < 1.3 < 1.8 < light


def test_the_score_is_a_soft_maximum_that_cannot_overflow():
    parts = np.array([[1.5, 1.5, 1.0, 2.0], [0, 1.5, 10, 1e150]])
    assert combine(parts) == pytest.approx([1.5, 1.5 * 2 ** (1 / 6), 10, 1e150])


def test_the_soft_maximum_is_its_formula_to_the_last_digits():
    parts = np.array([np.full(1000, 1.5), np.linspace(0, 4, 1000)])
    np.testing.assert_allclose(combine(parts), (parts**6).sum(axis=0) ** (1 / 6), rtol=1e-14)


def test_a_missing_value_is_what_its_cell_expects():
    units = Units(Space(np.zeros(2), np.ones(2)), np.ones(2))
    parts = Scorer(units, AT_ORIGIN, TIGHT_AND_WIDE).parts(np.array([[np.nan, 40], [100, 40]]))
    assert parts[:, 0].tolist() == parts[:, 1].tolist()


@pytest.mark.parametrize("ranked", [[0, 0, 0], [0, 1, 0], [1, 1, 1]])
def test_a_record_that_is_not_ranked_keeps_its_deviation_and_has_the_least_rarity(ranked):
    scorer = Scorer(Units(Space(np.zeros(2), np.ones(2)), np.ones(2)), AT_ORIGIN, TIGHT_AND_WIDE)
    values, ranked = np.array([[3.0, 4], [70, 40], [20, np.nan]]), np.array(ranked, bool)
    rarity, deviation = scorer.parts_where(values, ranked)
    assert deviation == pytest.approx([5, 5, 8])
    assert np.array_equal(rarity > 1, ranked)
    assert np.array_equal(rarity[ranked], scorer.parts(values)[0, ranked])


def test_no_cell_is_narrower_than_half_a_step_unless_steps_are_very_rare():
    at = np.arange(10_000)
    units = units_of(at % 5, at % 300 == 0, 500 * (at % 300 == 0), at == 0, at * 0)
    # The rare flag has a standard deviation of 0.01, and gets 2% of that.
    assert units.narrowest == pytest.approx([0.5, 0.5, 250, 0.0002, 0])


def test_the_unit_is_twice_the_typical_gap_whatever_one_wild_value_is():
    values = np.tile([7, 10, 13], 100).astype(float)
    wild = np.r_[values[:-1], 1e90]
    # The typical gap of 3 is above the standard deviation, so that stands in for it.
    assert units_of(values, wild).space.scale == pytest.approx([2 * 6**0.5] * 2)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_the_nearest_cell_follows_its_formula_with_holes_and_a_broken_constant(count):
    rng = np.random.default_rng(count)
    centers, spreads = 1e9 + rng.normal(size=(count, 5)), rng.uniform(0.1, 2, (count, 5))
    values, jumps = 1e9 + rng.normal(size=(99, 5)), np.array([30.0, 0, 0, 0, 0])
    centers[:, 0], spreads[:, 0], values[:, 0] = 3, 1, 3 + (rng.random(99) < 0.2) * 1e-9
    values[rng.random(values.shape) < 0.05] = np.nan
    gaps = np.abs(values[:, None] - centers) / spreads
    reference = np.sqrt(np.nansum((gaps + jumps * (gaps > 0)) ** 2, axis=2))
    labels, deviations = Cells(centers, spreads, jumps).nearest(values)
    np.testing.assert_allclose(deviations, reference.min(axis=1), rtol=1e-12)
    assert np.array_equal(labels, reference.argmin(axis=1))


def test_tails_are_shortened_by_arcsinh():
    values = np.concatenate([np.logspace(-9, 15, 5000), -np.logspace(-9, 15, 99), [0]])[:, None]
    points = Units(Space(np.zeros(1), np.ones(1)), np.ones(1)).points(values)
    np.testing.assert_allclose(points, np.arcsinh(values), rtol=3e-7, atol=3e-7)
