import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import minimize
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from stream_ballgrow import BallGrowKMeans, InputError
from tests.support.streams import THREE, blobs

pytestmark = pytest.mark.filterwarnings("ignore:Estimator BallGrowKMeans does not inherit")


def planted(n=6000, count=30):
    values = blobs(n)
    values[:count] += np.random.default_rng(1).normal(0, 1, (count, 3)) * 20 + 100
    return values


def sorted_centers(model):
    return model.cluster_centers_[np.argsort(model.cluster_centers_ @ [2, 1, 0])]


def test_scikit_learns_checks_pass():
    results = estimator_checks.check_estimator(BallGrowKMeans(3), on_skip=None)
    assert len(results) > 30
    assert {r["check_name"] for r in results if r["status"] != "passed"} <= {
        "check_array_api_input"
    }
    # These are run only for heirs of ClusterMixin, which would make scikit-learn a dependency.
    estimator_checks.check_clustering("BallGrowKMeans", BallGrowKMeans(3))
    estimator_checks.check_clusterer_compute_labels_predict("BallGrowKMeans", BallGrowKMeans(3))


def test_it_works_without_scikit_learn():
    code = """
import sys; sys.modules["sklearn"] = None
from stream_ballgrow import BallGrowKMeans
print(BallGrowKMeans(1, n_outliers=1).fit_predict([[0], [1], [99]]))"""
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True).stdout == b"[ 0  0 -1]\n"
    )


@pytest.mark.parametrize(
    "method", ["compact", "ballgrow", "augmented", "kmeans++", "kmeans||", "rand"]
)
@pytest.mark.parametrize("partition", ["random", "adversarial"])
def test_every_method_finds_the_centres_and_with_a_second_look_the_outliers(method, partition):
    values = planted()
    model = BallGrowKMeans(
        3, n_outliers=30, method=method, partition=partition, random_state=0
    ).fit(values)
    np.testing.assert_allclose(sorted_centers(model), THREE[[0, 2, 1]], atol=0.8)
    assert sorted(model.outlier_indices_) == list(range(30))
    assert np.array_equal(model.predict(values), model.labels_)
    assert model.inertia_ == pytest.approx((model.score_samples(values)[30:] ** 2).sum())


def test_one_round_with_all_outliers_on_one_site_needs_the_adversarial_budget():
    values = planted(20_000, 200)
    model = BallGrowKMeans(
        3, n_outliers=200, n_shards=10, partition="adversarial", rounds=1, random_state=0
    )
    assert sorted(model.fit(values).outlier_indices_) == list(range(200))


def test_the_median_objective_gives_the_geometric_median():
    # The Fermat point of this triangle sees each side under 120 degrees; the mean is (0, 1).
    corners = np.array([[-1.0, 0], [1, 0], [0, 3]])
    model = BallGrowKMeans(1, n_outliers=0, objective="median", random_state=0).fit(corners)
    assert model.cluster_centers_[0] == pytest.approx([0, 3**-0.5], abs=0.03)
    assert model.inertia_ == pytest.approx(3 + 3**0.5, rel=1e-3)


def test_a_projected_fit_answers_in_the_inputs_features():
    centers = np.random.default_rng(0).normal(0, 3, (4, 600))
    values = blobs(3000, centers)
    values[7] += 3
    model = BallGrowKMeans(4, n_outliers=1, project=24, random_state=0).fit(values)
    assert model.outlier_indices_.tolist() == [7]
    assert np.abs(model.cluster_centers_[:, None] - centers).max(axis=2).min(axis=0).max() < 0.25


def test_a_projection_is_what_the_clusters_are_found_in():
    values = blobs(3000, np.random.default_rng(0).normal(0, 0.5, (8, 600)))
    whole, flat = (BallGrowKMeans(8, project=d, random_state=0).fit(values) for d in (None, 1))
    assert flat.inertia_ > 1.05 * whole.inertia_


def test_the_median_of_skewed_data_needs_no_outlier_budget():
    values = np.random.default_rng(0).lognormal(0, 1.5, (20_000, 2))
    best = minimize(lambda c: np.linalg.norm(values - c, axis=1).sum(), [1, 1])
    model = BallGrowKMeans(1, n_outliers=0, objective="median", random_state=0).fit(values)
    assert np.abs(model.cluster_centers_[0] - best.x).max() < 0.1


def test_the_missing_value_of_pandas_and_a_masked_cell_are_holes():
    values = planted()
    values[40, 1] = np.nan
    masked = np.ma.array(np.nan_to_num(values, nan=-9999), mask=np.isnan(values))
    plain, *others = (
        BallGrowKMeans(3, random_state=0).fit(X)
        for X in (values, pd.DataFrame(values).astype("Float64"), masked)
    )
    assert all(np.array_equal(plain.cluster_centers_, one.cluster_centers_) for one in others)


def test_frames_pipelines_and_pickles():
    values = planted()
    expected = BallGrowKMeans(3, random_state=0).fit_predict(values)
    for frame in (pd.DataFrame(values, columns=list("abc")), pl.DataFrame(values, list("abc"))):
        model = pickle.loads(pickle.dumps(BallGrowKMeans(3, random_state=0).fit(frame)))
        assert np.array_equal(model.predict(frame), expected)
        with pytest.raises(InputError, match="feature names"):
            model.predict(frame[["c", "b", "a"]])
    pipeline = make_pipeline(StandardScaler(), BallGrowKMeans(3, n_outliers=30, random_state=0))
    assert np.flatnonzero(pipeline.fit(values).predict(values) == -1).tolist() == list(range(30))
    with pytest.raises(InputError, match="n_clusters is 0"):
        BallGrowKMeans(0).fit(values)


def test_an_input_that_is_shared_among_threads_keeps_its_order():
    values = planted(150_000)
    model = BallGrowKMeans(3, n_outliers=30, random_state=0).fit(values)
    table = np.linalg.norm(values[:, None] - model.cluster_centers_, axis=2)
    np.testing.assert_allclose(model.score_samples(values), -table.min(axis=1))
    np.testing.assert_array_equal(model.labels_[30:], table.argmin(axis=1)[30:])
