import numpy as np
import pytest

from stream_ballgrow.records.sentinels import Sentinel, Thinned, find_sentinels
from tests.support.command import ballgrow, write_csv
from tests.support.streams import blobs

RNG = np.random.default_rng(0)
WARM, COUNTS = RNG.normal(15, 9, 1000).round(1), RNG.lognormal(5, 1, 1000).round()


def with_value(column, value, repeats=50):
    return np.concatenate([column[repeats:], np.full(repeats, value)])[:, None]


@pytest.mark.parametrize(
    ("column", "text"),
    [
        (WARM, "-200"),
        (WARM, "-999.9"),
        (WARM, "9999"),
        (WARM, "-32768"),
        (COUNTS, "-1"),
        (COUNTS, "65535"),
    ],
)
def test_a_repeated_round_value_apart_from_the_rest_is_a_sentinel(column, text):
    assert find_sentinels(with_value(column, float(text)), ("a",)) == [Sentinel("a", text, 0.05)]


@pytest.mark.parametrize(
    "values",
    [
        with_value(WARM, -200, repeats=2),
        with_value(WARM, -217.3),
        with_value(WARM + 500, 0),
        with_value(np.minimum(COUNTS, 255), 255),
        with_value(np.sign(WARM), -1),
        np.full((100, 1), np.nan),
        with_value(WARM, 1.7e308) * np.resize([1, -1], (1000, 1)),
    ],
    ids=["rare", "not round", "zero", "a cap", "a flag", "empty", "huge"],
)
def test_other_extremes_are_not(values):
    assert find_sentinels(values, ("a",)) == []


def test_the_sample_is_even_and_bounded_however_the_stream_is_cut():
    sample = Thinned(1)
    for part in np.array_split(np.arange(1_000_000.0)[:, None], 37):
        sample.add(part)
    assert sample.values[:, 0].tolist() == list(range(0, 1_000_000, 4))


def test_run_and_inspect_name_the_option_until_it_is_given(tmp_path):
    values = blobs(6000)
    values[::40, 0] = values[3000::40, 2] = -200
    path = write_csv(tmp_path / "in.csv", values)
    advice = "If it means 'no reading', pass --missing=-200."
    assert f"in a (2.5%). {advice}" in ballgrow("inspect", path).stdout
    run = ["run", path, "--window", 1000, "--overwrite", "--out", tmp_path / "out"]
    assert f"in a (2.5%), c (1.2%). {advice}" in ballgrow(*run).stdout
    assert "Hint" not in ballgrow(*run, "--missing=-200").stdout
