import re

import numpy as np
import polars as pl
import pytest

from tests.support.fleets import fleet, noise, seconds, series
from tests.support.golden import FORMATS
from tests.support.schemas import assert_valid
from tests.support.streams import blobs, detect
from tests.support.ticking import Ticking

ONE = [[0, 0, 0]]
WEAK = 7.2


def majors(events, event="closed"):
    return [one for one in events if (one["severity"], one["event"]) == ("major", event)]


def with_strays(size, n=100_000):
    values = blobs(n, ONE)
    values[22_500::5000] = [size, 0, 0]
    return values


@pytest.mark.parametrize("size", [WEAK, 40])
@pytest.mark.parametrize("start", [50_000, 54_000, 59_702, 59_998])
@pytest.mark.parametrize("ticks", [None, 100])
@pytest.mark.one_in(3)
def test_a_flood_among_strays_is_one_major_incident_that_counts_all_of_it(start, size, ticks):
    values = with_strays(WEAK)
    values[start : start + 1500] = blobs(1500, ONE, 1).clip(-3, 3)  # A stray so soon would join it.
    values[start : start + 300] = [size, 0, 0]
    roles = Ticking()
    roles.feed(values[:50_000])
    roles.feed(values[50_000:62_000], ticks)
    roles.feed(values[62_000:])
    events = roles.results["incidents"]
    (opened,), (closed,) = majors(events, "opened"), majors(events)
    assert (closed["count"], closed["outcome"]) == (300, "ended")
    assert (closed["first"]["offset"], closed["last"]["offset"]) == (start, start + 299)
    assert (opened["first"], opened["began"]) == (closed["first"], None)
    assert_valid("incidents", events)
    assert_valid("incidents", events, released=FORMATS[0] / "schemas")


def test_an_incident_is_major_if_it_is_strong_or_has_more_alerts_than_chance():
    values = blobs(40_000, ONE)
    values[11_000] = [40, 0, 0]
    values[16_000:16_030] = [0, 7.5, 0]
    values[21_000] = [0, 0, 7.5]
    found = {e["features"][0]["feature"]: e["severity"] for e in detect(values).incidents}
    assert found == {"x0": "major", "x1": "major", "x2": "minor"}


@pytest.mark.parametrize(("later", "counts"), [(500, [2010]), (3500, [2000, 10])])
def test_a_burst_within_a_flood_is_its_own_incident_unless_they_begin_together(later, counts):
    values = blobs(40_000, ONE)
    values[21_000:25_000:2, 0] += 30
    values[21_001 + later : 21_021 + later : 2, 1] += 30
    opened = majors(detect(values).incidents, "opened")
    assert [one["count"] for one in opened] == counts
    assert [x["feature"] for one in opened for x in one["suspects"]] == ["x0", "x1"]


def test_one_cause_in_every_regime_is_one_incident_with_one_feature():
    centers = np.array([[10.0, 10, 10], [100, 200, 300], [500, 50, 20]])
    values = centers[np.arange(30_000) % 3] * (1 + 0.05 * noise((30_000, 3)))
    values[21_000:21_300, 0] += 3000
    (opened,) = majors(detect(values).incidents, "opened")
    assert (opened["count"], [one["feature"] for one in opened["features"]]) == (300, ["x0"])


@pytest.mark.parametrize("hosts", [3, 60])
def test_keys_that_begin_together_are_one_incident_and_a_later_key_is_another(hosts):
    heat = 50 + noise((1000, 70))
    for host in range(hosts):
        heat[400 + host % 4 : 410, host] += 30
    heat[800:810, 0] += 30
    heat[850:860, 1] += 30
    events = majors(detect(fleet(heat=heat), key="host", window=7000).incidents, "opened")
    assert sorted(len(one["keys"]) for one in events) == [1, 1, min(hosts, 20)]
    assert f"and {hosts - 1} other keys" in events[0]["summary"]


def test_lapses_a_quarter_of_an_hour_apart_are_two_incidents():
    heat, load = 50 + noise((600, 4)), 20 + noise((600, 4), 1)
    heat[305:, 0], load[320:, 1] = 50.25, 19.5
    events = detect(fleet(heat=heat, load=load), key="host", window=400).incidents
    assert [one["summary"] for one in majors(events, "opened")] == [
        "heat is stuck at 50.25 on h0",
        "load is stuck at 19.5 on h1",
    ]


@pytest.mark.parametrize(("length", "outcome"), [(30, "ended"), (None, "normal")])
@pytest.mark.parametrize("shape", ["plain", "series", "keyed"])
@pytest.mark.one_in(2)
def test_the_outcome_tells_what_ended_from_what_became_normal(shape, length, outcome):
    level = (
        50 + 5 * np.sin(np.arange(24_000) / 9)[:, None] * (shape != "plain") + noise((24_000, 2))
    )
    level[6000 : length and 6000 + length, 0] += 60
    records, options = {
        "plain": (pl.DataFrame(level), {}),
        "series": (series(level=level[:, 0]), {}),
        "keyed": (fleet(level=level), {"key": "host"}),
    }[shape]
    first, *_ = majors(detect(records, window=1000, **options).incidents)
    assert first["outcome"] == outcome


@pytest.mark.parametrize(("shift", "length"), [(16, None), (80, None), (16, 150)])
def test_a_key_whose_change_is_adopted_became_normal(shift, length):
    cpu = 40 + noise((5000, 8))
    cpu[2500 : length and 2500 + length, 2] += shift
    first, *_ = majors(detect(fleet(1, cpu=cpu), key="host", window=2000, adopt=400).incidents)
    assert first["count"] == (length or 400)
    assert first["outcome"] == ("ended" if length else "normal")
    assert seconds(first["ended"]) == (length and 2500 + length - 1)
    still = re.search(r"still (.*), was (.*)", first["summary"])
    assert bool(still) != bool(length)
    assert length or [*map(float, still.groups())] == pytest.approx([40 + shift, 40], abs=3)


@pytest.mark.parametrize("size", [WEAK, 40])
@pytest.mark.parametrize("every", [1, 4, 10])
def test_a_flood_over_several_partitions_is_one_incident(size, every):
    roles = Ticking(partitions=3)
    roles.feed(blobs(10_000, ONE))
    roles.feed(np.tile([size, 0, 0], (120, 1)), every)
    assert [one.alerts.count for one in roles.ledger.incidents] == [120]


def test_the_summary_tells_a_value_from_its_expectation_and_stays_one_line():
    records = pl.DataFrame({"a\nb" + "c" * 100: 1.5 + 1e-7 * noise(3000)})
    records[2500, 0] = 1.50001
    (opened,) = majors(detect(records, window=1000).incidents, "opened")
    assert opened["summary"].startswith("a\\nb" + "c" * 53 + "... is high: 1.50001, expected 1.")
