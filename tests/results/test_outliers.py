import numpy as np
import pytest

from tests.support.streams import blobs, detect, distances, offsets


def assert_top(values, results, window, t):
    for model in results.models:
        start = model["window"] * window
        table = distances(values[start : start + window], model)
        found = [o for o in results.outliers if o["window"] == model["window"]]
        expected = np.argsort(-table.min(axis=1), kind="stable")[:t]
        assert offsets(found) == (start + expected).tolist()
        assert [o["distance"] for o in found] == pytest.approx(table.min(axis=1)[expected])
        ids = [model["clusters"][j]["id"] for j in table.argmin(axis=1)[expected]]
        assert [o["cluster"] for o in found] == ids
        assert all(o["exact"] for o in found)


@pytest.mark.parametrize("method", ["compact", "ballgrow", "augmented"])
@pytest.mark.parametrize("partition", ["random", "adversarial"])
def test_outliers_equal_brute_force_also_in_a_dense_burst(method, partition):
    values = blobs(8000)
    values[4100:4400] = blobs(300, [[14, 14, 14]], sigma=0.01)
    values[6100:6300] = [-20, 5, 5]
    values[::97, 1] = np.nan
    results = detect(values, k=3, window=2000, outliers=100, method=method, partition=partition)
    assert len(results.models) == 4
    assert_top(values, results, 2000, 100)


def test_a_list_that_runs_out_marks_the_window_inexact():
    from stream_ballgrow.records.batch import places_from
    from stream_ballgrow.roles.dispatcher import shard_of
    from stream_ballgrow.settings import Settings

    values = blobs(4000)
    one_shard = np.flatnonzero(shard_of(places_from(0, 0, 4000), Settings(shards=8)) == 0)
    values[one_shard[:100]] += np.random.default_rng(0).normal(0, 200, (100, 3))
    results = detect(values, k=3, window=4000, outliers=100, shards=8)
    assert [o["exact"] for o in results.outliers] == [False] * 100


def test_one_round_names_the_trimmed_summary_points():
    values = blobs(4000)
    planted = np.arange(10, 4000, 400)
    values[planted] += np.random.default_rng(0).normal(0, 200, (10, 3))
    results = detect(values, k=3, window=4000, outliers=10, rounds=1)
    assert sorted(offsets(results.outliers)) == planted.tolist()
    assert not any(o["exact"] for o in results.outliers)


def test_a_fraction_follows_the_size_of_each_window():
    results = detect(blobs(2500), window=1000, outliers=0.02)
    assert np.bincount([o["window"] for o in results.outliers]).tolist() == [20, 20, 10]
