import pickle

import numpy as np
import pytest
from scipy.spatial.distance import chebyshev
from sklearn.metrics.pairwise import haversine_distances

from stream_ballgrow import BallGrowKMeans, InputError
from stream_ballgrow.core.kmeans import Problem
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.oneshot.metrics import EARTH_KM, medoids
from tests.support.command import ballgrow, results, write_csv
from tests.support.streams import blobs

CITIES = np.array([[-17, 179.5], [64, -22], [35, 139], [-34, 18], [1, 104.0]])


def places(n):
    values = blobs(n, CITIES, seed=1)
    values[:, 1] = (values[:, 1] + 180) % 360 - 180
    values[::100] = np.random.default_rng(0).uniform([-80, -180], [80, 180], values[::100].shape)
    return values


@pytest.mark.parametrize("objective", ["means", "median"])
@pytest.mark.parametrize(
    ("metric", "n"), [("manhattan", 6000), ("haversine", 6000), (chebyshev, 500)]
)
def test_the_loss_is_near_that_of_the_second_stage_on_all_records(metric, n, objective):
    values = places(n)
    fit = BallGrowKMeans(5, metric=metric, objective=objective, random_state=0).fit(values)
    assert {*map(tuple, fit.cluster_centers_)} <= {*map(tuple, values)}
    assert fit.summary_size_ < 0.7 * n
    problem, whole = (
        Problem(5, n // 100, objective == "means"),
        Moments(np.ones(n), values, 0 * values),
    )
    centers = medoids(fit._space, whole, problem, np.random.default_rng(0))
    costs = np.sort(fit._space.assign(values, centers)[1])[: -n // 100] ** (
        1 if problem.squared else 0.5
    )
    assert fit.inertia_ <= 1.1 * costs.sum()
    assert pickle.loads(pickle.dumps(fit)).predict(values).tolist() == fit.labels_.tolist()


def test_haversine_takes_degrees_or_radians_and_crosses_the_date_line(tmp_path):
    degrees = places(2000)
    for values, unit in ((degrees, EARTH_KM), (np.radians(degrees), 1)):
        fit = BallGrowKMeans(5, metric="haversine", random_state=0).fit(values)
        centers = fit.cluster_centers_ if unit == 1 else np.radians(fit.cluster_centers_)
        wanted = haversine_distances(np.radians(degrees), centers).min(axis=1)
        np.testing.assert_allclose(-fit.score_samples(values), unit * wanted, atol=1e-6)
        assert np.sort(wanted)[-25] < 0.1
    path = write_csv(tmp_path / "in.csv", degrees, "lat,lon")
    ballgrow("fit", path, "--k", 5, "--metric", "haversine", "--out", tmp_path / "o")
    assert len(results(tmp_path / "o", "outliers")) == 20
    with pytest.raises(InputError, match="latitude, from -90 to 90"):
        BallGrowKMeans(metric="haversine").fit(degrees[:, ::-1])


def test_haversine_refuses_to_predict_beyond_a_pole():
    places = np.random.default_rng(0).uniform(-60, 60, (200, 2))
    model = BallGrowKMeans(2, n_outliers=2, metric="haversine").fit(places)
    with pytest.raises(InputError, match="beyond a pole"):
        model.predict([[480, 0]])
