import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow.core.nearest import mean_nearest, nearest
from stream_ballgrow.core.space import Space

seeds = st.integers(0, 2**32)


@given(st.integers(0, 150), st.integers(1, 140), st.integers(1, 70), seeds)
def test_the_kernel_agrees_with_numpy(n, d, k, seed):
    rng = np.random.default_rng(seed)
    points, centers = (rng.normal(size=(m, d)).astype(np.float32) for m in (n, k))
    labels, squared = nearest(points, centers)
    reference = ((points[:, None].astype(float) - centers) ** 2).sum(axis=2)
    np.testing.assert_allclose(squared, reference.min(axis=1), rtol=1e-4)
    np.testing.assert_allclose(reference[np.arange(n), labels], reference.min(axis=1), rtol=1e-4)


@given(st.integers(1, 99), st.sampled_from([3, 34, 130]), seeds)
def test_a_result_does_not_depend_on_where_the_batch_is_cut(cut, d, seed):
    rng = np.random.default_rng(seed)
    points, centers = (rng.normal(size=(m, d)).astype(np.float32) for m in (100, 90))
    for whole, tail in zip(nearest(points, centers), nearest(points[cut:], centers), strict=True):
        assert np.array_equal(whole[cut:], tail)


def test_ties_go_to_the_lower_centre_and_a_centre_is_at_zero_from_itself():
    centers = np.random.default_rng(0).normal(50, 1, (100, 64)).astype(np.float32)
    labels, squared = nearest(centers, np.concatenate([centers, centers]))
    assert labels.tolist() == list(range(100))
    assert not squared.any()


@given(st.integers(0, 120), st.sampled_from([0, 1e9]), seeds)
def test_farthest_is_exact_even_where_float32_cannot_tell_centres_apart(count, shift, seed):
    rng = np.random.default_rng(seed)
    values, centers = (shift + rng.normal(size=(m, 3)).round(1) for m in (100, 6))
    values[rng.random(values.shape) < 0.05] = np.nan
    rows, _, distances = Space(np.zeros(3), np.ones(3)).farthest(values, centers, count)
    reference = np.sqrt(np.nansum((values[:, None] - centers) ** 2, axis=2)).min(axis=1)
    np.testing.assert_allclose(distances, np.sort(reference)[::-1][:count])
    np.testing.assert_allclose(distances, reference[rows])


def test_many_tight_centres_far_from_the_origin_are_told_apart():
    rng = np.random.default_rng(0)
    points, centers = ((1000 + rng.normal(0, 0.1, (m, 20))).astype(np.float32) for m in (500, 100))
    reference = ((points[:, None] - centers) ** 2).sum(axis=2)
    assert np.array_equal(nearest(points, centers)[0], reference.argmin(axis=1))


@given(st.integers(1, 50), st.integers(1, 40), st.booleans(), seeds)
def test_the_mean_distance_to_groups_agrees_with_numpy_for_any_cut(n, d, turned, seed):
    rng = np.random.default_rng(seed)
    points, groups = (rng.normal(size=shape).astype(np.float32) for shape in [(n, d), (3, 8, d)])
    matrix = rng.normal(size=(d, d)) if turned else None
    seen = points @ matrix if turned else points
    reference = np.linalg.norm(seen[:, None, None] - groups, axis=3).min(axis=2).mean(axis=1)
    found = mean_nearest(points, groups, matrix)
    np.testing.assert_allclose(found, reference, rtol=1e-4, atol=1e-6)
    assert np.array_equal(found[n // 2 :], mean_nearest(points[n // 2 :], groups, matrix))
