import numpy as np
import polars as pl
import pytest

from tests.support.command import ballgrow
from tests.support.fleets import eventful, fleet, noise, series

PICKS = np.random.default_rng(0).integers(6, size=1200)
NAMES = pl.Series([f"n{pick}" for pick in PICKS])
INPUTS = {
    "steady hosts": (fleet(v=noise((200, 6))).with_columns(zone=NAMES), "host"),
    "two columns": (
        fleet(v=noise((300, 4))).with_columns(
            host=pl.Series([*"aabb"] * 300), name=pl.Series([*"xy"] * 600)
        ),
        "host,name",
    ),
    "own levels": (pl.DataFrame({"the pump": NAMES, "v": 9 * PICKS + noise(1200)}), "'the pump'"),
    "JMeter": (
        fleet(elapsed=50 * PICKS.reshape(-1, 6) + noise((200, 6)))
        .rename({"host": "threadName"})
        .with_columns(label=NAMES),
        "label",
    ),
    "no bearing": (series(v=noise(1200), user=NAMES), None),
    "days": (series(v=noise(1200), day=[f"day {n // 288}" for n in range(1200)]), None),
}


@pytest.mark.parametrize("name", INPUTS)
def test_inspect_suggests_a_key_only_where_there_is_one(tmp_path, name):
    records, key = INPUTS[name]
    records.write_csv(path := tmp_path / "in.csv")
    said = ballgrow("inspect", path).stdout
    assert f"pass --key {key}." in said if key else "--key" not in said


def test_a_run_suggests_the_key_and_with_it_says_what_it_found(tmp_path):
    eventful(400).write_csv(path := tmp_path / "in.csv")
    assert "pass --key host." in ballgrow("run", path, cwd=tmp_path).stdout
    said = ballgrow("run", path, "--key", "host", "--window", 500, cwd=tmp_path).stdout
    for part in (
        "9 keys",
        "step of 3,600 s",
        "Cycles: load",
        "Counters: sent",
        "heat is stuck at 50.5 on h1",
    ):
        assert part in said
    assert "--key" not in said
