import numpy as np
import pytest

from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.waiting import blips, have_lasted, stretch_length
from stream_ballgrow.model.weighted import Weighted

FEATURES = 24
CELLS = Cells(np.zeros((1, FEATURES)), np.ones((1, FEATURES)), np.zeros(FEATURES))


def alerts(stretches, features=0, weight=1.0):
    """One alert in each of those stretches of 400, 10 spreads out in the given features."""
    values = np.zeros((len(stretches), FEATURES))
    values[np.arange(len(values)), features] = 10
    return Weighted(values, np.full(len(values), weight), 400.0 * np.array(stretches) + 1)


def lasted(waiting):
    return have_lasted(waiting, CELLS, 400)


@pytest.mark.parametrize(("seen", "length"), [(10, 1), (2400, 100), (9600, 400), (10**9, 400)])
def test_a_young_stream_has_short_stretches(seen, length):
    assert stretch_length(seen) == length


@pytest.mark.parametrize(
    ("stretches", "has_lasted"),
    [
        (range(12), True),
        (range(11), False),
        (range(0, 24, 2), True),
        ([0, 1] * 50, False),
    ],
)
def test_a_change_has_lasted_once_seen_in_12_stretches(stretches, has_lasted):
    assert set(lasted(alerts(stretches))) == {has_lasted}


def test_another_cause_does_not_last_along_with_it():
    assert lasted(alerts([*range(12), 5], [0] * 12 + [1])).tolist() == [True] * 12 + [False]


def test_unlike_alerts_do_not_last():
    assert not lasted(alerts([*range(24)] * 3, np.arange(72) // 3, weight=30)).any()


@pytest.mark.parametrize(("width", "has_lasted"), [(1, True), (12, False)])
def test_alerts_last_as_a_tight_group_and_not_as_a_scatter_that_fills_every_ball(width, has_lasted):
    waiting = alerts([*range(24)] * 20)
    waiting.values[:, 1:3] = np.random.default_rng(0).uniform(0, width, (480, 2))
    assert set(lasted(waiting)) == {has_lasted}


def test_blips_are_at_most_8_of_a_stretch_of_400():
    assert set(blips(alerts([0] * 8 + [1] * 9 + [2]), 400).positions) == {1, 801}
