import numpy as np
import pytest

from stream_ballgrow import StreamDetector
from tests.support.schemas import assert_valid
from tests.support.streams import blobs, combine

CENTERS = np.array([[0.0, 0, 0, 0], [20, 0, 10, 0], [0, 20, -20, 0], [-15, -15, 0, 15]])
STEADY = {"centers": CENTERS[:3], "shares": [0.5, 0.3, 0.2]}
STEP = np.outer([0, 1, 0], [0, 1, 0, 0])
CHANGES = {
    "moved": ("moved", 1, {"centers": CENTERS[:3] + STEP}),
    "moved aslant": ("moved", 2, {"centers": CENTERS[:3] + np.outer([0, 0, 0.5], np.ones(4))}),
    "moved by 5": ("moved", 1, {"centers": CENTERS[:3] + 5 * STEP}),
    "moved by 30": ("moved", 1, {"centers": CENTERS[:3] - 30 * STEP}),
    "appeared": ("appeared", 3, {"centers": CENTERS, "shares": [0.475, 0.285, 0.19, 0.05]}),
    "vanished": ("vanished", 2, {"shares": [0.625, 0.375, 0]}),
    "grew": ("resized", 2, {"shares": [0.375, 0.225, 0.4]}),
    "widened": ("resized", 1, {"sigma": [1, 2, 1]}),
}


def run(pieces, k, window=2000, seed=0):
    detector = StreamDetector(k=k, window=window, seed=seed)
    stream = (
        blobs(size, seed=1000 * seed + i, **STEADY | change)
        for i, (size, change) in enumerate(pieces)
    )
    return combine([detector.update(values) for values in stream])


@pytest.mark.parametrize("k", [3, 8])
@pytest.mark.one_in(2)
def test_200_steady_windows_give_at_most_one_event(k):
    assert len(run([(2000, {})] * 200, k).drift) <= 1


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize(("k", "start", "seed"), [(3, 20_000, 0), (8, 20_000, 1), (8, 21_300, 2)])
@pytest.mark.one_in(3)
def test_one_change_is_one_event_of_the_right_kind_within_three_windows(name, k, start, seed):
    kind, which, change = CHANGES[name]
    results = run([(start, {}), (28_000, change)], k, seed=seed)
    (event,) = results.drift
    assert event["kind"] == kind
    assert 10 <= event["window"] <= 12
    assert event["changes"] or kind == "resized"
    assert_valid("drift", [event])
    assert results.models[event["window"]]["drift_score"] >= 1 > results.models[9]["drift_score"]
    if kind != "appeared":
        named = next(
            c
            for c in results.models[event["window"] - 1]["clusters"]
            if c["id"] == event["cluster"]
        )
        assert np.linalg.norm(CENTERS - named["center"], axis=1).argmin() == which


def test_a_move_says_which_feature_and_how_far():
    (event,) = run([(20_000, {}), (8000, CHANGES["moved"][2])], k=3).drift
    (change,) = event["changes"]
    assert change["feature"] == "x1"
    assert (change["before"], change["after"], change["sigmas"]) == pytest.approx(
        (0, 1, 1), abs=0.25
    )


def test_a_burst_in_one_window_is_no_drift_and_a_long_creep_is_one_event():
    assert not run([(20_500, {}), (600, {"centers": CENTERS[:3] + 50}), (9000, {})], k=3).drift
    creep = [(2000, {"centers": CENTERS[:3] + 0.2 * i * STEP}) for i in range(40)]
    assert [event["kind"] for event in run([(20_000, {}), *creep], k=3).drift] == ["moved"]
