import numpy as np
import polars as pl
import pytest

from tests.support.fleets import alert_at, assert_alerts
from tests.support.streams import blobs, detect


def payments(countries):
    return pl.DataFrame(blobs(len(countries)), list("abc")).with_columns(country=countries)


def usual(n):
    return np.random.default_rng(0).choice(["DE", "FR", "NL"], n, p=[0.7, 0.29, 0.01]).tolist()


def test_a_value_never_seen_alerts_and_says_so_and_centres_stay_numeric():
    countries = usual(8000)
    countries[4500], countries[4600] = "KP", None
    results = detect(payments(pl.Series(countries)), window=1000, k=3, categories="country")
    assert_alerts(results, [4500], others=1)
    reason = alert_at(results, 4500)["why"][0]
    assert (reason["feature"], reason["category"], reason["value"]) == ("country", "KP", 0)
    assert reason["expected"] == pytest.approx(0.7, abs=0.03)
    assert results.models[-1]["features"] == ["a", "b", "c"]
    assert results.incidents[-1]["features"][0]["feature"] == "country"


def test_a_new_value_that_stays_becomes_usual():
    results = detect(
        payments(pl.Series(usual(3000) + ["PL"] * 3000)), window=500, categories="country"
    )
    assert_alerts(results, range(3000, 3500), others=2)


def test_a_column_whose_values_are_mostly_new_never_alerts():
    names = pl.Series([f"user {n}" for n in range(9000)])
    assert_alerts(detect(payments(names), window=1000, categories="country"), [])
