"""The number of clusters, what they say of themselves, and vectors."""

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import BallGrowKMeans, FrozenModel, StreamDetector
from tests.support.schemas import assert_valid
from tests.support.streams import THREE, blobs, detect


def parted(k, n, seed, features=6):
    rng = np.random.default_rng(k)
    centers = rng.permutation(np.indices([3] * 4).reshape(4, -1).T)[:k] * 10.0
    values = blobs(n, np.pad(centers, ((0, 0), (0, features - 4))), seed=seed)
    values[::200] = np.random.default_rng(seed).uniform(-60, 80, values[::200].shape)
    return values


@pytest.mark.parametrize("k", [1, 3, 7, 12])
@pytest.mark.one_in(2)
def test_auto_finds_the_clusters_and_holds_its_choice(k):
    values = parted(k, 100_000, 0)
    models = detect(values, k="auto", window=1000, scale="none").models
    assert {tuple(one["id"] for one in model["clusters"]) for model in models} == {tuple(range(k))}
    assert len(BallGrowKMeans("auto", random_state=0).fit(values).cluster_centers_) == k


@pytest.mark.parametrize("noisy", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_auto_sees_groups_that_one_feature_parts_beside_features_of_noise(noisy, seed):
    values = blobs(6000, np.pad([[0], [10], [20]], ((0, 0), (0, noisy))), seed=seed)
    assert len(detect(values, k="auto", window=2000).models[-1]["clusters"]) in (3, 4)


def test_auto_follows_only_a_lasting_change_and_ids_survive_it():
    four = np.vstack([THREE, [[40, -40, 40]]])
    models = detect(
        np.vstack([blobs(6000), blobs(8000, four, seed=1)]), k="auto", window=1000
    ).models
    # The cost of window 6 prompts a count in the next, and three counts must agree.
    assert [len(model["clusters"]) for model in models] == [3] * 9 + [4] * 5
    before, after = ({x["id"]: x["center"] for x in models[at]["clusters"]} for at in (5, -1))
    assert (
        sum(np.allclose(center, after.get(name, 1e9), atol=0.3) for name, center in before.items())
        == 3
    )


def test_a_cluster_says_what_sets_it_apart_and_shows_real_records():
    rng, large = np.random.default_rng(0), np.arange(4000) % 5 == 0
    frame = pl.DataFrame(
        {
            "riders": np.where(large, 5.0, 1.5) + 0.01 * rng.normal(size=4000),
            "fare": rng.normal(10, 0.01, 4000),
            "pay": np.where(rng.random(4000) < np.where(large, 0.9, 0.2), "cash", "card"),
            "trip": [f"t{n}" for n in range(4000)],
        }
    )
    found = detect(frame, k=2, window=2000, scale="none", categories="pay", id="trip", scores=True)
    small = min(found.models[-1]["clusters"], key=lambda one: one["size"])
    assert small["description"] == "riders 5 against 1.5; mostly pay cash"
    assert small["categories"]["pay"]["cash"] == pytest.approx(0.9, abs=0.06)
    assert len(small["examples"]) == 3
    for one in small["examples"]:
        assert large[one["offset"]]
        assert one["values"] | one["context"] == frame.row(one["offset"], named=True)
    assert found.scores["trip"].equals(frame["trip"])
    assert 0.005 < found.scores["distance"].median() < 0.02
    assert_valid("models", found.models)


@pytest.mark.parametrize("noise", [0.3, 1.0])
@pytest.mark.one_in(2)
def test_vectors_cluster_by_direction_and_a_new_one_appears_once(noise, tmp_path):
    rng, n = np.random.default_rng(0), 12_000
    which = np.where((np.arange(n) >= 6000) & (rng.random(n) < 0.1), 5, rng.integers(5, size=n))
    values = rng.normal(size=(6, 256))[which] + noise * rng.normal(size=(n, 256))
    values *= rng.lognormal(0, 2, (n, 1))
    detector = StreamDetector(k=5, window=1000, distance="cosine")
    first = detector.update(values[:6000])
    detector.save(tmp_path / "state")
    found = detector.update(values[6000:])
    assert [one["share"] for one in first.models[-1]["clusters"]] == pytest.approx(
        [0.2] * 5, abs=0.03
    )
    assert [(one["kind"], one["changes"]) for one in first.drift + found.drift] == [
        ("appeared", [])
    ]
    assert first.column_drift == found.column_drift == []
    alert = found.alerts[0]
    assert list(alert["values"].values()) == values[alert["offset"]].tolist()
    other, own = values[alert["nearest"][0]["offset"]], values[alert["offset"]]
    cosine = own @ other / np.linalg.norm(own) / np.linalg.norm(other)
    assert alert["nearest"][0]["cosine"] == pytest.approx(cosine, abs=1e-4)
    assert FrozenModel.load(tmp_path / "state").score(values[:200] * 1e6)["alert"].sum() <= 1
    assert_valid("alerts", found.alerts[:5])
