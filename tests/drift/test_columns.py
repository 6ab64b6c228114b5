"""Which column changed, how, and since when."""

import numpy as np
import polars as pl
import pytest

from stream_ballgrow.monitor.history import milliseconds
from tests.support.fleets import A_DAY, MONDAY, daily
from tests.support.schemas import assert_valid
from tests.support.streams import THREE, blobs, detect, distances

WINDOW = 500
CHANGES = {
    "location": lambda x, rng: x + 0.6,
    "spread": lambda x, rng: 1.8 * x,
    "shape": lambda x, rng: np.sign(x) + 0.15 * rng.normal(size=len(x)),
    "missing": lambda x, rng: np.where(rng.random(len(x)) < 0.2, np.nan, x),
}


def table(windows, seed=0):
    rng, n = np.random.default_rng(seed), windows * WINDOW
    columns = dict(zip("abcd", rng.normal(size=(4, n)), strict=True))
    columns["d"] += 2 * columns["c"]
    return rng, columns | {
        "pay": rng.choice(["card", "cash", "app"], n),
        "ts": MONDAY + np.arange(n),
    }


def drift(columns, **options):
    options = {"window": WINDOW, "series": "no", "categories": "pay", "k": 3} | options
    return detect(pl.DataFrame(columns), **options)


def seconds(time):
    return milliseconds(time) / 1000 - MONDAY


@pytest.mark.parametrize("start", [4000, 4100, 4270, 4450])
@pytest.mark.parametrize("kind", [*CHANGES, "mix", "correlation"])
@pytest.mark.one_in(3)
def test_each_kind_of_change_is_named_once_with_its_beginning(kind, start):
    (rng, columns), names = (
        table(16, start),
        {"mix": {"pay"}, "correlation": {"c", "d"}}.get(kind, {"a"}),
    )
    if kind == "mix":
        columns["pay"][start:] = rng.choice(["card", "cash"], 8000 - start, p=[0.1, 0.9])
    elif kind == "correlation":
        columns["d"][start:] *= -1
    else:
        columns["a"][start:] = CHANGES[kind](columns["a"][start:], rng)
    found = drift(columns)
    (event,) = found.column_drift
    assert {name: one["kind"] for name, one in event["columns"].items()} == dict.fromkeys(
        names, kind
    )
    for one in (event, *found.drift[:1]):
        assert abs(seconds(one["began"]) - start) <= WINDOW / 2
        assert one["began_window"] == seconds(one["began"]) // WINDOW
        assert seconds(one["time"]) == WINDOW * (one["window"] + 1) - 1
    assert_valid("column_drift", [event])
    if kind == "mix":
        mix = event["columns"]["pay"]
        assert (mix["before"]["cash"], mix["after"]["cash"]) == pytest.approx((0.33, 0.9), abs=0.04)


def test_one_change_does_not_reset_another_column():
    _, columns = table(18)
    columns["a"][4000:] += 2
    columns["b"][4600:] += 1
    assert [[*event["columns"]] for event in drift(columns).column_drift] == [["a"], ["b"]]


def test_a_burst_across_an_edge_and_a_tiny_shift_are_nothing():
    _, columns = table(40)
    columns["a"][3600:4400] += 3
    columns["b"][10_000:] += 0.05
    assert drift(columns).column_drift == drift(columns, window=2500).column_drift == []


def test_a_weekend_is_no_news_after_the_first():
    _, columns = table(70)
    columns["a"] += 3 * (np.arange(70 * WINDOW) // WINDOW % 14 >= 10)
    found = drift(columns)
    assert [event["window"] for event in found.column_drift] == [12, 16]
    assert [event["window"] for event in found.drift] == [12, 16]


@pytest.mark.long
def test_two_hundred_steady_windows_of_fifty_columns_give_at_most_one_event():
    rng = np.random.default_rng(0)
    draws = rng.normal, rng.lognormal, lambda size: rng.poisson(0.05, size), rng.standard_cauchy
    values = np.column_stack([draws[f % 4](size=200 * 300) for f in range(50)])
    found = detect(values, window=300, k=2)
    assert len(found.drift + found.column_drift) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_a_regime_blames_only_what_changed(seed):
    """One fare is flat, and so is a regime of its own."""
    rng, n = np.random.default_rng(seed), 10_000
    flat = rng.random(n) < 0.1
    distance = np.where(flat, rng.normal(17, 1, n), rng.lognormal(0.5, 0.7, n))
    fare = np.where(flat, 52, np.round(3 + 2.5 * distance + rng.normal(size=n)))
    columns = {"distance": distance, "tip": (0.2 * fare * rng.integers(2, size=n)).round(1)}
    found = detect(
        pl.DataFrame(columns | {"fare": fare * np.where(np.arange(n) < 5000, 1, 1.5)}),
        window=WINDOW,
    )
    assert [[one["feature"] for one in event["changes"]] for event in found.drift] == [["fare"]]
    (change,) = found.drift[0]["changes"]
    assert change["after"] > change["before"]
    assert [[*event["columns"]] for event in found.column_drift] == [["fare"]]


def test_an_event_names_every_cluster_of_its_window_that_holds_the_regime():
    moved = THREE + np.array([[0, 0, 0], [0, 0, 0], [1, 0, 0]])
    found = detect(
        np.vstack([blobs(5000), later := blobs(3000, moved, seed=1)]),
        window=1000,
        k=12,
        scale="none",
    )
    (event,) = found.drift
    model, own = found.models[event["window"]], np.abs(later - moved[2]).max(axis=1) < 4
    sizes = np.bincount(distances(later[own], model).argmin(axis=1))
    holders = {model["clusters"][j]["id"] for j in np.flatnonzero(sizes > 0.15 * own.sum())}
    assert len(holders) > 1
    assert holders <= set(event["clusters"]) <= {one["id"] for one in model["clusters"]}
    assert list(event["center"].values()) == pytest.approx(moved[2], abs=0.3)


def test_a_series_with_a_cycle_drifts_between_values_that_it_could_have():
    values = daily(24, 0)
    values[18 * A_DAY :] *= 0.1
    found = detect(
        pl.DataFrame({"ts": MONDAY + 300 * np.arange(len(values)), "v": values}), window=96
    )
    changes = [one for event in found.drift for one in event["changes"]]
    changes += [event["columns"]["v"] for event in found.column_drift]
    assert changes
    for one in changes:
        assert (
            0
            <= min(one["before"], one["after"])
            <= max(one["before"], one["after"])
            <= 1.1 * values.max()
        )


@pytest.mark.parametrize("window", [200, 1000])
@pytest.mark.one_in(2)
def test_shuffled_elec2_gives_at_most_one_event(data_folder, window):
    frame = pl.read_csv(data_folder / "elec.csv", infer_schema_length=None)
    found = detect(frame.sample(fraction=1, shuffle=True, seed=0), window=window)
    assert len(found.models) >= 45
    assert len(found.drift + found.column_drift) <= 1
